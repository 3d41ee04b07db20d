//! Corrects what an older release made of a subject's events.

use entitled_billing::{event::Reading, history::compaction};

use super::Ledger;
use crate::store::{
    Result,
    billing::{Key, Problem, StoredEvent, Subject},
    format::Columns,
};

pub struct Rereading<'a> {
    pub event: &'a StoredEvent,
    /// What it means by today's adapter, or else what it meant before.
    pub reading: Option<Reading>,
    /// What the provider's API must add to it.
    pub lacks: Option<String>,
}

impl Ledger<'_> {
    /// Stores the new readings, and returns the subject's root, locked.
    pub async fn reread(&mut self, key: &Key, rereadings: Vec<Rereading<'_>>) -> Result<Key> {
        let roots = self.tx.lock_families([key.clone()].into()).await?;
        let horizon = self.tx.lock_subject(key).await?.horizon;
        let mut state = None;
        for Rereading { event, reading, lacks } in rereadings {
            if !self.tx.rewrite_event(event, &Columns::encode(reading.as_ref(), 0)?).await? {
                continue;
            }
            let Some(reading) = reading else { continue };
            if event.trouble.is_none() && compaction::is_behind(horizon, &reading) {
                self.tx.delete_events(key, Some(&event.id)).await?;
            } else if let Some(lacks) = &lacks {
                self.tx.set_problem(key, &event.id, Some((Problem::NeedsApi, lacks))).await?;
            }
            state = state.or(Some(reading).filter(|reading| reading.state().is_some()));
        }
        match state {
            Some(reading) => self.attach(key, &reading, &roots).await,
            None => Ok(roots.of(key).clone()),
        }
    }

    /// Settles a locked root with no new event to warrant it, so it undoes nothing that an operator
    /// did: a dismissal, or a subscription that was deleted or rewritten by hand.
    pub async fn review(&mut self, root: &Key) -> Result<()> {
        let Subject { account, pinned_to, .. } = self.tx.lock_subject(root).await?;
        let history = self.history(root).await?;
        if let Some(account) = &account
            && pinned_to.is_none_or(|pin| pin == account)
            && history.has_state()
            && self.tx.held(account, root).await?.is_none_or(|held| held.as_of.is_none())
        {
            return Ok(());
        }
        let problems = self.settle_locked([root.clone()].into(), Vec::new()).await?;
        if !problems.is_empty() && !history.is_flagged() {
            self.tx.flag(root, None).await?;
        }
        Ok(())
    }
}
