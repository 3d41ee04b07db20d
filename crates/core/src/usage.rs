//! What an account has used of its metered features. The serde names are a released format.

use std::collections::BTreeMap;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{
    Id, Time,
    account::{Facts, PastTopUp, TopUp},
    allowance::{MeterState, TermMark},
    amount::Amount,
    answer::Answer,
    debt::Debt,
    rollover::Carried,
    subscription::is_false,
};

/// The shares of a quota, in percent, that are announced when they are reached.
const THRESHOLDS: [u8; 2] = [80, 100];

/// By feature. An account has one, and so has each of its members.
pub type Usage = BTreeMap<Id, Meter>;

/// The id under which a member's usage is kept. It is a digest, so that it can outlast an erasure.
pub fn member_key(account: &str, member: &str) -> Id {
    let digest =
        Sha256::new().chain_update(account).chain_update("\0").chain_update(member).finalize();
    compact_str::format_compact!("m:{}", URL_SAFE_NO_PAD.encode(digest.split_at(16).0))
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Meter {
    pub tally: Tally,
    /// Of the period in which it was last used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end: Option<Time>,
    pub used_at: Time,
    pub changed_at: Time,
    /// How much of each top-up is gone. This outlasts periods.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub drawn: BTreeMap<Id, Amount>,
    /// `None` if an older release wrote it. Derived.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mark: Option<TermMark>,
    /// What was past a soft limit when it was used, which is what can be billed.
    #[serde(skip_serializing_if = "Amount::is_zero")]
    pub overage: Amount,
    /// `None` unless the feature has a rollover.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub carried: Option<Box<Carried>>,
    /// Facts older than this revision have top-ups that `drawn` no longer knows to be spent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub facts_revision: Option<u64>,
    /// `None` unless the feature has `debt`. This outlasts periods.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub debt: Option<Box<Debt>>,
}

/// The counts of one period.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tally {
    /// Counts the resets, so that a use is given back only to its own period.
    pub round: u64,
    pub used: Amount,
    /// The part of `used` that came from top-ups, or is some draw's `beyond`.
    pub topped_up: Amount,
    /// The limit under which a threshold was last announced, and that threshold.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub announced: Option<(u64, u8)>,
}

/// Where one use came from, so that it can be given back.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Draw {
    pub round: u64,
    pub quantity: Amount,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub top_ups: Vec<(Id, Amount)>,
    /// By a top-up's id, what was taken right after it from what the plans give.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub given_after: BTreeMap<Id, Amount>,
    /// The part that went into debt, or was past `max_overage`.
    #[serde(default, skip_serializing_if = "Amount::is_zero")]
    pub beyond: Amount,
}

/// What is kept of a change to usage, to answer its repeats and to undo it. Only a Consume's receipt
/// has `asked` and `answer`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Receipt {
    pub asked: Option<ConsumeArgs>,
    pub answer: Option<Answer>,
    /// What a Release gave back, if not all.
    pub part: Option<u64>,
    pub meters: Vec<MeterChange>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ConsumeArgs {
    pub feature: Id,
    pub quantity: u64,
    /// Sorted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// The member's key, so that no receipt names a person. `None` unless a meter needs it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub member: Option<Id>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub already_used: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MeterChange {
    #[serde(rename = "meter")]
    pub feature: Id,
    #[serde(default, skip_serializing_if = "is_false")]
    pub per_member: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub draw: Option<Draw>,
    /// The meter as it was before, which is how past usage is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced: Option<Meter>,
}

impl Meter {
    pub fn left_of(&self, top_up: &TopUp) -> Amount {
        Amount::whole(top_up.amount) - self.drawn.get(&top_up.id).copied().unwrap_or_default()
    }

    /// Whether it is in its first period, with nothing used.
    pub fn is_unused(&self) -> bool {
        self.tally.round == 0 && self.tally.used.is_zero() && self.drawn.is_empty()
    }

    /// A term that was paid for after this starts a new count. An older release kept no term, so
    /// there the last use stands for it.
    pub fn term_seen(&self) -> Time {
        self.mark.map_or(self.used_at, |mark| mark.term)
    }

    /// A meter's changes are strictly ordered, even between replicas whose clocks differ.
    pub fn next_change_at(&self, now: Time) -> Time {
        now.max(self.changed_at + TimeDelta::microseconds(1))
    }

    /// Moves on to the period of `state`, if that is a later one.
    pub fn advance(&mut self, MeterState { tally, period, mark }: MeterState, at: Time) {
        if tally.round != self.tally.round {
            self.overage = Amount::ZERO;
        }
        (self.tally, self.start, self.end) = (tally, period.start, period.end);
        (self.used_at, self.changed_at, self.mark) = (at, at, Some(mark));
    }

