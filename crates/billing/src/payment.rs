//! What events say about money, in no provider's terms. The serde names are a stored format.

use entitled_core::{Id, Time, subscription::is_false};
use serde::{Deserialize, Serialize};

/// What one event knows of a payment. The fold puts together those that share an id.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Payment {
    /// What its refunds and disputes name it by.
    pub id: Id,
    /// The invoice that it pays, if that has an id of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invoice: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<PaymentStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub made_at: Option<Time>,
    /// Of the period that it is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period_end: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<i64>,
    /// What was left of the total after credits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charged: Option<i64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<Line>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PaymentStatus {
    Paid,
    /// Paid, and known to be for a later period than every payment before it.
    Renewed,
    /// It failed, and the provider leaves the subscription active all the same.
    Failed,
}

/// One line of a payment.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Line {
    pub id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub price: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amount: Option<i64>,
    /// It buys no access, as with a set-up fee.
    #[serde(skip_serializing_if = "is_false")]
    pub is_extra: bool,
}

/// What a refund or dispute takes back, and from which payment.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Detail {
    /// The provider's id for it.
    pub id: Id,
    pub payment: Payment,
    /// `None` if it takes back the whole payment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<Part>,
    /// It cancels what was owed, so that nothing was paid in the first place.
    #[serde(skip_serializing_if = "is_false")]
    pub is_credit: bool,
    /// The dispute was closed by giving the money back.
    #[serde(skip_serializing_if = "is_false")]
    pub ends_in_refund: bool,
    /// A format 1 release took no notice of such an event.
    #[serde(skip_serializing_if = "is_false")]
    pub needs_format_2: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Part {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amount: Option<i64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<RefundedLine>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RefundedLine {
    /// Of the payment's line.
    pub id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amount: Option<i64>,
    #[serde(skip_serializing_if = "is_false")]
    pub in_full: bool,
}
