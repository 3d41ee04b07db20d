//! Usage, and the calls that made it. Whoever changes either holds the account's lock.

use std::collections::BTreeMap;

use entitled_core::{Id, Time, usage::Usage};

use super::{
    Record, Result, Store, Transaction,
    accounts::DocumentRow,
    feed::Change,
    format::Columns,
    micros,
    sql::{Arg, Sql, args, unsigned},
    time,
    watermarks::Watermark,
};

/// One Consume, or the Release of one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct UseKey {
    pub account: Id,
    pub key: Id,
    pub released: bool,
}

pub struct Use {
    pub key: UseKey,
    pub feature: Id,
    pub at: Time,
    pub receipt: String,
}

const READ: Sql = Sql {
    postgres: "SELECT id, revision, position, facts, document FROM entitled_usage
        WHERE id = ANY($1)",
    sqlite: "SELECT id, revision, position, facts, document FROM entitled_usage
        WHERE id IN (SELECT value FROM json_each($1))",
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

/// The inner query is kept apart, so that a busy account's uses are never scanned for one key.
const FIND_USES: Sql = Sql {
    postgres:
        "SELECT found.* FROM unnest($1::TEXT[], $2::TEXT[]) AS wanted (account, key), LATERAL (
        SELECT account, key, released, feature, receipt FROM entitled_uses
        WHERE account = wanted.account AND key = wanted.key OFFSET 0) AS found",
    sqlite:
        "SELECT account, uses.key AS key, released, feature, receipt FROM json_each($1) AS wanted
        CROSS JOIN entitled_uses AS uses ON account = wanted.value AND uses.key = $2 ->> wanted.key",
};

const ADD_USES: Sql = Sql {
    postgres: "INSERT INTO entitled_uses
        SELECT * FROM unnest($1::TEXT[], $2::TEXT[], $3::BIGINT[], $4::TEXT[], $5::BIGINT[], $6::TEXT[])",
    sqlite: "INSERT INTO entitled_uses VALUES ($1, $2, $3, $4, $5, $6)",
};

/// An account's or a member's usage as it was read, and as it is to be saved.
#[derive(Default)]
pub struct Held {
    before: Record<Usage>,
    pub usage: Usage,
    /// The account and the member, to be named when a member's usage is first saved.
    pub owner: Option<(Id, Id)>,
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
    /// Has an entry for each account.
    pub async fn usage(&mut self, accounts: Vec<&str>) -> Result<BTreeMap<Id, Held>> {
        let mut held: BTreeMap<Id, Held> =
            accounts.iter().map(|it| (Id::from(*it), Held::default())).collect();
        if !accounts.is_empty() {
            for row in self.db.fetch::<DocumentRow>(READ, &[Arg::texts(accounts)]).await? {
                let (id, before) = row.read();
                let before: Record<Usage> = before?;
                held.insert(
                    id,
                    Held { usage: before.facts.clone().unwrap_or_default(), before, owner: None },
                );
            }
        }
        Ok(held)
    }

    /// Returns the latest change of each, new or not.
    pub async fn save_usage(&mut self, held: &BTreeMap<Id, Held>) -> Result<Vec<Change>> {
        let changed: Vec<(&Id, &Held)> = held.iter().filter(|it| it.1.changed()).collect();
        if !changed.is_empty() {
            let rows =
                changed.iter().map(|(_, held)| Columns::encode(Some(&held.usage), held.revision()));
            let rows: Vec<Columns> = rows.collect::<Result<_>>()?;
            let [facts, documents] = Columns::args(&rows);
            let columns = [
                Arg::texts(changed.iter().map(|it| it.0.as_str())),
                Arg::ints(changed.iter().map(|it| it.1.revision())),
                facts,
                documents,
                Arg::Texts(
                    changed.iter().map(|it| it.1.owner.as_ref().map(|it| it.0.as_str())).collect(),
                ),
                Arg::Texts(
                    changed.iter().map(|it| it.1.owner.as_ref().map(|it| it.1.as_str())).collect(),
                ),
                self.position().await?.into(),
            ];
            self.db.execute_rows(SAVE, &columns).await?;
        }
        // Positions matter only to Redis, which usage never goes into.
        let change = |(account, it): (&Id, &Held)| Change {
            account: account.clone(),
            revision: it.revision(),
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

    /// The receipts under these accounts and keys, of Consume and Release alike, each after its feature.
    pub async fn find_uses(
        &mut self,
        keys: &[(&str, &str)],
    ) -> Result<BTreeMap<UseKey, (Id, String)>> {
        let wanted =
            [Arg::texts(keys.iter().map(|it| it.0)), Arg::texts(keys.iter().map(|it| it.1))];
        #[derive(serde::Deserialize)]
        struct Row {
            account: String,
            key: String,
            released: i64,
            feature: String,
            receipt: String,
        }
        let rows: Vec<Row> = self.db.fetch(FIND_USES, &wanted).await?;
        let entry = |Row { account, key, released, feature, receipt }| {
            (
                UseKey { account: account.into(), key: key.into(), released: released != 0 },
                (feature.into(), receipt),
            )
        };
        Ok(rows.into_iter().map(entry).collect())
    }

    pub async fn add_uses(&mut self, uses: &[Use]) -> Result<()> {
        let columns = [
            Arg::texts(uses.iter().map(|it| it.key.account.as_str())),
            Arg::texts(uses.iter().map(|it| it.key.key.as_str())),
            Arg::ints(uses.iter().map(|it| it.key.released.into())),
            Arg::texts(uses.iter().map(|it| it.feature.as_str())),
            Arg::ints(uses.iter().map(|it| unsigned(micros(it.at)))),
            Arg::texts(uses.iter().map(|it| it.receipt.as_str())),
        ];
        self.db.execute_rows(ADD_USES, &columns).await
    }
}

impl Store {
    /// The receipt of the first call after `at` that was for the feature, or that holds `mention`.
    /// `None` if those are no longer all kept.
    pub async fn first_use_after(
        &self,
        account: &str,
        feature: &str,
        mention: &str,
        at: Time,
    ) -> Result<Option<String>> {
        let sql = Sql::both(
            "SELECT receipt FROM entitled_uses WHERE account = $1 AND at > $3
            AND (feature = $2 OR replace(receipt, $4, '') <> receipt) ORDER BY at LIMIT 1",
        );
        let first = self
            .jobs
            .fetch::<(String,)>(sql, args![account, feature, micros(at), mention])
            .await?
            .pop();
        let kept = at >= time(self.watermark(Watermark::UsesFrom).await?);
        Ok(first.filter(|_| kept).map(|row| row.0))
    }

    pub async fn prune_uses(&self, before: Time) -> Result<()> {
        self.raise(Watermark::UsesFrom, micros(before)).await?;
        let sql = Sql {
            postgres: "DELETE FROM entitled_uses WHERE ctid = ANY(ARRAY(
                SELECT ctid FROM entitled_uses WHERE at < $1 LIMIT 5000 FOR UPDATE SKIP LOCKED))",
            sqlite: "DELETE FROM entitled_uses WHERE rowid IN (SELECT rowid FROM entitled_uses WHERE at < $1 LIMIT 2000)",
        };
        self.jobs.drain(sql, args![micros(before)]).await
    }
}
