//! Orders, and the passes in them.
//!
//! Passes to one plan take turns, in the order in which they were bought. Those that follow each
//! other without a gap are a run, and the plan ends with the run.

use chrono::TimeDelta;

use super::{Source, project, waiting::PaidTime};
use crate::{
    Id, Time,
    catalog::{Catalog, Mapping},
    grant::{Grant, Life, Turn},
    period::{Cycle, after},
    subscription::Subscription,
};

/// So many passes that are over stay on an account, to say why its plan has lapsed.
pub(super) const KEPT_WHEN_OVER: usize = 20;

/// What was bought with a single payment: a plan or add-on for life, or a pass.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Order(pub(super) Subscription);

fn stated_start(order: &Subscription) -> Option<Time> {
    order.starts_at.or(order.subscribed_at).or(order.period_start)
}

pub(super) fn earliest_start(order: &Subscription) -> Time {
    // An order that was stored before its price was a pass may have no date of its own.
    let bought = stated_start(order).or(order.paid_at).or(order.as_of);
    bought.max(order.derived().waited_until).unwrap_or(Time::UNIX_EPOCH)
}

/// Gives a pass the turn that it would have if no other had been bought.
pub(super) fn begin_turn(pass: &mut Grant<'_>, order: &Subscription, length: TimeDelta) {
    let start = earliest_start(order);
    set_turn(pass, start, Turn { end: after(start, length), next_start: None });
}

fn set_turn(pass: &mut Grant<'_>, start: Time, turn: Turn) {
    // The last of a run is live at its very end, which must not be a new period.
    let extra = TimeDelta::microseconds((turn.next_start != Some(turn.end)).into());
    let (start, paid_until) = (Some(start), Some(after(turn.end, extra)));
    (pass.starts_at, pass.turn) = (start, Some(turn));
    pass.term.cycle = Cycle { anchor: start, began_at: None, paid_from: start, paid_until };
    // A pass's term begins with its turn, in whatever order the purchases were heard of.
    pass.term.paid_since = pass.term.paid_since.and(pass.term.paid_since.max(start));
}

/// Gives each pass its turn, and the end of its run. One that was refunded gets no turn.
pub(super) fn give_turns(catalog: &Catalog, grants: &mut [Grant<'_>]) {
    let paid_time = PaidTime::of(catalog, grants);
    let in_use = grants.iter_mut().filter(|grant| !matches!(grant.life, Life::Over(_)));
    let mut passes =
        Vec::from_iter(in_use.filter_map(|pass| Some((pass.starts_at?, pass.turn?.end, pass))));
    passes.sort_by_key(|(start, end, pass)| (pass.plan.rank, *start, pass.source, *end));
    for of_plan in passes.chunk_by_mut(|(.., one), (.., next)| one.plan.rank == next.plan.rank) {
        let mut free_from = Time::MIN_UTC;
        for (start, end, pass) in of_plan.iter_mut() {
            let length = *end - *start;
            *start = paid_time.first_free(pass, free_from.max(*start));
            *end = after(*start, length);
            if let Some(stop) = pass.last_live() {
                *end = stop.min(*end).max(*start);
            }
            free_from = *end;
        }
        let (mut next_start, mut run_end) = (None, free_from);
        for (start, end, pass) in of_plan.iter_mut().rev() {
            if next_start != Some(*end) {
                run_end = *end;
            }
            set_turn(pass, *start, Turn { end: *end, next_start });
            (pass.end, pass.leeway) = (Some(run_end), TimeDelta::zero());
            pass.life = pass.life.min(Life::Through(run_end));
            next_start = Some(*start);
        }
    }
}

/// A pass that is written with no date was bought when it was first written.
pub(super) fn date_pass(
    new: &mut Subscription,
    old: Option<&Subscription>,
    catalog: &Catalog,
    now: Time,
) {
    if stated_start(new).is_none() && catalog.map(new).any(|line| line.pass.is_some()) {
        new.subscribed_at = old.and_then(stated_start).or(new.as_of).or(Some(now));
    }
}

/// Drops the older orders that hold nothing but passes that are over. Only whole runs go, since
/// a pass's turn depends on those before it.
pub(super) fn drop_old(sources: &mut Vec<Source>, catalog: &Catalog, now: Time) {
    if catalog.passes.is_empty() || sources.len() <= KEPT_WHEN_OVER {
        return;
    }
    let grants = project(catalog, sources, 0).plans;
    let passes =
        grants.iter().filter_map(|pass| Some((pass.end.unwrap_or(pass.turn?.end), pass.source)));
    let mut ends = Vec::from_iter(passes.clone().map(|(end, _)| end).filter(|end| *end < now));
    ends.sort_unstable_by(|one, other| other.cmp(one));
    let Some(oldest_kept) = ends.get(KEPT_WHEN_OVER - 1) else { return };

    let (old, kept): (Vec<_>, Vec<_>) = passes.partition(|(end, _)| end < oldest_kept);
    let has_more = |order: &Subscription| {
        kept.iter().any(|(_, source)| source.id == order.id)
            || catalog
                .map(order)
                .any(|line| line.pass.is_none() && line.mapping != Mapping::Ignored)
    };
    let old =
        old.iter().filter_map(|(_, named)| named.source.state()).filter(|order| !has_more(order));
    let old: Vec<Id> = old.map(|order| order.id.clone()).collect();
    drop(grants);
    sources.retain(|source| !old.contains(source.id()));
}
