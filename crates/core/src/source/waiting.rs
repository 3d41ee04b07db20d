//! Passes that wait for the paid time on their plan to end, under `passes_wait`.
//!
//! A subscription shows only its present period and plan. So before one changes, each order notes
//! how long its passes have waited.

use super::{Order, Source, order, project};
use crate::{
    Time,
    account::Facts,
    catalog::{Catalog, Plan},
    grant::{Basis, Grant, Life},
    subscription::Subscription,
};

/// Each plan's rank, with the start and end of some time that is paid for. Earliest first.
pub(super) struct PaidTime(Vec<(usize, Time, Time)>);

fn waits(catalog: &Catalog, plan: &Plan) -> bool {
    catalog.plans().iter().any(|waiting| waiting.passes_wait && waiting.rank == plan.rank)
}

impl PaidTime {
    pub fn of(catalog: &Catalog, grants: &[Grant<'_>]) -> Self {
        let awaited =
            grants.iter().filter(|grant| grant.turn.is_none() && waits(catalog, grant.plan));
        let mut spans = Vec::from_iter(awaited.filter_map(span));
        spans.sort_unstable();
        Self(spans)
    }

    /// When a pass that is due at `start` begins.
    pub fn first_free(&self, pass: &Grant<'_>, start: Time) -> Time {
        if pass.source.source.state().is_some_and(|order| order.derived().has_run) {
            return start;
        }
        let spans = self.0.iter().filter(|(rank, ..)| *rank == pass.plan.rank);
        spans.fold(
            start,
            |start, (_, from, until)| if *from <= start { start.max(*until) } else { start },
        )
    }
}

fn span(grant: &Grant<'_>) -> Option<(usize, Time, Time)> {
    let state = grant.source.source.state()?;
    let until = match (grant.basis, grant.life) {
        (Basis::Arrears, _) => grant.term.owed_from.or(state.period_start)?,
        // It may have been ended before the date that it shows.
        (Basis::Payment, Life::Over(_)) => {
            grant.expires_at().into_iter().fold(state.as_of?, Time::min)
        }
        (Basis::Payment, _) => grant.expires_at()?,
        _ => return None,
    };
    let paid_since = grant.term.paid_since?;
    let starts = [grant.term.began, state.period_start].into_iter().flatten();
    let from = grant.starts_at.into_iter().fold(starts.fold(paid_since, Time::min), Time::max);
    Some((grant.plan.rank, from, until))
}

impl Facts {
    /// Call it before the subscription with this id is replaced or removed. `as_of` is the provider's
    /// time for the change.
    pub fn note_waiting(&mut self, id: &str, as_of: Option<Time>, catalog: &Catalog, now: Time) {
        // An older event that arrives late shows that the stored state was not the whole story.
        let moves_on = |old: &Subscription| !old.one_time && (as_of.is_none() || as_of > old.as_of);
        let has_waiting = catalog.plans().iter().any(|plan| plan.passes_wait);
        if !has_waiting || !self.subscription(id).is_some_and(moves_on) {
            return;
        }
        let at = as_of.map_or(now, |as_of| as_of.min(now));
        let grants = project(catalog, &self.sources, 0).plans;
        let note = |source: &Source| {
            let passes = grants.iter().filter(|pass| {
                pass.source.id == source.id() && !matches!(pass.life, Life::Over(_))
            });
            passes.clone().find(|pass| waits(catalog, pass.plan))?;
            let start = passes.clone().filter_map(|pass| pass.turn.and(pass.starts_at)).min()?;
            let has_run = passes.filter_map(|pass| pass.turn).all(|turn| turn.end < at);
            Some((start.min(at), has_run))
        };
        let notes = Vec::from_iter(self.sources.iter().map(note));
        drop(grants);
        for (source, note) in self.sources.iter_mut().zip(notes) {
            if let (Source::Order(Order(state)), Some((until, has_run))) = (source, note) {
                if until > order::earliest_start(state) {
                    state.derived_mut().waited_until = Some(until);
                }
                state.derived_mut().has_run |= has_run;
                state.drop_empty_derived();
            }
        }
    }
}

/// An order's own events say nothing of how it waited.
pub(super) fn keep_waiting(new: &mut Subscription, old: Option<&Subscription>) {
    if let Some(old) = old.filter(|old| old.bought_at() == new.bought_at()) {
        let derived = new.derived_mut();
        (derived.waited_until, derived.has_run) =
            (old.derived().waited_until, old.derived().has_run);
    }
}
