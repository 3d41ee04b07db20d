//! Single values that replicas share, such as how far a table has been pruned.

use strum::IntoStaticStr;

use super::{
    Result, Store,
    sql::{Arg, Sql, args},
};

/// Each is a row of `entitled_marks`. The names are stored, so a variant must not be renamed.
#[derive(Clone, Copy, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Watermark {
    HistoryFrom,
    UsesFrom,
    OutboxLast,
    OutboxPruned,
    ReceiverSeen,
    /// When the first release that reads one-off lines took over the database, or 0 if it made it.
    LinesReadFrom,
    /// Holds no number: its `place` is the last account swept, or null with no sweep under way.
    Sweep,
}

pub(super) const WATERMARK: Sql = Sql::both("SELECT number FROM entitled_marks WHERE name = $1");

impl From<Watermark> for Arg<'_> {
    fn from(watermark: Watermark) -> Self {
        Self::Text(Some(watermark.into()))
    }
}

impl Store {
    pub(super) async fn watermark(&self, watermark: Watermark) -> Result<i64> {
        let (number,) = self.jobs.fetch_one(WATERMARK, args![watermark]).await?;
        Ok(number)
    }

    pub(super) async fn raise(&self, watermark: Watermark, to: i64) -> Result<()> {
        let sql =
            Sql::both("UPDATE entitled_marks SET number = $2 WHERE name = $1 AND number < $2");
        self.jobs.execute(sql, args![watermark, to]).await.map(drop)
    }
}
