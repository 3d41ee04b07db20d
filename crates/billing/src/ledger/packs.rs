//! Makes top-ups of the packs in an order, and takes them back.
//!
//! Only a difference from what the order gave before is written. So a repeat changes nothing, and
//! a top-up that an operator deleted or rewrote stays that way.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use compact_str::format_compact;
use entitled_core::{
    Id, Time,
    account::TopUp,
    catalog::{
        Catalog, Mapping,
        policy::{Policy, Verdict},
    },
    limits::{self, MAX_ID_BYTES, MAX_QUANTITY, MAX_TOP_UPS},
    subscription::{Item, Status, Subscription},
};

use super::{Fulfilment, Key, Ledger, Need, Result, SoldPack, Write};
use crate::{
    event::{Reading, short_digest},
    problem::{Problem, Trouble},
};

/// The packs of one purchase.
pub(super) struct Packs {
    /// As it is stored, with its account.
    before: Option<(Id, Fulfilment)>,
    sold: BTreeMap<Id, SoldPack>,
    /// The top-ups that it should give now.
    due: BTreeMap<Id, TopUp>,
}

impl Packs {
    /// The top-ups that the order has on another account than this one, each with that account.
    pub(super) fn leaving_for(&self, account: &Id) -> Vec<(Id, Id)> {
        let Some((holder, before)) = self.before.as_ref().filter(|(holder, _)| holder != account)
        else {
            return Vec::new();
        };
        let ids = before.taken_back.iter().chain(before.given.keys());
        ids.map(|id| (holder.clone(), id.clone())).collect()
    }
}

impl Ledger<'_> {
    /// Takes the packs out of a purchase, and leaves what its account should hold as a subscription.
    /// `None` if it never had any.
    pub(super) fn take_packs(
        &self,
        key: &Key,
        purchase: &mut Subscription,
        events: &[(Id, Reading)],
    ) -> Option<Packs> {
        if !purchase.one_time {
            return None;
        }
        let catalog = self.catalog;
        purchase.provider = Some(key.provider);
        let states = events.iter().filter(|(_, reading)| reading.state().is_some());
        let first_seen = states.map(|(_, reading)| reading.at).min().unwrap_or(self.now);
        let bought_at = purchase.bought_at().unwrap_or(first_seen);
        if catalog.map(purchase).any(|line| line.pass.is_some()) {
            purchase.subscribed_at = Some(bought_at);
        }

        let before = self.stored.fulfilments.get(key).cloned();
        let mut sold = before.as_ref().map(|(_, before)| before.packs.clone()).unwrap_or_default();
        let (mut counts, mut rest) = (BTreeMap::<Id, u64>::new(), Vec::new());
        for item in &purchase.items {
            match pack_of(item, purchase, catalog, &mut sold) {
                Some(pack) => {
                    let quantity = item.quantity.or(purchase.quantity).unwrap_or(1);
                    *counts.entry(pack).or_default() += u64::from(quantity);
                }
                None => rest.push(item.clone()),
            }
        }
        if sold.is_empty() {
            return None;
        }
        purchase.items = rest.into();
        if catalog.map(purchase).all(|line| line.mapping == Mapping::Ignored) {
            purchase.items = Box::default();
        }

        counts.retain(|_, count| *count > 0 && is_paid(purchase, &catalog.policy));
        let mut due = BTreeMap::new();
        for (name, pack) in &sold {
            let Some(count) = counts.get(name) else { continue };
            for (feature, amount) in &pack.grants {
                let top_up = TopUp {
                    id: top_up_id(key, name, feature),
                    feature: feature.clone(),
                    amount: amount.saturating_mul(*count).min(MAX_QUANTITY),
                    expires_at: pack.expires_days.map(|days| expiry(bought_at, days)),
                };
                due.insert(top_up.id.clone(), top_up);
            }
        }
        Some(Packs { before, sold, due })
    }

    /// Returns the trouble, if the account has no room for a top-up.
    pub(super) fn give_packs(
        &mut self,
        key: &Key,
        account: &Id,
        packs: &Packs,
    ) -> Result<Option<Trouble>> {
        let Packs { before, sold, due } = packs;
        let mut done = before.as_ref().map(|(_, before)| before.clone()).unwrap_or_default();
        done.packs.clone_from(sold);
        let mut leaving = BTreeMap::<Id, Vec<Id>>::new();
        for top_up in packs.leaving_for(account) {
            // A top-up that an operator deleted stays given, and so is not put on the new account.
            let was_withdrawn = self.stored.withdrawn_top_ups.get(&top_up) == Some(&true);
            let (from, id) = top_up;
            if !was_withdrawn && done.given.remove(&id).is_some() {
                done.taken_back.insert(id.clone());
            }
            leaving.entry(from).or_default().push(id);
        }
        for (from, ids) in leaving {
            self.write(Write::WithdrawTopUps { account: from, ids, heir: Some(account.clone()) });
        }
        let undue = done.given.extract_if(.., |id, _| !due.contains_key(id));
        let ids = Vec::from_iter(undue.map(|(id, _)| id));
        if !ids.is_empty() {
            done.taken_back.extend(ids.iter().cloned());
            self.write(Write::WithdrawTopUps { account: account.clone(), ids, heir: None });
        }

        let mut trouble = None;
        for (id, top_up) in due {
            if done.given.get(id) == Some(top_up) {
                continue;
            }
            match self.give(account, top_up)? {
                Some(full) => trouble = Some(full),
                None => {
                    done.taken_back.remove(id);
                    done.given.insert(id.clone(), top_up.clone());
                }
            }
        }
        if before.as_ref().is_none_or(|(holder, before)| holder != account || *before != done) {
            self.write(Write::Fulfilment(key.clone(), account.clone(), done));
        }
        Ok(trouble)
    }

    fn give(&mut self, account: &Id, top_up: &TopUp) -> Result<Option<Trouble>> {
        let facts = self.facts(account).get_or_insert_default();
        let (is_held, is_full) =
            (facts.top_up(&top_up.id).is_some(), facts.top_ups.len() >= MAX_TOP_UPS);
        if !is_held && !top_up.holds(self.now) {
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

/// The id of the pack that the item buys. One that is new to the order is added to `sold`.
fn pack_of(
    item: &Item,
    purchase: &Subscription,
    catalog: &Catalog,
    sold: &mut BTreeMap<Id, SoldPack>,
) -> Option<Id> {
    let price = item.prices.first()?;
    if let Some((id, _)) = sold.iter().find(|(_, pack)| pack.prices.contains(price)) {
        return Some(id.clone());
    }
    let pack = catalog.pack_bought(purchase, item)?;
    let as_sold = sold.entry(pack.id.as_str().into()).or_insert_with(|| SoldPack {
        prices: [].into(),
        grants: pack.grants.clone(),
        expires_days: pack.expires_days,
    });
    as_sold.prices.insert(price.clone());
    Some(pack.id.as_str().into())
}

fn is_paid(purchase: &Subscription, policy: &Policy) -> bool {
    let is_reversed = (purchase.refunded && policy.on_refund == Verdict::Deny)
        || (purchase.disputed && policy.on_dispute == Verdict::Deny);
    purchase.status == Status::Active && !is_reversed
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
