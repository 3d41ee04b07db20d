//! The decision: a pure function of catalog, facts, question and time.

mod billing;
#[cfg(test)]
mod book_tests;
#[cfg(test)]
mod books;
mod budget;
mod carried;
mod count;
#[cfg(test)]
mod debt_tests;
pub mod extend;
mod foresight;
mod given;
mod grants;
#[cfg(test)]
mod laws;
pub mod milestones;
mod offer;
mod outlook;
mod owed;
mod prorate;
mod question;
mod reason;
mod rules;
mod spend;
#[cfg(test)]
mod spend_tests;
mod standing;
#[cfg(test)]
mod story;
pub mod stretches;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod upgrade_tests;
mod validity;

use std::{borrow::Cow, collections::BTreeMap};

use smallvec::{SmallVec, smallvec};

pub use self::{
    billing::{Billing, Held, billing},
    budget::Budget,
    count::Count,
    offer::{Offer, Remedy},
    outlook::{Forecast, outlook},
    prorate::prorations,
    question::{Query, Question},
    reason::{Code, Effect, Reason},
    rules::Pool,
    spend::{Meters, Spending, catch_up, give_back, spend},
    standing::{Phase, Standing},
};
use self::{
    grants::Grants,
    rules::{Evaluation, Verdict},
};
use super::{
    Time,
    account::Facts,
    amount::Amount,
    catalog::{Catalog, Plan, Setting},
    source::Source,
    subscription::Subscription,
    usage::Usage,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Decision<'a> {
    pub effective_plan: &'a Plan,
    /// The reason that decided.
    pub reason: Reason<'a>,
    pub context: SmallVec<[Reason<'a>; 3]>,
    pub standing: Standing<'a>,
    pub offer: Offer<'a>,
    pub budget: Option<Budget<'a>>,
    pub pools: Vec<Pool<'a>>,
    /// The meter that ran out.
    pub limited_by: Option<&'a str>,
    pub valid_until: Option<Time>,
}

impl Decision<'_> {
    pub fn allowed(&self) -> bool {
        self.reason.code.allows()
    }
}

/// Every feature's verdict for one account.
#[derive(Debug)]
pub struct Overview<'a> {
    pub effective_plan: &'a Plan,
    pub standing: Standing<'a>,
    /// The effective plan's and the add-ons', unless the account is denied everything.
    pub values: Cow<'a, BTreeMap<String, Setting>>,
    /// Lowest first.
    pub trialed_plans: Vec<&'a Plan>,
    pub features: Vec<(&'a str, Code, Option<Budget<'a>>)>,
    pub valid_until: Option<Time>,
    /// When the clock next changes the effective plan.
    pub plan_until: Option<Time>,
    /// The next instant at which the clock may change anything here, a countdown included.
    pub next_transition: Option<Time>,
}

/// `facts` is `None` for an account that is not known.
pub fn decide<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    question: &Question<'_>,
    at: Time,
) -> Decision<'a> {
    let grants = grants(catalog, facts, question, at);
    let fewer = grants.for_foresight(at);
    let ahead = fewer.as_ref().map(|fewer| evaluation(fewer, facts, question));
    let evaluation = evaluation(&grants, facts, question);
    let verdict = evaluation.verdict(at);
    let reason = verdict.reason;
    let standing = standing(&grants, question, at);

    let mut context = SmallVec::new();
    if reason.code.allows()
        && evaluation.limits(&verdict).any(|(of, budget)| budget.soft && !budget.fits(of.quantity))
    {
        context.push(Reason::new(Code::Overage));
    }
    if let Some(plan) = standing.plan {
        context.extend(standing.context.iter().flatten().map(|code| Reason::about(*code, plan)));
    }
    context.extend(grants.unmapped.map(Reason::unmapped));

    let paywalled = evaluation.feature.filter(|_| reason.code.effect() == Effect::Paywall);
    Decision {
        effective_plan: grants.effective_plan(at),
        valid_until: ahead.as_ref().unwrap_or(&evaluation).valid_until(at, reason.code.allows()),
        offer: paywalled
            .map(|feature| evaluation.offer(feature, &verdict, question, at))
            .unwrap_or_default(),
        budget: verdict.budget,
        pools: verdict.pools,
        limited_by: verdict.limited_by.map(|meter| meter.name.as_str()),
        reason,
        context,
        standing,
    }
}

/// One feature's deciding reason, without the rest of a decision.
pub fn reason<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    question: &Question<'_>,
    at: Time,
) -> Reason<'a> {
    evaluation(&grants(catalog, facts, question, at), facts, question).verdict(at).reason
}

/// One feature's budget, without the rest of a decision. `usage` is the account's or a member's.
pub fn budget<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    feature: &str,
    usage: Option<&Usage>,
    at: Time,
) -> Option<Budget<'a>> {
    let question = Question { feature, usage, member_usage: usage, ..Question::default() };
    evaluation(&grants(catalog, facts, &question, at), facts, &question).verdict(at).budget
}

/// The decision when the facts cannot be read: none, unless the feature fails open.
pub fn decide_blind<'a>(catalog: &'a Catalog, feature: &str) -> Option<Decision<'a>> {
    catalog.feature(feature).filter(|feature| feature.fails_open).map(|_| Decision {
        effective_plan: catalog.default_plan(),
        reason: Reason::new(Code::FailOpen),
        context: smallvec![],
        standing: Standing { phase: Phase::Unknown, ..Standing::default() },
        offer: Offer::default(),
        budget: None,
        pools: Vec::new(),
        limited_by: None,
        valid_until: None,
    })
}

