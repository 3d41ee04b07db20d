//! What a change of catalog does to one account.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::Serialize;

use super::{
    Time,
    account::Facts,
    amount::Amount,
    catalog::{Catalog, Cost},
    decide::{Budget, Code, Overview, Question, overview},
    period::Reset,
    usage::Usage,
};

/// The serde names are those of `entitled diff --json`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Shift {
    Lost,
    LimitLowered,
    CostRaised,
    /// It was counted for each member.
    NowShared,
    Gained,
    LimitRaised,
    CostLowered,
    NowPerMember,
    ValueChanged,
    PlanChanged,
}

impl Shift {
    /// Completes "they would … NAME".
    pub fn verb(self) -> &'static str {
        match self {
            Self::Lost => "lose",
            Self::LimitLowered => "have less of",
            Self::CostRaised => "draw more for each use of",
            Self::NowShared => "have one count for all members of",
            Self::CostLowered => "draw less for each use of",
            Self::NowPerMember => "have a count for each member of",
            Self::Gained => "gain",
            Self::LimitRaised => "have more of",
            Self::ValueChanged => "have another value of",
            Self::PlanChanged => "move from",
        }
    }

    pub fn is_loss(self) -> bool {
        matches!(self, Self::Lost | Self::LimitLowered | Self::CostRaised | Self::NowShared)
    }
}

/// What a new catalog does to many accounts. The serde names are those of `entitled diff --json`.
#[derive(Default, Serialize)]
pub struct Summary {
    pub accounts: u64,
    /// Those with any shift that is a loss.
    pub losing: u64,
    /// Sorted.
    pub changes: Vec<Change>,
}

#[derive(Serialize)]
pub struct Change {
    pub change: Shift,
    pub name: String,
    pub accounts: u64,
    pub samples: Vec<String>,
}

pub struct Comparison<'a> {
    /// The old one, then the new.
    pub catalogs: [&'a Catalog; 2],
    pub at: Time,
    /// How many accounts to name for each change.
    pub samples: usize,
}

impl Summary {
    pub fn add(&mut self, how: &Comparison<'_>, account: &str, facts: &Facts, usage: &Usage) {
        let question = Question { usage: Some(usage), ..Question::default() };
        let [before, after] = how.catalogs.map(|catalog| Side {
            catalog,
            overview: overview(catalog, Some(facts), &question, how.at),
        });
        let shifts = between(&before, &after);
        self.accounts += 1;
        self.losing += u64::from(shifts.iter().any(|(shift, _)| shift.is_loss()));
        for (change, name) in shifts {
            let place = self
                .changes
                .binary_search_by(|known| (known.change, &known.name).cmp(&(change, &name)));
            let index = place.unwrap_or_else(|index| {
                self.changes
                    .insert(index, Change { change, name, accounts: 0, samples: Vec::new() });
                index
            });
            if let Some(total) = self.changes.get_mut(index) {
                total.accounts += 1;
                total.samples.extend((total.samples.len() < how.samples).then(|| account.into()));
            }
        }
    }
}

/// An account under one catalog.
struct Side<'a> {
    catalog: &'a Catalog,
    overview: Overview<'a>,
}

/// Each shift, with the name of its feature or value, or for a change of plan with both plans.
fn between(old: &Side<'_>, new: &Side<'_>) -> Vec<(Shift, String)> {
    let (had, has) = (old.held(), new.held());
    let mut shifts = Vec::new();
    for (feature, before) in &had {
        let Some(after) = has.get(feature) else {
            shifts.push((Shift::Lost, (*feature).into()));
            continue;
        };
        let counting = match before.per_member.zip(after.per_member) {
            Some((true, false)) => Some(Shift::NowShared),
            Some((false, true)) => Some(Shift::NowPerMember),
            _ => None,
        };
        let limit = if after.is_less_than(before) {
            Some(Shift::LimitLowered)
        } else {
            before.is_less_than(after).then_some(Shift::LimitRaised)
        };
        let found = [limit, counting, cost_shift(old, new, feature)];
        shifts.extend(found.into_iter().flatten().map(|shift| (shift, (*feature).into())));
    }
    shifts.extend(
        has.keys()
            .filter(|feature| !had.contains_key(*feature))
            .map(|feature| (Shift::Gained, (*feature).into())),
    );

    let (old, new) = (&old.overview, &new.overview);
    let names =
        old.values.keys().chain(new.values.keys().filter(|name| !old.values.contains_key(*name)));
    shifts.extend(
        names
            .filter(|name| old.values.get(*name) != new.values.get(*name))
            .map(|name| (Shift::ValueChanged, name.clone())),
    );
    let (old, new) = (old.effective_plan, new.effective_plan);
    shifts.extend(
        (old.id != new.id).then(|| (Shift::PlanChanged, format!("{} to {}", old.id, new.id))),
    );
    shifts
}

