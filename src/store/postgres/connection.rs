//! Statements on one connection. It keeps no session state but its prepared statements, since
//! behind a pooler the session belongs to other clients too.

use std::{collections::HashMap, future::ready, pin::pin, sync::atomic::Ordering::Relaxed};

use futures_util::{
    FutureExt, TryStreamExt,
    future::{Either, join3, poll_immediate},
};
use tokio_postgres::{
    Client, SimpleQueryMessage, Statement,
    types::{FromSql, ToSql, Type},
};

use super::{
    pipeline::{Answer, Query, Request},
    pooler,
    watchdog::{Backend, Work},
};
use crate::store::{
    Error, Result,
    row::{self, Cell, Row},
    sql::{Arg, End},
};

/// - The timeouts release the locks of a replica that has frozen or vanished.
/// - Sequential scans are off because every statement has an index, and a query plan cached while
///   a table was small would go on scanning it.
/// - Commits are synchronous because a write must be durable when it returns.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL statement_timeout = '10s'; SET LOCAL lock_timeout = '4s';
    SET LOCAL idle_in_transaction_session_timeout = '3s';
    SET LOCAL enable_seqscan = off; SET LOCAL jit = off;
    SELECT pg_backend_pid(), CASE current_setting('synchronous_commit')
        WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END";

pub struct Connection {
    /// First, so that dropping the statements afterwards sends nothing.
    client: Client,
    statements: HashMap<&'static str, Statement, foldhash::fast::RandomState>,
    backend: Backend,
    in_transaction: bool,
}

type Parameter<'a> = &'a (dyn ToSql + Sync);

impl Connection {
    pub(super) async fn new(client: Client, backend: Backend) -> Result<Self> {
        let pid = client.query_typed_one("SELECT pg_backend_pid()", &[]).await?.try_get(0)?;
        backend.pid.store(pid, Relaxed);
        Ok(Self { client, statements: HashMap::default(), backend, in_transaction: false })
    }

