//! An account's life as stretches of time, each on one plan and in one condition.

use strum::{EnumString, IntoStaticStr, VariantArray};

use super::{
    holding::Stage,
    holdings::{Holdings, Transition},
    reason::Code,
};
use crate::{
    Id, Time,
    account::{Facts, State},
    catalog::Catalog,
    subscription::Status,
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

fn read(holdings: &Holdings<'_>, state: State, at: Time) -> Stretch {
    let catalog = holdings.catalog;
    let is_real = |it: &(&super::holding::Holding<'_>, Stage)| {
        !catalog.is_default(it.0.plan) && it.0.subscription.status != Status::Incomplete
    };
    let best = holdings.foremost(at).filter(is_real);
    // An extension shows once it is what gives the plan.
    let paid = holdings.live(at).find(|it| {
        !it.0.subscription.is_extension()
            && best.is_some_and(|best| best.0.plan.rank == it.0.plan.rank)
    });
    let (holding, stage) = paid.or(best).unzip();
    let subscription = holding.map(|it| it.subscription);
    let condition = match stage {
        _ if state != State::Active => Condition::Blocked,
        None => Condition::Free,
        Some(Stage::Lapsed(_)) => Condition::Lapsed,
        Some(Stage::PastDue) => Condition::PastDue,
        Some(Stage::Grace) => Condition::Grace,
        _ if subscription.is_some_and(|it| it.is_extension()) => Condition::Extended,
        _ if subscription.is_some_and(|it| it.status == Status::Trialing) => Condition::Trial,
        _ => Condition::Paid,
    };
    let ends = holding.and_then(|it| match condition {
        Condition::Grace | Condition::PastDue => it.stage_ends().max(),
        _ => it.expires_at(),
    });
    let plan = holding.map_or(catalog.default_plan(), |it| it.plan).id.as_str().into();
    let lapse = if let Some(Stage::Lapsed(code)) = stage { Some(code) } else { None };
    Stretch { from: at, condition, plan, ends, lapse }
}

/// The stretch that it is in at `at`.
pub fn at(catalog: &Catalog, facts: &Facts, at: Time) -> Stretch {
    read(
        &Holdings::new(catalog, &facts.subscriptions, catalog.policy.grace_days, at),
        facts.state,
        at,
    )
}

/// What these facts alone make of the time from `from` to `to`. Each lasts until the next begins.
pub fn between(catalog: &Catalog, facts: &Facts, from: Time, to: Time) -> Vec<Stretch> {
    let holdings = Holdings::new(catalog, &facts.subscriptions, catalog.policy.grace_days, from);
    let holdings = holdings.for_foresight(from).unwrap_or(holdings);
    let turns =
        holdings.stage_transitions().filter(|it| holdings.foresees(*it)).map(Transition::shows_at);
    let mut turns = Vec::from_iter(turns.filter(|at| from < *at && *at < to).chain([from]));
    turns.sort_unstable();
    let mut stretches =
        Vec::from_iter(turns.into_iter().map(|at| read(&holdings, facts.state, at)));
    stretches.dedup_by(|later, earlier| later.continues(earlier));
    stretches
}
