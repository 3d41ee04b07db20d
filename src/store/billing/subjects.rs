//! One subject's row.

use entitled_billing::history::compaction::Rank;
use entitled_core::{Id, Time};

use super::Key;
use crate::store::{
    Result, Transaction, micros,
    sql::{Arg, Sql, args, for_update},
    time,
};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Subject {
    pub customer: Option<Id>,
    pub account: Option<Id>,
    pub erased_at: Option<Time>,
    /// The subject that it is folded with. A part has no customer or account of its own.
    pub part_of: Option<Id>,
    /// The account that an operator moved it to.
    pub pinned_to: Option<Id>,
    /// The account that holds it, if only a buyer says that it should.
    pub claimed_for: Option<Id>,
    /// States from before this may have been deleted.
    pub horizon: Option<Rank>,
}

#[derive(serde::Deserialize)]
struct SubjectRow {
    customer: Option<String>,
    account: Option<String>,
    erased_at: Option<i64>,
    part_of: Option<String>,
    pinned_to: Option<String>,
    claimed_for: Option<String>,
    horizon_version: Option<i64>,
    horizon_at: Option<i64>,
}

const RESERVE: Sql = Sql::both(
    "INSERT INTO entitled_subjects (provider, id) VALUES ($1, $2) ON CONFLICT DO NOTHING",
);

const LOCK: Sql = for_update!(
    "SELECT customer, account, erased_at, part_of, pinned_to, claimed_for, horizon_version, horizon_at
    FROM entitled_subjects WHERE provider = $1 AND id = $2"
);

const SAVE: Sql = Sql::both(
    "UPDATE entitled_subjects SET customer = $3, account = $4, erased_at = $5, part_of = $6,
        pinned_to = $7, claimed_for = $8, horizon_version = $9, horizon_at = $10
    WHERE provider = $1 AND id = $2",
);

const CLAIMED: Sql = Sql {
    postgres: "SELECT provider, id FROM entitled_subjects
        WHERE account = ANY($1) AND claimed_for = account",
    sqlite: "SELECT provider, id FROM entitled_subjects
        WHERE account IN (SELECT value FROM json_each($1)) AND claimed_for = account",
};

impl Transaction {
    /// Locks the subject, making its row if there is none.
    pub async fn lock_subject(&mut self, key: &Key) -> Result<Subject> {
        let values = args![key.provider, &key.id];
        let mut row: Option<SubjectRow> = self.db.fetch(LOCK, values).await?.pop();
        if row.is_none() {
            self.db.execute(RESERVE, values).await?;
            row = self.db.fetch(LOCK, values).await?.pop();
        }
        let row = row.ok_or(crate::store::Error::NoRow)?;
        let version = row.horizon_version.map(i64::cast_unsigned);
        Ok(Subject {
            customer: row.customer.map(Id::from),
            account: row.account.map(Id::from),
            erased_at: row.erased_at.map(time),
            part_of: row.part_of.map(Id::from),
            pinned_to: row.pinned_to.map(Id::from),
            claimed_for: row.claimed_for.map(Id::from),
            horizon: row.horizon_at.map(|at| (version, time(at))),
        })
    }

    pub async fn save_subject(&mut self, key: &Key, subject: &Subject) -> Result<()> {
        let values = args![
            key.provider,
            &key.id,
            subject.customer.as_deref(),
            subject.account.as_deref(),
            subject.erased_at.map(micros),
            subject.part_of.as_deref(),
            subject.pinned_to.as_deref(),
            subject.claimed_for.as_deref(),
            subject.horizon.and_then(|(version, _)| version).map(u64::cast_signed),
            subject.horizon.map(|(_, at)| micros(at)),
        ];
        self.db.execute(SAVE, values).await.map(drop)
    }

    /// What these accounts hold on a buyer's word alone.
    pub async fn claimed_subjects(&mut self, accounts: &[&str]) -> Result<Vec<Key>> {
        if accounts.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self.db.fetch(CLAIMED, &[Arg::texts(accounts.iter().copied())]).await?;
        rows.into_iter().map(Key::from_row).collect()
    }
}
