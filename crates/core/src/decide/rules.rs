//! The rules of a check, in the order in which they apply.

use super::{
    budget::Budget,
    grants::Grants,
    reason::{Code, Reason},
};
use crate::{
    Time,
    account::{Facts, Override, State},
    amount::Amount,
    catalog::{
        Action, Feature,
        policy::{OnLapse, UnknownAccounts},
    },
    usage::Meter,
};

/// One feature for one account, with everything but the time settled.
pub struct Evaluation<'t, 'a> {
    pub grants: &'t Grants<'a>,
    pub facts: Option<&'a Facts>,
    pub name: &'t str,
    pub feature: Option<&'a Feature>,
    pub meter: Option<&'t Meter>,
    pub quantity: Amount,
    /// Whether or not it has expired.
    pub stored_exception: Option<&'a Override>,
    pub action: Option<Action>,
    pub has_bypass_role: bool,
    pub already_used: bool,
    /// One for each meter that it draws on.
    pub pools: Vec<Evaluation<'t, 'a>>,
}

pub struct Verdict<'a> {
    pub reason: Reason<'a>,
    /// The feature's own. `None` for a switch.
    pub budget: Option<Budget<'a>>,
    pub pools: Vec<Pool<'a>>,
    /// The meter that ran out. Of several, the one that refills last.
    pub limited_by: Option<&'a Feature>,
}

/// A meter that a feature draws on.
#[derive(Debug, Clone, PartialEq)]
pub struct Pool<'a> {
    pub name: &'a str,
    pub budget: Budget<'a>,
}

