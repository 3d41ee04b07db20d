//! When the event producer must next review each account, so that it reads only those that are due.

use entitled_core::{
    Id, Time,
    decide::{milestones::LastNotified, stretches::Stretch},
};

use super::{
    Record, Result, Store, Transaction, micros,
    sql::{Arg, Sql, args, for_update, unsigned},
    watermarks::Watermark,
};

pub struct Due {
    pub account: Id,
    /// The revision that `notified` was made from.
    pub notified_revision: u64,
    pub notified: Option<LastNotified>,
    pub record: Result<Record>,
}

pub struct Entry {
    pub account: Id,
    pub revision: u64,
    pub notified: Option<LastNotified>,
    pub due_at: Option<Time>,
    /// `None` if it cannot be read, or is erased.
    pub stretch: Option<Stretch>,
}

const LOCK_DUE: Sql = Sql {
    postgres: "SELECT account, revision, told FROM entitled_agenda WHERE due_at <= $1
        ORDER BY due_at LIMIT $2 FOR UPDATE SKIP LOCKED",
    sqlite: "SELECT account, revision, told FROM entitled_agenda WHERE due_at <= $1 ORDER BY due_at LIMIT $2",
};

#[derive(serde::Deserialize)]
struct DueRow {
    account: String,
    revision: i64,
    #[serde(rename = "told")]
    notified: Option<String>,
}

const SAVE: Sql = Sql {
    postgres: "INSERT INTO entitled_agenda (account, revision, told, due_at, condition, plan, ends_at)
        SELECT account, revision, told, nullif(due_at, 0), condition, plan, nullif(ends_at, 0)
        FROM unnest($1::TEXT[], $2::BIGINT[], $3::TEXT[], $4::BIGINT[], $5::TEXT[], $6::TEXT[], $7::BIGINT[])
            AS new (account, revision, told, due_at, condition, plan, ends_at)
        ON CONFLICT (account) DO UPDATE
        SET revision = excluded.revision, told = excluded.told, due_at = excluded.due_at,
            condition = excluded.condition, plan = excluded.plan, ends_at = excluded.ends_at",
    sqlite: "UPDATE entitled_agenda SET revision = $2, told = $3, due_at = nullif($4, 0), condition = $5,
        plan = $6, ends_at = nullif($7, 0) WHERE account = $1",
};

const SWEEP: Sql = Sql {
    postgres: "UPDATE entitled_agenda SET due_at = $2 WHERE account = ANY(ARRAY(
        SELECT account FROM entitled_agenda WHERE account > $1 ORDER BY account LIMIT $3 FOR UPDATE))
        RETURNING account",
    sqlite: "UPDATE entitled_agenda SET due_at = $2 WHERE account IN (
        SELECT account FROM entitled_agenda WHERE account > $1 ORDER BY account LIMIT $3) RETURNING account",
};

const MOVE_SWEEP: Sql = Sql::both("UPDATE entitled_marks SET place = $1 WHERE name = $2");

impl Store {
    /// Whether any account is due, and whether a sweep is under way.
    pub async fn has_work(&self, now: Time) -> Result<(bool, bool)> {
        let sql = Sql::both(
            "SELECT (SELECT min(due_at) FROM entitled_agenda WHERE due_at IS NOT NULL), place
            FROM entitled_marks WHERE name = $1",
        );
        let (due_at, swept_to): (Option<i64>, Option<String>) =
            self.jobs.fetch_one(sql, args![Watermark::Sweep]).await?;
        Ok((due_at.is_some_and(|due_at| due_at <= micros(now)), swept_to.is_some()))
    }

    /// Makes the next `limit` accounts due. A sweep goes through all accounts in this way, after a
    /// change of catalog that may move their events.
    pub async fn sweep(&self, now: Time, limit: usize) -> Result<()> {
        let mut tx = self.begin().await?;
        let lock = for_update!("SELECT place FROM entitled_marks WHERE name = $1");
        if let Some((Some(after),)) =
            tx.db.fetch::<(Option<String>,)>(lock, args![Watermark::Sweep]).await?.pop()
        {
            let swept: Vec<(String,)> =
                tx.db.fetch(SWEEP, args![&after, micros(now), limit]).await?;
            let last = swept.iter().map(|(account,)| account.as_str()).max();
            tx.db.execute(MOVE_SWEEP, args![last, Watermark::Sweep]).await?;
        }
        tx.finish().await
    }
}

impl Transaction {
    /// Has every account looked at again.
    pub async fn begin_sweep(&mut self) -> Result<()> {
        self.db.execute(MOVE_SWEEP, args!["", Watermark::Sweep]).await.map(drop)
    }

    /// Locks accounts that are due, so that no other replica reviews them. A write to one of them
    /// waits for this transaction, and makes the account due again.
    pub async fn lock_due(&mut self, now: Time, limit: usize) -> Result<Vec<Due>> {
        let rows: Vec<DueRow> = self.db.fetch(LOCK_DUE, args![micros(now), limit]).await?;
        let mut records = self.peek_accounts(rows.iter().map(|row| row.account.as_str())).await?;
        let due = |DueRow { account, revision, notified }| Due {
            record: records.remove(account.as_str()).unwrap_or_else(|| Ok(Record::default())),
            account: account.into(),
            notified_revision: unsigned(revision),
            notified: notified.and_then(|json| serde_json::from_str(&json).ok()),
        };
        Ok(rows.into_iter().map(due).collect())
    }

    pub async fn save_schedule(&mut self, entries: &[Entry]) -> Result<()> {
        let notified = entries
            .iter()
            .map(|entry| entry.notified.as_ref().map(serde_json::to_string).transpose());
        let notified: Vec<Option<String>> = notified.collect::<Result<_, _>>()?;
        // Rounded up, so that no account is reviewed just before its change. Zero is stored as
        // null.
        let due_at =
            entries.iter().map(|entry| entry.due_at.map_or(0, |at| unsigned(micros(at)) + 1));
        let stretches = || entries.iter().map(|entry| entry.stretch.as_ref());
        let columns = [
            Arg::texts(entries.iter().map(|it| it.account.as_str())),
            Arg::ints(entries.iter().map(|it| it.revision)),
            Arg::Texts(notified.iter().map(Option::as_deref).collect()),
            Arg::ints(due_at),
            Arg::Texts(stretches().map(|it| Some(it?.condition.into())).collect()),
            Arg::Texts(stretches().map(|it| Some(it?.plan.as_str())).collect()),
            Arg::ints(
                stretches()
                    .map(|it| it.and_then(|it| it.ends).map_or(0, |at| unsigned(micros(at)))),
            ),
        ];
        self.db.execute_rows(SAVE, &columns).await
    }
}
