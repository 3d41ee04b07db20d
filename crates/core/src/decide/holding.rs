//! One subscription's hold on one plan, and where it stands at any instant.

use chrono::TimeDelta;

use super::{passes::Turn, reason::Code};
use crate::{
    Time,
    catalog::{
        Catalog, Line, Plan,
        policy::{OnReversal, PauseCollection, Policy, Verdict},
    },
    limits,
    period::Cycle,
    subscription::{Status, Subscription},
    term::Reversed,
};

#[derive(Clone)]
pub struct Holding<'a> {
    pub plan: &'a Plan,
    pub subscription: &'a Subscription,
    pub life: Life,
    pub quantity: u32,
    pub(super) period_end: Option<Time>,
    /// The end of what was paid for, or of the retries when past due.
    pub(super) end: Option<Time>,
    /// A scheduled cancellation or pause, with the reason that follows it.
    pub(super) stop: Option<(Time, Code)>,
    pub(super) leeway: TimeDelta,
    /// It is what was paid for before the subscription changed to other goods.
    pub is_earlier: bool,
    pub(super) pass: Option<Turn>,
    /// An extension's units begin when those that were paid for end.
    pub(super) waits_until: Option<Time>,
}

/// How long a term is live once it has begun. Longer is greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Life {
    Over(Code),
    /// Live at this instant, and lapsed right after it.
    Through(Time),
    Endless,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stage {
    Running,
    RenewalPending,
    Grace,
    PastDue,
    Lapsed(Code),
}

impl<'a> Holding<'a> {
    pub fn new(
        catalog: &Catalog,
        plan: &'a Plan,
        subscription: &'a Subscription,
        Line { period_end, quantity, pass, .. }: Line<'_>,
        grace_days: u32,
    ) -> Self {
        let policy = &catalog.policy;
        let mut holding = Self {
            plan,
            subscription,
            life: Life::Endless,
            quantity,
            period_end,
            end: None,
            stop: None,
            leeway: TimeDelta::zero(),
            is_earlier: false,
            waits_until: None,
            pass: pass.map(|length| Turn::alone(subscription, length)),
        };
        if plan.rank == catalog.default_plan().rank && subscription.status != Status::Unknown {
            return holding;
        }

        let cancel = subscription.cancel_at.map(|at| (at, Code::SubscriptionCanceled));
        let pause = subscription.pause_at.map(|at| (at, Code::SubscriptionPaused));
        let paid_until = paid_until_pause(policy, subscription, period_end)
            .map(|at| (at, Code::SubscriptionPaused));
        // It runs out, and nobody cancelled it.
        let over_as = if subscription.status == Status::Trialing {
            Code::TrialExpired
        } else {
            Code::SubscriptionExpired
        };
        let cancel =
            cancel.map(|(at, code)| (at, if subscription.is_extension() { over_as } else { code }));
        holding.stop = cancel.into_iter().chain(pause).chain(paid_until).min();

        let last_live = if subscription.status == Status::PastDue {
            let after_trial = subscription.failed_after_trial();
            let retries =
                days(if after_trial { policy.trial_past_due_days } else { policy.past_due_days });
            holding.end = subscription.past_due_since.map(|since| after(since, retries));
            holding.end
        } else {
            let trialing = subscription.status == Status::Trialing;
            holding.end = subscription.trial_end.filter(|_| trialing).or(period_end);
            if subscription.auto_renew {
                holding.leeway = TimeDelta::hours(policy.renewal_leeway_hours.into());
            }
            holding.end.map(|end| after(end, holding.leeway.max(days(grace_days))))
        };
        holding.life = match over(policy, subscription) {
            Some(code) => Life::Over(code),
            None => holding.or_stop(last_live).map_or(Life::Endless, Life::Through),
        };
        holding
    }

