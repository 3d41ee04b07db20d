//! Makes top-ups of the packs in an order, and takes them back.
//!
//! Only a difference from what the order gave before is written. So a repeat changes nothing, and
//! a top-up that an operator deleted or rewrote stays that way.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use compact_str::format_compact;
use entitled_billing::event::short_digest;
use entitled_core::{
    Id, Time,
    account::TopUp,
    catalog::{
        Catalog, Mapping,
        policy::{Policy, Verdict},
    },
    limits,
    limits::{MAX_ID_BYTES, MAX_QUANTITY},
    subscription::{Item, Status, Subscription},
};

use super::{Ledger, stored::History};
use crate::store::{
    Result,
    billing::{Key, Order, Problem, SoldPack, Trouble},
};

/// The packs of one purchase.
pub(super) struct Packs {
    /// As it is stored, with its account.
    before: Option<(Id, Order)>,
    sold: BTreeMap<Id, SoldPack>,
    /// The top-ups that it should give now.
    due: BTreeMap<Id, TopUp>,
}

impl Ledger<'_> {
    /// Takes the packs out of a purchase, and leaves what its account should hold as a subscription.
    /// `None` if it never had any.
    pub(super) async fn take_packs(
        &mut self,
        key: &Key,
        purchase: &mut Subscription,
        history: &History,
    ) -> Result<Option<Packs>> {
        if !purchase.one_time {
            return Ok(None);
        }
        let catalog = self.catalog;
        purchase.provider = Some(key.provider);
        let states = history.events.iter().filter(|(_, reading)| reading.state().is_some());
        let first_seen = states.map(|(_, reading)| reading.at).min().unwrap_or(self.now);
        let bought_at = purchase.bought_at().unwrap_or(first_seen);
        if catalog.map(purchase).any(|line| line.pass.is_some()) {
            purchase.subscribed_at = Some(bought_at);
        }

        let before = self.tx.order(key).await?;
        let mut sold = before.as_ref().map(|(_, order)| order.packs.clone()).unwrap_or_default();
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
            return Ok(None);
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
        Ok(Some(Packs { before, sold, due }))
    }

    /// Returns the trouble, if the account has no room for a top-up.
    pub(super) async fn give_packs(
        &mut self,
        key: &Key,
        account: &Id,
        Packs { before, sold, due }: &Packs,
    ) -> Result<Option<Trouble>> {
        let (holder, mut order) = before.clone().unwrap_or((account.clone(), Order::default()));
        order.packs.clone_from(sold);
        if holder != *account {
            for id in &order.taken_back {
                self.tx.hand_over_top_up(&holder, id, account).await?;
            }
            for id in Vec::from_iter(order.given.keys().cloned()) {
                if self.tx.hand_over_top_up(&holder, &id, account).await? {
                    order.given.remove(&id);
                    order.taken_back.insert(id);
                }
            }
        }
        for id in Vec::from_iter(order.given.keys().filter(|id| !due.contains_key(*id)).cloned()) {
            self.tx.withdraw_top_up(account, &id).await?;
            order.given.remove(&id);
            order.taken_back.insert(id);
        }

        let mut trouble = None;
        for (id, top_up) in due {
            if order.given.get(id) == Some(top_up) {
                continue;
            }
            self.tx.make_room_for_top_up(account, id, self.now).await?;
            let facts = self.tx.facts(account).await?.get_or_insert_default();
            let matters = top_up.holds(self.now) || facts.top_up(id).is_some();
            if matters && let Err(invalid) = facts.put_top_up(top_up.clone(), self.now) {
                trouble = Some((Problem::AccountFull, invalid.to_string()));
            } else {
                order.taken_back.remove(id);
                order.given.insert(id.clone(), top_up.clone());
            }
        }
        if before.as_ref().is_none_or(|(holder, stored)| holder != account || *stored != order) {
            self.tx.save_order(key, account, &order).await?;
        }
        Ok(trouble)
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
    use entitled_core::subscription::Provider;

    use super::*;

    #[test]
    fn ids_are_short_enough_and_tell_orders_apart() {
        let id = |order: &str, pack| top_up_id(&Key::new(Provider::Stripe, order), pack, "calls");
        assert_eq!(id("pi_1", "small"), "stripe:pi_1:small:calls");
        assert_ne!(id("a:b", "c"), id("a", "b:c"));
        let long = "x".repeat(MAX_ID_BYTES);
        assert!(id(&long, "a").len() <= MAX_ID_BYTES && id(&long, "a") != id(&long, "b"));
    }
}
