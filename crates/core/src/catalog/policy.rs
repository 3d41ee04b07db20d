//! The rules that apply to every plan. `docs/catalog.md` gives the meaning of each.

use serde::Deserialize;

use crate::provider::Provider;

#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    pub on_lapse: OnLapse,
    pub grace_days: u32,
    pub warning_days: u32,
    pub past_due_days: u32,
    pub trial_past_due_days: u32,
    pub refill_when_past_due: bool,
    pub downgrades: Downgrades,
    pub default_plan_adds: bool,
    pub renewal_leeway_hours: u32,
    pub reminder_days: Vec<u32>,
    pub bypass_roles: Vec<String>,
    pub unknown_accounts: UnknownAccounts,
    pub enforce: bool,
    pub pause_collection: PauseCollection,
    pub on_refund: Verdict,
    pub on_dispute: Verdict,
    pub on_subscription_refund: OnReversal,
    pub on_subscription_dispute: OnReversal,
    pub on_partial_refund: OnPartialRefund,
    pub upgrade_allowance: UpgradeAllowance,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnLapse {
    #[default]
    Downgrade,
    ReadOnly,
    Block,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UnknownAccounts {
    #[default]
    Deny,
    DefaultPlan,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    #[default]
    Deny,
    Allow,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PauseCollection {
    #[default]
    PaidPeriod,
    Deny,
    Allow,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Downgrades {
    #[default]
    AtOnce,
    PeriodEnd,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnReversal {
    #[default]
    Flag,
    Deny,
    Allow,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnPartialRefund {
    #[default]
    Flag,
    ProRata,
    Allow,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UpgradeAllowance {
    #[default]
    Full,
    Prorated,
}

/// How payment events find their account.
#[derive(Debug)]
pub struct Billing {
    /// The key in metadata or custom data that holds the account's id.
    pub account_key: String,
    /// With no other lead, the provider's customer id is the account's id.
    pub customer_is_account: bool,
    /// Providers whose checkouts only the merchant's server creates.
    pub trust_checkout_data: Vec<Provider>,
    /// Prices that grant nothing and need no attention.
    pub ignored_prices: Vec<String>,
}

impl Billing {
    pub fn ignores(&self, price: &str) -> bool {
        self.ignored_prices.iter().any(|key| key == price)
    }
}
