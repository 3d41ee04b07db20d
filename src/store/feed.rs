//! Following the change log.
//!
//! A change's position is the id of the transaction that made it. Transactions commit out of
//! order, so a follower's cursor is a snapshot: the next id, and those still open below it. No
//! change is skipped, and no long transaction holds up the ones after it.

use std::{str::FromStr, time::Duration};

use entitled_core::Id;
use tokio::time::{Instant, sleep_until};

use super::{
    Document, Error, Result, Store,
    sql::{Arg, Sql, args},
};

/// Names one run of one database, which a restart, failover or restore ends. Positions and cached
/// facts mean nothing outside their epoch.
pub type Epoch = Id;

#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub account: Id,
    pub revision: u64,
    pub position: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Cursor {
    /// No transaction from this one on had finished.
    pub next: u64,
    /// Earlier transactions that had not finished either.
    pub open: Vec<u64>,
}

/// Where a follower starts.
pub struct Opening {
    pub epoch: Epoch,
    pub cursor: Cursor,
    /// `changes` holds every change from this position up to the cursor.
    pub known_from: u64,
    pub changes: Vec<Change>,
}

pub enum Poll {
    Changes(Vec<Change>, Cursor),
    /// Changes were missed, or undone. Nothing learned before can be trusted.
    Lost,
}

/// Past this many changes at once, starting afresh is cheaper than catching up.
pub const MAX_CHANGES: usize = 100_000;
/// How many recent changes a new follower reads. Redis entries older than those are not used.
const MAX_RECENT_CHANGES: usize = 20_000;

/// The least time between two connections that are made only to learn the epoch.
const REDIAL_PAUSE: Duration = Duration::from_millis(100);

impl Cursor {
    pub fn complete_below(&self) -> u64 {
        self.open.iter().copied().min().unwrap_or(self.next)
    }

    /// How many transactions had finished, which orders the snapshots of one epoch.
    pub fn finished(&self) -> u64 {
        self.next.saturating_sub(self.open.len() as u64)
    }
}

/// Reads Postgres's `xmin:xmax:open,open`.
impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let (_xmin, rest) = text.split_once(':')?;
            let (next, open) = rest.split_once(':')?;
            let open = open.split_terminator(',').map(|id| id.parse().ok());
            Some(Self { next: next.parse().ok()?, open: open.collect::<Option<_>>()? })
        };
        parse().ok_or_else(|| Error::Unreadable(format!("snapshot {text:?}")))
    }
}

/// Begins an epoch unless a valid one exists. Changes with positions beyond the current transaction
/// id are deleted: they can only have come with a dump from another cluster.
const BEGIN_EPOCH: Sql = Sql {
    postgres: "WITH begun AS (
            INSERT INTO entitled_feed AS old (epoch, started, written, pruned, mark, marked_at)
            VALUES (left(md5(gen_random_uuid()::TEXT), 16), pg_postmaster_start_time(),
                pg_current_xact_id()::XID, pg_current_snapshot(), pg_current_snapshot(), now())
            ON CONFLICT (only_row) DO UPDATE SET (epoch, started, written, pruned, mark, marked_at)
                = (excluded.epoch, excluded.started, excluded.written, excluded.pruned,
                    excluded.mark, excluded.marked_at)
            WHERE NOT (old.started = excluded.started AND old.written = old.xmin)
            RETURNING 1)
        DELETE FROM entitled_changes WHERE EXISTS (SELECT FROM begun)
            AND position >= pg_snapshot_xmax(pg_current_snapshot())::TEXT::BIGINT",
    sqlite: "UPDATE entitled_feed SET epoch = lower(hex(randomblob(8))) WHERE epoch IS NULL",
};

const END_EPOCH: Sql =
    Sql { postgres: "DELETE FROM entitled_feed", sqlite: "UPDATE entitled_feed SET epoch = NULL" };

/// Once in each retention period, makes the changes that the saved snapshot (the `mark` column)
/// could see deletable, and saves the present snapshot for the next time.
const ADVANCE_PRUNING: Sql = Sql {
    postgres: "UPDATE entitled_feed SET pruned = mark, mark = pg_current_snapshot(),
            marked_at = now(), written = pg_current_xact_id()::XID
        WHERE marked_at <= now() - $1 * INTERVAL '1 millisecond'
            AND started = pg_postmaster_start_time() AND written = xmin",
    sqlite: "UPDATE entitled_feed SET pruned = mark, mark = (SELECT snapshot FROM entitled_head),
            marked_at = unixepoch('subsec')
        WHERE marked_at <= unixepoch('subsec') - $1 / 1000.0",
};

const HEAD: Sql = Sql::both("SELECT epoch, pruned FROM entitled_head");

const DELETE_PRUNED: Sql = Sql {
    postgres: "DELETE FROM entitled_changes WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM entitled_changes WHERE position < $1 AND position <> ALL($2)
            LIMIT 10000 FOR UPDATE SKIP LOCKED))
        AND $3 = (SELECT epoch FROM entitled_head)",
    sqlite: "DELETE FROM entitled_changes WHERE rowid IN (
            SELECT rowid FROM entitled_changes WHERE position < $1 AND $2 IS NOT NULL LIMIT 10000)
        AND $3 = (SELECT epoch FROM entitled_head)",
};

