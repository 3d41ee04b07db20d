//! The totals of each period in which something was used. Whoever changes them holds the account's
//! lock.

use entitled_core::{Id, Time};

use super::{
    Result, Store, Transaction, micros,
    sql::{Arg, Sql, args, unsigned},
    time,
};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct PeriodKey {
    pub account: Id,
    /// The account's id again, or a member's key.
    pub usage_id: Id,
    pub feature: Id,
    pub round: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct PeriodTotals {
    pub key: PeriodKey,
    pub start: Option<Time>,
    pub end: Option<Time>,
    /// Rounded up, as is `overage`.
    pub used: u64,
    pub overage: u64,
    pub used_at: Time,
    /// Saving it with one makes its overage billable.
    pub stripe_meter: Option<Id>,
    /// When to see whether it is over.
    pub due_at: Option<Time>,
    pub closed_at: Option<Time>,
}

#[derive(serde::Deserialize)]
struct Row {
    account: String,
    usage_id: String,
    feature: String,
    round: i64,
    starts_at: Option<i64>,
    ends_at: Option<i64>,
    used: i64,
    overage: i64,
    used_at: i64,
    stripe_meter: Option<String>,
    due_at: Option<i64>,
    closed_at: Option<i64>,
}

impl From<Row> for PeriodTotals {
    fn from(row: Row) -> Self {
        let (account, usage_id, feature) =
            (row.account.into(), row.usage_id.into(), row.feature.into());
        Self {
            key: PeriodKey { account, usage_id, feature, round: unsigned(row.round) },
            start: row.starts_at.map(time),
            end: row.ends_at.map(time),
            used: unsigned(row.used),
            overage: unsigned(row.overage),
            used_at: time(row.used_at),
            stripe_meter: row.stripe_meter.map(Id::from),
            due_at: row.due_at.map(time),
            closed_at: row.closed_at.map(time),
        }
    }
}

/// Zero is stored as null. A closed period stays closed, and changes only if it was used again,
/// as when it had to go on for want of a payment.
macro_rules! save {
    ($rows:literal) => {
        concat!(
            "INSERT INTO entitled_periods AS old (account, usage_id, feature, round, starts_at, ends_at, used,
                overage, used_at, stripe_meter, due_at, closed_at, billable)
            SELECT a, b, c, d, nullif(e, 0), nullif(f, 0), g, h, i, j, nullif(k, 0), nullif(l, 0),
                CASE WHEN j IS NULL THEN 0 ELSE h END FROM ",
            $rows,
            " WHERE TRUE ON CONFLICT (account, usage_id, feature, round) DO UPDATE
            SET ends_at = excluded.ends_at, used = excluded.used, overage = excluded.overage,
                used_at = excluded.used_at, stripe_meter = coalesce(excluded.stripe_meter, old.stripe_meter),
                billable = CASE WHEN excluded.stripe_meter IS NULL THEN old.billable ELSE excluded.billable END,
                due_at = CASE WHEN old.closed_at IS NULL THEN excluded.due_at END,
                closed_at = coalesce(old.closed_at, excluded.closed_at)
            WHERE old.closed_at IS NULL OR excluded.used > old.used"
        )
    };
}

const SAVE: Sql = Sql {
    postgres: save!(
        "unnest($1::TEXT[], $2::TEXT[], $3::TEXT[], $4::BIGINT[], $5::BIGINT[], $6::BIGINT[], $7::BIGINT[],
            $8::BIGINT[], $9::BIGINT[], $10::TEXT[], $11::BIGINT[], $12::BIGINT[])
            AS rows (a, b, c, d, e, f, g, h, i, j, k, l)"
    ),
    sqlite: save!(
        "(SELECT $1 AS a, $2 AS b, $3 AS c, $4 AS d, $5 AS e, $6 AS f, $7 AS g, $8 AS h, $9 AS i, $10 AS j,
            $11 AS k, $12 AS l)"
    ),
};

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT account, usage_id, feature, round, starts_at, ends_at, used, overage, used_at, stripe_meter,
                due_at, closed_at FROM entitled_periods ",
            $rest
        )
    };
}

impl Transaction {
    /// No two may have the same key.
    pub async fn save_periods(&mut self, all: &[PeriodTotals]) -> Result<()> {
        let times = |of: fn(&PeriodTotals) -> Option<Time>| {
            Arg::Ints(all.iter().map(|it| of(it).map_or(0, micros)).collect())
        };
        let columns = [
            Arg::texts(all.iter().map(|it| it.key.account.as_str())),
            Arg::texts(all.iter().map(|it| it.key.usage_id.as_str())),
            Arg::texts(all.iter().map(|it| it.key.feature.as_str())),
            Arg::ints(all.iter().map(|it| it.key.round)),
            times(|it| it.start),
            times(|it| it.end),
            Arg::ints(all.iter().map(|it| it.used)),
            Arg::ints(all.iter().map(|it| it.overage)),
            times(|it| Some(it.used_at)),
            Arg::Texts(all.iter().map(|it| it.stripe_meter.as_deref()).collect()),
            times(|it| it.due_at),
            times(|it| it.closed_at),
        ];
        self.db.execute_rows(SAVE, &columns).await
    }

