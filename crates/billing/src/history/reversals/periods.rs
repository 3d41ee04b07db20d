//! What a subscription's states show about its periods, where no payment says it outright.

use chrono::TimeDelta;
use entitled_core::{
    Id, Time,
    subscription::{Status, Subscription},
    term::Reversed,
};

use super::in_order;
use crate::{
    event::{Reading, Reversal},
    history::{Entry, ties},
};

/// How long before its period, or before the event that announces it, a payment may be made.
pub const LEAD: TimeDelta = TimeDelta::hours(1);
/// A subscription is active in a new period before its payment is tried: at Stripe, for this long.
const COLLECTED_WITHIN: TimeDelta = TimeDelta::hours(72);

/// The states, in order.
pub struct Periods<'a>(Vec<Entry<'a>>);

impl<'a> Periods<'a> {
    pub fn of(events: &'a [(Id, Reading)]) -> Self {
        Self(in_order(events))
    }

    /// The end of the period that a payment made then was for.
    pub fn end_at(&self, made_at: Time) -> Option<Time> {
        let at = made_at.checked_add_signed(LEAD)?;
        let running = self.0.iter().filter(|entry| {
            entry.status() != Status::Trialing && entry.state.subscription.period_end > Some(at)
        });
        let seen_by_then = running.clone().rfind(|entry| entry.reading.at <= at);
        let state = &seen_by_then.or_else(|| running.clone().next())?.state.subscription;
        // If the first period that is known began later, that of the payment was over by then.
        state.period_start.filter(|start| *start > at).or(state.period_end)
    }

    /// The ends of the periods after `end` that the states alone prove to have been paid for.
    pub fn paid_after(&self, end: Time) -> impl Iterator<Item = Time> {
        let period_end = |entry: &Entry<'_>| entry.state.subscription.period_end;
        let periods =
            self.0.chunk_by(move |a, b| period_end(b).is_none() || period_end(a) == period_end(b));
        let newest = self.0.iter().filter_map(period_end).max();
        periods.filter_map(move |states| {
            let (states, changed_at) = before_declined_change(states);
            let tells = |entry: &&Entry<'_>| {
                period_end(entry).is_some() || entry.status() == Status::PastDue
            };
            let moment = states.iter().rfind(tells)?.moment();
            let tied = Vec::from_iter(
                states.iter().filter(tells).filter(|it| it.moment() == moment).copied(),
            );
            let (last, _) =
                ties::last_of(&tied, states.iter().rfind(|it| it.moment() < moment).copied())?;
            let state = &last.state.subscription;
            // With no start, a period that was seen before `end` began a new cycle then.
            let seen = states.first()?.reading.at.min(end);
            let began = state.period_start.map_or(seen, |start| start.max(end));
            let is_paid = changed_at.unwrap_or(last.reading.at) - began > COLLECTED_WITHIN
                || states.iter().any(|entry| entry.state.subscription.is_failing())
                || newest > state.period_end;
            state.period_end.filter(|paid_until| state.is_paying() && is_paid && *paid_until > end)
        })
    }

    /// The due date that a fetch found during the present run of failures. Later events lack it,
    /// and a later invoice's date must not restart the grace.
    pub fn overdue_since(&self) -> Option<Time> {
        let run = self.0.iter().rev().take_while(|entry| entry.state.subscription.is_failing());
        let recovered = run.clone().position(Entry::was_in_good_standing);
        let run = run.take(recovered.map_or(usize::MAX, |index| index + 1));
        let fetched = run.clone().filter(|entry| entry.state.fetched);
        let due = fetched.filter_map(|entry| entry.state.subscription.past_due_since).min()?;
        run.map(|entry| entry.reading.at).chain([due]).min()
    }

    /// When it was first seen active after it had been incomplete.
    pub fn activated_at(&self) -> Option<Time> {
        let is_incomplete = |state: &Subscription| state.status == Status::Incomplete;
        let waited = |entry: &&Entry<'_>| {
            is_incomplete(&entry.state.subscription) || entry.previous().is_some_and(is_incomplete)
        };
        let since = self.0.iter().rfind(waited)?.reading.at;
        let active = self.0.iter().filter(|entry| entry.status() == Status::Active);
        active.map(|entry| entry.reading.at).find(|at| *at >= since)
    }

    /// What the last state itself says of the payment for the period that ends then.
    pub fn stated(&self, kind: Reversal, period_end: Option<Time>) -> Option<Reversed> {
        let last = self.0.last()?.moment();
        let tied = self.0.iter().rev().take_while(|entry| entry.moment() == last);
        let (_, id) =
            tied.flat_map(|entry| &entry.state.reversals).find(|stated| stated.0 == kind)?;
        Some(Reversed { id: id.clone(), period_end, leaves: None })
    }
}

/// A period that ends failing, with other items than it began with, failed to pay for that change
/// and not for itself. Gives the states before the change, and its time.
fn before_declined_change<'s, 'a>(states: &'s [Entry<'a>]) -> (&'s [Entry<'a>], Option<Time>) {
    let goods = |entry: &Entry<'a>| {
        let it = &entry.state.subscription;
        (
            &it.plan,
            it.quantity,
            Vec::from_iter(it.items.iter().map(|item| (&item.prices, item.quantity))),
        )
    };
    let failing = states.last().filter(|last| last.state.subscription.is_failing());
    let unchanged =
        failing.and_then(|last| states.iter().rposition(|entry| goods(entry) != goods(last)));
    match unchanged.map(|index| states.split_at(index + 1)) {
        Some((before, [changed, ..])) => (before, Some(changed.reading.at)),
        _ => (states, None),
    }
}
