//! A meter's debt at an instant: after the periods that have turned, and the top-ups as they now are.

use super::{budget::Budget, reason::Code, rules::Evaluation};
use crate::{Time, catalog::Feature, period::Reset, usage::Meter};

impl Evaluation<'_, '_> {
    /// Its meter in the period of `at`, with all paid that can be. `None` if it has no debt.
    pub fn settled(&self, feature: &Feature, at: Time) -> Option<Meter> {
        let all = self.facts.into_iter().flat_map(|facts| facts.all_top_ups_for(self.name));
        let stored = self.meter.filter(|meter| {
            feature.debt && (meter.debt.is_some() || meter.is_unsettled(all.clone()))
        })?;
        let (mut meter, cadence) = (stored.clone(), self.cadence(feature, at)?);
        let access = self.access(feature, at).code;
        let budget = self.budget_before_debt(feature, access, at);
        let (_, expired) = self.turns(feature, &cadence, &budget.state, meter.owed(), at);
        meter.pay(None, expired);
        meter.tally = budget.state.tally;
        meter.count_reversals(all);
        let top_ups = if access.allows() { self.top_ups_in_order(at) } else { Vec::new() };
        // With no limit there is nothing to take it from, so it waits.
        budget.given().inspect(|given| meter.settle(*given, &top_ups));
        Some(meter)
    }

    pub fn add_debt(&self, budget: &mut Budget<'_>, feature: &Feature, access: Code, at: Time) {
        let Some(meter) = self.settled(feature, at) else { return };
        (budget.owed, budget.repaid) = (meter.owed(), meter.paid_by_allowance());
        if access.allows() {
            budget.spare = self.top_ups(at).map(|top_up| meter.left_of(top_up)).sum();
        }
    }

    /// When the next allowance pays some of its debt.
    pub fn next_repayment(&self, at: Time) -> Option<Time> {
        let feature = self.feature?;
        let meter = self.settled(feature, at).filter(|meter| !meter.owed().is_zero())?;
        let cadence = self.cadence(feature, at)?;
        match (cadence.reset, meter.end.filter(|end| *end <= at)) {
            // No use may be able to open a window, so debt is paid as if one followed another.
            (Reset::Window(length), Some(end)) => {
                let begun = (at - end).num_seconds().checked_rem(length.num_seconds())?;
                let whole = (at - end).num_seconds() - begun;
                end.checked_add_signed(chrono::TimeDelta::try_seconds(whole)? + length)
            }
            _ => cadence.read(self.meter, at).period.end.filter(|end| *end > at),
        }
    }
}
