//! Taking over a count that was kept elsewhere.

use super::budget;
use crate::{
    Time,
    account::Facts,
    allowance::TermMark,
    catalog::Catalog,
    snapshot::ExactCount,
    subscription::Subscription,
    usage::{Meter, Tally, Usage},
};

#[derive(Debug, Clone, PartialEq)]
pub struct Count {
    pub feature: String,
    /// `None` if it is simply that of the present period.
    pub used_at: Option<Time>,
    pub meter: Meter,
    /// Empty for the account's own.
    pub member: String,
    /// From an export.
    pub exact: Option<ExactCount>,
}

impl Count {
    /// Takes the place of an older count, or of none. False if a newer one says otherwise.
    pub fn restore(
        mut self,
        catalog: &Catalog,
        facts: Option<&Facts>,
        usage: &mut Usage,
        now: Time,
    ) -> bool {
        let old = usage.get(self.feature.as_str());
        self.exact.iter().for_each(|exact| exact.refine(&mut self.meter, facts));
        let is_newer = |old: &&Meter| {
            self.used_at.is_none_or(|at| at <= old.used_at) && !self.is_news_to_unused(old)
        };
        if let Some(old) = old.filter(is_newer) {
            return old.tally.used.ceil() == self.meter.tally.used.ceil();
        }
        let used_at = self.used_at.unwrap_or(now);
        let first_round = if self.exact.is_some() { self.meter.tally.round } else { 1 };
        let round = old.map_or(first_round, |old| old.tally.round + 1);
        let tally = Tally { round, ..self.meter.tally };
        let mut meter = Meter { tally, used_at, changed_at: now, ..self.meter };
        // A plain count says nothing of top-ups, and must not refill them.
        if let Some(old) = old.filter(|_| meter.drawn.is_empty()) {
            meter.drawn.clone_from(&old.drawn);
        }
        if let Some(old) = old.filter(|_| meter.debt.is_none() && self.exact.is_none()) {
            meter.debt.clone_from(&old.debt);
        }
        if let Some(budget) = budget(catalog, facts, &self.feature, None, used_at) {
            let present = budget.state;
            // A later count would repeat the debt of the first, and an export states its own.
            let is_first = self.exact.is_none() && old.is_none_or(Meter::is_unused);
            if is_first && catalog.feature(&self.feature).is_some_and(|feature| feature.debt) {
                let ceiling = budget.given().zip(budget.room()).map(|(given, room)| given + room);
                let beyond = ceiling.map(|ceiling| tally.not_topped_up() - ceiling);
                beyond.iter().for_each(|beyond| meter.overdraw(*beyond));
            }
            if meter.start.or(meter.end).is_none() {
                (meter.start, meter.end) = (present.period.start, present.period.end);
            }
            // What was bought after its last use starts a new count. All else was known to it.
            let known = facts
                .iter()
                .flat_map(|facts| facts.subscriptions())
                .filter(|state| state.bought_at() <= Some(used_at));
            let term = known.filter_map(Subscription::paid_since).max().unwrap_or_default();
            meter.mark.get_or_insert(TermMark { term, ..present.mark });
        }
        usage.insert(self.feature.into(), meter);
        true
    }

    /// A rollover gives an account a meter as soon as it has a subscription, which an import may
    /// have written just before. Such a meter's date is ignored, because no use set it.
    fn is_news_to_unused(&self, old: &Meter) -> bool {
        let is_unused = old.carried.is_some() && old.is_unused() && old.changed_at == old.used_at;
        let Meter { tally, drawn, carried, .. } = &self.meter;
        is_unused
            && (!tally.used.is_zero()
                || !drawn.is_empty()
                || (carried.is_some() && *carried != old.carried))
    }
}
