//! Looking ahead takes a verdict at every transition, and a verdict reads every grant. For an
//! account with very many, this keeps that from growing with the square of their number.

use super::grants::{Grants, Transition};
use crate::{
    Time,
    grant::{Grant, Life},
};

/// Up to so many grants, nothing is worth leaving out.
const FEW: usize = 8;
/// Grants times the starts and ends that are looked ahead to. Up to 150 grants, that is all.
const MAX_WORK: usize = 50_000;

impl Grants<'_> {
    /// Fewer grants, which give the same verdicts from `at` up to their `horizon`. `None` if
    /// these are few already.
    pub fn for_foresight(&self, at: Time) -> Option<Self> {
        if self.plans.len() + self.addons.len() <= FEW {
            return None;
        }
        let mut fewer = Self { plans: Default::default(), addons: self.addons.clone(), ..*self };
        // What rolls over depends on who held the plan in earlier periods too.
        let rolls_over = self.catalog.features().any(|(_, feature)| feature.longest_rollover > 0);
        let from = if rolls_over { Time::MIN_UTC } else { at };
        for grant in &self.plans {
            if !fewer.plans.iter().any(|better| covers(better, grant, from)) {
                fewer.plans.push(grant.clone());
            }
        }
        let mut turns = Vec::from_iter(fewer.transitions().filter(|turn| turn.shows_at() > at));
        turns.sort_unstable_by_key(|turn| turn.shows_at());
        turns.dedup();
        if let Some(horizon) =
            turns.get(MAX_WORK / (fewer.plans.len() + fewer.addons.len())).copied()
        {
            let has_begun =
                |grant: &Grant<'_>| grant.starts_at.is_none_or(|start| start <= horizon.shows_at());
            fewer.plans.retain(|grant| has_begun(grant));
            fewer.addons.retain(has_begun);
            fewer.horizon = Some(horizon);
        }
        Some(fewer)
    }

    /// Whether a transition is near enough to be looked at.
    pub fn foresees(&self, turn: Transition) -> bool {
        self.horizon.is_none_or(|horizon| turn.shows_at() <= horizon.shows_at())
    }
}

/// Whether `better`, which takes precedence, gives from `at` on all that `grant` does.
fn covers(better: &Grant<'_>, grant: &Grant<'_>, at: Time) -> bool {
    let start = |grant: &Grant<'_>| grant.starts_at.unwrap_or(at).max(at);
    std::ptr::eq(better.plan, grant.plan)
        && !grant.plan.stacks
        && better.turn.is_none()
        && !better.is_fallback
        && !matches!(better.life, Life::Over(_))
        && better.life >= grant.life
        && better.quantity >= grant.quantity
        && start(better) <= start(grant)
}
