//! What the central service gives its sidecars.

use std::sync::Arc;

use entitled_core::{Id, account::Facts, limits, usage::Usage};

use super::{Error, Result, caches::Caches, catalog::LiveCatalog};
use crate::{
    cache::Progress,
    store::{
        Document, Snapshot, Store,
        denials::Denial,
        feed::{Cursor, Epoch},
    },
};

pub struct SidecarFeed {
    pub store: Store,
    pub caches: Arc<Caches>,
    pub catalog: LiveCatalog,
}

/// Facts and usage each have a feed of their own.
#[derive(Clone, Copy, PartialEq)]
pub enum Topic {
    Facts,
    Usage,
}

impl SidecarFeed {
    /// A sidecar in format 1 could read no account that is sent to it, and would not say why.
    pub fn require_format(format: u32) -> Result<()> {
        if format <= 1 {
            return Err(Error::Precondition("this sidecar is too old; upgrade it".into()));
        }
        Ok(())
    }

    /// `None` tells the sidecar to drop its cache and start again.
    pub async fn follow(
        &self,
        topic: Topic,
        since: Option<(Epoch, Cursor)>,
    ) -> Result<Option<(Epoch, Progress)>> {
        Ok(match topic {
            Topic::Facts => self.caches.facts.relay(since).await?,
            Topic::Usage => self.caches.usage().relay(since).await?,
        })
    }

    pub async fn read_facts(&self, accounts: &[Id]) -> Result<Snapshot<Facts>> {
        let mut snapshot = self.read::<Facts>(accounts).await?;
        // Notes are for admins, and no decision reads them.
        for facts in snapshot.records.iter_mut().flatten().flat_map(|record| &mut record.facts) {
            facts.overrides.iter_mut().for_each(|it| it.note.clear());
        }
        Ok(snapshot)
    }

    pub async fn read_usage(&self, accounts: &[Id]) -> Result<Snapshot<Usage>> {
        self.read(accounts).await
    }

    /// If this node follows another, it starts afresh too.
    pub async fn present_epoch(&self) -> Result<Epoch> {
        let epoch = self.store.present_epoch().await?.unwrap_or_default();
        self.caches.wrote_in(&epoch);
        Ok(epoch)
    }

    pub async fn record_denials(&self, denials: &[Denial]) -> Result<()> {
        Ok(self.store.add_denials(denials).await?)
    }

    /// Past this node's cache, which may be a moment behind what the sidecar has already heard.
    async fn read<T: Document>(&self, accounts: &[Id]) -> Result<Snapshot<T>> {
        limits::count("accounts", accounts.len(), limits::MAX_BATCH)?;
        accounts.iter().try_for_each(|account| limits::id("accounts", account))?;
        Ok(self.store.read(accounts).await?)
    }
}
