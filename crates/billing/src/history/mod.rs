//! What a subject's events add up to: a pure function of their set, never of their order.

pub mod compaction;
mod notices;
pub mod orders;
mod reversals;
pub mod terms;
mod ties;

use chrono::{Datelike, SubsecRound};
use entitled_core::{
    Id, Time, limits,
    subscription::{Item, Status, Subscription},
};

use self::orders::Order;
pub use self::{
    notices::notices,
    reversals::{losses, refunds::Share, reverse},
};
use super::event::{Claim, Reading, State, Step};

/// Begins the id of the latest fetch that found nothing new, which outranks older events.
pub const CONFIRMATION: &str = "confirmed";

/// An event that carries a whole state.
#[derive(Clone, Copy)]
struct Entry<'a> {
    id: &'a str,
    reading: &'a Reading,
    state: &'a State,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Outcome {
    /// With the id of the event that decided it. `None` until an event has carried a state.
    pub subscription: Option<(Id, Subscription)>,
    /// A purchase's own comes first.
    pub orders: Vec<Order>,
    pub customer: Option<Id>,
    pub merchant_claim: Option<Id>,
    pub buyer_claim: Option<Id>,
    /// The last events share a time, and nothing in them says which came last.
    pub ambiguous: bool,
}

pub fn fold(events: &[(Id, Reading)]) -> Outcome {
    let mut by_time: Vec<&(Id, Reading)> = events.iter().collect();
    by_time
        .sort_by_key(|(id, reading)| (reading.state().and_then(|it| it.version), reading.at, id));
    let readings = || by_time.iter().map(|(_, reading)| reading);

    let entries = in_order(events);
    let walk = Walk::through(&entries, |_, _| {});
    let deciding = walk.last.map(|entry| entry.reading);
    let newest_first = || deciding.into_iter().chain(readings().rev());
    let mut orders = orders::of_lines(events);
    let subscription = walk.last.map(|last| {
        let mut subscription = last.state.subscription.clone();
        subscription.items = walk.items.as_slice().into();
        subscription.derived = walk.derived.as_ref().and_then(|state| state.derived.clone());
        subscription.past_due_since = subscription.past_due_since.or(walk.failing_since);
        subscription.as_of =
            events.iter().filter(|it| !it.0.starts_with(CONFIRMATION)).map(|it| it.1.at).max();
        subscription
            .keep_anchor_of(entries.iter().find_map(|it| it.state.subscription.usage_anchor()));
        keep_billing_day(&mut subscription, &entries);
        if subscription.one_time {
            let order = Order::of_purchase(&subscription, &entries, events);
            subscription = Subscription { as_of: subscription.as_of, ..order.kept() };
            orders.insert(0, order);
        } else {
            reversals::apply(&mut subscription, events);
        }
        (last.id.into(), subscription)
    });
    Outcome {
        subscription,
        orders,
        customer: newest_first().find_map(|reading| reading.customer.clone()),
        merchant_claim: newest_first().find_map(|reading| match &reading.claim {
            Some(Claim::Merchant(account)) => Some(account.clone()),
            _ => None,
        }),
        buyer_claim: readings().find_map(|reading| match &reading.claim {
            Some(Claim::Buyer(account)) => Some(account.clone()),
            _ => None,
        }),
        ambiguous: walk.ambiguous,
    }
}

/// Each state that the subscription has been in, oldest first, with the time at which it began.
pub fn states(events: &[(Id, Reading)]) -> Vec<(Time, Subscription)> {
    let mut states = Vec::new();
    Walk::through(&in_order(events), |state, entry| states.push((entry.reading.at, state.clone())));
    states
}

/// Counts its months from the day that the provider says it bills on, where its dates give another.
fn keep_billing_day(subscription: &mut Subscription, entries: &[Entry<'_>]) {
    let told = |entry: &Entry<'_>| entry.state.subscription.derived().anchor;
    let day = entries.last().and_then(told).map(|anchor| anchor.day());
    if day.is_some() && day != subscription.usage_anchor().map(|anchor| anchor.day()) {
        let first = entries.iter().filter_map(told).find(|anchor| Some(anchor.day()) == day);
        subscription.derived_mut().anchor = first;
    }
}

/// The folded state, with what its account held where an import knew more than the events do.
pub fn beside_held(
    told: &Subscription,
    events: &[(Id, Reading)],
    held: Option<&Subscription>,
) -> Subscription {
    let earlier = held.and_then(|it| it.past_due_since).filter(|_| failed_before(events));
    let past_due_since = earlier.into_iter().chain(told.past_due_since).min();
    let mut state = Subscription { past_due_since, ..told.clone() };
    if let Some(held) = held.filter(|_| !saw_it_paid(events)) {
        state.derive_paid_for_after(held);
    }
    state
}

/// Whether it was already failing at the first event, so that `past_due_since` is an estimate.
fn failed_before(events: &[(Id, Reading)]) -> bool {
    in_order(events).iter().all(|it| it.status() == Status::PastDue && !it.saw_failure())
}

/// Whether any event shows it running, with its payments being collected.
fn saw_it_paid(events: &[(Id, Reading)]) -> bool {
    let is_paid = |state: &Subscription| is_good(state.status) && !state.collection_paused;
    in_order(events)
        .iter()
        .any(|entry| is_paid(&entry.state.subscription) || entry.previous().is_some_and(is_paid))
}

fn in_order(events: &[(Id, Reading)]) -> Vec<Entry<'_>> {
    let mut entries: Vec<Entry<'_>> = events
        .iter()
        .filter_map(|(id, reading)| Some(Entry { id, reading, state: reading.state()? }))
        .collect();
    // An API that lags behind its own events must not undo them.
    let mut newest = None;
    entries.sort_by_key(|entry| (entry.reading.at, entry.state.fetched));
    entries.retain(|entry| {
        newest = newest.max(entry.state.updated);
        !entry.state.fetched || entry.state.updated.is_none_or(|at| Some(at) == newest)
    });
    entries.sort_by_key(|entry| (entry.moment(), entry.id));
    entries
}