    pub async fn fetch<T: Row>(&mut self, sql: &'static str, args: &[Arg<'_>]) -> Result<Vec<T>> {
        let statement = self.prepare(sql, args.iter().map(|arg| parameter(arg).1)).await?;
        let values = Vec::from_iter(args.iter().map(|arg| parameter(arg).0));
        self.transact(self.client.query(&statement, &values)).await?.iter().map(read).collect()
    }

    pub async fn execute(&mut self, sql: &'static str, args: &[Arg<'_>]) -> Result<u64> {
        let statement = self.prepare(sql, args.iter().map(|arg| parameter(arg).1)).await?;
        let values = Vec::from_iter(args.iter().map(|arg| parameter(arg).0));
        self.transact(self.client.execute(&statement, &values)).await
    }

    pub async fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.backend.watch(Work::Statement, self.client.batch_execute(sql)).await?)
    }

    pub async fn begin(&mut self) -> Result<()> {
        self.in_transaction = true;
        Ok(self.backend.watch(Work::Statement, self.send_begin()).await?)
    }

    pub async fn end(&mut self, how: End) -> Result<()> {
        self.in_transaction = false;
        Ok(self.backend.watch(Work::Commit, self.client.batch_execute(how.sql())).await?)
    }

    /// Sends all the requests before it waits for an answer. A statement that fails aborts the
    /// transaction, so the server refuses those behind it and takes a `COMMIT` as a rollback.
    pub async fn pipeline(&mut self, requests: &[Request]) -> Result<()> {
        for request in requests {
            if let Request::Statement(query) = request {
                self.prepare(query.sql, query.types.iter().cloned()).await?;
            }
        }
        let round_trip = async {
            let mut sent = Vec::new();
            for request in requests {
                let mut answer = Box::pin(self.send(request));
                // The first poll sends it. The server never hears of an error at this point, so
                // nothing more may follow one.
                sent.push(match poll_immediate(&mut answer).await.transpose()? {
                    Some(early) => Either::Left(ready(Ok(early))),
                    None => Either::Right(answer),
                });
            }
            let mut answers = Vec::new();
            for answer in sent {
                answers.push(answer.await?);
            }
            Ok::<_, Error>(answers)
        };
        // A cancellation cannot be aimed at one statement, and must never reach a commit.
        let ends = matches!(requests.last(), Some(Request::End(_)));
        let work = if ends { Work::Commit } else { Work::Statement };
        for (request, answer) in requests.iter().zip(self.backend.watch(work, round_trip).await?) {
            if let (Request::Statement(query), Some(answer)) = (request, answer) {
                query.reply.0.get_or_init(|| answer);
            }
        }
        Ok(())
    }

    async fn send(&self, request: &Request) -> Result<Option<Answer>> {
        let outcome = match request {
            Request::Begin => self.send_begin().await,
            Request::Script(sql) => self.client.batch_execute(sql).await,
            Request::End(how) => self.client.batch_execute(how.sql()).await,
            Request::Statement(query) => return self.send_query(query).await.map(Some),
        };
        Ok(outcome.map(|()| None)?)
    }

    async fn send_query(&self, query: &Query) -> Result<Answer> {
        let statement = self.statements.get(query.sql).ok_or(Error::NoRow)?;
        let values = Vec::from_iter(query.values.iter().map(|value| &**value as Parameter<'_>));
        let mut stream =
            pin!(self.client.query_raw(statement, values).await.map_err(pooler::blame)?);
        let rows = stream.as_mut().try_collect().await?;
        Ok(Answer { rows, changed: stream.rows_affected().unwrap_or(0) })
    }

    async fn send_begin(&self) -> Result<(), tokio_postgres::Error> {
        for message in self.client.simple_query(BEGIN).await? {
            if let SimpleQueryMessage::Row(row) = message
                && let Some(pid) = row.try_get(0)?.and_then(|pid| pid.parse().ok())
            {
                self.backend.pid.store(pid, Relaxed);
            }
        }
        Ok(())
    }

    /// Gives a statement outside a transaction one of its own, for the settings, in the same round trip.
    async fn transact<T>(
        &self,
        statement: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let work = async {
            if self.in_transaction {
                return statement.await;
            }
            let statement = statement.inspect(|_| self.backend.works_on(Work::Commit));
            let (begun, outcome, ended) =
                join3(self.send_begin(), statement, self.client.batch_execute("COMMIT")).await;
            begun.and(outcome).and_then(|value| ended.map(|()| value))
        };
        self.backend.watch(Work::Statement, work).await.map_err(pooler::blame)
    }

    async fn prepare(
        &mut self,
        sql: &'static str,
        types: impl Iterator<Item = Type>,
    ) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let types = Vec::from_iter(types);
        let preparing = self.client.prepare_typed(sql, &types);
        let statement = self.backend.watch(Work::Statement, preparing).await;
        let statement = statement.map_err(pooler::blame)?;
        self.statements.insert(sql, statement.clone());
        Ok(statement)
    }
}

pub(super) fn parameter<'a>(arg: &'a Arg<'_>) -> (Parameter<'a>, Type) {
    match arg {
        Arg::Int(number) => (number, Type::INT8),
        Arg::Text(text) => (text, Type::TEXT),
        Arg::Bytes(bytes) => (bytes, Type::BYTEA),
        Arg::Ints(numbers) => (numbers, Type::INT8_ARRAY),
        Arg::Texts(texts) => (texts, Type::TEXT_ARRAY),
    }
}

pub(super) fn read<T: Row>(row: &tokio_postgres::Row) -> Result<T> {
    let cells =
        row.columns().iter().enumerate().map(|(at, column)| Ok((column.name(), row.try_get(at)?)));
    row::read(cells.collect::<Result<_, Error>>()?)
}

type Decoded<T> = Result<T, Box<dyn std::error::Error + Sync + Send>>;

impl<'a> FromSql<'a> for Cell<'a> {
    fn from_sql(kind: &Type, raw: &'a [u8]) -> Decoded<Self> {
        Ok(match *kind {
            Type::INT8 => Self::Int(i64::from_sql(kind, raw)?),
            Type::INT4 => Self::Int(i32::from_sql(kind, raw)?.into()),
            Type::BOOL => Self::Int(bool::from_sql(kind, raw)?.into()),
            Type::BYTEA => Self::Bytes(raw),
            _ => Self::Text(<&str>::from_sql(kind, raw)?),
        })
    }

    fn from_sql_null(_: &Type) -> Decoded<Self> {
        Ok(Self::Null)
    }

    fn accepts(kind: &Type) -> bool {
        [Type::INT8, Type::INT4, Type::BOOL, Type::BYTEA].contains(kind)
            || <&str as FromSql>::accepts(kind)
    }
}
