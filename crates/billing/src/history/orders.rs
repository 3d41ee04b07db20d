//! What was bought once, whichever object carried it: a purchase, or lines of another payment.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use entitled_core::{
    Id, Time,
    subscription::{Item, Status, Subscription},
};

use super::{
    Entry,
    reversals::{
        bills::{self, Bill, Charge},
        refunds::Share,
    },
};
use crate::{
    event::{Content, Reading},
    payment::{Line, Payment},
};

/// A purchase that is paid within this time keeps its own date.
const PAID_AT_ONCE: TimeDelta = TimeDelta::hours(1);

#[derive(Debug, Clone, PartialEq)]
pub struct Order {
    /// Of its invoice, transaction or payment.
    pub id: Id,
    /// The subjects whose events told of its lines. Empty if it is its subject's own state.
    pub carriers: BTreeSet<Id>,
    /// With every item that was bought.
    pub purchase: Subscription,
    /// By an item's first key. Empty if the whole order is refunded.
    pub refunds: BTreeMap<Id, Share>,
    /// When the money came, if that was long after the purchase.
    pub paid_at: Option<Time>,
}

/// The one-off lines of each payment.
pub fn of_lines(events: &[(Id, Reading)]) -> Vec<Order> {
    let carriers = BTreeSet::from_iter(
        events.iter().filter_map(|(_, reading)| carrier(reading)).map(|it| &it.id),
    );
    if carriers.is_empty() {
        return Vec::new();
    }
    let order = |bill: &Bill<'_>| {
        let ids = bill.charges().map(|charge| &charge.payment.id).chain([bill.id]);
        let carriers = BTreeSet::from_iter(ids.filter(|id| carriers.contains(id)).cloned());
        let payment = &bill.charge.payment;
        let lines = payment.lines.iter().filter(|line| line.is_one_off);
        let purchase = Subscription {
            status: Status::Active,
            items: lines.map(item).collect(),
            one_time: true,
            subscribed_at: payment.paid_at.or(payment.made_at),
            ..Subscription::default()
        };
        let mut order = Order {
            id: bill.id.clone(),
            carriers,
            purchase,
            refunds: BTreeMap::new(),
            paid_at: None,
        };
        let refunds = bill.charge.refunds();
        let is_covered = |item: &Item| refunds.share_of(item.prices.first()) == Some(Share::All);
        let is_refunded = refunds.are_of_all_money() || order.purchase.items.iter().all(is_covered);
        order.reverse(&bill.charge, is_refunded);
        Some(order).filter(|order| !order.carriers.is_empty())
    };
    bills::of(events, 0).iter().filter_map(order).collect()
}

/// The payment, if the reading is of one with one-off lines.
pub fn carrier(reading: &Reading) -> Option<&Payment> {
    match &reading.content {
        Content::Payment(payment) if payment.has_one_off_lines() => Some(payment),
        _ => None,
    }
}

/// A line with no price goes by its own id, so that it is listed.
fn item(line: &Line) -> Item {
    line.item
        .clone()
        .unwrap_or_else(|| Item { prices: [line.id.clone()].into(), ..Item::default() })
}

impl Order {
    pub(super) fn of_purchase(
        purchase: &Subscription,
        entries: &[Entry<'_>],
        events: &[(Id, Reading)],
    ) -> Self {
        let charge = Charge::only(events, purchase.items.len());
        let pending = entries.iter().rposition(|entry| entry.status() == Status::Incomplete);
        let settled_at = pending.and_then(|index| entries.get(index + 1)).map(|it| it.reading.at);
        let made_at = purchase.bought_at().or(entries.first().map(|entry| entry.reading.at));
        let is_delayed = |at: &Time| made_at.is_some_and(|made_at| *at - made_at > PAID_AT_ONCE);
        let mut order = Self {
            id: Id::default(),
            carriers: BTreeSet::new(),
            purchase: Subscription { as_of: None, ..purchase.clone() },
            refunds: BTreeMap::new(),
            paid_at: charge.payment.paid_at.or(settled_at).filter(is_delayed),
        };
        order.reverse(&charge, charge.refunds().leave_nothing());
        order
    }

    fn reverse(&mut self, charge: &Charge<'_>, is_refunded: bool) {
        let (refunds, purchase) = (charge.refunds(), &mut self.purchase);
        purchase.disputed |= charge.dispute().is_some();
        purchase.refunded |= is_refunded;
        // It was never paid for, so a policy that forgives refunds does not apply.
        if is_refunded && refunds.are_credits() {
            purchase.status = Status::Canceled;
        }
        if !purchase.refunded {
            let prices = purchase.items.iter().filter_map(|item| item.prices.first());
            let share = |price: &Id| Some((price.clone(), refunds.share_of(Some(price))?));
            self.refunds = prices.filter_map(share).collect();
        }
    }

    /// Whether it was read from real lines, and not from a name in metadata.
    pub fn has_quantities(&self) -> bool {
        self.purchase.quantity.is_some()
            || self.purchase.items.iter().any(|it| it.quantity.is_some())
    }

    pub fn refund_of(&self, item: &Item) -> Option<Share> {
        self.refunds.get(item.prices.first()?).copied()
    }

    /// Without the items whose lines were refunded in full.
    pub fn kept(&self) -> Subscription {
        let kept =
            self.purchase.items.iter().filter(|item| self.refund_of(item) != Some(Share::All));
        Subscription { items: kept.cloned().collect(), ..self.purchase.clone() }
    }
}
