//! Makes top-ups of the packs in an order, and takes them back.
//!
//! Only a difference from what the order gave before is written. So a repeat changes nothing, and
//! a top-up that an operator deleted or rewrote stays that way.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use compact_str::format_compact;
use entitled_core::{
    Id, Time,
    account::TopUp,
    catalog::{Line, Mapping},
    limits::{self, MAX_ID_BYTES, MAX_QUANTITY, MAX_TOP_UPS},
    subscription::Item,
};

use super::{
    Balance, Fulfilment, Key, Ledger, Need, Result, ReversedTopUp, SoldPack, Write, require,
};
use crate::{
    event::short_digest,
    history::Share,
    problem::{Problem, Trouble},
};

/// The packs of one order.
pub(super) struct Packs {
    sold: BTreeMap<Id, SoldPack>,
    /// Each top-up with the amount that is still paid for, and beside it the amount that was bought.
    due: BTreeMap<Id, (TopUp, u64)>,
}

impl Packs {
    /// With nothing due yet, so that a top-up that no line accounts for is reversed in full.
    pub(super) fn none(before: Option<&Fulfilment>) -> Self {
        let given = before.iter().flat_map(|done| &done.given);
        let due =
            given.map(|(id, top_up)| (id.clone(), (TopUp { amount: 0, ..top_up.clone() }, 0)));
        Self { sold: before.map(|done| done.packs.clone()).unwrap_or_default(), due: due.collect() }
    }

    pub(super) fn are_any(&self) -> bool {
        !self.sold.is_empty()
    }

    /// The id of the pack that the item buys. A pack that is new to the order is noted as it is now.
    pub(super) fn sell(&mut self, item: &Item, line: &Line<'_>) -> Option<Id> {
        let price = item.prices.first()?;
        if let Some((id, _)) = self.sold.iter().find(|(_, pack)| pack.prices.contains(price)) {
            return Some(id.clone());
        }
        let Mapping::Pack(pack) = line.mapping else { return None };
        let as_sold = self.sold.entry(pack.id.as_str().into()).or_insert_with(|| SoldPack {
            prices: [].into(),
            grants: pack.grants.clone(),
            expires_days: pack.expires_days,
        });
        as_sold.prices.insert(price.clone());
        Some(pack.id.as_str().into())
    }

    /// Makes so many of a pack that was sold due, less the share that is taken back.
    pub(super) fn add(
        &mut self,
        order: &Key,
        name: &str,
        count: u32,
        refund: Option<Share>,
        from: Time,
    ) {
        let Some(pack) = self.sold.get(name) else { return };
        for (feature, amount) in &pack.grants {
            let amount = amount.saturating_mul(count.into());
            let taken = match refund {
                Some(Share::All) => amount,
                Some(Share::Part { refunded, paid: Some(paid) }) => {
                    let share =
                        (u128::from(amount) * u128::from(refunded)).checked_div(paid.into());
                    share.and_then(|share| share.try_into().ok()).unwrap_or(amount)
                }
                _ => 0,
            };
            let (id, feature) = (top_up_id(order, name, feature), feature.clone());
            let expires_at = pack.expires_days.map(|days| expiry(from, days));
            let top_up = TopUp { id: id.clone(), feature, amount: 0, expires_at };
            let (due, bought) = self.due.entry(id).or_insert((top_up, 0));
            due.expires_at = expires_at;
            due.amount = due.amount.saturating_add(amount.saturating_sub(taken)).min(MAX_QUANTITY);
            *bought = bought.saturating_add(amount).min(MAX_QUANTITY);
        }
    }

    /// The top-ups that are not as they should be. All that were ever put are, if the order `moves`.
    fn outdated(&self, done: &Fulfilment, moves: bool) -> BTreeSet<Id> {
        let is_current = |id: &Id| {
            let due = self.due.get(id).map(|(top_up, _)| top_up);
            let kept = due.map_or(0, |due| due.amount);
            match done.given.get(id) {
                Some(given) => due == Some(given),
                None => kept == done.reversed.get(id).map_or(0, |reversed| reversed.kept),
            }
        };
        let all = self.due.keys().chain(done.given.keys()).chain(&done.taken_back);
        all.filter(|id| !is_current(id) || (moves && done.was_put(id))).cloned().collect()
    }
}

impl Fulfilment {
    fn was_put(&self, top_up: &Id) -> bool {
        self.given.contains_key(top_up) || self.taken_back.contains(top_up)
    }

    /// Returns how much of the top-up was spent beyond what is still paid for, if it was reversed.
    fn note_reversal(&mut self, id: &Id, due: Option<&(TopUp, u64)>, spent: u64) -> u64 {
        let Some((TopUp { feature, amount: kept, .. }, _)) =
            due.filter(|(due, bought)| due.amount < *bought || *bought == 0)
        else {
            self.reversed.remove(id);
            return 0;
        };
        let overspent = spent.saturating_sub(*kept);
        self.reversed
            .insert(id.clone(), ReversedTopUp { feature: feature.clone(), kept: *kept, overspent });
        overspent
    }
}

