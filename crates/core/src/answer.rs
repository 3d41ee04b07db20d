//! A decision as callers get it: with the facts' revision, and free of the catalog's lifetime.

use std::collections::BTreeMap;

use super::{
    Id, Time,
    amount::Amount,
    catalog::{Plan, Setting},
    decide::{self, Billing, Budget, Code, Decision, Overview, Phase, Remedy},
    limits::MAX_QUANTITY,
    subscription::Status,
};

/// Which facts an answer was made from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Basis {
    pub revision: u64,
    pub stale: bool,
}

/// The verdict on one feature.
#[derive(Debug, Clone, PartialEq)]
pub struct Answer {
    pub effective_plan: Id,
    /// The reason that decided.
    pub reason: Reason,
    pub context: Vec<Reason>,
    pub standing: Standing,
    pub offer: Offer,
    pub quota: Option<Quota>,
    /// Of each meter that it draws on.
    pub pools: Vec<(Id, Quota)>,
    pub limited_by: Option<Id>,
    pub valid_until: Option<Time>,
    pub basis: Basis,
}

/// The verdict on every feature.
#[derive(Debug, Clone, PartialEq)]
pub struct Entitlements {
    pub effective_plan: Id,
    pub standing: Standing,
    pub features: BTreeMap<String, Access>,
    pub values: BTreeMap<String, Setting>,
    /// Lowest first.
    pub trialed_plans: Vec<Id>,
    /// When the clock next changes the effective plan.
    pub plan_until: Option<Time>,
    pub billing: Billing,
    pub valid_until: Option<Time>,
    pub basis: Basis,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Access {
    pub reason: Code,
    pub quota: Option<Quota>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Reason {
    pub code: Code,
    pub message: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Standing {
    pub plan: Option<Id>,
    pub status: Option<Status>,
    pub phase: Phase,
    pub expires_at: Option<Time>,
    pub days_until_expiration: Option<i32>,
    pub message: String,
}

/// What would lift a denial.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Offer {
    pub plan: Option<Id>,
    pub addon: Option<Id>,
    pub pack: Option<Id>,
    pub url: Option<String>,
    pub remedy: Option<Remedy>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Quota {
    /// `None` for no limit.
    pub limit: Option<u64>,
    pub used: u64,
    pub remaining: Option<u64>,
    pub overage: u64,
    pub resets_at: Option<Time>,
    pub cap: Option<u64>,
    /// The part of the limit that earlier periods left.
    pub rolled_over: u64,
    /// What the next top-up or allowance is to pay.
    pub debt: u64,
}

impl Answer {
    pub fn new(decision: &Decision<'_>, feature: &str, basis: Basis) -> Self {
        let reason = |reason: &decide::Reason<'_>| Reason {
            code: reason.code,
            message: reason.message(feature),
        };
        Self {
            effective_plan: id(decision.effective_plan),
            reason: reason(&decision.reason),
            context: decision.context.iter().map(reason).collect(),
            standing: decision.standing.clone().into(),
            offer: decision.offer.clone().into(),
            quota: decision.budget.map(Quota::from),
            pools: decision
                .pools
                .iter()
                .map(|pool| (pool.name.into(), pool.budget.into()))
                .collect(),
            limited_by: decision.limited_by.map(Id::from),
            valid_until: decision.valid_until,
            basis,
        }
    }

    pub fn allowed(&self) -> bool {
        self.reason.code.allows()
    }
}

impl Entitlements {
    pub fn new(overview: Overview<'_>, billing: Billing, basis: Basis) -> Self {
        let access = |(feature, reason, budget): (&str, Code, Option<Budget<'_>>)| {
            (feature.to_owned(), Access { reason, quota: budget.map(Quota::from) })
        };
        Self {
            effective_plan: id(overview.effective_plan),
            standing: overview.standing.into(),
            features: overview.features.into_iter().map(access).collect(),
            trialed_plans: overview.trialed_plans.into_iter().map(id).collect(),
            values: overview.values.into_owned(),
            billing,
            plan_until: overview.plan_until,
            valid_until: overview.valid_until,
            basis,
        }
    }
}

fn id(plan: &Plan) -> Id {
    plan.id.as_str().into()
}

impl From<decide::Standing<'_>> for Standing {
    fn from(standing: decide::Standing<'_>) -> Self {
        let decide::Standing {
            plan,
            status,
            phase,
            expires_at,
            days_until_expiration,
            message,
            ..
        } = standing;
        Self { plan: plan.map(id), status, phase, expires_at, days_until_expiration, message }
    }
}

impl From<decide::Offer<'_>> for Offer {
    fn from(offer: decide::Offer<'_>) -> Self {
        Self {
            plan: offer.plan.map(id),
            addon: offer.addon.map(id),
            pack: offer.pack.map(|pack| pack.id.as_str().into()),
            url: offer.url,
            remedy: offer.remedy,
        }
    }
}

impl From<Budget<'_>> for Quota {
    fn from(budget: Budget<'_>) -> Self {
        let used = budget.state.tally.used.ceil();
        let remaining = budget.remaining().map(Amount::floor);
        // Rounded each by itself, the three would not add up.
        let limit = match remaining {
            Some(remaining @ 1..) => Some(used.saturating_add(remaining).min(MAX_QUANTITY)),
            _ => budget.limit(),
        };
        Self {
            limit,
            used,
            remaining,
            overage: budget.overage().ceil(),
            cap: budget.ceiling(),
            rolled_over: budget.carried.floor().min(limit.unwrap_or(u64::MAX)),
            debt: budget.debt().ceil(),
            resets_at: budget.resets_at,
        }
    }
}