/// Dearer in any one meter is dearer, since that may be the one that runs out.
fn cost_shift(old: &Side<'_>, new: &Side<'_>, feature: &str) -> Option<Shift> {
    let takes_more = |side: &Side<'_>, other: &Side<'_>| {
        side.draws(feature).iter().any(|cost| {
            let same = other.draws(feature).iter().find(|other_cost| other_cost.pool == cost.pool);
            cost.amount > same.map_or(Amount::ZERO, |same| same.amount)
                && side.budget(&cost.pool).is_some_and(|budget| budget.limit().is_some())
        })
    };
    if takes_more(new, old) {
        return Some(Shift::CostRaised);
    }
    takes_more(old, new).then_some(Shift::CostLowered)
}

/// What is `None` does not matter, since there is no limit.
struct Allowance {
    amount: u64,
    /// Where use is stopped, which is past the amount if that is soft.
    ceiling: u64,
    reset: Option<TimeDelta>,
    /// For how many periods, and up to how much.
    rollover: Option<(u32, u64)>,
    per_member: Option<bool>,
}

impl Allowance {
    fn new(budget: Option<Budget<'_>>, per_member: bool) -> Self {
        let Some((budget, amount)) =
            budget.and_then(|budget| Some((budget, budget.total()?.floor())))
        else {
            let (amount, ceiling) = (u64::MAX, u64::MAX);
            return Self { amount, ceiling, reset: None, rollover: None, per_member: None };
        };
        let past = budget.ceiling().zip(budget.allowance).map(|(cap, own)| cap.saturating_sub(own));
        let capped = past.map_or(u64::MAX, |past| amount.saturating_add(past));
        let rollover =
            budget.rollover.filter(|rollover| rollover.periods > 0 && rollover.max != Some(0));
        Self {
            amount,
            ceiling: if budget.soft { capped } else { amount },
            reset: budget.reset.map(Reset::usual_length),
            rollover: Some(
                rollover.map_or((0, 0), |rollover| {
                    (rollover.periods, rollover.max.unwrap_or(u64::MAX))
                }),
            ),
            per_member: Some(per_member),
        }
    }

    /// In any one respect.
    fn is_less_than(&self, other: &Self) -> bool {
        let resets_later = self.reset.zip(other.reset).is_some_and(|(own, other)| own > other);
        let keeps_less = self
            .rollover
            .zip(other.rollover)
            .is_some_and(|(own, other)| own.0 < other.0 || own.1 < other.1);
        self.amount < other.amount || self.ceiling < other.ceiling || resets_later || keeps_less
    }
}

impl<'a> Side<'a> {
    fn draws(&self, feature: &str) -> &'a [Cost] {
        self.catalog.feature(feature).map(|declared| declared.draws.as_slice()).unwrap_or_default()
    }

    fn budget(&self, feature: &str) -> Option<Budget<'a>> {
        self.overview.features.iter().find(|(name, _, _)| *name == feature)?.2
    }

    /// The features that the account has, including those whose limit or pool is used up.
    fn held(&self) -> BTreeMap<&'a str, Allowance> {
        let allowance = |&(feature, code, budget): &(&'a str, Code, Option<Budget<'a>>)| {
            let pools = self.draws(feature).iter().filter_map(|cost| self.budget(&cost.pool));
            let mut limits = budget.into_iter().chain(pools).map(|budget| budget.limit());
            let per_member =
                self.catalog.feature(feature).is_some_and(|declared| declared.per_member);
            (code.allows() || (code == Code::LimitExceeded && limits.all(|limit| limit != Some(0))))
                .then(|| (feature, Allowance::new(budget, per_member)))
        };
        self.overview.features.iter().filter_map(allowance).collect()
    }
}
