//! Overage on its way to Stripe. Whoever makes or sends a report holds its account's lock.

use std::hash::{BuildHasher, RandomState};

use entitled_core::{Id, Time};
use strum::{EnumString, IntoStaticStr};

use super::{
    Result, Store, Transaction,
    billing::Filter,
    micros,
    sql::{Arg, Sql, args, unsigned},
    time,
};

/// Why a report is listed. The names are stored, and are the `type` in the list.
#[derive(Debug, Clone, Copy, PartialEq, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Snag {
    NoApiKey,
    NoCustomer,
    SeveralCustomers,
    BadApiKey,
    Refused,
    Failing,
    OutcomeUnknown,
    TooOld,
    SentLate,
    NoMeteredPrice,
    CustomerLeft,
    SharedCustomer,
}

#[derive(Debug, Clone, Default)]
pub struct Report {
    pub id: Id,
    pub account: Id,
    pub feature: Id,
    pub stripe_meter: Id,
    pub start: Option<Time>,
    pub end: Option<Time>,
    /// Negative after a Release.
    pub value: i64,
    pub used_at: Time,
    /// A negative report keeps its customer. Any other draft gets one at each attempt.
    pub customer: Option<Id>,
    /// Since when Stripe may have it. Until then it is a draft, which later overage is added to.
    pub unsure_since: Option<Time>,
    pub attempts: u64,
    /// `None` if it waits for the operator.
    pub due_at: Option<Time>,
    pub trouble: Option<(Snag, String)>,
}

#[derive(serde::Deserialize)]
struct Row {
    id: String,
    account: String,
    feature: String,
    stripe_meter: String,
    starts_at: i64,
    ends_at: i64,
    value: i64,
    used_at: i64,
    customer: Option<String>,
    unsure_since: Option<i64>,
    attempts: i64,
    due_at: Option<i64>,
    snag: Option<String>,
    detail: Option<String>,
}

impl From<Row> for Report {
    fn from(row: Row) -> Self {
        let edge = |micros| (micros != 0).then(|| time(micros));
        let snag = row.snag.map(|name| name.parse().unwrap_or(Snag::Failing));
        Self {
            id: row.id.into(),
            account: row.account.into(),
            feature: row.feature.into(),
            stripe_meter: row.stripe_meter.into(),
            start: edge(row.starts_at),
            end: edge(row.ends_at),
            value: row.value,
            used_at: time(row.used_at),
            customer: row.customer.map(Id::from),
            unsure_since: row.unsure_since.map(time),
            attempts: unsigned(row.attempts),
            due_at: row.due_at.map(time),
            trouble: snag.map(|snag| (snag, row.detail.unwrap_or_default())),
        }
    }
}

/// What a period has gained or lost since its last report.
#[derive(serde::Deserialize)]
struct Unreported {
    account: String,
    usage_id: String,
    feature: String,
    round: i64,
    stripe_meter: String,
    starts_at: i64,
    ends_at: i64,
    value: i64,
    used_at: i64,
}

macro_rules! unreported {
    ($rest:literal) => {
        concat!(
            "SELECT account, usage_id, feature, round, stripe_meter, coalesce(starts_at, 0) AS starts_at,
                coalesce(ends_at, 0) AS ends_at, billable - reported AS value, used_at
            FROM entitled_periods WHERE billable <> reported ",
            $rest
        )
    };
}

macro_rules! select {
    ($($rest:literal),+) => {
        Sql::both(concat!(
            "SELECT id, account, feature, stripe_meter, starts_at, ends_at, value, used_at, customer,
                unsure_since, attempts, due_at, snag, detail FROM entitled_reports AS report ",
            $($rest),+
        ))
    };
}

/// A draft waits while another report to its meter is under way, since Stripe takes one call at a
/// time for each customer and meter. So an outage also leaves few rows.
macro_rules! due {
    ($rest:literal) => {
        select!(
            "WHERE due_at <= $1 AND (unsure_since IS NOT NULL OR NOT EXISTS (
                SELECT 1 FROM entitled_reports AS other
                WHERE other.account = report.account AND other.stripe_meter = report.stripe_meter
                    AND other.unsure_since IS NOT NULL AND other.due_at IS NOT NULL)) ",
            $rest
        )
    };
}

