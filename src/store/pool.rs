//! Connections with a deadline on everything. One that is left in any doubt is closed, not reused.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use parking_lot::Mutex;
use tokio::{sync::Semaphore, time::timeout};

use super::{
    Error, Result, Target,
    postgres::{Reply, Request},
    row::Row,
    sql::{Arg, Connection, End, Sql},
};

const MAX_WAITING: usize = 1024;
/// Below the idle limits of common load balancers, which drop connections without a word.
const MAX_IDLE: Duration = Duration::from_secs(200);

pub struct Connector {
    target: Target,
    /// Counts closed connections too, until the server has stopped working for them.
    backends: Arc<Semaphore>,
    time_limit: Duration,
    max_age: Duration,
    /// Connections made before this may lead to a database that has been replaced.
    trusted_from: Mutex<Instant>,
}

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = Error;

    async fn create(&self) -> Result<Connection> {
        let slot = self.backends.clone().acquire_owned().await.ok();
        let (target, limit) = (self.target.clone(), self.time_limit);
        // A task of its own keeps the slot although the caller leaves.
        let connecting = tokio::spawn(async move { timeout(limit, target.connect(slot)).await });
        connecting.await.ok().and_then(Result::ok).ok_or(Error::Timeout)?
    }

    async fn recycle(&self, _: &mut Connection, metrics: &Metrics) -> RecycleResult<Error> {
        if metrics.last_used() > MAX_IDLE {
            return Err(RecycleError::message("idle for too long"));
        }
        if metrics.age() > self.max_age || metrics.created < *self.trusted_from.lock() {
            return Err(RecycleError::message("the name may lead elsewhere by now"));
        }
        Ok(())
    }
}

#[derive(Clone)]
pub struct Pool {
    connections: managed::Pool<Connector>,
    time_limit: Duration,
}

impl Pool {
    pub fn new(
        target: &Target,
        size: usize,
        time_limit: Duration,
        max_age: Duration,
    ) -> Result<Self> {
        let max_age = if target.is_sqlite() { Duration::MAX } else { max_age };
        let connector = Connector {
            target: target.clone(),
            backends: Semaphore::new(size).into(),
            time_limit,
            max_age,
            trusted_from: Instant::now().into(),
        };
        let builder = managed::Pool::builder(connector).max_size(size);
        let connections = builder.build().map_err(|error| Error::Setup(error.to_string()))?;
        Ok(Self { connections, time_limit })
    }

    /// Those in use are replaced when they come back.
    pub fn replace_all(&self) {
        *self.connections.manager().trusted_from.lock() = Instant::now();
        self.drop_idle();
    }

    fn drop_idle(&self) {
        self.connections.retain(|_, _| false);
    }

    pub async fn acquire(&self) -> Result<PooledConnection> {
        if self.connections.status().waiting >= MAX_WAITING {
            return Err(Error::Busy);
        }
        match timeout(self.time_limit, self.connections.get()).await {
            Ok(Ok(connection)) => Ok(PooledConnection {
                connection: Some(connection),
                pool: self.clone(),
                reusable: false,
                queue: None,
                is_in_doubt: false,
            }),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            _ => Err(Error::Timeout),
        }
    }

