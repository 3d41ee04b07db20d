//! What an export carries beside the stated facts, so that an import gives the same answers.
//!
//! The serde names are a format that is read back, and that nothing else may rely on. A field that
//! this release does not know is skipped.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Id, Time,
    account::{Facts, PastTopUp, Proration},
    allowance::TermMark,
    amount::Amount,
    debt::{Debt, MAX_PAYMENTS},
    limits::{self, Invalid},
    rollover::Carried,
    subscription::{Status, Subscription},
    term::{Derived, Goods},
    usage::{Meter, Tally, Usage},
};

/// Far above what a catalog or a clock can give, and far from an overflow.
const MAX_PERIODS: u32 = 1000;
const MAX_ROUND: u64 = 1 << 48;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Snapshot {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub trialed: Vec<Goods>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub prorations: Vec<Proration>,
    /// By id.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub subscriptions: BTreeMap<Id, ExportedTerm>,
    /// By feature.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub meters: BTreeMap<Id, ExactCount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub past_top_up: Option<PastTopUp>,
}

/// What a subscription derived, with the state that it did so for.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ExportedTerm {
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    period_end: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    paid_at: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    derived: Option<Box<Derived>>,
}

/// What a meter's whole numbers and dates leave out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ExactCount {
    tally: Tally,
    /// Only those with a fraction.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    drawn: BTreeMap<Id, Amount>,
    #[serde(skip_serializing_if = "Amount::is_zero")]
    overage: Amount,
    #[serde(skip_serializing_if = "Option::is_none")]
    carried: Option<Box<Carried>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mark: Option<TermMark>,
    /// The account's newest paid term, by which to tell that `mark` speaks of the same terms.
    #[serde(skip_serializing_if = "Option::is_none")]
    newest_term: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    debt: Option<Box<Debt>>,
}

fn newest_term(facts: Option<&Facts>) -> Option<Time> {
    facts?.subscriptions().filter_map(Subscription::paid_since).max()
}

impl Snapshot {
    pub fn of(facts: &Facts, usage: &Usage) -> Self {
        let term = |state: &Subscription| {
            let Subscription { status, period_end, paid_at, .. } = *state;
            (
                state.id.clone(),
                ExportedTerm { status, period_end, paid_at, derived: state.derived.clone() },
            )
        };
        Self {
            trialed: facts.trialed.clone(),
            prorations: facts.prorations.clone(),
            subscriptions: facts.sources.iter().map(|source| term(&source.shown())).collect(),
            meters: usage
                .iter()
                .map(|(feature, meter)| (feature.clone(), ExactCount::of(meter, facts)))
                .collect(),
            past_top_up: None,
        }
    }

    /// `None` if the subscription has been edited since, so that it must be derived anew.
    pub fn take_term(&mut self, subscription: &Subscription) -> Option<ExportedTerm> {
        // A spreadsheet may drop a fraction of a second.
        let seconds = |time: Option<Time>| time.map(|time| time.timestamp());
        self.subscriptions.remove(&subscription.id).filter(|term| {
            term.status == subscription.status
                && seconds(term.period_end) == seconds(subscription.period_end)
        })
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        validate_goods(&self.trialed)?;
        limits::count("prorations", self.prorations.len(), limits::MAX_OVERRIDES)?;
        self.prorations.iter().try_for_each(
            |Proration { feature, term, start, end, .. }| {
                limits::id("feature", feature)?;
                validate_times([term, start, end].map(|time| Some(*time)))
            },
        )?;
        self.subscriptions.values().try_for_each(ExportedTerm::validate)?;
        self.meters.values().try_for_each(ExactCount::validate)?;
        self.past_top_up.iter().try_for_each(|past| {
            past.top_up.validate()?;
            past.heir.iter().try_for_each(|heir| limits::id("heir", heir))?;
            validate_times([past.top_up.expires_at])?;
            require("drawn", past.drawn <= Amount::MAX)
        })
    }
}

impl ExportedTerm {
    /// `paid_at` is by the clock of the database that it came from. So it is taken only for a
    /// subscription that is new here, which no stored count can belong to.
    pub fn restore(self, subscription: &mut Subscription, is_new: bool) {
        subscription.derived = self.derived;
        subscription.drop_empty_derived();
        if is_new {
            subscription.paid_at = self.paid_at;
        }
    }

