//! From one state of a subscription to the next.

use chrono::TimeDelta;

use super::{Derived, Goods, Reversed};
use crate::{
    Time,
    subscription::{GoodsRef, Status, Subscription},
};

/// Of the goods within one period, and of trials.
const MAX_REMEMBERED: usize = 16;

/// A state that comes later than this after the end of the one before it follows a lapse.
const LAPSED_AFTER: TimeDelta = TimeDelta::days(3);

/// A trial is often a whole number of days, so one that bridges paid time may outlast it by this.
const BRIDGE_MARGIN: TimeDelta = TimeDelta::days(1);

/// One state that follows another.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub old: &'a Subscription,
    pub new: &'a Subscription,
    pub at: Time,
}

impl Subscription {
    /// Works out what is derived, given the state that this one replaced at `at`.
    pub fn derive_after(&mut self, old: Option<&Self>, at: Time) {
        let mut derived = match old.filter(|old| !self.is_bought_after(old)) {
            Some(old) => Step { old, new: self, at }.derive(),
            None => Derived::default(),
        };
        derived.last_paid = old.and_then(|old| Step { old, new: self, at }.last_paid());
        let before =
            old.iter().flat_map(|old| old.derived().trialed.iter().cloned().chain(old.trial()));
        derived.trialed = before.chain(self.trial()).collect();
        derived.trialed.sort();
        derived.trialed.dedup();
        derived.trialed.truncate(MAX_REMEMBERED);
        *self.derived_mut() = derived;
        self.drop_empty_derived();
    }

    /// For a folded state whose events begin too late to show what was paid for, as after an import.
    pub fn derive_paid_for_after(&mut self, old: &Self) {
        let step = Step { old, new: self, at: self.as_of.unwrap_or_default() };
        let (paid_for, follows_trial) = (step.paid_for(), step.follows_trial());
        let derived = self.derived_mut();
        if !paid_for.is_empty() {
            derived.paid_for = paid_for;
        }
        derived.follows_trial |= follows_trial;
    }

    /// For a provider's state whose events begin with its trial, though an import shows it paying.
    pub(crate) fn derive_last_paid_after(&mut self, held: &Self) {
        let Some(at) = self.as_of else { return };
        let knows_more = held.as_of.is_none() || held.status == Status::Trialing;
        if knows_more && self.status == Status::Trialing && self.derived().last_paid.is_none() {
            self.derived_mut().last_paid = Step { old: held, new: self, at }.last_paid();
        }
    }

    /// What it has on trial now.
    pub fn trial(&self) -> Option<Goods> {
        (self.status == Status::Trialing).then(|| self.goods().without_dates())
    }

    /// Its goods, if it has ended although they were paid for until `end`.
    pub(crate) fn paid_through(&self, end: Time) -> Option<GoodsRef<'_>> {
        let derived = self.derived();
        let is_reversed = self.refunded
            || self.disputed
            || derived.refunded.is_some()
            || derived.disputed.is_some();
        let goods = derived.last_paid.as_ref().map_or(self.goods(), Goods::as_ref);
        let lasts = goods.period_end.is_some_and(|paid_until| end - paid_until <= BRIDGE_MARGIN);
        (self.has_ended() && !self.awaits_first_payment() && !is_reversed && lasts).then_some(goods)
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.status, Status::Canceled | Status::Expired)
    }

    /// The first payment after a trial has failed.
    pub fn failed_after_trial(&self) -> bool {
        let period_began = self.period_start.or(self.period_end);
        self.is_failing()
            && (self.derived().follows_trial
                || (self.trial_end.is_some() && self.trial_end >= period_began))
    }

    pub fn is_paying(&self) -> bool {
        self.status == Status::Active && !self.collection_paused
    }

    /// It runs, but no money comes in.
    fn is_uncollected(&self) -> bool {
        self.is_failing() || self.collection_paused
    }

    pub(super) fn is_before_billing(&self) -> bool {
        matches!(self.status, Status::Trialing | Status::Incomplete)
    }

    pub fn awaits_first_payment(&self) -> bool {
        self.is_before_billing() || self.derived().awaits_payment
    }

    /// That of the last term that was paid for.
    pub fn paid_anchor(&self) -> Option<Time> {
        if self.awaits_first_payment() { self.derived().anchor_before } else { self.usage_anchor() }
    }

    pub fn bought_at(&self) -> Option<Time> {
        self.subscribed_at.or(self.starts_at)
    }

    /// Whether the same id now names a later purchase.
    pub(super) fn is_bought_after(&self, old: &Self) -> bool {
        old.has_ended() && self.is_later(self.bought_at(), old.bought_at())
    }

    /// Dates that are written by hand are often worked out from the clock, and drift a little.
    pub(super) fn is_later(&self, new: Option<Time>, old: Option<Time>) -> bool {
        let drift = TimeDelta::minutes(self.items.is_empty().into());
        new.zip(old).is_some_and(|(new, old)| new - old > drift)
    }

    /// Its start, and the end of its shortest item's.
    fn period(&self) -> Option<(Option<Time>, Time)> {
        let stated = self.goods().next_renewal().map(|end| (self.period_start, end));
        stated.or(self.derived().last_period)
    }
}

