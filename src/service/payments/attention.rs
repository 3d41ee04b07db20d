//! Stored events that have not had their full effect: listing them, and trying them again.

use entitled_billing::{
    adapter::Context,
    api,
    ledger::Delivery,
    providers::{self, stripe},
};
use entitled_core::{limits, text::quoted};

use super::{Payments, ledger, receive::parse};
use crate::{
    service::{
        Error, Result,
        paging::{self, Page, PageRequest},
    },
    store::{
        billing::{Filter, Flagged, Problem, StoredEvent},
        history::Actor,
    },
};

impl Payments {
    pub async fn list(
        &self,
        problem: Option<Problem>,
        page: &PageRequest,
    ) -> Result<Page<Flagged>> {
        let (after, size): ([String; 3], _) =
            (paging::place(&page.token)?, paging::size(page.size));
        let filter = Filter { problem, event: None, after: after.each_ref().map(String::as_str) };
        let mut events = self.writer.store.flagged_events(filter, size + 1).await?;
        events.extend(self.flagged_reports(filter, size + 1).await?);
        events.sort_by(|a, b| place(&a.event).cmp(&place(&b.event)));
        Ok(Page::of(events, size, |last| paging::token(place(&last.event))))
    }

    pub async fn dismiss(&self, id: &str) -> Result<()> {
        limits::id("id", id)?;
        let store = &self.writer.store;
        match store.dismiss_event(id).await? + store.dismiss_report(id).await? {
            0 => Err(not_listed(id)),
            _ => Ok(()),
        }
    }

    /// Tries again every event with this problem. One that fails does not hold up the others.
    pub async fn retry_all(&self, problem: Problem) -> Result<()> {
        let needs_key = matches!(problem, Problem::NeedsApi | Problem::AmbiguousOrder);
        self.retry_those(problem, |event| !needs_key || self.client(event.subject.provider).is_ok())
            .await
    }

    /// With no key, a Checkout event waits for one until the catalog has what its metadata names.
    pub async fn retry_checkouts(&self) -> Result<()> {
        if self.client(stripe::NAME).is_ok() {
            return Ok(());
        }
        self.retry_those(Problem::NeedsApi, |event| event.kind.starts_with("checkout.")).await
    }

    async fn retry_those(
        &self,
        problem: Problem,
        is_wanted: impl Fn(&StoredEvent) -> bool,
    ) -> Result<()> {
        let mut after: [String; 3] = Default::default();
        loop {
            let place_before = after.each_ref().map(String::as_str);
            let filter = Filter { problem: Some(problem), event: None, after: place_before };
            let page = self.writer.store.flagged_events(filter, 100).await?;
            let Some(last) = page.last() else { return Ok(()) };
            after = place(&last.event).map(String::from);
            for Flagged { event, .. } in page.iter().filter(|it| is_wanted(&it.event)) {
                match self.retry(event).await {
                    Err(Error::Provider(error)) => {
                        tracing::warn!(event = ?event.id, %error, "cannot complete a payment event");
                    }
                    outcome => outcome?,
                }
            }
        }
    }

    /// An event or a report of overage. Returns what is still listed under that id.
    pub async fn replay_listed(&self, id: &str, resend: bool) -> Result<Vec<Flagged>> {
        limits::id("id", id)?;
        match self.replay_report(id, resend).await? {
            Some(remaining) => Ok(remaining),
            None => self.replay(id).await,
        }
    }

    pub(super) async fn replay(&self, id: &str) -> Result<Vec<Flagged>> {
        let filter = Filter { event: Some(id), ..Filter::default() };
        let listed = self.writer.store.flagged_events(filter, limits::MAX_BATCH).await?;
        listed.first().ok_or_else(|| not_listed(id))?;
        for flagged in &listed {
            self.retry(&flagged.event).await?;
        }
        Ok(self.writer.store.flagged_events(filter, limits::MAX_BATCH).await?)
    }

    async fn retry(&self, stored: &StoredEvent) -> Result<()> {
        let (provider, received_at) = (stored.subject.provider, stored.received_at);
        let catalog = self.writer.catalog.get();
        let context = Context { received_at, ..self.context(provider, &catalog, &stored.id) };
        let problem = stored.trouble.as_ref().map(|it| it.0);
        let client = self.client(provider).ok();
        let body = self.writer.store.payload(stored).await?;
        let payload = body.as_deref().and_then(|body| parse(body).ok());

        let is_lost = problem == Some(Problem::NeedsApi) && payload.is_none();
        let (event, is_reread) = match (problem, client, &payload) {
            (_, Some(client), _) if is_lost && is_of_subscription(stored) => {
                (api::fetch(client, &stored.subject.id, context).await?, false)
            }
            (Some(Problem::NeedsApi), Some(client), Some(payload)) => {
                (api::complete(client, payload, context).await?, true)
            }
            (Some(Problem::AmbiguousOrder), Some(client), _) => {
                (api::fetch(client, &stored.subject.id, context).await?, false)
            }
            (.., Some(payload)) => {
                // What the API once added must not be lost by reading the bare payload again.
                let event = providers::read(provider, payload, context);
                (
                    event.filter(|it| it.trouble.is_none() || problem == Some(Problem::Unreadable)),
                    true,
                )
            }
            _ => (None, false),
        };
        match &event {
            Some(event) => {
                let replaces = Some(stored).filter(|_| is_reread);
                let payload = body.as_deref().filter(|_| is_reread);
                let delivery = Delivery { provider, event, received_at, payload, replaces };
                self.record(&catalog, delivery).await?;
                if is_lost {
                    self.writer.store.dismiss_event(&stored.id).await?;
                }
            }
            // In full, it turned out not to bear on access.
            None if is_reread && problem == Some(Problem::NeedsApi) && client.is_some() => {
                self.writer.store.dismiss_event(&stored.id).await?;
            }
            None => {
                let mut tx = self.writer.begin().await?;
                let StoredEvent { subject, id, .. } = stored;
                ledger::run(&mut tx, &catalog, |ledger| ledger.replay(subject, id)).await?;
                self.writer.commit(tx, Actor::Event(provider, &stored.id)).await?;
            }
        }
        Ok(())
    }
}

/// Such an event can be made up for without its payload, by fetching the subscription.
pub(super) fn is_of_subscription(event: &StoredEvent) -> bool {
    event.kind.contains("subscription")
}

fn not_listed(id: &str) -> Error {
    Error::NotFound(format!("no event {} needs attention", quoted(id)))
}

fn place(event: &StoredEvent) -> [&str; 3] {
    [event.subject.provider.name(), &event.subject.id, &event.id]
}
