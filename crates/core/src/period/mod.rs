//! The periods of a metered feature. Each is worked out from the anchor, never from the one before,
//! so an anchor on the 31st gives 28 February and then 31 March.

#[cfg(test)]
mod tests;

use chrono::{Datelike, Months, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::{Time, limits};

pub fn days(count: u32) -> TimeDelta {
    TimeDelta::days(count.into())
}

/// No later than the end of time.
pub fn after(time: Time, delta: TimeDelta) -> Time {
    let last = crate::limits::end_of_time();
    time.checked_add_signed(delta).map_or(last, |later| later.min(last))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reset {
    /// Counted from the subscription's anchor.
    Anchored(Unit),
    Calendar(Unit, Tz),
    /// So long from its first use.
    Window(TimeDelta),
    BillingPeriod,
    Never,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
}

/// What a subscription says about its dates. With no anchor, periods follow the UTC calendar.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cycle {
    pub anchor: Option<Time>,
    /// Set if the anchor is the end of what was first paid for, so that periods are counted back.
    pub began_at: Option<Time>,
    pub paid_from: Option<Time>,
    pub paid_until: Option<Time>,
}

/// From `start`, and up to but not including `end`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Period {
    pub start: Option<Time>,
    pub end: Option<Time>,
    /// Its end is an estimate, since the renewal is not reported yet.
    pub is_estimated: bool,
}

#[derive(Clone, Copy)]
enum Step {
    Seconds(i64),
    Months(i64),
}

impl Reset {
    /// A window is given as if it opened at `at`.
    pub fn period(self, cycle: Cycle, at: Time) -> Period {
        match self {
            Self::Anchored(unit) => anchored_period(unit, cycle, at),
            Self::Calendar(unit, zone) => local_period(unit, zone, at),
            Self::Window(length) => Period {
                start: Some(at),
                end: at.checked_add_signed(length).filter(|end| *end <= limits::end_of_time()),
                is_estimated: false,
            },
            Self::BillingPeriod => billing_period(cycle, at),
            Self::Never => Period::default(),
        }
    }

    /// The longest that a period can be, if that does not depend on the subscription.
    pub fn longest(self) -> Option<TimeDelta> {
        match self {
            Self::Anchored(unit) | Self::Calendar(unit @ (Unit::Minute | Unit::Hour), _) => {
                Some(unit.longest())
            }
            // The clocks may go back within it.
            Self::Calendar(unit, _) => Some(unit.longest() + TimeDelta::hours(3)),
            Self::Window(length) => Some(length),
            Self::BillingPeriod | Self::Never => None,
        }
    }

    /// For telling which of two resets comes more often.
    pub fn usual_length(self) -> TimeDelta {
        match self {
            Self::Anchored(unit) | Self::Calendar(unit, _) => unit.longest(),
            Self::Window(length) => length,
            Self::BillingPeriod => Unit::Month.longest() + TimeDelta::days(1),
            Self::Never => TimeDelta::MAX,
        }
    }

    pub fn follows_subscription(self) -> bool {
        !matches!(self, Self::Calendar(..) | Self::Window(_))
    }
}

impl Unit {
    fn step(self) -> Step {
        match self {
            Self::Month => Step::Months(1),
            Self::Year => Step::Months(12),
            _ => Step::Seconds(self.longest().num_seconds()),
        }
    }

    fn longest(self) -> TimeDelta {
        match self {
            Self::Minute => TimeDelta::minutes(1),
            Self::Hour => TimeDelta::hours(1),
            Self::Day => TimeDelta::days(1),
            Self::Week => TimeDelta::days(7),
            Self::Month => TimeDelta::days(31),
            Self::Year => TimeDelta::days(366),
        }
    }
}

/// 1 January 2001, which begins a period of every unit.
fn a_monday() -> Time {
    Time::UNIX_EPOCH + TimeDelta::days(11_323)
}

fn anchored_period(unit: Unit, cycle: Cycle, at: Time) -> Period {
    let anchor = cycle.anchor.unwrap_or_else(a_monday);
    let began = cycle.began_at.filter(|began| *began <= at && at < anchor);
    let first = began.and_then(|began| lengthened_first_period(unit, anchor, began));
    first.filter(|first| Some(at) < first.end).unwrap_or_else(|| unit.step().around(anchor, at))
}

