//! Every plan that an account holds, has held or will hold.

use chrono::TimeDelta;
use smallvec::SmallVec;

use super::{
    extension,
    holding::{Holding, Life, Stage},
    paid_for, passes,
    reason::Code,
    standing::whole_days,
};
use crate::{
    Time,
    catalog::{Catalog, Mapping, Plan, policy::OnLapse},
    subscription::Subscription,
};

pub struct Holdings<'a> {
    pub catalog: &'a Catalog,
    /// Best first: by rank, then by how long each lasts.
    pub(super) plans: SmallVec<[Holding<'a>; 2]>,
    pub(super) addons: Vec<Holding<'a>>,
    /// A plan or price that the catalog lacks.
    pub unmapped: Option<&'a str>,
    /// Past this, holdings have been left out that may matter.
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

impl<'a> Holdings<'a> {
    pub fn new(
        catalog: &'a Catalog,
        subscriptions: &'a [Subscription],
        grace_days: u32,
        at: Time,
    ) -> Self {
        let mut holdings = Self {
            catalog,
            plans: SmallVec::new(),
            addons: Vec::new(),
            unmapped: None,
            horizon: None,
        };
        for subscription in subscriptions {
            let begun = subscription.starts_at.is_none_or(|start| start <= at);
            let unmapped = &mut holdings.unmapped;
            let present = catalog.map(subscription).filter_map(|line| {
                if begun && line.mapping == Mapping::Unmapped {
                    *unmapped = (*unmapped).max(Some(line.name));
                }
                Some(Holding::new(catalog, line.plan()?, subscription, line, grace_days))
            });
            let add = |holding: Holding<'a>| match holding.plan.is_addon() {
                true if holding.quantity == 0 => {}
                true => holdings.addons.push(holding),
                false => holdings.plans.push(holding),
            };
            if subscription.derived().paid_for.is_empty() {
                present.for_each(add);
            } else {
                paid_for::adjust(catalog, subscription, grace_days, present.collect())
                    .into_iter()
                    .for_each(add);
            }
        }
        if !catalog.passes.is_empty() {
            passes::chain(&mut holdings.plans);
        }
        if subscriptions.iter().any(Subscription::is_extension) {
            let mut plans = holdings.plans.into_vec();
            extension::yield_to_paid(&mut plans, at);
            extension::yield_to_paid(&mut holdings.addons, at);
            holdings.plans = plans.into();
        }
        holdings.plans.sort_unstable_by(|a, b| precedence(b).cmp(&precedence(a)));
        holdings.addons.sort_unstable_by(|a, b| precedence(b).cmp(&precedence(a)));
        holdings
    }

    /// The add-ons that are live, and have the plan and the other add-ons that they need.
    pub fn addons_in_force(&self, at: Time) -> impl Iterator<Item = &Holding<'a>> {
        let is_live = move |holding: &&Holding<'a>| {
            holding.stage(at).is_some_and(|stage| !matches!(stage, Stage::Lapsed(_)))
        };
        let is_held = move |index: &usize| {
            let held = self.addons.iter().filter(is_live).find(|it| it.plan.index == *index);
            held.is_some_and(|it| self.has_plan_for(it.plan, at))
        };
        // Those of one add-on are side by side, and have what they need all alike.
        self.addons
            .chunk_by(|a, b| std::ptr::eq(a.plan, b.plan))
            .filter(move |same| {
                same.iter().find(is_live).is_some_and(|it| {
                    self.has_plan_for(it.plan, at) && it.plan.beside.needs.iter().all(is_held)
                })
            })
            .flat_map(move |same| same.iter().filter(is_live))
    }

    pub fn has_plan_for(&self, addon: &Plan, at: Time) -> bool {
        let live = self.live_paid(at).map(|holding| holding.plan);
        std::iter::once(self.effective_plan(at)).chain(live).any(|plan| addon.goes_with(plan))
    }

    pub fn lapsed_addons(&self, at: Time) -> impl Iterator<Item = (&Holding<'a>, Code)> {
        self.addons.iter().filter_map(move |holding| lapse((holding, holding.stage(at)?)))
    }

    /// The plans that are live, best first.
    pub fn live(&self, at: Time) -> impl Iterator<Item = (&Holding<'a>, Stage)> {
        self.begun(at).filter(|(_, stage)| !matches!(stage, Stage::Lapsed(_)))
    }

    /// The plans that have lapsed, best first, each with its reason.
    pub fn lapsed(&self, at: Time) -> impl Iterator<Item = (&Holding<'a>, Code)> {
        self.begun(at).filter_map(lapse)
    }

    /// The best live term, or else the best lapsed one.
    pub fn foremost(&self, at: Time) -> Option<(&Holding<'a>, Stage)> {
        self.live(at).next().or_else(|| self.begun(at).next())
    }

    pub fn effective_plan(&self, at: Time) -> &'a Plan {
        self.live(at).next().map_or(self.catalog.default_plan(), |(holding, _)| holding.plan)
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
    pub fn live_paid(&self, at: Time) -> impl Iterator<Item = &Holding<'a>> {
        self.live(at)
            .map(|(holding, _)| holding)
            .filter(|holding| !self.catalog.is_default(holding.plan))
    }

    /// The latest `paid_since` among the terms that cannot start a count afresh any more, once there
    /// has been a use under `current`. A newer one that waits behind `current` still can.
    pub fn newest_settled_term(&self, current: Option<&Holding<'a>>, at: Time) -> Option<Time> {
        let own = current.and_then(|holding| holding.paid_since(self.catalog));
        let taken_at = current.and_then(|holding| holding.subscription.bought_at());
        let settled = self.begun(at).filter_map(|(holding, stage)| {
            let since = holding.paid_since(self.catalog);
            since.filter(|_| matches!(stage, Stage::Lapsed(_)) || since <= taken_at)
        });
        settled.chain(own).max()
    }

    /// Whether it holds a paid plan or add-on that nothing is set to end.
    pub fn has_endless_paid(&self) -> bool {
        let default_rank = self.catalog.default_plan().rank;
        let mut all = self.plans.iter().chain(&self.addons);
        all.any(|holding| holding.life == Life::Endless && holding.plan.rank != default_rank)
    }

    /// Every start and end, in no order.
    pub fn transitions(&self) -> impl Iterator<Item = Transition> {
        self.plans.iter().chain(&self.addons).flat_map(|holding| {
            let end = match holding.life {
                Life::Through(last) => Some(Transition::RightAfter(last)),
                Life::Over(_) | Life::Endless => None,
            };
            holding.starts_at().map(Transition::At).into_iter().chain(end)
        })
    }

    /// Every instant at which a plan enters another stage.
    pub fn stage_transitions(&self) -> impl Iterator<Item = Transition> {
        self.plans.iter().flat_map(|holding| {
            holding
                .starts_at()
                .map(Transition::At)
                .into_iter()
                .chain(holding.stage_ends().map(Transition::RightAfter))
        })
    }

    pub fn expiries(&self) -> impl Iterator<Item = Time> {
        self.plans.iter().filter_map(Holding::expires_at)
    }

    /// When the standing may read differently: at another stage, or as a countdown passes a day.
    pub fn moments(&self, at: Time) -> impl Iterator<Item = Time> {
        let ends = self
            .foremost(at)
            .into_iter()
            .flat_map(|(holding, _)| holding.stage_ends().chain(holding.expires_at()));
        let ticks = ends.flat_map(move |end| {
            let tick = end - TimeDelta::days(whole_days(end - at).into());
            [Transition::At(tick), Transition::RightAfter(tick)]
        });
        self.stage_transitions().chain(ticks).map(Transition::shows_at)
    }

    fn begun(&self, at: Time) -> impl Iterator<Item = (&Holding<'a>, Stage)> {
        self.plans.iter().filter_map(move |holding| Some((holding, holding.stage(at)?)))
    }
}

fn lapse<'t, 'a>((holding, stage): (&'t Holding<'a>, Stage)) -> Option<(&'t Holding<'a>, Code)> {
    if let Stage::Lapsed(code) = stage { Some((holding, code)) } else { None }
}

/// A total order, so that the order in which subscriptions are stored never shows.
fn precedence<'t>(holding: &'t Holding<'_>) -> impl Ord + 't {
    let lasts = match holding.life {
        Life::Endless => (true, None),
        Life::Through(last) => (false, Some(last)),
        Life::Over(_) => (false, holding.expires_at()),
    };
    (
        holding.plan.rank,
        lasts,
        holding.expires_at(),
        holding.life,
        holding.subscription,
        holding.quantity,
        &holding.plan.key,
    )
}
