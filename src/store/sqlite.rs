//! A connection to SQLite.

use std::{str::FromStr, time::Duration};

use sqlx::{
    Column, ConnectOptions, Row as _, Sqlite, SqliteConnection, TypeInfo, ValueRef,
    query::Query,
    sqlite::{
        SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteRow, SqliteSynchronous,
    },
};

use super::{
    Result,
    row::{self, Cell, Row},
    sql::Arg,
};

/// The error completes "the database URL".
pub fn options(url: &str) -> Result<SqliteConnectOptions, &'static str> {
    if url.contains(":memory:") || url.contains("mode=memory") {
        return Err("must name a file: an in-memory database would lose every write");
    }
    Ok(SqliteConnectOptions::from_str(url)
        .ok()
        .filter(|options| !options.get_filename().as_os_str().is_empty())
        .ok_or("is malformed; write sqlite://PATH")?
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(Duration::from_secs(3))
        // Erased data must not linger in free pages.
        .pragma("secure_delete", "ON")
        .disable_statement_logging())
}

pub struct Connection(SqliteConnection);

impl Connection {
    pub async fn open(options: &SqliteConnectOptions) -> Result<Self> {
        Ok(Self(options.connect().await?))
    }

    pub async fn fetch<T: Row>(&mut self, sql: &'static str, args: &[Arg<'_>]) -> Result<Vec<T>> {
        query(sql, args).fetch_all(&mut self.0).await?.iter().map(read).collect()
    }

    pub async fn execute(&mut self, sql: &'static str, args: &[Arg<'_>]) -> Result<u64> {
        Ok(query(sql, args).execute(&mut self.0).await?.rows_affected())
    }

    pub async fn script(&mut self, sql: &'static str) -> Result<()> {
        sqlx::raw_sql(sql).execute(&mut self.0).await?;
        Ok(())
    }

    pub async fn close(self) -> Result<()> {
        Ok(sqlx::Connection::close(self.0).await?)
    }
}

fn query(sql: &'static str, args: &[Arg<'_>]) -> Query<'static, Sqlite, SqliteArguments> {
    args.iter().fold(sqlx::query(sql), |query, arg| match arg {
        Arg::Int(number) => query.bind(*number),
        Arg::Text(text) => query.bind(*text),
        Arg::Bytes(bytes) => query.bind(*bytes),
        Arg::Ints(numbers) => query.bind(serde_json::to_string(numbers).unwrap_or_default()),
        Arg::Texts(texts) => query.bind(serde_json::to_string(texts).unwrap_or_default()),
    })
}

fn read<T: Row>(row: &SqliteRow) -> Result<T> {
    let cell = |index: usize| {
        let value = row.try_get_raw(index)?;
        Ok::<_, sqlx::Error>(match value.type_info().name() {
            _ if value.is_null() => Cell::Null,
            "TEXT" => Cell::Text(row.try_get(index)?),
            "BLOB" => Cell::Bytes(row.try_get(index)?),
            _ => Cell::Int(row.try_get(index)?),
        })
    };
    let cells = row.columns().iter().map(|column| Ok((column.name(), cell(column.ordinal())?)));
    row::read(cells.collect::<Result<_>>()?)
}
