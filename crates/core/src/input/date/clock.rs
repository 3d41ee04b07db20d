//! The time of day in a date, and its zone.

use chrono::{FixedOffset, NaiveTime};

/// Takes lower-case text such as `9:30 pm` or `21:30:00.25+01`.
pub fn parse(text: &str) -> Option<(NaiveTime, Option<FixedOffset>)> {
    let end =
        text.find(|letter: char| !letter.is_ascii_digit() && !matches!(letter, ':' | '.' | ','));
    let (digits, rest) = text.split_at_checked(end.unwrap_or(text.len()))?;
    let (digits, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let parts: Option<Vec<u32>> = digits.split(':').map(|part| part.parse().ok()).collect();
    let (hour, minute, second) = match parts?[..] {
        [hour, minute] if fraction.is_empty() => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let rest = rest.trim();
    let (hour, zone) = match rest.split_at_checked(2) {
        Some(("am", zone)) if (1..=12).contains(&hour) => (hour % 12, zone),
        Some(("pm", zone)) if (1..=12).contains(&hour) => (hour % 12 + 12, zone),
        _ => (hour, rest),
    };
    let time = NaiveTime::from_hms_nano_opt(hour, minute, second, nanos(fraction)?)?;
    match zone.trim() {
        "" => Some((time, None)),
        zone => Some((time, Some(offset(zone)?))),
    }
}

/// The digits after a decimal point.
pub fn nanos(fraction: &str) -> Option<u32> {
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(9);
    Some(digits.fold(0, |nanos, digit| nanos * 10 + u32::from(digit - b'0')))
}

/// Abbreviations other than UTC are refused: most name several zones.
fn offset(zone: &str) -> Option<FixedOffset> {
    let after_utc = ["utc", "gmt", "z"].iter().find_map(|name| zone.strip_prefix(name));
    // Text after the offset only names it, as in "+0100 (cet)", and is ignored. A name with no
    // offset is refused.
    let zone = after_utc.unwrap_or(zone).split_whitespace().next().unwrap_or_default();
    let zone = if after_utc.is_some() && zone.starts_with('(') { "" } else { zone };
    let (sign, digits) = match zone.split_at_checked(1) {
        None if zone.is_empty() => return FixedOffset::east_opt(0),
        Some(("+", digits)) => (1, digits),
        Some(("-", digits)) => (-1, digits),
        _ => return None,
    };
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let minutes = minutes.parse::<u8>().ok().filter(|minutes| *minutes < 60)?;
    let minutes = i32::from(hours.parse::<u8>().ok()?) * 60 + i32::from(minutes);
    FixedOffset::east_opt(sign * minutes * 60)
}
