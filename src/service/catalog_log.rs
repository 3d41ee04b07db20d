//! Keeps the database's record of which catalog is in force.

use std::time::Duration;

use chrono::Utc;
use entitled_core::{Time, catalog::Catalog, catalog_file};
use tokio::time::{sleep, timeout};

use super::{Result, catalog::LiveCatalog, jobs::succeeded};
use crate::store::Store;

const REVIEW_EVERY: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_secs(2);

pub struct CatalogLog {
    pub store: Store,
    pub catalog: LiveCatalog,
}

impl CatalogLog {
    /// Records this replica's catalog as the one in force. If its timing differs from the last
    /// one's, every account is looked at again.
    pub async fn record(&self, since: Time) -> Result<()> {
        let catalog = self.catalog.get();
        self.take_lease(&catalog.digest).await?;
        let (is_recorded, needs_sweep) = match self.store.latest_catalog().await? {
            None => (false, false),
            Some(latest) if latest.digest != catalog.digest => {
                (false, !timing_is_in_force(&self.store, &catalog).await?)
            }
            Some(latest) if latest.timing == catalog.timing_digest() => return Ok(()),
            Some(_) => (true, true),
        };
        let mut tx = self.store.begin().await?;
        if is_recorded {
            tracing::warn!("correcting the catalog's stored timing digest");
            tx.correct_timing(&catalog).await?;
        } else {
            tx.add_catalog(&catalog, since).await?;
        }
        if needs_sweep {
            tx.begin_sweep().await?;
        }
        Ok(tx.finish().await?)
    }

    pub async fn run(self) {
        let mut changes = self.catalog.changes();
        loop {
            if timeout(REVIEW_EVERY, changes.changed()).await.is_err() {
                succeeded("review the catalog", self.review().await);
                continue;
            }
            let since = *changes.borrow_and_update();
            while !succeeded("record the catalog", self.record(since).await) {
                sleep(RETRY_PAUSE).await;
            }
        }
    }

    /// After a rollout that was rolled back, the catalog recorded last is one that nobody runs.
    async fn review(&self) -> Result<()> {
        let latest =
            self.store.latest_catalog().await?.map(|latest| latest.digest).unwrap_or_default();
        if self.take_lease(&latest).await? {
            self.record(Utc::now()).await?;
        }
        Ok(())
    }

    /// The replicas that run a catalog keep renewing its lease. So this succeeds for this replica's
    /// own catalog, and for one that no replica has run for a while.
    async fn take_lease(&self, digest: &str) -> Result<bool> {
        let holder = &self.catalog.get().digest;
        Ok(self.store.lease(&format!("catalog {digest}"), holder, REVIEW_EVERY * 4).await?)
    }
}

/// Whether the catalog that came into force last has this one's timing. It goes by the recorded
/// text, so no stored digest can stop the events.
pub async fn timing_is_in_force(store: &Store, catalog: &Catalog) -> Result<bool> {
    if store.latest_catalog().await?.is_some_and(|latest| latest.digest == catalog.digest) {
        return Ok(true);
    }
    let text = store.catalog_as_of(Time::MAX_UTC).await?.unwrap_or_default();
    Ok(catalog_file::parse(text.as_bytes()).is_ok_and(|latest| latest.has_timing_of(catalog)))
}
