//! Working out the extensions that give more time on what an account has or last had.

use chrono::TimeDelta;

use super::grants::Grants;
use crate::{
    Time,
    account::Facts,
    catalog::Catalog,
    grant::{Basis, Change, Grant, Life},
    period::after,
    source::Extension,
};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("it has no paid plan or trial, now or lately, to extend")]
    NothingHeld,
    #[error("its plan has no end, so there is nothing to extend")]
    Endless,
}

/// The result takes the place of any earlier extensions.
pub fn extend(
    catalog: &Catalog,
    facts: &Facts,
    length: TimeDelta,
    now: Time,
) -> Result<Vec<Extension>, Refusal> {
    let grants = Grants::new(catalog, &facts.sources, catalog.policy.grace_days, now);
    let live = Vec::from_iter(grants.live_paid(now).chain(grants.addons_in_force(now)));
    let prolonged = |held: &[&Grant<'_>]| {
        let each = held.chunk_by(|one, next| one.plan.rank == next.plan.rank);
        Vec::from_iter(each.flat_map(|same| prolong(catalog, same, facts, length, now)))
    };
    let (of_live, of_last) = (prolonged(&live), prolonged(&last_held(&grants, facts, now)));
    let has_plan = grants.live_paid(now).next().is_some();
    match (of_live.is_empty(), of_last.is_empty()) {
        (false, no_last) if has_plan || no_last => Ok(of_live),
        (_, false) => Ok(of_last),
        _ if live.is_empty() => Err(Refusal::NothingHeld),
        _ => Err(Refusal::Endless),
    }
}

/// `same` are grants of one plan or add-on. Each unit lasts that much longer than it would, so units
/// that end apart get an extension each.
fn prolong(
    catalog: &Catalog,
    same: &[&Grant<'_>],
    facts: &Facts,
    length: TimeDelta,
    now: Time,
) -> Vec<Extension> {
    let Some(first) = same.first() else { return Vec::new() };
    let end_of = |life| match life {
        Life::Endless => Time::MAX_UTC,
        Life::Through(last) => last.max(now),
        Life::Over(_) => now,
    };
    // A running extension is read as it is stored, since its grants yield to those that are paid for.
    let running = facts.extensions().filter(|extension| {
        let plan = catalog.plan(&extension.plan);
        extension.ends_at >= now && plan.is_some_and(|plan| plan.rank == first.plan.rank)
    });
    let others = same.iter().filter(|grant| !grant.is_fallback || grant.life < Life::Through(now));
    let lists = [
        Vec::from_iter(others.map(|grant| (end_of(grant.life), grant.quantity))),
        Vec::from_iter(running.map(|extension| (extension.ends_at, extension.quantity))),
    ];
    let combine = if first.plan.adds_up() { u32::saturating_add } else { u32::max };
    let units_until = |time: Time| {
        let of = |list: &Vec<(Time, u32)>| {
            list.iter().filter(|(end, _)| *end >= time).map(|(_, units)| *units).reduce(combine)
        };
        lists.iter().filter_map(of).max()
    };
    let mut ends = Vec::from_iter(lists.iter().flatten().map(|(end, _)| *end));
    ends.sort_unstable_by(|one, other| other.cmp(one));

    let plan = first.plan.key.trim_end_matches(" on trial");
    let (mut extensions, mut given, mut lasting) = (Vec::new(), 0, units_until(Time::MAX_UTC));
    for end in ends {
        let Some(units) = units_until(end).filter(|units| Some(*units) > lasting) else { continue };
        extensions.push(Extension {
            id: Extension::id_for(plan, extensions.len()),
            plan: plan.into(),
            quantity: if first.plan.adds_up() { units - given } else { units },
            ends_at: after(end, length),
            is_trial: first.basis == Basis::Trial && first.plan.on_trial.is_none(),
            paid_until: first.unpaid_from(now).or(first.term.cycle.paid_until),
            anchor: first.term.cycle.anchor,
        });
        (given, lasting) = (units, Some(units));
    }
    extensions
}

/// The plan that ended last, with the add-ons that it had then; or else the add-ons that ended last.
/// A plan that is no higher than a live one is not missed.
fn last_held<'t, 'a>(grants: &'t Grants<'a>, facts: &Facts, now: Time) -> Vec<&'t Grant<'a>> {
    let ended_at = |grant: &Grant<'_>| {
        let reported_at = || facts.subscription(grant.source.id).and_then(|state| state.as_of);
        grant
            .last_live()
            .or_else(|| grant.expires_at().into_iter().chain(reported_at()).chain([now]).min())
    };
    let was_held = |grant: &&Grant<'_>| {
        let stands_in =
            |other: &Grant<'_>| other.change == Change::Before && other.source == grant.source;
        let was_declined = matches!(grant.life, Life::Over(_))
            && grant.change == Change::After
            && grants.plans.iter().any(stands_in);
        grant.was_held() && !was_declined
    };
    let plans = || {
        let lapsed = grants.lapsed(now).map(|(grant, _)| grant);
        lapsed
            .filter(|grant| !grants.catalog.is_default(grant.plan))
            .filter(|grant| grants.live_paid(now).all(|live| live.plan.rank < grant.plan.rank))
            .filter(was_held)
    };
    let last_plan = plans().max_by_key(|grant| (ended_at(grant), grant.plan.rank));
    let last_addon = || {
        let lapsed = grants.lapsed_addons(now).map(|(addon, _)| addon);
        lapsed.filter(was_held).max_by_key(|addon| ended_at(addon))
    };
    let Some(last) = last_plan.or_else(last_addon) else { return Vec::new() };
    let base = last_plan.map_or(grants.effective_plan(now), |grant| grant.plan);
    // Subscriptions that were cancelled together end moments apart.
    let ended_with_last = |grant: &&Grant<'_>| {
        grant.source == last.source
            || (ended_at(grant) >= ended_at(last).map(|end| end - TimeDelta::hours(1))
                && grant.is_fallback == last.is_fallback)
    };
    let stack = plans().filter(|grant| grant.plan.rank == last.plan.rank).filter(ended_with_last);
    let addons = grants
        .addons
        .iter()
        .filter(|addon| addon.stage(now).is_some() && addon.plan.goes_with(base));
    let addons =
        addons.filter(was_held).filter(|addon| ended_with_last(addon) || addon.is_live(now));
    stack.chain(addons).collect()
}
