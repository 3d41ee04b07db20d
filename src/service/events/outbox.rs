//! Reading the events that were made, and sending failed ones again.

use std::time::Duration;

use chrono::Utc;
use entitled_core::limits::{self, Invalid};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::time::sleep;

use crate::{
    service::{
        Error, Result,
        paging::{self, Page, PageRequest},
    },
    store::{
        Store,
        outbox::{Event, Stored},
    },
};

const POLL_EVERY: Duration = Duration::from_millis(250);
const PAGE: usize = 256;

#[derive(Clone)]
pub struct Outbox {
    pub store: Store,
}

impl Outbox {
    /// The events after a cursor, in order and without end, each with its own cursor.
    pub async fn stream(
        self,
        cursor: &str,
        only_new: bool,
    ) -> Result<impl Stream<Item = Result<(String, Event)>> + use<>> {
        let given = paging::number("cursor", cursor)?;
        let last = self.store.last_event().await?;
        let start = match given {
            Some(place) if place > last => {
                let why = "cursor: is past the last event, so it comes from another database, \
                           or from before a restore";
                return Err(Error::TooOld(why.into()));
            }
            Some(place) => self.still_kept(place).await.map(|()| place)?,
            None if only_new => last,
            None => self.store.last_pruned_event().await?,
        };
        let pages = stream::try_unfold((self, start), async |(outbox, after)| {
            let page = outbox.next_events(after).await?;
            let after = page.last().map_or(after, |stored| stored.sequence);
            Ok::<_, Error>(Some((stream::iter(page).map(Ok), (outbox, after))))
        });
        let with_cursor = |stored: Stored| (paging::number_token(stored.sequence), stored.event);
        Ok(pages.try_flatten().map_ok(with_cursor))
    }

    pub async fn failed_deliveries(&self, page: &PageRequest) -> Result<Page<Stored>> {
        let (after, size) = (paging::number("page_token", &page.token)?, paging::size(page.size));
        let failed = self.store.failed_deliveries(after.unwrap_or(0), size + 1).await?;
        Ok(Page::of(failed, size, |last| paging::number_token(last.sequence)))
    }

    /// Returns how many of them were failing.
    pub async fn replay_deliveries(&self, ids: &[String]) -> Result<u64> {
        if ids.is_empty() {
            return Err(Invalid::new("event_ids", "must not be empty").into());
        }
        limits::count("event_ids", ids.len(), limits::MAX_BATCH)?;
        ids.iter().try_for_each(|id| limits::id("event_ids", id))?;
        Ok(self.store.replay_deliveries(ids, Utc::now()).await?)
    }

    /// Waits until there are some.
    async fn next_events(&self, after: u64) -> Result<Vec<Stored>> {
        loop {
            let page = self.store.events_after(after, PAGE).await?;
            if !page.is_empty() {
                return self.still_kept(after).await.map(|()| page);
            }
            sleep(POLL_EVERY).await;
        }
    }

    async fn still_kept(&self, after: u64) -> Result<()> {
        if after < self.store.last_pruned_event().await? {
            return Err(Error::TooOld("cursor: is older than the events that are kept".into()));
        }
        Ok(())
    }
}
