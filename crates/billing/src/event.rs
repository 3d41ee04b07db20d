//! The provider-neutral event. A [`Reading`]'s serde names are a released format.

use entitled_core::{
    Id, Time,
    subscription::{Subscription, is_false},
};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use super::payment::{Detail, Payment};
use crate::problem::{Problem, Trouble};

/// The kind of an object that was fetched rather than delivered, and the start of its id.
pub const FETCHED: &str = "fetched";

#[derive(Debug, Clone)]
pub struct Event {
    pub id: Id,
    pub kind: Id,
    /// The provider's id for the subscription or purchase. Empty if even that cannot be read.
    pub subject: Id,
    pub customer: Option<Id>,
    pub reading: Option<Reading>,
    pub trouble: Option<Trouble>,
}

impl Event {
    /// An event whose envelope is known, with whatever could be made of the rest.
    pub fn new(
        (id, kind): (&str, &str),
        subject: Option<Id>,
        customer: Option<Id>,
        reading: Result<Reading, String>,
    ) -> Self {
        let reading = reading.and_then(|reading| match subject {
            Some(_) => Ok(Reading { customer: customer.clone(), ..reading }),
            None => Err("it names no subscription or purchase".into()),
        });
        Self {
            id: id.into(),
            kind: kind.into(),
            subject: subject.unwrap_or_default(),
            customer,
            trouble: reading.as_ref().err().map(|why| (Problem::Unreadable, why.clone())),
            reading: reading.ok(),
        }
    }

    /// Has the provider's API asked for what it `lacks`. What it does say takes effect meanwhile.
    pub fn needing_api(self, lacks: Option<&str>) -> Self {
        let incomplete = lacks.map(|what| (Problem::NeedsApi, what.to_owned()));
        Self { trouble: self.trouble.or(incomplete), ..self }
    }

    /// Tells apart several objects of one subject that were fetched together.
    pub fn about(self, object: &str) -> Self {
        Self { id: made_up_id(&self.id, object), ..self }
    }

    /// The same as [`Event::new`], for an object that was fetched rather than delivered.
    pub fn fetched(
        at: Time,
        subject: Option<Id>,
        customer: Option<Id>,
        reading: Result<Reading, String>,
    ) -> Self {
        // An object that stays unreadable is one problem, however often it is fetched.
        let stamp = reading.as_ref().map_or(0, |_| at.timestamp_micros());
        let id = made_up_id(&format!("{FETCHED}_{stamp}"), subject.as_deref().unwrap_or_default());
        Self::new((&id, FETCHED), subject, customer, reading)
    }
}

/// Events are replayed and dismissed by their id alone, so each subject needs its own.
pub fn made_up_id(prefix: &str, subject: &str) -> Id {
    format!("{prefix}_{}", short_digest(subject.as_bytes(), 6)).into()
}

/// The first so many bytes of the SHA-256, in hex.
pub fn short_digest(content: &[u8], bytes: usize) -> String {
    hex::encode(digest(&SHA256, content).as_ref().get(..bytes).unwrap_or_default())
}

/// What an event means.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reading {
    pub at: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub customer: Option<Id>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub claim: Option<Claim>,
    #[serde(rename = "fact")]
    pub content: Content,
    /// The subject that this event's own subject is part of, as a payment is of an invoice, and an
    /// invoice of a subscription. Its events are then folded with that one's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part_of: Option<Id>,
}

impl Reading {
    pub fn new(at: Time, claim: Option<Claim>, content: Content) -> Self {
        Self { at, customer: None, claim, content, part_of: None }
    }

    pub fn state(&self) -> Option<&State> {
        match &self.content {
            Content::State(state) => Some(state),
            _ => None,
        }
    }

    /// Whether it is a subscription's state and nothing else, so that later states supersede it.
    pub fn is_state_only(&self) -> bool {
        self.part_of.is_none()
            && self
                .state()
                .is_some_and(|state| !state.subscription.one_time && state.reversals.is_empty())
    }

    /// What it knows of a payment.
    pub fn payment(&self) -> Option<&Payment> {
        match &self.content {
            Content::Payment(payment) => Some(payment),
            Content::Reversal { detail, .. } => detail.as_ref().map(|detail| &detail.payment),
            Content::State(state) => state.payment.as_deref(),
            Content::Checkout | Content::CustomerDeleted => None,
        }
    }
}

/// An event's word on whose it is.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    /// Only the merchant could have set it.
    Merchant(Id),
    /// It passed through the buyer's browser.
    Buyer(Id),
}

impl Claim {
    pub fn account(&self) -> &Id {
        let (Self::Merchant(account) | Self::Buyer(account)) = self;
        account
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Content {
    State(Box<State>),
    /// Says only whose the subscription is.
    Checkout,
    /// A payment for a subscription was made, or has failed.
    Payment(Box<Payment>),
    /// A refund or dispute. `holds` is false once it failed or was won. Of those with the same
    /// `id`, the latest counts.
    Reversal {
        kind: Reversal,
        id: Id,
        holds: bool,
        settled: bool,
        /// How many items it covers in full, if it may not be the whole purchase.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        items: Option<usize>,
        /// Format 1 has none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        detail: Option<Box<Detail>>,
    },
    CustomerDeleted,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reversal {
    Refund,
    Dispute,
}

/// The whole subscription at one moment, with the clues that place it among the others.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    pub subscription: Subscription,
    pub step: Step,
    /// Read from the provider's API at `at`, rather than delivered.
    #[serde(default, skip_serializing_if = "is_false")]
    pub fetched: bool,
    /// The subscription and claim just before this event.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous: Option<(Subscription, Option<Claim>)>,
    /// The sender's own counter, which outranks every time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    /// The object's own last-modified time. Only ever compared with another such time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub updated: Option<Time>,
    /// The event itself announces that a payment failed.
    #[serde(default, skip_serializing_if = "is_false")]
    pub payment_failed: bool,
    /// Items may be missing from the list.
    #[serde(default, skip_serializing_if = "is_false")]
    pub cut_off: bool,
    /// What a one-time purchase cost, by which its refunds add up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub payment: Option<Box<Payment>>,
    /// The refund and the dispute that the sender says this period's payment has.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reversals: Vec<(Reversal, Id)>,
}

/// Where in a subscription's life an event belongs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    First,
    #[default]
    Change,
    /// After every other event with the same time.
    Last,
    /// After every other event, whatever its time.
    Final,
}

impl From<State> for Content {
    fn from(state: State) -> Self {
        Self::State(Box::new(state))
    }
}

impl From<Payment> for Content {
    fn from(payment: Payment) -> Self {
        Self::Payment(Box::new(payment))
    }
}
