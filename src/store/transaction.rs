//! The one write path: lock accounts and change their facts. The commit raises their revisions,
//! and writes the change log, the history and the schedule.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{Id, Time, account::Facts, changes};

use super::{
    Record, Result, Store,
    accounts::DocumentRow,
    billing::NewReversal,
    feed::{Change, Epoch},
    format::Columns,
    history::Actor,
    micros,
    pool::{Pending, PooledConnection},
    sql::{Arg, End, Sql, args, unsigned},
};

/// A row to lock for each account that is new.
const RESERVE: Sql = Sql {
    postgres: "INSERT INTO entitled_accounts (id) SELECT unnest($1::TEXT[]) ON CONFLICT DO NOTHING",
    sqlite: "INSERT OR IGNORE INTO entitled_accounts (id) SELECT value FROM json_each($1)",
};

const PEEK: Sql = Sql {
    postgres: "SELECT id, revision, position, facts, document FROM entitled_accounts WHERE id = ANY($1)",
    sqlite: "SELECT id, revision, position, facts, document FROM entitled_accounts
        WHERE id IN (SELECT value FROM json_each($1))",
};

const LOCK: Sql = Sql {
    postgres: "SELECT id, revision, position, facts, document FROM entitled_accounts
        WHERE id = ANY($1) ORDER BY id FOR UPDATE",
    sqlite: PEEK.sqlite,
};

const LOCK_FREE: Sql = Sql {
    postgres: "SELECT id, revision, position, facts, document FROM entitled_accounts
        WHERE id = ANY($1) FOR UPDATE SKIP LOCKED",
    sqlite: PEEK.sqlite,
};

const TAKE_POSITION: Sql = Sql {
    postgres: "SELECT pg_current_xact_id()::TEXT::BIGINT, epoch FROM entitled_head",
    sqlite: "UPDATE entitled_feed SET next_position = next_position + 1
        RETURNING next_position - 1, epoch",
};

const SAVE: Sql = Sql {
    postgres: "INSERT INTO entitled_accounts (id, revision, facts, document, position)
        SELECT *, $5 FROM unnest($1::TEXT[], $2::BIGINT[], $3::TEXT[], $4::TEXT[])
        ON CONFLICT (id) DO UPDATE
        SET revision = excluded.revision, facts = excluded.facts, document = excluded.document,
            position = excluded.position",
    sqlite: "UPDATE entitled_accounts SET revision = $2, facts = $3, document = $4, position = $5
        WHERE id = $1",
};

const LOG: Sql = Sql {
    postgres: "INSERT INTO entitled_changes (account, revision, position)
        SELECT *, $3 FROM unnest($1::TEXT[], $2::BIGINT[])",
    sqlite: "INSERT INTO entitled_changes (account, revision, position) VALUES ($1, $2, $3)",
};

const ADD_HISTORY: Sql = Sql {
    postgres:
        "INSERT INTO entitled_history (account, revision, replaced, document, note, at, actor)
        SELECT *, $6, $7 FROM unnest($1::TEXT[], $2::BIGINT[], $3::TEXT[], $4::TEXT[], $5::TEXT[])",
    sqlite: "INSERT INTO entitled_history (account, revision, replaced, document, note, at, actor)
        VALUES ($1, $2, $3, $4, $5, $6, $7)",
};

const MAKE_DUE: Sql = Sql {
    postgres: "INSERT INTO entitled_agenda (account, due_at) SELECT unnest($1::TEXT[]), $2
        ON CONFLICT (account) DO UPDATE SET due_at = least(entitled_agenda.due_at, $2)",
    sqlite: "INSERT INTO entitled_agenda (account, due_at) VALUES ($1, $2)
        ON CONFLICT (account) DO UPDATE SET due_at = min(coalesce(due_at, $2), $2)",
};

/// The schedule goes first, which waits for any event that is being made from it.
const FORGET: [Sql; 8] = [
    Sql::both("DELETE FROM entitled_agenda WHERE account = $1"),
    Sql::both("DELETE FROM entitled_outbox WHERE account = $1"),
    Sql::both("DELETE FROM entitled_history WHERE account = $1"),
    Sql::both("DELETE FROM entitled_denials WHERE account = $1"),
    Sql::both("DELETE FROM entitled_uses WHERE account = $1"),
    Sql::both("DELETE FROM entitled_periods WHERE account = $1"),
    Sql::both("DELETE FROM entitled_reports WHERE account = $1"),
    Sql::both("DELETE FROM entitled_past_top_ups WHERE account = $1"),
];

/// Dropping it rolls everything back.
///
/// Locks are taken in one order everywhere: customers, subjects, accounts, schedule, outbox.
pub struct Transaction {
    pub(super) db: PooledConnection,
    accounts: BTreeMap<Id, Locked>,
    requested_position: Option<Pending<(i64, Option<String>)>>,
    position: Option<u64>,
    /// Of the database that it wrote to. Known once it has a position.
    epoch: Option<Epoch>,
    is_saved: bool,
    /// An account that is being erased, and so need not be readable.
    pub erasing: Option<Id>,
    /// When its history says that it was made, if not now. Only sample data has a use for it.
    pub backdated_to: Option<Time>,
    /// To be announced with the commit.
    pub new_reversals: Vec<NewReversal>,
}

