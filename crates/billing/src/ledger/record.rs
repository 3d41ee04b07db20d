//! Stores one event, and settles the subjects that it bears on.

use chrono::SubsecRound;
use entitled_core::{Id, Time, provider::Provider};

use super::{Key, Ledger, Result, StoredEvent, Subject, Write, families, holder};
use crate::{
    event::{Claim, Content, Event, Reading, Step, made_up_id},
    history::{self, CONFIRMATION, compaction},
    problem::Problem,
};

#[derive(Clone, Copy)]
pub struct Delivery<'a> {
    pub provider: Provider,
    pub event: &'a Event,
    pub received_at: Time,
    /// `None` for a state that was fetched. Of those that are no news, the latest is kept.
    pub payload: Option<&'a [u8]>,
    /// The stored event that this is a new reading of.
    pub replaces: Option<&'a StoredEvent>,
}

#[derive(Debug, Default)]
pub struct Recorded {
    pub is_new: bool,
    /// The account that the event linked its customer to.
    pub linked: Option<Id>,
    pub problem: Option<Problem>,
}

impl Ledger<'_> {
    pub fn record(&mut self, delivery: Delivery<'_>) -> Result<Recorded> {
        let Delivery { provider, event, received_at, payload, replaces } = delivery;
        let (key, reading) = (subject_of(provider, event), event.reading.as_ref());
        let customer = event.customer.as_ref().map(|id| Key::new(provider, id));
        let mut affected = vec![key.clone()];
        affected.extend(reading.and_then(|reading| families::whole(&key, reading)));
        self.lock(&customer, affected.iter().chain(replaces.map(|old| &old.subject)))?;
        let change = customer.zip(reading).and_then(|(key, reading)| self.change_of(key, reading));
        if let Some((customer, _)) = &change {
            affected.extend(self.subjects_of(vec![customer.clone()])?);
        }
        let mut roots = self.lock([], &affected)?;

        if let Some(old) = replaces {
            if self.stored.event(&old.subject, &old.id).is_none() {
                // It was erased, or read again by someone else, since it was loaded.
                return Ok(Recorded::default());
            }
            self.write(Write::DeleteEvent(old.subject.clone(), old.id.clone()));
        }
        let former_root = self.root(&key);
        let root = reading.map_or(Ok(former_root.clone()), |reading| self.attach(&key, reading))?;
        let subject = self.subject(&root);
        if let Some(erased_at) = subject.erased_at
            && !reading.is_some_and(|reading| outlives(reading, erased_at))
        {
            if root != former_root {
                // Saving the tombstone again erases the part that has just joined it.
                self.write(Write::Subject(root, subject));
            }
            return Ok(Recorded::default());
        }
        let is_behind =
            reading.is_some_and(|reading| compaction::is_behind(subject.horizon, reading));
        if is_behind && replaces.is_none() {
            return Ok(Recorded::default());
        }

        let fetched = reading.filter(|_| payload.is_none());
        let is_news =
            fetched.is_none_or(|fetched| is_news(self.stored.readings(&root), &event.id, fetched));
        // What was dismissed is not listed again for a sync that finds nothing new.
        let stays_quiet = !is_news && !self.is_flagged(&root);
        let confirms =
            !is_news && reading.and_then(Reading::state).is_some_and(|state| state.fetched);
        let id = if confirms { made_up_id(CONFIRMATION, &key.id) } else { event.id.clone() };
        if confirms {
            self.write(Write::DeleteEvent(key.clone(), id.clone()));
        }
        let is_new = (is_news || confirms)
            && self.add_event(StoredEvent {
                subject: key.clone(),
                id,
                kind: event.kind.clone(),
                received_at,
                reading: event.reading.clone(),
                payload: payload.filter(|_| needs_payload(event)).map(<[u8]>::to_vec),
                trouble: event.trouble.clone(),
            });
        // Even an unreadable event must be found when its customer's account is erased.
        let customer = subject.customer.clone().or_else(|| event.customer.clone());
        self.save_subject(&root, Subject { customer, erased_at: None, ..subject });

        let linked = change.and_then(|(customer, reading)| self.update_customer(customer, reading));
        roots.insert(root.clone());
        let mut problem = self.settle_roots(roots, &[])?.remove(&root);
        if problem.take_if(|_| stays_quiet).is_some() {
            self.flag(&root, None);
        }
        // A part does not answer for the problems of its root.
        let problem = problem.filter(|_| root == key);
        let own_problem = event.trouble.as_ref().map(|(problem, _)| *problem);
        Ok(Recorded { is_new, linked, problem: own_problem.or(problem).or(self.new_notice()) })
    }

    /// False if it was already stored.
    pub(super) fn add_event(&mut self, event: StoredEvent) -> bool {
        let is_new = self.stored.event(&event.subject, &event.id).is_none();
        if is_new {
            self.write(Write::Event(event.into()));
        }
        is_new
    }

    pub(super) fn save_subject(&mut self, key: &Key, subject: Subject) {
        if self.subject(key) != subject {
            self.write(Write::Subject(key.clone(), subject));
        }
    }

    /// `None` unless the reading changes the customer, which bears on the customer's other subjects.
    fn change_of<'r>(&self, customer: Key, reading: &'r Reading) -> Option<(Key, &'r Reading)> {
        let changes = match (&reading.content, &reading.claim) {
            (Content::CustomerDeleted, _) => true,
            (_, Some(Claim::Buyer(_))) if self.catalog.billing.customer_is_account => false,
            // An event makes the first link. Only the operator changes one.
            (_, claim) => claim.is_some() && self.customer(&customer).account.is_none(),
        };
        changes.then_some((customer, reading))
    }

    /// Returns the account, if the change is a link.
    fn update_customer(&mut self, key: Key, reading: &Reading) -> Option<Id> {
        let Some(claim) = &reading.claim else {
            // The store keeps microseconds.
            let at = reading.at.trunc_subsecs(6);
            if self.customer(&key).deleted_at.is_none_or(|known| at < known) {
                self.write(Write::CustomerDeleted(key, at));
            }
            return None;
        };
        let claimant = holder::claimant(&self.catalog.billing, key.provider, claim);
        self.write(Write::Links(vec![(key, Some(claim.account().clone()))], Some(claimant)));
        Some(claim.account().clone())
    }
}