    fn validate(&self) -> Result<(), Invalid> {
        validate_times([self.paid_at])?;
        let Some(derived) = &self.derived else { return Ok(()) };
        validate_goods(&derived.paid_for)?;
        validate_goods(&derived.trialed)?;
        validate_goods(derived.last_paid.as_slice())?;
        validate_times([derived.began_at, derived.waited_until])?;
        derived.refunded_passes.iter().try_for_each(|pass| limits::id("price", &pass.price))?;
        let (last_start, last_end) = derived.last_period.unzip();
        validate_times([derived.anchor, last_start.flatten(), last_end])?;
        validate_times([derived.paid_before, derived.anchor_before, derived.start_before])?;
        derived.refunded.iter().chain(&derived.disputed).try_for_each(|reversed| {
            limits::id("id", &reversed.id)?;
            validate_goods(reversed.leaves.as_slice())?;
            validate_times([reversed.period_end])
        })
    }
}

impl ExactCount {
    pub fn of(meter: &Meter, facts: &Facts) -> Self {
        let mut drawn = meter.drawn.clone();
        drawn.retain(|_, amount| !amount.is_whole());
        let Meter { tally, overage, mark, .. } = *meter;
        let (carried, newest_term) = (meter.carried.clone(), newest_term(Some(facts)));
        Self { tally, drawn, overage, carried, mark, newest_term, debt: meter.debt.clone() }
    }

    /// Puts back what was rounded or left out. Of a count that has been edited since, only what
    /// earlier periods left to it still holds.
    pub fn refine(&self, meter: &mut Meter, facts: Option<&Facts>) {
        meter.carried.clone_from(&self.carried);
        meter.debt.clone_from(&self.debt);
        for (id, drawn) in &mut meter.drawn {
            let exact = self.drawn.get(id).filter(|exact| exact.ceil() == drawn.ceil());
            *drawn = exact.copied().unwrap_or(*drawn);
        }
        if self.tally.used.ceil() == meter.tally.used.ceil() {
            (meter.tally, meter.overage) = (self.tally, self.overage);
            meter.mark = self.mark.filter(|_| self.newest_term == newest_term(facts));
        }
    }

    fn validate(&self) -> Result<(), Invalid> {
        let Tally { round, used, topped_up, .. } = self.tally;
        require("tally", round <= MAX_ROUND && topped_up <= used && used <= Amount::MAX)?;
        require("overage", self.overage <= Amount::MAX)?;
        validate_times([
            self.mark.map(|mark| mark.term),
            self.mark.and_then(|mark| mark.used_under),
        ])?;
        require("mark", self.mark.and_then(|mark| mark.used_before) <= Some(limits::MAX_QUANTITY))?;
        if let Some(Debt { owed, reversed, payments }) = self.debt.as_deref() {
            limits::count("debt", payments.len(), MAX_PAYMENTS)?;
            let paid = payments.iter().map(|paid| &paid.amount);
            require("debt", paid.chain(reversed.values()).fold(owed, Ord::max) <= &Amount::MAX)?;
        }
        let Some(Carried { lots, own }) = self.carried.as_deref() else { return Ok(()) };
        limits::count("carried", lots.len(), MAX_PERIODS as usize)?;
        let lots = lots.iter().map(|lot| (lot.amount, lot.periods));
        let mut all = lots.chain(own.map(|own| (own.amount.into(), own.rollover.periods)));
        require(
            "carried",
            all.all(|(amount, periods)| amount <= Amount::MAX && periods <= MAX_PERIODS),
        )
    }
}

fn require(field: &str, holds: bool) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::new(field, "is out of range")) }
}

fn validate_times(times: impl IntoIterator<Item = Option<Time>>) -> Result<(), Invalid> {
    times.into_iter().flatten().try_for_each(|time| limits::instant("time", time).map(drop))
}

fn validate_goods(all: &[Goods]) -> Result<(), Invalid> {
    limits::count("goods", all.len(), limits::MAX_ITEMS)?;
    all.iter().try_for_each(|Goods { plan, items, period_end, .. }| {
        validate_times(items.iter().map(|item| item.period_end).chain([*period_end]))?;
        Subscription { plan: plan.clone(), items: items.clone(), ..Subscription::default() }
            .validate_goods()
    })
}