struct Locked {
    before: Record,
    after: Option<Facts>,
    note: Option<String>,
}

impl Store {
    pub async fn begin(&self) -> Result<Transaction> {
        let mut db = self.writes.acquire().await?;
        db.begin().await?;
        Ok(Transaction {
            db,
            accounts: BTreeMap::new(),
            requested_position: None,
            position: None,
            epoch: None,
            is_saved: false,
            erasing: None,
            backdated_to: None,
            new_reversals: Vec::new(),
        })
    }
}

impl Transaction {
    /// Locks many accounts in one step, and in an order that cannot deadlock.
    pub async fn lock_accounts(&mut self, accounts: Vec<&str>) -> Result<()> {
        self.lock(accounts, true).await
    }

    /// Without `reserve`, an id that was never used gets no row and no lock.
    pub async fn lock(&mut self, mut accounts: Vec<&str>, reserve: bool) -> Result<()> {
        accounts.retain(|account| !self.accounts.contains_key(*account));
        accounts.sort_unstable();
        accounts.dedup();
        if accounts.is_empty() {
            return Ok(());
        }
        let ids = [Arg::texts(accounts)];
        if reserve {
            self.db.write(RESERVE, &ids).await?;
        }
        self.lock_rows(LOCK, &ids).await
    }

    /// Like [`Self::lock`], but waits for none. Returns those that another transaction holds.
    pub async fn lock_free(
        &mut self,
        mut accounts: Vec<&str>,
        reserve: bool,
    ) -> Result<BTreeSet<Id>> {
        self.lock_rows(LOCK_FREE, &[Arg::texts(accounts.iter().copied())]).await?;
        accounts.retain(|account| !self.accounts.contains_key(*account));
        if accounts.is_empty() {
            return Ok(BTreeSet::new());
        }
        let busy: BTreeSet<Id> =
            self.peek_accounts(accounts.iter().copied()).await?.into_keys().collect();
        if reserve {
            accounts.retain(|account| !busy.contains(*account));
            self.lock(accounts, true).await?;
        }
        Ok(busy)
    }

