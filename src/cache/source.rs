//! Where the cache reads from: the database, or a sidecar's central service.

use std::time::Duration;

use async_trait::async_trait;
use entitled_core::Id;

use super::clock::Tick;
use crate::store::{
    Document, Result, Snapshot, Store,
    feed::{Change, Cursor, Epoch, Opening, Poll},
};

pub struct Progress {
    pub changes: Vec<Change>,
    pub cursor: Cursor,
    /// Every change committed before this instant is now known.
    pub confirmed: Tick,
}

/// The shortest and the longest pause between two polls.
pub struct Pace {
    pub shortest: Duration,
    pub longest: Duration,
}

#[async_trait]
pub trait Source<T>: Send + Sync + 'static {
    async fn read(&self, accounts: &[Id]) -> Result<Snapshot<T>>;
    /// With the instant that the opening is confirmed for.
    async fn open_feed(&self) -> Result<(Opening, Tick)>;
    /// `None` if changes were missed or undone.
    async fn poll_feed(&self, epoch: &Epoch, since: &Cursor) -> Result<Option<Progress>>;
    /// As a new connection finds it.
    async fn present_epoch(&self) -> Result<Option<Epoch>>;
    /// Called when answers come from two different databases, as during a failover.
    fn reconnect(&self);
    fn pace(&self) -> Pace;

    /// Set while answers are out of date for a reason other than the facts, such as a catalog that
    /// cannot be read. Nothing is confirmed past this instant, however lately it was read.
    fn outdated_since(&self) -> Option<Tick> {
        None
    }
}

#[async_trait]
impl<T: Document> Source<T> for Store {
    async fn read(&self, accounts: &[Id]) -> Result<Snapshot<T>> {
        self.read(accounts).await
    }

    async fn open_feed(&self) -> Result<(Opening, Tick)> {
        let asked_at = Tick::now();
        Ok((self.open_feed::<T>().await?, asked_at))
    }

    async fn poll_feed(&self, epoch: &Epoch, since: &Cursor) -> Result<Option<Progress>> {
        let confirmed = Tick::now();
        let polled = self.poll_feed::<T>(epoch, since).await?;
        Ok(match polled {
            Poll::Changes(changes, cursor) => Some(Progress { changes, cursor, confirmed }),
            Poll::Lost => None,
        })
    }

    async fn present_epoch(&self) -> Result<Option<Epoch>> {
        self.present_epoch().await
    }

    fn reconnect(&self) {
        self.reconnect();
    }

    /// The shortest pause bounds what a stream of writes costs the database for each follower.
    fn pace(&self) -> Pace {
        let longest = Duration::from_millis(200);
        Pace { shortest: if T::IS_USAGE { longest } else { Duration::from_millis(4) }, longest }
    }
}
