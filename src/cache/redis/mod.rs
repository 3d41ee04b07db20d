//! The cache tier that replicas share, and the channel on which they announce writes. Any failure
//! here counts only as a cache miss.

pub(super) mod entry;
mod link;
mod target;

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwapOption;
use entitled_core::Id;
use parking_lot::Mutex;
use redis::{Cmd, RedisError, RedisResult, cmd};
use tokio::{
    sync::{Notify, mpsc},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

pub use self::target::Target;
use self::{entry::Copy, link::Link};
use crate::{
    store::{
        Document, Record,
        feed::{Change, Epoch},
    },
    telemetry::metrics::metrics,
};

/// Past this, the database is the quicker way to the answer.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
const HEARTBEAT: Duration = Duration::from_secs(1);
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);
const TIME_TO_LIVE_SECONDS: u64 = 24 * 60 * 60;
/// A read that began before an erasure may put its copy this much later.
const LONGEST_FILL: Duration = Duration::from_secs(5);
/// Further changes are left to the feed.
pub const MAX_NAMED: usize = 32;
const MAX_PENDING_WRITES: usize = 8192;

/// Called for each announcement, with the accounts that it names and their revisions.
pub type Listener = Arc<dyn Fn(Vec<(Id, u64)>) + Send + Sync>;

pub struct Redis {
    state: Arc<State>,
    writes: mpsc::Sender<Cmd>,
}

#[derive(Default)]
struct State {
    /// Empty from a failure until the next connection, so that calls skip Redis instead of waiting.
    link: ArcSwapOption<Link>,
    too_slow: Notify,
    wrote: Notify,
    /// What the next announcement will name.
    written: Mutex<Vec<(Id, u64)>>,
}

impl Redis {
    pub fn start(target: Target, changed: Listener, stop: &CancellationToken) -> Self {
        let state = Arc::new(State::default());
        let (writes, pending) = mpsc::channel(MAX_PENDING_WRITES);
        let supervisor = supervise(state.clone(), target, changed, pending);
        tokio::spawn(stop.clone().run_until_cancelled_owned(supervisor));
        Self { state, writes }
    }

    pub fn is_up(&self) -> bool {
        self.state.link.load().is_some()
    }

    /// One result for each account, or an empty list if Redis is down or slow.
    pub async fn get<T: Document>(&self, epoch: &Epoch, accounts: &[Id]) -> Vec<Option<Copy<T>>> {
        let Some(link) = self.state.link.load_full() else { return Vec::new() };
        let keys: Vec<String> = accounts.iter().map(|account| entry::key(epoch, account)).collect();
        let mut read = cmd("MGET");
        read.arg(&keys);
        let Ok(Ok(values)) = timeout(READ_TIMEOUT, link.query::<Vec<Option<Vec<u8>>>>(&read)).await
        else {
            self.state.too_slow.notify_waiters();
            return Vec::new();
        };
        keys.iter().zip(values).map(|(key, value)| entry::decode(key, &value?)).collect()
    }

    /// Unknown ids are left out, so that a flood of them evicts nothing from Redis.
    pub fn put<T: Document>(
        &self,
        epoch: &Epoch,
        account: &str,
        record: &Record<T>,
        complete_below: u64,
    ) {
        if record.revision == 0 || !self.is_up() {
            return;
        }
        let key = entry::key(epoch, account);
        if let Some(value) = entry::encode(&key, record, complete_below) {
            let mut write = cmd("SET");
            write.arg(key).arg(value).arg("EX").arg(TIME_TO_LIVE_SECONDS);
            // With the queue full, the next reader goes to the database instead.
            let _ = self.writes.try_send(write);
        }
    }

    /// Overwrites instead of deleting, which needs no further command in an ACL.
    pub fn forget(&self, epoch: &Epoch, account: &str) {
        let (writes, keys) = (self.writes.clone(), entry::all_keys(epoch, account));
        tokio::spawn(async move {
            for pause in [Duration::ZERO, LONGEST_FILL] {
                sleep(pause).await;
                for key in &keys {
                    let mut write = cmd("SET");
                    write.arg(key).arg("").arg("PX").arg(1);
                    let _ = writes.try_send(write);
                }
            }
        });
    }

    /// Tells the other replicas to poll now, and which accounts to read again.
    pub fn announce(&self, changes: &[Change]) {
        let mut written = self.state.written.lock();
        let room = MAX_NAMED.saturating_sub(written.len());
        written.extend(changes.iter().take(room).map(|it| (it.account.clone(), it.revision)));
        self.state.wrote.notify_one();
    }
}

async fn supervise(
    state: Arc<State>,
    target: Target,
    changed: Listener,
    mut pending: mpsc::Receiver<Cmd>,
) {
    let mut has_warned = false;
    loop {
        let error = match Link::connect(&target, changed.clone()).await {
            Ok(link) => {
                tracing::info!("connected to Redis");
                has_warned = false;
                state.link.store(Some(Arc::new(link.clone())));
                metrics().redis_up.set(1);
                let failure = tokio::select! {
                    Err(error) = announce(&state, &link) => error.to_string(),
                    Err(error) = write(&mut pending, &link) => error.to_string(),
                    Err(error) = heartbeat(&link) => error.to_string(),
                    () = state.too_slow.notified() => "a read failed or was too slow".into(),
                };
                state.link.store(None);
                metrics().redis_up.set(0);
                failure
            }
            Err(error) => error.to_string(),
        };
        if !std::mem::replace(&mut has_warned, true) {
            tracing::warn!(error, "carrying on without Redis");
        }
        sleep(RECONNECT_PAUSE).await;
    }
}

async fn announce(state: &State, link: &Link) -> RedisResult<()> {
    loop {
        state.wrote.notified().await;
        let named =
            serde_json::to_vec(&std::mem::take(&mut *state.written.lock())).unwrap_or_default();
        link.query::<()>(cmd("PUBLISH").arg(entry::CHANNEL).arg(named)).await?;
    }
}

async fn write(pending: &mut mpsc::Receiver<Cmd>, link: &Link) -> RedisResult<()> {
    loop {
        let mut batch = Vec::new();
        if pending.recv_many(&mut batch, 256).await == 0 {
            return Ok(());
        }
        link.run_all(batch).await.or_else(unless_full)?;
    }
}

/// Checks the connection with a write, which also notices a primary that has been demoted.
async fn heartbeat(link: &Link) -> RedisResult<()> {
    loop {
        let mut beat = cmd("SET");
        beat.arg(entry::HEARTBEAT_KEY).arg("").arg("EX").arg(60);
        link.query::<()>(&beat).await.or_else(unless_full)?;
        sleep(HEARTBEAT).await;
    }
}

/// A Redis with no room can still be read from, and still carries notifications.
fn unless_full(error: RedisError) -> RedisResult<()> {
    if error.code() == Some("OOM") { Ok(()) } else { Err(error) }
}
