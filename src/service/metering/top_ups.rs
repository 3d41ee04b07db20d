//! When a top-up leaves an account's facts, and when it comes back.
//!
//! What is gone of a top-up is in its meter while the top-up is in the facts, and in its row once it
//! has left. Older nodes know no other place, so a top-up with anything left must be in the facts.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{
    Id, Time,
    account::{Facts, PastTopUp},
    amount::Amount,
    usage::{SET_ASIDE_TOGETHER, Usage, finished_top_ups},
};

use crate::store::{Result, Transaction, top_ups::TopUpKey, usage::Held};

pub(super) fn facts_before<'t>(tx: &'t Transaction, account: &str) -> Option<&'t Facts> {
    tx.locked(account)?.facts.as_ref()
}

/// The top-ups that this write puts into the account's facts.
pub(super) fn added<'t>(tx: &'t Transaction, account: &'t Id) -> impl Iterator<Item = TopUpKey> {
    let before = facts_before(tx, account);
    let present = tx.present_facts(account).into_iter().flat_map(|facts| &facts.top_ups);
    present
        .filter(move |top_up| before.is_none_or(|facts| facts.top_up(&top_up.id).is_none()))
        .map(|top_up| (account.clone(), top_up.id.clone()))
}

/// Whether [`put_again`] or [`set_aside_finished`] may have work for the account.
pub(super) fn need_usage(tx: &Transaction, account: &Id) -> bool {
    added(tx, account).next().is_some()
        || tx.present_facts(account).is_some_and(|facts| facts.top_ups.len() >= SET_ASIDE_TOGETHER)
}

/// Only a write of facts lengthens the list of top-ups, so only that has to shorten it. A top-up
/// that this write puts stays, since an import may bring its count later.
pub(super) async fn set_aside_finished(
    tx: &mut Transaction,
    held: &BTreeMap<Id, Held>,
    now: Time,
) -> Result<()> {
    let mut rows = Vec::new();
    for (account, Held { usage, .. }) in held {
        let Some((before, present)) = facts_before(tx, account).zip(tx.present_facts(account))
        else {
            continue;
        };
        let mut finished = finished_top_ups(present, usage, now);
        finished.retain(|past| before.top_up(&past.top_up.id) == Some(&past.top_up));
        if finished.len() >= SET_ASIDE_TOGETHER {
            tx.note(account, format!("{} spent or expired top-ups set aside", finished.len()));
            rows.extend(finished.into_iter().map(|past| (account.clone(), past)));
        }
    }
    tx.set_aside_top_ups(&rows).await
}

/// An id never refills: each top-up that this write adds goes on from its row in `rows`, and one
/// that was moved to another account stays there.
pub(super) async fn put_again(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    rows: Vec<(Id, PastTopUp)>,
    now: Time,
) -> Result<()> {
    let as_put = |(account, old): (Id, PastTopUp)| {
        let top_up = tx.present_facts(&account)?.top_up(&old.top_up.id)?.clone();
        if old.heir.is_some() {
            return Some((account, old));
        }
        let drawn = if top_up.feature == old.top_up.feature { old.drawn } else { Amount::ZERO };
        Some((account, PastTopUp { top_up, drawn, withdrawn: false, heir: None }))
    };
    let is_gone = |(_, past): &(Id, PastTopUp)| past.withdrawn || past.is_finished(now);
    let (gone, resumed): (Vec<_>, _) = rows.into_iter().filter_map(as_put).partition(is_gone);
    tx.set_aside_top_ups(&gone).await?;
    resume(tx, held, resumed).await
}

/// The account that has each moved top-up now. `None` if it cannot be reached without waiting.
pub(super) type Holders = BTreeMap<TopUpKey, Option<Id>>;

/// Readies the top-ups that a Release is about to give something back to, wherever they are now.
/// The usage of each holder joins `held`.
pub(super) async fn reach(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    rows: Vec<(Id, PastTopUp)>,
) -> Result<Holders> {
    let (mut holders, mut absent) = (Holders::new(), BTreeSet::new());
    for (account, past) in rows.iter().filter(|(_, past)| past.heir.is_some()) {
        let id = &past.top_up.id;
        holders.insert((account.clone(), id.clone()), tx.follow_top_up(account, id, false).await?);
    }
    bring_back(tx, held, rows).await?;
    for ((_, id), holder) in &holders {
        let lacks =
            |holder: &&Id| tx.present_facts(holder).is_some_and(|facts| facts.top_up(id).is_none());
        absent.extend(holder.as_ref().filter(lacks).map(|holder| (holder.clone(), id.clone())));
    }
    let unread = holders.values().flatten().filter(|holder| !held.contains_key(*holder));
    let unread = Vec::from_iter(BTreeSet::from_iter(unread.map(Id::as_str)));
    let (more, rows) = tx.usage_and_past_top_ups(unread, &Vec::from_iter(absent)).await?;
    held.extend(more);
    bring_back(tx, held, rows).await?;
    Ok(holders)
}

/// What `give_back` returns to each of the `moved` top-ups, which come with what the use took of them.
/// The meter no longer counts those, so it is lent a count of each meanwhile.
pub(super) fn returned_to(
    mut moved: Vec<(TopUpKey, Amount)>,
    usage: &mut Usage,
    feature: &Id,
    give_back: impl FnOnce(&mut Usage),
) -> Vec<(TopUpKey, Amount)> {
    let Some(meter) = usage.get_mut(feature) else { return Vec::new() };
    let lend = |((_, id), taken): &(TopUpKey, Amount)| meter.drawn.insert(id.clone(), *taken);
    let kept = Vec::from_iter(moved.iter().map(lend));
    give_back(usage);
    let drawn = &mut usage.entry(feature.clone()).or_default().drawn;
    for (((_, id), amount), kept) in moved.iter_mut().zip(kept) {
        *amount -= drawn.remove(id).unwrap_or(*amount);
        // Cached facts may still list the top-up, and must not find it full.
        drawn.extend(kept.map(|kept| (id.clone(), kept)));
    }
    moved
}

/// This is the one case in which a change of usage writes facts.
async fn bring_back(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    mut rows: Vec<(Id, PastTopUp)>,
) -> Result<()> {
    rows.retain(|(_, past)| !past.withdrawn);
    for (account, past) in &rows {
        if let Some(facts) = tx.facts(account).await? {
            facts.restore_top_up(past.top_up.clone());
        }
    }
    resume(tx, held, rows).await
}

/// For top-ups that are in the facts again: moves what is gone of each from its row to its meter.
pub(super) async fn resume(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    rows: Vec<(Id, PastTopUp)>,
) -> Result<()> {
    let mut keys = Vec::new();
    for (account, PastTopUp { top_up, drawn, .. }) in rows {
        // A top-up that was begun on another account may arrive before this account has a meter.
        if let Some(Held { usage, .. }) = held.get_mut(&account)
            && (usage.contains_key(&top_up.feature) || !drawn.is_zero())
        {
            let meter = usage.entry(top_up.feature).or_default();
            meter.drawn.insert(top_up.id.clone(), drawn);
            meter.facts_revision = tx.locked(&account).map(|record| record.revision + 1);
        }
        keys.push((account, top_up.id));
    }
    tx.delete_past_top_ups(&keys).await
}
