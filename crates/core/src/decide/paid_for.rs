//! What a subscription holds when its present goods are not the ones that were paid for.

use super::{
    holding::{Holding, Life},
    reason::Code,
};
use crate::{
    catalog::{
        Catalog, Line, Mapping,
        policy::{Downgrades, PauseCollection},
    },
    subscription::Subscription,
    term::Goods,
};

/// `in_force` begins as its holdings by its present goods alone.
pub fn adjust<'a>(
    catalog: &'a Catalog,
    subscription: &'a Subscription,
    grace_days: u32,
    mut in_force: Vec<Holding<'a>>,
) -> Vec<Holding<'a>> {
    let (policy, paid_for) = (&catalog.policy, &subscription.derived().paid_for);
    let lines = |goods: &'a Goods| Vec::from_iter(catalog.map_goods(subscription, goods.as_ref()));
    let holdings = |goods: &'a Goods| {
        lines(goods).into_iter().filter_map(|line| {
            let holding = Holding::new(catalog, line.plan()?, subscription, line, grace_days);
            Some(Holding { is_earlier: true, ..holding })
        })
    };
    let is_failing = subscription.is_failing();
    let is_paused =
        subscription.collection_paused && policy.pause_collection == PauseCollection::PaidPeriod;

    let mut unpaid = Vec::new();
    if let Some(paid) = paid_for.last().filter(|_| is_failing || is_paused) {
        let (before, now) = (lines(paid), Vec::from_iter(catalog.map(subscription)));
        let went_up = exceeds(&now, &before);
        // As from monthly to annual: the rest of the month was paid for, though the year is not.
        let is_new_cycle = subscription.derived().awaits_payment
            || !paid.as_ref().has_prices_of(subscription.goods());
        let only_restarted = is_new_cycle && !went_up && !exceeds(&before, &now);
        if went_up || only_restarted {
            let paid_to_end = |holding: Holding<'a>| {
                if is_failing {
                    holding.paid_to_period_end(policy, only_restarted)
                } else {
                    holding
                }
            };
            let replaced =
                std::mem::replace(&mut in_force, holdings(paid).map(paid_to_end).collect());
            // They stay as lapsed holdings, so that a denial says what is owed.
            let life = Life::Over(if is_failing {
                Code::PaymentRequired
            } else {
                Code::SubscriptionPaused
            });
            let replaced =
                replaced.into_iter().filter(|holding| went_up && !catalog.is_default(holding.plan));
            unpaid.extend(replaced.map(|holding| Holding { life, ..holding }));
        }
    }

    if policy.downgrades == Downgrades::PeriodEnd {
        let paid =
            paid_for.iter().rev().flat_map(holdings).filter(|it| !catalog.is_default(it.plan));
        for mut earlier in paid.filter_map(Holding::only_to_period_end) {
            if is_failing {
                earlier = earlier.paid_to_period_end(policy, false);
            }
            let same = in_force.iter().filter(|holding| {
                holding.plan.rank == earlier.plan.rank
                    && (!holding.is_earlier || holding.life >= earlier.life)
            });
            let combine = if earlier.plan.is_addon() { u32::saturating_add } else { u32::max };
            let held = same.map(|holding| holding.quantity).reduce(combine);
            if held < Some(earlier.quantity) {
                // Add-ons add up, so only the units that were given up are kept.
                earlier.quantity -= held.filter(|_| earlier.plan.is_addon()).unwrap_or(0);
                in_force.push(earlier);
            }
        }
    }
    in_force.extend(unpaid);
    in_force
}

/// Whether `goods` have something that `other` lack: a higher plan, more units, or an add-on.
fn exceeds(goods: &[Line<'_>], other: &[Line<'_>]) -> bool {
    let covers = |by: &Line<'_>, line: &Line<'_>| match (by.mapping, line.mapping) {
        (Mapping::Plan(by_plan), Mapping::Plan(plan)) if by_plan.rank == plan.rank => {
            by.quantity >= line.quantity
        }
        (Mapping::Plan(by_plan), Mapping::Plan(plan)) => {
            !by_plan.is_addon() && by_plan.rank > plan.rank
        }
        _ => by.name == line.name,
    };
    let counts = |line: &&Line<'_>| {
        line.mapping != Mapping::Ignored
            && (line.quantity > 0 || line.plan().is_some_and(|plan| !plan.is_addon()))
    };
    goods.iter().filter(counts).any(|line| !other.iter().any(|by| covers(by, line)))
}
