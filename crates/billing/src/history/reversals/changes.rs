//! Tells the payment for a period from that for an upgrade within it.

use entitled_core::{Id, Time, term::Goods};

use super::periods::LEAD;
use crate::{
    event::Reading,
    history::{states, terms::ONE_PAYMENT},
};

/// A moment at which something was to be paid for.
struct Change {
    at: Time,
    period_end: Time,
    /// The goods before and after. `None` for the start of a period.
    goods: Option<(Goods, Goods)>,
}

/// Oldest first.
#[derive(Default)]
pub struct Changes(Vec<Change>);

#[derive(Clone, Copy, PartialEq)]
pub enum Bought {
    Period,
    /// The change at this place in the list.
    Change(usize),
    /// No time at all, or a change that no event shows.
    Other,
}

impl Changes {
    pub fn of(events: &[(Id, Reading)]) -> Self {
        let (mut changes, mut last) = (Vec::new(), None::<Goods>);
        for (at, state) in states(events) {
            let Some(period_end) = state.period_end else { continue };
            let new = state.goods().to_owned();
            match last.replace(new.clone()).filter(|old| old.period_end == new.period_end) {
                Some(old) if are_same(&old, &new) => {}
                Some(old) => changes.push(Change { at, period_end, goods: Some((old, new)) }),
                None => {
                    let at = state.period_start.unwrap_or(at);
                    changes.push(Change { at, period_end, goods: None });
                }
            }
        }
        Self(changes)
    }

    /// What a payment made then bought of the period that ends then: whatever happened nearest to
    /// it. Only one that `is_for_change` by its provider's word may be far from its change.
    pub fn paid_by(&self, made_at: Time, period_end: Option<Time>, is_for_change: bool) -> Bought {
        let distance = |change: &Change| (change.at - made_at).abs();
        let candidates = self.0.iter().enumerate().filter(|(_, change)| {
            let is_near = match change.goods {
                Some(_) => is_for_change || (-ONE_PAYMENT..LEAD).contains(&(made_at - change.at)),
                None => distance(change) < LEAD,
            };
            Some(change.period_end) == period_end && is_near
        });
        match candidates.min_by_key(|(_, change)| distance(change)) {
            Some((index, Change { goods: Some(_), .. })) => Bought::Change(index),
            None if is_for_change => Bought::Other,
            _ => Bought::Period,
        }
    }

    /// The goods from before the latest period's changes that were taken back, with what took the
    /// first of them back. A later change that is paid for supersedes them.
    pub fn undone<T>(
        &self,
        is_paid: impl Fn(usize) -> bool,
        reversal: impl Fn(usize) -> Option<T>,
    ) -> Option<(Goods, T)> {
        let mut undone = None::<(&Goods, T)>;
        for (index, change) in self.0.iter().enumerate() {
            let Some((before, _)) = change.goods.as_ref().filter(|_| !is_paid(index)) else {
                undone = None;
                continue;
            };
            // The provider has undone it too, so this change is a new one.
            undone.take_if(|(left, _)| are_same(left, before));
            undone = undone.or_else(|| Some((before, reversal(index)?)));
        }
        undone.map(|(goods, reversal)| (goods.clone(), reversal))
    }

    pub fn last_period_end(&self) -> Option<Time> {
        self.0.last().map(|change| change.period_end)
    }
}

fn are_same(one: &Goods, other: &Goods) -> bool {
    one.as_ref().without_dates() == other.as_ref().without_dates()
}
