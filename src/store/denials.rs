//! Denials, counted by account, day, feature and reason.

use entitled_core::{Id, Time};

use super::{
    Record, Result, Store, micros,
    sql::{Arg, Sql, args, unsigned},
    time,
};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Denial {
    /// Empty for ids that name no account.
    pub account: Id,
    pub feature: Id,
    pub reason: Id,
    pub first_at: Time,
    pub plan: Id,
    pub count: u64,
}

pub fn day(at: Time) -> i64 {
    at.timestamp().div_euclid(86_400)
}

/// Skips erased accounts, so that denials still buffered at the erasure leave no trace of them.
const ADD: Sql = Sql {
    postgres: "INSERT INTO entitled_denials AS old (account, day, feature, reason, plan, count, first_at)
        SELECT account, day, feature, reason, min(plan), sum(count), min(first_at)
        FROM unnest($1::TEXT[], $2::BIGINT[], $3::TEXT[], $4::TEXT[], $5::TEXT[], $6::BIGINT[], $7::BIGINT[])
            AS new (account, day, feature, reason, plan, count, first_at)
        WHERE (SELECT facts IS NULL AND revision > 0 FROM entitled_accounts WHERE id = account) IS NOT TRUE
        GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4
        ON CONFLICT (account, day, feature, reason) DO UPDATE SET count = old.count + excluded.count",
    sqlite: "INSERT INTO entitled_denials (account, day, feature, reason, plan, count, first_at)
        SELECT $1, $2, $3, $4, $5, $6, $7
        WHERE NOT EXISTS (SELECT 1 FROM entitled_accounts WHERE id = $1 AND facts IS NULL AND revision > 0)
        ON CONFLICT (account, day, feature, reason) DO UPDATE SET count = count + excluded.count",
};

const BY_FEATURE: Sql = Sql::both(
    "SELECT feature, CAST(sum(denials) AS BIGINT) AS denials, count(nullif(account, '')) AS accounts
    FROM (SELECT account, feature, sum(count) AS denials FROM entitled_denials WHERE day >= $1 GROUP BY 1, 2) AS each_account
    GROUP BY feature ORDER BY 2 DESC, feature LIMIT $2",
);

#[derive(serde::Deserialize)]
struct FeatureRow {
    feature: String,
    denials: i64,
    accounts: i64,
}

const BY_ACCOUNT: Sql = Sql::both(
    "SELECT account, feature, reason, first_at, plan, count FROM entitled_denials WHERE day >= $1 AND account IN (
        SELECT DISTINCT account FROM entitled_denials WHERE day >= $1 AND account > $2 ORDER BY account LIMIT 500)
    ORDER BY account, first_at",
);

const MOST_DENIED: Sql = Sql {
    postgres: "SELECT account, feature, reason, first_at, plan, count FROM entitled_denials WHERE day >= $1 AND account IN (
            SELECT account FROM entitled_denials WHERE day >= $1 AND account <> '' AND reason = ANY($2)
            GROUP BY account ORDER BY sum(count) DESC, account LIMIT $3)
        ORDER BY account, first_at",
    sqlite: "SELECT account, feature, reason, first_at, plan, count FROM entitled_denials WHERE day >= $1 AND account IN (
            SELECT account FROM entitled_denials WHERE day >= $1 AND account <> '' AND reason IN (SELECT value FROM json_each($2))
            GROUP BY account ORDER BY sum(count) DESC, account LIMIT $3)
        ORDER BY account, first_at",
};

/// One account's denials, oldest first, and its present facts.
pub type Denied = (Vec<Denial>, Result<Record>);

#[derive(serde::Deserialize)]
struct DenialRow {
    account: String,
    feature: String,
    reason: String,
    first_at: i64,
    plan: String,
    count: i64,
}

impl Store {
    pub async fn add_denials(&self, denials: &[Denial]) -> Result<()> {
        let texts = |field: fn(&Denial) -> &str| Arg::texts(denials.iter().map(field));
        let ints = |field: fn(&Denial) -> u64| Arg::ints(denials.iter().map(field));
        let columns = [
            texts(|it| &it.account),
            ints(|it| unsigned(day(it.first_at))),
            texts(|it| &it.feature),
            texts(|it| &it.reason),
            texts(|it| &it.plan),
            ints(|it| it.count),
            ints(|it| unsigned(micros(it.first_at))),
        ];
        let mut tx = self.begin().await?;
        tx.db.execute_rows(ADD, &columns).await?;
        tx.finish().await
    }

    /// Each feature with its count of denials and of accounts denied, most denied first.
    pub async fn denials_by_feature(
        &self,
        since: Time,
        limit: usize,
    ) -> Result<Vec<(String, u64, u64)>> {
        let rows: Vec<FeatureRow> = self.jobs.fetch(BY_FEATURE, args![day(since), limit]).await?;
        let totals = |row: FeatureRow| (row.feature, unsigned(row.denials), unsigned(row.accounts));
        Ok(rows.into_iter().map(totals).collect())
    }

    /// The next page of accounts after `account`.
    pub async fn denials_after(&self, account: &str, since: Time) -> Result<Vec<Denied>> {
        self.denied(BY_ACCOUNT, args![day(since), account]).await
    }

    /// The accounts that were denied most often for any of the reasons, in the order of their ids.
    pub async fn most_denied(
        &self,
        since: Time,
        reasons: &[&str],
        limit: usize,
    ) -> Result<Vec<Denied>> {
        let reasons = Arg::texts(reasons.iter().copied());
        self.denied(MOST_DENIED, args![day(since), reasons, limit]).await
    }

    async fn denied(&self, sql: Sql, args: &[Arg<'_>]) -> Result<Vec<Denied>> {
        let rows: Vec<DenialRow> = self.jobs.fetch(sql, args).await?;
        let denials = rows.into_iter().map(|row| Denial {
            account: row.account.into(),
            feature: row.feature.into(),
            reason: row.reason.into(),
            first_at: time(row.first_at),
            plan: row.plan.into(),
            count: unsigned(row.count),
        });
        let denials: Vec<Denial> = denials.collect();
        let groups = denials.chunk_by(|a, b| a.account == b.account);
        let accounts: Vec<Id> =
            groups.clone().filter_map(|group| Some(group.first()?.account.clone())).collect();
        Ok(groups.map(Vec::from).zip(self.read_for_admin(&accounts).await?).collect())
    }

    pub async fn prune_denials(&self, before: Time) -> Result<()> {
        let sql = Sql::both(
            "DELETE FROM entitled_denials WHERE (account, day, feature, reason) IN (
                SELECT account, day, feature, reason FROM entitled_denials WHERE day < $1 LIMIT 2000)",
        );
        self.jobs.drain(sql, args![day(before)]).await
    }
}
