//! The usage of accounts and members. Whoever changes it holds the account's lock.

use std::collections::BTreeMap;

use entitled_core::{Id, usage::Usage};

use super::{
    Record, Result, Transaction,
    feed::Change,
    format::Columns,
    sql::{Arg, Sql, args, unsigned},
};

const SAVE: Sql = Sql {
    postgres: "INSERT INTO entitled_usage AS old (id, revision, facts, document, account, member, position)
        SELECT *, $7 FROM unnest($1::TEXT[], $2::BIGINT[], $3::TEXT[], $4::TEXT[], $5::TEXT[], $6::TEXT[])
        ON CONFLICT (id) DO UPDATE
        SET revision = excluded.revision, facts = excluded.facts, document = excluded.document,
            position = excluded.position, account = coalesce(excluded.account, old.account),
            member = coalesce(excluded.member, old.member)",
    sqlite: "INSERT INTO entitled_usage AS old (id, revision, facts, document, account, member, position)
        VALUES ($1, $2, $3, $4, $5, $6, $7)
        ON CONFLICT (id) DO UPDATE
        SET revision = $2, facts = $3, document = $4, position = $7,
            account = coalesce($5, old.account), member = coalesce($6, old.member)",
};

/// The rows stay, since the feed is made of them.
macro_rules! erase_usage {
    ($which:literal) => {
        Sql::both(concat!(
            "UPDATE entitled_usage SET facts = '{}', document = NULL, account = NULL, member = NULL,
            revision = revision + 1, position = $2 WHERE ",
            $which,
            " RETURNING id, revision"
        ))
    };
}

/// An account's or a member's usage as it was read, and as it is to be saved.
#[derive(Default)]
pub struct Held {
    before: Record<Usage>,
    pub usage: Usage,
    /// The account and the member, to be named when a member's usage is first saved.
    pub owner: Option<(Id, Id)>,
}

impl From<Record<Usage>> for Held {
    fn from(before: Record<Usage>) -> Self {
        Self { usage: before.facts.clone().unwrap_or_default(), before, owner: None }
    }
}

impl Held {
    fn changed(&self) -> bool {
        self.before.facts.as_ref().map_or(!self.usage.is_empty(), |before| *before != self.usage)
    }

    /// As it will be once saved.
    pub fn revision(&self) -> u64 {
        self.before.revision + u64::from(self.changed())
    }
}

impl Transaction {
    /// Has an entry for each account's id or member's key.
    pub async fn usage(&mut self, ids: Vec<&str>) -> Result<BTreeMap<Id, Held>> {
        Ok(self.usage_and_past_top_ups(ids, &[]).await?.0)
    }

    /// Returns the latest change of each, new or not.
    pub async fn save_usage(&mut self, held: &BTreeMap<Id, Held>) -> Result<Vec<Change>> {
        let changed = Vec::from_iter(held.iter().filter(|(_, held)| held.changed()));
        if !changed.is_empty() {
            let rows =
                changed.iter().map(|(_, held)| Columns::encode(Some(&held.usage), held.revision()));
            let rows: Vec<Columns> = rows.collect::<Result<_>>()?;
            let [facts, documents] = Columns::args(&rows);
            let owners = changed.iter().map(|(_, held)| held.owner.as_ref());
            let (accounts, members) = owners
                .map(|owner| owner.map(|(account, member)| (&**account, &**member)).unzip())
                .unzip();
            let columns = [
                Arg::texts(changed.iter().map(|(id, _)| id.as_str())),
                Arg::ints(changed.iter().map(|(_, held)| held.revision())),
                facts,
                documents,
                Arg::Texts(accounts),
                Arg::Texts(members),
                self.position().await?.into(),
            ];
            self.db.execute_rows(SAVE, &columns).await?;
        }
        // Positions matter only to Redis, which usage never goes into.
        let change = |(id, held): (&Id, &Held)| Change {
            account: id.clone(),
            revision: held.revision(),
            position: 0,
        };
        Ok(held.iter().map(change).collect())
    }

    /// Erases one member's by its key, or else the account's own and all of its members'.
    pub async fn erase_usage(&mut self, account: &str, key: Option<&str>) -> Result<Vec<Change>> {
        let position = self.position().await?;
        let erased: Vec<(String, i64)> = match key {
            Some(key) => {
                self.db
                    .fetch(erase_usage!("id = $1 AND account IS NOT NULL"), args![key, position])
                    .await?
            }
            None => {
                self.db
                    .fetch(
                        erase_usage!(
                            "account = $1 OR (id = $1 AND account IS NULL AND facts <> '{}')"
                        ),
                        args![account, position],
                    )
                    .await?
            }
        };
        let change = |(id, revision): (String, i64)| Change {
            account: id.into(),
            revision: unsigned(revision),
            position: 0,
        };
        Ok(erased.into_iter().map(change).collect())
    }

    /// The names of members, by their keys.
    pub async fn members(&mut self, keys: Vec<&str>) -> Result<BTreeMap<String, String>> {
        let sql = Sql {
            postgres: "SELECT id, member FROM entitled_usage WHERE id = ANY($1) AND member IS NOT NULL",
            sqlite: "SELECT id, member FROM entitled_usage
                WHERE id IN (SELECT value FROM json_each($1)) AND member IS NOT NULL",
        };
        Ok(self.db.fetch::<(String, String)>(sql, &[Arg::texts(keys)]).await?.into_iter().collect())
    }
}
