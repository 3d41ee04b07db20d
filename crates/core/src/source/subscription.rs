//! From the state of a subscription or an order to a grant for each of its lines.

use chrono::TimeDelta;

use super::{Projection, SourceRef, order};
use crate::{
    Time,
    catalog::{
        Catalog, Line, Plan,
        policy::{OnReversal, PauseCollection, Verdict},
    },
    decide::Code,
    grant::{Basis, Change, Grant, Life, Term},
    period::{Cycle, after, days},
    subscription::{Status, Subscription},
    term::Reversed,
};

pub(super) struct Projector<'a> {
    pub catalog: &'a Catalog,
    pub source: SourceRef<'a>,
    pub state: &'a Subscription,
    pub grace_days: u32,
}

impl<'a> Projector<'a> {
    pub fn project(&self, into: &mut Projection<'a>) {
        let derived = self.state.derived();
        let mut reversals = derived.refunded.iter().chain(&derived.disputed);
        let has_changed =
            !derived.paid_for.is_empty() || reversals.any(|reversed| reversed.leaves.is_some());
        let mut present = Vec::new();
        for line in self.catalog.map(self.state) {
            match into.plan_of(&line, self.state.starts_at) {
                Some(plan) if has_changed => present.push(self.grant(plan, &line, Change::After)),
                Some(plan) => into.add(self.grant(plan, &line, Change::None)),
                None => {}
            }
        }
        if has_changed {
            self.as_paid_for(present).into_iter().for_each(|grant| into.add(grant));
        }
    }

