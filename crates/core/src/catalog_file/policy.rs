//! The catalog's `[policy]` and `[billing]` tables, and their defaults.

use serde::{Deserialize, Deserializer, de::Error};
use toml::Spanned;

use super::entries::PriceKey;
use crate::{
    catalog::policy::{
        Billing, Downgrades, OnLapse, OnPartialRefund, OnReversal, PauseCollection, Policy,
        UnknownAccounts, UpgradeAllowance, Verdict,
    },
    limits,
    provider::Provider,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolicyEntry {
    pub default_plan: Option<Spanned<String>>,
    pub upgrade_url: Option<Spanned<String>>,
    pub payment_url: Option<Spanned<String>>,
    pub sign_up_trial: Option<TrialEntry>,
    on_lapse: OnLapse,
    grace_days: Option<Span>,
    warning_days: Option<Span>,
    past_due_days: Option<Span>,
    trial_past_due_days: Option<Span>,
    refill_when_past_due: Option<bool>,
    downgrades: Downgrades,
    default_plan_adds: Option<bool>,
    renewal_leeway_hours: Option<Span>,
    reminder_days: Option<Vec<Span>>,
    bypass_roles: Vec<String>,
    unknown_accounts: UnknownAccounts,
    enforce: Option<bool>,
    pause_collection: PauseCollection,
    on_refund: Verdict,
    on_dispute: Verdict,
    on_subscription_refund: OnReversal,
    on_subscription_dispute: OnReversal,
    on_partial_refund: OnPartialRefund,
    upgrade_allowance: UpgradeAllowance,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrialEntry {
    pub plan: Spanned<String>,
    pub days: Span,
}

impl From<PolicyEntry> for Policy {
    fn from(entry: PolicyEntry) -> Self {
        let or = |given: Option<Span>, default| given.map_or(default, |span| span.0);
        let days = |spans: Vec<Span>| spans.into_iter().map(|span| span.0).collect();
        let past_due_days = or(entry.past_due_days, 14);
        Self {
            on_lapse: entry.on_lapse,
            grace_days: or(entry.grace_days, 0),
            warning_days: or(entry.warning_days, 7),
            past_due_days,
            trial_past_due_days: or(entry.trial_past_due_days, past_due_days),
            refill_when_past_due: entry.refill_when_past_due.unwrap_or(true),
            downgrades: entry.downgrades,
            default_plan_adds: entry.default_plan_adds.unwrap_or(true),
            renewal_leeway_hours: or(entry.renewal_leeway_hours, 24),
            reminder_days: entry.reminder_days.map_or_else(|| vec![7, 3, 1], days),
            bypass_roles: entry.bypass_roles,
            unknown_accounts: entry.unknown_accounts,
            enforce: entry.enforce.unwrap_or(true),
            pause_collection: entry.pause_collection,
            on_refund: entry.on_refund,
            on_dispute: entry.on_dispute,
            on_subscription_refund: entry.on_subscription_refund,
            on_subscription_dispute: entry.on_subscription_dispute,
            on_partial_refund: entry.on_partial_refund,
            upgrade_allowance: entry.upgrade_allowance,
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BillingEntry {
    account_key: Option<String>,
    customer_is_account: bool,
    pub trust_checkout_data: Vec<Spanned<Provider>>,
    ignored_prices: Vec<PriceKey>,
}

impl From<BillingEntry> for Billing {
    fn from(entry: BillingEntry) -> Self {
        Self {
            account_key: entry.account_key.unwrap_or_else(|| "account_id".into()),
            customer_is_account: entry.customer_is_account,
            trust_checkout_data: entry
                .trust_checkout_data
                .into_iter()
                .map(Spanned::into_inner)
                .collect(),
            ignored_prices: entry.ignored_prices.into_iter().map(|key| key.0).collect(),
        }
    }
}

/// A number of days or hours, small enough that date arithmetic cannot overflow.
#[derive(Clone, Copy)]
pub struct Span(pub u32);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = i64::deserialize(deserializer)?;
        let span = u32::try_from(number).ok().filter(|span| *span <= limits::MAX_DAYS);
        span.map(Self).ok_or_else(|| {
            D::Error::custom(format!("{number} is not between 0 and {}", limits::MAX_DAYS))
        })
    }
}
