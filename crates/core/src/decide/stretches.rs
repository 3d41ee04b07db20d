//! An account's life as stretches of time, each on one plan and in one condition.

use strum::{EnumString, IntoStaticStr, VariantArray};

use super::{
    grants::{Grants, Transition},
    reason::Code,
};
use crate::{
    Id, Time,
    account::{Facts, State},
    catalog::Catalog,
    grant::{Basis, Grant, Stage},
};

/// The names are stored.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    EnumString,
    IntoStaticStr,
    VariantArray
)]
#[strum(serialize_all = "snake_case")]
pub enum Condition {
    Paid,
    Trial,
    Extended,
    PastDue,
    Grace,
    Lapsed,
    Free,
    /// Pending, suspended or closed.
    Blocked,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Stretch {
    pub from: Time,
    pub condition: Condition,
    /// The effective plan, or the one that has lapsed.
    pub plan: Id,
    /// Of the paid period or the trial; in grace or past due, of access.
    pub ends: Option<Time>,
    /// Why it has lapsed.
    pub lapse: Option<Code>,
}

impl Stretch {
    /// Whether it merely goes on from `earlier`.
    pub fn continues(&self, earlier: &Self) -> bool {
        let is_dated = matches!(self.condition, Condition::Paid);
        (self.condition, &self.plan) == (earlier.condition, &earlier.plan)
            && (!is_dated || self.ends == earlier.ends)
    }
}

fn read(grants: &Grants<'_>, state: State, at: Time) -> Stretch {
    let catalog = grants.catalog;
    let is_real = |(grant, _): &(&Grant<'_>, Stage)| {
        !catalog.is_default(grant.plan) && grant.basis != Basis::Checkout
    };
    let best = grants.foremost(at).filter(is_real);
    // An extension shows once it is what gives the plan.
    let paid = grants.live(at).find(|(grant, _)| {
        !grant.is_fallback && best.is_some_and(|best| best.0.plan.rank == grant.plan.rank)
    });
    let (grant, stage) = paid.or(best).unzip();
    let condition = match stage {
        _ if state != State::Active => Condition::Blocked,
        None => Condition::Free,
        Some(Stage::Lapsed(_)) => Condition::Lapsed,
        Some(Stage::PastDue) => Condition::PastDue,
        Some(Stage::Grace) => Condition::Grace,
        _ if grant.is_some_and(|grant| grant.is_fallback) => Condition::Extended,
        _ if grant.is_some_and(|grant| grant.basis == Basis::Trial) => Condition::Trial,
        _ => Condition::Paid,
    };
    let ends = grant.and_then(|grant| match condition {
        Condition::Grace | Condition::PastDue => grant.stage_ends().max(),
        _ => grant.expires_at(),
    });
    let plan = grant.map_or(catalog.default_plan(), |grant| grant.plan).id.as_str().into();
    let lapse = if let Some(Stage::Lapsed(code)) = stage { Some(code) } else { None };
    Stretch { from: at, condition, plan, ends, lapse }
}

/// The stretch that it is in at `at`.
pub fn at(catalog: &Catalog, facts: &Facts, at: Time) -> Stretch {
    read(&Grants::new(catalog, &facts.sources, catalog.policy.grace_days, at), facts.state, at)
}

/// What these facts alone make of the time from `from` to `to`. Each lasts until the next begins.
pub fn between(catalog: &Catalog, facts: &Facts, from: Time, to: Time) -> Vec<Stretch> {
    let grants = Grants::new(catalog, &facts.sources, catalog.policy.grace_days, from);
    let grants = grants.for_foresight(from).unwrap_or(grants);
    let turns =
        grants.stage_transitions().filter(|turn| grants.foresees(*turn)).map(Transition::shows_at);
    let mut turns = Vec::from_iter(turns.filter(|at| from < *at && *at < to).chain([from]));
    turns.sort_unstable();
    let mut stretches = Vec::from_iter(turns.into_iter().map(|at| read(&grants, facts.state, at)));
    stretches.dedup_by(|later, earlier| later.continues(earlier));
    stretches
}
