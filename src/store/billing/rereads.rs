//! Events that a format 1 release stored, and that have yet to be read again.

use super::{Key, StoredEvent, key};
use crate::store::{
    Result, Store,
    format::Columns,
    sql::{Sql, args},
    time,
};

const SUBJECTS: Sql = Sql::both(
    "SELECT provider, subject FROM entitled_events
    WHERE format IS NULL AND (provider, subject) > ($1, $2) ORDER BY provider, subject LIMIT $3",
);

const EVENTS: Sql = Sql::both(
    "SELECT id, kind, received_at, reading, payload, problem, detail FROM entitled_events
    WHERE format IS NULL AND provider = $1 AND subject = $2 ORDER BY id LIMIT $3",
);

#[derive(serde::Deserialize)]
struct EventRow {
    id: String,
    kind: String,
    received_at: i64,
    reading: Option<String>,
    payload: Option<Vec<u8>>,
    problem: Option<String>,
    detail: Option<String>,
}

impl Store {
    /// The subjects of the next `events` such events.
    pub async fn subjects_to_reread(&self, after: Option<&Key>, events: usize) -> Result<Vec<Key>> {
        let (provider, id) = after.map_or(("", ""), |key| (key.provider.name(), &key.id));
        let mut rows: Vec<(String, String)> =
            self.jobs.fetch(SUBJECTS, args![provider, id, events]).await?;
        rows.dedup();
        rows.into_iter().map(key).collect()
    }

    pub async fn events_to_reread(&self, subject: &Key, limit: usize) -> Result<Vec<StoredEvent>> {
        let event = |row: EventRow| {
            let problem = row.problem.and_then(|name| name.parse().ok());
            Ok(StoredEvent {
                subject: subject.clone(),
                id: row.id.into(),
                kind: row.kind.into(),
                received_at: time(row.received_at),
                reading: Columns { v1: row.reading, document: None }.decode_event()?,
                payload: row.payload,
                trouble: problem.map(|problem| (problem, row.detail.unwrap_or_default())),
            })
        };
        let rows = self.jobs.fetch(EVENTS, args![&subject.provider, &subject.id, limit]).await?;
        rows.into_iter().map(event).collect()
    }
}
