//! More time on what an account has or last had.
//!
//! An extension is kept as one subscription for each plan and add-on, under an id of its own kind,
//! which no provider's event can reach. Its `period_start` is where the paid time ended.

use chrono::TimeDelta;

use super::{
    holding::{Holding, Life, Stage, after},
    holdings::{Holdings, Transition},
};
use crate::{
    Time,
    catalog::{Catalog, Plan},
    subscription::{EXTENSION, Status, Subscription},
};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("it has no paid plan or trial, now or lately, to extend")]
    NothingHeld,
    #[error("its plan has no end, so there is nothing to extend")]
    Endless,
}

/// The subscriptions to put, which take the place of any earlier extension.
pub fn extend(
    catalog: &Catalog,
    subscriptions: &[Subscription],
    length: TimeDelta,
    now: Time,
) -> Result<Vec<Subscription>, Refusal> {
    let holdings = Holdings::new(catalog, subscriptions, catalog.policy.grace_days, now);
    let live = Vec::from_iter(holdings.live_paid(now).chain(holdings.addons_in_force(now)));
    let prolonged = |held: &[&Holding<'_>]| {
        let each = held.chunk_by(|a, b| a.plan.rank == b.plan.rank);
        Vec::from_iter(each.flat_map(|same| prolong(catalog, same, subscriptions, length, now)))
    };
    let (of_live, last) = (prolonged(&live), last_held(&holdings, now));
    let has_plan = holdings.live_paid(now).next().is_some();
    match (of_live.is_empty(), prolonged(&last)) {
        (false, of_last) if has_plan || of_last.is_empty() => Ok(of_live),
        (_, of_last) if !of_last.is_empty() => Ok(of_last),
        _ if live.is_empty() => Err(Refusal::NothingHeld),
        _ => Err(Refusal::Endless),
    }
}

/// Of one plan or add-on. Each unit lasts that much longer than it would, so units that end apart
/// get a subscription each.
fn prolong(
    catalog: &Catalog,
    same: &[&Holding<'_>],
    all: &[Subscription],
    length: TimeDelta,
    now: Time,
) -> Vec<Subscription> {
    let Some(first) = same.first() else { return Vec::new() };
    let end_of = |life| match life {
        Life::Endless => Time::MAX_UTC,
        Life::Through(last) => last.max(now),
        Life::Over(_) => now,
    };
    // An earlier extension is read as it is stored, since its holdings yield to those that are paid for.
    let is_earlier = |it: &&Subscription| {
        let is_same =
            catalog.map(it).any(|line| line.plan().is_some_and(|it| it.rank == first.plan.rank));
        it.is_extension() && is_same && it.period_end >= Some(now)
    };
    let earlier =
        all.iter().filter(is_earlier).filter_map(|it| Some((it.period_end?, it.quantity?)));
    let own =
        same.iter().filter(|it| !it.subscription.is_extension() || it.life < Life::Through(now));
    let lists = [Vec::from_iter(own.map(|it| (end_of(it.life), it.quantity))), earlier.collect()];
    let combine = if adds_up(first.plan) { u32::saturating_add } else { u32::max };
    let units_until = |end: Time| {
        let of = |list: &Vec<(Time, u32)>| {
            list.iter().filter(|it| it.0 >= end).map(|it| it.1).reduce(combine)
        };
        lists.iter().filter_map(of).max()
    };
    let mut ends = Vec::from_iter(lists.iter().flatten().map(|it| it.0));
    ends.sort_unstable_by(|a, b| b.cmp(a));
    let (mut extension, mut given, mut lasting) = (Vec::new(), 0, units_until(Time::MAX_UTC));
    for end in ends {
        let Some(units) = units_until(end).filter(|units| Some(*units) > lasting) else { continue };
        let quantity = if adds_up(first.plan) { units - given } else { units };
        extension.push(subscription(first, extension.len(), quantity, after(end, length), now));
        (given, lasting) = (units, Some(units));
    }
    extension
}

fn adds_up(plan: &Plan) -> bool {
    plan.is_addon() || plan.stacks
}

/// The plan that ended last, with the add-ons that it had then; or else the add-ons that ended last.
/// A plan that is no higher than a live one is not missed.
fn last_held<'t, 'a>(holdings: &'t Holdings<'a>, now: Time) -> Vec<&'t Holding<'a>> {
    let ended_at = |it: &Holding<'_>| match it.life {
        Life::Through(last) => Some(last),
        _ => it.expires_at().into_iter().chain(it.subscription.as_of).chain([now]).min(),
    };
    let was_held = |it: &&Holding<'_>| {
        let is_same = |other: &Holding<'_>| std::ptr::eq(other.subscription, it.subscription);
        let was_declined = matches!(it.life, Life::Over(_))
            && !it.is_earlier
            && holdings.plans.iter().any(|other| other.is_earlier && is_same(other));
        !was_declined && !matches!(it.subscription.status, Status::Incomplete | Status::Unknown)
    };
    let plans = || {
        holdings
            .lapsed(now)
            .map(|it| it.0)
            .filter(|it| !holdings.catalog.is_default(it.plan))
            .filter(|it| holdings.live_paid(now).all(|live| live.plan.rank < it.plan.rank))
            .filter(was_held)
    };
    let last_plan = plans().max_by_key(|it| (ended_at(it), it.plan.rank));
    let last_addon = || {
        holdings.lapsed_addons(now).map(|it| it.0).filter(was_held).max_by_key(|it| ended_at(it))
    };
    let Some(last) = last_plan.or_else(last_addon) else { return Vec::new() };
    let base = last_plan.map_or(holdings.effective_plan(now), |it| it.plan);
    // Subscriptions that were cancelled together end moments apart.
    let ended_with_it = |it: &&Holding<'_>| {
        std::ptr::eq(it.subscription, last.subscription)
            || (ended_at(it) >= ended_at(last).map(|end| end - TimeDelta::hours(1))
                && it.subscription.is_extension() == last.subscription.is_extension())
    };
    let stack = plans().filter(|it| it.plan.rank == last.plan.rank).filter(ended_with_it);
    let addons =
        holdings.addons.iter().filter(|it| it.stage(now).is_some() && it.plan.goes_with(base));
    let addons = addons
        .filter(was_held)
        .filter(|it| ended_with_it(it) || !matches!(it.stage(now), Some(Stage::Lapsed(_))));
    stack.chain(addons).collect()
}

