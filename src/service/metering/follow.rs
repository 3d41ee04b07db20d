//! What a change of facts does to usage, in the same transaction.

use std::collections::BTreeSet;

use chrono::{SubsecRound, Utc};
use entitled_core::{
    Id, Time,
    account::Facts,
    catalog::{Catalog, Feature},
    decide,
    usage::{Meter, Usage},
};

use super::{periods::Periods, receipt::Receipt, top_ups};
use crate::store::{Result, Transaction, feed::Change};

/// Call it once the facts have all their changes. Returns those to usage.
pub async fn follow_facts(tx: &mut Transaction, catalog: &Catalog) -> Result<Vec<Change>> {
    if !catalog.meters {
        return Ok(Vec::new());
    }
    let accounts: Vec<Id> =
        tx.changed_accounts().filter(|it| tx.present_facts(it).is_some()).map(Id::from).collect();
    // A newly paid term ends a period ahead of its reset.
    let resubscribed = accounts.iter().map(Id::as_str).filter(|it| {
        before(tx, it).map(|it| &it.sources) != tx.present_facts(it).map(|it| &it.sources)
    });
    let resubscribed = resubscribed.collect();
    tx.review_periods(resubscribed, Utc::now()).await?;

    let mut added = Vec::new();
    for account in &accounts {
        let top_ups = tx.present_facts(account).into_iter().flat_map(|facts| &facts.top_ups);
        let new = top_ups
            .filter(|it| before(tx, account).is_none_or(|facts| facts.top_up(&it.id).is_none()));
        added.extend(new.map(|it| (account.clone(), it.id.clone())));
    }
    let put_again = tx.past_top_ups(&added).await?;
    let rolling = Vec::from_iter(
        catalog.features().map(|it| it.1).filter(|it| it.longest_rollover > 0 && !it.per_member),
    );
    let wanted: BTreeSet<&str> = put_again
        .iter()
        .map(|it| &it.0)
        .chain(accounts.iter().filter(|_| !rolling.is_empty()))
        .map(Id::as_str)
        .collect();
    let (mut held, now) =
        (tx.usage(wanted.into_iter().collect()).await?, Utc::now().trunc_subsecs(6));

    let (mut periods, mut uses) = (Periods::default(), Vec::new());
    for (account, held) in &mut held {
        for feature in &rolling {
            let old = held.usage.get(&feature.name).cloned();
            let at = old.as_ref().map_or(now, |it| it.next_change_at(now));
            let new = catch_up(
                catalog,
                [before(tx, account), tx.present_facts(account)],
                &mut held.usage,
                feature,
                at,
            );
            if let Some(new) = new.filter(|new| new.changed_at == at) {
                periods.note(account, None, feature, old.as_ref(), new);
                uses.push(Receipt::of_change(account, &feature.name, old, "rollover", at)?);
            }
        }
    }
    top_ups::put_again(tx, &mut held, put_again, now).await?;
    periods.save(tx).await?;
    tx.add_uses(&uses).await?;
    tx.save_usage(&held).await
}

fn before<'t>(tx: &'t Transaction, account: &str) -> Option<&'t Facts> {
    tx.locked(account)?.facts.as_ref()
}

/// Settles what has rolled over so far by the old facts, since the new ones say nothing of the past.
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
