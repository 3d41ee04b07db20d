//! A subscription as it is stored. The serde names are a released format.

use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

use super::{Id, Time, limits, limits::Invalid, term::Derived};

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

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[derive(Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Provider {
    Stripe,
    Paddle,
    LemonSqueezy,
    Standard,
}

impl Provider {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::VARIANTS.iter().copied().find(|provider| provider.name() == name)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subscription {
    pub id: Id,
    pub status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub plan: Option<Id>,
    #[serde(default, skip_serializing_if = "<[Item]>::is_empty")]
    pub items: Box<[Item]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quantity: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starts_at: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trial_end: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_start: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_end: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cancel_at: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pause_at: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub past_due_since: Option<Time>,
    /// When it was bought, which picks the plan's version.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subscribed_at: Option<Time>,
    /// What usage periods are counted from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub anchor: Option<Time>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub auto_renew: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub one_time: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub collection_paused: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub refunded: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub disputed: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub provider: Option<Provider>,
    /// The provider's time for this state.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub as_of: Option<Time>,
    /// When this service learned that billing began for the present term. Derived.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paid_at: Option<Time>,
    /// `None` unless its earlier states say something that this one does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub derived: Option<Box<Derived>>,
}

/// One line of a provider's subscription or order.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Item {
    /// The provider's keys for it, most specific first.
    pub prices: Box<[Id]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quantity: Option<u32>,
    /// Set when it differs from the subscription's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_end: Option<Time>,
}

/// What a subscription is for, and until when.
#[derive(Clone, Copy)]
pub struct GoodsRef<'a> {
    pub plan: Option<&'a Id>,
    pub items: &'a [Item],
    pub quantity: Option<u32>,
    pub period_end: Option<Time>,
}

/// Begins the id of each subscription that an extension is made of.
pub const EXTENSION: &str = "extension:";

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

    pub fn is_extension(&self) -> bool {
        self.provider.is_none() && self.id.starts_with(EXTENSION)
    }

    /// Without what was derived for it.
    pub fn stated(&self) -> Self {
        Self { paid_at: None, derived: None, ..self.clone() }
    }

    /// Whether a payment has failed and not yet been made good.
    pub fn is_failing(&self) -> bool {
        matches!(self.status, Status::PastDue | Status::Unpaid)
    }

    /// When payment must have failed, if nothing says. Some billers move the period on at a renewal
    /// that fails, and others leave it.
    pub fn failure_by_period(&self, now: Time) -> Option<Time> {
        let moves_on = matches!(self.provider, Some(Provider::Stripe | Provider::Paddle));
        let (start, end) = (self.period_start, self.period_end);
        let likeliest_first = if moves_on { [start, end] } else { [end, start] };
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