fn is_news(mut events: Vec<(Id, Reading)>, id: &Id, reading: &Reading) -> bool {
    let timeless = |events: &[(Id, Reading)]| {
        let mut outcome = history::fold(events);
        if let Some((id, subscription)) = &mut outcome.subscription {
            (*id, subscription.as_of) = (Id::default(), None);
        }
        outcome
    };
    // A refund changes nothing until its purchase is known, and must be there by then.
    let is_same =
        |stored: &Reading| stored.content == reading.content && stored.part_of == reading.part_of;
    if (!tells_of_purchase(reading) || reading.part_of.is_some())
        && !events.iter().any(|(_, stored)| is_same(stored))
    {
        return true;
    }
    let before = timeless(&events);
    events.push((id.clone(), reading.clone()));
    timeless(&events) != before
}

/// An event that names no subject gets its own, so that it is erased with its own customer alone.
fn subject_of(provider: Provider, event: &Event) -> Key {
    match event.subject.as_str() {
        "" => Key { provider, id: made_up_id("unnamed", &event.id) },
        id => Key::new(provider, id),
    }
}

fn tells_of_purchase(reading: &Reading) -> bool {
    matches!(reading.content, Content::State(_) | Content::Checkout)
}

/// Other events need no replay, and may name no account by which their payload could be erased.
fn needs_payload(event: &Event) -> bool {
    event.trouble.is_some() || event.reading.as_ref().is_none_or(tells_of_purchase)
}

/// Erasing an account is usually followed by the event that cancels its subscription, and by
/// retries of older events. Only a subscription that is still running afterwards comes back.
fn outlives(reading: &Reading, erased_at: Time) -> bool {
    let running = reading.state().is_some_and(|state| {
        state.step < Step::Last && !state.subscription.one_time && state.subscription.auto_renew
    });
    running && reading.at > erased_at
}