impl Reversed {
    /// False once the subscription is active in a later period.
    pub fn holds_for(&self, subscription: &Subscription) -> bool {
        !(subscription.is_paying()
            && self.period_end.is_some()
            && subscription.period_end > self.period_end)
    }
}

impl Step<'_> {
    fn derive(&self) -> Derived {
        let Self { old, new, .. } = *self;
        let restarts = self.restarts_cycle();
        let was_unpaid = old.awaits_first_payment() || restarts || self.fails_first_payment();
        let is_unpaid = was_unpaid && (!new.is_paying() || self.ends_unbilled());
        let has_no_period =
            (new.status == Status::Paused || new.is_failing()) && new.period_end.is_none();
        let holds = |reversed: &Option<Reversed>| {
            reversed.clone().filter(|reversed| reversed.holds_for(new))
        };
        Derived {
            paid_for: self.paid_for(),
            awaits_payment: is_unpaid && !new.is_before_billing(),
            follows_trial: self.follows_trial(),
            anchor: self.anchor(restarts, is_unpaid),
            anchor_before: if restarts { old.paid_anchor() } else { old.derived().anchor_before },
            start_before: match restarts && !old.awaits_first_payment() {
                true => old.period_start,
                false => old.derived().start_before,
            },
            last_period: old.period().filter(|_| has_no_period),
            refunded: holds(&old.derived().refunded),
            disputed: holds(&old.derived().disputed),
            ..Derived::default()
        }
    }

    fn follows_lapse(&self) -> bool {
        let Self { old, at, .. } = *self;
        let trial_end = old.trial_end.filter(|_| old.status == Status::Trialing);
        !old.is_failing() && trial_end.or(old.period_end).is_some_and(|end| at - end > LAPSED_AFTER)
    }

    fn changes_goods(&self) -> bool {
        self.old.goods().without_dates() != self.new.goods().without_dates()
    }

    /// Whether a term that looked paid was not. Stripe reports it active before it tries the card.
    fn fails_first_payment(&self) -> bool {
        let Self { old, new, .. } = *self;
        let renewal = old.goods().next_renewal();
        let earlier = old.derived().paid_for.last().map(|goods| goods.as_ref().next_renewal());
        let cut_a_period_short = earlier.is_some_and(|end| end != renewal && !self.has_passed(end));
        old.is_paying()
            && new.is_failing()
            && !self.changes_goods()
            && (cut_a_period_short || self.follows_trial())
    }

    /// Whether it is set to end no later than the time that it had for nothing. Lemon Squeezy reports
    /// a cancelled trial as it does any cancelled subscription.
    fn ends_unbilled(&self) -> bool {
        let Self { old, new, .. } = *self;
        let free_until = match old.status {
            Status::Trialing => old.trial_end.or(old.period_end),
            Status::Active if old.awaits_first_payment() => old.cancel_at,
            _ => None,
        };
        new.cancel_at.is_some() && new.cancel_at <= free_until && new.period_end <= free_until
    }

    /// Whether a new billing schedule begins before its time, as from monthly to annual.
    pub(super) fn restarts_cycle(&self) -> bool {
        let Self { old, new, at } = *self;
        let has_begun = new.anchor <= new.period_start.or(Some(at));
        if new.is_later(new.anchor, old.anchor) && has_begun {
            return true;
        }
        let (Some((old_start, old_end)), Some((new_start, new_end))) = (old.period(), new.period())
        else {
            return false;
        };
        let overlap = self.overlap();
        (new_end - old_end).abs() > overlap
            && match (new_start, old_start) {
                (Some(start), Some(_)) => {
                    // A subscription that is resumed late is billed from that day on.
                    let is_late = old.status == Status::Paused && start > old_end + overlap;
                    new.is_later(new_start, old_start) && (start < old_end - overlap || is_late)
                }
                // With no starts to go by, a new price that also moves the renewal is a new cycle.
                _ => {
                    // A past-due state may hide its period, so the change shows when it recovers.
                    let shows =
                        old.is_failing() && old.period_end.is_none() && new.period_end.is_some();
                    let paid = old.derived().paid_for.last().filter(|_| shows);
                    match paid {
                        Some(paid) => !paid.as_ref().has_prices_of(new.goods()),
                        None => at < old_end && !old.goods().has_prices_of(new.goods()),
                    }
                }
            }
    }

    /// How far a period may overlap a like one that it follows, as those written by hand often do.
    fn overlap(&self) -> TimeDelta {
        let length =
            |state: &Subscription| state.period().and_then(|(start, end)| Some(end - start?));
        let (old, new) = (length(self.old), length(self.new));
        let is_unlike = old.zip(new).is_some_and(|(old, new)| old.max(new) / 2 > old.min(new));
        let is_repriced = !self.old.items.is_empty() && (self.changes_goods() || new.is_none());
        let is_declined = self.new.is_failing() && self.changes_goods();
        if is_unlike || is_repriced || is_declined || self.old.status == Status::Paused {
            return TimeDelta::minutes(1);
        }
        old.map_or(TimeDelta::MAX, |length| length / 28).min(TimeDelta::days(1))
    }

    /// Whether the period that ends then is over.
    fn has_passed(&self, end: Option<Time>) -> bool {
        let (Self { old, new, at }, Some(end)) = (*self, end) else { return false };
        let at = new.past_due_since.filter(|_| new.is_failing()).unwrap_or(at);
        match new.period_start {
            Some(start) => {
                at >= end || (Some(start) > old.period_start && start >= end - self.overlap())
            }
            // A renewal may be tried a little early, and nothing else shows that it was one.
            None if new.period_end.is_none() && !self.changes_goods() => {
                at >= end - TimeDelta::hours(1)
            }
            None => at >= end,
        }
    }

    fn paid_for(&self) -> Vec<Goods> {
        let Self { old, new, .. } = *self;
        let goes_on = matches!(new.status, Status::Active | Status::Trialing | Status::Paused);
        if !new.is_failing() && !goes_on {
            return Vec::new();
        }
        let mut all = old.derived().paid_for.clone();
        let changed = self.changes_goods();
        if old.is_uncollected() && new.is_uncollected() {
            // Nothing is paid meanwhile. A change during the grace must not raise what it grants.
            if all.is_empty() && changed && !old.collection_paused {
                all.push(old.goods().without_dates());
            }
            return all;
        }
        let latest = match old.status {
            // It has recovered, so its present goods are paid for.
            _ if old.is_uncollected() => Some(new).filter(|_| !all.is_empty()),
            Status::Active if changed || new.collection_paused || self.restarts_cycle() => {
                Some(old)
            }
            Status::Trialing if new.collection_paused => Some(old),
            _ => None,
        };
        if let Some(latest) = latest.map(Subscription::goods) {
            all.retain(|goods| goods.as_ref().without_dates() != latest.without_dates());
            all.push(latest.to_owned());
        }
        // Goods with no period are of no use once it is collected again, or at its next change.
        let is_current = |goods: &Goods| match goods.as_ref().next_renewal() {
            None => new.is_uncollected() || changed,
            end => !self.has_passed(end),
        };
        all.retain(is_current);
        all.split_off(all.len().saturating_sub(MAX_REMEMBERED))
    }

    fn last_paid(&self) -> Option<Goods> {
        let Self { old, new, at } = *self;
        let (kept, has_paid) = (old.derived().last_paid.clone(), !old.awaits_first_payment());
        if new.status == Status::Trialing {
            return match old.status {
                _ if self.follows_lapse() => None,
                Status::Trialing => kept,
                Status::Active if has_paid => Some(old.goods().without_dates()),
                // Its present goods may be an upgrade that was declined.
                Status::PastDue if has_paid => {
                    let paid = old.derived().paid_for.last().map_or(old.goods(), Goods::as_ref);
                    Some(paid.without_dates())
                }
                _ => {
                    old.paid_through(new.trial_end.or(new.period_end)?).map(GoodsRef::without_dates)
                }
            };
        }
        if !new.has_ended() || !has_paid {
            return None;
        }
        // The period that it shows may be one that was never paid for, or may be left out.
        match old.is_uncollected() {
            _ if old.has_ended() && kept.is_some() => kept,
            true => (new.period_end > Some(at)).then(|| old.goods().without_dates()),
            false => {
                (old.period_end > new.period_end.max(Some(at))).then(|| old.goods().to_owned())
            }
        }
    }

    fn follows_trial(&self) -> bool {
        let Self { old, new, .. } = *self;
        let may_fail = new.is_failing() || new.status == Status::Active;
        match old.status {
            // Stripe reports it active for an hour before it tries the payment.
            Status::Trialing => may_fail,
            Status::Active => {
                old.derived().follows_trial
                    && may_fail
                    && !self.changes_goods()
                    && !self.has_passed(old.goods().next_renewal())
            }
            _ => old.failed_after_trial() && new.is_failing(),
        }
    }

    fn anchor(&self, restarts: bool, is_unpaid: bool) -> Option<Time> {
        let Self { old, new, .. } = *self;
        // A first payment that is made good late is for the period in which it failed.
        let was_billed = old.is_failing() && old.period_start.is_some();
        let is_first_billed = (old.awaits_first_payment() && !is_unpaid && !was_billed)
            || (old.is_before_billing() && new.is_failing());
        match new.anchor {
            Some(stated) if Some(stated) != old.anchor => None,
            _ if restarts => new.period_start.or(new.period_end),
            None if is_first_billed => new.period_start.or(new.period_end).or(old.trial_end),
            // Its old anchor says nothing of the period that was paid for after the lapse.
            None if self.follows_lapse()
                && new.states_no_start()
                && new.period_end > old.period_end =>
            {
                new.period_end
            }
            _ => old.derived().anchor,
        }
    }
}