    /// Makes the accounts' own open periods due. Members may be too many to look at.
    pub async fn review_periods(&mut self, accounts: Vec<&str>, now: Time) -> Result<()> {
        let sql = Sql {
            postgres: "UPDATE entitled_periods SET due_at = least(due_at, $2)
                WHERE account = ANY($1) AND due_at IS NOT NULL AND usage_id = account",
            sqlite: "UPDATE entitled_periods INDEXED BY entitled_periods_open SET due_at = min(due_at, $2)
                WHERE account IN (SELECT value FROM json_each($1))
                    AND due_at IS NOT NULL AND usage_id = account",
        };
        if accounts.is_empty() {
            return Ok(());
        }
        self.db.write(sql, &[Arg::texts(accounts), micros(now).into()]).await
    }

    /// Their meters have moved on, so they can be pruned.
    pub async fn supersede_periods(&mut self, keys: &[PeriodKey]) -> Result<()> {
        let sql = Sql {
            postgres: "UPDATE entitled_periods SET superseded = 1
                FROM unnest($1::TEXT[], $2::TEXT[], $3::TEXT[], $4::BIGINT[]) AS keys (a, b, c, d)
                WHERE account = a AND usage_id = b AND feature = c AND round = d",
            sqlite: "UPDATE entitled_periods SET superseded = 1
                WHERE account = $1 AND usage_id = $2 AND feature = $3 AND round = $4",
        };
        let columns = [
            Arg::texts(keys.iter().map(|it| it.account.as_str())),
            Arg::texts(keys.iter().map(|it| it.usage_id.as_str())),
            Arg::texts(keys.iter().map(|it| it.feature.as_str())),
            Arg::ints(keys.iter().map(|it| it.round)),
        ];
        self.db.execute_rows(sql, &columns).await
    }

    /// For overage that was billed where it accrued.
    pub async fn count_as_reported(&mut self, key: &PeriodKey) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_periods SET billable = overage, reported = overage
            WHERE account = $1 AND usage_id = $2 AND feature = $3 AND round = $4",
        );
        self.db.write(sql, args![&key.account, &key.usage_id, &key.feature, key.round]).await
    }

    /// For a count that takes the place of another within its period.
    pub async fn renumber_period(&mut self, key: &PeriodKey, round: u64) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_periods SET round = $5 WHERE account = $1 AND usage_id = $2 AND feature = $3 AND round = $4",
        );
        self.db.write(sql, args![&key.account, &key.usage_id, &key.feature, key.round, round]).await
    }

    /// The earliest that are due, of accounts that this transaction has locked.
    pub async fn due_periods(&mut self, now: Time, limit: usize) -> Result<Vec<PeriodTotals>> {
        let sql = Sql::both(select!("WHERE due_at <= $1 ORDER BY due_at LIMIT $2"));
        let rows: Vec<Row> = self.db.fetch(sql, args![micros(now), limit]).await?;
        Ok(rows
            .into_iter()
            .filter(|row| self.locked(&row.account).is_some())
            .map(Into::into)
            .collect())
    }

    /// Their overage is still reported, as the account's.
    pub async fn forget_periods(&mut self, account: &str, usage_id: &str) -> Result<()> {
        self.draft_reports_of(account, usage_id).await?;
        let sql = Sql::both("DELETE FROM entitled_periods WHERE account = $1 AND usage_id = $2");
        self.db.write(sql, args![account, usage_id]).await
    }
}

impl Store {
    /// The accounts of the earliest periods that are due.
    pub async fn accounts_with_due_periods(&self, now: Time, limit: usize) -> Result<Vec<String>> {
        let sql = Sql::both(
            "SELECT account FROM entitled_periods WHERE due_at <= $1 ORDER BY due_at LIMIT $2",
        );
        let rows: Vec<(String,)> = self.jobs.fetch(sql, args![micros(now), limit]).await?;
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    /// Those of the key's meter up to its round, newest first.
    pub async fn periods(&self, key: &PeriodKey, limit: usize) -> Result<Vec<PeriodTotals>> {
        let sql = Sql::both(select!(
            "WHERE account = $1 AND usage_id = $2 AND feature = $3 AND round <= $4 ORDER BY round DESC LIMIT $5"
        ));
        let rows: Vec<Row> = self
            .jobs
            .fetch(sql, args![&key.account, &key.usage_id, &key.feature, key.round, limit])
            .await?;
        Ok(rows.into_iter().map(Into::into).collect())
    }

    pub async fn prune_periods(&self, before: Time) -> Result<()> {
        let sql = Sql {
            postgres: "DELETE FROM entitled_periods WHERE ctid = ANY(ARRAY(
                SELECT ctid FROM entitled_periods WHERE closed_at < $1 AND superseded = 1 AND billable = reported
                LIMIT 5000 FOR UPDATE SKIP LOCKED))",
            sqlite: "DELETE FROM entitled_periods WHERE rowid IN (
                SELECT rowid FROM entitled_periods WHERE closed_at < $1 AND superseded = 1 AND billable = reported
                LIMIT 2000)",
        };
        self.jobs.drain(sql, args![micros(before)]).await?;
        self.prune_billed(before).await
    }
}
