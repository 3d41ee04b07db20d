//! Making an account for a new customer. The caller chooses nothing but its id.

use chrono::Utc;
use entitled_core::{
    limits,
    source::Author,
    subscription::{Status, Subscription},
};

use super::{
    Accounts,
    write::{Options, Written},
};
use crate::service::{Call, Result};

const TRIAL_ID: &str = "sign-up";

impl Accounts {
    pub async fn sign_up(&self, call: &Call, account: &str) -> Result<Written> {
        limits::id("account", account)?;
        let (catalog, mut tx) = (self.writer.catalog.get(), self.writer.begin().await?);
        if let facts @ None = tx.facts(account).await? {
            let (facts, now) = (facts.insert(Default::default()), Utc::now());
            if let Some((plan, length)) = &catalog.sign_up_trial {
                let trial = Subscription {
                    id: TRIAL_ID.into(),
                    plan: Some(plan.into()),
                    status: Status::Trialing,
                    trial_end: Some(now + *length),
                    period_start: Some(now),
                    ..Subscription::default()
                };
                facts.put(trial, Author::Operator, &catalog, now)?;
            }
        }
        let [written] = self.finish(call, tx, [account], &Options::default()).await?;
        Ok(written)
    }
}
