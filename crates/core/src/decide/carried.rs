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
    period::Reset,
    rollover::{self, Lot, Own},
};

/// So many idle periods are worked out one by one to pay a debt. Earlier ones are taken to be alike.
const IDLE_PERIODS_FOR_DEBT: usize = 24;

impl Evaluation<'_, '_> {
    /// The lots at the start of the period that `state` is in.
    pub fn lots(
        &self,
        feature: &Feature,
        cadence: &Cadence,
        state: &MeterState,
        at: Time,
    ) -> Vec<Lot> {
        self.turns(feature, cadence, state, Amount::ZERO, at).0
    }

    /// The same lots, and what has expired unused since the meter's period, if that is under `owed`.
    pub fn turns(
        &self,
        feature: &Feature,
        cadence: &Cadence,
        state: &MeterState,
        owed: Amount,
        at: Time,
    ) -> (Vec<Lot>, Amount) {
        let (longest, mut expired) = (feature.longest_rollover as usize, Amount::ZERO);
        if longest == 0 && owed.is_zero() {
            return (Vec::new(), expired);
        }
        let stored = self.meter.and_then(|meter| meter.carried.as_deref());
        let mut lots = stored.map(|carried| carried.lots.clone()).unwrap_or_default();
        if self.meter.is_some_and(|meter| meter.tally.round == state.tally.round) {
            return (lots, expired);
        }
        let last_seen = stored.and_then(|carried| carried.own);
        let own_at = |at| {
            let own = self.own(feature, at)?;
            // A member's meter is not brought up to date, so an upgrade must not reach back.
            let most = if feature.per_member { last_seen?.amount } else { u64::MAX };
            Some(Own { amount: own.amount.min(most), ..own })
        };
        let amount = |own: Option<Own>| Amount::whole(own.map_or(0, |own| own.amount));
        let used = self.meter.map(|meter| meter.tally.not_topped_up() + meter.paid_by_allowance());
        let used = used.unwrap_or_default();
        let is_far_enough = |idle: &[Option<Own>]| {
            idle.get(longest..).is_some_and(|older| {
                older.iter().copied().map(amount).sum::<Amount>() >= owed
                    || older.len() >= IDLE_PERIODS_FOR_DEBT
                    || matches!(cadence.reset, Reset::Window(_))
            })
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
                    expired += rollover::turn(&mut lots, own, used);
                    if is_cut_short && own.is_none() {
                        expired += amount(last_seen) - used;
                    }
                    break;
                }
                None if self
                    .best_grant(feature, at)
                    .and_then(|grant| grant.term.began)
                    .is_none_or(|began| last < began) =>
                {
                    break;
                }
                _ if is_far_enough(&idle) => {
                    let end = self.meter.and_then(|meter| meter.end).filter(|_| !owed.is_zero());
                    if let Some(gap) = start.zip(end).map(|(start, end)| start - end) {
                        let length = cadence.reset.usual_length().num_seconds();
                        let skipped = gap.num_seconds().checked_div(length).unwrap_or(0);
                        let given = amount(own_at(last)).times(skipped.unsigned_abs() + 1);
                        expired += given + rollover::total(&lots) - used;
                    }
                    lots.clear();
                    break;
                }
                _ => idle.push(own_at(last)),
            }
            start = then.period.start;
        }
        for own in idle.into_iter().rev() {
            expired += rollover::turn(&mut lots, own, Amount::ZERO);
        }
        (lots, expired)
    }

    /// The allowance of the period that holds `at`, whoever is asking. `None` if it has no limit.
    pub fn own(&self, feature: &Feature, at: Time) -> Option<Own> {
        let for_anyone = Evaluation { has_bypass_role: false, pools: Vec::new(), ..*self };
        let budget = for_anyone.given(feature, for_anyone.access(feature, at).code, at);
        let rollover = budget.rollover.unwrap_or(Rollover { periods: 0, max: None });
        Some(Own { amount: budget.allowance?, rollover })
    }
}
