//! What using a feature does to its meters.

use super::{Budget, Decision, Question, decide, evaluation, grants, rules::Evaluation};
use crate::{
    Time,
    account::{Facts, TopUp},
    amount::Amount,
    catalog::{Catalog, Feature, Spend},
    limits::{Invalid, MAX_QUANTITY},
    rollover::{self, Carried},
    usage::{Draw, Meter, Usage},
};

/// Every meter that one call can change.
pub struct Meters<'m> {
    pub account: &'m mut Usage,
    /// Those of the member that the question names.
    pub member: &'m mut Usage,
}

pub struct Spending<'a> {
    /// Its budgets are what is left afterwards.
    pub decision: Decision<'a>,
    /// One for each meter that was changed. Empty if it was denied.
    pub parts: Vec<Part<'a>>,
}

pub struct Part<'a> {
    pub feature: &'a Feature,
    pub draw: Draw,
    /// The shares of the quota, in percent, that this use was the first to reach.
    pub reached: Vec<u8>,
}

impl Meters<'_> {
    pub fn of(&mut self, per_member: bool) -> &mut Usage {
        if per_member { self.member } else { self.account }
    }

    fn ask<'q>(&'q self, question: &Question<'q>) -> Question<'q> {
        Question { usage: Some(self.account), member_usage: Some(self.member), ..*question }
    }
}

/// Decides, and counts the use in every meter if it is allowed.
pub fn spend<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    meters: &mut Meters<'_>,
    question: &Question<'_>,
    at: Time,
) -> Result<Spending<'a>, Invalid> {
    let feature = catalog.require_consumable(question.feature)?;
    if let Some(meter) =
        catalog.meters_of(feature).find(|meter| meter.per_member && question.member.is_empty())
    {
        return Err(Invalid::new(
            "member",
            format!("is required, since {} is counted for each member", meter.name),
        ));
    }
    let mut decision = decide(catalog, facts, &meters.ask(question), at);
    if !decision.allowed() {
        return Ok(Spending { decision, parts: Vec::new() });
    }
    let grants = grants(catalog, facts, question, at);
    let (mut parts, mut changed) = (Vec::new(), Vec::new());
    let before = evaluation(&grants, facts, &meters.ask(question));
    let own = decision.budget.as_ref().map(|budget| (&before, budget));
    for (of, budget) in own
        .into_iter()
        .chain(before.pools.iter().zip(decision.pools.iter().map(|pool| &pool.budget)))
    {
        let Some(feature) = of.feature else { continue };
        if budget.state.tally.used + of.quantity > Amount::MAX {
            return Err(Invalid::new(
                "quantity",
                format!("would take the count past {MAX_QUANTITY}"),
            ));
        }
        let mut meter = of.brought_to(feature, budget, at);
        let draw = of.record(feature, &mut meter, budget, at);
        let reached =
            budget.limit().map(|limit| meter.announce(limit, of.quantity)).unwrap_or_default();
        parts.push(Part { feature, draw, reached });
        changed.push((feature, meter));
    }
    drop(before);
    for (feature, meter) in changed {
        meters.of(feature.per_member).insert(feature.name.clone(), meter);
    }
    // After the last of a top-up, the account may no longer have the feature at all.
    let after = evaluation(&grants, facts, &meters.ask(question)).verdict(at);
    (decision.budget, decision.pools) = (after.budget, after.pools);
    Ok(Spending { decision, parts })
}

/// Gives back `part` of what one use drew from a feature's meter.
pub fn give_back(
    catalog: &Catalog,
    facts: Option<&Facts>,
    (feature, usage): (&str, &mut Usage),
    (draw, part): (&Draw, Amount),
    at: Time,
) {
    let Some(mut meter) = usage.get(feature).cloned() else { return };
    let question =
        Question { feature, usage: Some(usage), member_usage: Some(usage), ..Question::default() };
    let grants = grants(catalog, facts, &question, at);
    let evaluation = evaluation(&grants, facts, &question);
    let budget = evaluation.verdict(at).budget;
    // A period that is over keeps its totals, and what it left to the next.
    let is_same_period = budget
        .is_some_and(|budget| budget.reset.is_some() && budget.state.tally.round == draw.round);
    let given = budget.and_then(|budget| budget.given());
    meter.give_back(draw, part, given, is_same_period, at);
    evaluation.settle(&mut meter, at);
    drop(evaluation);
    usage.insert(feature.into(), meter);
}

