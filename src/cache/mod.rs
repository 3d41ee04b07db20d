//! Accounts' facts in memory, with Redis behind them, kept current by the change feed.
//!
//! `docs/architecture.md` gives the guarantees and why they hold.

mod clock;
mod entry;
mod fill;
mod follow;
mod memory;
mod recent_changes;
pub mod redis;
mod relay;
mod source;
#[cfg(test)]
mod tests;
mod view;
mod watchers;

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use arc_swap::ArcSwap;
use entitled_core::Id;
use tokio::{sync::Notify, time::timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::{
    clock::Tick,
    entry::Cached,
    source::{Pace, Progress, Source},
    watchers::{Watch, Watchers},
};
use self::{
    entry::{Entry, Head},
    fill::{Fill, Queues},
    redis::Redis,
    relay::Relay,
    view::{LoadResult, View},
};
use crate::{
    store::feed::{Change, Cursor, Epoch},
    telemetry::metrics::{Tier, metrics},
};

/// How long after the feed was last confirmed an answer still counts as current.
const FRESH: Duration = Duration::from_secs(1);
/// How long a sidecar's poll waits for a change. Added to this node's poll and the round trip, it
/// stays well within [`FRESH`].
const RELAY_WAIT: Duration = Duration::from_millis(200);
const LOAD_DEADLINE: Duration = Duration::from_millis(1500);
/// With the feed down the database is most likely down too, and callers should hear so quickly.
const LOAD_DEADLINE_IN_OUTAGE: Duration = Duration::from_millis(400);

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub max_stale: Duration,
    pub max_bytes: u64,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the account's facts cannot be read")]
    Unavailable,
    #[error("too many accounts are being read at once")]
    Overloaded,
    #[error("min_revision: the account is at revision {0}")]
    Behind(u64),
}

#[derive(Clone)]
pub struct Found<T: Cached> {
    pub entry: T::Entry,
    pub revision: u64,
    pub stale: bool,
    /// While the feed is down: how long until this answer turns stale, or can no longer be served.
    pub lasts: Option<Duration>,
}

pub struct Cache<T: Cached> {
    shared: Arc<Shared<T>>,
    _tasks: DropGuard,
}

/// What the cache's tasks work on.
struct Shared<T: Cached> {
    settings: Settings,
    source: Arc<dyn Source<T>>,
    redis: Option<Redis>,
    /// Replaced whole when the feed is lost, so that nothing learned before survives.
    view: ArcSwap<View<T>>,
    queues: Queues<T>,
    watchers: Watchers,
    relay: Relay,
    /// Held while polling the source for a sidecar too far behind for the relay, so that only one
    /// such poll runs at a time.
    catching_up: tokio::sync::Mutex<()>,
    wake_follower: Arc<Notify>,
}

impl<T: Cached> Cache<T> {
    pub fn start(
        source: Arc<dyn Source<T>>,
        redis: Option<redis::Target>,
        settings: Settings,
        watchers: Watchers,
    ) -> Self {
        let stop = CancellationToken::new();
        let wake_follower = Arc::new(Notify::new());
        let shared = Arc::new_cyclic(|weak: &Weak<Shared<T>>| Shared {
            settings,
            source,
            view: ArcSwap::from_pointee(View::new(settings.max_bytes, redis.is_some())),
            redis: redis.map(|target| {
                let (weak, wake_follower) = (weak.clone(), wake_follower.clone());
                let listener = move |named| {
                    wake_follower.notify_one();
                    weak.upgrade().inspect(|shared| shared.read_ahead(named));
                };
                Redis::start(target, Arc::new(listener), &stop)
            }),
            relay: Relay::new(),
            catching_up: Default::default(),
            queues: Queues::new(),
            watchers,
            wake_follower,
        });
        tokio::spawn(stop.clone().run_until_cancelled_owned(follow::run(shared.clone())));
        tokio::spawn(
            stop.clone().run_until_cancelled_owned(follow::announce_outages(shared.clone())),
        );
        fill::start(&shared, &stop);
        Self { shared, _tasks: stop.drop_guard() }
    }