impl Ledger<'_> {
    /// `former` is the account that the order was on until now.
    pub(super) fn give_packs(
        &mut self,
        packs: &Packs,
        [former, account]: [&Id; 2],
        done: &mut Fulfilment,
    ) -> Result<Vec<Trouble>> {
        done.packs.clone_from(&packs.sold);
        let outdated = packs.outdated(done, former != account);
        let earlier = Vec::from_iter(outdated.iter().filter(|id| done.was_put(id)).cloned());
        let balances = self.balances(former, &earlier)?;
        if former != account && !earlier.is_empty() {
            let heir = Some(account.clone());
            self.write(Write::WithdrawTopUps { account: former.clone(), ids: earlier, heir });
        }

        let (mut withdrawn, mut troubles) = (BTreeMap::<&Id, Vec<Id>>::new(), Vec::new());
        for id in outdated {
            let (due, balance) = (packs.due.get(&id), balances.get(&id));
            // One that an operator has moved elsewhere stays there.
            let holder =
                balance.map(|it| &it.holder).filter(|holder| *holder != former).unwrap_or(account);
            let overspent =
                done.note_reversal(&id, due, balance.map_or(0, |balance| balance.spent));
            // A top-up that is drawn past its amount is debt, so it stays where the feature has debt.
            let stays = |top_up: &&TopUp| match overspent {
                0 => top_up.amount > 0,
                _ => self.catalog.feature(&top_up.feature).is_some_and(|feature| feature.debt),
            };
            let Some(top_up) = due.map(|(top_up, _)| top_up).filter(stays) else {
                if done.given.remove(&id).is_some() {
                    done.taken_back.insert(id.clone());
                    withdrawn.entry(holder).or_default().push(id);
                }
                continue;
            };
            let was_deleted = done.given.contains_key(&id)
                && !done.taken_back.contains(&id)
                && balance.is_some_and(|it| it.is_withdrawn);
            let is_there = done.given.get(&id) == Some(top_up)
                && balance.is_some_and(|it| it.holder == holder);
            if !was_deleted
                && !is_there
                && let Some(full) = self.give(holder, top_up, overspent > 0)?
            {
                done.reversed.remove(&id);
                done.taken_back.extend(done.given.remove(&id).map(|_| id));
                troubles.push(full);
                continue;
            }
            // An expired one is not put again, and must not pass for deleted if its date moves.
            if overspent > 0 || top_up.holds(self.now) {
                done.taken_back.remove(&id);
            }
            done.given.insert(id, top_up.clone());
        }
        for (holder, ids) in withdrawn {
            self.write(Write::WithdrawTopUps { account: holder.clone(), ids, heir: None });
        }
        let spent = done.reversed.values().filter(|reversed| reversed.overspent > 0);
        let spent = Vec::from_iter(spent.map(|it| format!("{} {}", it.overspent, it.feature)));
        troubles.extend((!spent.is_empty()).then(|| (Problem::SpentAndReversed, spent.join(", "))));
        Ok(troubles)
    }

    /// Of those top-ups that the account has had. Locks the accounts that have them now.
    fn balances(&self, account: &Id, ids: &[Id]) -> Result<BTreeMap<Id, Balance>> {
        let (keys, loaded) = (
            Vec::from_iter(ids.iter().map(|id| (account.clone(), id.clone()))),
            &self.stored.balances,
        );
        require(&keys, |key| loaded.contains_key(key), Need::Balances)?;
        let found = keys.into_iter().filter_map(|key| Some((loaded.get(&key)?.clone()?, key)));
        let balances = BTreeMap::from_iter(found.map(|(balance, (_, id))| (id, balance)));
        self.lock_accounts(balances.values().map(|balance| &balance.holder))?;
        Ok(balances)
    }

    fn give(&mut self, account: &Id, top_up: &TopUp, is_owed: bool) -> Result<Option<Trouble>> {
        let facts = self.facts(account).get_or_insert_default();
        let (is_held, is_full) =
            (facts.top_up(&top_up.id).is_some(), facts.top_ups.len() >= MAX_TOP_UPS);
        if !is_held && !is_owed && !top_up.holds(self.now) {
            return Ok(None);
        }
        if !is_held && is_full && !self.stored.spent_top_ups.contains_key(account) {
            return Err(Need::SpentTopUps(account.clone()));
        }
        if let Err(invalid) = self.stored.to_mut().put_top_up(account, top_up, self.now) {
            return Ok(Some((Problem::AccountFull, invalid.to_string())));
        }
        self.writes.push(Write::PutTopUp(account.clone(), top_up.clone()));
        Ok(None)
    }
}

fn expiry(bought_at: Time, days: u32) -> Time {
    let last = limits::end_of_time();
    bought_at.checked_add_signed(TimeDelta::days(days.into())).map_or(last, |end| end.min(last))
}

/// Readable, unless that would be too long or could name two things. Its form is a stored format.
fn top_up_id(Key { provider, id: order }: &Key, pack: &str, feature: &str) -> Id {
    let plain = format_compact!("{provider}:{order}:{pack}:{feature}");
    if plain.len() <= MAX_ID_BYTES && !order.contains(':') && !pack.contains(':') {
        return plain;
    }
    let parts = [order, pack, feature].join("\0");
    format_compact!("{provider}:{}", short_digest(parts.as_bytes(), 16))
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn ids_are_short_enough_and_tell_orders_apart() {
        let id = |order: &str, pack| {
            top_up_id(&Key::new(crate::providers::stripe::NAME, order), pack, "calls")
        };
        assert_eq!(id("pi_1", "small"), "stripe:pi_1:small:calls");
        assert_ne!(id("a:b", "c"), id("a", "b:c"));
        let long = "x".repeat(MAX_ID_BYTES);
        assert!(id(&long, "a").len() <= MAX_ID_BYTES && id(&long, "a") != id(&long, "b"));
    }
}
