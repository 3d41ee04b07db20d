//! All accounts at a glance.

use entitled_core::decide::stretches::Condition;

use super::History;
use crate::{
    service::Result,
    store::census::{Count, Ending},
};

const LIST_LENGTH: usize = 10;

pub struct Census {
    pub counts: Vec<Count>,
    /// Soonest first.
    pub trials_ending: Vec<Ending>,
    pub past_due: Vec<Ending>,
    /// Some accounts have not been looked at since they, or the catalog, last changed.
    pub is_behind: bool,
}

impl History {
    pub async fn census(&self) -> Result<Census> {
        let counts = self.store.count_accounts().await?;
        let next_to_end = async |condition| {
            let mut all = Vec::new();
            for count in counts.iter().filter(|it| it.condition == condition) {
                all.extend(self.store.next_to_end(condition, &count.plan, LIST_LENGTH).await?);
            }
            all.sort_by_key(|it| it.at);
            all.truncate(LIST_LENGTH);
            Ok::<_, crate::service::Error>(all)
        };
        let (trials_ending, past_due) =
            (next_to_end(Condition::Trial).await?, next_to_end(Condition::PastDue).await?);
        let (any_due, sweeping) =
            self.store.has_work(chrono::Utc::now() - chrono::TimeDelta::seconds(10)).await?;
        Ok(Census { counts, trials_ending, past_due, is_behind: any_due || sweeping })
    }
}
