//! Reading accounts.

use entitled_core::{Id, account::Facts};

use super::{
    Document, Result, Store,
    feed::{Cursor, Epoch},
    format::Columns,
    pool::Pool,
    sql::{Arg, Sql, args, unsigned},
};

#[derive(Debug, Clone, PartialEq)]
pub struct Record<T = Facts> {
    /// Zero for an account that never existed.
    pub revision: u64,
    /// The feed position at which this revision was written.
    pub position: u64,
    /// `None` for an account that is unknown or erased.
    pub facts: Option<T>,
}

impl<T> Default for Record<T> {
    fn default() -> Self {
        Self { revision: 0, position: 0, facts: None }
    }
}

/// Accounts as they stood at one point in the feed.
pub struct Snapshot<T> {
    /// `None` if the database has begun a new life that no server has noticed yet.
    pub epoch: Option<Epoch>,
    /// Every change at a lower position is included.
    pub complete_below: u64,
    /// In the order asked for. One unreadable account does not fail the others.
    pub records: Vec<Result<Record<T>>>,
}

/// A row of `entitled_accounts` or `entitled_usage`.
#[derive(serde::Deserialize)]
pub(super) struct DocumentRow {
    id: String,
    revision: i64,
    position: i64,
    facts: Option<String>,
    document: Option<String>,
}

impl DocumentRow {
    /// As if it held an account with nothing in it.
    pub fn blank(&self) -> Record {
        Record {
            revision: unsigned(self.revision),
            position: unsigned(self.position),
            facts: Some(Facts::default()),
        }
    }

    pub fn read<T: Document>(self) -> (Id, Result<Record<T>>) {
        let columns = Columns { v1: self.facts, document: self.document };
        (self.id.into(), Record::decode(unsigned(self.revision), unsigned(self.position), &columns))
    }
}

/// The feed's head, beside a document's row if any was found.
#[derive(serde::Deserialize)]
struct HeadRow {
    epoch: Option<String>,
    snapshot: String,
    id: Option<String>,
    revision: Option<i64>,
    position: Option<i64>,
    facts: Option<String>,
    document: Option<String>,
}

impl<T: Document> Record<T> {
    pub fn decode(revision: u64, position: u64, columns: &Columns) -> Result<Self> {
        let facts: Option<T> = columns.decode(revision)?;
        Ok(Self { revision, position, facts })
    }
}

/// Stops early once the page holds a megabyte, so that a response stays within gRPC's usual limit.
const PAGE: Sql = Sql::both(
    "SELECT id, revision, position, facts, document FROM (
        SELECT *, sum(bytes) OVER (ORDER BY id) - bytes AS bytes_before FROM (
            SELECT *, length(coalesce(document, facts)) AS bytes FROM entitled_accounts
            WHERE id > $1 AND facts IS NOT NULL ORDER BY id LIMIT $2
        ) AS page
    ) AS weighed WHERE bytes_before < 1000000 ORDER BY id",
);

impl Store {
    pub async fn read<T: Document>(&self, accounts: &[Id]) -> Result<Snapshot<T>> {
        Self::read_with(&self.fills, accounts).await
    }

    /// On connections that no check waits for.
    pub async fn read_for_admin<T: Document>(
        &self,
        accounts: &[Id],
    ) -> Result<Vec<Result<Record<T>>>> {
        Ok(Self::read_with(&self.jobs, accounts).await?.records)
    }

    async fn read_with<T: Document>(pool: &Pool, accounts: &[Id]) -> Result<Snapshot<T>> {
        let ids = Arg::texts(accounts.iter().map(Id::as_str));
        let rows: Vec<HeadRow> = pool.fetch(T::READ, &[ids]).await?;
        let head = rows.first().ok_or(crate::store::Error::NoRow)?;
        let (epoch, cursor) =
            (head.epoch.as_deref().map(Epoch::from), head.snapshot.parse::<Cursor>()?);

        let mut found = foldhash::HashMap::default();
        for row in rows {
            let (Some(id), Some(revision), Some(position)) = (row.id, row.revision, row.position)
            else {
                continue;
            };
            // A position in the future was written in another cluster, and dumped.
            let position = Some(unsigned(position)).filter(|it| *it < cursor.next).unwrap_or(0);
            found.insert(
                id,
                (unsigned(revision), position, Columns { v1: row.facts, document: row.document }),
            );
        }
        let records = accounts.iter().map(|account| match found.get(account.as_str()) {
            Some((revision, position, columns)) => Record::decode(*revision, *position, columns),
            None => Ok(Record::default()),
        });
        Ok(Snapshot { epoch, complete_below: cursor.complete_below(), records: records.collect() })
    }

    pub async fn account<T: Document>(&self, account: &str) -> Result<Record<T>> {
        self.read_for_admin(&[account.into()]).await?.pop().unwrap_or_else(|| Ok(Record::default()))
    }

    /// Up to `limit` accounts whose ids sort after `after`. Empty when there are no more.
    pub async fn accounts_after(
        &self,
        after: &str,
        limit: usize,
    ) -> Result<Vec<(Id, Result<Record>)>> {
        let rows: Vec<DocumentRow> = self.jobs.fetch(PAGE, args![after, limit]).await?;
        Ok(rows.into_iter().map(DocumentRow::read).collect())
    }
}