/// A credit for one customer takes nothing more. The last condition keeps a sum from overflowing.
const ADD_TO_DRAFT: Sql = Sql::both(
    "UPDATE entitled_reports
    SET value = value + $6, used_at = CASE WHEN used_at < $7 THEN $7 ELSE used_at END
    WHERE id = (SELECT min(id) FROM entitled_reports
        WHERE account = $1 AND feature = $2 AND stripe_meter = $3 AND starts_at = $4 AND ends_at = $5
            AND unsure_since IS NULL AND due_at IS NOT NULL AND (customer IS NULL OR value > 0)
            AND abs(value) <= $8)
    RETURNING id, value",
);

const ADD_TO_NOTICE: Sql = Sql::both(
    "UPDATE entitled_reports SET value = value + $8
    WHERE id = (SELECT min(id) FROM entitled_reports
        WHERE id <> $1 AND account = $2 AND feature = $3 AND stripe_meter = $4 AND starts_at = $5
            AND customer = $6 AND snag = $7 AND abs(value) <= $9)
    RETURNING id, value",
);

const ADD_DRAFT: Sql = Sql::both(
    "INSERT INTO entitled_reports
        (account, feature, stripe_meter, starts_at, ends_at, value, used_at, id, due_at)
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
);

pub(super) fn new_report_id() -> String {
    let [high, low] = [(); 2].map(|()| RandomState::new().hash_one(chrono::Utc::now()));
    format!("ovr_{high:016x}{low:016x}")
}

impl Transaction {
    /// Unlike `lock_accounts` it reads no facts, so an unreadable account holds up no other.
    pub async fn lock_for_reports(&mut self, accounts: Vec<&str>) -> Result<()> {
        let sql = Sql {
            postgres: "SELECT 1 FROM entitled_accounts WHERE id = ANY($1) ORDER BY id FOR UPDATE",
            sqlite: "SELECT $1",
        };
        self.db.execute(sql, &[Arg::texts(accounts)]).await.map(drop)
    }

    /// Moves what is unreported of these accounts' periods into drafts.
    pub async fn draft_reports(&mut self, accounts: Vec<&str>, limit: usize) -> Result<()> {
        let sql = Sql {
            postgres: unreported!("AND account = ANY($1) ORDER BY used_at LIMIT $2"),
            sqlite: unreported!(
                "AND +account IN (SELECT json_each.value FROM json_each($1)) ORDER BY used_at LIMIT $2"
            ),
        };
        let periods = self.db.fetch(sql, &[Arg::texts(accounts), limit.into()]).await?;
        self.draft(periods).await
    }

    /// The same for one member, whose periods are about to be forgotten.
    pub(super) async fn draft_reports_of(&mut self, account: &str, usage_id: &str) -> Result<()> {
        let sql = Sql::both(unreported!("AND account = $1 AND usage_id = $2"));
        let periods = self.db.fetch(sql, args![account, usage_id]).await?;
        self.draft(periods).await
    }

    async fn draft(&mut self, periods: Vec<Unreported>) -> Result<()> {
        let now = micros(chrono::Utc::now());
        for it in &periods {
            let report = args![
                &it.account,
                &it.feature,
                &it.stripe_meter,
                it.starts_at,
                it.ends_at,
                it.value,
                it.used_at
            ];
            let room = args![i64::MAX - it.value.saturating_abs()];
            let sum: Option<(String, i64)> =
                self.db.fetch(ADD_TO_DRAFT, &[report.as_slice(), room].concat()).await?.pop();
            match sum {
                Some((id, 0)) => self.delete_report(&id).await?,
                Some(_) => {}
                None => {
                    let id = new_report_id();
                    self.db
                        .execute(ADD_DRAFT, &[report.as_slice(), args![&id, now]].concat())
                        .await?;
                }
            }
            let sql = Sql::both(
                "UPDATE entitled_periods SET reported = billable
                WHERE account = $1 AND usage_id = $2 AND feature = $3 AND round = $4",
            );
            self.db.execute(sql, args![&it.account, &it.usage_id, &it.feature, it.round]).await?;
        }
        Ok(())
    }

