//! Corrects what an older release made of a subject's events.

use super::{Key, Ledger, Result, StoredEvent, Subject, Write};
use crate::{event::Reading, history::compaction, problem::Problem};

pub struct Rereading<'a> {
    pub event: &'a StoredEvent,
    /// What it means by today's adapter, or else what it meant before.
    pub reading: Option<Reading>,
    /// What the provider's API must add to it.
    pub lacks: Option<String>,
}

impl Ledger<'_> {
    /// Stores the new readings, and returns the subject's root.
    pub fn reread(&mut self, key: &Key, rereadings: &[Rereading<'_>]) -> Result<Key> {
        self.lock([], [key])?;
        let (horizon, mut state) = (self.subject(key).horizon, None);
        for Rereading { event, reading, lacks } in rereadings {
            // The event may have been replayed since it was loaded.
            let row = self.stored.event(key, &event.id);
            if !row.is_some_and(|row| row.awaits_rereading && row.reading == event.reading) {
                continue;
            }
            self.write(Write::Reread(key.clone(), event.id.clone(), reading.clone().map(Box::new)));
            let Some(reading) = reading else { continue };
            if event.trouble.is_none() && compaction::is_behind(horizon, reading) {
                self.write(Write::DeleteEvent(key.clone(), event.id.clone()));
            } else if let Some(lacks) = lacks {
                self.set_problem(key, &event.id, Some((Problem::NeedsApi, lacks.clone())));
            }
            state = state.or(reading.state().map(|_| reading));
        }
        state.map_or(Ok(self.root(key)), |reading| self.attach(key, reading))
    }

    /// Settles a root with no new event to warrant it, so it undoes nothing that an operator did:
    /// a dismissal, or a subscription that was deleted or rewritten by hand.
    pub fn review(&mut self, root: &Key) -> Result<()> {
        let roots = self.lock([], [root])?;
        let Subject { account, pinned_to, .. } = self.subject(root);
        if account.is_some_and(|account| pinned_to.is_none_or(|pin| pin == account))
            && self.has_state(root)
            && self.held(root)?.is_none_or(|held| held.as_of.is_none())
        {
            return Ok(());
        }
        let was_flagged = self.is_flagged(root);
        if !self.settle_roots(roots, &[])?.is_empty() && !was_flagged {
            self.flag(root, None);
        }
        Ok(())
    }
}
