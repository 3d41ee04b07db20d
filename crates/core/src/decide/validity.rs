//! For how long a verdict holds if nothing is written.

use smallvec::SmallVec;

use super::{grants::Transition, rules::Evaluation};
use crate::Time;

type Transitions = SmallVec<[Transition; 4]>;

impl Evaluation<'_, '_> {
    /// Every instant at which the clock alone may change the verdict or a quota, in no order.
    pub fn transitions(&self, at: Time) -> Transitions {
        let mut turns = self.transitions_but_expiries(at);
        turns.extend(self.top_up_expiries(at));
        turns
    }

    /// The same, without those of top-ups.
    pub fn transitions_but_expiries(&self, at: Time) -> Transitions {
        let mut turns = self.access_transitions();
        self.add_resets(&mut turns, at, false);
        turns.extend(self.repayments(at).map(Transition::At));
        turns
    }

    /// The first instant at which the clock changes the verdict or the effective plan, or else the
    /// grants' horizon. A debt may take any number of periods to pay, so there it looks one ahead.
    pub fn valid_until(&self, at: Time, allowed: bool) -> Option<Time> {
        let repayments = self.repayments(at).filter(|_| !allowed);
        repayments.chain(self.first_change(at, allowed)).min()
    }

    fn repayments(&self, at: Time) -> impl Iterator<Item = Time> {
        let indebted = self.with_pools().filter(|of| of.feature.is_some_and(|meter| meter.debt));
        indebted.filter_map(move |of| of.next_repayment(at))
    }

    fn first_change(&self, at: Time, allowed: bool) -> Option<Time> {
        let plan = self.grants.effective_plan(at).rank;
        let differs = |turn: &Transition| {
            let then = turn.shows_at();
            self.grants.effective_plan(then).rank != plan
                || self.verdict(then).reason.code.allows() != allowed
        };
        let mut turns = self.access_transitions();
        self.add_resets(&mut turns, at, allowed);
        let mut expiries: Transitions = self.top_up_expiries(at).filter(|_| allowed).collect();
        for list in [&mut turns, &mut expiries] {
            list.retain(|turn| turn.shows_at() > at && self.grants.foresees(*turn));
            list.sort_unstable_by_key(|turn| (turn.shows_at(), turn.instant()));
            list.dedup();
        }
        // Between two other transitions top-ups only run down, so their expiries can be bisected.
        let mut expiries = expiries.as_slice();
        for next in turns.iter().map(Some).chain([None]) {
            let count = expiries.partition_point(|expiry| {
                next.is_none_or(|next| expiry.shows_at() < next.shows_at())
            });
            let (before, after) = expiries.split_at(count);
            let first = before
                .last()
                .filter(|last| differs(last))
                .and_then(|_| before.get(before.partition_point(|expiry| !differs(expiry))));
            if let Some(turn) = first.or_else(|| next.filter(|next| differs(next))) {
                return Some(turn.instant());
            }
            expiries = after;
        }
        self.grants.horizon.map(Transition::instant)
    }

    fn with_pools(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.pools)
    }

    fn access_transitions(&self) -> Transitions {
        let mut turns: Transitions = self.grants.transitions().collect();
        let overrides = self.with_pools().filter_map(|of| of.stored_exception?.expires_at);
        turns.extend(overrides.map(Transition::RightAfter));
        if !self.grants.catalog.policy.refill_when_past_due
            && self.feature.is_some_and(|feature| feature.is_consumable())
        {
            turns.extend(self.grants.stage_transitions());
        }
        turns.retain(|turn| self.grants.foresees(*turn));
        turns
    }

    /// With `only_losses`, those that may leave less than there was, which takes a rollover.
    fn add_resets(&self, turns: &mut Transitions, at: Time, only_losses: bool) {
        let count = turns.len();
        for of in self.with_pools() {
            let Some(feature) = of.feature.filter(|feature| {
                feature.is_metered() && (feature.longest_rollover > 0 || !only_losses)
            }) else {
                continue;
            };
            let next = |start: &Time| {
                of.cadence(feature, *start)?
                    .read(of.meter, *start)
                    .period
                    .end
                    .filter(|end| end > start)
            };
            // Each plan that comes into force brings its own periods.
            let starts =
                turns.iter().take(count).map(|turn| turn.shows_at()).filter(|start| *start > at);
            let mut resets: SmallVec<[Time; 4]> = starts.filter_map(|start| next(&start)).collect();
            resets.extend(
                std::iter::successors(next(&at), next).take(feature.longest_rollover as usize + 1),
            );
            turns.extend(
                resets.into_iter().chain(of.meter.and_then(|meter| meter.end)).map(Transition::At),
            );
        }
    }

    fn top_up_expiries(&self, at: Time) -> impl Iterator<Item = Transition> {
        let top_ups = self.with_pools().flat_map(move |of| of.top_ups(at));
        top_ups.filter_map(|top_up| top_up.expires_at).map(Transition::RightAfter)
    }
}