/// The changes that a cursor had not seen, and the state of the feed when they were read.
struct Unseen {
    epoch: Epoch,
    pruned: Cursor,
    cursor: Cursor,
    changes: Vec<Change>,
}

impl Store {
    /// Starts following the feed, with the most recent changes that are still kept.
    pub async fn open_feed<T: Document>(&self) -> Result<Opening> {
        // Recent changes show whether a Redis entry is still current. Usage is never in Redis, so
        // its follower skips them.
        let start = Cursor { next: if T::IS_USAGE { u64::MAX } else { 0 }, open: Vec::new() };
        let unseen = match self.unseen::<T>(&start, MAX_RECENT_CHANGES).await? {
            Some(unseen) => unseen,
            None => {
                self.feed.execute(BEGIN_EPOCH, &[]).await?;
                self.unseen::<T>(&start, MAX_RECENT_CHANGES).await?.ok_or(Error::NoRow)?
            }
        };
        let Unseen { epoch, pruned, cursor, changes } = unseen;
        let oldest = changes.iter().map(|change| change.position).min();
        let cut_off = oldest
            .filter(|_| changes.len() >= MAX_RECENT_CHANGES)
            .map_or(0, |position| position + 1);
        Ok(Opening { epoch, cursor, known_from: pruned.next.max(cut_off), changes })
    }

    pub async fn poll_feed<T: Document>(&self, epoch: &Epoch, since: &Cursor) -> Result<Poll> {
        let Some(unseen) =
            self.unseen::<T>(since, MAX_CHANGES).await?.filter(|unseen| unseen.epoch == *epoch)
        else {
            return Ok(Poll::Lost);
        };
        if unseen.cursor.finished() < since.finished() {
            // The server was rolled back while running, as by a virtual machine's snapshot.
            self.end_epoch().await?;
            return Ok(Poll::Lost);
        }
        let pruned = !T::IS_USAGE && since.finished() < unseen.pruned.finished();
        if pruned || unseen.changes.len() >= MAX_CHANGES {
            return Ok(Poll::Lost);
        }
        Ok(Poll::Changes(unseen.changes, unseen.cursor))
    }

    /// Keeps each change for at least `retention`, and about twice that at most.
    pub async fn prune_feed(&self, retention: Duration) -> Result<()> {
        let millis = u64::try_from(retention.as_millis()).unwrap_or(u64::MAX);
        self.jobs.execute(ADVANCE_PRUNING, args![millis]).await?;
        let head: (Option<String>, Option<String>) = self.jobs.fetch_one(HEAD, &[]).await?;
        let (Some(epoch), Some(pruned)) = head else { return Ok(()) };
        let Cursor { next, open } = pruned.parse()?;
        self.jobs.drain(DELETE_PRUNED, args![next, Arg::ints(open), &epoch]).await
    }

    /// As a connection finds it that is made after this call. Callers who wait together share one.
    pub async fn present_epoch(&self) -> Result<Option<Epoch>> {
        let asked = Instant::now();
        let mut last = self.redialled.lock().await;
        match &*last {
            Some((at, Some(epoch))) if *at > asked => return Ok(Some(epoch.clone())),
            Some((at, _)) => sleep_until(*at + REDIAL_PAUSE).await,
            None => {}
        }
        let at = Instant::now();
        // First, so that a caller who gives up has used the turn too.
        *last = Some((at, None));
        self.feed.replace_all();
        let (epoch, _): (Option<Epoch>, Option<String>) = self.feed.fetch_one(HEAD, &[]).await?;
        *last = Some((at, epoch.clone()));
        Ok(epoch)
    }

    /// Makes every server drop what it and Redis have cached.
    pub async fn end_epoch(&self) -> Result<()> {
        self.feed.execute(END_EPOCH, &[]).await.map(drop)
    }

    async fn unseen<T: Document>(&self, since: &Cursor, limit: usize) -> Result<Option<Unseen>> {
        #[derive(serde::Deserialize)]
        struct Row {
            epoch: Option<String>,
            pruned: Option<String>,
            snapshot: String,
            changes: Option<String>,
        }
        let open = Arg::ints(since.open.iter().copied());
        let row: Row = self.feed.fetch_one(T::UNSEEN, args![since.next, open, limit]).await?;
        let Row { epoch: Some(epoch), pruned: Some(pruned), snapshot, changes } = row else {
            return Ok(None);
        };
        let changes: Vec<(Id, u64, u64)> =
            serde_json::from_str(changes.as_deref().unwrap_or("[]"))?;
        let change = |(account, revision, position)| Change { account, revision, position };
        Ok(Some(Unseen {
            epoch: epoch.into(),
            pruned: pruned.parse()?,
            cursor: snapshot.parse()?,
            changes: changes.into_iter().map(change).collect(),
        }))
    }
}
