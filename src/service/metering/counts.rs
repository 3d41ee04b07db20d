//! Counts that an import brings.

use std::collections::BTreeMap;

use chrono::Utc;
use entitled_core::{Id, catalog::Catalog, decide::Count, usage::member_key};

use super::{periods::Periods, write::UsageWrite};
use crate::{
    service::Result,
    store::{Transaction, feed::Change, periods::PeriodKey, receipts::NewReceipt},
};

/// The accounts must be locked. Says of each count whether it changed anything, and whether it
/// was taken.
pub async fn restore_counts(
    tx: &mut Transaction,
    catalog: &Catalog,
    counts: Vec<(Id, Count)>,
) -> Result<(Vec<(bool, bool)>, Vec<Change>)> {
    let member_of = |(account, count): &(Id, Count)| {
        (!count.member.is_empty()).then(|| member_key(account, &count.member))
    };
    let members = Vec::from_iter(counts.iter().map(member_of));
    let ids = counts
        .iter()
        .zip(&members)
        .map(|((account, _), member)| member.as_ref().unwrap_or(account));
    let mut held = tx.usage(ids.map(Id::as_str).collect()).await?;
    let now = Utc::now();
    let (mut outcomes, mut receipts, mut periods) =
        (Vec::new(), BTreeMap::new(), Periods::default());
    for ((account, count), member) in counts.into_iter().zip(members) {
        let usage_id = member.as_ref().unwrap_or(&account);
        let entry = held.entry(usage_id.clone()).or_default();
        entry.owner = member.is_some().then(|| (account.clone(), Id::from(&count.member)));
        let (usage, feature) = (&mut entry.usage, Id::from(&count.feature));
        let replaced = usage.get(&feature).cloned();
        let taken = count.restore(catalog, tx.facts(&account).await?.as_ref(), usage, now);
        let changed = usage.get_mut(&feature).filter(|new| Some(&**new) != replaced.as_ref());
        outcomes.push((changed.is_some(), taken));
        let Some(new) = changed else { continue };
        let same_period =
            replaced.as_ref().filter(|old| old.end.is_none_or(|end| new.used_at < end));
        // An export's overage stands where nothing has been counted.
        let same_period =
            same_period.filter(|old| !old.tally.used.is_zero() || new.overage.is_zero());
        let key = |round| PeriodKey {
            account: account.clone(),
            usage_id: usage_id.clone(),
            feature: feature.clone(),
            round,
        };
        if let Some(old) = same_period {
            // It corrects the period's count. What was billed or carried in it stands.
            (new.overage, new.carried) =
                (old.overage, new.carried.take().or_else(|| old.carried.clone()));
            std::mem::take(&mut periods).save(tx).await?;
            tx.renumber_period(&key(old.tally.round), new.tally.round).await?;
        }
        if let Some(declared) = catalog.feature(&feature) {
            periods.note(
                &account,
                member.as_ref(),
                declared,
                replaced.as_ref().filter(|_| same_period.is_none()),
                new,
            );
        }
        if same_period.is_none() && !new.overage.is_zero() {
            // It comes from an export, and was for that service to report.
            std::mem::take(&mut periods).save(tx).await?;
            tx.count_as_reported(&key(new.tally.round)).await?;
        }
        if member.is_none() {
            let stored = NewReceipt::of_change(&account, &feature, replaced, "import", now)?;
            receipts.entry(stored.key.clone()).or_insert(stored);
        }
    }
    let write = UsageWrite { periods, receipts: receipts.into_values().collect() };
    Ok((outcomes, write.save(tx, &held).await?))
}