    /// Lives to the end of its period, which was paid for, although a later payment has failed.
    /// With `keeps_grace`, it lives no shorter than the usual grace.
    pub fn paid_to_period_end(mut self, policy: &Policy, keeps_grace: bool) -> Self {
        if let (Some(end), None, false) =
            (self.period_end, reversal(policy, self.subscription), self.life == Life::Endless)
        {
            let grace =
                self.end.filter(|_| keeps_grace && self.subscription.status == Status::PastDue);
            self.end = Some(end).max(grace);
            self.life = self.or_stop(self.end).map_or(self.life, Life::Through);
        }
        self
    }

    /// Ends with its period at the latest.
    pub fn only_to_period_end(mut self) -> Option<Self> {
        let end = self.period_end?;
        self.stop = self.stop.into_iter().chain([(end, Code::SubscriptionExpired)]).min();
        self.life = self.life.min(Life::Through(end));
        Some(self)
    }

    /// When its term was first paid for. `None` for a trial or the free plan.
    pub fn paid_since(&self, catalog: &Catalog) -> Option<Time> {
        let is_paid =
            !catalog.is_default(self.plan) && self.subscription.status != Status::Trialing;
        // A pass's term begins with its turn, in whatever order the purchases were heard of.
        let turn = self.pass.and(self.starts_at());
        self.subscription
            .paid_since()
            .filter(|_| is_paid)
            .map(|since| since.max(turn.unwrap_or(since)))
    }

    /// The start of the period that it is in, if that has not been paid for.
    pub fn unpaid_from(&self, at: Time) -> Option<Time> {
        let it = self.subscription;
        match self.stage(at)? {
            Stage::RenewalPending | Stage::Grace => self.end,
            Stage::PastDue if self.is_earlier && self.period_end.is_some() => self.period_end,
            Stage::PastDue => {
                // A renewal is tried within hours of the period's start.
                let (failed_at, margin) = (it.past_due_since?, days(1));
                let end = self.period_end.or(it.derived().last_period.map(|(_, end)| end));
                let ended = end.filter(|end| *end <= after(failed_at, margin));
                Some(ended.or(it.period_start).unwrap_or(failed_at - margin).min(failed_at))
            }
            _ => None,
        }
    }

    /// `None` before it has begun, and once the next pass has taken over.
    pub fn stage(&self, at: Time) -> Option<Stage> {
        if self.starts_at().is_some_and(|start| at < start) || self.has_handed_over(at) {
            return None;
        }
        let status = self.subscription.status;
        Some(match (self.life, self.stop, self.end) {
            (Life::Over(code), ..) => Stage::Lapsed(code),
            (Life::Endless, ..) => Stage::Running,
            (_, Some((stop, code)), _) if at > stop => Stage::Lapsed(code),
            (Life::Through(last), ..) if at > last => Stage::Lapsed(match status {
                Status::PastDue | Status::Unpaid => Code::PaymentRequired,
                Status::Trialing => Code::TrialExpired,
                _ => Code::SubscriptionExpired,
            }),
            _ if self.subscription.is_failing() => Stage::PastDue,
            (.., Some(end)) if at > end && at <= after(end, self.leeway) => Stage::RenewalPending,
            (.., Some(end)) if at > end => Stage::Grace,
            _ => Stage::Running,
        })
    }

    pub fn expires_at(&self) -> Option<Time> {
        self.or_stop(self.end)
    }

    /// The last instant of each stage.
    pub fn stage_ends(&self) -> impl Iterator<Item = Time> {
        let last = if let Life::Through(last) = self.life { Some(last) } else { None };
        let ends = [self.end, self.end.map(|end| after(end, self.leeway)), last];
        ends.into_iter().flatten().filter(move |end| last.is_some_and(|last| *end <= last))
    }

