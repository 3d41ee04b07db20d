//! Top-ups that have left an account's facts, so that an old account is as cheap to check as a new
//! one. Whoever changes them holds the account's lock.

use std::collections::BTreeMap;

pub use entitled_core::account::PastTopUp;
use entitled_core::{Id, Time, account::Facts, limits::MAX_TOP_UPS};

use super::{
    Result, Transaction,
    sql::{Arg, Sql},
    usage::Held,
};

/// They go so many at a time, since each move is a write to the facts.
const MOVED_TOGETHER: usize = 8;

const FIND: Sql = Sql {
    postgres: "SELECT found.* FROM unnest($1::TEXT[], $2::TEXT[]) AS wanted (account, id), LATERAL (
        SELECT account, top_up FROM entitled_past_top_ups
        WHERE account = wanted.account AND id = wanted.id OFFSET 0) AS found",
    sqlite: "SELECT account, top_up FROM json_each($1) AS wanted
        CROSS JOIN entitled_past_top_ups AS past ON account = wanted.value AND past.id = $2 ->> wanted.key",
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
        Arg::texts(keys.iter().map(|it| it.0.as_str())),
        Arg::texts(keys.iter().map(|it| it.1.as_str())),
    ]
}

impl Transaction {
    /// Moves out those that are spent or expired, of the locked accounts among `held`.
    pub async fn set_aside_top_ups(&mut self, held: &BTreeMap<Id, Held>, now: Time) -> Result<()> {
        let mut rows = Vec::new();
        for (account, Held { usage, .. }) in held {
            let Some(facts) =
                self.present_facts(account).filter(|it| it.top_ups.len() >= MOVED_TOGETHER)
            else {
                continue;
            };
            let all = facts.top_ups.iter().map(|top_up| PastTopUp::new(top_up, usage));
            let finished = Vec::from_iter(all.filter(|it| it.is_spent() || !it.top_up.holds(now)));
            let least = if facts.top_ups.len() < MAX_TOP_UPS { MOVED_TOGETHER } else { 1 };
            if let Some(facts) =
                self.facts(account).await?.as_mut().filter(|_| finished.len() >= least)
            {
                finished.iter().for_each(|it| facts.remove_top_up(&it.top_up.id));
                rows.extend(finished.into_iter().map(|it| (account.clone(), it)));
            }
        }
        self.save_past_top_ups(&rows).await
    }

    /// Makes room for one with this id, if the account is full and any of its top-ups is finished.
    pub async fn make_room_for_top_up(&mut self, account: &str, id: &str, now: Time) -> Result<()> {
        let lacks_room = |it: &Facts| it.top_ups.len() >= MAX_TOP_UPS && it.top_up(id).is_none();
        if !self.facts(account).await?.as_ref().is_some_and(lacks_room) {
            return Ok(());
        }
        let held = self.usage(vec![account]).await?;
        self.set_aside_top_ups(&held, now).await
    }

    /// Takes back what is unspent of one. Put again, it goes on from where it was.
    pub async fn withdraw_top_up(&mut self, account: &str, id: &str) -> Result<()> {
        let found = self.find_top_up(account, id).await?;
        self.facts(account).await?.iter_mut().for_each(|facts| facts.remove_top_up(id));
        let row = found.map(|it| (account.into(), PastTopUp { withdrawn: true, ..it }));
        self.save_past_top_ups(row.as_slice()).await
    }

    /// Withdraws it, and has it go on from where it was if it is put on `to`. False if it had been
    /// withdrawn already.
    pub async fn hand_over_top_up(&mut self, from: &str, id: &str, to: &str) -> Result<bool> {
        let Some(found) = self.find_top_up(from, id).await? else { return Ok(true) };
        self.facts(from).await?.iter_mut().for_each(|facts| facts.remove_top_up(id));
        let row = |account: &str| (account.into(), PastTopUp { withdrawn: true, ..found.clone() });
        self.save_past_top_ups(&[row(from), row(to)]).await?;
        Ok(!found.withdrawn)
    }

    /// Whether or not it is still in the facts.
    async fn find_top_up(&mut self, account: &str, id: &str) -> Result<Option<PastTopUp>> {
        let present =
            self.facts(account).await?.as_ref().and_then(|facts| facts.top_up(id)).cloned();
        Ok(match present {
            Some(top_up) => self
                .usage(vec![account])
                .await?
                .get(account)
                .map(|held| PastTopUp::new(&top_up, &held.usage)),
            None => self.past_top_ups(&[(account.into(), id.into())]).await?.pop().map(|it| it.1),
        })
    }

    /// Each with its account.
    pub async fn past_top_ups(&mut self, keys: &[TopUpKey]) -> Result<Vec<(Id, PastTopUp)>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let rows: Vec<(String, String)> = self.db.fetch(FIND, &columns(keys)).await?;
        rows.into_iter()
            .map(|(account, json)| Ok((account.into(), serde_json::from_str(&json)?)))
            .collect()
    }

    pub async fn save_past_top_ups(&mut self, all: &[(Id, PastTopUp)]) -> Result<()> {
        let texts: Vec<String> =
            all.iter().map(|it| serde_json::to_string(&it.1)).collect::<Result<_, _>>()?;
        let columns = [
            Arg::texts(all.iter().map(|it| it.0.as_str())),
            Arg::texts(all.iter().map(|it| it.1.top_up.id.as_str())),
            Arg::texts(texts.iter().map(String::as_str)),
        ];
        self.db.execute_rows(SAVE, &columns).await
    }

    pub async fn delete_past_top_ups(&mut self, keys: &[TopUpKey]) -> Result<()> {
        self.db.execute_rows(DELETE, &columns(keys)).await
    }
}
