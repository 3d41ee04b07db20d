//! What a customer can buy, and one payment with all that befalls it.

use chrono::TimeDelta;

use crate::life::Time;

/// Each is also its price's id.
#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Price {
    Pro,
    Team,
    /// A recurring add-on.
    Audit,
    Small,
    Large,
    Pass,
    /// An add-on for life.
    Sso,
    /// In `ignored_prices`.
    Fee,
    /// Not in the catalog.
    Mystery,
}

pub const ONE_OFF: [Price; 6] =
    [Price::Small, Price::Large, Price::Pass, Price::Sso, Price::Fee, Price::Mystery];

pub const PASS: TimeDelta = TimeDelta::days(3);

impl Price {
    /// Its credits, and for how many days they last.
    pub fn pack(self) -> Option<(u64, i64)> {
        match self {
            Self::Small => Some((70, 5)),
            Self::Large => Some((500, 12)),
            _ => None,
        }
    }

    pub fn recurs(self) -> bool {
        !ONE_OFF.contains(&self)
    }
}

/// The object that a payment is made through.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Carrier {
    /// A Checkout Session, a transaction, an order or a standard event.
    Checkout,
    /// The same, paid by a transfer 11 days after it was begun.
    Transfer,
    /// Stripe also reports it by an invoice, and by a PaymentIntent that names its first price.
    InvoicedCheckout,
    Invoice,
    PaymentIntent,
    /// A subscription's first payment.
    Subscribe,
    /// That again, by mistake.
    Duplicate,
    Upgrade,
    /// One-off lines that are charged to the running subscription.
    Charge,
}

#[derive(Debug, Clone)]
pub struct Line {
    pub price: Price,
    pub quantity: u32,
    pub amount: u64,
    /// By refunds that name it.
    pub refunded: u64,
}

#[derive(Debug, Clone)]
pub struct Sale {
    pub number: usize,
    pub at: Time,
    pub carrier: Carrier,
    pub lines: Vec<Line>,
    /// Each refund that holds, by its number.
    pub refunds: Vec<(usize, u64)>,
    pub is_disputed: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum News {
    Paid,
    /// Its number and amount, and the line that it names.
    Refunded(usize, u64, Option<usize>),
    RefundFailed(usize, u64),
    /// Opened or won, as the sale now says.
    Dispute,
}

impl Sale {
    pub fn total(&self) -> u64 {
        self.lines.iter().map(|line| line.amount).sum()
    }

    pub fn refunded(&self) -> u64 {
        self.refunds.iter().map(|(_, amount)| amount).sum()
    }

    pub fn is_refunded(&self) -> bool {
        self.refunded() == self.total()
    }

    pub fn is_of_subscription(&self) -> bool {
        use Carrier::{Charge, Duplicate, Subscribe, Upgrade};
        matches!(self.carrier, Subscribe | Duplicate | Upgrade | Charge)
    }

    /// When its checkout was begun.
    pub fn made_at(&self) -> Time {
        self.at - TimeDelta::days(if self.carrier == Carrier::Transfer { 11 } else { 0 })
    }
}
