//! Top-ups that have left an account's facts, so that an old account is as cheap to check as a new
//! one. Whoever changes them holds the account's lock.

use std::collections::BTreeMap;

use entitled_core::{
    Id, Time,
    account::{Facts, PastTopUp},
    limits::MAX_TOP_UPS,
    usage::finished_top_ups,
};

use super::{
    Record, Result, Transaction,
    format::Columns,
    sql::{Arg, Sql, unsigned},
    usage::Held,
};

/// An id, a revision and a document's two columns. With no revision, it is an account's past top-up.
type Row = (Id, Option<i64>, Option<String>, Option<String>);

const READ: Sql = Sql {
    postgres: "SELECT id, revision, facts, document FROM entitled_usage WHERE id = ANY($3)
        UNION ALL SELECT found.* FROM unnest($1::TEXT[], $2::TEXT[]) AS wanted (account, id), LATERAL (
            SELECT account, NULL::BIGINT, NULL::TEXT, top_up FROM entitled_past_top_ups
            WHERE account = wanted.account AND id = wanted.id OFFSET 0) AS found",
    sqlite: "SELECT account, NULL, NULL, top_up FROM json_each($1) AS wanted
        CROSS JOIN entitled_past_top_ups AS past ON account = wanted.value AND past.id = $2 ->> wanted.key
        UNION ALL SELECT id, revision, facts, document FROM entitled_usage
        WHERE id IN (SELECT value FROM json_each($3))",
};

const SAVE: Sql = Sql {
    postgres:
        "INSERT INTO entitled_past_top_ups SELECT * FROM unnest($1::TEXT[], $2::TEXT[], $3::TEXT[])
        ON CONFLICT (account, id) DO UPDATE SET top_up = excluded.top_up",
    sqlite: "INSERT OR REPLACE INTO entitled_past_top_ups VALUES ($1, $2, $3)",
};

const DELETE: Sql = Sql {
    postgres: "DELETE FROM entitled_past_top_ups USING unnest($1::TEXT[], $2::TEXT[]) AS gone (owner, name)
        WHERE account = gone.owner AND id = gone.name",
    sqlite: "DELETE FROM entitled_past_top_ups WHERE account = $1 AND id = $2",
};

/// An account, and the id of one of its top-ups.
pub type TopUpKey = (Id, Id);

fn columns(keys: &[TopUpKey]) -> [Arg<'_>; 2] {
    [
        Arg::texts(keys.iter().map(|(account, _)| account.as_str())),
        Arg::texts(keys.iter().map(|(_, id)| id.as_str())),
    ]
}

impl Transaction {
    /// In one read: [`Self::usage`], and the past top-ups under the keys, each with its account.
    pub async fn usage_and_past_top_ups(
        &mut self,
        usage_ids: Vec<&str>,
        keys: &[TopUpKey],
    ) -> Result<(BTreeMap<Id, Held>, Vec<(Id, PastTopUp)>)> {
        let mut held =
            BTreeMap::from_iter(usage_ids.iter().map(|&id| (id.into(), Held::default())));
        let mut past_top_ups = Vec::new();
        if usage_ids.is_empty() && keys.is_empty() {
            return Ok((held, past_top_ups));
        }
        let [accounts, ids] = columns(keys);
        let rows: Vec<Row> = self.db.fetch(READ, &[accounts, ids, Arg::texts(usage_ids)]).await?;
        for (id, revision, v1, document) in rows {
            if let Some(revision) = revision {
                let record = Record::decode(unsigned(revision), 0, &Columns { v1, document })?;
                held.insert(id, record.into());
            } else {
                past_top_ups.push((id, serde_json::from_str(&document.unwrap_or_default())?));
            }
        }
        Ok((held, past_top_ups))
    }

    /// Each with its account.
    pub async fn past_top_ups(&mut self, keys: &[TopUpKey]) -> Result<Vec<(Id, PastTopUp)>> {
        Ok(self.usage_and_past_top_ups(Vec::new(), keys).await?.1)
    }

    /// Moves each top-up out of its account's facts, and into a row.
    pub async fn set_aside_top_ups(&mut self, top_ups: &[(Id, PastTopUp)]) -> Result<()> {
        for (account, past) in top_ups {
            if let Some(facts) = self.facts(account).await? {
                facts.remove_top_up(&past.top_up.id);
            }
        }
        self.save_past_top_ups(top_ups).await
    }

    /// Makes room for a top-up with this id, if the account is full and has any that is finished.
    pub async fn make_room_for_top_up(&mut self, account: &str, id: &str, now: Time) -> Result<()> {
        let lacks_room =
            |facts: &&Facts| facts.top_ups.len() >= MAX_TOP_UPS && facts.top_up(id).is_none();
        let Some(facts) = self.facts(account).await?.as_ref().filter(lacks_room).cloned() else {
            return Ok(());
        };
        let held = self.usage(vec![account]).await?.remove(account).unwrap_or_default();
        let finished = finished_top_ups(&facts, &held.usage, now).into_iter();
        self.set_aside_top_ups(&Vec::from_iter(finished.map(|past| (account.into(), past)))).await
    }

