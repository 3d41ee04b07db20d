//! What events say about money, in no provider's terms. The serde names are a stored format.

use chrono::TimeDelta;
use entitled_core::{
    Id, Time,
    subscription::{Item, is_false},
};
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
    /// When the money came, which for an invoice or a transfer is long after it was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paid_at: Option<Time>,
    /// It was billed for a change of the subscription, and not by its schedule.
    #[serde(skip_serializing_if = "is_false")]
    pub is_for_change: bool,
    /// Of the period that it is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period_end: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<i64>,
    /// What was left of the total after credits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charged: Option<i64>,
    /// The sum of its refunds so far, where the provider states that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refunded: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<Id>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<Line>,
}

impl Payment {
    pub fn is_paid(&self) -> bool {
        matches!(self.status, Some(PaymentStatus::Paid | PaymentStatus::Renewed))
    }

    /// False if only extras cost anything, as when a pack is bought with a trial.
    pub fn buys_time(&self) -> bool {
        self.lines.iter().all(|line| !line.is_extra)
            || self.lines.iter().any(|line| !line.is_extra && line.cost_money())
    }

    /// Whether any line is bought once, and so is in no subscription's state.
    pub fn has_one_off_lines(&self) -> bool {
        self.lines.iter().any(|line| line.is_one_off)
    }

    /// It has one-off lines, or was paid so late that its subscription may have ended meanwhile.
    pub fn says_more_than_its_subscription(&self) -> bool {
        let delay = self.paid_at.zip(self.made_at).map(|(paid_at, made_at)| paid_at - made_at);
        self.has_one_off_lines() || delay > Some(TimeDelta::days(1))
    }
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
    /// It is no part of the subscription or purchase that the payment is for, as with a set-up fee.
    #[serde(skip_serializing_if = "is_false")]
    pub is_extra: bool,
    /// It is bought once, and no state tells of it. The fold makes an order of such lines.
    #[serde(skip_serializing_if = "is_false")]
    pub is_one_off: bool,
    /// Its keys and quantity. `None` if it has no price, or an older release read it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item: Option<Item>,
}

impl Line {
    /// False for a credit, and for what was free.
    pub fn cost_money(&self) -> bool {
        self.amount.is_none_or(|amount| amount > 0)
    }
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
