//! The state of a subscription or an order, as its provider or an operator states it. The serde names are a released format.

use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

use super::{
    Id, Time,
    limits::{self, Invalid},
    provider::Provider,
    term::Derived,
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[derive(Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Status {
    Trialing,
    Active,
    PastDue,
    Unpaid,
    Incomplete,
    Paused,
    Canceled,
    Expired,
    #[default]
    Unknown,
}

crate::fact! {
    #[derive(Eq, PartialOrd, Ord)]
    #[serde(deny_unknown_fields)]
    pub struct Subscription as subscription_fields {
        required {
            id: Id,
            status: Status,
        }
        optional {
            plan: Option<Id>,
            items: Box<[Item]>,
            quantity: Option<u32>,
            starts_at: Option<Time>,
            trial_end: Option<Time>,
            period_start: Option<Time>,
            period_end: Option<Time>,
            cancel_at: Option<Time>,
            pause_at: Option<Time>,
            past_due_since: Option<Time>,
            /// When it was bought, which picks the plan's version.
            subscribed_at: Option<Time>,
            /// What usage periods are counted from.
            anchor: Option<Time>,
            auto_renew: bool,
            one_time: bool,
            collection_paused: bool,
            refunded: bool,
            disputed: bool,
            provider: Option<Provider>,
            /// The provider's time for this state.
            as_of: Option<Time>,
        }
        derived {
            /// When the present term was paid for, by its provider's clock or else as it was written.
            paid_at: Option<Time>,
            /// `None` unless its earlier states say something that this one does not.
            derived: Option<Box<Derived>>,
        }
    }
}

crate::fact! {
    /// One line of a provider's subscription or order.
    #[derive(Eq, PartialOrd, Ord)]
    #[serde(deny_unknown_fields)]
    pub struct Item as item_fields {
        required {
            /// The provider's keys for it, most specific first.
            prices: Box<[Id]>,
        }
        optional {
            quantity: Option<u32>,
            /// Set when it differs from the subscription's.
            period_end: Option<Time>,
        }
    }
}

/// What a subscription is for, and until when.
#[derive(Clone, Copy)]
pub struct GoodsRef<'a> {
    pub plan: Option<&'a Id>,
    pub items: &'a [Item],
    pub quantity: Option<u32>,
    pub period_end: Option<Time>,
}

pub fn is_false(flag: &bool) -> bool {
    !flag
}

impl Subscription {
    pub fn goods(&self) -> GoodsRef<'_> {
        GoodsRef {
            plan: self.plan.as_ref(),
            items: &self.items,
            quantity: self.quantity,
            period_end: self.period_end,
        }
    }

    /// Without what was derived for it.
    pub fn stated(&self) -> Self {
        Self { paid_at: None, derived: None, ..self.clone() }
    }

    /// Whether a payment has failed and not yet been made good.
    pub fn is_failing(&self) -> bool {
        matches!(self.status, Status::PastDue | Status::Unpaid)
    }

    /// When payment must have failed, if nothing says. A biller that `renews_before_payment` moves
    /// the period on at a renewal that fails, and others leave it.
    pub fn failure_by_period(&self, renews_before_payment: bool, now: Time) -> Option<Time> {
        let (start, end) = (self.period_start, self.period_end);
        let likeliest_first = if renews_before_payment { [start, end] } else { [end, start] };
        likeliest_first.into_iter().flatten().find(|at| *at <= now)
    }

    /// The anchor, or the best substitute for it.
    pub fn usage_anchor(&self) -> Option<Time> {
        let fixed = self.derived().anchor.or(self.anchor).or(self.subscribed_at).or(self.starts_at);
        fixed.or(self.period_start).or(self.period_end).or(self.trial_end)
    }

    /// A renewal moves the period's dates. With nothing better to go by, the old ones stay the anchor.
    pub fn keep_anchor_of(&mut self, earlier: Option<Time>) {
        if self.anchor.or(self.subscribed_at).or(self.starts_at).is_none()
            && earlier != self.usage_anchor()
        {
            self.anchor = earlier;
        }
    }

    /// Whether nothing says when it or its period began.
    pub(crate) fn states_no_start(&self) -> bool {
        self.period_start.or(self.bought_at()).is_none()
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        limits::id("id", &self.id)?;
        self.validate_goods()
    }

    /// Checks the plan and items alone.
    pub fn validate_goods(&self) -> Result<(), Invalid> {
        match &self.plan {
            Some(plan) => limits::id("plan", plan)?,
            None if self.items.is_empty() => return Err(Invalid::new("plan", "must not be empty")),
            None => {}
        }
        limits::count("items", self.items.len(), limits::MAX_ITEMS)?;
        for item in &self.items {
            if item.prices.is_empty() {
                return Err(Invalid::new("items.prices", "must not be empty"));
            }
            limits::count("items.prices", item.prices.len(), limits::MAX_PRICE_KEYS)?;
            item.prices.iter().try_for_each(|price| limits::id("items.prices", price))?;
        }
        Ok(())
    }
}