    /// The account that has the top-up now: this one, unless it was moved. Locks each account on the way.
    pub async fn holder_of_top_up(&mut self, account: &str, id: &str) -> Result<Id> {
        let holder = self.follow_top_up(account, id, true).await?;
        Ok(holder.unwrap_or_else(|| account.into()))
    }

    /// `None` if it may not wait, and another transaction has locked an account on the way.
    pub async fn follow_top_up(
        &mut self,
        account: &str,
        id: &str,
        may_wait: bool,
    ) -> Result<Option<Id>> {
        // Imported rows may lead in a circle.
        let (mut path, mut next) = (Vec::<Id>::new(), Some(Id::from(account)));
        while let Some(account) = next.take().filter(|next| !path.contains(next)) {
            let must_try = !may_wait && self.locked(&account).is_none();
            if must_try && !self.lock_free(vec![&account], true).await?.is_empty() {
                return Ok(None);
            }
            // An heir that was erased must not be made an account again.
            let Some(facts) = self.facts(&account).await? else { break };
            if facts.top_up(id).is_none() {
                let row = self.past_top_ups(&[(account.clone(), id.into())]).await?.pop();
                next = row.and_then(|(_, past)| past.heir);
            }
            path.push(account);
        }
        Ok(path.pop().or_else(|| Some(account.into())))
    }

    /// Those that the account has or once had, each with what is gone of it.
    pub async fn known_top_ups(&mut self, account: &str, ids: &[Id]) -> Result<Vec<PastTopUp>> {
        let facts = self.facts(account).await?.as_ref();
        let present = Vec::from_iter(ids.iter().filter_map(|id| facts?.top_up(id)).cloned());
        let absent = ids.iter().filter(|id| present.iter().all(|top_up| top_up.id != **id));
        let keys = Vec::from_iter(absent.map(|id| (account.into(), id.clone())));
        let (mut held, rows) = self.usage_and_past_top_ups(vec![account], &keys).await?;
        let usage = held.remove(account).unwrap_or_default().usage;
        let present = present.iter().map(|top_up| PastTopUp::new(top_up, &usage));
        Ok(present.chain(rows.into_iter().map(|(_, past)| past)).collect())
    }

    /// Takes back what is unspent of each top-up, whether or not it is still in the facts. Put again,
    /// on this account or else on its `heir`, a top-up goes on from where it was.
    ///
    /// One that was moved earlier is taken from its holder, unless there is an heir. Then it stays
    /// with its holder, and the heir only learns who that is.
    pub async fn withdraw_top_ups(
        &mut self,
        account: &str,
        ids: &[Id],
        heir: Option<&Id>,
    ) -> Result<()> {
        let (mut lost, mut inherited) = (Vec::new(), Vec::new());
        for past in self.known_top_ups(account, ids).await? {
            let (id, was_moved) = (past.top_up.id.clone(), past.heir.is_some());
            let holder = match was_moved {
                true => self.holder_of_top_up(account, &id).await?,
                false => account.into(),
            };
            let row = |past, heir| PastTopUp { withdrawn: true, heir, ..past };
            match heir {
                Some(heir) if *heir == holder => {}
                Some(heir) if was_moved => inherited.push((heir.clone(), row(past, Some(holder)))),
                Some(heir) => {
                    lost.push((holder, row(past.clone(), Some(heir.clone()))));
                    inherited.push((heir.clone(), row(past, None)));
                }
                None if was_moved => {
                    let held = self.known_top_ups(&holder, &[id]).await?.pop();
                    let held = held.filter(|held| held.heir.is_none());
                    lost.extend(held.map(|held| (holder, row(held, None))));
                }
                None => lost.push((holder, row(past, None))),
            }
        }
        self.set_aside_top_ups(&lost).await?;
        self.save_past_top_ups(&inherited).await
    }

    async fn save_past_top_ups(&mut self, top_ups: &[(Id, PastTopUp)]) -> Result<()> {
        let texts = top_ups.iter().map(|(_, past)| serde_json::to_string(past));
        let texts: Vec<String> = texts.collect::<Result<_, _>>()?;
        let columns = [
            Arg::texts(top_ups.iter().map(|(account, _)| account.as_str())),
            Arg::texts(top_ups.iter().map(|(_, past)| past.top_up.id.as_str())),
            Arg::texts(texts.iter().map(String::as_str)),
        ];
        self.db.execute_rows(SAVE, &columns).await
    }

    pub async fn delete_past_top_ups(&mut self, keys: &[TopUpKey]) -> Result<()> {
        self.db.execute_rows(DELETE, &columns(keys)).await
    }
}
