//! Which of several events with the same time came last.
//!
//! An event that names the state before it is an edge between two states, and the true history
//! walks every edge once. Such a walk leaves each state as often as it enters it, except the one
//! where it ends. That finds the end even when a change was undone within the same second.

use std::collections::BTreeMap;

use entitled_core::subscription::{Status, Subscription};

use super::Entry;
use crate::event::{Claim, Step};

type Node<'a> = (&'a Subscription, &'a Option<Claim>);

/// The last entry, and whether that had to be guessed. `before` is the entry that preceded them.
pub fn last_of<'a>(tied: &[Entry<'a>], before: Option<Entry<'a>>) -> Option<(Entry<'a>, bool)> {
    let latest_phase = tied.iter().map(phase).max()?;
    let mut candidates: Vec<Entry<'a>> =
        tied.iter().copied().filter(|entry| phase(entry) == latest_phase).collect();

    let start = tied.iter().copied().find(|entry| entry.state.step == Step::First).or(before);
    let mut surplus: BTreeMap<Node<'a>, i32> = BTreeMap::new();
    for entry in tied {
        if let Some((subscription, claim)) = &entry.state.previous {
            *surplus.entry((subscription, claim)).or_default() -= 1;
            *surplus.entry(node(entry)).or_default() += 1;
        }
    }
    // The edges alone settle it unless they form a loop, which ends where it began.
    if surplus.values().all(|count| *count == 0)
        && let Some(count) = start.and_then(|start| surplus.get_mut(&node(&start)))
    {
        *count += 1;
    }
    let could_end = |entry: &Entry<'a>| surplus.get(&node(entry)).is_none_or(|count| *count > 0);
    if candidates.iter().any(could_end) {
        candidates.retain(could_end);
    }
    // An event that only repeats the state from before cannot hide a change beside it.
    let changes = |entry: &Entry<'a>| start.is_none_or(|start| node(&start) != node(entry));
    let only_repeats = |entry: &Entry<'a>| !changes(entry) && !surplus.contains_key(&node(entry));
    let guessed = candidates.windows(2).any(|pair| pair.first().map(node) != pair.last().map(node));
    if candidates.iter().any(changes) {
        candidates.retain(|entry| !only_repeats(entry));
    }

    let last =
        candidates.into_iter().min_by_key(|entry| (generosity(entry), node(entry), entry.id));
    last.map(|last| (last, guessed))
}

fn node<'a>(entry: &Entry<'a>) -> Node<'a> {
    (&entry.state.subscription, &entry.reading.claim)
}

/// Creation comes first, and nothing returns to `incomplete`.
fn phase(entry: &Entry<'_>) -> (Step, bool) {
    (entry.state.step, entry.status() != Status::Incomplete)
}

/// A guess takes the state that grants least.
fn generosity(entry: &Entry<'_>) -> impl Ord + use<> {
    let it = &entry.state.subscription;
    let unbounded = it.cancel_at.is_none() && it.pause_at.is_none();
    let standing = (entry.in_good_standing(), it.status == Status::PastDue);
    (!it.collection_paused, standing, unbounded, it.period_end)
}
