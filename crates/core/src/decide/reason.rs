//! Why a decision came out as it did.

use serde::Deserialize;
use strum::{Display, IntoStaticStr, VariantArray};

use crate::catalog::{Feature, Plan};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[derive(Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Code {
    PlanIncludesFeature,
    AddonIncludesFeature,
    OverrideGranted,
    AlwaysAllowed,
    EnforcementOff,
    RoleBypass,
    BetaParticipant,
    SetupInProgress,
    ReadOnlyAccess,
    FailOpen,
    TopUpAvailable,

    UnknownFeature,
    UnknownAccount,
    AccountClosed,
    AccountSuspended,
    AccountPending,
    OverrideDenied,
    UpgradeRequired,
    NoSubscription,
    TrialExpired,
    SubscriptionExpired,
    SubscriptionCanceled,
    SubscriptionPaused,
    PaymentRequired,
    UnknownStatus,
    LimitExceeded,

    TrialActive,
    ExpiringSoon,
    GracePeriod,
    PastDue,
    RenewalPending,
    NoExpiry,
    UnmappedPrice,
    Overage,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effect {
    Allow,
    Deny,
    /// A denial that paying would lift.
    Paywall,
    Context,
}

impl Code {
    pub fn effect(self) -> Effect {
        use Code::*;
        match self {
            PlanIncludesFeature | AddonIncludesFeature | OverrideGranted | AlwaysAllowed
            | EnforcementOff | RoleBypass | BetaParticipant | SetupInProgress | ReadOnlyAccess
            | FailOpen | TopUpAvailable => Effect::Allow,
            UnknownFeature | UnknownAccount | AccountClosed | AccountSuspended | AccountPending
            | OverrideDenied => Effect::Deny,
            UpgradeRequired | NoSubscription | TrialExpired | SubscriptionExpired
            | SubscriptionCanceled | SubscriptionPaused | PaymentRequired | UnknownStatus
            | LimitExceeded => Effect::Paywall,
            TrialActive | ExpiringSoon | GracePeriod | PastDue | RenewalPending | NoExpiry
            | UnmappedPrice | Overage => Effect::Context,
        }
    }

    /// Whether it can be the first reason. Those that can are listed first.
    pub fn decides(self) -> bool {
        self.effect() != Effect::Context
    }

    pub fn allows(self) -> bool {
        self.effect() == Effect::Allow
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reason<'a> {
    pub code: Code,
    /// The name of the plan, price or limit that the reason is about.
    subject: &'a str,
}

impl<'a> Reason<'a> {
    pub fn new(code: Code) -> Self {
        Self { code, subject: "" }
    }

    pub fn about(code: Code, plan: &'a Plan) -> Self {
        Self { code, subject: &plan.name }
    }

    pub fn limit_on(feature: &'a Feature) -> Self {
        Self { code: Code::LimitExceeded, subject: &feature.name }
    }

    pub fn unmapped(price: &'a str) -> Self {
        Self { code: Code::UnmappedPrice, subject: price }
    }

    /// A sentence for whoever operates the product.
    pub fn message(&self, feature: &str) -> String {
        self.with_parts(feature, |parts| parts.concat())
    }

    /// Hands over that sentence in pieces, so that it need not be joined before it is sent.
    pub fn with_parts<T>(&self, feature: &str, take: impl FnOnce(&[&str]) -> T) -> T {
        use Code::*;
        let name = self.subject;
        match self.code {
            PlanIncludesFeature => take(&["The ", name, " plan includes ", feature, "."]),
            AddonIncludesFeature => take(&["The ", name, " add-on includes ", feature, "."]),
            OverrideGranted => take(&["An override grants ", feature, "."]),
            AlwaysAllowed => take(&["Every account may use ", feature, "."]),
            EnforcementOff => take(&["Enforcement is turned off."]),
            RoleBypass => take(&["One of the user's roles bypasses the paywall."]),
            BetaParticipant => take(&["Beta participants have every feature."]),
            SetupInProgress => take(&["The account is still being set up."]),
            ReadOnlyAccess => take(&["With no live plan, the account may still read."]),
            FailOpen => take(&["The account cannot be read, and ", feature, " fails open."]),
            TopUpAvailable => take(&["A top-up gives ", feature, "."]),
            UnknownFeature => take(&["The catalog has no feature ", feature, "."]),
            UnknownAccount => take(&["The account is not known."]),
            AccountClosed => take(&["The account is closed."]),
            AccountSuspended => take(&["The account is suspended."]),
            AccountPending => take(&["The account is not yet approved."]),
            OverrideDenied => take(&["An override denies ", feature, "."]),
            UpgradeRequired => take(&["The ", name, " plan does not include ", feature, "."]),
            NoSubscription => take(&["The account has no subscription."]),
            TrialExpired => take(&["The ", name, " trial has ended."]),
            SubscriptionExpired => take(&["The ", name, " subscription has expired."]),
            SubscriptionCanceled => take(&["The ", name, " subscription was canceled."]),
            SubscriptionPaused => take(&["The ", name, " subscription is paused."]),
            PaymentRequired => take(&["The ", name, " subscription is not paid."]),
            UnknownStatus => take(&["The ", name, " subscription has an unknown status."]),
            LimitExceeded => take(&["That would exceed the limit on ", name, "."]),
            Overage => take(&["That is past the soft limit on ", feature, "."]),
            TrialActive => take(&["The ", name, " plan is on trial."]),
            ExpiringSoon => take(&["The ", name, " subscription ends soon."]),
            GracePeriod => take(&["The ", name, " subscription has ended and is in grace."]),
            PastDue => take(&["A payment for ", name, " failed and is being retried."]),
            RenewalPending => take(&["The renewal of ", name, " is not yet confirmed."]),
            NoExpiry => take(&["The ", name, " subscription has no end date."]),
            UnmappedPrice => take(&["The catalog has no plan for ", name, "."]),
        }
    }
}
