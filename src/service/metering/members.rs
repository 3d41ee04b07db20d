//! Who in an account uses the most.

use std::{cmp::Reverse, collections::BTreeMap};

use chrono::Utc;
use entitled_core::{account::Facts, answer::Quota, decide};

use super::Metering;
use crate::service::{Result, heavy};

/// Only so many members are compared: those whose usage changed last.
pub const MEMBERS_COMPARED: usize = 1000;
const SHOWN: usize = 5;

impl Metering {
    /// For each feature that is counted by member, in the present period, highest first.
    pub async fn top_members(
        &self,
        account: &str,
        facts: Facts,
    ) -> Result<BTreeMap<String, Vec<(String, Quota)>>> {
        let catalog = self.writer.catalog.get();
        if !catalog.meters_members {
            return Ok(BTreeMap::new());
        }
        let members = self.writer.store.latest_members(account, MEMBERS_COMPARED).await?;
        heavy::run(move |caller| {
            let (mut all, now) = (BTreeMap::<_, Vec<_>>::new(), Utc::now());
            for member in members {
                caller.still_waits()?;
                for feature in member.usage.keys() {
                    let budget =
                        decide::budget(&catalog, Some(&facts), feature, Some(&member.usage), now);
                    let quota = budget.map(Quota::from).filter(|it| it.used > 0);
                    all.entry(feature.to_string())
                        .or_default()
                        .extend(quota.map(|it| (member.member.clone(), it)));
                }
            }
            for list in all.values_mut() {
                list.sort_by_key(|it| Reverse(it.1.used));
                list.truncate(SHOWN);
            }
            Ok(all)
        })
        .await
    }
}
