//! Placeholders: subscriptions that were imported without an id. One lasts until its provider
//! reports the real subscription, or a later import replaces it.

use super::Source;
use crate::{
    catalog::{Catalog, Plan},
    provider::Provider,
    subscription::{Status, Subscription},
};

/// The id of a placeholder that is its account's only imported plan.
pub const SOLE: &str = "imported";
const PREFIX: &str = "imported:";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Placeholder(pub(super) Subscription);

/// The id of an add-on, or of one plan among several.
pub fn id_for(goods: &str) -> String {
    format!("{PREFIX}{goods}")
}

pub fn is_id(id: &str) -> bool {
    id == SOLE || id.starts_with(PREFIX)
}

fn plans<'a>(state: &'a Subscription, catalog: &'a Catalog) -> impl Iterator<Item = &'a Plan> {
    catalog.map(state).filter_map(|line| line.plan())
}

pub fn is_addon(state: &Subscription, catalog: &Catalog) -> bool {
    plans(state, catalog).next().is_some() && plans(state, catalog).all(Plan::is_addon)
}

/// Whether a provider's state is of the kind that a placeholder can stand for.
pub fn may_report(real: &Subscription) -> bool {
    real.as_of.is_some() && real.status != Status::Incomplete && !real.one_time
}

impl Placeholder {
    /// The provider that is to report the real subscription.
    pub fn awaited(&self) -> Option<Provider> {
        self.0.provider.filter(|_| self.0.as_of.is_none() && !self.0.one_time)
    }

    /// Whether its provider has already reported the subscription that it stands for.
    pub(super) fn comes_late(&self, held: &[Source], catalog: &Catalog) -> bool {
        let is_unseen = held.iter().all(|source| *source.id() != self.0.id);
        held.iter()
            .filter_map(Source::state)
            .any(|real| self.is_reported_by(real, is_unseen, catalog))
    }

    /// The customer may have changed plans since the import. So the plans need not match if this is
    /// the sole placeholder, or if `any_plan` says that nothing shows which placeholder is meant.
    fn is_reported_by(&self, real: &Subscription, any_plan: bool, catalog: &Catalog) -> bool {
        let has_plan = || plans(real, catalog).any(|plan| !plan.is_addon());
        self.awaited().is_some_and(|provider| real.provider == Some(provider))
            && may_report(real)
            && (self.shares_a_plan(real, catalog)
                || ((any_plan || self.is_sole()) && has_plan() && !is_addon(&self.0, catalog)))
    }

    /// Whether a later import gives one plan where this one's gave several, or several for one.
    fn is_restated_by(&self, new: &Self, catalog: &Catalog) -> bool {
        new.is_sole() != self.is_sole() && !is_addon(&new.0, catalog) && !is_addon(&self.0, catalog)
    }

    fn is_sole(&self) -> bool {
        self.0.id == SOLE
    }

    fn shares_a_plan(&self, other: &Subscription, catalog: &Catalog) -> bool {
        plans(&self.0, catalog).any(|own| plans(other, catalog).any(|plan| plan.id == own.id))
    }
}

/// Takes out the placeholders that `new` replaces. Left in, they would outlive a cancellation.
pub(super) fn take_replaced(
    new: &Source,
    held: &mut Vec<Source>,
    catalog: &Catalog,
) -> Vec<Subscription> {
    let Some(state) = new.state() else { return Vec::new() };
    let is_unseen = !held.iter().any(|old| {
        (old.id() == new.id() && old.shown().status != Status::Incomplete)
            || old.placeholder().is_some_and(|old| old.shares_a_plan(state, catalog))
    });
    let is_replaced = |old: &Placeholder| {
        old.is_reported_by(state, is_unseen, catalog)
            || new.placeholder().is_some_and(|new| old.is_restated_by(new, catalog))
    };
    held.extract_if(.., |old| old.placeholder().is_some_and(is_replaced)).map(Into::into).collect()
}
