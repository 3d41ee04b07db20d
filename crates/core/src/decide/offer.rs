//! What to buy to lift a denial.

use serde::Deserialize;
use strum::{Display, IntoStaticStr};

use super::{
    Budget, Question,
    reason::Code,
    rules::{Evaluation, Verdict},
};
use crate::{
    Time,
    amount::Amount,
    catalog::{Beside, Feature, Inclusion, Kind, Pack, Plan},
    grant::{Basis, Grant},
    period::Reset,
};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Offer<'a> {
    /// The lowest plan that would do; or, if none would, the one that the add-on needs.
    pub plan: Option<&'a Plan>,
    pub addon: Option<&'a Plan>,
    pub pack: Option<&'a Pack>,
    pub url: Option<String>,
    pub remedy: Option<Remedy>,
}

/// What kind of payment would lift a denial.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, Display, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Remedy {
    Upgrade,
    Pay,
    Renew,
    TopUp,
}

impl<'a> Evaluation<'_, 'a> {
    pub fn offer(
        &self,
        feature: &Feature,
        verdict: &Verdict<'a>,
        question: &Question<'_>,
        at: Time,
    ) -> Offer<'a> {
        let pack = self.pack(feature, verdict, at);
        if pack.is_none()
            && self
                .limits(verdict)
                .any(|(of, budget)| budget.overridden && !budget.admits(of.quantity))
        {
            return Offer::default();
        }
        let (grants, catalog) = (self.grants, self.grants.catalog);
        let suffices = |plan: &Plan| self.suffices(feature, verdict, plan, at);
        // One that was never paid for, or never began, is bought rather than renewed.
        let lapsed = || {
            let all = grants.lapsed(at).chain(grants.lapsed_addons(at));
            all.filter(|(grant, code)| {
                *code != Code::TrialExpired
                    && grant.basis != Basis::Checkout
                    && suffices(grant.plan)
            })
        };
        let mut offer = match lapsed().find(|(_, code)| *code == Code::PaymentRequired) {
            Some((Grant { plan, .. }, _)) => Offer {
                plan: Some(*plan).filter(|plan| !plan.is_addon()),
                addon: Some(*plan).filter(|plan| plan.is_addon()),
                remedy: Some(Remedy::Pay),
                ..Offer::default()
            },
            None => self.for_sale(&suffices, at),
        };
        offer.pack = pack;
        let plan = offer.plan.or(offer.addon);
        // A lapsed plan that is lower than the live one is not worth renewing.
        let is_worth_renewing =
            |(grant, _): (&Grant<'a>, Code)| grant.plan.rank >= grants.effective_plan(at).rank;
        let short = || {
            let limits = self.limits(verdict);
            limits.filter(|(of, budget)| !budget.admits(of.quantity)).map(|(of, _)| of)
        };
        offer.remedy = offer.remedy.or_else(|| match plan {
            Some(_) if lapsed().any(is_worth_renewing) => Some(Remedy::Renew),
            Some(plan) if short().any(|of| of.is_refilled_by(plan, at)) => Some(Remedy::Upgrade),
            _ if pack.is_some() && verdict.limited_by.is_some() => Some(Remedy::TopUp),
            Some(_) => Some(Remedy::Upgrade),
            None => {
                let takes_top_ups = |meter: &Feature| meter.is_metered() && !meter.per_member;
                let helps = takes_top_ups(verdict.limited_by.unwrap_or(feature))
                    && short().filter_map(|of| of.feature).all(takes_top_ups);
                (helps && self.can_top_up(verdict, at)).then_some(Remedy::TopUp)
            }
        });
        let bought = match pack.filter(|_| offer.remedy == Some(Remedy::TopUp)) {
            Some(pack) => Some(&pack.id),
            None => plan.map(|plan| &plan.id),
        };
        let payment_url =
            catalog.payment_url.as_ref().filter(|_| offer.remedy == Some(Remedy::Pay));
        let template = payment_url.or(catalog.upgrade_url.as_ref());
        offer.url = template
            .zip(bought)
            .map(|(template, bought)| template.link(question.account, question.feature, bought));
        offer
    }

    fn for_sale(&self, suffices: &impl Fn(&Plan) -> bool, at: Time) -> Offer<'a> {
        let catalog = self.grants.catalog;
        let plans =
            || catalog.plans().iter().filter(|plan| !plan.retired && !catalog.is_default(plan));
        let enough = || plans().filter(|plan| suffices(plan));
        let mut plan =
            enough().find(|plan| self.takes_nothing_away(plan, at)).or_else(|| enough().next());
        plan = plan.or(Some(catalog.default_plan()).filter(|free| !free.retired && suffices(free)));

        let held = Vec::from_iter(self.grants.addons_in_force(at).map(|addon| addon.plan.index));
        let can_be_added = |addon: &&Plan| {
            let Beside { needs, excludes, .. } = &addon.beside;
            !addon.retired
                && needs.iter().all(|needed| held.contains(needed))
                && !excludes.iter().any(|excluded| held.contains(excluded))
        };
        // With the higher plan that it needs, which is offered only if no plan would do alone.
        let rank = self.grants.effective_plan(at).rank;
        let with_base = |addon: &'a Plan| match self.grants.has_plan_for(addon, at) {
            true => Some((addon, None)),
            false => {
                let base = plans().find(|base| base.rank > rank && addon.goes_with(base));
                Some((addon, Some(base.filter(|_| plan.is_none())?)))
            }
        };
        let addons = catalog.addons().filter(can_be_added).filter(|addon| suffices(addon));
        let (addon, base) =
            addons.filter_map(with_base).min_by_key(|(_, base)| base.map(|base| base.rank)).unzip();
        Offer { plan: plan.or(base.flatten()), addon, ..Offer::default() }
    }

    /// Whether holding this plan or add-on would give the feature, and enough of every limit.
    fn suffices(&self, feature: &Feature, verdict: &Verdict<'a>, plan: &Plan, at: Time) -> bool {
        let has_access = verdict.reason.code == Code::LimitExceeded;
        let can_stack = plan.stacks && self.grants.effective_plan(at).rank == plan.rank;
        (has_access || self.grants.catalog.inclusion_in(feature, plan).is_some())
            && self.limits(verdict).all(|(of, budget)| {
                let is_enough = budget.admits(of.quantity) && (has_access || of.name != self.name);
                match of.feature.and_then(|meter| self.grants.catalog.inclusion_in(meter, plan)) {
                    Some(_) if is_enough && plan.is_addon() => true,
                    Some(inclusion) if !budget.overridden => {
                        let inclusion = Inclusion {
                            per_unit: inclusion.per_unit || can_stack,
                            amount: inclusion.amount.map(|amount| of.upgraded_to(amount, at)),
                            ..inclusion
                        };
                        let admits = |budget: &Budget<'_>| {
                            budget.would_admit(inclusion, of.exception(at), of.quantity)
                        };
                        admits(budget)
                            || (of.is_refilled_by(plan, at) && admits(&budget.refilled()))
                    }
                    _ => is_enough,
                }
            })
    }

    /// Whether its count is a trial's, which the first payment for this plan would start afresh.
    /// A lower plan would wait behind the trial.
    fn is_refilled_by(&self, plan: &Plan, at: Time) -> bool {
        let (catalog, Some(feature)) = (self.grants.catalog, self.feature) else { return false };
        let Kind::Metered(usual) = feature.kind else { return false };
        let resets = |inclusion: Inclusion| inclusion.reset.unwrap_or(usual) != Reset::Never;
        let is_on_trial = self.best_grant(feature, at).is_some_and(|grant| {
            grant.basis == Basis::Trial && grant.plan.rank == self.grants.effective_plan(at).rank
        });
        is_on_trial
            && !plan.is_addon()
            && !catalog.is_default(plan)
            && plan.rank >= self.grants.effective_plan(at).rank
            && catalog.inclusion_in(feature, plan).is_some_and(resets)
    }

    /// Top-ups count only beside a plan, or while an account is in setup.
    fn can_top_up(&self, verdict: &Verdict<'a>, at: Time) -> bool {
        self.has_plan(at)
            || verdict.reason.code == Code::LimitExceeded
            || self.facts.is_some_and(|facts| facts.in_setup)
    }

    fn has_plan(&self, at: Time) -> bool {
        self.grants.has_default_plan(at) || self.grants.live(at).next().is_some()
    }

    /// The smallest pack that would do alone, or else the largest of which several would.
    fn pack(&self, feature: &Feature, verdict: &Verdict<'a>, at: Time) -> Option<&'a Pack> {
        let grants = self.grants;
        let has_access = verdict.reason.code == Code::LimitExceeded;
        if grants.catalog.packs.is_empty()
            || !self.has_plan(at)
            || !(has_access || feature.is_metered())
        {
            return None;
        }
        let short = self.limits(verdict).filter(|(of, budget)| {
            !budget.admits(of.quantity) || (!has_access && of.name == self.name)
        });
        let lacking = Vec::from_iter(short.map(|(of, budget)| {
            (of.name, of.quantity + budget.debt() - budget.remaining().unwrap_or_default())
        }));
        let rate = |pack: &'a Pack| {
            let amounts = lacking.iter().map(|(name, lacks)| {
                pack.grants.get(*name).map(|amount| (*amount, Amount::whole(*amount) >= *lacks))
            });
            let amounts: Vec<(u64, bool)> = amounts.collect::<Option<_>>()?;
            let (size, is_enough) =
                (amounts.first()?.0, amounts.iter().all(|(_, is_enough)| *is_enough));
            Some((pack, (!is_enough, if is_enough { size } else { u64::MAX - size })))
        };
        grants
            .catalog
            .packs
            .iter()
            .filter(|pack| !pack.retired)
            .filter_map(rate)
            .min_by_key(|(_, cost)| *cost)
            .map(|(pack, _)| pack)
    }

    /// Whether it has every feature of the effective plan, with no lower limit, and keeps the add-ons.
    fn takes_nothing_away(&self, plan: &Plan, at: Time) -> bool {
        let held = self.grants.effective_plan(at);
        let units = self.grants.live(at).next().map_or(1, |(grant, _)| grant.quantity);
        let amount = |inclusion: Inclusion| inclusion.amount_for(units).unwrap_or(u64::MAX);
        self.grants.addons_in_force(at).all(|addon| addon.plan.goes_with(plan))
            && self.grants.catalog.features().all(|(_, feature)| {
                let [has, would_have] = [held, plan]
                    .map(|plan| self.grants.catalog.inclusion_in(feature, plan).map(amount));
                would_have >= has
            })
    }
}
