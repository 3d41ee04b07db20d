//! Statements that run on either database.

use entitled_core::{Id, provider::Provider};

use super::{Result, postgres, row::Row, sqlite};

#[derive(Clone, Copy)]
pub struct Sql {
    pub postgres: &'static str,
    pub sqlite: &'static str,
}

impl Sql {
    pub const fn both(text: &'static str) -> Self {
        Self { postgres: text, sqlite: text }
    }
}

/// A statement that takes `FOR UPDATE` on Postgres. SQLite's one writer needs no row locks.
macro_rules! for_update {
    ($text:literal) => {
        $crate::store::sql::Sql { postgres: concat!($text, " FOR UPDATE"), sqlite: $text }
    };
}
pub(super) use for_update;

/// A list is an array on Postgres and JSON on SQLite.
#[derive(Clone)]
pub enum Arg<'a> {
    Int(Option<i64>),
    Text(Option<&'a str>),
    Bytes(Option<&'a [u8]>),
    Ints(Vec<i64>),
    Texts(Vec<Option<&'a str>>),
}

macro_rules! arg_from {
    ($($type:ty => |$value:ident| $arg:expr;)*) => {$(
        impl<'a> From<$type> for Arg<'a> {
            fn from($value: $type) -> Self {
                $arg
            }
        }
    )*};
}

arg_from! {
    i64 => |number| Arg::Int(Some(number));
    u64 => |number| Arg::Int(Some(signed(number)));
    usize => |number| Arg::Int(Some(signed(number as u64)));
    Option<i64> => |number| Arg::Int(number);
    &'a str => |text| Arg::Text(Some(text));
    &'a Id => |text| Arg::Text(Some(text));
    &'a String => |text| Arg::Text(Some(text));
    Option<&'a str> => |text| Arg::Text(text);
    Option<&'a [u8]> => |bytes| Arg::Bytes(bytes);
    &'a Provider => |provider| Arg::Text(Some(provider.name()));
}

impl<'a> Arg<'a> {
    pub fn texts(texts: impl IntoIterator<Item = &'a str>) -> Self {
        Self::Texts(texts.into_iter().map(Some).collect())
    }

    pub fn ints(numbers: impl IntoIterator<Item = u64>) -> Self {
        Self::Ints(numbers.into_iter().map(signed).collect())
    }

    /// A list's entry at `index`. A single value is the same in every row.
    pub(super) fn entry(&self, index: usize) -> Self {
        match self {
            Self::Ints(numbers) => Self::Int(numbers.get(index).copied()),
            Self::Texts(texts) => Self::Text(texts.get(index).copied().flatten()),
            single => single.clone(),
        }
    }

    pub(super) fn entries(&self) -> Option<usize> {
        match self {
            Self::Ints(numbers) => Some(numbers.len()),
            Self::Texts(texts) => Some(texts.len()),
            _ => None,
        }
    }
}

pub fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

pub fn unsigned(number: i64) -> u64 {
    u64::try_from(number).unwrap_or(0)
}

macro_rules! args {
    ($($value:expr),* $(,)?) => { &[$($crate::store::sql::Arg::from($value)),*] };
}
pub(super) use args;

pub enum Connection {
    Postgres(Box<postgres::Connection>),
    Sqlite(sqlite::Connection),
}

impl Connection {
    pub fn is_sqlite(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }

    pub async fn fetch<T: Row>(&mut self, sql: Sql, args: &[Arg<'_>]) -> Result<Vec<T>> {
        match self {
            Self::Postgres(db) => db.fetch(sql.postgres, args).await,
            Self::Sqlite(db) => db.fetch(sql.sqlite, args).await,
        }
    }

    /// Returns how many rows changed.
    pub async fn execute(&mut self, sql: Sql, args: &[Arg<'_>]) -> Result<u64> {
        match self {
            Self::Postgres(db) => db.execute(sql.postgres, args).await,
            Self::Sqlite(db) => db.execute(sql.sqlite, args).await,
        }
    }

    /// Runs statements that take no arguments, in one round trip, within a transaction.
    pub async fn script(&mut self, sql: Sql) -> Result<()> {
        match self {
            Self::Postgres(db) => db.script(sql.postgres).await,
            Self::Sqlite(db) => db.script(sql.sqlite).await,
        }
    }

    pub async fn begin(&mut self) -> Result<()> {
        match self {
            Self::Postgres(db) => db.begin().await,
            Self::Sqlite(db) => db.script("BEGIN IMMEDIATE").await,
        }
    }

    pub async fn end(&mut self, how: End) -> Result<()> {
        match self {
            Self::Postgres(db) => db.end(how).await,
            Self::Sqlite(db) => db.script(how.sql()).await,
        }
    }

    /// Waits for SQLite's thread to let go of the file.
    pub async fn close(self) -> Result<()> {
        if let Self::Sqlite(db) = self { db.close().await } else { Ok(()) }
    }
}

#[derive(Clone, Copy)]
pub enum End {
    Commit,
    RollBack,
}

impl End {
    pub fn sql(self) -> &'static str {
        match self {
            Self::Commit => "COMMIT",
            Self::RollBack => "ROLLBACK",
        }
    }
}