/// Counting back leaves a remainder at the start, which nobody paid a whole allowance for. Unless it
/// is most of a period, it joins the period after it. Weeks and shorter periods keep their length,
/// except where one of them is all that was paid for.
fn lengthened_first_period(unit: Unit, anchor: Time, began: Time) -> Option<Period> {
    let holding = unit.step().around(anchor, began);
    let (start, end) = holding.start.zip(holding.end)?;
    let next = unit.step().around(anchor, end);
    let may_join =
        next.end == Some(anchor) || (end < anchor && matches!(unit, Unit::Month | Unit::Year));
    (may_join && end - began < (end - start) / 4 * 3)
        .then_some(Period { start: Some(began), ..next })
}

fn local_period(unit: Unit, zone: Tz, at: Time) -> Period {
    let on_the_clock = at.with_timezone(&zone).naive_local().and_utc();
    if matches!(unit, Unit::Minute | Unit::Hour) {
        // An hour that the clocks repeat is two hours.
        return unit.step().around(a_monday() - (on_the_clock - at), at);
    }
    let instant = |local: Option<Time>| first_instant(zone, local?.naive_utc());
    let local = unit.step().around(a_monday(), on_the_clock);
    let mut bounds = (instant(local.start), instant(local.end));
    // The clocks went back across midnight, and the new day has begun already.
    if let Some(next) = local.end.filter(|_| bounds.1.is_some_and(|end| end <= at)) {
        bounds = (bounds.1, instant(unit.step().around(a_monday(), next).end));
    }
    Period {
        start: bounds.0,
        end: bounds.1.filter(|end| *end <= limits::end_of_time()),
        is_estimated: false,
    }
}

/// When the zone's clocks first show this time, or jump past it.
fn first_instant(zone: Tz, local: NaiveDateTime) -> Option<Time> {
    let quarter_hours = (0..=100).map(|count| local + TimeDelta::minutes(15 * count));
    quarter_hours
        .filter_map(|local| zone.from_local_datetime(&local).earliest())
        .map(|zoned| zoned.to_utc())
        .next()
}

fn billing_period(cycle: Cycle, at: Time) -> Period {
    let Some(end) = cycle.paid_until else { return Reset::Anchored(Unit::Month).period(cycle, at) };
    let start = cycle.paid_from.filter(|start| *start <= at && *start < end);
    if at < end {
        // After an early renewal, the period before it is still running.
        let end = cycle.paid_from.filter(|next| at < *next && *next < end).unwrap_or(end);
        return Period { start, end: Some(end), is_estimated: false };
    }
    // The renewal is not reported yet. Until it is, the next period is taken to be as long.
    let step = match start.map(|start| end - start) {
        Some(length) if length.num_days() < 27 => Step::Seconds(length.num_seconds().max(1)),
        length => Step::Months(length.map_or(1, |length| (length.num_days() * 12 + 182) / 365)),
    };
    Period { is_estimated: true, ..step.around(end, at) }
}

impl Step {
    /// The period that holds `at`.
    fn around(self, anchor: Time, at: Time) -> Period {
        let months = |time: Time| i64::from(time.year()) * 12 + i64::from(time.month0());
        let estimate = match self {
            Self::Seconds(length) => (at.timestamp() - anchor.timestamp()).div_euclid(length),
            Self::Months(length) => (months(at) - months(anchor)).div_euclid(length),
        };
        let count =
            estimate - i64::from(self.times(estimate, anchor).is_some_and(|start| start > at));
        let end = self.times(count + 1, anchor).filter(|end| *end <= limits::end_of_time());
        Period { start: self.times(count, anchor), end, is_estimated: false }
    }

    fn times(self, count: i64, anchor: Time) -> Option<Time> {
        match self {
            Self::Seconds(length) => {
                anchor.checked_add_signed(TimeDelta::try_seconds(count * length)?)
            }
            Self::Months(length) => {
                let months = Months::new((count * length).unsigned_abs().try_into().ok()?);
                if count < 0 {
                    anchor.checked_sub_months(months)
                } else {
                    anchor.checked_add_months(months)
                }
            }
        }
    }
}
