//! Pages of what is kept outside the accounts' documents.

use entitled_core::{Id, account::PastTopUp, usage::Usage};

use super::{
    Record, Result, Store,
    format::Columns,
    sql::{Sql, args, unsigned},
};

pub struct MemberUsage {
    pub key: Id,
    pub account: Id,
    pub member: String,
    pub usage: Usage,
}

impl Store {
    /// Of all accounts, in the order of their keys.
    pub async fn members_after(&self, key: &str, limit: usize) -> Result<Vec<MemberUsage>> {
        // Every member's key begins with "m:", so accounts' own rows are not scanned.
        let sql = Sql::both(
            "SELECT id, account, member, revision, facts, document FROM entitled_usage
            WHERE id > $1 AND id > 'm:' AND id < 'm;' AND member IS NOT NULL ORDER BY id LIMIT $2",
        );
        self.members_by(sql, key, limit).await
    }

    /// Those of one account whose usage changed last.
    pub async fn latest_members(&self, account: &str, limit: usize) -> Result<Vec<MemberUsage>> {
        let sql = Sql::both(
            "SELECT id, account, member, revision, facts, document FROM entitled_usage
            WHERE account = $1 AND member IS NOT NULL ORDER BY position + 0 DESC LIMIT $2",
        );
        self.members_by(sql, account, limit).await
    }

    async fn members_by(&self, sql: Sql, key: &str, limit: usize) -> Result<Vec<MemberUsage>> {
        #[derive(serde::Deserialize)]
        struct Row {
            id: String,
            account: String,
            member: String,
            revision: i64,
            facts: Option<String>,
            document: Option<String>,
        }
        let read = |Row { id, account, member, revision, facts, document }| {
            let record = Record::decode(unsigned(revision), 0, &Columns { v1: facts, document })?;
            let usage = record.facts.unwrap_or_default();
            Ok(MemberUsage { key: id.into(), account: account.into(), member, usage })
        };
        self.jobs.fetch(sql, args![key, limit]).await?.into_iter().map(read).collect()
    }

    /// Each with its account, in the order of those and then of their ids.
    pub async fn past_top_ups_after(
        &self,
        account: &str,
        id: &str,
        limit: usize,
    ) -> Result<Vec<(Id, PastTopUp)>> {
        let sql = Sql::both(
            "SELECT account, top_up FROM entitled_past_top_ups WHERE (account, id) > ($1, $2)
            ORDER BY account, id LIMIT $3",
        );
        let rows: Vec<(String, String)> = self.jobs.fetch(sql, args![account, id, limit]).await?;
        rows.into_iter()
            .map(|(account, json)| Ok((account.into(), serde_json::from_str(&json)?)))
            .collect()
    }
}
