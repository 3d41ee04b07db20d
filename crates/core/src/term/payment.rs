//! When a term was first paid for, which is when its allowances start afresh.

use chrono::TimeDelta;

use super::succession::Step;
use crate::{
    Time,
    catalog::Catalog,
    subscription::{GoodsRef, Subscription},
};

impl Subscription {
    /// Names the last term that was paid for, and orders those of an account.
    pub fn paid_since(&self) -> Option<Time> {
        if self.awaits_first_payment() {
            return self.derived().paid_before;
        }
        // A term that an older release stored has only its own dates.
        Some(self.paid_at.or(self.bought_at()).unwrap_or(Time::UNIX_EPOCH))
    }

    /// Keeps the `paid_at` of the stored state that this one replaces, unless a term begins.
    ///
    /// It compares the two states alone, so an older event that arrives late refills nothing.
    /// A term is dated once, so one whose first payment fails and is made good refills once.
    /// With no catalog, no plan is taken to be free.
    ///
    /// A new term is dated `now`, which is right for a write by hand. The ledger steps through a
    /// provider's states with the provider's times, and stores the dates that this gives.
    pub fn note_payment(&mut self, old: Option<&Self>, catalog: Option<&Catalog>, now: Time) {
        let at = self.as_of.unwrap_or(now);
        let was_free =
            old.zip(catalog).is_some_and(|(old, catalog)| old.has_paid_nothing(catalog, at));
        let begins = old.map_or(self.is_paying(), |old| {
            was_free
                || old.is_before_billing()
                || self.is_before_billing()
                || (!old.is_paying() && self.derived().anchor_before > old.derived().anchor_before)
                || self.is_bought_after(old)
                || Step { old, new: self, at }.restarts_cycle()
        });
        self.paid_at = old.and_then(|old| old.paid_at);
        self.derived_mut().paid_before = old.and_then(|old| old.derived().paid_before);
        if self.is_free(catalog) {
            return;
        }
        if begins {
            self.derived_mut().paid_before = old.filter(|_| !was_free).and_then(Self::paid_since);
            self.paid_at = if self.is_before_billing() { self.paid_at } else { Some(now) };
        }
        // A whole term may lie between the two states, paid for and replaced by an unpaid one.
        let noted =
            old.filter(|_| self.derived().paid_before.is_some()).and_then(Self::paid_anchor);
        let has_paid = catalog.is_none_or(|catalog| !self.has_paid_nothing(catalog, at));
        if self.derived().awaits_payment && self.paid_anchor() > noted && has_paid {
            self.derived_mut().paid_before = Some(now);
            self.paid_at = Some(just_after(now));
        }
        let leaves_free = was_free && old.is_some_and(|old| old.is_free(catalog));
        if leaves_free && self.as_of.is_none() && self.anchor.is_none() {
            self.derived_mut().anchor = self.period_start.or(self.period_end);
        }
    }

    /// A provider's first report of what was imported is no new purchase, unless it is dated so.
    pub fn continue_term_of(&mut self, placeholders: &[Self]) {
        let running = placeholders.iter().filter(|it| !it.has_ended());
        let Some(placeholder) =
            running.filter(|it| it.paid_since().is_some()).max_by_key(|it| it.paid_since())
        else {
            return;
        };
        if placeholder.paid_at.is_none() || self.bought_at() <= placeholder.paid_at {
            self.paid_at = placeholder.paid_since();
        }
    }

    /// Puts its term in order among those that the account holds, which may include its old state.
    pub fn rank_among<'a>(&mut self, mut held: impl Iterator<Item = &'a Self> + Clone) {
        let others = held.clone().filter(|other| other.id != self.id);
        match held.find(|old| old.id == self.id) {
            // A term that is paid for late is the newest.
            Some(old) if old.awaits_first_payment() && !self.awaits_first_payment() => {
                let newest = others.filter_map(Self::paid_since).max();
                if newest >= self.paid_since() {
                    self.paid_at = newest.map(just_after);
                }
            }
            Some(_) => {}
            // One that is heard of late is not newer than those that were bought after it.
            None => {
                let later = others.filter(|it| self.is_later(it.bought_at(), self.bought_at()));
                if let Some(limit) = later.filter_map(Self::paid_since).min() {
                    self.paid_at = self.paid_at.min(Some(limit));
                }
            }
        }
    }

    fn is_free(&self, catalog: Option<&Catalog>) -> bool {
        catalog.is_some_and(|catalog| self.are_free(self.goods(), catalog))
    }

    /// It is on the free plan, or failed to pay for leaving it. Going down to the free plan and up
    /// again within a paid period is neither.
    fn has_paid_nothing(&self, catalog: &Catalog, at: Time) -> bool {
        let earlier = || self.derived().paid_for.iter().map(|goods| goods.as_ref());
        let paid_for = earlier().next_back().filter(|_| self.is_failing()).unwrap_or(self.goods());
        self.are_free(paid_for, catalog)
            && earlier().all(|goods| goods.period_end <= Some(at) || self.are_free(goods, catalog))
    }

    fn are_free(&self, goods: GoodsRef<'_>, catalog: &Catalog) -> bool {
        catalog
            .map_goods(self, goods)
            .all(|line| line.plan().is_some_and(|plan| catalog.is_default(plan)))
    }
}

fn just_after(time: Time) -> Time {
    time.checked_add_signed(TimeDelta::microseconds(1)).unwrap_or(time)
}