    pub fn grant(&self, plan: &'a Plan, line: &Line<'_>, change: Change) -> Grant<'a> {
        let state = self.state;
        let is_free = self.catalog.is_default(plan);
        let mut grant = Grant {
            basis: match state.status {
                Status::Trialing => Basis::Trial,
                Status::PastDue | Status::Unpaid => Basis::Arrears,
                Status::Incomplete => Basis::Checkout,
                Status::Unknown => Basis::Unknown,
                Status::Active | Status::Paused | Status::Canceled | Status::Expired => {
                    Basis::Payment
                }
            },
            status: state.status,
            starts_at: state.starts_at,
            renews: state.auto_renew,
            change,
            term: self.term(line.period_end, change == Change::Before, is_free),
            ..Grant::endless(self.source, plan, line.quantity)
        };
        if let Some(length) = line.pass {
            order::begin_turn(&mut grant, state, length);
        }
        // Nothing ends the free plan, so a cancellation of it locks nobody out.
        if !is_free || state.status == Status::Unknown {
            self.set_ends(&mut grant, line.period_end);
        }
        grant
    }

    fn set_ends(&self, grant: &mut Grant<'_>, period_end: Option<Time>) {
        let (state, policy) = (self.state, &self.catalog.policy);
        let cancel = state.cancel_at.map(|at| (at, Code::SubscriptionCanceled));
        let pauses = state.pause_at.into_iter().chain(self.paid_until_pause(period_end));
        grant.stop = pauses.map(|at| (at, Code::SubscriptionPaused)).chain(cancel).min();

        let last_live = if state.status == Status::PastDue {
            let retry_days = match state.failed_after_trial() {
                true => policy.trial_past_due_days,
                false => policy.past_due_days,
            };
            grant.end = state.past_due_since.map(|since| after(since, days(retry_days)));
            grant.end
        } else {
            grant.end = self.trial_end().or(period_end);
            if state.auto_renew {
                grant.leeway = TimeDelta::hours(policy.renewal_leeway_hours.into());
            }
            grant.end.map(|end| after(end, grant.leeway.max(days(self.grace_days))))
        };
        grant.life = match self.over() {
            Some(code) => Life::Over(code),
            None => grant.or_stop(last_live).map_or(Life::Endless, Life::Through),
        };
    }

    /// While it is on trial.
    fn trial_end(&self) -> Option<Time> {
        self.state.trial_end.filter(|_| self.state.status == Status::Trialing)
    }

    fn term(&self, period_end: Option<Time>, is_earlier: bool, is_free: bool) -> Term {
        let (state, on_trial) = (self.state, self.state.status == Status::Trialing);
        let (bought_at, anchor) = (state.bought_at(), state.usage_anchor());
        let paid_until = period_end.or(self.trial_end());
        let cycle = if is_earlier && state.derived().awaits_payment {
            let paid_from = state.derived().start_before;
            Cycle {
                anchor: state.paid_anchor().or(paid_until),
                began_at: None,
                paid_from,
                paid_until,
            }
        } else {
            // Goods that are left from an older cycle are counted in the present one.
            let renewal = is_earlier.then(|| state.goods().next_renewal()).flatten();
            let (began_at, paid_from) = (state.derived().began_at, state.period_start);
            Cycle { anchor, began_at, paid_from, paid_until: paid_until.max(renewal) }
        };
        Term {
            cycle,
            paid_since: state.paid_since().filter(|_| !is_free && !on_trial),
            bought_at,
            began: bought_at.or(anchor).max(state.trial_end.filter(|_| !on_trial)),
            owed_from: period_end.filter(|_| is_earlier).or_else(|| self.owed_from(period_end)),
        }
    }

    /// The start of the period whose payment has failed.
    fn owed_from(&self, period_end: Option<Time>) -> Option<Time> {
        // A renewal is tried within hours of the period's start.
        let (failed_at, margin) = (self.state.past_due_since?, days(1));
        let end = period_end.or(self.state.derived().last_period.map(|(_, end)| end));
        let ended = end.filter(|end| *end <= after(failed_at, margin));
        Some(ended.or(self.state.period_start).unwrap_or(failed_at - margin).min(failed_at))
    }

    /// Why it has lapsed, whatever its dates say.
    fn over(&self) -> Option<Code> {
        let is_paused = self.state.collection_paused
            && match self.catalog.policy.pause_collection {
                PauseCollection::Allow => false,
                PauseCollection::Deny => true,
                PauseCollection::PaidPeriod => self.paid_until_pause(None).is_none(),
            };
        match self.state.status {
            Status::Unknown => Some(Code::UnknownStatus),
            Status::Unpaid | Status::Incomplete => Some(Code::PaymentRequired),
            Status::Paused => Some(Code::SubscriptionPaused),
            Status::Canceled => Some(Code::SubscriptionCanceled),
            Status::Expired => Some(Code::SubscriptionExpired),
            Status::PastDue if self.state.past_due_since.is_none() => Some(Code::PaymentRequired),
            Status::Trialing | Status::Active | Status::PastDue => {
                self.reversal().or(is_paused.then_some(Code::SubscriptionPaused))
            }
        }
    }

    /// The reason to deny, if its money was taken back and the policy minds.
    pub fn reversal(&self) -> Option<Code> {
        let (state, policy) = (self.state, &self.catalog.policy);
        let denies = |reversed: &Option<Reversed>, on_reversal| {
            on_reversal == OnReversal::Deny
                && reversed
                    .as_ref()
                    .is_some_and(|reversed| reversed.leaves.is_none() && reversed.holds_for(state))
        };
        let refunded = (state.refunded && policy.on_refund == Verdict::Deny)
            || denies(&state.derived().refunded, policy.on_subscription_refund);
        let disputed = (state.disputed && policy.on_dispute == Verdict::Deny)
            || denies(&state.derived().disputed, policy.on_subscription_dispute);
        refunded.then_some(Code::SubscriptionCanceled).or(disputed.then_some(Code::PaymentRequired))
    }

    /// Whether collection is paused, and the policy leaves it only the period that was paid for.
    pub fn keeps_only_paid_period(&self) -> bool {
        self.state.collection_paused
            && self.catalog.policy.pause_collection == PauseCollection::PaidPeriod
    }

    /// The end of that period, for an item whose own period ends at `item_end`.
    fn paid_until_pause(&self, item_end: Option<Time>) -> Option<Time> {
        let paid =
            self.state.derived().paid_for.last().filter(|_| self.keeps_only_paid_period())?;
        // An item with a longer period than the others is paid for until its own end.
        let is_own_end = item_end.is_some() && item_end == paid.period_end;
        if is_own_end { item_end } else { paid.as_ref().next_renewal() }
    }
}
