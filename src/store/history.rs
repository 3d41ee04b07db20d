//! Past writes.

use std::fmt;

use entitled_core::{Id, Time, account::Facts, provider::Provider};

use super::{
    Record, Result, Store, Transaction,
    accounts::DocumentRow,
    format::Columns,
    micros,
    sql::{Arg, Sql, args, unsigned},
    time,
    watermarks::Watermark,
};

/// Who made a write. Its text is stored.
#[derive(Clone, Copy)]
pub enum Actor<'a> {
    Key(&'a str),
    /// Whom a sign-in proxy named.
    User(&'a str),
    Import(&'a str),
    Sync(Provider),
    Event(Provider, &'a str),
    /// A Consume or Release that moved top-ups out of the facts, or back.
    Metering,
}

/// The first word of an actor's text.
#[derive(Clone, Copy, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
enum ActorKind {
    Key,
    User,
    Import,
    Sync,
    Event,
    Metering,
}

impl fmt::Display for Actor<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(name) => write!(out, "{} {name}", ActorKind::Key),
            Self::User(name) => write!(out, "{} {name}", ActorKind::User),
            Self::Import(name) => write!(out, "{} {name}", ActorKind::Import),
            Self::Sync(provider) => write!(out, "{} {provider}", ActorKind::Sync),
            Self::Event(provider, id) => write!(out, "{} {provider} {id}", ActorKind::Event),
            Self::Metering => ActorKind::Metering.fmt(out),
        }
    }
}

pub struct Write {
    pub account: Id,
    pub revision: u64,
    pub at: Time,
    pub actor: String,
    pub note: Option<String>,
    pub replaced: Option<Facts>,
}

/// A write whose document has not been parsed yet.
#[derive(serde::Deserialize)]
pub struct StoredWrite {
    account: String,
    revision: i64,
    at: i64,
    actor: String,
    note: Option<String>,
    replaced: Option<String>,
    document: Option<String>,
}

impl StoredWrite {
    pub fn bytes(&self) -> usize {
        self.replaced.iter().chain(&self.document).map(String::len).sum()
    }

    pub fn read(self) -> Result<Write> {
        let Self { account, revision, at, actor, note, replaced: v1, document } = self;
        let replaced = Columns { v1, document }.decode(unsigned(revision - 1))?;
        Ok(Write {
            account: account.into(),
            revision: unsigned(revision),
            at: time(at),
            actor,
            note,
            replaced,
        })
    }
}

impl Write {
    /// An import or a first sync. It loaded what was already true, so it makes no outgoing events.
    pub fn is_backfill(&self) -> bool {
        let had_nothing = self.replaced.as_ref().is_none_or(|it| it.sources.is_empty());
        match self.actor.split_once(' ').and_then(|(kind, _)| kind.parse().ok()) {
            Some(ActorKind::Import) => true,
            Some(ActorKind::Sync) => had_nothing,
            Some(ActorKind::Key | ActorKind::User | ActorKind::Event | ActorKind::Metering)
            | None => false,
        }
    }
}

const SINCE_NOTIFIED: Sql = Sql {
    postgres: "SELECT account, history.revision, at, actor, note, replaced, document
        FROM unnest($1::TEXT[], $2::BIGINT[]) AS notified (id, revision)
        JOIN entitled_history AS history ON account = notified.id AND history.revision > notified.revision
        ORDER BY account, history.revision",
    sqlite: "SELECT account, revision, at, actor, note, replaced, document
        FROM json_each($1) AS notified CROSS JOIN entitled_history
        ON account = notified.value AND revision > $2 ->> notified.key ORDER BY account, revision",
};

/// One statement, so that a write between two reads cannot be missed.
const AS_OF: Sql = Sql::both(
    "SELECT CAST($1 AS TEXT) AS id, revision, CAST(0 AS BIGINT) AS position, facts, document FROM (
        SELECT * FROM (
            SELECT revision - 1 AS revision, replaced AS facts, document FROM entitled_history
            WHERE account = $1 AND at > $2 ORDER BY 1 LIMIT 1) AS past
        UNION ALL SELECT revision, facts, document FROM entitled_accounts WHERE id = $1
    ) AS states ORDER BY revision LIMIT 1",
);

const PRUNE: Sql = Sql::both(
    "DELETE FROM entitled_history WHERE (account, revision) IN (
        SELECT account, revision FROM entitled_history WHERE at < $1 LIMIT 2000)",
);

impl Transaction {
    /// Sorted by account and revision. An account with a row that cannot be read gets none.
    pub async fn writes_after(&mut self, notified: &[(&str, u64)]) -> Result<Vec<Write>> {
        let notified =
            [Arg::texts(notified.iter().map(|it| it.0)), Arg::ints(notified.iter().map(|it| it.1))];
        let (mut writes, mut unreadable) = (Vec::new(), Vec::new());
        for row in self.db.fetch::<StoredWrite>(SINCE_NOTIFIED, &notified).await? {
            let account = Id::from(&row.account);
            match row.read() {
                Ok(write) => writes.push(write),
                Err(error) => {
                    tracing::error!(?account, %error, "cannot read an account's history; its events skip to the present");
                    unreadable.push(account);
                }
            }
        }
        writes.retain(|write| !unreadable.contains(&write.account));
        Ok(writes)
    }
}

impl Store {
    pub async fn account_as_of(&self, account: &str, at: Time) -> Result<Record> {
        let row: Option<DocumentRow> =
            self.jobs.fetch(AS_OF, args![account, micros(at)]).await?.pop();
        row.map_or(Ok(Record::default()), |row| row.read().1)
    }

    /// Newest first. It stops early once their documents add up to `max_bytes`.
    pub async fn writes_up_to(
        &self,
        (account, revision): (&str, u64),
        limit: usize,
        max_bytes: usize,
    ) -> Result<Vec<StoredWrite>> {
        let sql = Sql::both(
            "SELECT account, revision, at, actor, note, replaced, document FROM (
                SELECT *, sum(bytes) OVER (ORDER BY revision DESC) - bytes AS bytes_before FROM (
                    SELECT *, coalesce(octet_length(replaced), 0) + coalesce(octet_length(document), 0) AS bytes
                    FROM entitled_history WHERE account = $1 AND revision <= $2
                    ORDER BY revision DESC LIMIT $3) AS latest
            ) AS sized WHERE bytes_before < $4 ORDER BY revision DESC",
        );
        self.jobs.fetch(sql, args![account, revision, limit, max_bytes]).await
    }

    /// The earliest instant that can be answered for.
    pub async fn history_from(&self) -> Result<Time> {
        let sql = Sql::both("SELECT min(at) FROM entitled_catalogs");
        let (first,): (Option<i64>,) = self.jobs.fetch_one(sql, &[]).await?;
        Ok(time(self.watermark(Watermark::HistoryFrom).await?.max(first.unwrap_or(0))))
    }

    pub async fn prune_history(&self, before: Time) -> Result<()> {
        self.raise(Watermark::HistoryFrom, micros(before)).await?;
        self.jobs.drain(PRUNE, args![micros(before)]).await?;
        let superseded = Sql::both(
            "DELETE FROM entitled_catalogs WHERE at < (SELECT max(at) FROM entitled_catalogs WHERE at <= $1)",
        );
        self.jobs.execute(superseded, args![micros(before)]).await.map(drop)
    }
}
