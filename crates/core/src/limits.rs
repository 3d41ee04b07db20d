//! What counts as a well-formed value, whichever door it came through.

use super::Time;

pub const MAX_ID_BYTES: usize = 256;
pub const MAX_NOTE_BYTES: usize = 1024;
/// A century; far enough for any policy, near enough that date arithmetic cannot overflow.
pub const MAX_DAYS: u32 = 36_500;
pub const MAX_ROLES: usize = 64;
pub const MAX_BATCH: usize = 1000;
pub const MAX_SUBSCRIPTIONS: usize = 1000;
pub const MAX_OVERRIDES: usize = 1000;
pub const MAX_TOP_UPS: usize = 1000;
/// What every language and both databases can count to.
pub const MAX_QUANTITY: u64 = i64::MAX as u64;
pub const MAX_ITEMS: usize = 100;
pub const MAX_PRICE_KEYS: usize = 8;

const LAST_SECOND_OF_9999: i64 = 253_402_300_799;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct Invalid {
    pub field: String,
    pub problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { field: field.into(), problem: problem.into() }
    }

    /// Names the field by its path from an enclosing one.
    pub fn within(self, parent: &str) -> Self {
        Self { field: format!("{parent}.{}", self.field), ..self }
    }
}

pub fn id(field: &str, value: &str) -> Result<(), Invalid> {
    if value.is_empty() {
        return Err(Invalid::new(field, "must not be empty"));
    }
    text(field, value, MAX_ID_BYTES)
}

pub fn text(field: &str, value: &str, max_bytes: usize) -> Result<(), Invalid> {
    if value.len() > max_bytes {
        return Err(Invalid::new(field, format!("must be at most {max_bytes} bytes")));
    }
    if value.contains('\0') {
        return Err(Invalid::new(field, "must not contain a NUL byte"));
    }
    Ok(())
}

pub fn count(field: &str, count: usize, max: usize) -> Result<(), Invalid> {
    if count > max {
        return Err(Invalid::new(field, format!("holds {count} entries, and the limit is {max}")));
    }
    Ok(())
}

pub fn quantity(field: &str, quantity: u64) -> Result<u64, Invalid> {
    if !(1..=MAX_QUANTITY).contains(&quantity) {
        return Err(Invalid::new(field, format!("must be between 1 and {MAX_QUANTITY}")));
    }
    Ok(quantity)
}

pub fn days(field: &str, days: u32) -> Result<u32, Invalid> {
    if days > MAX_DAYS {
        return Err(Invalid::new(field, format!("must be at most {MAX_DAYS}")));
    }
    Ok(days)
}

/// Refuses what is almost surely a mistake: a zero date, or milliseconds given as seconds.
pub fn time(field: &str, seconds: i64, nanos: i64) -> Result<Time, Invalid> {
    u32::try_from(nanos)
        .ok()
        .filter(|nanos| *nanos < 1_000_000_000 && (0..=LAST_SECOND_OF_9999).contains(&seconds))
        .and_then(|nanos| Time::from_timestamp(seconds, nanos))
        .ok_or_else(|| Invalid::new(field, "must be a time between the years 1970 and 9999"))
}

pub fn instant(field: &str, value: Time) -> Result<Time, Invalid> {
    time(field, value.timestamp(), value.timestamp_subsec_nanos().into())
}

/// The last instant that the API can express.
pub fn end_of_time() -> Time {
    Time::from_timestamp(LAST_SECOND_OF_9999, 999_999_999).unwrap_or(Time::MAX_UTC)
}
