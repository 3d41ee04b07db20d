//! When a subscription's terms were paid for, by its provider's clock: the dates that it would have
//! if each event had arrived in order and at once.
//!
//! A date names its term in stored meters. So one that the events did not give stays as it is: that
//! of an older release, an import or a write by hand.

use chrono::TimeDelta;
use entitled_core::{
    Id, Time,
    catalog::Catalog,
    provider::Provider,
    subscription::{Status, Subscription},
};

use super::{Entry, Walk, in_order};
use crate::event::{Reading, Step};

/// Providers retry an event for so long. Older ones are no longer on their way.
const RETRIED_FOR: TimeDelta = TimeDelta::days(3);
/// The events of one payment lie within this of each other.
pub(super) const ONE_PAYMENT: TimeDelta = TimeDelta::minutes(1);

#[derive(Clone, Copy, Default)]
pub struct TermDates {
    paid_at: Option<Time>,
    paid_before: Option<Time>,
    /// The term was reported as paid at `paid_at`, that payment failed, and this one made it good.
    made_good_at: Option<Time>,
}

/// What a subscription's account held before the subscription was put on it.
pub struct Before<'a> {
    pub old: Option<&'a Subscription>,
    /// What the events gave then.
    pub told: TermDates,
    /// The terms of the account's placeholders, which the subscription may have taken over.
    pub imported: &'a [Time],
}

impl TermDates {
    pub fn of(events: &[(Id, Reading)], provider: Provider, catalog: &Catalog) -> Self {
        let (mut last, mut made_good_at) = (None::<Subscription>, None);
        // The latest date that a meter may have been marked with.
        let mut shown = None;
        Walk::through(&in_order(events), |state, entry| {
            let as_of = Some(entry.reading.at);
            let mut state = Subscription { provider: Some(provider), as_of, ..state.clone() };
            let paid = time_of_payment(&state, last.as_ref(), entry);
            let paid = shown.map_or(paid, |shown| paid.max(just_after(shown)));
            match &last {
                Some(old) => {
                    state.note_payment(Some(old), Some(catalog), paid);
                    made_good_at = made_good_at.filter(|_| state.paid_at == old.paid_at);
                    if old.awaits_first_payment() && !state.awaits_first_payment() {
                        match state.paid_at {
                            Some(at) if Some(at) <= shown => made_good_at = Some(paid),
                            date => state.paid_at = date.and(Some(paid)),
                        }
                    }
                }
                None if state.awaits_first_payment() => {}
                // A first state that is paused, failing or ended has had a paid term too, but its
                // own time is not that of a payment.
                None => {
                    let mut paying = Subscription {
                        status: Status::Active,
                        collection_paused: false,
                        ..state.clone()
                    };
                    paying.note_payment(None, Some(catalog), paid);
                    let date = if state.is_paying() { Some(paid) } else { start(&state, entry) };
                    state.paid_at = paying.paid_at.and(date);
                }
            }
            shown = shown.max(state.paid_at.and(state.paid_since()));
            last = Some(state);
        });
        let paid_before = last.as_ref().and_then(|last| last.derived().paid_before);
        Self { paid_at: last.and_then(|last| last.paid_at), paid_before, made_good_at }
    }

    pub fn are_those_of(&self, held: &Subscription) -> bool {
        (self.paid_at, self.paid_before, self.made_good_at)
            == (held.paid_at, held.derived().paid_before, None)
    }

    /// Puts these dates in place of those that `held` got on arrival, or from fewer events.
    /// `others` are the terms of the account's other subscriptions.
    pub fn apply(self, held: &mut Subscription, before: &Before<'_>, others: &[Time], now: Time) {
        let Before { old, told, imported } = *before;
        let old_dates =
            old.map_or([None; 3], |old| [old.paid_at, old.derived().paid_before, old.paid_since()]);
        let was_told = [told.paid_at, told.paid_before, told.made_good_at];
        let kept_term =
            old.and_then(Subscription::paid_since).filter(|at| !was_told.contains(&Some(*at)));
        let redate = |stored: Option<Time>, told_before: Option<Time>, new: Option<Time>| {
            // A provider's clock that runs ahead must not outrank the terms that follow.
            let new = new.map(|new| new.min(now));
            match stored {
                // An older release left it without a date, though the events gave one.
                None if old.is_some() && told_before.is_some() => None,
                None => new,
                Some(at) if old_dates.contains(&stored) => {
                    let is_same_payment = new.is_some_and(|new| at < new && new - at < ONE_PAYMENT);
                    if was_told.contains(&stored) && !is_same_payment { new } else { stored }
                }
                Some(at) if imported.contains(&at) => stored,
                // A term has just begun, and must follow the one before it.
                Some(_) => new.and(new.max(kept_term.map(just_after))),
            }
        };

        // A term is dated once, so that it refills once. But one that is made good after another
        // was paid for is the newer of the two.
        let is_overtaken = |made_good: &Time| {
            others.iter().any(|other| self.paid_at <= Some(*other) && other < made_good)
        };
        let paid_at = self.made_good_at.filter(is_overtaken).or(self.paid_at);
        held.paid_at = redate(held.paid_at, told.paid_at, paid_at).or(held.paid_at);
        let paid_before = redate(held.derived().paid_before, told.paid_before, self.paid_before);
        held.derived_mut().paid_before = paid_before;
        held.drop_empty_derived();
    }
}

/// If the state begins a term. An event tells of its own time. A fetch, or the first that is heard
/// of an old subscription, tells of a term that began earlier.
fn time_of_payment(state: &Subscription, old: Option<&Subscription>, entry: Entry<'_>) -> Time {
    let at = entry.reading.at;
    let start = start(state, entry).filter(|start| old.is_none_or(|old| old.as_of < Some(*start)));
    let may_be_old = old.is_none() && entry.state.step != Step::First && !state.one_time;
    start
        .filter(|start| entry.state.fetched || (may_be_old && at - *start > RETRIED_FOR))
        .unwrap_or(at)
}

/// Of the state's term, as far as its own dates show.
fn start(state: &Subscription, entry: Entry<'_>) -> Option<Time> {
    let starts = [state.bought_at(), state.trial_end, state.anchor, state.derived().anchor];
    starts.into_iter().flatten().filter(|start| *start <= entry.reading.at).max()
}

fn just_after(time: Time) -> Time {
    time.checked_add_signed(TimeDelta::microseconds(1)).unwrap_or(time)
}
