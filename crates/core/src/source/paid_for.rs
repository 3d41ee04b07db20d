//! What a subscription gives when its present goods are not the ones that were paid for.

use super::subscription::Projector;
use crate::{
    Time,
    catalog::{Line, Mapping, policy::Downgrades},
    decide::Code,
    grant::{Change, Grant, Life},
    subscription::Status,
    term::Goods,
};

impl<'a> Projector<'a> {
    /// `grants` begins as those of its present goods alone.
    pub(super) fn as_paid_for(&self, mut grants: Vec<Grant<'a>>) -> Vec<Grant<'a>> {
        let unpaid = self.undo_unpaid_change(&mut grants);
        if self.catalog.policy.downgrades == Downgrades::PeriodEnd {
            self.keep_until_period_end(&mut grants);
        }
        grants.extend(unpaid);
        grants
    }

    /// While no money comes in, puts the goods that were last paid for in place of higher ones.
    /// Returns the higher ones as lapsed grants, so that a denial says what is owed.
    fn undo_unpaid_change(&self, grants: &mut Vec<Grant<'a>>) -> Vec<Grant<'a>> {
        let (catalog, state, is_failing) = (self.catalog, self.state, self.state.is_failing());
        let is_uncollected = is_failing || self.keeps_only_paid_period();
        let Some(paid) = state.derived().paid_for.last().filter(|_| is_uncollected) else {
            return Vec::new();
        };
        let before = Vec::from_iter(catalog.map_goods(state, paid.as_ref()));
        let now = Vec::from_iter(catalog.map(state));
        let went_up = exceeds(&now, &before);
        // As from monthly to annual: the rest of the month was paid for, though the year is not.
        let is_new_cycle =
            state.derived().awaits_payment || !paid.as_ref().has_prices_of(state.goods());
        let only_restarted = is_new_cycle && !went_up && !exceeds(&before, &now);
        if !went_up && !only_restarted {
            return Vec::new();
        }
        let kept =
            self.earlier(paid).map(|(grant, end)| self.despite_failure(grant, end, only_restarted));
        let replaced = std::mem::replace(grants, kept.collect());
        let life =
            Life::Over(if is_failing { Code::PaymentRequired } else { Code::SubscriptionPaused });
        let unpaid =
            replaced.into_iter().filter(|grant| went_up && !catalog.is_default(grant.plan));
        unpaid.map(|grant| Grant { life, ..grant }).collect()
    }

    /// Adds what a downgrade gave up, until the end of the period that was paid for.
    fn keep_until_period_end(&self, grants: &mut Vec<Grant<'a>>) {
        let paid = self.state.derived().paid_for.iter().rev().flat_map(|goods| self.earlier(goods));
        for (mut earlier, end) in paid.filter(|(grant, _)| !self.catalog.is_default(grant.plan)) {
            let Some(end) = end else { continue };
            earlier.stop = earlier.stop.into_iter().chain([(end, Code::SubscriptionExpired)]).min();
            earlier.life = earlier.life.min(Life::Through(end));
            let mut earlier = self.despite_failure(earlier, Some(end), false);
            let same = grants.iter().filter(|grant| {
                grant.plan.rank == earlier.plan.rank
                    && (grant.change != Change::Before || grant.life >= earlier.life)
            });
            let combine = if earlier.plan.is_addon() { u32::saturating_add } else { u32::max };
            let held = same.map(|grant| grant.quantity).reduce(combine);
            if held < Some(earlier.quantity) {
                // Add-ons add up, so only the units that were given up are kept.
                earlier.quantity -= held.filter(|_| earlier.plan.is_addon()).unwrap_or(0);
                grants.push(earlier);
            }
        }
    }

    /// The grants of goods that it once had, each with the end of its period.
    fn earlier(&self, goods: &'a Goods) -> impl Iterator<Item = (Grant<'a>, Option<Time>)> {
        let lines = self.catalog.map_goods(self.state, goods.as_ref());
        lines.filter_map(|line| {
            Some((self.grant(line.plan()?, &line, Change::Before), line.period_end))
        })
    }

    /// Lets a grant live to the end of its period, which was paid for, although a later payment
    /// has failed. With `keeps_grace`, it lives no shorter than the usual grace.
    fn despite_failure(
        &self,
        mut grant: Grant<'a>,
        period_end: Option<Time>,
        keeps_grace: bool,
    ) -> Grant<'a> {
        let is_paid = period_end.is_some() && self.reversal().is_none();
        if self.state.is_failing() && is_paid && grant.life != Life::Endless {
            let grace = grant.end.filter(|_| keeps_grace && self.state.status == Status::PastDue);
            grant.end = period_end.max(grace);
            grant.life = grant.or_stop(grant.end).map_or(grant.life, Life::Through);
        }
        grant
    }
}

/// Whether `goods` have something that `other` lack: a higher plan, more units, or an add-on.
fn exceeds(goods: &[Line<'_>], other: &[Line<'_>]) -> bool {
    let covers = |by: &Line<'_>, line: &Line<'_>| match (by.mapping, line.mapping) {
        (Mapping::Plan(by_plan), Mapping::Plan(plan)) if by_plan.rank == plan.rank => {
            by.quantity >= line.quantity
        }
        (Mapping::Plan(by_plan), Mapping::Plan(plan)) => {
            !by_plan.is_addon() && by_plan.rank > plan.rank
        }
        _ => by.name == line.name,
    };
    let counts = |line: &&Line<'_>| {
        line.mapping != Mapping::Ignored
            && (line.quantity > 0 || line.plan().is_some_and(|plan| !plan.is_addon()))
    };
    goods.iter().filter(counts).any(|line| !other.iter().any(|by| covers(by, line)))
}