    /// Takes from top-ups in the order given, and from what the plans give. Each top-up comes with
    /// how much of the latter goes before it. Also returns what neither covered.
    pub fn record(
        &mut self,
        quantity: Amount,
        given: Option<Amount>,
        top_ups: &[(&TopUp, Amount)],
    ) -> (Draw, Amount) {
        let mut draw = Draw { round: self.tally.round, quantity, ..Draw::default() };
        let (mut wanted, mut of_given) = (quantity, self.tally.not_topped_up());
        let ahead = top_ups.iter().map(|(top_up, ahead)| (Some(top_up), *ahead));
        for (top_up, ahead) in ahead.chain([(None, given.unwrap_or(of_given + quantity))]) {
            let taken = wanted.min(ahead - of_given);
            (wanted, of_given) = (wanted - taken, of_given + taken);
            if let Some(last) = draw.top_ups.last().filter(|_| !taken.is_zero()) {
                *draw.given_after.entry(last.0.clone()).or_default() += taken;
            }
            let Some(top_up) = top_up else { break };
            let taken = wanted.min(self.left_of(top_up));
            if !taken.is_zero() {
                *self.drawn.entry(top_up.id.clone()).or_default() += taken;
                wanted -= taken;
                self.tally.topped_up += taken;
                draw.top_ups.push((top_up.id.clone(), taken));
            }
        }
        self.tally.used += quantity;
        (draw, wanted)
    }

    /// Gives back `part` of a draw, last taken first. `given` is what the plans give now.
    pub fn give_back(
        &mut self,
        draw: &Draw,
        part: Amount,
        given: Option<Amount>,
        is_same_period: bool,
        at: Time,
    ) {
        let not_topped_up = draw.quantity - draw.beyond - draw.top_ups.iter().map(|it| it.1).sum();
        let uncovered = match given.filter(|_| is_same_period) {
            Some(given) => not_topped_up.min(self.tally.not_topped_up() - given),
            None => Amount::ZERO,
        };
        let beyond = part.min(draw.beyond);
        self.cancel_debt(beyond);
        let (mut wanted, mut topped_up) = (part - beyond - uncovered, beyond);
        let mut covered = not_topped_up - uncovered;
        for (id, taken) in draw.top_ups.iter().rev() {
            let after = covered.min(draw.given_after.get(id).copied().unwrap_or_default());
            (wanted, covered) = (wanted - after, covered - after);
            let back = wanted.min(*taken);
            self.drawn.entry(id.clone()).and_modify(|drawn| *drawn -= back);
            wanted -= back;
            topped_up += back;
        }
        if is_same_period {
            self.tally.used -= part;
            self.tally.topped_up -= topped_up;
            self.overage -= part - topped_up;
        }
        self.changed_at = at;
    }

    /// The thresholds that the latest use reached. Each comes once a period, unless the limit changes.
    pub fn announce(&mut self, limit: u64, quantity: Amount) -> Vec<u8> {
        let Tally { used, announced, .. } = self.tally;
        let reached = |used: Amount| {
            let reaches =
                move |it: &u8| used.times(100) >= Amount::whole(limit).times((*it).into());
            THRESHOLDS.into_iter().filter(reaches)
        };
        let told = announced.filter(|it| it.0 == limit).map(|it| it.1);
        let told = told.max(reached(used - quantity).max());
        let news: Vec<u8> = reached(used).filter(|it| Some(*it) > told).collect();
        self.tally.announced = news.last().map(|it| (limit, *it)).or(announced);
        news
    }
}

impl PastTopUp {
    pub fn is_finished(&self, now: Time) -> bool {
        self.is_spent() || !self.top_up.holds(now)
    }
}

/// Fewer finished top-ups stay: they cost a check little, and a Release into one writes no facts.
pub const SET_ASIDE_TOGETHER: usize = 8;

/// The top-ups in the facts that are spent or expired, and have no part in a debt.
pub fn finished_top_ups(facts: &Facts, usage: &Usage, now: Time) -> Vec<PastTopUp> {
    let is_clear = |top_up: &&TopUp| {
        usage.get(&top_up.feature).is_none_or(|meter| !meter.has_debt_with(&top_up.id))
    };
    let all = facts.top_ups.iter().filter(is_clear).map(|top_up| PastTopUp::new(top_up, usage));
    all.filter(|past| past.is_finished(now)).collect()
}

impl Tally {
    pub fn not_topped_up(self) -> Amount {
        self.used - self.topped_up
    }
}
