//! The words in which a customer's life is told.

use chrono::{DateTime, Utc};
use entitled_billing::providers::{lemonsqueezy, paddle, standard, stripe};
use entitled_core::provider::Provider;

pub type Time = DateTime<Utc>;

/// How the service hears of a subscription.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Stripe,
    Paddle,
    LemonSqueezy,
    Standard,
    ByHand,
}

pub const SOURCES: [Source; 5] =
    [Source::Stripe, Source::Paddle, Source::LemonSqueezy, Source::Standard, Source::ByHand];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Plan {
    Free,
    Pro,
    Team,
}

/// A plan and its seats.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Goods(pub Plan, pub u32);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Act {
    /// For so many days.
    Trial(Goods, i64),
    Buy(Goods),
    PayEarly,
    Change(Goods),
    DeclinedUpgrade(Goods),
    GoAnnual,
    DeclinedAnnual,
    /// The next renewal will be declined.
    CardExpires,
    /// It falls past due in mid-period, with no change.
    LateInvoice,
    Recover,
    PauseCollection,
    Pause,
    Resume,
    /// With a new billing period, paid at once.
    ResumeAfresh,
    Refund,
    Dispute,
    WinDispute,
    Cancel,
    CancelAtEnd,
    /// The provider reports it again, unchanged.
    Touch,
}

/// The catalog's policy, and how its credits reset.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
    pub reset: &'static str,
    pub past_due_days: i64,
    pub trial_past_due_days: Option<i64>,
    pub refill_when_past_due: bool,
    pub downgrades: &'static str,
    pub pause_collection: &'static str,
    pub on_refund: &'static str,
    pub on_dispute: &'static str,
}

pub const DEFAULTS: Rules = Rules {
    reset: "month",
    past_due_days: 14,
    trial_past_due_days: None,
    refill_when_past_due: true,
    downgrades: "at_once",
    pause_collection: "paid_period",
    on_refund: "flag",
    on_dispute: "flag",
};

/// What an account has at one instant.
#[derive(Debug, Clone, PartialEq)]
pub struct Position {
    pub plan: Plan,
    /// Only paid plans include it.
    pub may_export: bool,
    pub seats: u64,
    pub remaining: u64,
    pub resets_at: Option<Time>,
    pub trialed: Vec<Plan>,
}

impl Source {
    pub fn provider(self) -> Option<Provider> {
        match self {
            Self::Stripe => Some(stripe::NAME),
            Self::Paddle => Some(paddle::NAME),
            Self::LemonSqueezy => Some(lemonsqueezy::NAME),
            Self::Standard => Some(standard::NAME),
            Self::ByHand => None,
        }
    }
}

impl Plan {
    pub const ALL: [Self; 3] = [Self::Free, Self::Pro, Self::Team];

    pub fn credits(self) -> u64 {
        match self {
            Self::Free => 100,
            Self::Pro => 1000,
            Self::Team => 10_000,
        }
    }
}

impl Goods {
    pub fn exceeds(self, other: Self) -> bool {
        self.0 > other.0 || (self.0 == other.0 && self.1 > other.1)
    }
}