    pub fn cycle(&self) -> Cycle {
        if let Some(pass) = self.pass {
            return pass.cycle();
        }
        let it = self.subscription;
        if it.is_extension() {
            return Cycle { anchor: it.anchor, paid_from: None, paid_until: it.period_start };
        }
        let paid_until = self.period_end.or(it.trial_end.filter(|_| it.status == Status::Trialing));
        if self.is_earlier && it.derived().awaits_payment {
            let paid_from = it.derived().start_before;
            return Cycle { anchor: it.paid_anchor().or(paid_until), paid_from, paid_until };
        }
        // Goods that are left from an older cycle are counted in the present one.
        let paid_until = paid_until.max(it.goods().next_renewal().filter(|_| self.is_earlier));
        Cycle { anchor: it.usage_anchor(), paid_from: it.period_start, paid_until }
    }

    pub fn will_simply_renew(&self) -> bool {
        self.subscription.status == Status::Active && self.is_set_to_renew()
    }

    /// A trial may be too, and its customer is still warned of its end.
    pub fn is_set_to_renew(&self) -> bool {
        let stops_first = self.stop.is_some_and(|(stop, _)| self.end.is_none_or(|end| stop <= end));
        self.subscription.auto_renew && !stops_first
    }

    fn or_stop(&self, time: Option<Time>) -> Option<Time> {
        time.into_iter().chain(self.stop.map(|(stop, _)| stop)).min()
    }
}

/// Why a subscription is lapsed whatever its dates say.
fn over(policy: &Policy, subscription: &Subscription) -> Option<Code> {
    let is_paused = subscription.collection_paused
        && match policy.pause_collection {
            PauseCollection::Allow => false,
            PauseCollection::Deny => true,
            PauseCollection::PaidPeriod => paid_until_pause(policy, subscription, None).is_none(),
        };
    match subscription.status {
        Status::Unknown => Some(Code::UnknownStatus),
        Status::Unpaid | Status::Incomplete => Some(Code::PaymentRequired),
        Status::Paused => Some(Code::SubscriptionPaused),
        Status::Canceled => Some(Code::SubscriptionCanceled),
        Status::Expired => Some(Code::SubscriptionExpired),
        Status::PastDue if subscription.past_due_since.is_none() => Some(Code::PaymentRequired),
        Status::Trialing | Status::Active | Status::PastDue => {
            reversal(policy, subscription).or(is_paused.then_some(Code::SubscriptionPaused))
        }
    }
}

/// The reason to deny, if its money was taken back and the policy minds.
fn reversal(policy: &Policy, subscription: &Subscription) -> Option<Code> {
    let denies = |reversed: &Option<Reversed>, on_reversal| {
        on_reversal == OnReversal::Deny
            && reversed.as_ref().is_some_and(|it| it.holds_for(subscription))
    };
    let refunded = (subscription.refunded && policy.on_refund == Verdict::Deny)
        || denies(&subscription.derived().refunded, policy.on_subscription_refund);
    let disputed = (subscription.disputed && policy.on_dispute == Verdict::Deny)
        || denies(&subscription.derived().disputed, policy.on_subscription_dispute);
    refunded.then_some(Code::SubscriptionCanceled).or(disputed.then_some(Code::PaymentRequired))
}

/// While collection is paused: the end of what was paid for, for an item whose period ends then.
fn paid_until_pause(
    policy: &Policy,
    subscription: &Subscription,
    item_end: Option<Time>,
) -> Option<Time> {
    if !subscription.collection_paused || policy.pause_collection != PauseCollection::PaidPeriod {
        return None;
    }
    let paid = subscription.derived().paid_for.last()?;
    // An item with a longer period than the others is paid for until its own end.
    let is_own_end = item_end.is_some() && item_end == paid.period_end;
    if is_own_end { item_end } else { paid.as_ref().next_renewal() }
}

pub fn days(count: u32) -> TimeDelta {
    TimeDelta::days(count.into())
}

pub(super) fn after(time: Time, delta: TimeDelta) -> Time {
    let last = limits::end_of_time();
    time.checked_add_signed(delta).map_or(last, |later| later.min(last))
}