    /// The warm path: reads only memory, and takes only a shared lock on one shard.
    pub fn peek(&self, account: &str, min_revision: u64, now: Tick) -> Option<Found<T>> {
        let view = self.shared.view.load();
        // Read before the entry. The follower drops outdated entries and only then confirms, so a
        // confirmation never covers an entry that it outdated.
        let confirmed = view.confirmed();
        let found = self
            .usable(view.memory.get(account)?, confirmed, now)
            .filter(|it| it.revision >= min_revision)?;
        metrics().cache_hit(Tier::Memory);
        Some(found)
    }

    pub async fn get(&self, account: &str, min_revision: u64) -> Result<Found<T>, Error> {
        if let Some(found) = self.peek(account, min_revision, Tick::now()) {
            return Ok(found);
        }
        let deadline = match self.feed_lag() {
            Some(lag) if lag > FRESH => LOAD_DEADLINE_IN_OUTAGE,
            _ => LOAD_DEADLINE,
        };
        let loading = Box::pin(timeout(deadline, self.load(account, min_revision)));
        loading.await.unwrap_or(Err(Error::Unavailable))
    }

    /// Makes committed changes visible on this node at once, and tells the other replicas to poll.
    pub fn apply(&self, changes: &[Change]) {
        self.shared.view.load().learn(changes);
        self.shared.watchers.wake(changes);
        if let Some(redis) = &self.shared.redis {
            redis.announce(changes);
        }
        // Sidecars hear of it through this node's own feed.
        self.shared.wake_follower.notify_one();
    }

    /// For when the database is known to be in this epoch, before the feed has shown it.
    pub fn drop_unless_of(&self, epoch: &Epoch) {
        let view = self.shared.view.load_full();
        if view.epoch().is_some_and(|own| own != epoch) {
            self.shared.start_afresh(&view);
        }
    }

    /// Removes an erased account's copy from Redis, where it would be ignored but still be kept.
    pub fn forget(&self, account: &str) {
        if let Some((redis, epoch)) =
            self.shared.redis.as_ref().zip(self.shared.view.load().epoch())
        {
            redis.forget(epoch, account);
        }
    }

    /// Serves the feed to a sidecar. `None` tells the sidecar to drop its cache and start again.
    pub async fn relay(
        &self,
        since: Option<(Epoch, Cursor)>,
    ) -> Result<Option<(Epoch, Progress)>, Error> {
        let _ = timeout(RELAY_WAIT, self.opened()).await;
        if self.feed_lag().is_none_or(|lag| lag > FRESH) {
            return Err(Error::Unavailable);
        }
        let Some((epoch, cursor)) = since else { return Ok(self.shared.relay.present()) };
        let mut progress = self.shared.relay.since(&epoch, &cursor, RELAY_WAIT).await;
        // A cursor ahead of the database would be taken for a rollback and end the epoch, so a
        // sidecar's cursor is passed on only if it is not ahead of this node's.
        let is_past =
            |(_, present): (Epoch, Progress)| cursor.finished() <= present.cursor.finished();
        if progress.is_none() && self.shared.relay.present().is_some_and(is_past) {
            let _turn = self.shared.catching_up.lock().await;
            progress = self
                .shared
                .source
                .poll_feed(&epoch, &cursor)
                .await
                .map_err(|_| Error::Unavailable)?;
        }
        Ok(progress.map(|progress| (epoch, progress)))
    }

    /// How long ago the feed was last confirmed; `None` while it is not open.
    pub fn feed_lag(&self) -> Option<Duration> {
        self.shared.feed_lag()
    }

    pub async fn opened(&self) {
        self.shared.view.load_full().opened().await;
    }

    /// Whether cached accounts can be answered for, if only as stale.
    pub fn can_answer(&self) -> bool {
        self.feed_lag().is_some_and(|lag| lag <= self.shared.max_age())
    }

    /// Whether answers are out of date for a reason other than the facts.
    pub fn is_outdated(&self) -> bool {
        self.shared.source.outdated_since().is_some()
    }