    /// Runs a statement that is safe to repeat, again if its connection had died while idle.
    pub async fn fetch<T: Row>(&self, sql: Sql, args: &[Arg<'_>]) -> Result<Vec<T>> {
        let attempt = || async {
            let mut db = self.acquire().await?;
            let rows = db.fetch(sql, args).await?;
            db.release();
            Ok::<_, Error>(rows)
        };
        match attempt().await {
            Err(error) if error.is_disconnect() => attempt().await,
            outcome => outcome,
        }
    }

    pub async fn fetch_one<T: Row>(&self, sql: Sql, args: &[Arg<'_>]) -> Result<T> {
        self.fetch(sql, args).await?.pop().ok_or(Error::NoRow)
    }

    pub async fn execute(&self, sql: Sql, args: &[Arg<'_>]) -> Result<u64> {
        let mut db = self.acquire().await?;
        let changed = db.execute(sql, args).await?;
        db.release();
        Ok(changed)
    }

    /// Repeats a statement that handles a bounded number of rows until none is left.
    pub async fn drain(&self, sql: Sql, args: &[Arg<'_>]) -> Result<()> {
        while self.execute(sql, args).await? > 0 {}
        Ok(())
    }
}

/// A connection that returns to the pool only through `release`. Dropped in any other way, it is
/// closed, which rolls back its transaction.
///
/// Within a transaction on Postgres, a statement is sent only once an answer is needed, together
/// with all those before it. Its error is then that call's.
pub struct PooledConnection {
    connection: Option<Object<Connector>>,
    pool: Pool,
    reusable: bool,
    /// What has yet to be sent. `None` where statements run at once.
    queue: Option<Vec<Request>>,
    /// A round trip failed or was abandoned, so the transaction lacks some of its statements.
    is_in_doubt: bool,
}

/// The rows of a statement that may not have been sent yet.
pub enum Pending<T> {
    Read(Vec<T>),
    Queued(Reply),
}

impl PooledConnection {
    pub fn release(mut self) {
        self.reusable = true;
    }

    pub async fn fetch<T: Row>(&mut self, sql: Sql, args: &[Arg<'_>]) -> Result<Vec<T>> {
        let pending = self.request(sql, args).await?;
        self.rows(pending).await
    }

    /// Reads that are requested before any of their [`Self::rows`] share a round trip.
    pub async fn request<T: Row>(&mut self, sql: Sql, args: &[Arg<'_>]) -> Result<Pending<T>> {
        if let Some(reply) = self.enqueue(sql, args) {
            return Ok(Pending::Queued(reply));
        }
        let connection = self.connection.as_mut().ok_or(Error::Timeout)?;
        with_time_limit(&self.pool, connection.fetch(sql, args)).await.map(Pending::Read)
    }

    pub async fn rows<T: Row>(&mut self, pending: Pending<T>) -> Result<Vec<T>> {
        match pending {
            Pending::Read(rows) => Ok(rows),
            Pending::Queued(reply) if reply.has_arrived() => reply.rows(),
            Pending::Queued(reply) => self.flush().await.and_then(|()| reply.rows()),
        }
    }

    /// Returns how many rows changed, which takes a round trip. [`Self::write`] takes none.
    pub async fn execute(&mut self, sql: Sql, args: &[Arg<'_>]) -> Result<u64> {
        if let Some(reply) = self.enqueue(sql, args) {
            return self.flush().await.and_then(|()| reply.changed());
        }
        let connection = self.connection.as_mut().ok_or(Error::Timeout)?;
        with_time_limit(&self.pool, connection.execute(sql, args)).await
    }

    pub async fn write(&mut self, sql: Sql, args: &[Arg<'_>]) -> Result<()> {
        match self.enqueue(sql, args) {
            Some(_) => Ok(()),
            None => self.execute(sql, args).await.map(drop),
        }
    }

    /// Writes many rows, given as lists side by side: at once on Postgres, in turn on SQLite.
    pub async fn execute_rows(&mut self, sql: Sql, columns: &[Arg<'_>]) -> Result<()> {
        let count = columns.iter().find_map(Arg::entries).unwrap_or(0);
        if count > 0 && !self.is_sqlite() {
            return self.write(sql, columns).await;
        }
        for index in 0..count {
            let row: Vec<Arg<'_>> = columns.iter().map(|column| column.entry(index)).collect();
            self.write(sql, &row).await?;
        }
        Ok(())
    }

    pub async fn script(&mut self, sql: Sql) -> Result<()> {
        if let Some(queue) = &mut self.queue {
            queue.push(Request::Script(sql.postgres));
            return Ok(());
        }
        let connection = self.connection.as_mut().ok_or(Error::Timeout)?;
        with_time_limit(&self.pool, connection.script(sql)).await
    }

    pub async fn begin(&mut self) -> Result<()> {
        if !self.is_sqlite() {
            self.queue = Some(vec![Request::Begin]);
            return Ok(());
        }
        let connection = self.connection.as_mut().ok_or(Error::Timeout)?;
        with_time_limit(&self.pool, connection.begin()).await
    }

    pub async fn end(&mut self, how: End) -> Result<()> {
        // The first round trip may be repeated, so it must not hold the commit.
        if self.is_unbegun() {
            self.flush().await?;
        }
        if let Some(queue) = &mut self.queue {
            queue.push(Request::End(how));
            return self.flush().await;
        }
        let connection = self.connection.as_mut().ok_or(Error::Timeout)?;
        with_time_limit(&self.pool, connection.end(how)).await
    }

    pub fn is_sqlite(&self) -> bool {
        self.pool.connections.manager().target.is_sqlite()
    }

    fn is_unbegun(&self) -> bool {
        matches!(self.queue.as_deref(), Some([Request::Begin, ..]))
    }

    fn enqueue(&mut self, sql: Sql, args: &[Arg<'_>]) -> Option<Reply> {
        let queue = self.queue.as_mut()?;
        let (request, reply) = Request::statement(sql.postgres, args);
        queue.push(request);
        Some(reply)
    }

    async fn flush(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_in_doubt, true) {
            return Err(Error::Timeout);
        }
        let may_repeat = self.is_unbegun();
        let requests = self.queue.replace(Vec::new()).unwrap_or_default();
        match self.send(&requests).await {
            // The connection had died while idle.
            Err(error) if may_repeat && error.is_disconnect() => {
                drop(self.connection.take().map(Object::take));
                self.connection = self.pool.acquire().await?.connection.take();
                self.send(&requests).await?;
            }
            outcome => outcome?,
        }
        self.is_in_doubt = false;
        Ok(())
    }

    async fn send(&mut self, requests: &[Request]) -> Result<()> {
        match self.connection.as_deref_mut() {
            Some(Connection::Postgres(db)) => {
                with_time_limit(&self.pool, db.pipeline(requests)).await
            }
            _ => Err(Error::Timeout),
        }
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take().filter(|_| !self.reusable) {
            drop(Object::take(connection));
        }
    }
}

async fn with_time_limit<T>(pool: &Pool, work: impl Future<Output = Result<T>>) -> Result<T> {
    let outcome = timeout(pool.time_limit, work).await.unwrap_or(Err(Error::Timeout));
    // What broke or silenced one connection has most likely done the same to the idle ones.
    if outcome.as_ref().is_err_and(|error| error.is_disconnect() || matches!(error, Error::Timeout))
    {
        pool.drop_idle();
    }
    outcome
}
