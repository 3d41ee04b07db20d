//! When a full allowance starts, and when a count is kept.
//!
//! A count runs until the reset that was announced for it. Only a newly paid term ends it
//! sooner, or a turn of the periods of a paid term that it has passed to.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{
    Time,
    period::{Cycle, Period, Reset},
    subscription::is_false,
    usage::{Meter, Tally},
};

/// What a feature's periods follow at one instant.
#[derive(Debug, Clone, Copy)]
pub struct Cadence {
    pub reset: Reset,
    pub cycle: Cycle,
    /// When the term in force was first paid for. `None` on a trial or with nothing paid.
    pub paid_since: Option<Time>,
    /// The newest paid term that a use now would leave behind.
    pub settled: Option<Time>,
    /// Nothing but the default plan is in force.
    pub is_free: bool,
    /// Under `refill_when_past_due = false` or an extension, and otherwise `None`: the start of an unpaid period.
    pub unpaid_from: Option<Option<Time>>,
}

/// The term that a count belongs to. The serde names are a stored format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TermMark {
    /// A term that was paid for after this starts a new count.
    pub term: Time,
    /// The paid term that was in force at the last use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_under: Option<Time>,
    /// Its reset is an estimate, which the renewal replaces.
    #[serde(skip_serializing_if = "is_false")]
    pub estimated: bool,
    /// What the period before it used. Kept only if this one's allowance may yet be withdrawn.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_before: Option<u64>,
}

/// A meter as it stands at one instant.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct MeterState {
    pub tally: Tally,
    pub period: Period,
    pub mark: TermMark,
}

impl Cadence {
    pub fn read(&self, meter: Option<&Meter>, at: Time) -> MeterState {
        // While a period is not paid for, the one before it goes on.
        let at =
            self.unpaid_from.flatten().map_or(at, |from| at.min(from - TimeDelta::nanoseconds(1)));
        let period = self.reset.period(self.cycle, at);
        let seen = meter.map(Meter::term_seen);
        let term = seen.max(self.settled).unwrap_or_default();
        let mark = TermMark {
            term,
            used_under: self.paid_since,
            estimated: period.is_estimated,
            used_before: None,
        };
        let Some(meter) = meter else {
            return MeterState { tally: Tally::default(), period, mark };
        };
        if self.reset == Reset::Never {
            return MeterState { tally: meter.tally, period, mark };
        }

        let (old, end) = (meter.mark.unwrap_or_default(), self.reset_of(meter, period, at));
        let has_turned = self.has_taken_over(meter) && period.start > Some(meter.used_at);
        let is_cut_short = self.paid_since > seen || has_turned;
        if !is_cut_short && end.is_none_or(|end| at < end) {
            let estimated = old.estimated && end == meter.end;
            let mark = TermMark { estimated, used_before: old.used_before, ..mark };
            return MeterState {
                tally: meter.tally,
                period: Period { start: meter.start, end, is_estimated: false },
                mark,
            };
        }
        // After a lapse, an extension may yet bring the last period back.
        let may_be_withdrawn =
            self.is_free || (self.unpaid_from.is_some() && self.paid_since.is_some());
        let is_next = end >= period.start;
        let used_before =
            Some(meter.tally.not_topped_up().ceil()).filter(|_| is_next && may_be_withdrawn);
        let start = if is_next && !is_cut_short { end } else { period.start };
        MeterState {
            tally: Tally { round: meter.tally.round + 1, ..Tally::default() },
            period: Period { start, ..period },
            mark: TermMark { used_before, ..mark },
        }
    }

    /// What is withdrawn from the allowance of a period that began before its payment failed.
    pub fn withdrawn(&self, state: &MeterState) -> u64 {
        let is_unpaid =
            self.unpaid_from.flatten().is_some_and(|from| state.period.start >= Some(from));
        state.mark.used_before.filter(|_| is_unpaid).unwrap_or(0)
    }

    /// The reset that was announced, or an earlier one.
    fn reset_of(&self, meter: &Meter, present: Period, at: Time) -> Option<Time> {
        let mark = meter.mark.unwrap_or_default();
        // The catalog has changed the feature's reset to a more frequent one.
        let is_too_far =
            |end: Time| self.reset.longest().is_some_and(|longest| end - meter.used_at > longest);
        let Some(announced) = meter.end.filter(|end| !is_too_far(*end)) else {
            return self.reset.period(self.cycle, meter.used_at).end;
        };
        let is_same_period = present.start.map_or(at < announced, |start| start <= meter.used_at);
        match present.end.filter(|_| self.paid_since.is_some() && is_same_period) {
            Some(end) if self.has_taken_over(meter) => Some(end.min(announced)),
            Some(end) if mark.estimated && !present.is_estimated => Some(end),
            _ => Some(announced),
        }
    }

    /// Whether a paid term is in force, and the last use was under something else.
    fn has_taken_over(&self, meter: &Meter) -> bool {
        self.paid_since.is_some()
            && meter.mark.is_some_and(|mark| mark.used_under != self.paid_since)
    }
}
