//! Moves top-ups back into an account's facts when there is something left of one again.

use std::collections::BTreeMap;

use entitled_core::{Id, Time, amount::Amount};

use crate::store::{
    Result, Transaction,
    top_ups::{PastTopUp, TopUpKey},
    usage::Held,
};

/// Brings back those that a Release is about to give something back to.
pub(super) async fn bring_back(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    mut keys: Vec<TopUpKey>,
) -> Result<()> {
    keys.retain(|(account, id)| {
        tx.present_facts(account).is_some_and(|facts| facts.top_up(id).is_none())
    });
    keys.sort();
    keys.dedup();
    let mut found = tx.past_top_ups(&keys).await?;
    found.retain(|(_, it)| !it.withdrawn);
    for (account, it) in &found {
        tx.facts(account)
            .await?
            .iter_mut()
            .for_each(|facts| facts.restore_top_up(it.top_up.clone()));
    }
    resume(tx, held, found).await
}

/// For top-ups that a write has just put into the facts, and that were there before.
pub(super) async fn put_again(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    found: Vec<(Id, PastTopUp)>,
    now: Time,
) -> Result<()> {
    let (mut finished, mut resumed) = (Vec::new(), Vec::new());
    for (account, old) in found {
        let Some(facts) = tx.facts(&account).await? else { continue };
        let Some(top_up) = facts.top_up(&old.top_up.id).cloned() else { continue };
        let drawn = if top_up.feature == old.top_up.feature { old.drawn } else { Amount::ZERO };
        let new = PastTopUp { top_up, drawn, withdrawn: false };
        if new.is_spent() || !new.top_up.holds(now) {
            facts.remove_top_up(&new.top_up.id);
            finished.push((account, new));
        } else {
            resumed.push((account, new));
        }
    }
    tx.save_past_top_ups(&finished).await?;
    resume(tx, held, resumed).await
}

/// Hands what is gone of each back to its meter. They are in the facts again.
async fn resume(
    tx: &mut Transaction,
    held: &mut BTreeMap<Id, Held>,
    all: Vec<(Id, PastTopUp)>,
) -> Result<()> {
    let mut keys = Vec::new();
    for (account, PastTopUp { top_up, drawn, .. }) in all {
        // One that was begun on another account may be ahead of this one's first use.
        let usage = held.get_mut(&account).map(|held| &mut held.usage);
        if let Some(usage) = usage.filter(|it| it.contains_key(&top_up.feature) || !drawn.is_zero())
        {
            let meter = usage.entry(top_up.feature.clone()).or_default();
            meter.drawn.insert(top_up.id.clone(), drawn);
            meter.facts_revision = tx.locked(&account).map(|record| record.revision + 1);
        }
        keys.push((account, top_up.id));
    }
    tx.delete_past_top_ups(&keys).await
}