impl<'t, 'a> Evaluation<'t, 'a> {
    pub fn verdict(&self, at: Time) -> Verdict<'a> {
        let Some(feature) = self.feature else {
            return Verdict {
                reason: Reason::new(Code::UnknownFeature),
                budget: None,
                pools: Vec::new(),
                limited_by: None,
            };
        };
        let mut reason = self.access(feature, at);
        let budget = self.budget(feature, reason.code, at);
        let refills = |budget: &Budget<'_>| budget.resets_at.unwrap_or(Time::MAX_UTC);
        let mut short = budget
            .as_ref()
            .filter(|budget| !budget.admits(self.quantity))
            .map(|budget| (refills(budget), feature));
        let mut pools = Vec::with_capacity(self.pools.len());
        for (pool, drawn_on) in self.pools.iter().filter_map(|pool| Some((pool, pool.feature?))) {
            let access = pool.access(drawn_on, at).code;
            let Some(mut budget) = pool.budget(drawn_on, access, at) else { continue };
            budget.soft &= access.allows();
            if access == Code::OverrideDenied && reason.code.allows() {
                reason = Reason::new(access);
            }
            if !budget.admits(pool.quantity) && short.is_none_or(|(at, _)| at < refills(&budget)) {
                short = Some((refills(&budget), drawn_on));
            }
            pools.push(Pool { name: &drawn_on.name, budget });
        }
        let short =
            short.map(|(_, meter)| meter).filter(|_| reason.code.allows() && !self.already_used);
        if let Some(meter) = short {
            reason = Reason::limit_on(meter);
        } else if let (Code::PlanIncludesFeature, Some(plan)) =
            (reason.code, budget.as_ref().and_then(|budget| budget.plan))
        {
            reason = Reason::about(reason.code, plan);
        }
        Verdict { reason, budget, pools, limited_by: short.filter(|meter| meter.is_metered()) }
    }

    /// The verdict before any limit.
    pub fn access(&self, feature: &Feature, at: Time) -> Reason<'a> {
        self.before_plans(feature, at).map_or_else(|| self.by_plans(feature, at), Reason::new)
    }

    /// Its own limit and each pool, with their budgets in a verdict of its own.
    pub fn limits<'v>(
        &'v self,
        verdict: &'v Verdict<'a>,
    ) -> impl Iterator<Item = (&'v Self, &'v Budget<'a>)> {
        let pools = self.pools.iter().zip(verdict.pools.iter().map(|pool| &pool.budget));
        verdict.budget.as_ref().map(|budget| (self, budget)).into_iter().chain(pools)
    }

    pub fn exception(&self, at: Time) -> Option<&'a Override> {
        self.stored_exception.filter(|exception| exception.expires_at.is_none_or(|end| at <= end))
    }

    /// Why the account gets nothing at all.
    pub fn bar(&self) -> Option<Code> {
        let denies_unknown = self.grants.catalog.policy.unknown_accounts == UnknownAccounts::Deny;
        match self.facts.map(|facts| facts.state) {
            None => denies_unknown.then_some(Code::UnknownAccount),
            Some(State::Closed) => Some(Code::AccountClosed),
            Some(State::Suspended) => Some(Code::AccountSuspended),
            Some(State::Pending) => Some(Code::AccountPending),
            Some(State::Active) => None,
        }
    }

    fn before_plans(&self, feature: &Feature, at: Time) -> Option<Code> {
        let policy = &self.grants.catalog.policy;
        let overridden = self.exception(at).and_then(|exception| exception.allow);
        Some(match self.bar() {
            Some(code) => code,
            _ if overridden == Some(false) => Code::OverrideDenied,
            _ if feature.always_allowed => Code::AlwaysAllowed,
            _ if !policy.enforce => Code::EnforcementOff,
            _ if self.has_bypass_role => Code::RoleBypass,
            _ if self.facts.is_some_and(|facts| facts.beta) => Code::BetaParticipant,
            _ if overridden == Some(true) => Code::OverrideGranted,
            _ => return None,
        })
    }

    fn by_plans(&self, feature: &Feature, at: Time) -> Reason<'a> {
        let grants = self.grants;
        let on_lapse = grants.catalog.policy.on_lapse;
        let default_plan = grants.catalog.default_plan();

        if let Some(grant) = grants.live_paid(at).find(|grant| feature.is_in(grant.plan)) {
            return Reason::about(Code::PlanIncludesFeature, grant.plan);
        }
        let best_live = grants.live(at).next().map(|(grant, _)| grant.plan);
        let has_default = grants.has_default_plan(at);
        // Beside a live plan that stands alone, the default plan is not there to fall back on.
        let in_default = feature.is_in(default_plan) && (has_default || best_live.is_none());
        if in_default && has_default {
            return Reason::about(Code::PlanIncludesFeature, default_plan);
        }
        if let Some(addon) = grants.addons_in_force(at).find(|addon| feature.is_in(addon.plan)) {
            return Reason::about(Code::AddonIncludesFeature, addon.plan);
        }
        let in_setup = self.facts.is_some_and(|facts| facts.in_setup);
        if in_default && in_setup {
            return Reason::new(Code::SetupInProgress);
        }
        let has_top_up =
            feature.is_metered() && self.top_ups(at).any(|top_up| !self.left_of(top_up).is_zero());
        if has_top_up && (has_default || best_live.is_some() || in_setup) {
            return Reason::new(Code::TopUpAvailable);
        }

        let lapsed_with_feature = || {
            grants
                .lapsed(at)
                .chain(grants.lapsed_addons(at))
                .filter(|(grant, _)| feature.is_in(grant.plan))
        };
        let once_held = || lapsed_with_feature().any(|(grant, _)| grant.was_held());
        if best_live.is_none()
            && on_lapse == OnLapse::ReadOnly
            && self.action.unwrap_or(feature.action) == Action::Read
            && (in_default || has_top_up || once_held())
        {
            return Reason::new(Code::ReadOnlyAccess);
        }

        let lapse = lapsed_with_feature().next();
        match lapse.or_else(|| grants.lapsed(at).next().filter(|_| in_default || has_top_up)) {
            Some((grant, code)) => Reason::about(code, grant.plan),
            None if in_default || has_top_up => Reason::new(Code::NoSubscription),
            None => Reason::about(Code::UpgradeRequired, best_live.unwrap_or(default_plan)),
        }
    }
}