impl Entry<'_> {
    /// Entries with equal moments are tied.
    fn moment(&self) -> impl Ord + use<> {
        let (state, at) = (self.state, self.reading.at);
        // A fetch may have missed any event stamped with its own second, so it goes before them.
        let coarse = if state.fetched { at.trunc_subsecs(0) } else { at };
        (state.step == Step::Final, state.version, coarse, !state.fetched, at, state.updated)
    }

    fn status(&self) -> Status {
        self.state.subscription.status
    }

    fn previous(&self) -> Option<&Subscription> {
        self.state.previous.as_ref().map(|(state, _)| state)
    }

    fn in_good_standing(&self) -> bool {
        is_good(self.status())
    }

    fn was_in_good_standing(&self) -> bool {
        self.state.previous.as_ref().is_some_and(|(previous, _)| is_good(previous.status))
    }

    fn saw_failure(&self) -> bool {
        self.was_in_good_standing() || self.state.subscription.past_due_since.is_some()
    }
}

fn is_good(status: Status) -> bool {
    matches!(status, Status::Active | Status::Trialing)
}

/// The state so far, while going through the entries in order.
#[derive(Default)]
struct Walk<'a> {
    last: Option<Entry<'a>>,
    items: Vec<Item>,
    /// The last state, with what is derived from those before it.
    derived: Option<Subscription>,
    failing_since: Option<Time>,
    ambiguous: bool,
}

impl<'a> Walk<'a> {
    /// `visit` sees each state in turn, with the entry that tells of it.
    fn through(entries: &[Entry<'a>], mut visit: impl FnMut(&Subscription, Entry<'_>)) -> Self {
        let mut walk = Self::default();
        for tied in entries.chunk_by(|a, b| a.moment() == b.moment()) {
            let Some((last, ambiguous)) = ties::last_of(tied, walk.last) else { continue };
            // An event's word on what came before it proves a recovery whose own event is lost.
            if tied.iter().any(|it| it.in_good_standing() || it.was_in_good_standing()) {
                walk.failing_since = None;
            }
            let failed = tied.iter().any(|entry| entry.status() == Status::PastDue);
            if failed && !last.in_good_standing() && walk.failing_since.is_none() {
                walk.failing_since = Some(walk.first_failure(tied, last));
            }
            walk.take_items(last);
            walk.derive(tied, last, &mut visit);
            (walk.last, walk.ambiguous) = (Some(last), ambiguous);
        }
        if !walk.last.is_some_and(|it| matches!(it.status(), Status::PastDue | Status::Unpaid)) {
            walk.failing_since = None;
        }
        walk
    }

    /// When the payment failed: now if we saw it happen, else when the unpaid period began.
    fn first_failure(&self, tied: &[Entry<'_>], last: Entry<'_>) -> Time {
        let before = self.last.map(|entry| entry.reading.at);
        let witnessed = tied.iter().any(|entry| match &entry.state.previous {
            _ if entry.state.payment_failed || entry.in_good_standing() => true,
            Some((previous, _)) => previous.status != Status::PastDue,
            None => before.is_some() && !entry.state.fetched,
        });
        let now = last.reading.at;
        let estimate = last.state.subscription.period_start.or(last.state.updated);
        estimate.filter(|_| !witnessed).map_or(now, |it| it.max(before.unwrap_or(it)).min(now))
    }

    /// Steps through the states that these events show on the way to the last one's. What an event
    /// says came before it makes up for one that was lost.
    fn derive(
        &mut self,
        tied: &[Entry<'_>],
        last: Entry<'_>,
        mut visit: impl FnMut(&Subscription, Entry<'_>),
    ) {
        let whole = || tied.iter().filter(|entry| !entry.state.cut_off);
        let is_tied =
            |state: &Subscription| tied.iter().any(|entry| entry.state.subscription == *state);
        let created = whole()
            .filter(|entry| entry.state.step == Step::First)
            .map(|entry| &entry.state.subscription);
        let before_all = whole().filter_map(Entry::previous).filter(|state| !is_tied(state));
        let before_last = last.previous().filter(|_| !last.state.cut_off);
        let present = Subscription {
            items: self.items.as_slice().into(),
            ..last.state.subscription.stated()
        };
        let mut before: Vec<&Subscription> = before_all.collect();
        before.sort();
        let earlier = created.chain(before).chain(before_last).map(Subscription::stated);
        for mut state in earlier.chain([present]) {
            let is_repeat = self
                .derived
                .as_ref()
                .is_some_and(|old| Subscription { derived: None, ..old.clone() } == state);
            if !is_repeat {
                state.derive_after(self.derived.as_ref(), last.reading.at);
                visit(&state, last);
                self.derived = Some(state);
            }
        }
    }

    /// An item that a cut-off list leaves out is not known to be gone.
    fn take_items(&mut self, entry: Entry<'_>) {
        let listed = &entry.state.subscription.items;
        self.items.retain(|old| {
            entry.state.cut_off && listed.iter().all(|new| new.prices.first() != old.prices.first())
        });
        self.items.iter_mut().for_each(|old| old.period_end = None);
        self.items.splice(0..0, listed.iter().cloned());
        self.items.truncate(limits::MAX_ITEMS);
    }
}
