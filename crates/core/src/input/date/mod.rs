//! Dates and times as people, spreadsheets and databases write them.

mod calendar;
mod clock;
#[cfg(test)]
mod tests;

use chrono::{NaiveDateTime, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

use self::calendar::Day;
pub use self::calendar::{Order, Orders};
use super::value;
use crate::{Time, limits, text::quoted};

#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// For times that name no zone.
    pub zone: Tz,
    pub orders: Orders,
    /// What `+7d` and `-2h` count from. A file has none, since it must mean the same on any day.
    pub now: Option<Time>,
}

/// Which end of its day a bare date stands for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Edge {
    Start,
    End,
}

impl Rules {
    pub fn parse(&self, text: &str, edge: Edge) -> Result<Time, String> {
        let unreadable = || {
            let text = quoted(text);
            format!("{text} is not a date; write 2027-01-31, or 2027-01-31T12:00:00Z with a time")
        };
        let lowered = value::trim(text).to_lowercase();
        let relative =
            self.now.zip(lowered.split_at_checked(1)).and_then(|(now, (sign, rest))| match sign {
                "+" => Some(length(rest).map(|length| now.checked_add_signed(length))),
                "-" => Some(length(rest).map(|length| now.checked_sub_signed(length))),
                _ => None,
            });
        let time = match relative.transpose()?.flatten().or_else(|| epoch(&lowered)) {
            Some(time) => time,
            None => {
                let (day, clock) = split(&lowered);
                let readings = Day::parse(day).ok_or_else(unreadable)?.readings(self.orders);
                let (day, _) = *readings.first().ok_or_else(unreadable)?;
                if readings.iter().any(|other| other.0 != day) {
                    let names = Vec::from_iter(readings.iter().map(|(_, name)| *name));
                    return Err(format!(
                        "{} could be {}; pass --{}, or write it as 2027-01-31",
                        quoted(text),
                        names.join(" or "),
                        names.join(" or --")
                    ));
                }
                let (time, offset) = match (clock, edge) {
                    ("", Edge::Start) => Some((NaiveTime::MIN, None)),
                    ("", Edge::End) => NaiveTime::from_hms_opt(23, 59, 59).map(|time| (time, None)),
                    _ => clock::parse(clock),
                }
                .ok_or_else(unreadable)?;
                let local = day.and_time(time);
                match offset {
                    Some(offset) => in_zone(&offset, local, edge),
                    None => in_zone(&self.zone, local, edge),
                }
                .ok_or_else(unreadable)?
            }
        };
        limits::instant(&quoted(text), time).map_err(|invalid| invalid.to_string())
    }
}

/// Such as `7d`, `2 weeks` or `36h`.
pub fn length(text: &str) -> Result<TimeDelta, String> {
    let lowered = value::trim(text).trim_start_matches('+').to_lowercase();
    // To some it is months, and to others minutes.
    let is_vague = lowered.split(|letter: char| !letter.is_alphabetic()).any(|unit| unit == "m");
    let length =
        humantime::parse_duration(&lowered).ok().filter(|length| !is_vague && length.as_secs() > 0);
    length.and_then(|length| TimeDelta::from_std(length).ok()).ok_or_else(|| {
        format!("{} is not a length of time; write 7d, 2w, 36h, 30min or 1month", quoted(text))
    })
}

/// The orders that are left for a column once it has this date, as 31/01/2027 leaves only one.
pub fn narrow(orders: Orders, text: &str) -> Orders {
    let lowered = value::trim(text).to_lowercase();
    Day::parse(split(&lowered).0).map_or(orders, |day| day.narrow(orders))
}

/// Whether text that need not be readable was meant as a date. `None` for a plain number that is
/// as likely to be one as not, such as seconds since 1970, or a spreadsheet's count of days.
pub fn is_meant_as_date(text: &str) -> Option<bool> {
    let lowered = value::trim(text).to_lowercase();
    if let Ok(number) = lowered.replace(',', ".").parse::<f64>() {
        let ranges =
            [43e3..50e3, 20e6..20.7e6, 1e9..2.9e9, 1e12..2.9e12, 1e15..2.9e15, 2.01e11..2.07e11];
        return (!ranges.iter().any(|range| range.contains(&number))).then_some(false);
    }
    let day = split(&lowered).0;
    let is_short = day.chars().count() <= 32 && !day.contains(['@', '_']);
    let numbers = Vec::from_iter(
        day.split(|letter: char| !letter.is_ascii_digit()).filter(|number| !number.is_empty()),
    );
    let has_year = numbers.iter().any(|number| number.len() == 4 && number.starts_with("20"));
    // As in "31 janv. 2027" or "01/2027".
    let has_year_and_more = has_year
        && (2..=3).contains(&numbers.len())
        && numbers.iter().any(|number| number.len() <= 2);
    Some(Day::parse(day).is_some() || (is_short && has_year_and_more))
}

/// Seconds or milliseconds since 1970. Shorter numbers are more likely a spreadsheet's day count.
fn epoch(text: &str) -> Option<Time> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let number = whole.parse::<u64>().ok().and_then(|number| i64::try_from(number).ok())?;
    let nanos = clock::nanos(fraction)?;
    match whole.len() {
        9 | 10 => Time::from_timestamp(number, nanos),
        // As milliseconds, 202701311200 would be in 1976.
        12 if whole.starts_with("20") => None,
        12 | 13 => Time::from_timestamp_millis(number),
        _ => None,
    }
}

/// Splits off the time of day, which begins with the hour before the first colon.
fn split(text: &str) -> (&str, &str) {
    let Some((before, _)) = text.split_once(':') else { return (text, "") };
    let day = before.trim_end_matches(|letter: char| letter.is_ascii_digit());
    (day.strip_suffix('t').unwrap_or(day), text.get(day.len()..).unwrap_or_default())
}

/// When clocks change, a local time may occur twice or never. A start takes the earlier and an end
/// the later, in the customer's favour. A skipped time moves an hour on.
fn in_zone(zone: &impl TimeZone, local: NaiveDateTime, edge: Edge) -> Option<Time> {
    let resolve = |local| match edge {
        Edge::Start => zone.from_local_datetime(&local).earliest(),
        Edge::End => zone.from_local_datetime(&local).latest(),
    };
    let time = resolve(local).or_else(|| resolve(local.checked_add_signed(TimeDelta::hours(1))?));
    time.map(|time| time.to_utc())
}