    pub fn report(&self) {
        let view = self.shared.view.load();
        metrics().cache_entries.set(view.memory.len().try_into().unwrap_or(i64::MAX));
        metrics().cache_bytes.set(view.memory.bytes().cast_signed());
        metrics().feed_lag.set(self.feed_lag().map_or(f64::INFINITY, |lag| lag.as_secs_f64()));
    }

    async fn load(&self, account: &str, min_revision: u64) -> Result<Found<T>, Error> {
        let began = Tick::now();
        loop {
            let view = self.shared.view.load_full();
            view.opened().await;
            let confirmed = view.confirmed();
            let handle = view.join_load(account, min_revision)?;
            if handle.is_first {
                self.shared
                    .queues
                    .push(Fill { view: view.clone(), account: account.into() }, &self.shared);
            }
            let (is_first, known) = (handle.is_first, handle.known_revision);
            match handle.result().await {
                LoadResult::Failed => return Err(Error::Unavailable),
                LoadResult::Read(entry) if entry.head().revision >= min_revision.max(known) => {
                    if let Some(found) = self.usable(entry, confirmed, began) {
                        return Ok(found);
                    }
                }
                // Only a read that began after this call proves that the revision does not exist.
                LoadResult::Read(entry) if is_first => {
                    // After a cutover the old database may still answer, and lacks the revision.
                    let present = self.shared.source.present_epoch().await;
                    if present.map_err(|_| Error::Unavailable)?.as_ref() == view.epoch() {
                        return Err(Error::Behind(entry.head().revision));
                    }
                    self.shared.start_afresh(&view);
                }
                LoadResult::Read(_) | LoadResult::Again => {}
            }
        }
    }

    fn usable(&self, entry: T::Entry, confirmed: Option<Tick>, now: Tick) -> Option<Found<T>> {
        let Head { revision, read_at, .. } = entry.head();
        let age = now.since(confirmed.max(read_at)?);
        let (left, stale) = (self.shared.max_age().checked_sub(age)?, age > FRESH);
        let feed_is_down = confirmed.is_none_or(|confirmed| now.since(confirmed) > FRESH);
        let lasts = feed_is_down.then(|| FRESH.checked_sub(age).unwrap_or(left));
        Some(Found { entry, revision, stale, lasts })
    }
}

impl<T: Cached> Shared<T> {
    fn feed_lag(&self) -> Option<Duration> {
        self.view.load().confirmed().map(|confirmed| Tick::now().since(confirmed))
    }

    fn max_age(&self) -> Duration {
        self.settings.max_stale.max(FRESH)
    }

    /// Reads what Redis says has changed, ahead of the feed. Nothing is dropped on its word, so a
    /// false or lost message costs a read at most.
    fn read_ahead(&self, named: Vec<(Id, u64)>) {
        let view = self.view.load_full();
        for (account, revision) in named.into_iter().take(redis::MAX_NAMED) {
            if view.memory.get(&account).is_some_and(|it| it.head().revision < revision)
                && view.has_room_to_spare()
                && let Ok(handle) = view.join_load(&account, 0)
                && handle.is_first
            {
                // A load that nobody waits for is given up.
                tokio::spawn(timeout(LOAD_DEADLINE, handle.result()));
                self.queues.push_to_database(Fill { view: view.clone(), account });
            }
        }
    }

    /// Drops all that `view` holds, unless it has been replaced already.
    fn start_afresh(&self, view: &Arc<View<T>>) {
        // First, so that the new view is not opened on an old connection.
        self.source.reconnect();
        if Arc::ptr_eq(view, &self.view.compare_and_swap(view, Arc::new(view.emptied()))) {
            tracing::warn!(
                "the change feed was broken or the database restarted; dropping the cache"
            );
            metrics().cache_resets.inc();
            self.relay.close();
            self.watchers.wake_all();
            self.wake_follower.notify_one();
        }
    }

    fn is_current(&self, view: &Arc<View<T>>) -> bool {
        Arc::ptr_eq(view, &self.view.load())
    }
}
