//! How much of a limit or a metered feature an account has.

use chrono::TimeDelta;

use super::{reason::Code, rules::Evaluation};
use crate::{
    Time,
    account::{Override, TopUp},
    allowance::{Cadence, MeterState},
    amount::Amount,
    catalog::{Feature, Inclusion, Kind, Plan, Rollover},
    grant::Grant,
    limits::MAX_QUANTITY,
    period::Reset,
    rollover,
    usage::Meter,
};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Budget<'a> {
    /// The period's own, from plans and add-ons or from an override. `None` for no limit.
    pub allowance: Option<u64>,
    /// The part of it that would stay under another plan.
    pub(super) added: u64,
    /// How far add-ons have raised it.
    pub by_addons: u64,
    /// The plan that gives the most.
    pub(super) plan: Option<&'a Plan>,
    pub(super) overridden: bool,
    pub soft: bool,
    /// The total at which a soft limit turns hard.
    pub cap: Option<u64>,
    pub(super) max_overage: Option<u64>,
    /// The period's overage as it is billed, which a change of plan leaves as it is.
    pub(super) billed: Amount,
    pub rollover: Option<Rollover>,
    /// What earlier periods left to this one.
    pub carried: Amount,
    /// What is left of unexpired top-ups.
    pub spare: Amount,
    /// Debt, including what is held against the allowance.
    pub(super) owed: Amount,
    /// What this period's allowance has paid of a debt for good.
    pub(super) repaid: Amount,
    pub state: MeterState,
    /// `None` if it never resets, or not until a payment is made or a window opens.
    pub resets_at: Option<Time>,
    /// `None` for a limit.
    pub reset: Option<Reset>,
}

pub(super) fn plus(a: u64, b: u64) -> u64 {
    a.saturating_add(b).min(MAX_QUANTITY)
}

impl Budget<'_> {
    /// All but top-ups.
    pub fn given(&self) -> Option<Amount> {
        Some(Amount::whole(self.allowance?) + self.carried - self.repaid)
    }

    /// Top-ups count, as far as they were or can still be used in this period.
    pub fn total(&self) -> Option<Amount> {
        Some(self.given()? + self.state.tally.topped_up + self.spare - self.owed)
    }

    /// The count at which nothing remains. That is past the total if a top-up follows use that
    /// nothing covered.
    pub fn limit(&self) -> Option<u64> {
        let end = self.remaining().filter(|remaining| !remaining.is_zero());
        end.map(|remaining| self.state.tally.used + remaining).or(self.total()).map(Amount::floor)
    }

    pub fn remaining(&self) -> Option<Amount> {
        Some(self.left()? + self.spare - self.owed)
    }

    /// What is owed, and nothing that the account has now can pay.
    pub fn debt(&self) -> Amount {
        self.owed - self.left().unwrap_or_default() - self.spare
    }

    /// Of all but top-ups, and before any debt is held against it.
    pub(super) fn left(&self) -> Option<Amount> {
        Some(self.given()? - self.state.tally.not_topped_up())
    }

    pub fn overage(&self) -> Amount {
        self.given()
            .filter(|_| self.soft)
            .map_or(Amount::ZERO, |given| self.state.tally.not_topped_up() - given)
    }

    pub fn fits(&self, quantity: Amount) -> bool {
        self.remaining().is_none_or(|remaining| quantity <= remaining)
    }

    /// Whether it fits, or may pass a soft limit.
    pub fn admits(&self, quantity: Amount) -> bool {
        self.fits(quantity) || self.room().is_none_or(|room| self.fits(quantity - room))
    }

    /// How much may be used past what remains. `None` for any amount. What was carried or topped up
    /// is paid for already, and so does not count towards the cap.
    pub(super) fn room(&self) -> Option<Amount> {
        if !self.soft {
            return Some(Amount::ZERO);
        }
        let (left, past) = (self.left()?, self.overage());
        let under_cap = Self { allowance: self.cap, ..*self }.left().map(|capped| capped - left);
        // After an upgrade, use up to what was billed already is not billed again.
        let under_max =
            self.max_overage.map(|max| (Amount::whole(max) - self.billed) + (self.billed - past));
        under_cap.into_iter().chain(under_max).min()
    }

    /// The total at which a soft limit turns hard. A cap stops overage, and never what is included.
    pub fn ceiling(&self) -> Option<u64> {
        let included = self.allowance?;
        let by_max = self.max_overage.and_then(|_| self.room());
        let by_max = by_max.map(|room| plus(included, (self.overage() + room).floor()));
        self.cap.map(|cap| cap.max(included)).into_iter().chain(by_max).min()
    }

    /// Narrows a soft limit to what the customer has asked for.
    pub(super) fn narrow(&mut self, exception: Option<&Override>) {
        let lower =
            |own: Option<u64>, asked| own.into_iter().chain(asked).min().filter(|_| self.soft);
        (self.cap, self.max_overage) = (
            lower(self.cap, exception.and_then(|exception| exception.cap)),
            lower(self.max_overage, exception.and_then(|exception| exception.max_overage)),
        );
    }

    /// With a count that has started afresh.
    pub(super) fn refilled(&self) -> Self {
        let (state, zero) = (MeterState::default(), Amount::ZERO);
        Self { state, carried: zero, repaid: zero, billed: zero, ..*self }
    }

    /// Whether holding this in place of the plans would do. More units can always be bought.
    pub(super) fn would_admit(
        &self,
        inclusion: Inclusion,
        exception: Option<&Override>,
        quantity: Amount,
    ) -> bool {
        let mut with_it = Self {
            allowance: inclusion.amount.map(|amount| plus(amount, self.added)),
            soft: inclusion.soft && !inclusion.at_least,
            cap: inclusion.cap,
            max_overage: inclusion.max_overage,
            ..*self
        };
        with_it.narrow(exception);
        (inclusion.per_unit && inclusion.amount != Some(0)) || with_it.admits(quantity)
    }
}

