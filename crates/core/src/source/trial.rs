//! Which trials get a plan's `trial_limits`.
//!
//! Providers also call it a trial when a paying customer is given free time, and when a new
//! subscription is not billed until the time paid for on an old one is over.

use super::{Projection, Source};
use crate::{
    catalog::{Catalog, Plan},
    grant::{Basis, Grant},
};

pub(super) fn set_limits<'a>(
    catalog: &'a Catalog,
    sources: &'a [Source],
    projection: &mut Projection<'a>,
) {
    let has_trial_limits =
        |grant: &&mut Grant<'_>| grant.basis == Basis::Trial && grant.plan.on_trial.is_some();
    let mut kept = Vec::new();
    for trial in projection.plans.iter_mut().filter(has_trial_limits) {
        let paid = paid_plan(catalog, sources, trial);
        if paid.is_none_or(|(plan, _)| plan.rank < trial.plan.rank) {
            // The higher plan really is on trial, and the plan that was paid for stays beside it.
            kept.extend(paid.map(|(plan, quantity)| Grant { plan, quantity, ..trial.clone() }));
            trial.plan = catalog.on_trial(trial.plan);
        }
    }
    projection.plans.extend(kept);
}

/// The highest plan that was paid for and that the trial takes the place of, with its quantity.
fn paid_plan<'a>(
    catalog: &'a Catalog,
    sources: &'a [Source],
    trial: &Grant<'_>,
) -> Option<(&'a Plan, u32)> {
    let paid = sources.iter().filter_map(Source::state).filter_map(|state| {
        let goods = match state.id == trial.source.id {
            true => state.derived().last_paid.as_ref()?.as_ref(),
            false => state.paid_through(trial.end?)?,
        };
        Some(catalog.map_goods(state, goods))
    });
    let plans = paid.flatten().filter_map(|line| Some((line.plan()?, line.quantity)));
    plans
        .filter(|(plan, _)| !plan.is_addon() && !catalog.is_default(plan))
        .max_by_key(|(plan, quantity)| (plan.rank, *quantity, plan.index))
}
