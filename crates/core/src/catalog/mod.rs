//! The price list: features, ranked plans and the policy that applies to all of them.

pub mod gateway;
pub mod messages;
mod one_time;
pub mod policy;
pub mod template;
mod terms;
mod timing;

use chrono::TimeDelta;
use foldhash::HashMap;
use serde::Deserialize;
use strum::{IntoStaticStr, VariantArray};

pub use self::terms::{
    Beside, Cost, Feature, Inclusion, Kind, Pack, Pass, Plan, Role, Rollover, Setting, Spend,
};
use self::{
    gateway::Gateway,
    messages::Messages,
    one_time::may_begin_subscription,
    policy::{Billing, Policy, Verdict},
    template::Template,
};
use super::{
    Time,
    limits::Invalid,
    routes::Routes,
    subscription::{GoodsRef, Item, Subscription},
};
use crate::text::{quoted, suggest};

/// From a name to a place in [`Catalog::all`].
pub type Indexes = HashMap<String, usize>;

#[derive(Debug)]
pub struct Catalog {
    /// The file that it was made from.
    pub text: String,
    pub digest: String,
    pub policy: Policy,
    pub gateway: Gateway,
    pub routes: Routes,
    pub billing: Billing,
    pub messages: Messages,
    pub upgrade_url: Option<Template>,
    pub payment_url: Option<Template>,
    pub default_plan: Plan,
    /// The plan's id, and for how long.
    pub sign_up_trial: Option<(String, TimeDelta)>,
    /// The plans, lowest first; then their versions, the add-ons, and terms on trial.
    pub all: Vec<Plan>,
    pub plan_count: usize,
    /// Whether any feature is metered.
    pub meters: bool,
    /// Whether any is counted for each member.
    pub meters_members: bool,
    pub packs: Vec<Pack>,
    /// From a price to a place in `packs`.
    pub by_pack_price: Indexes,
    /// By price.
    pub passes: HashMap<String, Pass>,
    pub features: HashMap<String, Feature>,
    /// Lower-cased ids and aliases.
    pub by_name: Indexes,
    pub by_price: Indexes,
    pub by_lifetime_price: Indexes,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[derive(Deserialize, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Action {
    Read,
    #[default]
    Write,
}

impl Action {
    pub fn of_method(method: &str) -> Self {
        let reads = ["GET", "HEAD", "OPTIONS"].iter().any(|safe| safe.eq_ignore_ascii_case(method));
        if reads { Self::Read } else { Self::Write }
    }
}

/// What the catalog makes of something bought.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mapping<'a> {
    Plan(&'a Plan),
    /// It grants through the top-ups that the ledger makes of it.
    Pack(&'a Pack),
    /// Known, and grants nothing by itself.
    Ignored,
    Unmapped,
}

/// One plan name or item of a subscription.
#[derive(Debug, Clone, Copy)]
pub struct Line<'a> {
    pub mapping: Mapping<'a>,
    pub name: &'a str,
    pub period_end: Option<Time>,
    pub quantity: u32,
    /// How long it lasts, if it is a pass. What was bought several times is longer, not more units.
    pub pass: Option<TimeDelta>,
}

impl<'a> Line<'a> {
    pub fn plan(&self) -> Option<&'a Plan> {
        if let Mapping::Plan(plan) = self.mapping { Some(plan) } else { None }
    }
}

impl Catalog {
    pub fn is_default(&self, plan: &Plan) -> bool {
        plan.rank == self.default_plan.rank
    }

    /// Whether it only holds the place of one that a sidecar has not received yet.
    pub fn is_placeholder(&self) -> bool {
        self.text.is_empty()
    }

    /// Whether some request is let through even when no account can be read.
    pub fn serves_without_facts(&self) -> bool {
        self.features.values().any(|feature| feature.fails_open)
            || self.routes.iter().any(|route| route.feature.is_none() || route.shadow)
            || self.gateway.shadow
            || self.gateway.unmatched == Verdict::Allow
    }

    pub fn default_plan(&self) -> &Plan {
        &self.default_plan
    }

    /// Lowest first.
    pub fn plans(&self) -> &[Plan] {
        self.all.get(..self.plan_count).unwrap_or_default()
    }

    pub fn addons(&self) -> impl Iterator<Item = &Plan> {
        self.all.iter().skip(self.plan_count).filter(|plan| plan.is_addon())
    }

    /// The names of the values that some plan sets to true or false.
    pub fn flag_values(&self) -> impl Iterator<Item = &String> {
        let values = self.all.iter().flat_map(|plan| &plan.values);
        values.filter(|(_, value)| matches!(value, Setting::Flag(_))).map(|(name, _)| name)
    }

    pub fn features(&self) -> impl ExactSizeIterator<Item = (&str, &Feature)> {
        self.features.iter().map(|(name, feature)| (name.as_str(), feature))
    }

    pub fn feature(&self, name: &str) -> Option<&Feature> {
        self.features.get(name)
    }

    /// What a live plan gives, with the default plan's help where that applies.
    pub fn inclusion_in(&self, feature: &Feature, plan: &Plan) -> Option<Inclusion> {
        let has_default = self.policy.default_plan_adds && !plan.is_addon();
        feature
            .inclusion(plan)
            .or_else(|| feature.inclusion(&self.default_plan).filter(|_| has_default))
    }

    /// The metered features that a use of this one is counted in: itself, and those it draws on.
    pub fn meters_of<'a>(&'a self, feature: &'a Feature) -> impl Iterator<Item = &'a Feature> {
        let pools = feature.draws.iter().filter_map(|cost| self.feature(&cost.pool));
        Some(feature).filter(|feature| feature.is_metered()).into_iter().chain(pools)
    }

    /// By id or alias, in any letter case.
    pub fn plan(&self, name: &str) -> Option<&Plan> {
        let names = &self.by_name;
        self.all.get(*names.get(name).or_else(|| names.get(&name.to_lowercase()))?)
    }

    fn map_item(&self, subscription: &Subscription, item: &Item) -> Mapping<'_> {
        let find = |prices: &Indexes, keys: usize| {
            let index = item.prices.iter().take(keys).find_map(|key| prices.get(key.as_str()))?;
            self.all.get(*index)
        };
        let recurring = find(&self.by_price, usize::MAX);
        let plan = if subscription.one_time {
            // A price is either one-time or recurring, so its own id in `prices` is proof enough.
            // A product is not, as it may also carry a set-up fee. Nor is the price of an order
            // that may begin a subscription.
            let exact_keys = usize::from(!may_begin_subscription(subscription));
            find(&self.by_lifetime_price, usize::MAX).or_else(|| find(&self.by_price, exact_keys))
        } else {
            recurring
        };
        let ignored = || item.prices.iter().any(|key| self.billing.ignores(key));
        match plan {
            Some(plan) => Mapping::Plan(plan),
            None if recurring.is_some() || ignored() => Mapping::Ignored,
            None => Mapping::Unmapped,
        }
    }

    pub fn map<'a>(&'a self, subscription: &'a Subscription) -> impl Iterator<Item = Line<'a>> {
        self.map_goods(subscription, subscription.goods())
    }

    /// `goods` are those that the subscription has, or once had.
    pub fn map_goods<'a>(
        &'a self,
        subscription: &'a Subscription,
        goods: GoodsRef<'a>,
    ) -> impl Iterator<Item = Line<'a>> {
        let line = move |mapping, name, period_end: Option<Time>, quantity: Option<u32>| Line {
            mapping: match mapping {
                Mapping::Plan(plan) => Mapping::Plan(self.as_bought(plan, subscription)),
                other => other,
            },
            name,
            period_end: period_end.or(goods.period_end),
            quantity: quantity.or(goods.quantity).unwrap_or(1),
            pass: None,
        };
        let named = goods.plan.into_iter().map(move |name| {
            line(
                self.plan(name).map_or(Mapping::Unmapped, Mapping::Plan),
                name.as_str(),
                None,
                None,
            )
        });
        let bought = goods.items.iter().map(move |item| {
            let name = item.prices.first().map_or("", |price| price.as_str());
            let (mapping, pass) = self
                .pack_or_pass(subscription, item)
                .unwrap_or_else(|| (self.map_item(subscription, item), None));
            let line = line(mapping, name, item.period_end, item.quantity);
            pass.map_or(line, |length| line.into_pass(length))
        });
        named.chain(bought)
    }

    /// The plan with the limits that it has on trial.
    pub fn on_trial<'a>(&'a self, plan: &'a Plan) -> &'a Plan {
        plan.on_trial.and_then(|index| self.all.get(index)).unwrap_or(plan)
    }

    /// A version's own price or name goes before its date.
    fn as_bought<'a>(&'a self, plan: &'a Plan, subscription: &Subscription) -> &'a Plan {
        let began = subscription.subscribed_at.or(subscription.starts_at);
        let Some(began) = began.filter(|_| plan.role == Role::Present) else { return plan };
        let dated =
            self.all.iter().skip(self.plan_count).filter_map(|version| match version.role {
                Role::Version(Some(before)) if version.rank == plan.rank && began < before => {
                    Some((before, version))
                }
                _ => None,
            });
        dated.min_by_key(|(before, _)| *before).map_or(plan, |(_, version)| version)
    }

    pub fn require_plan(&self, name: &str) -> Result<&Plan, Invalid> {
        self.plan(name).ok_or_else(|| lacks("plan", name, self.by_name.keys().map(String::as_str)))
    }

    /// Also by the name that customers see, if only one plan has it.
    pub fn plan_as_written(&self, name: &str) -> Result<&Plan, Invalid> {
        self.require_plan(name).or_else(|invalid| {
            let mut named = self.plans().iter().filter(|plan| plan.name.eq_ignore_ascii_case(name));
            named.next().filter(|_| named.next().is_none()).ok_or(invalid)
        })
    }

    pub fn require_metered(&self, name: &str) -> Result<&Feature, Invalid> {
        let not_metered = || Invalid::new("feature", format!("{} is not metered", quoted(name)));
        Some(self.require_feature(name)?)
            .filter(|feature| feature.is_metered())
            .ok_or_else(not_metered)
    }

    pub fn require_consumable(&self, name: &str) -> Result<&Feature, Invalid> {
        self.feature(name)
            .filter(|feature| feature.is_consumable())
            .map_or_else(|| self.require_metered(name), Ok)
    }

    pub fn require_feature(&self, name: &str) -> Result<&Feature, Invalid> {
        self.feature(name)
            .ok_or_else(|| lacks("feature", name, self.features.keys().map(String::as_str)))
    }
}

fn lacks<'a>(field: &str, name: &str, names: impl Iterator<Item = &'a str>) -> Invalid {
    let hint = suggest::hint(name, names);
    Invalid::new(field, format!("the catalog has no {field} {}{hint}", quoted(name)))
}