    /// The report, if it may be sent now.
    pub async fn due_report(&mut self, id: &str, now: Time) -> Result<Option<Report>> {
        let sql = due!("AND id = $2");
        Ok(self.db.fetch::<Row>(sql, args![micros(now), id]).await?.pop().map(Into::into))
    }

    /// Saves how its sending stands, unless an attempt after number `attempts` has begun.
    pub async fn save_report(&mut self, report: &Report, attempts: u64) -> Result<bool> {
        let sql = Sql::both(
            "UPDATE entitled_reports
            SET customer = $3, unsure_since = $4, attempts = $5, due_at = $6, snag = $7, detail = $8
            WHERE id = $1 AND attempts = $2",
        );
        let trouble = report.trouble.as_ref();
        let values = args![
            &report.id,
            attempts,
            report.customer.as_deref(),
            report.unsure_since.map(micros),
            report.attempts,
            report.due_at.map(micros),
            trouble.map(|it| <&str>::from(it.0)),
            trouble.map(|it| it.1.as_str()),
        ];
        Ok(self.db.execute(sql, values).await? > 0)
    }

    /// For a report that Stripe has taken. With a `notice` it stays listed, as one row with the
    /// period's other reports that have the same.
    pub async fn end_report(
        &mut self,
        report: &Report,
        notice: Option<&(Snag, String)>,
    ) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_reports SET due_at = NULL, snag = $2, detail = $3 WHERE id = $1 AND due_at IS NOT NULL",
        );
        let (snag, detail) =
            notice.map(|(snag, detail)| (<&str>::from(snag), detail.as_str())).unzip();
        // Another replica has ended it, or it was dismissed or erased.
        if self.db.execute(sql, args![&report.id, snag, detail]).await? == 0 {
            return Ok(());
        }
        self.note_billed(report).await?;
        let Report { id, account, feature, stripe_meter, value, .. } = report;
        let (start, customer) = (report.start.map_or(0, micros), report.customer.as_deref());
        let room = i64::MAX - value.saturating_abs();
        let values = args![id, account, feature, stripe_meter, start, customer, snag, *value, room];
        let sum: Option<(String, i64)> = match notice {
            Some(_) => self.db.fetch(ADD_TO_NOTICE, values).await?.pop(),
            None => None,
        };
        if let Some((emptied, 0)) = &sum {
            self.delete_report(emptied).await?;
        }
        // A credit that changes no notice needs none, unless it missed its invoice.
        let stands_alone = notice.is_some_and(|(snag, _)| *value > 0 || *snag == Snag::SentLate);
        if sum.is_some() || !stands_alone { self.delete_report(id).await } else { Ok(()) }
    }

    async fn delete_report(&mut self, id: &str) -> Result<()> {
        let sql = Sql::both("DELETE FROM entitled_reports WHERE id = $1");
        self.db.execute(sql, args![id]).await.map(drop)
    }
}

impl Store {
    pub async fn has_overage_to_report(&self) -> Result<bool> {
        let sql = Sql::both(
            "SELECT '' WHERE EXISTS (SELECT 1 FROM entitled_reports)
                OR EXISTS (SELECT 1 FROM entitled_periods WHERE billable <> reported)",
        );
        Ok(!self.jobs.fetch::<(String,)>(sql, &[]).await?.is_empty())
    }

