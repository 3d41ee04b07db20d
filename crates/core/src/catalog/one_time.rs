//! Packs and passes: which purchases are one.

use chrono::TimeDelta;

use super::{Catalog, Feature, Kind, Line, Mapping, Pack, Plan};
use crate::{
    period::Reset,
    provider::Provider,
    subscription::{Item, Subscription},
};

/// Every subscription at Lemon Squeezy begins with an order for the same price. Stored orders do
/// not say so themselves, which makes this the one provider that the core names.
pub(super) fn may_begin_subscription(order: &Subscription) -> bool {
    order.provider == Some(const { Provider::new("lemonsqueezy") })
}

impl Catalog {
    /// Whether anything is sold for a single payment.
    pub fn sells_one_time(&self) -> bool {
        !(self.by_lifetime_price.is_empty()
            && self.by_pack_price.is_empty()
            && self.passes.is_empty())
    }

    /// Each add-on that is paid for once, with a limit that it raises again at every reset.
    pub fn endless_refills(&self) -> Vec<(&Plan, &Feature)> {
        let resets = |feature: &&Feature| {
            let Kind::Metered(usual) = feature.kind else { return false };
            let of_plans =
                feature.inclusions.iter().flatten().filter_map(|inclusion| inclusion.reset);
            of_plans.chain([usual]).any(|reset| reset != Reset::Never)
        };
        let mut all = Vec::new();
        for addon in self
            .addons()
            .filter(|addon| self.by_lifetime_price.values().any(|index| *index == addon.index))
        {
            let raises = |feature: &&Feature| {
                feature.inclusion(addon).is_some_and(|inclusion| inclusion.amount > Some(0))
            };
            all.extend(
                self.features
                    .values()
                    .filter(resets)
                    .filter(raises)
                    .map(|feature| (addon, feature)),
            );
        }
        all.sort_by_key(|(addon, feature)| (addon.index, &feature.name));
        all
    }

    /// Whether the order is only the first payment of a subscription, which has events of its own.
    pub fn begins_subscription(&self, order: &Subscription) -> bool {
        let mut keys = order.items.iter().flat_map(|item| &item.prices);
        may_begin_subscription(order)
            && self.map(order).all(|line| line.mapping == Mapping::Ignored)
            && keys.any(|key| self.by_price.contains_key(key.as_str()))
    }

    pub fn pack_bought(&self, purchase: &Subscription, item: &Item) -> Option<&Pack> {
        match self.pack_or_pass(purchase, item)? {
            (Mapping::Pack(pack), _) => Some(pack),
            _ => None,
        }
    }

    /// With a pass's length. The most specific key that the catalog knows decides.
    pub(super) fn pack_or_pass(
        &self,
        purchase: &Subscription,
        item: &Item,
    ) -> Option<(Mapping<'_>, Option<TimeDelta>)> {
        if !purchase.one_time {
            return None;
        }
        // Its product may also have subscriptions, so only its own price counts.
        let keys = if may_begin_subscription(purchase) { 1 } else { usize::MAX };
        for key in item.prices.iter().take(keys).map(|key| key.as_str()) {
            if let Some(index) = self.by_pack_price.get(key) {
                return Some((Mapping::Pack(self.packs.get(*index)?), None));
            }
            if let Some(pass) = self.passes.get(key) {
                let length = unrefunded(pass.length, purchase, item);
                return Some((Mapping::Plan(self.all.get(pass.plan)?), Some(length)));
            }
            if self.by_price.contains_key(key)
                || self.by_lifetime_price.contains_key(key)
                || self.billing.ignores(key)
            {
                break;
            }
        }
        None
    }
}

/// What a partial refund leaves of a pass.
fn unrefunded(length: TimeDelta, purchase: &Subscription, item: &Item) -> TimeDelta {
    let mut refunds = purchase.derived().refunded_passes.iter();
    let taken = refunds.find(|pass| item.prices.first() == Some(&pass.price)).and_then(|pass| {
        let seconds = i128::from(length.num_seconds()) * i128::from(pass.refunded.min(pass.paid));
        TimeDelta::try_seconds(seconds.checked_div(pass.paid.into())?.try_into().ok()?)
    });
    length - taken.unwrap_or_default()
}

impl Line<'_> {
    pub(super) fn into_pass(self, length: TimeDelta) -> Self {
        if self.quantity == 0 {
            return Self { mapping: Mapping::Ignored, ..self };
        }
        let seconds = length.num_seconds().saturating_mul(self.quantity.into());
        let length = TimeDelta::try_seconds(seconds).unwrap_or(TimeDelta::MAX);
        // One that states its own end keeps it.
        Self { quantity: 1, pass: self.period_end.is_none().then_some(length), ..self }
    }
}
