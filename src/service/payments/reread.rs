//! Derives again what an older release wrote, before an upgrade or beside this one.

use entitled_billing::{
    adapter::Context,
    event::{Event, Reading},
    ledger::{Delivery, Rereading},
    providers,
};
use entitled_core::catalog::Catalog;

use super::{Payments, ledger, receive::parse};
use crate::{
    service::Result,
    store::{
        billing::{Key, Problem, StoredEvent},
        history::Actor,
    },
};

/// Each may have a payload of a mebibyte.
const EVENTS_AT_ONCE: usize = 50;

impl Payments {
    /// Reads some of the subject's events again, and settles it after the last of them.
    /// Says whether more are left.
    pub(super) async fn reread(&self, subject: &Key) -> Result<bool> {
        let catalog = self.writer.catalog.get();
        let mut batch = self.writer.store.events_to_reread(subject, EVENTS_AT_ONCE + 1).await?;
        let has_more = batch.len() > EVENTS_AT_ONCE;
        batch.truncate(EVENTS_AT_ONCE);

        let mut rereadings = Vec::new();
        for stored in &batch {
            let today = self.read_today(stored, &catalog);
            match replacement(stored, today.as_ref()) {
                Some(event) => {
                    let delivery = Delivery {
                        provider: subject.provider,
                        event: &event,
                        received_at: stored.received_at,
                        payload: stored.payload.as_deref(),
                        replaces: Some(stored),
                    };
                    self.record(&catalog, delivery).await?;
                }
                None => rereadings.push(self.rereading(stored, today)),
            }
        }
        let mut tx = self.writer.begin().await?;
        ledger::run(&mut tx, &catalog, |ledger| {
            let root = ledger.reread(subject, &rereadings)?;
            if has_more { Ok(()) } else { ledger.review(&root) }
        })
        .await?;
        self.writer.commit(tx, Actor::Event(subject.provider, "(read again)")).await?;
        Ok(has_more)
    }

    fn read_today(&self, stored: &StoredEvent, catalog: &Catalog) -> Option<Event> {
        let (provider, received_at) = (stored.subject.provider, stored.received_at);
        let context = Context { received_at, ..self.context(provider, catalog, &stored.id) };
        providers::read(provider, &parse(stored.payload.as_deref()?).ok()?, context)
    }

    fn rereading<'a>(&self, event: &'a StoredEvent, today: Option<Event>) -> Rereading<'a> {
        let today = today.filter(|today| today.subject == event.subject.id);
        let (reading, trouble) = today.map_or((None, None), |today| (today.reading, today.trouble));
        let both = event.reading.as_ref().zip(reading).filter(|(old, new)| !knows_more(old, new));
        let Some((old, new)) = both else {
            return Rereading { event, reading: event.reading.clone(), lacks: None };
        };
        // With no key, asking for more would only list what has worked so far.
        let lacks = trouble.filter(|_| self.client(event.subject.provider).is_ok());
        // The catalog's `account_key` may have changed since.
        let reading = Some(Reading { claim: old.claim.clone(), ..new });
        Rereading { event, reading, lacks: lacks.map(|(_, what)| what) }
    }
}

/// What to record in place of an event that is listed as unreadable and no longer is, or that has
/// no subject of its own.
fn replacement(stored: &StoredEvent, today: Option<&Event>) -> Option<Event> {
    let is_listed = matches!(stored.trouble, Some((Problem::Unreadable, _)));
    let readable = today.filter(|today| is_listed && today.reading.is_some());
    readable.cloned().or_else(|| {
        stored.subject.id.is_empty().then(|| Event {
            id: stored.id.clone(),
            kind: stored.kind.clone(),
            subject: stored.subject.id.clone(),
            customer: today.and_then(|today| today.customer.clone()),
            reading: None,
            trouble: stored.trouble.clone(),
        })
    })
}

/// Whether the provider's API had added to the old reading what its payload lacks.
fn knows_more(old: &Reading, new: &Reading) -> bool {
    let Some(old) = old.state() else { return false };
    let Some(new) = new.state() else { return true };
    let mut old_prices = old.subscription.items.iter().flat_map(|item| &item.prices);
    (new.cut_off && !old.cut_off)
        || old_prices
            .any(|price| new.subscription.items.iter().all(|it| !it.prices.contains(price)))
}
