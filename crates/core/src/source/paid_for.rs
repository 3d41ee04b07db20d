//! What a subscription gives when its present goods are not the ones that were paid for.

use super::subscription::Projector;
use crate::{
    Time,
    catalog::{
        Line, Mapping,
        policy::{Downgrades, OnReversal},
    },
    decide::Code,
    grant::{Change, Grant, Life},
    subscription::{GoodsRef, Status},
    term::Goods,
};

impl<'a> Projector<'a> {
    /// `grants` begins as those of its present goods alone.
    pub(super) fn as_paid_for(&self, mut grants: Vec<Grant<'a>>) -> Vec<Grant<'a>> {
        let mut unpaid = self.undo_unpaid_change(&mut grants);
        unpaid.extend(self.undo_reversed(&mut grants));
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

    /// Puts what a refund or dispute leaves in place of higher goods, and returns those as lapsed.
    fn undo_reversed(&self, grants: &mut Vec<Grant<'a>>) -> Vec<Grant<'a>> {
        let (mut held, mut lapsed) = (self.state.goods(), Vec::new());
        for (left, code) in self.left_by_reversals() {
            if self.exceeds(held, left) {
                let kept =
                    self.earlier(left).map(|(grant, end)| self.despite_failure(grant, end, true));
                // An add-on that the other reversal has taken must not come back.
                let is_held =
                    |grant: &Grant<'_>| grants.iter().any(|it| it.plan.rank == grant.plan.rank);
                let kept = kept
                    .filter(|grant| lapsed.is_empty() || !grant.plan.is_addon() || is_held(grant))
                    .collect();
                let replaced = std::mem::replace(grants, kept).into_iter();
                lapsed.extend(replaced.map(|grant| Grant { life: Life::Over(code), ..grant }));
                held = left.as_ref();
            }
        }
        lapsed
    }

    /// With the reason to deny the rest, for each reversal of a part that the policy minds.
    fn left_by_reversals(&self) -> impl Iterator<Item = (&'a Goods, Code)> {
        let (state, policy) = (self.state, &self.catalog.policy);
        let all = [
            (&state.derived().refunded, policy.on_subscription_refund, Code::SubscriptionCanceled),
            (&state.derived().disputed, policy.on_subscription_dispute, Code::PaymentRequired),
        ];
        all.into_iter().filter_map(move |(reversed, rule, code)| {
            let reversed =
                reversed.as_ref().filter(|it| rule == OnReversal::Deny && it.holds_for(state))?;
            Some((reversed.leaves.as_ref()?, code))
        })
    }

    fn exceeds(&self, goods: GoodsRef<'a>, other: &'a Goods) -> bool {
        let lines = |goods| Vec::from_iter(self.catalog.map_goods(self.state, goods));
        exceeds(&lines(goods), &lines(other.as_ref()))
    }

    /// Adds what a downgrade gave up, until the end of the period that was paid for.
    fn keep_until_period_end(&self, grants: &mut Vec<Grant<'a>>) {
        let all = &self.state.derived().paid_for;
        let is_still_paid = |(index, goods): &(usize, &'a Goods)| {
            self.left_by_reversals().all(|(left, _)| {
                let last_paid = all.iter().position(|earlier| earlier == left);
                Some(*index) <= last_paid || !self.exceeds(goods.as_ref(), left)
            })
        };
        let paid = all.iter().enumerate().rev().filter(is_still_paid);
        let paid = paid.flat_map(|(_, goods)| self.earlier(goods));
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
