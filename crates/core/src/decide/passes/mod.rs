//! Passes to one plan take turns, in the order in which they were bought. Those that follow each
//! other without a gap are a run, and the plan ends with the run.

use chrono::TimeDelta;

use super::{
    holding::{Holding, Life, after},
    holdings::Holdings,
};
use crate::{
    Id, Time,
    catalog::{Catalog, Mapping},
    period::Cycle,
    subscription::Subscription,
};

/// So many passes that are over stay on an account, to say why its plan has lapsed.
const KEPT_WHEN_OVER: usize = 20;

/// When one pass is the one in use.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    start: Time,
    end: Time,
    next_start: Option<Time>,
}

impl Turn {
    /// As if no other pass had been bought.
    pub(super) fn alone(purchase: &Subscription, length: TimeDelta) -> Self {
        // One that was stored before its price was a pass may have no date of its own.
        let start = stated_start(purchase).or(purchase.paid_at).or(purchase.as_of);
        let start = start.unwrap_or(Time::UNIX_EPOCH);
        Self { start, end: after(start, length), next_start: None }
    }

    pub(super) fn cycle(self) -> Cycle {
        // The last of a run is live at its very end, which must not be a new period.
        let extra = TimeDelta::microseconds((self.next_start != Some(self.end)).into());
        let start = Some(self.start);
        Cycle { anchor: start, paid_from: start, paid_until: Some(after(self.end, extra)) }
    }
}

fn stated_start(purchase: &Subscription) -> Option<Time> {
    purchase.starts_at.or(purchase.subscribed_at).or(purchase.period_start)
}

impl Holding<'_> {
    pub(super) fn starts_at(&self) -> Option<Time> {
        self.pass.map(|turn| turn.start).or(self.waits_until).or(self.subscription.starts_at)
    }

    pub(super) fn has_handed_over(&self, at: Time) -> bool {
        self.pass.is_some_and(|turn| turn.next_start.is_some_and(|next| at >= next))
    }
}

/// Gives each pass its turn, and the end of its run. One that was refunded gets no turn.
pub(super) fn chain(holdings: &mut [Holding<'_>]) {
    let mut passes = Vec::from_iter(holdings.iter_mut().filter_map(|holding| {
        let turn = holding.pass?;
        (!matches!(holding.life, Life::Over(_))).then_some((turn, holding))
    }));
    passes.sort_by_key(|(turn, it)| (it.plan.rank, turn.start, it.subscription, turn.end));
    for of_plan in passes.chunk_by_mut(|a, b| a.1.plan.rank == b.1.plan.rank) {
        let mut free_from = Time::MIN_UTC;
        for (turn, holding) in of_plan.iter_mut() {
            let start = turn.start.max(free_from);
            (turn.start, turn.end) = (start, after(start, turn.end - turn.start));
            if let Life::Through(stop) = holding.life {
                turn.end = turn.end.min(stop).max(start);
            }
            free_from = turn.end;
        }
        let (mut next_start, mut run_end) = (None, free_from);
        for (turn, holding) in of_plan.iter_mut().rev() {
            if next_start != Some(turn.end) {
                run_end = turn.end;
            }
            holding.pass = Some(Turn { next_start, ..*turn });
            (holding.end, holding.leeway) = (Some(run_end), TimeDelta::zero());
            holding.life = holding.life.min(Life::Through(run_end));
            next_start = Some(turn.start);
        }
    }
}

/// A pass that is written with no date was bought when it was first written.
pub fn date(new: &mut Subscription, held: &[Subscription], catalog: &Catalog, now: Time) {
    if new.one_time && stated_start(new).is_none() && catalog.map(new).any(|it| it.pass.is_some()) {
        let old = held.iter().find(|old| old.id == new.id);
        new.subscribed_at = old.and_then(stated_start).or(new.as_of).or(Some(now));
    }
}

/// Drops the older purchases that hold nothing but passes that are over. Only whole runs go, since
/// a pass's turn depends on those before it.
pub fn drop_old(subscriptions: &mut Vec<Subscription>, catalog: &Catalog, now: Time) {
    if catalog.passes.is_empty() || subscriptions.len() <= KEPT_WHEN_OVER {
        return;
    }
    let holdings = Holdings::new(catalog, subscriptions, 0, now);
    let passes = holdings.plans.iter().filter_map(|it| Some((it.end.unwrap_or(it.pass?.end), it)));
    let mut ends = Vec::from_iter(passes.clone().map(|it| it.0).filter(|end| *end < now));
    ends.sort_unstable_by(|a, b| b.cmp(a));
    let Some(oldest_kept) = ends.get(KEPT_WHEN_OVER - 1) else { return };

    let (old, kept): (Vec<_>, Vec<_>) = passes.partition(|(end, _)| end < oldest_kept);
    let has_more = |purchase: &Subscription| {
        kept.iter().any(|(_, it)| it.subscription.id == purchase.id)
            || catalog.map(purchase).any(|it| it.pass.is_none() && it.mapping != Mapping::Ignored)
    };
    let old = old.iter().map(|(_, holding)| holding.subscription).filter(|it| !has_more(it));
    let old: Vec<Id> = old.map(|it| it.id.clone()).collect();
    drop(holdings);
    subscriptions.retain(|it| !old.contains(&it.id));
}

#[cfg(test)]
mod tests;
