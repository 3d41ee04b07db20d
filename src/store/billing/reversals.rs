//! Refunds and disputes of subscriptions' payments. Each is listed on an event row of its own,
//! which stays after it has left the list, so that it is announced only once.

use entitled_core::{Id, term::Reversed};

use super::{Key, Problem, StoredEvent};
use crate::store::{
    Result, Transaction,
    sql::{Sql, args},
};

/// A reversal that is listed for the first time.
pub struct NewReversal {
    pub account: Id,
    pub subject: Key,
    pub plan: Option<Id>,
    /// The type of its outgoing event.
    pub kind: Id,
    pub reversed: Reversed,
}

const SET_PROBLEM: Sql = Sql::both(
    "UPDATE entitled_events SET problem = $4, detail = $5
    WHERE provider = $1 AND subject = $2 AND id = $3 AND dismissed_at IS NULL",
);

impl Transaction {
    /// Lists the row, unless it was dismissed. If it is new, the commit announces the reversal.
    pub async fn list_reversal(&mut self, row: &StoredEvent, reversal: NewReversal) -> Result<()> {
        if self.save_event(row).await? {
            self.new_reversals.push(reversal);
            return Ok(());
        }
        let trouble = row.trouble.as_ref().map(|(problem, detail)| (*problem, detail.as_str()));
        self.set_problem(&row.subject, &row.id, trouble).await
    }

    /// Changes nothing on an event that was dismissed.
    pub async fn set_problem(
        &mut self,
        subject: &Key,
        event: &str,
        trouble: Option<(Problem, &str)>,
    ) -> Result<()> {
        let (problem, detail) = trouble.unzip();
        let values = args![subject.provider, &subject.id, event, problem.map(<&str>::from), detail];
        self.db.execute(SET_PROBLEM, values).await.map(drop)
    }
}