    /// One for each period, so an account may repeat.
    pub async fn accounts_with_unreported_overage(&self, limit: usize) -> Result<Vec<String>> {
        let sql = Sql::both(
            "SELECT account FROM entitled_periods WHERE billable <> reported ORDER BY used_at LIMIT $1",
        );
        let rows: Vec<(String,)> = self.jobs.fetch(sql, args![limit]).await?;
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    pub async fn due_reports(&self, now: Time, limit: usize) -> Result<Vec<Report>> {
        let sql = due!("ORDER BY due_at LIMIT $2");
        let rows: Vec<Row> = self.jobs.fetch(sql, args![micros(now), limit]).await?;
        Ok(rows.into_iter().map(Into::into).collect())
    }

    /// The account's Stripe customers that are not deleted, each with a subject of theirs that it
    /// holds, or with none for a link.
    pub async fn stripe_customers(&self, account: &str) -> Result<Vec<(String, Option<String>)>> {
        let sql = Sql::both(
            "SELECT customer, id FROM entitled_subjects AS subject
            WHERE account = $1 AND provider = 'stripe' AND customer IS NOT NULL AND NOT EXISTS (
                SELECT 1 FROM entitled_customers
                WHERE provider = 'stripe' AND id = subject.customer AND deleted_at IS NOT NULL)
            UNION ALL SELECT id, NULL FROM entitled_customers
            WHERE account = $1 AND provider = 'stripe' AND deleted_at IS NULL",
        );
        self.jobs.fetch(sql, args![account]).await
    }

    /// Each subscription and purchase of a Stripe customer, with the account that holds it.
    pub async fn stripe_subjects(&self, customer: &str) -> Result<Vec<(Id, Id)>> {
        let sql = Sql::both(
            "SELECT id, account FROM entitled_subjects
            WHERE customer = $1 AND provider = 'stripe' AND account IS NOT NULL AND part_of IS NULL",
        );
        self.jobs.fetch(sql, args![customer]).await
    }

    /// Lists those that no server has tried since they fell due `before` then.
    pub async fn list_untried_reports(&self, before: Time) -> Result<()> {
        let sql = Sql {
            postgres: "UPDATE entitled_reports SET snag = $2 WHERE id = ANY(ARRAY(
                SELECT id FROM entitled_reports WHERE due_at < $1 AND snag IS NULL FOR UPDATE SKIP LOCKED))",
            sqlite: "UPDATE entitled_reports SET snag = $2 WHERE due_at < $1 AND snag IS NULL",
        };
        self.jobs.execute(sql, args![micros(before), <&str>::from(Snag::NoApiKey)]).await.map(drop)
    }

    /// In the order of `flagged_events`, with the account for a subject.
    pub async fn listed_reports(&self, filter: Filter<'_>, limit: usize) -> Result<Vec<Report>> {
        let sql = select!(
            "WHERE snag IS NOT NULL AND ($1 < 'stripe' OR ($1 = 'stripe' AND (account, id) > ($2, $3)))
                AND ($4 = '' OR id = $4)
            ORDER BY account, id LIMIT $5"
        );
        let [provider, account, id] = filter.after;
        let values = args![provider, account, id, filter.event.unwrap_or(""), limit];
        Ok(self.jobs.fetch::<Row>(sql, values).await?.into_iter().map(Into::into).collect())
    }

    /// Makes a listed report due, if it was to be tried again anyway.
    pub async fn hasten_report(&self, id: &str, now: Time) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_reports SET due_at = $2 WHERE id = $1 AND due_at IS NOT NULL",
        );
        self.jobs.execute(sql, args![id, micros(now)]).await.map(drop)
    }

    /// On the operator's word that Stripe does not have it.
    pub async fn revive_report(&self, id: &str, now: Time) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_reports SET due_at = $2, unsure_since = $2, snag = $4, detail = NULL
            WHERE id = $1 AND snag = $3",
        );
        let [unknown, failing] = [Snag::OutcomeUnknown, Snag::Failing].map(<&str>::from);
        self.jobs.execute(sql, args![id, micros(now), unknown, failing]).await.map(drop)
    }

    /// Returns how many there were.
    pub async fn dismiss_report(&self, id: &str) -> Result<u64> {
        let sql = Sql::both("DELETE FROM entitled_reports WHERE id = $1 AND snag IS NOT NULL");
        self.jobs.execute(sql, args![id]).await
    }
}
