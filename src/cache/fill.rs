//! Reads missed accounts in batches: from Redis if it can be trusted, else from the database.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use entitled_core::Id;
use parking_lot::Mutex;
use tokio::{sync::Notify, time::sleep};
use tokio_util::sync::CancellationToken;

use super::{
    Cached, Shared,
    clock::Tick,
    redis::Redis,
    view::{LoadResult, View},
};
use crate::{
    store::Store,
    telemetry::{
        LogThrottle,
        metrics::{Tier, metrics},
    },
};

const MAX_BATCH: usize = 256;
const REDIS_WORKERS: usize = 4;

pub struct Fill<T: Cached> {
    pub view: Arc<View<T>>,
    pub account: Id,
}

/// Two queues, so that a hung database does not hold up what Redis can answer.
/// Both are bounded by the view's limit on loads.
pub struct Queues<T: Cached> {
    redis: Queue<T>,
    database: Queue<T>,
}

impl<T: Cached> Queues<T> {
    pub fn new() -> Self {
        let queue = || Queue { fills: Mutex::default(), arrived: Notify::new() };
        Self { redis: queue(), database: queue() }
    }

    pub fn push_to_database(&self, fill: Fill<T>) {
        self.database.push(fill);
    }

    pub fn push(&self, fill: Fill<T>, shared: &Shared<T>) {
        let is_recent = |confirmed| Tick::now().since(confirmed) < shared.max_age();
        let try_redis = shared.redis.as_ref().is_some_and(Redis::is_up)
            && fill.view.confirmed().is_some_and(is_recent);
        if try_redis { self.redis.push(fill) } else { self.database.push(fill) }
    }
}

struct Queue<T: Cached> {
    fills: Mutex<VecDeque<Fill<T>>>,
    arrived: Notify,
}

impl<T: Cached> Queue<T> {
    fn push(&self, fill: Fill<T>) {
        let mut fills = self.fills.lock();
        fills.push_back(fill);
        if fills.len() == 1 {
            self.arrived.notify_one();
        }
    }

    /// Whatever is waiting and still wanted, all of one view.
    async fn next_batch(&self) -> (Arc<View<T>>, Vec<Id>) {
        loop {
            match self.take() {
                Some((view, mut accounts)) => {
                    accounts.retain(|account| !view.end_if_abandoned(account));
                    if !accounts.is_empty() {
                        return (view, accounts);
                    }
                }
                None => self.arrived.notified().await,
            }
        }
    }

    fn take(&self) -> Option<(Arc<View<T>>, Vec<Id>)> {
        let mut fills = self.fills.lock();
        let view = fills.front()?.view.clone();
        let alike = fills.iter().take(MAX_BATCH).take_while(|it| Arc::ptr_eq(&it.view, &view));
        let count = alike.count();
        let accounts = fills.drain(..count).map(|fill| fill.account).collect();
        if !fills.is_empty() {
            self.arrived.notify_one();
        }
        Some((view, accounts))
    }
}

pub fn start<T: Cached>(shared: &Arc<Shared<T>>, stop: &CancellationToken) {
    for _ in 0..REDIS_WORKERS {
        tokio::spawn(stop.clone().run_until_cancelled_owned(from_redis(shared.clone())));
    }
    for _ in 0..Store::FILL_CONNECTIONS {
        tokio::spawn(stop.clone().run_until_cancelled_owned(from_database(shared.clone())));
    }
}

async fn from_redis<T: Cached>(shared: Arc<Shared<T>>) {
    let Some(redis) = &shared.redis else { return };
    loop {
        let (view, accounts) = shared.queues.redis.next_batch().await;
        let mut copies = redis.get(&view.opened().await.epoch, &accounts).await.into_iter();
        let current = shared.is_current(&view);
        for account in accounts {
            let copy = copies.next().flatten().filter(|_| current);
            if copy.is_some_and(|it| view.finish_from_redis(&account, it.record, it.complete_below))
            {
                metrics().cache_hit(Tier::Redis);
            } else {
                shared.queues.database.push(Fill { view: view.clone(), account });
            }
        }
    }
}

async fn from_database<T: Cached>(shared: Arc<Shared<T>>) {
    static THROTTLE: LogThrottle = LogThrottle::new();
    loop {
        let (view, accounts) = shared.queues.database.next_batch().await;
        let end_all = |result: LoadResult<T::Entry>| {
            accounts.iter().for_each(|it| view.end(it, result.clone()))
        };
        let read_at = shared.source.outdated_since().unwrap_or_else(Tick::now);
        if Tick::now().since(read_at) > shared.max_age() {
            end_all(LoadResult::Failed);
            continue;
        }
        let snapshot = match shared.source.read(&accounts).await {
            Ok(snapshot) => snapshot,
            Err(error) => {
                THROTTLE.run(|| tracing::warn!(%error, "cannot read accounts"));
                end_all(LoadResult::Failed);
                continue;
            }
        };
        if !shared.is_current(&view) {
            end_all(LoadResult::Again);
            continue;
        }
        let Some(epoch) = view.epoch().filter(|epoch| snapshot.epoch.as_ref() == Some(epoch))
        else {
            // The feed and this read come from different epochs, and only fresh
            // connections can tell which is the present one.
            shared.source.reconnect();
            shared.wake_follower.notify_one();
            sleep(Duration::from_millis(25)).await;
            end_all(LoadResult::Again);
            continue;
        };
        for (account, record) in accounts.iter().zip(snapshot.records) {
            match record {
                Ok(record) => {
                    if let Some(redis) = &shared.redis {
                        redis.put(epoch, account, &record, snapshot.complete_below);
                    }
                    view.finish_from_database(account, record, read_at);
                    metrics().cache_hit(Tier::Database);
                }
                Err(error) => {
                    THROTTLE.run(|| tracing::error!(?account, %error, "cannot read an account"));
                    view.end(account, LoadResult::Failed);
                }
            }
        }
    }
}
