//! What can be held, and what holding it gives.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::Action;
use crate::{Id, Time, amount::Amount, period::Reset};

/// A plan on its present terms, an older version of one, or an add-on.
#[derive(Debug, Clone, PartialEq)]
pub struct Plan {
    /// Its place among all of those.
    pub index: usize,
    /// Versions share their plan's rank, id and name. Add-ons come after every plan.
    pub rank: usize,
    pub id: String,
    pub name: String,
    /// Names these very terms: `pro`, or `pro@2025` for a version.
    pub key: String,
    pub retired: bool,
    pub role: Role,
    pub values: BTreeMap<String, Setting>,
    /// Several live subscriptions to it add their limits up.
    pub stacks: bool,
    /// A pass begins when the paid time on this plan ends.
    pub passes_wait: bool,
    /// The index of its terms while it is on trial, if they differ.
    pub on_trial: Option<usize>,
    pub beside: Beside,
}

/// What an add-on goes with.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Beside {
    /// By rank. Unless it is empty, the add-on counts only beside one of them.
    pub plans: Vec<usize>,
    /// By index, the add-ons that it counts only beside, and those that they need in turn.
    pub needs: Vec<usize>,
    /// By index, the add-ons that it is not offered beside, whichever of the two says so.
    pub excludes: Vec<usize>,
}

/// A one-time purchase that becomes top-ups.
#[derive(Debug, Clone, PartialEq)]
pub struct Pack {
    pub id: String,
    pub retired: bool,
    /// By feature.
    pub grants: BTreeMap<Id, u64>,
    pub expires_days: Option<u32>,
}

/// A one-time purchase of a plan, for a time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pass {
    /// The plan's index.
    pub plan: usize,
    pub length: TimeDelta,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Present,
    /// With a date, it is for subscriptions that began before it.
    Version(Option<Time>),
    /// The terms of a plan or version while it is on trial.
    Trial,
    /// With a rank, it counts only beside a live plan at least that high.
    Addon(Option<usize>),
}

impl Plan {
    /// Whether the units of several grants of it add up.
    pub fn adds_up(&self) -> bool {
        self.is_addon() || self.stacks
    }

    pub fn is_addon(&self) -> bool {
        matches!(self.role, Role::Addon(_))
    }

    /// Whether this add-on counts beside that plan.
    pub fn goes_with(&self, plan: &Self) -> bool {
        let is_too_low = matches!(self.role, Role::Addon(Some(rank)) if plan.rank < rank);
        !is_too_low && (self.beside.plans.is_empty() || self.beside.plans.contains(&plan.rank))
    }
}

/// A plan's plain configuration value.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a value is a string, a number, true, false or a list of those")]
pub enum Setting {
    Flag(bool),
    Whole(i64),
    Number(f64),
    Text(String),
    List(Vec<Setting>),
}

#[derive(Debug)]
pub struct Feature {
    pub name: Id,
    pub action: Action,
    pub always_allowed: bool,
    pub fails_open: bool,
    pub kind: Kind,
    /// Use past the limit is allowed and reported, unless a plan says otherwise.
    pub soft: bool,
    /// By each plan's index.
    pub inclusions: Vec<Option<Inclusion>>,
    /// What each unit takes from other features' meters.
    pub draws: Vec<Cost>,
    pub per_member: bool,
    /// Where no plan's limit has its own.
    pub rollover: Option<Rollover>,
    /// The most periods that any rollover of it lasts.
    pub longest_rollover: u32,
    /// The event name of the Stripe meter that its overage is reported to.
    pub stripe_meter: Option<Id>,
    /// What was used and not covered is taken from the next top-up or allowance.
    pub debt: bool,
    pub spend: Spend,
}

/// The order in which a meter's allowance, rollover and top-ups are used.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Spend {
    #[default]
    AllowanceFirst,
    SoonestExpiring,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Cost {
    pub pool: Id,
    pub amount: Amount,
}

/// The serde names are a stored format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Rollover {
    pub periods: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Switch,
    Limit,
    Metered(Reset),
}

/// What a plan or add-on includes of one feature.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Inclusion {
    /// `None` for no limit.
    pub amount: Option<u64>,
    /// For each unit of the subscription's quantity.
    pub per_unit: bool,
    /// An add-on raises the plan's amount to this one, instead of adding to it.
    pub at_least: bool,
    pub soft: bool,
    /// The total at which a soft limit turns hard.
    pub cap: Option<u64>,
    /// The most overage in a period, whatever the amount and the quantity.
    pub max_overage: Option<u64>,
    /// In place of the feature's own.
    pub reset: Option<Reset>,
    pub rollover: Option<Rollover>,
}

impl Inclusion {
    /// `None` for no limit.
    pub fn amount_for(self, units: u32) -> Option<u64> {
        self.amount.map(|amount| self.scale(amount, units))
    }

    pub fn cap_for(self, units: u32) -> Option<u64> {
        self.cap.map(|cap| self.scale(cap, units))
    }

    fn scale(self, number: u64, units: u32) -> u64 {
        number.saturating_mul(if self.per_unit { units.into() } else { 1 })
    }
}

impl Feature {
    pub fn inclusion(&self, plan: &Plan) -> Option<Inclusion> {
        self.inclusions.get(plan.index).copied().flatten()
    }

    pub fn is_in(&self, plan: &Plan) -> bool {
        self.inclusion(plan).is_some()
    }

    pub fn is_metered(&self) -> bool {
        matches!(self.kind, Kind::Metered(_))
    }

    /// Whether using it changes any meter.
    pub fn is_consumable(&self) -> bool {
        self.is_metered() || !self.draws.is_empty()
    }
}
