//! Payment events, and the list of those that need attention.

use entitled_billing::problem::{Problem, Trouble};
use entitled_core::{Id, Time, subscription::Provider};
use strum::VariantArray;

use super::{Key, Subject};
use crate::store::{
    Result, Store, Transaction,
    format::{Columns, FORMAT},
    micros,
    sql::{Arg, Sql, args, unsigned},
    time,
};

#[derive(Debug, Clone)]
pub struct StoredEvent {
    pub subject: Key,
    pub id: Id,
    pub kind: Id,
    pub received_at: Time,
    pub reading: Columns,
    pub payload: Option<Vec<u8>>,
    pub trouble: Option<Trouble>,
}

/// What the ledger needs of an event besides its reading.
pub struct EventRow {
    pub subject: Id,
    pub id: Id,
    pub problem: Option<Problem>,
    /// A format 1 release stored it.
    pub awaits_rereading: bool,
}

pub struct Flagged {
    /// Without its payload.
    pub event: StoredEvent,
    pub has_payload: bool,
    pub about: Subject,
}

const SAVE_EVENT: Sql = Sql::both(
    "INSERT INTO entitled_events
        (provider, subject, id, kind, received_at, reading, document, payload, problem, detail, format)
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) ON CONFLICT DO NOTHING",
);

const READINGS: Sql = Sql {
    postgres: "SELECT subject, id, reading, document, problem, format FROM entitled_events
        WHERE provider = $1 AND subject = ANY($2)",
    sqlite: "SELECT subject, id, reading, document, problem, format FROM entitled_events
        WHERE provider = $1 AND subject IN (SELECT value FROM json_each($2))",
};

#[derive(serde::Deserialize)]
struct ReadingRow {
    subject: String,
    id: String,
    reading: Option<String>,
    document: Option<String>,
    problem: Option<String>,
    format: Option<i64>,
}

const DELETE_ROWS: Sql = Sql {
    postgres: "DELETE FROM entitled_events WHERE provider = $1 AND subject = ANY($2) AND id = ANY($3)",
    sqlite: "DELETE FROM entitled_events WHERE provider = $1 AND subject = $2 AND id = $3",
};

const FLAGGED: Sql = Sql::both(
    "SELECT event.provider AS provider, subject, event.id AS id, kind, received_at, problem, detail,
        payload IS NOT NULL AS has_payload, customer, account
    FROM entitled_events AS event
    LEFT JOIN entitled_subjects AS about ON about.provider = event.provider AND about.id = subject
    WHERE problem IS NOT NULL AND (event.provider, subject, event.id) > ($1, $2, $3)
        AND ($4 = '' OR problem = $4) AND ($5 = '' OR event.id = $5)
    ORDER BY event.provider, subject, event.id LIMIT $6",
);

#[derive(serde::Deserialize)]
struct FlaggedRow {
    provider: String,
    subject: String,
    id: String,
    kind: String,
    received_at: i64,
    problem: String,
    detail: Option<String>,
    has_payload: bool,
    customer: Option<String>,
    account: Option<String>,
}

const MOVE_FLAG: Sql = Sql {
    postgres: "UPDATE entitled_events SET
            problem = CASE WHEN id = $3 THEN $4 END, detail = CASE WHEN id = $3 THEN $5 END
        WHERE provider = $1 AND subject = $2 AND (id = $3 OR problem IS NOT NULL)
            AND coalesce(problem, '') <> ALL($6)",
    sqlite: "UPDATE entitled_events SET
            problem = CASE WHEN id = $3 THEN $4 END, detail = CASE WHEN id = $3 THEN $5 END
        WHERE provider = $1 AND subject = $2 AND (id = $3 OR problem IS NOT NULL)
            AND coalesce(problem, '') NOT IN (SELECT value FROM json_each($6))",
};

const DROP_PAYLOADS: Sql = Sql::both(
    "UPDATE entitled_events SET payload = NULL WHERE (provider, subject, id) IN (
        SELECT provider, subject, id FROM entitled_events
        WHERE payload IS NOT NULL AND received_at < $1 LIMIT 200)",
);

impl Transaction {
    /// False if it was already stored.
    pub async fn save_event(&mut self, event: &StoredEvent) -> Result<bool> {
        let trouble = event.trouble.as_ref();
        let values = args![
            event.subject.provider,
            &event.subject.id,
            &event.id,
            &event.kind,
            micros(event.received_at),
            event.reading.v1.as_deref(),
            event.reading.document.as_deref(),
            event.payload.as_deref(),
            trouble.map(|(problem, _)| <&str>::from(problem)),
            trouble.map(|(_, detail)| detail.as_str()),
            i64::from(FORMAT),
        ];
        Ok(self.db.execute(SAVE_EVENT, values).await? > 0)
    }

    /// Deletes one event of the subject, or all of them. Returns how many there were.
    pub async fn delete_events(&mut self, subject: &Key, only: Option<&str>) -> Result<u64> {
        let sql = Sql::both(
            "DELETE FROM entitled_events
            WHERE provider = $1 AND subject = $2 AND id = coalesce($3, id)",
        );
        self.db.execute(sql, args![subject.provider, &subject.id, only]).await
    }

