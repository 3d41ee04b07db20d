//! What a change of facts does to usage, in the same transaction.

use entitled_core::{
    Id, Time,
    account::{Facts, TopUp},
    catalog::{Catalog, Feature},
    decide,
    usage::{Meter, Usage},
};

use super::{
    top_ups::{self, facts_before},
    write::UsageWrite,
};
use crate::store::{Result, Transaction, feed::Change, receipts::NewReceipt};

/// Call it once the facts have all their changes. It reads at most once, and returns the changes to
/// usage.
pub async fn follow_facts(
    tx: &mut Transaction,
    catalog: &Catalog,
    now: Time,
) -> Result<Vec<Change>> {
    if !catalog.meters {
        return Ok(Vec::new());
    }
    let existing = tx.changed_accounts().filter(|account| tx.present_facts(account).is_some());
    let accounts = Vec::from_iter(existing.map(Id::from));
    for account in &accounts {
        prorate(tx, catalog, account, now).await?;
    }
    let features = catalog.features().map(|(_, feature)| feature);
    let lasting =
        Vec::from_iter(features.filter(|feature| {
            (feature.longest_rollover > 0 || feature.debt) && !feature.per_member
        }));
    let added = Vec::from_iter(accounts.iter().flat_map(|account| top_ups::added(tx, account)));
    let wanted =
        accounts.iter().filter(|account| !lasting.is_empty() || top_ups::need_usage(tx, account));
    let wanted = wanted.map(Id::as_str).collect();
    let (mut held, put_again) = tx.usage_and_past_top_ups(wanted, &added).await?;
    // Even a spent top-up can change a debt, so its meter must know it before that is settled.
    let (may_be_owed, put_again) = put_again.into_iter().partition(|(account, past)| {
        let TopUp { id, feature, .. } = &past.top_up;
        let put = tx.present_facts(account).and_then(|facts| facts.top_up(id));
        put.is_some_and(|put| put.feature == *feature && past.heir.is_none())
            && catalog.feature(feature).is_some_and(|feature| feature.debt)
    });
    top_ups::resume(tx, &mut held, may_be_owed).await?;

    // A newly paid term ends a period ahead of its reset.
    let resubscribed = accounts.iter().map(Id::as_str).filter(|account| {
        facts_before(tx, account).map(|facts| &facts.sources)
            != tx.present_facts(account).map(|facts| &facts.sources)
    });
    let resubscribed = resubscribed.collect();
    tx.review_periods(resubscribed, now).await?;

    let mut write = UsageWrite::default();
    for (account, held) in &mut held {
        let facts = [facts_before(tx, account), tx.present_facts(account)];
        for feature in &lasting {
            let old = held.usage.get(&feature.name).cloned();
            let top_ups =
                facts.iter().flatten().flat_map(|facts| facts.all_top_ups_for(&feature.name));
            let owes = old.as_ref().is_some_and(|meter| meter.is_unsettled(top_ups));
            if feature.longest_rollover == 0 && !owes {
                continue;
            }
            let at = old.as_ref().map_or(now, |meter| meter.next_change_at(now));
            let new = catch_up(catalog, facts, &mut held.usage, feature, at);
            if let Some(new) = new.filter(|new| new.changed_at == at) {
                write.periods.note(account, None, feature, old.as_ref(), new);
                let receipt = NewReceipt::of_change(account, &feature.name, old, "rollover", at)?;
                write.receipts.push(receipt);
            }
        }
    }
    top_ups::put_again(tx, &mut held, put_again, now).await?;
    top_ups::set_aside_finished(tx, &held, now).await?;
    write.save(tx, &held).await
}

/// Only a write knows when the goods changed, so it notes that in the facts.
async fn prorate(tx: &mut Transaction, catalog: &Catalog, account: &str, now: Time) -> Result<()> {
    let Some(new) = tx.present_facts(account) else { return Ok(()) };
    let prorations = decide::prorations(catalog, facts_before(tx, account), new, now);
    if prorations != new.prorations
        && let Some(facts) = tx.facts(account).await?
    {
        facts.prorations = prorations;
    }
    Ok(())
}

/// Settles rollover and debt so far by the old facts, since the new ones say nothing of the past.
fn catch_up<'u>(
    catalog: &Catalog,
    [old, new]: [Option<&Facts>; 2],
    usage: &'u mut Usage,
    feature: &Feature,
    at: Time,
) -> Option<&'u Meter> {
    let never_subscribed = old.is_none_or(|facts| facts.sources.is_empty());
    let is_subscribing = never_subscribed && new.is_some_and(|facts| !facts.sources.is_empty());
    // A meter that was only made here must not hold a first subscription to the free plan's periods.
    let starts_over = is_subscribing && usage.get(&feature.name).is_none_or(Meter::is_unused);
    if starts_over {
        usage.remove(&feature.name);
    }
    for facts in [old.filter(|_| !starts_over), new].into_iter().flatten() {
        let meter = decide::catch_up(catalog, Some(facts), usage, feature, at)?;
        usage.insert(feature.name.clone(), meter);
    }
    usage.get(&feature.name)
}
