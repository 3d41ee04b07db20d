//! Under `upgrade_allowance = "prorated"`, what a period's allowance comes to after changes within it.
//!
//! Each change adds or takes the remaining time's share of its difference, as a provider's
//! prorations do to the price. So no run of upgrades and downgrades gives more than was paid for.

use chrono::Months;

use super::{Code, Question, evaluation, grants, rules::Evaluation};
use crate::{
    Time,
    account::{Facts, Proration},
    catalog::{Catalog, Feature, policy::UpgradeAllowance},
    period::Reset,
    subscription::Subscription,
};

/// The prorations that `new` is to have, when it is written in place of `old`.
pub fn prorations(
    catalog: &Catalog,
    old: Option<&Facts>,
    new: &Facts,
    now: Time,
) -> Vec<Proration> {
    if catalog.policy.upgrade_allowance == UpgradeAllowance::Full {
        return Vec::new();
    }
    let mut all = new.prorations.clone();
    all.retain(|proration| now < proration.end);
    // A writer that knows of earlier changes has worked them out itself.
    let is_open = |old: &&Facts| old.sources != new.sources && old.prorations == new.prorations;
    let Some(old) = old.filter(is_open) else { return all };
    // A provider's event may arrive long after the change.
    let is_news = |state: &&Subscription| {
        old.subscription(&state.id).is_none_or(|before| before.as_of < state.as_of)
    };
    let reported_at = new.subscriptions().filter(is_news).filter_map(|state| state.as_of).max();
    let grants = [old, new].map(|facts| grants(catalog, Some(facts), &Question::default(), now));
    for (name, feature) in catalog.features() {
        let question = Question { feature: name, ..Question::default() };
        let [before, after] = grants.each_ref().map(|of| evaluation(of, Some(new), &question));
        if let Some(changed) = after.after_change(&before, feature, reported_at, now) {
            all.retain(|proration| proration.feature != name);
            all.push(changed);
        }
    }
    all.sort_by(|one, other| one.feature.cmp(&other.feature));
    all
}

impl Proration {
    /// What plans and add-ons that include `bought` give in its period.
    pub(super) fn allowance(&self, bought: u64) -> u64 {
        bought.min(self.earned.saturating_add(bought.saturating_sub(self.bought)))
    }

    /// After a change at `at`, from plans and add-ons that include `from` to those that include `to`.
    fn changed(self, from: u64, to: u64, at: Time) -> Self {
        let seconds_from = |time: Time| (self.end - time).num_seconds().max(0).unsigned_abs();
        let whole = seconds_from(self.start).max(1);
        let share = u128::from(from.abs_diff(to)) * u128::from(seconds_from(at).min(whole));
        let share = u64::try_from(share.div_ceil(whole.into())).unwrap_or(u64::MAX);
        // The catalog may have changed the amounts since.
        let earned = self.earned.saturating_add(from).saturating_sub(self.bought);
        let earned =
            if to > from { earned.saturating_add(share) } else { earned.saturating_sub(share) };
        let least = self.least.min(from).min(to);
        Self { bought: to, earned: earned.max(least), least, ..self }
    }
}

impl Evaluation<'_, '_> {
    /// That of the period which holds `at`, even if nothing has changed in it. `None` where a change
    /// is not prorated: with nothing paid for, or with no period to take a share of.
    pub fn proration(&self, feature: &Feature, at: Time) -> Option<Proration> {
        if self.grants.catalog.policy.upgrade_allowance == UpgradeAllowance::Full {
            return None;
        }
        let cadence = self.cadence(feature, at)?;
        let term = cadence.paid_since.filter(|_| !matches!(cadence.reset, Reset::Window(_)))?;
        let stored = self.facts.into_iter().flat_map(|facts| &facts.prorations).find(|stored| {
            stored.feature == self.name
                && stored.term == term
                && (stored.start..stored.end).contains(&at)
        });
        stored.cloned().or_else(|| {
            let period = cadence.read(None, at).period;
            let end = period.end?;
            let start = period.start.or_else(|| end.checked_sub_months(Months::new(1)))?.min(at);
            Some(Proration {
                feature: feature.name.clone(),
                term,
                start,
                end,
                bought: 0,
                earned: 0,
                least: u64::MAX,
            })
        })
    }

    /// What a plan that includes `amount` would give in this period, if it were bought at `at`.
    pub fn upgraded_to(&self, amount: u64, at: Time) -> u64 {
        let prorated = self.feature.and_then(|feature| {
            let proration = self.proration(feature, at)?;
            let (held, _) = self.bought(feature, Code::PlanIncludesFeature, at);
            let bought = amount.saturating_add(held.added);
            let allowance = proration.changed(held.allowance?, bought, at).allowance(bought);
            Some(allowance.saturating_sub(held.added))
        });
        prorated.unwrap_or(amount)
    }

    /// `None` unless the amount has changed within one paid term, and on one schedule of resets.
    fn after_change(
        &self,
        before: &Self,
        feature: &Feature,
        reported_at: Option<Time>,
        now: Time,
    ) -> Option<Proration> {
        let (old, new) = (before.cadence(feature, now)?, self.cadence(feature, now)?);
        let is_same_term = old.paid_since == new.paid_since && old.reset == new.reset;
        let proration = self.proration(feature, now).filter(|_| is_same_term)?;
        let [from, to] = [before, self]
            .map(|side| side.bought(feature, Code::PlanIncludesFeature, now).0.allowance);
        // Time with no limit earns nothing, so the last amount before it goes on.
        let last = from.or(Some(proration.bought).filter(|bought| proration.least <= *bought))?;
        // A change that comes with a renewal was paid for from the start.
        let ended =
            old.cycle.paid_until.filter(|end| *end <= now && new.cycle.paid_until > Some(*end));
        let at = ended.or(reported_at).map_or(now, |at| at.min(now));
        (from != to).then(|| proration.changed(last, to.unwrap_or(last), at))
    }
}
