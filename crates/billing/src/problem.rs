//! What can be wrong with a payment event.

use entitled_core::Id;
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

/// Why an event needs someone's attention. The names are stored.
#[derive(Debug, Clone, Copy, PartialEq, Display, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Problem {
    Unreadable,
    NeedsApi,
    Unlinked,
    UnmappedPrice,
    AmbiguousOrder,
    OtherAccount,
    AccountFull,
    Unconfirmed,
    Refunded,
    Disputed,
    /// Of a report to a Stripe meter, which is listed as if it were an event.
    UnbilledOverage,
    PartlyRefunded,
    SpentAndReversed,
    PaidAfterEnd,
    Untraced,
    LateLine,
}

impl Problem {
    /// Whether the problem lies in one event itself, rather than in its subject or a payment.
    pub fn is_of_event(self) -> bool {
        matches!(self, Self::Unreadable | Self::NeedsApi)
    }

    pub fn is_reversal(self) -> bool {
        matches!(self, Self::Refunded | Self::Disputed)
    }
}

/// A problem, and its details for the operator.
pub type Trouble = (Problem, String);

/// A problem with one payment.
pub struct Notice {
    /// Empty for a purchase, which has only one.
    pub payment: Id,
    pub trouble: Trouble,
}

impl Notice {
    pub fn new(payment: &str, problem: Problem, detail: impl Into<String>) -> Self {
        Self { payment: payment.into(), trouble: (problem, detail.into()) }
    }
}
