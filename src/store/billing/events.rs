//! The list of payment events that need attention, and their payloads.

use entitled_core::{Id, Time};
use strum::VariantArray;

use super::{Problem, StoredEvent, Subject, key, trouble};
use crate::store::{
    Result, Store, micros,
    sql::{Sql, args, unsigned},
    time,
};

pub struct Flagged {
    /// Without its reading and its payload.
    pub event: StoredEvent,
    pub has_payload: bool,
    pub about: Subject,
}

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

const DROP_PAYLOADS: Sql = Sql::both(
    "UPDATE entitled_events SET payload = NULL WHERE (provider, subject, id) IN (
        SELECT provider, subject, id FROM entitled_events
        WHERE payload IS NOT NULL AND received_at < $1 LIMIT 200)",
);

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
            let event = StoredEvent {
                subject: key((row.provider, row.subject))?,
                id: row.id.into(),
                kind: row.kind.into(),
                received_at: time(row.received_at),
                reading: None,
                payload: None,
                trouble: trouble(Some(row.problem), row.detail),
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
        let values = args![&event.subject.provider, &event.subject.id, &event.id];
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