impl<'t, 'a> Evaluation<'t, 'a> {
    /// `None` for a switch. `access` is the verdict before any limit.
    pub fn budget(&self, feature: &Feature, access: Code, at: Time) -> Option<Budget<'a>> {
        if feature.kind == Kind::Switch {
            return None;
        }
        let mut budget = self.budget_before_debt(feature, access, at);
        if feature.debt {
            self.add_debt(&mut budget, feature, access, at);
        }
        Some(budget)
    }

    pub fn budget_before_debt(&self, feature: &Feature, access: Code, at: Time) -> Budget<'a> {
        let mut budget = self.given(feature, access, at);
        let Some(cadence) = self.cadence(feature, at) else { return budget };
        let state = cadence.read(self.meter, at);
        let present = self.meter.filter(|meter| meter.tally.round == state.tally.round);
        let is_running = !matches!(cadence.reset, Reset::Window(_)) || present.is_some();
        budget.billed = present.map_or(Amount::ZERO, |meter| meter.overage);
        (budget.state, budget.reset) = (state, Some(cadence.reset));
        budget.resets_at = state.period.end.filter(|end| *end > at && is_running);
        if matches!(access, Code::PlanIncludesFeature | Code::AddonIncludesFeature) {
            budget.allowance =
                budget.allowance.map(|all| all.saturating_sub(cadence.withdrawn(&state)));
        }
        if access.allows() {
            budget.spare = self.spare(at);
            budget.carried = rollover::total(&self.lots(feature, &cadence, &state, at));
        }
        budget
    }

    /// The best plan or add-on that gives the feature, or else the effective plan.
    pub fn best_grant(&self, feature: &Feature, at: Time) -> Option<&'t Grant<'a>> {
        let grants = self.grants;
        let mut held = grants.live_paid(at).chain(grants.addons_in_force(at));
        match held.find(|grant| feature.is_in(grant.plan)) {
            // One more subscription to it is more units, and no new term.
            Some(best) if best.plan.stacks => {
                let stack = grants.live_paid(at).filter(|grant| grant.plan.rank == best.plan.rank);
                stack.min_by_key(|grant| grant.term.paid_since.unwrap_or(Time::MAX_UTC))
            }
            // While it is paid for too, its periods are those that were paid for.
            Some(best) if best.is_fallback => {
                let mut paid = grants.live_paid(at).filter(|grant| !grant.is_fallback);
                paid.find(|grant| grant.plan.rank == best.plan.rank).or(Some(best))
            }
            best => best.or_else(|| grants.live(at).next().map(|(grant, _)| grant)),
        }
    }

    /// `None` unless it is metered.
    pub fn cadence(&self, feature: &Feature, at: Time) -> Option<Cadence> {
        let (grants, catalog) = (self.grants, self.grants.catalog);
        let Kind::Metered(usual) = feature.kind else { return None };
        let best = self.best_grant(feature, at);
        let inclusion =
            best.and_then(|grant| feature.inclusion(grant.plan).filter(|_| !grant.plan.is_addon()));
        let inclusion = inclusion.or_else(|| {
            feature.inclusion(catalog.default_plan()).filter(|_| grants.has_default_plan(at))
        });
        let reset = inclusion.and_then(|inclusion| inclusion.reset).unwrap_or(usual);
        let holds_back = !catalog.policy.refill_when_past_due;
        // A fallback prolongs the last paid period. Allowances for a week or less still reset.
        let is_long = reset.follows_subscription() && reset.usual_length() > TimeDelta::weeks(1);
        let fallback = best.filter(|grant| grant.is_fallback && is_long);
        let unpaid_from = holds_back.then(|| best.and_then(|grant| grant.unpaid_from(at)));
        Some(Cadence {
            reset,
            cycle: best
                .filter(|_| reset.follows_subscription())
                .map(|grant| grant.term.cycle)
                .unwrap_or_default(),
            paid_since: best.and_then(|grant| grant.term.paid_since),
            is_free: best.is_none_or(|grant| catalog.is_default(grant.plan)),
            settled: grants.newest_settled_term(best, at),
            unpaid_from: fallback.map(|grant| grant.term.cycle.paid_until).or(unpaid_from),
        })
    }

    /// What is left of unexpired top-ups.
    pub fn spare(&self, at: Time) -> Amount {
        self.top_ups(at).map(|top_up| self.left_of(top_up)).sum()
    }

    pub fn left_of(&self, top_up: &TopUp) -> Amount {
        self.meter.map_or(top_up.amount.into(), |meter: &Meter| meter.left_of(top_up))
    }

    /// The soonest to expire first.
    pub fn top_ups_in_order(&self, at: Time) -> Vec<&'a TopUp> {
        let mut top_ups = Vec::from_iter(self.top_ups(at));
        top_ups.sort_by_key(|top_up| (top_up.expires_at.is_none(), top_up.expires_at));
        top_ups
    }

    /// None for a member's meter, which cannot know what other members took of them.
    pub fn top_ups(&self, at: Time) -> impl Iterator<Item = &'a TopUp> {
        let facts = self.facts.filter(|_| self.feature.is_some_and(|feature| !feature.per_member));
        facts.into_iter().flat_map(move |facts| facts.top_ups_for(self.name, at))
    }
}
