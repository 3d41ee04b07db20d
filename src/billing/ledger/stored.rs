//! A subject's stored events: loading them, and deleting those that no longer matter.

use entitled_billing::{
    event::Reading,
    history::{compaction, compaction::Rank},
};
use entitled_core::Id;

use super::Ledger;
use crate::store::{
    Result,
    billing::{EventRow, Key},
};

/// The events of a root and of all its parts.
pub(super) struct History {
    /// Those that can be read.
    pub events: Vec<(Id, Reading)>,
    pub rows: Vec<EventRow>,
}

impl History {
    pub(super) fn has_state(&self) -> bool {
        self.events.iter().any(|(_, reading)| reading.state().is_some())
    }

    /// Whether the subject is listed for a problem with its state.
    pub(super) fn is_flagged(&self) -> bool {
        self.rows.iter().filter_map(|row| row.problem).any(|problem| !problem.is_of_event())
    }
}

impl Ledger<'_> {
    pub(super) async fn history(&mut self, root: &Key) -> Result<History> {
        let mut history = History { events: Vec::new(), rows: Vec::new() };
        for (row, columns) in self.tx.readings(root).await? {
            history.events.extend(columns.decode_event()?.map(|reading| (row.id.clone(), reading)));
            history.rows.push(row);
        }
        Ok(history)
    }

    /// Returns the horizon from now on.
    pub(super) async fn compact(
        &mut self,
        root: &Key,
        history: &History,
        horizon: Option<Rank>,
    ) -> Result<Option<Rank>> {
        // What an older release read may turn out to matter once it is read again.
        if history.rows.iter().any(|row| row.awaits_rereading) {
            return Ok(horizon);
        }
        let listed = history.rows.iter().filter(|row| row.problem.is_some());
        let listed: Vec<&Id> = listed.map(|row| &row.id).collect();
        let Some(done) = compaction::compact(&history.events, horizon, |id| listed.contains(&id))
        else {
            return Ok(horizon);
        };
        let spare = history.rows.iter().filter(|row| done.spare.contains(&row.id));
        self.tx.delete_rows(root.provider, &Vec::from_iter(spare)).await?;
        Ok(Some(done.horizon))
    }
}
