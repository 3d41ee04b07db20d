//! Counts and lists over all accounts, from where each stood when the event producer last saw it.

use entitled_core::{Id, Time, decide::stretches::Condition};

use super::{
    Result, Store,
    sql::{Sql, args, unsigned},
    time,
};

pub struct Count {
    pub condition: Condition,
    pub plan: Id,
    pub accounts: u64,
}

pub struct Ending {
    pub account: Id,
    pub plan: Id,
    pub at: Time,
}

impl Store {
    /// A condition that a later release has stored is left out.
    pub async fn count_accounts(&self) -> Result<Vec<Count>> {
        let sql = Sql::both(
            "SELECT condition, plan, count(*) FROM entitled_agenda WHERE condition IS NOT NULL
            GROUP BY condition, plan",
        );
        let rows: Vec<(String, Id, i64)> = self.jobs.fetch(sql, &[]).await?;
        let count = |(condition, plan, accounts): (String, _, _)| {
            Some(Count { condition: condition.parse().ok()?, plan, accounts: unsigned(accounts) })
        };
        Ok(rows.into_iter().filter_map(count).collect())
    }

    /// Soonest first.
    pub async fn next_to_end(
        &self,
        condition: Condition,
        plan: &str,
        limit: usize,
    ) -> Result<Vec<Ending>> {
        let sql = Sql::both(
            "SELECT account, ends_at FROM entitled_agenda
            WHERE condition = $1 AND plan = $2 AND ends_at IS NOT NULL ORDER BY ends_at LIMIT $3",
        );
        let rows: Vec<(Id, i64)> =
            self.jobs.fetch(sql, args![<&str>::from(condition), plan, limit]).await?;
        Ok(rows
            .into_iter()
            .map(|(account, at)| Ending { account, plan: plan.into(), at: time(at) })
            .collect())
    }
}