    async fn lock_rows(&mut self, sql: Sql, ids: &[Arg<'_>]) -> Result<()> {
        let rows = self.db.request::<DocumentRow>(sql, ids).await?;
        // On Postgres the position is only read, so it can share this round trip.
        if !self.db.is_sqlite() && self.position.is_none() && self.requested_position.is_none() {
            self.requested_position = Some(self.db.request(TAKE_POSITION, &[]).await?);
        }
        for row in self.db.rows(rows).await? {
            let blank = row.blank();
            let (id, before) = row.read();
            let before: Record =
                if self.erasing.as_ref() == Some(&id) { before.unwrap_or(blank) } else { before? };
            self.accounts.insert(id, Locked { after: before.facts.clone(), before, note: None });
        }
        Ok(())
    }

    pub fn locked(&self, account: &str) -> Option<&Record> {
        self.accounts.get(account).map(|locked| &locked.before)
    }

    pub(super) async fn peek_accounts(
        &mut self,
        accounts: impl Iterator<Item = &str>,
    ) -> Result<BTreeMap<Id, Result<Record>>> {
        let rows: Vec<DocumentRow> = self.db.fetch(PEEK, &[Arg::texts(accounts)]).await?;
        Ok(rows.into_iter().map(DocumentRow::read).collect())
    }

    /// The account's facts, locked, to change at will. `None` means that it does not exist.
    pub async fn facts(&mut self, account: &str) -> Result<&mut Option<Facts>> {
        self.lock_accounts(vec![account]).await?;
        let locked = self.accounts.get_mut(account).ok_or(crate::store::Error::NoRow)?;
        Ok(&mut locked.after)
    }

    /// Puts into a locked account's history something that its facts do not show.
    pub fn note(&mut self, account: &str, note: String) {
        if let Some(locked) = self.accounts.get_mut(account) {
            locked.note =
                Some(locked.note.take().map_or(note.clone(), |first| format!("{first}; {note}")));
        }
    }

    /// Leaves nothing of the account but its id and revision. Returns the changes to its usage
    /// and its members'.
    pub async fn erase(&mut self, account: &str) -> Result<Vec<Change>> {
        *self.facts(account).await? = None;
        for sql in FORGET {
            self.db.write(sql, args![account]).await?;
        }
        self.erase_usage(account, None).await
    }

    /// A locked account's facts, with the changes made so far.
    pub fn present_facts(&self, account: &str) -> Option<&Facts> {
        self.accounts.get(account)?.after.as_ref()
    }

    pub fn changed_accounts(&self) -> impl Iterator<Item = &str> {
        self.accounts.iter().filter(|(_, it)| it.changed()).map(|(account, _)| account.as_str())
    }

    /// The changed accounts, less those of which only something derived has changed.
    pub fn restated_accounts(&self) -> impl Iterator<Item = &str> {
        let shows = |it: &Locked| {
            it.note.is_some()
                || !changes::between(it.before.facts.as_ref(), it.after.as_ref()).is_empty()
        };
        self.accounts
            .iter()
            .filter(move |(_, it)| it.changed() && shows(it))
            .map(|(account, _)| account.as_str())
    }

    /// `None` if it has written nothing, and empty if the database's new life has no name yet.
    pub fn epoch(&self) -> Option<Epoch> {
        self.epoch.clone()
    }

    /// This transaction's place in the feed.
    pub(super) async fn position(&mut self) -> Result<u64> {
        if self.position.is_none() {
            let row = match self.requested_position.take() {
                Some(requested) => self.db.rows(requested).await?.pop(),
                None => self.db.fetch(TAKE_POSITION, &[]).await?.pop(),
            };
            (self.position, self.epoch) = row
                .map(|(position, epoch)| (unsigned(position), epoch.unwrap_or_default().into()))
                .unzip();
        }
        self.position.ok_or(super::Error::NoRow)
    }

    /// Saves what changed. Returns the latest change of every locked account, new or not.
    pub async fn commit(mut self, actor: Actor<'_>) -> Result<Vec<Change>> {
        self.save_facts(actor).await?;
        let position = self.position.unwrap_or(0);
        let latest = |(account, locked): (Id, Locked)| match locked.changed() {
            true => Change { account, revision: locked.before.revision + 1, position },
            false => Change {
                account,
                revision: locked.before.revision,
                position: locked.before.position,
            },
        };
        let changes = std::mem::take(&mut self.accounts).into_iter().map(latest).collect();
        self.finish().await?;
        Ok(changes)
    }

    /// Saves ahead of the commit, so that the schedule is locked before the outbox. The facts must
    /// not be changed afterwards.
    pub async fn save_facts(&mut self, actor: Actor<'_>) -> Result<()> {
        if !std::mem::replace(&mut self.is_saved, true) && self.changed_accounts().next().is_some()
        {
            let position = self.position().await?;
            self.save(position, &actor.to_string()).await?;
        }
        Ok(())
    }

    async fn save(&mut self, position: u64, actor: &str) -> Result<()> {
        let mut changed: Vec<(&Id, &Locked)> =
            self.accounts.iter().filter(|(_, it)| it.changed()).collect();
        let new = changed
            .iter()
            .map(|(_, it)| Columns::encode(it.after.as_ref(), it.before.revision + 1));
        let new: Vec<Columns> = new.collect::<Result<_>>()?;
        let ([ids, revisions], [facts, documents]) = (keys(&changed), Columns::args(&new));
        self.db
            .execute_rows(
                SAVE,
                &[ids.clone(), revisions.clone(), facts, documents, position.into()],
            )
            .await?;
        self.db.execute_rows(LOG, &[ids, revisions, position.into()]).await?;

        // An erasure leaves no history.
        changed.retain(|(_, it)| it.after.is_some());
        let old = changed
            .iter()
            .map(|(_, it)| Columns::encode(it.before.facts.as_ref(), it.before.revision));
        let old: Vec<Columns> = old.collect::<Result<_>>()?;
        let ([ids, revisions], [replaced, documents]) = (keys(&changed), Columns::args(&old));
        let now = || Arg::from(micros(self.backdated_to.unwrap_or_else(chrono::Utc::now)));
        self.db.execute_rows(MAKE_DUE, &[ids.clone(), now()]).await?;
        let notes = Arg::Texts(changed.iter().map(|(_, it)| it.note.as_deref()).collect());
        let history = [ids, revisions, replaced, documents, notes, now(), actor.into()];
        self.db.execute_rows(ADD_HISTORY, &history).await
    }

    /// Commits a transaction that changed no account's facts.
    pub async fn finish(self) -> Result<()> {
        self.end(End::Commit).await
    }

    pub async fn roll_back(self) -> Result<()> {
        self.end(End::RollBack).await
    }

    async fn end(mut self, how: End) -> Result<()> {
        self.db.end(how).await?;
        self.db.release();
        Ok(())
    }
}

/// The accounts' ids, and their new revisions.
fn keys<'a>(changed: &[(&'a Id, &Locked)]) -> [Arg<'a>; 2] {
    let revisions = changed.iter().map(|(_, locked)| locked.before.revision + 1);
    [Arg::texts(changed.iter().map(|(id, _)| id.as_str())), Arg::ints(revisions)]
}

impl Locked {
    fn changed(&self) -> bool {
        self.after != self.before.facts || self.note.is_some()
    }
}
