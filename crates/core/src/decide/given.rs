//! How the limits of plans, add-ons and an override combine into one.

use super::{
    budget::{Budget, plus},
    reason::Code,
    rules::Evaluation,
};
use crate::{
    Time,
    catalog::{Feature, Inclusion, Plan},
    grant::{Change, Grant},
    limits::MAX_QUANTITY,
};

/// One plan's or add-on's limit, for the units that are held.
#[derive(Clone, Copy)]
struct Share<'a> {
    plan: &'a Plan,
    inclusion: Inclusion,
    amount: Option<u64>,
    cap: Option<u64>,
}

impl<'a> Share<'a> {
    fn new(feature: &Feature, plan: &'a Plan, units: u32) -> Option<Self> {
        let inclusion = feature.inclusion(plan)?;
        let amount = inclusion.amount_for(units).map(|amount| amount.min(MAX_QUANTITY));
        Some(Self { plan, inclusion, amount, cap: inclusion.cap_for(units) })
    }
}

/// `None` stands for no limit in both of these.
fn sum(a: Option<u64>, b: Option<u64>) -> Option<u64> {
    Some(plus(a?, b?))
}

fn larger(a: Option<u64>, b: Option<u64>) -> Option<u64> {
    Some(a?.max(b?))
}

/// A soft limit's `cap` and `max_overage`.
type Bounds = (Option<u64>, Option<u64>);

const UNBOUNDED: Bounds = (None, None);

/// A cap on one side and a `max_overage` on the other both hold.
fn wider(a: Bounds, b: Bounds) -> Bounds {
    match (larger(a.0, b.0), larger(a.1, b.1)) {
        UNBOUNDED if a != UNBOUNDED && b != UNBOUNDED => (a.0.or(b.0), a.1.or(b.1)),
        wider => wider,
    }
}

impl<'a> Evaluation<'_, 'a> {
    /// The budget before anything is used, carried or topped up.
    pub fn given(&self, feature: &Feature, access: Code, at: Time) -> Budget<'a> {
        let (mut budget, is_included) = self.bought(feature, access, at);
        if self.facts.is_some_and(|facts| !facts.prorations.is_empty())
            && let Some(proration) = self.proration(feature, at)
        {
            budget.allowance = budget.allowance.map(|bought| proration.allowance(bought));
        }
        let exception = self.exception(at);
        if let Some(extra) = exception.and_then(|exception| exception.extra).filter(|_| is_included)
        {
            (budget.allowance, budget.added) =
                (sum(budget.allowance, Some(extra)), plus(budget.added, extra));
        }
        budget.narrow(exception);
        match access {
            Code::OverrideGranted => {
                (budget.allowance, budget.overridden) =
                    (exception.and_then(|exception| exception.limit), true)
            }
            Code::AlwaysAllowed
            | Code::EnforcementOff
            | Code::RoleBypass
            | Code::BetaParticipant => {
                budget.allowance = None;
            }
            _ if access.allows() => {}
            _ => budget.allowance = Some(0),
        }
        budget
    }

    /// Among live plans the largest limit wins, and add-ons raise it. The default plan's stands in for
    /// each live plan that names none. Also says whether any of them includes the feature.
    pub fn bought(&self, feature: &Feature, access: Code, at: Time) -> (Budget<'a>, bool) {
        let (grants, default_plan) = (self.grants, self.grants.catalog.default_plan());
        let share = |grant: &Grant<'a>| Share::new(feature, grant.plan, grant.quantity);
        let kept_for_reading =
            grants.lapsed(at).map(|(grant, _)| grant).filter(|_| access == Code::ReadOnlyAccess);
        let is_named =
            grants.live_paid(at).map(|grant| feature.is_in(grant.plan)).min() == Some(true);
        let has_default = !is_named
            && (grants.has_default_plan(at)
                || matches!(access, Code::SetupInProgress | Code::ReadOnlyAccess));
        let by_default = Share::new(feature, default_plan, 1).filter(|_| has_default);
        let plans =
            self.stacked(feature, at).chain(kept_for_reading.filter_map(share)).chain(by_default);

        let mut budget =
            Budget { allowance: Some(0), rollover: feature.rollover, ..Budget::default() };
        let (mut any, mut added, mut by_plan) = (false, Some(0), Some(0));
        for Share { plan, inclusion, amount, cap } in
            plans.chain(grants.addons_in_force(at).filter_map(share))
        {
            if plan.is_addon() && !inclusion.at_least {
                added = sum(added, amount);
            } else if plan.is_addon() {
                budget.allowance = larger(budget.allowance, amount);
            } else if budget.plan.is_none() || larger(budget.allowance, amount) != budget.allowance
            {
                (budget.allowance, budget.plan, by_plan) = (amount, Some(plan), amount);
                budget.rollover = inclusion.rollover.or(feature.rollover);
            }
            // What a plan calls hard, or caps, is not undone by the default plan or by the feature's own word.
            let bounds = (cap, inclusion.max_overage);
            let only_inherits = plan.rank == default_plan.rank
                || (plan.is_addon() && feature.soft && bounds == UNBOUNDED);
            if inclusion.soft && !(any && only_inherits) {
                let held = (budget.cap, budget.max_overage);
                (budget.cap, budget.max_overage) =
                    if budget.soft { wider(held, bounds) } else { bounds };
                budget.soft = true;
            }
            any = true;
        }
        (budget.allowance, budget.added) = (sum(budget.allowance, added), added.unwrap_or(0));
        budget.by_addons = match budget.allowance.zip(by_plan) {
            Some((all, by_plan)) => all.saturating_sub(by_plan),
            None => budget.added,
        };
        budget.soft |= feature.soft && !any && access != Code::TopUpAvailable;
        (budget, any)
    }

    /// The live plans' shares. That of a plan that stacks includes those of its kind before it.
    fn stacked(&self, feature: &Feature, at: Time) -> impl Iterator<Item = Share<'a>> {
        let mut before: Option<Share<'a>> = None;
        self.grants.live_paid(at).filter_map(move |grant| {
            let mut share = Share::new(feature, grant.plan, grant.quantity)?;
            // Goods that a source had earlier take the place of its present ones.
            let is_replaced = || {
                self.grants.live_paid(at).any(|other| {
                    other.change == Change::Before
                        && other.plan.rank == grant.plan.rank
                        && other.source == grant.source
                })
            };
            if grant.plan.stacks {
                if grant.change == Change::After && is_replaced() {
                    return None;
                }
                if let Some(before) = before.filter(|before| before.plan.rank == grant.plan.rank) {
                    (share.amount, share.cap) =
                        (sum(share.amount, before.amount), sum(share.cap, before.cap));
                }
                before = Some(share);
            }
            Some(share)
        })
    }
}
