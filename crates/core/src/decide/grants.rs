//! An account's grants, and which of them are in force at an instant.

use std::borrow::Cow;

use chrono::TimeDelta;
use smallvec::SmallVec;

use super::{reason::Code, standing::whole_days};
use crate::{
    Time,
    catalog::{Catalog, Plan, policy::OnLapse},
    grant::{Basis, Grant, Life, Stage},
    source::{Projection, Source, project},
};

pub struct Grants<'a> {
    pub catalog: &'a Catalog,
    /// Best first: by rank, then by how long each lasts.
    pub(super) plans: SmallVec<[Grant<'a>; 2]>,
    pub(super) addons: Vec<Grant<'a>>,
    /// A plan or price that the catalog lacks.
    pub unmapped: Option<&'a str>,
    /// Past this, grants have been left out that may matter.
    pub horizon: Option<Transition>,
}

/// An instant at which the clock alone may change an answer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transition {
    At(Time),
    RightAfter(Time),
}

impl Transition {
    pub fn instant(self) -> Time {
        let (Self::At(time) | Self::RightAfter(time)) = self;
        time
    }

    /// The first instant at which the change shows.
    pub fn shows_at(self) -> Time {
        match self {
            Self::At(time) => time,
            Self::RightAfter(time) => {
                time.checked_add_signed(TimeDelta::nanoseconds(1)).unwrap_or(time)
            }
        }
    }
}

impl<'a> Grants<'a> {
    pub fn new(catalog: &'a Catalog, sources: &'a [Source], grace_days: u32, at: Time) -> Self {
        let Projection { mut plans, mut addons, unmapped } = project(catalog, sources, grace_days);
        if plans.iter().chain(&addons).any(|grant| grant.is_fallback) {
            plans = fall_back(plans.into_vec(), at).into();
            addons = fall_back(addons, at);
        }
        plans.sort_unstable_by(|one, other| precedence(other).cmp(&precedence(one)));
        addons.sort_unstable_by(|one, other| precedence(other).cmp(&precedence(one)));
        let begun = unmapped.into_iter().filter(|(_, starts_at)| *starts_at <= Some(at));
        Self { catalog, plans, addons, unmapped: begun.map(|(name, _)| name).max(), horizon: None }
    }