    pub async fn delete_rows(&mut self, provider: Provider, rows: &[&EventRow]) -> Result<()> {
        let subjects = Arg::texts(rows.iter().map(|row| row.subject.as_str()));
        let ids = Arg::texts(rows.iter().map(|row| row.id.as_str()));
        self.db.execute_rows(DELETE_ROWS, &[provider.into(), subjects, ids]).await
    }

    /// Each event of the root and its parts, with its reading: what the provider's adapter took
    /// from the payload.
    pub async fn readings(&mut self, root: &Key) -> Result<Vec<(EventRow, Columns)>> {
        let family = self.family(root).await?;
        let values = [root.provider.into(), Arg::texts(family.iter().map(String::as_str))];
        let read = |row: ReadingRow| {
            let event = EventRow {
                subject: row.subject.into(),
                id: row.id.into(),
                problem: row.problem.map(|name| name.parse().unwrap_or(Problem::Unreadable)),
                awaits_rereading: row.format.is_none(),
            };
            (event, Columns { v1: row.reading, document: row.document })
        };
        Ok(self.db.fetch(READINGS, &values).await?.into_iter().map(read).collect())
    }

    /// Records the subject's problem on the given event and clears it from the others; `None`
    /// clears it from all. Problems of an event itself ([`Problem::is_of_event`]) stay.
    pub async fn flag(&mut self, subject: &Key, flag: Option<(&str, &Trouble)>) -> Result<()> {
        let of_event = Problem::VARIANTS.iter().filter(|problem| problem.is_of_event());
        let values = args![
            subject.provider,
            &subject.id,
            flag.map(|(event_id, _)| event_id),
            flag.map(|(_, (problem, _))| <&str>::from(problem)),
            flag.map(|(_, (_, detail))| detail.as_str()),
            Arg::texts(of_event.map(<&str>::from)),
        ];
        self.db.execute(MOVE_FLAG, values).await.map(drop)
    }
}

/// Which flagged events to list. Every part is optional.
#[derive(Clone, Copy, Default)]
pub struct Filter<'a> {
    pub problem: Option<Problem>,
    pub event: Option<&'a str>,
    /// The provider, subject and event id at which the previous page ended.
    pub after: [&'a str; 3],
}

impl Store {
    pub async fn flagged_events(&self, filter: Filter<'_>, limit: usize) -> Result<Vec<Flagged>> {
        let [provider, subject, id] = filter.after;
        let problem = filter.problem.map_or("", <&str>::from);
        let values = args![provider, subject, id, problem, filter.event.unwrap_or(""), limit];
        let flagged = |row: FlaggedRow| {
            let problem = row.problem.parse().unwrap_or(Problem::Unreadable);
            let event = StoredEvent {
                subject: Key::from_row((row.provider, row.subject))?,
                id: row.id.into(),
                kind: row.kind.into(),
                received_at: time(row.received_at),
                reading: Columns::default(),
                payload: None,
                trouble: Some((problem, row.detail.unwrap_or_default())),
            };
            let (customer, account) = (row.customer.map(Id::from), row.account.map(Id::from));
            let about = Subject { customer, account, ..Subject::default() };
            Ok(Flagged { event, has_payload: row.has_payload, about })
        };
        self.jobs.fetch(FLAGGED, values).await?.into_iter().map(flagged).collect()
    }

    pub async fn payload(&self, event: &StoredEvent) -> Result<Option<Vec<u8>>> {
        let sql = Sql::both(
            "SELECT payload FROM entitled_events WHERE provider = $1 AND subject = $2 AND id = $3",
        );
        let values = args![event.subject.provider, &event.subject.id, &event.id];
        let row = self.jobs.fetch::<(Option<Vec<u8>>,)>(sql, values).await?.pop();
        Ok(row.and_then(|(payload,)| payload))
    }

    /// Clears the problem of every event with this id. Returns how many there were.
    pub async fn dismiss_event(&self, id: &str) -> Result<u64> {
        let sql = Sql::both(
            "UPDATE entitled_events SET problem = NULL, detail = NULL, dismissed_at = $2
            WHERE problem IS NOT NULL AND id = $1",
        );
        self.jobs.execute(sql, args![id, micros(chrono::Utc::now())]).await
    }

    pub async fn problem_counts(&self) -> Result<Vec<(Problem, u64)>> {
        let sql = Sql::both(
            "SELECT problem, count(*) FROM entitled_events WHERE problem IS NOT NULL GROUP BY problem
            UNION ALL SELECT 'unbilled_overage', count(*) FROM entitled_reports WHERE snag IS NOT NULL",
        );
        let rows: Vec<(String, i64)> = self.jobs.fetch(sql, &[]).await?;
        let count = |problem: &Problem| {
            let row = rows.iter().find(|(name, _)| name == <&str>::from(problem));
            (*problem, row.map_or(0, |(_, count)| unsigned(*count)))
        };
        Ok(Problem::VARIANTS.iter().map(count).collect())
    }

    pub async fn drop_payloads_before(&self, cutoff: Time) -> Result<()> {
        self.jobs.drain(DROP_PAYLOADS, args![micros(cutoff)]).await
    }
}
