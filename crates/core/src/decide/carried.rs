//! What earlier periods have left to the present one.
//!
//! Periods with no use leave no trace in a meter, so their allowances are worked out from the facts.
//! That is exact because every change of facts first brings the meter up to date.

use chrono::TimeDelta;

use super::rules::Evaluation;
use crate::{
    Time,
    allowance::{Cadence, MeterState},
    amount::Amount,
    catalog::{Feature, Rollover},
    rollover::{self, Lot, Own},
};

impl Evaluation<'_, '_> {
    /// The lots at the start of the period that `state` is in.
    pub fn lots(
        &self,
        feature: &Feature,
        cadence: &Cadence,
        state: &MeterState,
        at: Time,
    ) -> Vec<Lot> {
        if feature.longest_rollover == 0 {
            return Vec::new();
        }
        let stored = self.meter.and_then(|meter| meter.carried.as_deref());
        let mut lots = stored.map(|carried| carried.lots.clone()).unwrap_or_default();
        if self.meter.is_some_and(|meter| meter.tally.round == state.tally.round) {
            return lots;
        }
        let last_seen = stored.and_then(|carried| carried.own);
        let own_at = |at| {
            let own = self.own(feature, at)?;
            // A member's meter is not brought up to date, so an upgrade must not reach back.
            let most = if feature.per_member { last_seen?.amount } else { u64::MAX };
            Some(Own { amount: own.amount.min(most), ..own })
        };

        // Back through the periods with no use, as far as the meter's own.
        let (mut idle, mut start) = (Vec::new(), state.period.start);
        while let Some(last) = start.map(|start| start - TimeDelta::nanoseconds(1)) {
            let Some(then) = self.cadence(feature, last).map(|then| then.read(self.meter, last))
            else {
                break;
            };
            match self.meter {
                Some(meter)
                    if then.tally.round == meter.tally.round
                        || meter.end.is_none_or(|end| last < end) =>
                {
                    let mark = meter.mark.unwrap_or_default();
                    let is_cut_short =
                        idle.is_empty() && cadence.paid_since > Some(meter.term_seen());
                    // What was free, or on trial, does not roll into what is paid for.
                    let own = if is_cut_short {
                        last_seen.filter(|_| mark.used_under.is_some())
                    } else {
                        own_at(last)
                    };
                    rollover::turn(&mut lots, own, meter.tally.not_topped_up());
                    break;
                }
                None if self
                    .best_grant(feature, at)
                    .and_then(|grant| grant.term.began)
                    .is_none_or(|began| last < began) =>
                {
                    break;
                }
                _ if idle.len() >= feature.longest_rollover as usize => {
                    lots.clear();
                    break;
                }
                _ => idle.push(own_at(last)),
            }
            start = then.period.start;
        }
        idle.into_iter().rev().for_each(|own| rollover::turn(&mut lots, own, Amount::ZERO));
        lots
    }

    /// The allowance of the period that holds `at`, whoever is asking. `None` if it has no limit.
    pub fn own(&self, feature: &Feature, at: Time) -> Option<Own> {
        let for_anyone = Evaluation { has_bypass_role: false, pools: Vec::new(), ..*self };
        let budget = for_anyone.given(feature, for_anyone.access(feature, at).code, at);
        let rollover = budget.rollover.unwrap_or(Rollover { periods: 0, max: None });
        Some(Own { amount: budget.allowance?, rollover })
    }
}
