//! What an account may have too much of for its record: members' counts, and past top-ups.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{
    Id, Time,
    account::{Facts, PastTopUp},
    snapshot::ExactCount,
    usage::{Meter, SET_ASIDE_TOGETHER, finished_top_ups},
};

use super::{Accounts, StoredAccount};
use crate::{
    service::{
        Result,
        paging::{self, Page, PageRequest},
    },
    store::Transaction,
};

pub enum Detail {
    Count { member: String, feature: Id, meter: Box<Meter>, exact: Box<ExactCount> },
    PastTopUp(PastTopUp),
}

/// Each with its account.
type Details = Page<(Id, Detail)>;

const MEMBERS: &str = "members";
const TOP_UPS: &str = "top-ups";

impl StoredAccount {
    /// Finished top-ups leave the list that callers see as they are finished, eight at a time,
    /// although they leave the facts only with the next write.
    pub fn into_listed(mut self, now: Time) -> Self {
        let finished = finished_top_ups(&self.facts, &self.usage, now);
        for past in finished.chunks_exact(SET_ASIDE_TOGETHER).flatten() {
            self.facts.remove_top_up(&past.top_up.id);
        }
        self
    }
}

impl Accounts {
    /// Every member's counts, and then every past top-up.
    pub async fn list_details(&self, page: &PageRequest) -> Result<Details> {
        let ([part, first, second], size) = (paging::place(&page.token)?, paging::size(page.size));
        if part != TOP_UPS {
            return self.members_counts(&first, size).await;
        }
        let found = self.writer.store.past_top_ups_after(&first, &second, size + 1).await?;
        let page = Page::of(found, size, |it| paging::token([TOP_UPS, &it.0, &it.1.top_up.id]));
        let entries = page.entries.into_iter().map(|it| (it.0, Detail::PastTopUp(it.1))).collect();
        Ok(Page { entries, next_token: page.next_token })
    }

    async fn members_counts(&self, after: &str, size: usize) -> Result<Details> {
        let (store, catalog) = (&self.writer.store, self.writer.catalog.get());
        let members = store.members_after(after, size).await?;
        let ids = Vec::from_iter(BTreeSet::from_iter(members.iter().map(|it| it.account.clone())));
        let mut accounts = BTreeMap::new();
        for (id, record) in ids.iter().zip(store.read_for_admin::<Facts>(&ids).await?) {
            accounts.extend(record?.facts.map(|facts| (id, facts)));
        }
        let (mut entries, is_last) = (Vec::new(), members.len() < size);
        let mut next_token = paging::token([TOP_UPS, "", ""]);
        let count = members.len();
        for (found, number) in members.into_iter().zip(1..) {
            // An id that was never made an account must not become one by an import.
            let facts = accounts.get(&found.account);
            for (feature, meter) in found.usage {
                let is_counted = catalog.feature(&feature).is_none_or(|it| it.per_member);
                let Some(facts) = facts.filter(|_| is_counted) else { continue };
                let (member, exact) = (found.member.clone(), ExactCount::of(&meter, facts));
                let detail =
                    Detail::Count { member, feature, meter: meter.into(), exact: exact.into() };
                entries.push((found.account.clone(), detail));
            }
            if (number < count && entries.len() >= size) || (number == count && !is_last) {
                next_token = paging::token([MEMBERS, &found.key, ""]);
                break;
            }
        }
        Ok(Page { entries, next_token })
    }
}

/// The accounts must be locked. Says of each whether it changed anything.
pub(super) async fn restore_past_top_ups(
    tx: &mut Transaction,
    all: Vec<(Id, PastTopUp)>,
) -> Result<Vec<bool>> {
    let key = |(account, past): &(Id, PastTopUp)| (account.clone(), past.top_up.id.clone());
    let keys = Vec::from_iter(all.iter().map(key));
    let accounts = keys.iter().map(|(account, _)| account.as_str()).collect();
    let (held, stored) = tx.usage_and_past_top_ups(accounts, &keys).await?;
    let mut known = BTreeSet::from_iter(stored.iter().map(key));
    let (mut outcomes, mut new) = (Vec::new(), Vec::new());
    for (account, past) in all {
        let (id, feature) = (&past.top_up.id, &past.top_up.feature);
        let meter = held.get(&account).and_then(|held| held.usage.get(feature));
        let facts = tx.facts(&account).await?.get_or_insert_default();
        // A top-up that its meter still counts has been brought back since the export.
        let is_in_use =
            facts.top_up(id).is_some() && meter.is_some_and(|meter| meter.drawn.contains_key(id));
        let is_new = !is_in_use && known.insert((account.clone(), id.clone()));
        new.extend(is_new.then_some((account, past)));
        outcomes.push(is_new);
    }
    tx.set_aside_top_ups(&new).await?;
    Ok(outcomes)
}
