//! The database, for services that write to it.

use std::sync::Arc;

use chrono::{SubsecRound, Utc};
use entitled_core::Time;

use super::{caches::Caches, catalog::LiveCatalog, events, metering};
use crate::store::{
    Result, Store, Transaction,
    feed::{Change, Epoch},
    history::Actor,
    outbox::Event,
};

#[derive(Clone)]
pub struct Writer {
    pub store: Store,
    pub caches: Arc<Caches>,
    pub catalog: LiveCatalog,
    /// Whether this server has a receiver of outgoing events.
    pub delivers: bool,
}

impl Writer {
    pub(super) async fn begin(&self) -> Result<Transaction> {
        self.store.begin().await
    }

    /// Ends the epoch, which every other node sees at its next poll.
    pub async fn flush_caches(&self) -> super::Result<()> {
        self.store.end_epoch().await?;
        self.caches.wrote_in(&Epoch::default());
        Ok(())
    }

    /// Commits a write of facts. Its changes show on this node before the caller hears of them.
    pub(super) async fn commit(
        &self,
        mut tx: Transaction,
        actor: Actor<'_>,
    ) -> Result<Vec<Change>> {
        let now = Utc::now().trunc_subsecs(6);
        let usage_changes = metering::follow_facts(&mut tx, &self.catalog.get(), now).await?;
        let announce = |reversal| events::payment_reversed(reversal, now);
        let news = Vec::from_iter(tx.new_reversals.iter().map(announce));
        let changes = self.finish(tx, actor, &usage_changes, &news, now).await?;
        self.caches.facts.apply(&changes);
        Ok(changes)
    }

    /// Commits a write of usage, whose `changes` are saved already, and the events that it made.
    pub(super) async fn commit_usage(
        &self,
        tx: Transaction,
        changes: &[Change],
        news: &[Event],
        now: Time,
    ) -> Result<()> {
        let brought_back_top_ups = tx.changed_accounts().next().is_some();
        let facts_changes = self.finish(tx, Actor::Metering, changes, news, now).await?;
        if brought_back_top_ups {
            self.caches.facts.apply(&facts_changes);
        }
        Ok(())
    }

    /// Returns the changes to facts. A commit to another database than the caches follow drops them.
    async fn finish(
        &self,
        mut tx: Transaction,
        actor: Actor<'_>,
        usage_changes: &[Change],
        news: &[Event],
        now: Time,
    ) -> Result<Vec<Change>> {
        // The schedule is locked before the outbox.
        tx.save_facts(actor).await?;
        tx.append_events(news, now, self.delivers).await?;
        let epoch = tx.epoch();
        let changes = tx.commit(actor).await?;
        epoch.inspect(|epoch| self.caches.wrote_in(epoch));
        events::count(news);
        if !usage_changes.is_empty() {
            self.caches.usage_changed(usage_changes);
        }
        Ok(changes)
    }
}
