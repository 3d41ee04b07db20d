//! Stores events and links, and has the subjects that they bear on placed again.

mod holder;
mod links;
mod packs;
mod parts;
mod placement;
mod reread;
mod reversals;
mod stored;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use entitled_billing::{
    event::{Claim, Event, Fact, Reading, Step, made_up_id},
    history,
    history::{CONFIRMATION, compaction},
};
use entitled_core::{Id, Time, catalog::Catalog, subscription::Provider};

pub use self::{links::Whereabouts, reread::Rereading};
use crate::store::{
    Result, Transaction,
    billing::{Customer, Key, Problem, StoredEvent, Subject},
    format::Columns,
};

pub struct Ledger<'a> {
    tx: &'a mut Transaction,
    catalog: &'a Catalog,
    now: Time,
}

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
pub struct Receipt {
    pub is_new: bool,
    /// The account that the event linked its customer to.
    pub linked: Option<Id>,
    pub problem: Option<Problem>,
}

impl<'a> Ledger<'a> {
    pub fn new(tx: &'a mut Transaction, catalog: &'a Catalog) -> Self {
        Self { tx, catalog, now: chrono::Utc::now() }
    }

    pub async fn record(&mut self, delivery: Delivery<'_>) -> Result<Receipt> {
        let Delivery { provider, event, received_at, payload, replaces } = delivery;
        let customer_key = event.customer.as_ref().map(|id| Key::new(provider, id));
        let customer = match &customer_key {
            Some(key) => self.tx.lock_customers(vec![key]).await?.pop(),
            None => None,
        };
        let (key, reading) = (subject_of(provider, event), event.reading.as_ref());
        let changed = customer.as_ref().zip(reading);
        let changed = changed.filter(|((_, customer), reading)| self.changes(customer, reading));
        let mut affected = BTreeSet::from([key.clone()]);
        affected.extend(reading.and_then(|reading| parts::whole(&key, reading)));
        if let Some(((customer_key, _), _)) = changed {
            affected.extend(self.tx.subjects_of_customers(&[customer_key]).await?);
        }
        let roots = self.tx.lock_families(affected).await?;
        if let Some(old) = replaces
            && self.tx.delete_events(&old.subject, Some(&old.id)).await? == 0
        {
            // It was erased, or read again by someone else, since it was loaded.
            return Ok(Receipt::default());
        }
        let root = match reading {
            Some(reading) => self.attach(&key, reading, &roots).await?,
            None => roots.of(&key).clone(),
        };
        let subject = self.tx.lock_subject(&root).await?;
        if subject.erased_at.is_some_and(|erased| !reading.is_some_and(|it| outlives(it, erased))) {
            if root != *roots.of(&key) {
                // Saving the tombstone again erases the part that has just joined it.
                self.tx.save_subject(&root, &subject).await?;
            }
            return Ok(Receipt::default());
        }

        if replaces.is_none()
            && reading.is_some_and(|it| compaction::is_behind(subject.horizon, it))
        {
            return Ok(Receipt::default());
        }

        let mut stored = StoredEvent {
            subject: key.clone(),
            id: event.id.clone(),
            kind: event.kind.clone(),
            received_at,
            reading: Columns::encode(reading, 0)?,
            payload: payload.filter(|_| needs_payload(event)).map(<[u8]>::to_vec),
            trouble: event.trouble.clone(),
        };
        let (is_news, is_flagged) = match reading.filter(|_| payload.is_none()) {
            Some(fetched) => {
                let history = self.history(&root).await?;
                let is_flagged = history.is_flagged();
                (is_news(history.events, &event.id, fetched), is_flagged)
            }
            None => (true, false),
        };
        let confirms = !is_news && reading.and_then(Reading::state).is_some_and(|it| it.fetched);
        // What was dismissed is not listed again for a sync that finds nothing new.
        let stays_quiet = !is_news && !is_flagged;
        if confirms {
            stored.id = made_up_id(CONFIRMATION, &key.id);
            self.tx.delete_events(&key, Some(&stored.id)).await?;
        }
        let is_new = (is_news || confirms) && self.tx.save_event(&stored).await?;
        // Even an unreadable event must be found when its customer's account is erased.
        let customer_id = subject.customer.clone().or_else(|| event.customer.clone());
        let known = Subject { customer: customer_id, erased_at: None, ..subject.clone() };
        if known != subject {
            self.tx.save_subject(&root, &known).await?;
        }

        let mut linked = None;
        if let Some(((customer_key, _), reading)) = changed {
            linked = self.update_customer(customer_key, reading).await?;
        }
        let mut affected = roots.all();
        affected.insert(root.clone());
        let mut problem = self.settle_locked(affected, Vec::new()).await?.remove(&root);
        if problem.take_if(|_| stays_quiet).is_some() {
            self.tx.flag(&root, None).await?;
        }
        // A part does not answer for the problems of its root.
        let problem = problem.filter(|_| root == key);
        Ok(Receipt { is_new, linked, problem: event.trouble.as_ref().map(|it| it.0).or(problem) })
    }