/// A meter of the account as it stands at `at` under these facts, with no use added.
pub fn catch_up(
    catalog: &Catalog,
    facts: Option<&Facts>,
    usage: &Usage,
    feature: &Feature,
    at: Time,
) -> Option<Meter> {
    let question = Question { feature: &feature.name, usage: Some(usage), ..Question::default() };
    let grants = grants(catalog, facts, &question, at);
    let evaluation = evaluation(&grants, facts, &question);
    let new = evaluation.brought_to(feature, &evaluation.verdict(at).budget?, at);
    Some(match evaluation.meter.filter(|old| old.tally.round == new.tally.round) {
        Some(old) => {
            let changed_at = if new.debt == old.debt { old.changed_at } else { at };
            let Meter { carried, debt, drawn, .. } = new;
            Meter { carried, debt, drawn, changed_at, ..old.clone() }
        }
        None => new,
    })
}

impl<'a> Evaluation<'_, 'a> {
    /// Its meter, in the period of the budget.
    fn brought_to(&self, feature: &Feature, budget: &Budget<'_>, at: Time) -> Meter {
        let mut meter = self.meter.cloned().unwrap_or_default();
        match self.settled(feature, at) {
            Some(settled) => (meter.debt, meter.drawn) = (settled.debt, settled.drawn),
            None => meter.debt = None,
        }
        let is_from_older_release = meter.mark.is_none();
        meter.advance(budget.state, at);
        if is_from_older_release {
            meter.overage = budget.overage();
        }
        let outlasts_periods = feature.longest_rollover > 0 || feature.debt;
        let cadence = outlasts_periods.then(|| self.cadence(feature, at)).flatten();
        meter.carried = cadence.map(|cadence| {
            let lots = self.lots(feature, &cadence, &budget.state, at);
            Box::new(Carried { lots, own: self.own(feature, at) })
        });
        meter
    }

    fn record(&self, feature: &Feature, meter: &mut Meter, budget: &Budget<'_>, at: Time) -> Draw {
        meter.drawn.retain(|id, _| self.facts.is_some_and(|facts| facts.top_up(id).is_some()));
        // The allowance pays for good before overage begins, or its debt would never be paid.
        if budget.soft && !budget.fits(self.quantity) {
            meter.pay(None, budget.left().unwrap_or_default());
        }
        let given = Budget { repaid: meter.paid_by_allowance(), ..*budget }.given();
        let top_ups = given.map(|given| self.spending_order(feature, meter, given, at));
        let (mut draw, uncovered) =
            meter.record(self.quantity, given, &top_ups.unwrap_or_default());
        let beyond = budget.room().map_or(Amount::ZERO, |room| uncovered - room);
        if feature.debt {
            meter.overdraw(beyond);
            draw.beyond = beyond;
        } else if budget.soft && budget.max_overage.is_some() {
            // It is forgiven, since no more than that may be billed.
            meter.tally.topped_up += beyond;
            draw.beyond = beyond;
        }
        if let Some(given) = given.filter(|_| budget.soft) {
            // After an upgrade, what was billed as overage is not billed again.
            let unbilled = meter.tally.not_topped_up() - given - meter.overage;
            meter.overage += unbilled.min(uncovered - draw.beyond);
        }
        self.settle(meter, at);
        draw
    }

    /// Each top-up, with how much of `given` is to be used before it.
    fn spending_order(
        &self,
        feature: &Feature,
        meter: &Meter,
        given: Amount,
        at: Time,
    ) -> Vec<(&'a TopUp, Amount)> {
        let top_ups = self.top_ups_in_order(at).into_iter();
        if feature.spend == Spend::AllowanceFirst {
            return top_ups.map(|top_up| (top_up, given)).collect();
        }
        let Carried { mut lots, mut own } = meter.carried.as_deref().cloned().unwrap_or_default();
        let (cadence, mut end, mut expired) = (self.cadence(feature, at), meter.end, Amount::ZERO);
        let with_ahead = |top_up: &'a TopUp| {
            let Some(expires_at) = top_up.expires_at else { return (top_up, given) };
            while let Some(reset) = end.filter(|end| *end <= expires_at && expired < given) {
                rollover::turn(&mut lots, own.take(), Amount::ZERO);
                expired = given - rollover::total(&lots);
                end = cadence.and_then(|cadence| cadence.reset.period(cadence.cycle, reset).end);
            }
            (top_up, expired)
        };
        top_ups.map(with_ahead).collect()
    }

    /// Settles the debt of a meter that has just changed, unless its period is over.
    fn settle(&self, meter: &mut Meter, at: Time) {
        let changed = Evaluation { meter: Some(meter), pools: Vec::new(), ..*self };
        let settled = self.feature.and_then(|feature| changed.settled(feature, at));
        drop(changed);
        if let Some(settled) = settled.filter(|settled| settled.tally == meter.tally) {
            *meter = settled;
        }
    }
}
