//! Reading everything that a provider has, to load customers and to repair lost events.

use std::collections::BTreeSet;

use entitled_billing::{api, ledger::Delivery};
use entitled_core::provider::Provider;

use super::{Payments, ledger};
use crate::{service::Result, store::history::Actor};

pub struct SyncedPage {
    /// How many subscriptions, purchases and refunds were on it.
    pub read: usize,
    pub changed_accounts: BTreeSet<String>,
    /// How many of those read now need attention.
    pub problems: u32,
    /// Something that was skipped, and why.
    pub warning: Option<String>,
    /// Empty after the last page.
    pub next_token: String,
}

impl Payments {
    pub async fn sync_page(
        &self,
        provider: Provider,
        place: &str,
        dry_run: bool,
    ) -> Result<SyncedPage> {
        let catalog = self.writer.catalog.get();
        let context = self.context(provider, &catalog, "");
        let page = api::list(self.client(provider)?, place, context).await?;
        let (mut changed, mut problems) = (BTreeSet::new(), 0);
        // A transaction each, as for webhooks, which keeps the order of locks the same.
        for event in &page.events {
            let received_at = context.received_at;
            let delivery = Delivery { provider, event, received_at, payload: None, replaces: None };
            let mut tx = self.writer.begin().await?;
            let recorded = ledger::run(&mut tx, &catalog, |ledger| ledger.record(delivery)).await?;
            problems += u32::from(recorded.problem.is_some());
            changed.extend(tx.restated_accounts().map(String::from));
            if dry_run {
                // In a real run, the link would find the subscriptions that were read before it.
                changed.extend(recorded.linked.map(String::from));
                tx.roll_back().await?;
            } else {
                self.writer.commit(tx, Actor::Sync(provider)).await?;
            }
        }
        Ok(SyncedPage {
            read: page.events.len(),
            changed_accounts: changed,
            problems,
            warning: page.warning,
            next_token: page.next.unwrap_or_default(),
        })
    }
}
