//! Which of a subject's old readings can be deleted, so that its fold stays cheap.
//!
//! No rule of the fold is repeated here. A reading goes only if the fold is the same without it.

use std::collections::{BTreeSet, VecDeque};

use entitled_core::{
    Id, Time,
    subscription::{Status, Subscription},
};

use super::{Outcome, failed_before, fold, in_order, saw_it_paid};
use crate::event::{Content, Reading, State, Step};

/// The newest states, which are always kept.
const KEPT_STATES: usize = 100;
/// How many more may gather, so that few events pay for a compaction.
const SLACK: usize = 50;
/// A later refund may name one.
const KEPT_PAYMENTS: usize = 300;
/// Bounds the readings that one compaction goes through. What it leaves is tried the next time.
const BASE_EFFORT: usize = 10_000;

type Events = [(Id, Reading)];

/// Orders states by their sender's own counter, and then by time.
pub type Rank = (Option<u64>, Time);

pub struct Compaction {
    pub horizon: Rank,
    /// The events to delete.
    pub spare: BTreeSet<Id>,
}

fn rank(reading: &Reading) -> Option<Rank> {
    reading.state().map(|state| (state.version, reading.at))
}

/// Whether it is a state from the time whose events may have been deleted. Without those that
/// followed it, it could mislead. A final state cannot, as nothing follows it.
pub fn is_behind(horizon: Option<Rank>, reading: &Reading) -> bool {
    reading.state().is_some_and(|state| state.step != Step::Final) && rank(reading) < horizon
}

/// `None` until enough states have gathered since the last horizon.
pub fn compact(
    events: &Events,
    last_horizon: Option<Rank>,
    must_stay: impl Fn(&Id) -> bool,
) -> Option<Compaction> {
    let mut recent: Vec<Rank> = events.iter().filter_map(|(_, reading)| rank(reading)).collect();
    recent.retain(|rank| Some(*rank) >= last_horizon);
    if recent.len() <= KEPT_STATES + SLACK {
        return None;
    }
    recent.sort();
    let horizon = *recent.iter().nth_back(KEPT_STATES - 1)?;
    if recent.first() == Some(&horizon) {
        return None;
    }

    let mut old = old_events(events, horizon);
    old.retain(|id| !must_stay(id));
    let expected: Vec<_> = Sequel::ALL.iter().map(|sequel| sequel.result(events)).collect();
    let (mut spare, mut effort) = (BTreeSet::new(), BASE_EFFORT + 4 * events.len());
    // Few readings matter, so try them all at once, and halve any run that cannot go whole.
    let mut runs = VecDeque::from([old.as_slice()]);
    while let Some(run) = runs.pop_front().filter(|_| effort > 0) {
        let without: BTreeSet<Id> = spare.iter().chain(run.iter().copied()).cloned().collect();
        let rest: Vec<_> = events.iter().filter(|(id, _)| !without.contains(id)).cloned().collect();
        effort = effort.saturating_sub(rest.len());
        if Sequel::ALL.iter().zip(&expected).all(|(sequel, same)| sequel.result(&rest) == *same) {
            spare = without;
        } else if run.len() > 1 {
            runs.extend(run.chunks(run.len().div_ceil(2)));
        }
    }
    Some(Compaction { horizon, spare })
}

/// The first state stays, and so does every reversal, since its event may be repeated.
fn old_events(events: &Events, horizon: Rank) -> Vec<&Id> {
    let mut sorted: Vec<_> = events.iter().collect();
    sorted.sort_by_key(|(id, reading)| (rank(reading), reading.at, id));
    let states = sorted.iter().filter(|(_, reading)| is_behind(Some(horizon), reading)).skip(1);
    let states = states.filter(|(_, reading)| reading.is_state_only());
    let payments =
        sorted.iter().filter(|(_, reading)| matches!(reading.content, Content::Payment(_)));
    payments.rev().skip(KEPT_PAYMENTS).chain(states).map(|(id, _)| id).collect()
}

/// What may come next. A reading that only one of these would need is kept too.
#[derive(Clone, Copy)]
enum Sequel {
    Nothing,
    PaymentFails,
    CollectionPauses,
}

impl Sequel {
    const ALL: [Self; 3] = [Self::Nothing, Self::PaymentFails, Self::CollectionPauses];

    /// Everything that the ledger asks of the events.
    fn result(self, events: &Events) -> (Outcome, bool, bool) {
        let ask = |events: &Events| (fold(events), failed_before(events), saw_it_paid(events));
        match self {
            Self::Nothing => ask(events),
            Self::PaymentFails => ask(&followed_by(events, |next| next.status = Status::PastDue)),
            Self::CollectionPauses => {
                ask(&followed_by(events, |next| next.collection_paused = true))
            }
        }
    }
}

fn followed_by(events: &Events, change: fn(&mut Subscription)) -> Vec<(Id, Reading)> {
    let next = in_order(events).last().and_then(|last| {
        let mut state = State { previous: None, fetched: false, ..last.state.clone() };
        change(&mut state.subscription);
        let at = last.reading.at.checked_add_signed(chrono::TimeDelta::seconds(1))?;
        Some((Id::default(), Reading::new(at, None, state.into())))
    });
    events.iter().cloned().chain(next).collect()
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use entitled_core::{Time, subscription::Item};
    use proptest::{prelude::*, sample::select};

    use super::*;
    use crate::event::Claim;

    /// Each step lasts for some hours, and has a status and a price.
    fn life(steps: &[(i64, Status, &str)]) -> Vec<(Id, Reading)> {
        let day = |days| Time::UNIX_EPOCH + TimeDelta::days(days);
        let mut hours = 0;
        let event = |(index, (length, status, price)): (usize, &(i64, Status, &str))| {
            hours += length;
            let start = hours / 24 / 30 * 30;
            let subscription = Subscription {
                status: if index == 2 { Status::Trialing } else { *status },
                items: [Item { prices: [Id::from(*price)].into(), ..Item::default() }].into(),
                period_start: Some(day(start)),
                period_end: Some(day(start + 30)),
                ..Subscription::default()
            };
            let claim = (index == 7).then(|| Claim::Merchant("acme".into()));
            let state = State { subscription, ..State::default() };
            let reading = Reading::new(day(0) + TimeDelta::hours(hours), claim, state.into());
            (Id::from(format!("evt_{index}")), reading)
        };
        steps.iter().enumerate().map(event).collect()
    }

    proptest! {
        #![proptest_config(crate::seeded::cases(8))]

        #[test]
        fn what_is_kept_folds_as_the_whole_does(
            runs in prop::collection::vec(
                (
                    (1..30i64, select(&[Status::Active, Status::PastDue][..]), select(&["a", "b"][..])),
                    1..130usize,
                ),
                8,
            ),
        ) {
            let steps = runs.into_iter().flat_map(|(step, times)| std::iter::repeat_n(step, times));
            let events = life(&Vec::from_iter(steps));
            let (mut kept, mut horizon) = (Vec::new(), None);
            for (index, event) in events.iter().enumerate() {
                kept.push(event.clone());
                if let Some(compaction) = compact(&kept, horizon, |id| id == "evt_5") {
                    kept.retain(|(id, _)| !compaction.spare.contains(id));
                    horizon = Some(compaction.horizon);
                }
                prop_assert!(kept.len() < 170);
                if index % 20 == 0 {
                    prop_assert_eq!(fold(&kept), fold(&events[..=index]));
                }
            }
            prop_assert!(kept.contains(&events[5]));
        }
    }
}
