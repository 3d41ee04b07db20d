//! What each Stripe customer was billed of an account's overage, so that a Release credits the right
//! one. Whoever changes it holds the account's lock.

use entitled_core::{Id, Time};

use super::{
    Result, Store, Transaction, micros,
    periods::PeriodKey,
    reports::{Report, new_report_id},
    sql::{Sql, args},
};

/// Overage that a Release has given back.
pub struct Credit {
    pub period: PeriodKey,
    pub start: Option<Time>,
    pub end: Option<Time>,
    pub value: u64,
    /// The meter's last change before the use that was released.
    pub used_after: Option<Time>,
}

/// The last condition keeps a sum from overflowing.
const ADD: Sql = Sql::both(
    "INSERT INTO entitled_billed AS old (account, feature, starts_at, stripe_meter, customer, value, used_at)
    VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (account, feature, starts_at, stripe_meter, customer)
    DO UPDATE SET value = old.value + $6, used_at = CASE WHEN old.used_at < $7 THEN $7 ELSE old.used_at END
    WHERE old.value <= $8",
);

const OF_PERIOD: Sql = Sql::both(
    "SELECT stripe_meter, customer, value, used_at FROM entitled_billed
    WHERE account = $1 AND feature = $2 AND starts_at = $3 ORDER BY used_at",
);

const LOWER: Sql = Sql::both(
    "UPDATE entitled_billed SET value = value - $6
    WHERE account = $1 AND feature = $2 AND starts_at = $3 AND stripe_meter = $4 AND customer = $5",
);

const ADD_TO_DRAFT: Sql = Sql::both(
    "UPDATE entitled_reports SET value = value - $6 WHERE id = (SELECT min(id) FROM entitled_reports
        WHERE account = $1 AND feature = $2 AND starts_at = $3 AND stripe_meter = $4 AND customer = $5
            AND unsure_since IS NULL AND due_at IS NOT NULL AND value < 0 AND -value <= $7)",
);

const ADD_DRAFT: Sql = Sql::both(
    "INSERT INTO entitled_reports
        (account, feature, starts_at, stripe_meter, customer, value, ends_at, used_at, id, due_at)
    VALUES ($1, $2, $3, $4, $5, -CAST($6 AS BIGINT), $7, $8, $9, $10)",
);

const COUNT_AS_REPORTED: Sql = Sql::both(
    "UPDATE entitled_periods SET reported = reported - $5
    WHERE account = $1 AND usage_id = $2 AND feature = $3 AND round = $4",
);

impl Transaction {
    /// For a report that Stripe has taken. A credit was counted when it was drafted.
    pub async fn note_billed(&mut self, report: &Report) -> Result<()> {
        let Report { account, feature, stripe_meter, value, .. } = report;
        let Some(customer) = report.customer.as_ref().filter(|_| *value > 0) else { return Ok(()) };
        let (start, used_at) = (report.start.map_or(0, micros), micros(report.used_at));
        let values = args![
            account,
            feature,
            start,
            stripe_meter,
            customer,
            *value,
            used_at,
            i64::MAX - value
        ];
        self.db.write(ADD, values).await
    }

    /// Drafts a credit for the customer who was billed for the use, and for others if that one was
    /// billed less. A use that nobody was billed for yet only lowers the period's next report.
    pub async fn credit(&mut self, credit: &Credit) -> Result<()> {
        let PeriodKey { account, usage_id, feature, round } = &credit.period;
        let [start, end, used_after] =
            [credit.start, credit.end, credit.used_after].map(|time| time.map_or(0, micros));
        let billed: Vec<(Id, Id, i64, i64)> =
            self.db.fetch(OF_PERIOD, args![account, feature, start]).await?;
        let (later, earlier): (Vec<_>, Vec<_>) =
            billed.into_iter().partition(|(.., used_at)| *used_at > used_after);
        let mut left =
            if later.is_empty() { 0 } else { i64::try_from(credit.value).unwrap_or(i64::MAX) };
        for (stripe_meter, customer, billed, used_at) in
            later.into_iter().chain(earlier.into_iter().rev())
        {
            let value = left.min(billed);
            if value <= 0 {
                continue;
            }
            left -= value;
            let row = args![account, feature, start, &stripe_meter, &customer, value];
            self.db.write(LOWER, row).await?;
            self.db
                .write(COUNT_AS_REPORTED, args![account, usage_id, feature, *round, value])
                .await?;
            if self
                .db
                .execute(ADD_TO_DRAFT, &[row.as_slice(), args![i64::MAX - value]].concat())
                .await?
                == 0
            {
                let (id, now) = (new_report_id(), micros(chrono::Utc::now()));
                self.db
                    .write(ADD_DRAFT, &[row.as_slice(), args![end, used_at, &id, now]].concat())
                    .await?;
            }
        }
        Ok(())
    }
}

impl Store {
    /// Those whose periods are no longer kept.
    pub(super) async fn prune_billed(&self, before: Time) -> Result<()> {
        let sql = Sql::both(
            "DELETE FROM entitled_billed WHERE (account, feature, starts_at) IN (
                SELECT account, feature, starts_at FROM entitled_billed AS billed
                WHERE used_at < $1 AND NOT EXISTS (SELECT 1 FROM entitled_periods WHERE account = billed.account
                    AND feature = billed.feature AND coalesce(starts_at, 0) = billed.starts_at) LIMIT 2000)",
        );
        self.jobs.drain(sql, args![micros(before)]).await
    }
}
