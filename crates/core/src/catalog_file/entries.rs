//! The catalog as it is written, before its names are resolved.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, de::Error};
use toml::{Spanned, Value};

use super::{
    gateway::{GatewayEntry, RouteEntry},
    limit::{CostEntry, LimitEntry, ResetEntry, RolloverEntry},
    policy::{BillingEntry, PolicyEntry},
};
use crate::{
    catalog::{Action, Setting, Spend, messages::Notice, policy::Verdict},
    input::toml_file::Moment,
};

pub type Name = Spanned<String>;
pub type Named<T> = BTreeMap<Name, T>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CatalogFile {
    #[serde(default)]
    pub policy: PolicyEntry,
    #[serde(default)]
    pub billing: BillingEntry,
    #[serde(default)]
    pub messages: BTreeMap<Notice, Spanned<String>>,
    #[serde(default)]
    pub features: Named<FeatureEntry>,
    #[serde(default)]
    pub plan: Vec<PlanEntry>,
    #[serde(default)]
    pub addon: Vec<AddonEntry>,
    #[serde(default)]
    pub pack: Vec<PackEntry>,
    #[serde(default)]
    pub gateway: GatewayEntry,
    #[serde(default)]
    pub route: Vec<RouteEntry>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table such as {}")]
pub struct FeatureEntry {
    pub action: Action,
    pub always_allowed: bool,
    pub on_error: Verdict,
    pub kind: KindName,
    pub reset: Option<ResetEntry>,
    pub soft: bool,
    pub draws: Named<CostEntry>,
    pub calendar: Option<Name>,
    pub rollover: Option<RolloverEntry>,
    pub per: Per,
    pub stripe_meter: Option<Name>,
    pub debt: bool,
    pub spend: Option<Spend>,
}

#[derive(Default, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Per {
    #[default]
    Account,
    Member,
}

#[derive(Default, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KindName {
    #[default]
    Switch,
    Limit,
    Metered,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[plan]] table")]
pub struct PlanEntry {
    pub id: Name,
    pub name: Option<String>,
    #[serde(default)]
    pub aliases: Vec<Name>,
    pub extends: Option<Name>,
    #[serde(default)]
    pub retired: bool,
    #[serde(default)]
    pub features: Vec<Name>,
    #[serde(default)]
    pub limits: Named<LimitEntry>,
    #[serde(default)]
    pub values: Named<Setting>,
    #[serde(default)]
    pub prices: Vec<Spanned<PriceKey>>,
    #[serde(default)]
    pub lifetime_prices: Vec<Spanned<PriceKey>>,
    #[serde(default)]
    pub trial_limits: Named<LimitEntry>,
    #[serde(default)]
    pub passes: Named<Name>,
    #[serde(default)]
    pub stacks: bool,
    #[serde(default)]
    pub passes_wait: bool,
    #[serde(default)]
    pub version: Vec<VersionEntry>,
}

/// Older terms of a plan. What it leaves out is as in the plan.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[plan.version]] table")]
pub struct VersionEntry {
    pub id: Name,
    pub before: Option<Moment<false>>,
    pub extends: Option<Name>,
    pub features: Option<Vec<Name>>,
    #[serde(default)]
    pub trial_limits: Named<LimitEntry>,
    #[serde(default)]
    pub limits: Named<LimitEntry>,
    #[serde(default)]
    pub values: Named<Setting>,
    #[serde(default)]
    pub prices: Vec<Spanned<PriceKey>>,
    #[serde(default)]
    pub lifetime_prices: Vec<Spanned<PriceKey>>,
    #[serde(default)]
    pub passes: Named<Name>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[addon]] table")]
pub struct AddonEntry {
    pub id: Name,
    pub name: Option<String>,
    #[serde(default)]
    pub aliases: Vec<Name>,
    pub requires: Option<Name>,
    pub plans: Option<Spanned<Vec<Name>>>,
    #[serde(default)]
    pub needs: Vec<Name>,
    #[serde(default)]
    pub excludes: Vec<Name>,
    #[serde(default)]
    pub values: Named<Setting>,
    #[serde(default)]
    pub retired: bool,
    #[serde(default)]
    pub features: Vec<Name>,
    #[serde(default)]
    pub limits: Named<LimitEntry>,
    #[serde(default)]
    pub prices: Vec<Spanned<PriceKey>>,
    #[serde(default)]
    pub lifetime_prices: Vec<Spanned<PriceKey>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[pack]] table")]
pub struct PackEntry {
    pub id: Name,
    #[serde(default)]
    pub retired: bool,
    #[serde(default)]
    pub prices: Vec<Spanned<PriceKey>>,
    pub grants: Named<u64>,
    pub expires_days: Option<Spanned<u32>>,
}

/// A string, or a bare number as Lemon Squeezy shows its ids.
#[derive(Debug)]
pub struct PriceKey(pub String);

impl<'de> Deserialize<'de> for PriceKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(text) => Ok(Self(text)),
            Value::Integer(number) => Ok(Self(number.to_string())),
            _ => Err(D::Error::custom("a price is a string or a whole number")),
        }
    }
}
