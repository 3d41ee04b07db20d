//! What becomes of a backend whose connection was dropped in the middle of a statement.
//!
//! Closing the socket does not end it: it goes on waiting for its lock, its disk or its standby. So
//! the connection stays open, and keeps its place in the pool, until the backend is done.

use std::{
    sync::{Arc, atomic::AtomicI32},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, timeout},
};
use tokio_postgres::{CancelToken, types::Type};

use super::Server;
use crate::store::Result;

/// How long a cancelled statement has to end, before the connection is suspected of being silent.
const PATIENCE: Duration = Duration::from_millis(200);
const INQUIRY_LIMIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Statement,
    /// Never cancelled: that would show a write which no synchronous standby has.
    Commit,
}

/// Tells the watchdog, when it is dropped, what the backend was doing.
pub struct Backend {
    /// Behind a pooler, each transaction may have another.
    pub pid: AtomicI32,
    work: Mutex<Option<Work>>,
    watchdog: Option<oneshot::Sender<(i32, Option<Work>)>>,
}

impl Backend {
    pub async fn watch<T>(&self, work: Work, answer: impl Future<Output = T>) -> T {
        self.works_on(work);
        let answer = answer.await;
        *self.work.lock() = None;
        answer
    }

    pub fn works_on(&self, work: Work) {
        *self.work.lock() = Some(work);
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        let last = (*self.pid.get_mut(), *self.work.get_mut());
        self.watchdog.take().map(|watchdog| watchdog.send(last));
    }
}

/// The future ends when the dropped backend is known to be idle or gone.
pub fn start(server: Arc<Server>, token: CancelToken) -> (Backend, impl Future<Output = ()>) {
    let (sender, dropped) = oneshot::channel();
    let watchdog = async move {
        let (pid, work): (i32, Option<Work>) = dropped.await.unwrap_or_default();
        let (since, mut patience) = (Instant::now(), PATIENCE);
        loop {
            if work == Some(Work::Statement) {
                let _ = timeout(INQUIRY_LIMIT, token.cancel_query(server.tls.clone())).await;
            }
            sleep(patience).await;
            // While the server cannot be reached, the place in the pool is of no use to anyone.
            if work.is_none() || server.is_working(pid, since).await.is_ok_and(|it| !it) {
                return;
            }
            patience = (patience * 2).min(Duration::from_secs(1));
        }
    };
    (Backend { pid: 0.into(), work: None.into(), watchdog: Some(sender) }, watchdog)
}

impl Server {
    /// Whether a backend is still at work in a transaction that it began before `since`, or just after.
    async fn is_working(&self, pid: i32, since: Instant) -> Result<bool> {
        let _turn = self.inquiry.lock().await;
        let asking = async {
            let (client, _socket) = self.plain_client().await?;
            let sql = "SELECT FROM pg_stat_activity WHERE pid = $1 AND state = 'active'
                AND pid <> pg_backend_pid()
                AND least(xact_start, query_start) < now() - make_interval(secs => $2)";
            let age = since.elapsed().saturating_sub(PATIENCE).as_secs_f64();
            let rows = client.query_typed(sql, &[(&pid, Type::INT4), (&age, Type::FLOAT8)]).await?;
            Ok(!rows.is_empty())
        };
        timeout(INQUIRY_LIMIT, asking).await.map_err(|_| crate::store::Error::Timeout)?
    }
}