    /// The add-ons that are live, and have the plan and the other add-ons that they need.
    pub fn addons_in_force(&self, at: Time) -> impl Iterator<Item = &Grant<'a>> {
        let is_live = move |grant: &&Grant<'a>| grant.is_live(at);
        let is_held = move |index: &usize| {
            let held = self.addons.iter().filter(is_live).find(|addon| addon.plan.index == *index);
            held.is_some_and(|addon| self.has_plan_for(addon.plan, at))
        };
        // Those of one add-on are side by side, and have what they need all alike.
        self.addons
            .chunk_by(|a, b| std::ptr::eq(a.plan, b.plan))
            .filter(move |same| {
                same.iter().find(is_live).is_some_and(|addon| {
                    self.has_plan_for(addon.plan, at) && addon.plan.beside.needs.iter().all(is_held)
                })
            })
            .flat_map(move |same| same.iter().filter(is_live))
    }

    pub fn has_plan_for(&self, addon: &Plan, at: Time) -> bool {
        let live = self.live_paid(at).map(|grant| grant.plan);
        std::iter::once(self.effective_plan(at)).chain(live).any(|plan| addon.goes_with(plan))
    }

    pub fn lapsed_addons(&self, at: Time) -> impl Iterator<Item = (&Grant<'a>, Code)> {
        self.addons.iter().filter_map(move |grant| lapse((grant, grant.stage(at)?)))
    }

    /// The plans that are live, best first.
    pub fn live(&self, at: Time) -> impl Iterator<Item = (&Grant<'a>, Stage)> {
        self.begun(at).filter(|(_, stage)| !matches!(stage, Stage::Lapsed(_)))
    }

    /// The plans that have lapsed, best first, each with its reason.
    pub fn lapsed(&self, at: Time) -> impl Iterator<Item = (&Grant<'a>, Code)> {
        self.begun(at).filter_map(lapse)
    }

    /// The best live grant, or else the best lapsed one.
    pub fn foremost(&self, at: Time) -> Option<(&Grant<'a>, Stage)> {
        self.live(at).next().or_else(|| self.begun(at).next())
    }

    pub fn effective_plan(&self, at: Time) -> &'a Plan {
        self.live(at).next().map_or(self.catalog.default_plan(), |(grant, _)| grant.plan)
    }

    /// Whether the default plan's features and limits apply.
    pub fn has_default_plan(&self, at: Time) -> bool {
        let policy = &self.catalog.policy;
        match self.live(at).next() {
            Some((best, _)) => policy.default_plan_adds || self.catalog.is_default(best.plan),
            None => policy.on_lapse == OnLapse::Downgrade,
        }
    }

    /// The live plans other than the default plan, which applies by its own rule. Best first.
    pub fn live_paid(&self, at: Time) -> impl Iterator<Item = &Grant<'a>> {
        self.live(at).map(|(grant, _)| grant).filter(|grant| !self.catalog.is_default(grant.plan))
    }

    /// The latest `paid_since` among the terms that cannot start a count afresh any more, once there
    /// has been a use under `current`. A newer one that waits behind `current` still can.
    pub fn newest_settled_term(&self, current: Option<&Grant<'a>>, at: Time) -> Option<Time> {
        let own = current.and_then(|grant| grant.term.paid_since);
        let taken_at = current.and_then(|grant| grant.term.bought_at);
        let settled = self.begun(at).filter_map(|(grant, stage)| {
            let since = grant.term.paid_since;
            since.filter(|_| matches!(stage, Stage::Lapsed(_)) || since <= taken_at)
        });
        settled.chain(own).max()
    }

    /// Whether it holds a paid plan or add-on that nothing is set to end.
    pub fn has_endless_paid(&self) -> bool {
        let default_rank = self.catalog.default_plan().rank;
        let mut all = self.plans.iter().chain(&self.addons);
        all.any(|grant| grant.life == Life::Endless && grant.plan.rank != default_rank)
    }

    /// Every start and end, in no order.
    pub fn transitions(&self) -> impl Iterator<Item = Transition> {
        self.plans.iter().chain(&self.addons).flat_map(|grant| {
            let end = grant.last_live().map(Transition::RightAfter);
            grant.starts_at.map(Transition::At).into_iter().chain(end)
        })
    }

    /// Every instant at which a plan enters another stage.
    pub fn stage_transitions(&self) -> impl Iterator<Item = Transition> {
        self.plans.iter().flat_map(|grant| {
            grant
                .starts_at
                .map(Transition::At)
                .into_iter()
                .chain(grant.stage_ends().map(Transition::RightAfter))
        })
    }

    /// The grant as its customer is told of it: if a pass waits for its end, with the pass's end.
    pub fn as_told<'g>(&self, grant: &'g Grant<'a>) -> Cow<'g, Grant<'a>> {
        let follows = |pass: &&Grant<'a>| {
            pass.turn.is_some()
                && pass.plan.rank == grant.plan.rank
                && pass.starts_at == grant.expires_at()
        };
        let is_awaited = grant.plan.passes_wait && grant.turn.is_none() && !grant.is_set_to_renew();
        match is_awaited.then(|| self.plans.iter().find(follows)).flatten() {
            Some(pass) if pass.end.is_some() && grant.basis == Basis::Payment => {
                Cow::Owned(Grant { end: pass.end, life: pass.life, stop: None, ..grant.clone() })
            }
            _ => Cow::Borrowed(grant),
        }
    }

    pub fn expiries(&self) -> impl Iterator<Item = Time> {
        self.plans.iter().filter_map(Grant::expires_at)
    }

    /// When the standing may read differently: at another stage, or as a countdown passes a day.
    pub fn moments(&self, at: Time) -> impl Iterator<Item = Time> {
        let ends = self
            .foremost(at)
            .into_iter()
            .flat_map(|(grant, _)| grant.stage_ends().chain(self.as_told(grant).expires_at()));
        let ticks = ends.flat_map(move |end| {
            let tick = end - TimeDelta::days(whole_days(end - at).into());
            [Transition::At(tick), Transition::RightAfter(tick)]
        });
        self.stage_transitions().chain(ticks).map(Transition::shows_at)
    }

    fn begun(&self, at: Time) -> impl Iterator<Item = (&Grant<'a>, Stage)> {
        self.plans.iter().filter_map(move |grant| Some((grant, grant.stage(at)?)))
    }
}

fn lapse<'t, 'a>((grant, stage): (&'t Grant<'a>, Stage)) -> Option<(&'t Grant<'a>, Code)> {
    if let Stage::Lapsed(code) = stage { Some((grant, code)) } else { None }
}

/// Where units add up, a fallback's units wait until other grants have stopped giving them.
fn fall_back(mut grants: Vec<Grant<'_>>, at: Time) -> Vec<Grant<'_>> {
    let yields = |grant: &Grant<'_>| grant.is_fallback && grant.plan.adds_up();
    // The longest of each kind are matched with each other.
    grants.sort_by_key(|grant| std::cmp::Reverse((grant.life, grant.quantity)));
    let others = grants.iter().filter(|grant| !grant.is_fallback && grant.is_live(at));
    let mut others =
        Vec::from_iter(others.map(|grant| (grant.plan.rank, grant.life, grant.quantity)));
    let mut waiting = Vec::new();
    for fallback in grants.iter_mut().filter(|grant| yields(grant) && grant.is_live(at)) {
        for (_, life, units) in others.iter_mut().filter(|(rank, ..)| *rank == fallback.plan.rank) {
            let quantity = fallback.quantity.min(*units);
            fallback.quantity -= quantity;
            *units -= quantity;
            if let (Life::Through(last), true) = (*life, *life < fallback.life && quantity > 0) {
                let starts_at = Some(Transition::RightAfter(last).shows_at());
                waiting.push(Grant { quantity, starts_at, ..fallback.clone() });
            }
        }
    }
    grants.retain(|grant| grant.quantity > 0 || !yields(grant));
    grants.extend(waiting);
    grants
}

/// A total order, so that the order in which sources are stored never shows.
fn precedence<'t>(grant: &'t Grant<'_>) -> impl Ord + 't {
    let lasts = match grant.life {
        Life::Endless => (true, None),
        Life::Through(last) => (false, Some(last)),
        Life::Over(_) => (false, grant.expires_at()),
    };
    (
        grant.plan.rank,
        lasts,
        grant.expires_at(),
        grant.life,
        grant.source,
        grant.quantity,
        &grant.plan.key,
    )
}