    /// Forgets the account's links and events. Locks the account, which the caller then erases.
    pub async fn erase(&mut self, account: &str) -> Result<()> {
        let customers = self.tx.customers_of(account).await?;
        let locked = self.tx.lock_customers(customers.iter().collect()).await?;
        let linked = locked.iter().filter(|(_, it)| it.account.as_deref() == Some(account));
        let linked: Vec<&Key> = linked.map(|(key, _)| key).collect();
        let mut subjects = self.tx.subjects_of_customers(&linked).await?;
        subjects.extend(self.tx.subjects_held_by(account).await?);
        // The database erases the events of a root's parts along with it.
        for key in self.tx.lock_families(subjects.into_iter().collect()).await?.all() {
            if self.tx.lock_subject(&key).await?.account.is_none_or(|holder| holder == account) {
                self.tx.delete_events(&key, None).await?;
                let tombstone = Subject { erased_at: Some(self.now), ..Subject::default() };
                self.tx.save_subject(&key, &tombstone).await?;
            }
        }
        let unlinks: Vec<_> = linked.into_iter().map(|key| (key, None)).collect();
        self.tx.link_customers(&unlinks).await?;
        self.tx.lock_accounts(vec![account]).await
    }

    /// Whether the reading changes the customer, which bears on the customer's other subjects.
    fn changes(&self, customer: &Customer, reading: &Reading) -> bool {
        match (&reading.fact, &reading.claim) {
            (Fact::CustomerDeleted, _) => true,
            (_, Some(Claim::Buyer(_))) if self.catalog.billing.customer_is_account => false,
            // An event makes the first link. Only the operator changes one.
            (_, claim) => claim.is_some() && customer.account.is_none(),
        }
    }

    /// Returns the account, if the change is a link.
    async fn update_customer(&mut self, key: &Key, reading: &Reading) -> Result<Option<Id>> {
        let Some(claim) = &reading.claim else {
            return self.tx.mark_customer_deleted(key, reading.at).await.map(|()| None);
        };
        let claimant = holder::claimant(&self.catalog.billing, key.provider, claim);
        self.tx.claim_customer(key, claim.account(), claimant).await?;
        Ok(Some(claim.account().clone()))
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
    let is_known = |it: &Reading| it.fact == reading.fact && it.part_of == reading.part_of;
    if (!tells_of_purchase(reading) || reading.part_of.is_some())
        && !events.iter().any(|(_, stored)| is_known(stored))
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
    matches!(reading.fact, Fact::State(_) | Fact::Checkout)
}

/// The others may name no account by which their payload could be erased, and need no replay.
fn needs_payload(event: &Event) -> bool {
    event.trouble.is_some() || event.reading.as_ref().is_none_or(tells_of_purchase)
}

/// Erasing an account is usually followed by the event that cancels its subscription, and by
/// retries of older ones. Only a subscription that is still running afterwards comes back.
fn outlives(reading: &Reading, erased_at: Time) -> bool {
    let running = reading.state().is_some_and(|state| {
        state.step < Step::Last && !state.subscription.one_time && state.subscription.auto_renew
    });
    running && reading.at > erased_at
}
