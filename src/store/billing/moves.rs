//! Subscriptions that an operator moved off an account.

use std::collections::BTreeSet;

use entitled_core::Id;

use super::{Key, key};
use crate::store::{
    Result, Store, Transaction,
    sql::{Arg, Sql, args},
};

const MOVED_OFF: Sql = Sql {
    postgres: "SELECT account, subscription FROM entitled_moves WHERE account = ANY($1)",
    sqlite: "SELECT account, subscription FROM entitled_moves
        WHERE account IN (SELECT value FROM json_each($1))",
};

impl Transaction {
    pub async fn note_move(&mut self, account: &str, subscription: &str) -> Result<()> {
        let sql = Sql::both("INSERT INTO entitled_moves VALUES ($1, $2) ON CONFLICT DO NOTHING");
        self.db.write(sql, args![account, subscription]).await
    }

    pub async fn forget_move(&mut self, account: &str, subscription: &str) -> Result<()> {
        let sql = Sql::both("DELETE FROM entitled_moves WHERE account = $1 AND subscription = $2");
        self.db.write(sql, args![account, subscription]).await
    }

    /// Each account with the id of a subscription that was moved off it.
    pub async fn moved_off(&mut self, accounts: &[&str]) -> Result<BTreeSet<(Id, Id)>> {
        let rows: Vec<(String, String)> =
            self.db.fetch(MOVED_OFF, &[Arg::texts(accounts.iter().copied())]).await?;
        Ok(rows.into_iter().map(|(account, id)| (account.into(), id.into())).collect())
    }
}

impl Store {
    /// Those that a release which knows no pins has moved.
    pub async fn subjects_off_their_pin(&self, limit: usize) -> Result<Vec<Key>> {
        let sql = Sql::both(
            "SELECT provider, id FROM entitled_subjects WHERE pinned_to <> account
            ORDER BY provider, id LIMIT $1",
        );
        self.jobs.fetch(sql, args![limit]).await?.into_iter().map(key).collect()
    }
}
