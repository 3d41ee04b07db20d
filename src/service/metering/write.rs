//! The one way in which changes to meters are saved.

use std::collections::BTreeMap;

use entitled_core::Id;

use super::periods::Periods;
use crate::store::{Result, Transaction, feed::Change, receipts::NewReceipt, usage::Held};

/// What is saved with the meters.
#[derive(Default)]
pub(super) struct UsageWrite {
    pub periods: Periods,
    pub receipts: Vec<NewReceipt>,
}

impl UsageWrite {
    /// Returns the latest change of each usage, in the order of their ids.
    pub async fn save(
        self,
        tx: &mut Transaction,
        held: &BTreeMap<Id, Held>,
    ) -> Result<Vec<Change>> {
        self.periods.save(tx).await?;
        tx.add_receipts(&self.receipts).await?;
        tx.save_usage(held).await
    }
}
