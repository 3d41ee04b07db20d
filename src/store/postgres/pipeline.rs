//! A transaction's statements that wait to be sent together, in one round trip.

use std::sync::{Arc, OnceLock};

use tokio_postgres::types::{ToSql, Type};

use super::connection::{parameter, read};
use crate::store::{
    Error, Result,
    row::Row,
    sql::{Arg, End},
};

pub enum Request {
    Begin,
    Script(&'static str),
    Statement(Query),
    End(End),
}

pub struct Query {
    pub(super) sql: &'static str,
    pub(super) types: Vec<Type>,
    pub(super) values: Vec<Box<dyn ToSql + Send + Sync>>,
    pub(super) reply: Reply,
}

/// Filled once the whole round trip has succeeded.
#[derive(Clone, Default)]
pub struct Reply(pub(super) Arc<OnceLock<Answer>>);

pub(super) struct Answer {
    pub rows: Vec<tokio_postgres::Row>,
    pub changed: u64,
}

impl Request {
    pub fn statement(sql: &'static str, args: &[Arg<'_>]) -> (Self, Reply) {
        let types = args.iter().map(|arg| parameter(arg).1).collect();
        let (values, reply) = (args.iter().map(owned).collect(), Reply::default());
        (Self::Statement(Query { sql, types, values, reply: reply.clone() }), reply)
    }
}

impl Reply {
    pub fn has_arrived(&self) -> bool {
        self.0.get().is_some()
    }

    pub fn rows<T: Row>(&self) -> Result<Vec<T>> {
        self.0.get().ok_or(Error::NoRow)?.rows.iter().map(read).collect()
    }

    pub fn changed(&self) -> Result<u64> {
        Ok(self.0.get().ok_or(Error::NoRow)?.changed)
    }
}

fn owned(arg: &Arg<'_>) -> Box<dyn ToSql + Send + Sync> {
    match arg {
        Arg::Int(number) => Box::new(*number),
        Arg::Text(text) => Box::new(text.map(String::from)),
        Arg::Bytes(bytes) => Box::new(bytes.map(<[u8]>::to_vec)),
        Arg::Ints(numbers) => Box::new(numbers.clone()),
        Arg::Texts(texts) => {
            Box::new(Vec::from_iter(texts.iter().map(|text| text.map(String::from))))
        }
    }
}