fn subscription(
    holding: &Holding<'_>,
    number: usize,
    quantity: u32,
    end: Time,
    now: Time,
) -> Subscription {
    let is_trial = holding.subscription.status == Status::Trialing;
    let key = holding.plan.key.trim_end_matches(" on trial");
    let paid_until = holding.unpaid_from(now).or(holding.cycle().paid_until);
    Subscription {
        id: if number == 0 {
            format!("{EXTENSION}{key}")
        } else {
            format!("{EXTENSION}{key}:{number}")
        }
        .into(),
        plan: Some(key.into()),
        quantity: Some(quantity),
        status: if is_trial { Status::Trialing } else { Status::Active },
        trial_end: Some(end).filter(|_| is_trial),
        period_start: paid_until,
        period_end: Some(end),
        // No grace follows it.
        cancel_at: Some(end),
        anchor: holding.cycle().anchor,
        ..Subscription::default()
    }
}

/// Where units add up, an extension gives those that are paid for only once they are not.
pub(super) fn yield_to_paid<'a>(holdings: &mut Vec<Holding<'a>>, at: Time) {
    let is_live =
        |it: &Holding<'_>| it.stage(at).is_some_and(|stage| !matches!(stage, Stage::Lapsed(_)));
    let yields = |it: &Holding<'_>| it.subscription.is_extension() && adds_up(it.plan);
    // The longest of each kind are matched with each other.
    holdings.sort_by_key(|it| std::cmp::Reverse((it.life, it.quantity)));
    let paid = holdings.iter().filter(|it| !it.subscription.is_extension() && is_live(it));
    let mut paid = Vec::from_iter(paid.map(|it| (it.plan.rank, it.life, it.quantity)));
    let mut waiting = Vec::new();
    for own in holdings.iter_mut().filter(|it| yields(it) && is_live(it)) {
        for (_, life, units) in paid.iter_mut().filter(|it| it.0 == own.plan.rank) {
            let quantity = own.quantity.min(*units);
            own.quantity -= quantity;
            *units -= quantity;
            if let (Life::Through(last), true) = (*life, *life < own.life && quantity > 0) {
                let waits_until = Some(Transition::RightAfter(last).shows_at());
                waiting.push(Holding { quantity, waits_until, ..own.clone() });
            }
        }
    }
    holdings.retain(|it| it.quantity > 0 || !yields(it));
    holdings.extend(waiting);
}
