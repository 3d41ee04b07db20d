//! The database: Postgres, or SQLite for a single node. The same code drives both.

mod accounts;
pub mod billed;
pub mod billing;
pub mod catalogs;
pub mod census;
#[cfg(test)]
mod conformance;
mod connect;
pub mod denials;
mod document;
mod error;
pub mod export;
pub mod feed;
pub mod format;
pub mod history;
mod leases;
mod migrate;
pub mod outbox;
pub mod periods;
mod pool;
mod postgres;
pub mod receipts;
pub mod reports;
mod row;
pub mod schedule;
mod search;
mod sql;
mod sqlite;
pub mod top_ups;
mod transaction;
pub mod usage;
mod watermarks;

use std::{sync::Arc, time::Duration};

use entitled_core::Time;
use tokio::{sync::Mutex, time::Instant};

use self::pool::Pool;
pub use self::{
    accounts::{Record, Snapshot},
    connect::Target,
    document::Document,
    error::{Error, Result},
    migrate::migrate,
    transaction::Transaction,
};

/// A new connection is how a node learns that the database's name now leads elsewhere, while the old
/// one still answers. The feed then sees another epoch, and all the others are replaced.
const FEED_MAX_AGE: Duration = Duration::from_secs(5);
const MAX_AGE: Duration = Duration::from_secs(1800);

type Redialled = Arc<Mutex<Option<(Instant, Option<feed::Epoch>)>>>;

/// Each kind of work has its own connections, so that a flood of one cannot starve another.
#[derive(Clone)]
pub struct Store {
    /// When `present_epoch` last connected, and what it found.
    redialled: Redialled,
    fills: Pool,
    writes: Pool,
    feed: Pool,
    /// Admin reads and housekeeping.
    jobs: Pool,
    /// The console's, which takes the place of `jobs` in its copy of the store.
    browsing: Pool,
}

impl Store {
    /// How many cache fills read at once.
    pub const FILL_CONNECTIONS: usize = 3;

    /// Connects and migrates.
    pub async fn open(target: &Target, write_connections: usize) -> Result<Self> {
        migrate(target).await?;
        let seconds = Duration::from_secs;
        let writers = if target.is_sqlite() { 1 } else { write_connections };
        let store = Self {
            redialled: Arc::default(),
            fills: Pool::new(target, Self::FILL_CONNECTIONS, seconds(2), MAX_AGE)?,
            writes: Pool::new(target, writers, seconds(4), MAX_AGE)?,
            feed: Pool::new(target, 1, seconds(2), FEED_MAX_AGE)?,
            jobs: Pool::new(target, 2, seconds(10), MAX_AGE)?,
            browsing: Pool::new(target, 2, seconds(10), MAX_AGE)?,
        };
        if target.is_sqlite() {
            // The file may have been swapped for an older copy while no server had it open.
            store.end_epoch().await?;
        }
        Ok(store)
    }

    /// The same database, with reads on connections that nothing else waits for.
    pub fn for_browsing(&self) -> Self {
        Self { jobs: self.browsing.clone(), ..self.clone() }
    }

    /// Replaces the connections, which may lead to a server that is no longer the primary.
    pub fn reconnect(&self) {
        for pool in [&self.fills, &self.writes, &self.feed, &self.jobs, &self.browsing] {
            pool.replace_all();
        }
    }
}

/// A Postgres expression that reads JSON text as `JSONB`, to compare with another read this way.
///
/// `JSONB` refuses the escape of a NUL. So backslashes and `\u` escapes are all kept as plain text,
/// which leaves two strings equal only if they were equal before.
macro_rules! jsonb {
    ($text:literal) => {
        concat!("replace(replace(", $text, r", E'\\\\', E'\\u005c'), E'\\u', E'\\\\u')::JSONB")
    };
}
use jsonb;

fn micros(time: Time) -> i64 {
    time.timestamp_micros()
}

fn time(micros: i64) -> Time {
    Time::from_timestamp_micros(micros).unwrap_or_default()
}