/// The question's feature is ignored.
pub fn overview<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    question: &Question<'_>,
    at: Time,
) -> Overview<'a> {
    let grants = grants(catalog, facts, question, at);
    let fewer = grants.for_foresight(at);
    let ahead = fewer.as_ref().unwrap_or(&grants);
    // No feature has the empty name, so this follows the effective plan alone.
    let general = evaluation(ahead, facts, &Question::default());
    let plan_until = general.valid_until(at, false);
    let mut valid_until = plan_until;
    let mut turns: Vec<Time> = grants.moments(at).collect();
    let mut features = Vec::with_capacity(catalog.features().len());
    for (feature, _) in catalog.features() {
        let question = Question { feature, ..*question };
        let Verdict { reason: Reason { code, .. }, budget, .. } =
            evaluation(&grants, facts, &question).verdict(at);
        let evaluation = evaluation(ahead, facts, &question);
        valid_until =
            valid_until.into_iter().chain(evaluation.valid_until(at, code.allows())).min();
        turns.extend(
            evaluation
                .transitions(at)
                .iter()
                .map(|turn| turn.shows_at())
                .filter(|time| *time > at)
                .min(),
        );
        features.push((feature, code, budget));
    }
    Overview {
        effective_plan: grants.effective_plan(at),
        standing: standing(&grants, question, at),
        values: if general.bar().is_none() { values(&grants, at) } else { Cow::default() },
        features,
        trialed_plans: facts.map(|facts| trialed_plans(catalog, facts)).unwrap_or_default(),
        valid_until,
        plan_until,
        next_transition: turns.into_iter().filter(|turn| *turn > at).min(),
    }
}

/// Whether a recurring subscription grants something paid for, with no end.
pub fn never_expires(catalog: &Catalog, subscription: &Subscription) -> bool {
    let alone = [Source::from(subscription.clone())];
    !subscription.one_time && Grants::new(catalog, &alone, 0, Time::UNIX_EPOCH).has_endless_paid()
}

/// Of add-ons that set one value, the last in the catalog has its way.
fn values<'a>(grants: &Grants<'a>, at: Time) -> Cow<'a, BTreeMap<String, Setting>> {
    let mut values = Cow::Borrowed(&grants.effective_plan(at).values);
    let highest_first = Vec::from_iter(grants.addons_in_force(at));
    for (name, value) in highest_first.iter().rev().flat_map(|addon| &addon.plan.values) {
        values.to_mut().insert(name.clone(), value.clone());
    }
    values
}

fn trialed_plans<'a>(catalog: &'a Catalog, facts: &Facts) -> Vec<&'a Plan> {
    let (recurring, present) =
        (Subscription::default(), facts.sources.iter().filter_map(|source| source.shown().trial()));
    let trials = Vec::from_iter(facts.trialed.iter().cloned().chain(present));
    let lines = trials.iter().flat_map(|goods| catalog.map_goods(&recurring, goods.as_ref()));
    let ranks = Vec::from_iter(lines.filter_map(|line| Some(line.plan()?.rank)));
    catalog.plans().iter().filter(|plan| ranks.contains(&plan.rank)).collect()
}

fn grants<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    question: &Question<'_>,
    at: Time,
) -> Grants<'a> {
    let sources = facts.map(|facts| facts.sources.as_slice()).unwrap_or_default();
    let grace_days = question.grace_days.unwrap_or(catalog.policy.grace_days);
    Grants::new(catalog, sources, grace_days, at)
}

fn evaluation<'t, 'a>(
    grants: &'t Grants<'a>,
    facts: Option<&'a Facts>,
    question: &Question<'t>,
) -> Evaluation<'t, 'a> {
    let catalog = grants.catalog;
    let overrides = facts.map(|facts| facts.overrides.as_slice()).unwrap_or_default();
    let has_bypass_role =
        question.roles.iter().any(|role| catalog.policy.bypass_roles.contains(role));
    let of = |name: &'t str, quantity| {
        let feature = catalog.feature(name);
        let usage = if feature.is_some_and(|feature| feature.per_member) {
            question.member_usage
        } else {
            question.usage
        };
        Evaluation {
            grants,
            facts,
            name,
            feature,
            stored_exception: overrides.iter().find(|exception| exception.feature == name),
            meter: usage.and_then(|usage| usage.get(name)),
            action: question.action,
            quantity,
            has_bypass_role,
            already_used: question.already_used,
            pools: Vec::new(),
        }
    };
    let quantity = question.quantity.unwrap_or(1);
    let mut evaluation = of(question.feature, Amount::whole(quantity));
    let costs = evaluation.feature.map(|feature| feature.draws.as_slice()).unwrap_or_default();
    evaluation.pools =
        costs.iter().map(|cost| of(&cost.pool, cost.amount.times(quantity))).collect();
    evaluation
}

fn standing<'a>(grants: &Grants<'a>, question: &Question<'_>, at: Time) -> Standing<'a> {
    let catalog = grants.catalog;
    let warning_days = question.warning_days.unwrap_or(catalog.policy.warning_days);
    let Some((grant, stage)) = grants.foremost(at) else { return Standing::default() };
    Standing::of(catalog, (&grants.as_told(grant), stage), at, warning_days)
}
