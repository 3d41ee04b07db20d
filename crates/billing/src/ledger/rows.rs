//! The ledger's rows. A subject is what a payment event is about, such as a subscription.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{Id, Time, account::TopUp, provider::Provider, subscription::Subscription};
use serde::{Deserialize, Serialize};

use crate::{event::Reading, history::compaction::Rank, problem::Trouble};

/// Names one of a provider's customers or subjects.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub provider: Provider,
    pub id: Id,
}

impl Key {
    pub fn new(provider: Provider, id: &str) -> Self {
        Self { provider, id: id.into() }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Customer {
    pub account: Option<Id>,
    /// On whose word an event made the link. `None` if the operator made it.
    pub claimed_by: Option<Claimant>,
    pub deleted_at: Option<Time>,
}

/// The names are stored.
#[derive(Debug, Clone, Copy, PartialEq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Claimant {
    Merchant,
    Buyer,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Subject {
    pub customer: Option<Id>,
    pub account: Option<Id>,
    pub erased_at: Option<Time>,
    /// The subject that it is folded with. A part has no customer or account of its own.
    pub part_of: Option<Id>,
    /// The account that an operator moved it to.
    pub pinned_to: Option<Id>,
    /// The account that holds it, if only a buyer says that it should.
    pub claimed_for: Option<Id>,
    /// States from before this may have been deleted.
    pub horizon: Option<Rank>,
}

#[derive(Debug, Clone)]
pub struct StoredEvent {
    pub subject: Key,
    pub id: Id,
    pub kind: Id,
    pub received_at: Time,
    pub reading: Option<Reading>,
    pub payload: Option<Vec<u8>>,
    pub trouble: Option<Trouble>,
}

/// As much of a stored event as the ledger reads.
#[derive(Debug, Clone, Default)]
pub struct EventRow {
    pub reading: Option<Reading>,
    pub trouble: Option<Trouble>,
    /// A format 1 release stored it.
    pub awaits_rereading: bool,
}

/// What an order gave. The serde names are a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fulfilment {
    /// By each pack's id.
    pub packs: BTreeMap<Id, SoldPack>,
    /// The top-ups that the order has put on its account, and not taken back.
    pub given: BTreeMap<Id, TopUp>,
    /// The ids of the top-ups that it has taken back.
    pub taken_back: BTreeSet<Id>,
    /// By the id of each top-up whose payment was reversed.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub reversed: BTreeMap<Id, ReversedTopUp>,
    /// Its passes and lifetime prices as they were put, unless it is its subject's own state.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Subscription>,
    /// When a replay gave its late lines, which run from then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replayed_at: Option<Time>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ReversedTopUp {
    pub feature: Id,
    /// What is still paid for.
    pub kept: u64,
    /// What had been spent beyond that.
    pub overspent: u64,
}

/// How a top-up stands, on the account that has it now.
#[derive(Debug, Clone)]
pub struct Balance {
    pub holder: Id,
    /// Rounded up.
    pub spent: u64,
    /// It was deleted or taken back.
    pub is_withdrawn: bool,
}

/// A pack as the catalog had it when the order first reached an account.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SoldPack {
    /// The first key of each line that bought it.
    pub prices: BTreeSet<Id>,
    pub grants: BTreeMap<Id, u64>,
    pub expires_days: Option<u32>,
}
