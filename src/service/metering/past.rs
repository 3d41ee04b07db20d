//! Usage as it was: at an instant, and period by period.

use chrono::Utc;
use entitled_core::{
    Id, Time,
    account::Facts,
    limits,
    usage::{Usage, member_key},
};

use super::{Metering, periods::live_totals};
use crate::{
    service::{
        Result,
        paging::{self, Page, PageRequest},
    },
    store::{
        Store,
        periods::{PeriodKey, PeriodTotals},
    },
};

impl Metering {
    /// The periods in which something was used, newest first. `member` matters only to a feature
    /// that is counted for each.
    pub async fn periods(
        &self,
        account: &str,
        feature: &str,
        member: &str,
        page: &PageRequest,
    ) -> Result<Page<PeriodTotals>> {
        limits::id("account", account)?;
        limits::text("member", member, limits::MAX_ID_BYTES)?;
        let (store, catalog) = (&self.writer.store, self.writer.catalog.get());
        let per_member = catalog.require_metered(feature)?.per_member;
        let usage_id = if per_member { member_key(account, member) } else { account.into() };
        let newest = paging::number("page_token", &page.token)?.unwrap_or(limits::MAX_QUANTITY);
        let size = paging::size(page.size);

        // Read before the rows, so that a period which the meter has left is whole in them.
        let usage: Usage = store.account(&usage_id).await?.facts.unwrap_or_default();
        let facts: Option<Facts> = store.account(account).await?.facts;
        let key =
            PeriodKey { account: account.into(), usage_id, feature: feature.into(), round: newest };
        let mut entries = store.periods(&key, size + 1).await?;
        let round =
            usage.get(feature).map(|meter| meter.tally.round).filter(|round| *round <= newest);
        if let Some(round) = round.filter(|round| {
            entries.iter().all(|it| it.key.round != *round || it.closed_at.is_none())
        }) {
            entries.retain(|it| it.key.round != round);
            entries.extend(live_totals(
                &catalog,
                facts.as_ref(),
                &usage,
                &PeriodKey { round, ..key },
                Utc::now(),
            ));
            entries.sort_by_key(|it| std::cmp::Reverse(it.key.round));
        }
        let next_token =
            entries.get(size).map(|next| paging::number_token(next.key.round)).unwrap_or_default();
        entries.truncate(size);
        entries.retain(|it| it.used > 0);
        Ok(Page { entries, next_token })
    }
}

/// With the features whose count at that time is no longer known.
pub async fn usage_as_of(
    store: &Store,
    account: &str,
    at: Option<Time>,
) -> Result<(Usage, Vec<Id>)> {
    let mut usage: Usage = store.account(account).await?.facts.unwrap_or_default();
    let (Some(at), mut unknown) = (at, Vec::new()) else { return Ok((usage, Vec::new())) };
    let changed: Vec<Id> = usage
        .extract_if(.., |_, meter| meter.changed_at > at)
        .map(|(feature, _)| feature)
        .collect();
    for feature in changed {
        match store.first_change_after(account, &feature, at).await? {
            Some(change) => usage.extend(change.replaced.map(|meter| (feature, meter))),
            None => unknown.push(feature),
        }
    }
    Ok((usage, unknown))
}
