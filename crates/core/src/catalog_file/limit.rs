//! The values that say how much, and for how long, as they are written.

use chrono::TimeDelta;
use serde::{Deserialize, Deserializer, de::Error};
use toml::Value;

use crate::{
    amount::Amount,
    catalog::Rollover,
    limits::MAX_DAYS,
    period::{Reset, Unit},
    text::{quoted, suggest},
};

const MAX_ROLLOVER_PERIODS: u32 = 60;

/// `5`, `"unlimited"`, or a table with one of those as its `amount`.
pub struct LimitEntry {
    pub amount: Option<u64>,
    pub per_unit: bool,
    pub at_least: bool,
    pub soft: Option<bool>,
    pub cap: Option<u64>,
    pub max_overage: Option<u64>,
    pub reset: Option<ResetEntry>,
    pub rollover: Option<RolloverEntry>,
}

impl<'de> Deserialize<'de> for LimitEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Table {
            amount: Option<Value>,
            at_least: Option<Value>,
            per_unit: bool,
            soft: Option<bool>,
            cap: Option<u64>,
            max_overage: Option<u64>,
            reset: Option<ResetEntry>,
            rollover: Option<RolloverEntry>,
        }
        let Table { amount, at_least, per_unit, soft, cap, max_overage, reset, rollover } =
            match Value::deserialize(deserializer)? {
                table @ Value::Table(_) => table
                    .try_into()
                    .map_err(|error: toml::de::Error| D::Error::custom(error.message()))?,
                amount => Table { amount: Some(amount), ..Table::default() },
            };
        let (amount, at_least) = match (amount, at_least) {
            (Some(amount), None) => (amount, false),
            (None, Some(amount)) => (amount, true),
            (None, None) => return Err(D::Error::missing_field("amount")),
            _ => return Err(D::Error::custom("a limit has an amount or at_least, not both")),
        };
        let amount = match amount {
            Value::Integer(number @ 0..) => Some(number.cast_unsigned()),
            Value::String(word) if word.eq_ignore_ascii_case("unlimited") => None,
            _ => {
                return Err(D::Error::custom("a limit is a whole number from 0, or \"unlimited\""));
            }
        };
        Ok(Self { amount, per_unit, at_least, soft, cap, max_overage, reset, rollover })
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct ResetEntry(pub Reset);

impl TryFrom<String> for ResetEntry {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let named = [
            ("minute", Reset::Anchored(Unit::Minute)),
            ("hour", Reset::Anchored(Unit::Hour)),
            ("day", Reset::Anchored(Unit::Day)),
            ("week", Reset::Anchored(Unit::Week)),
            ("month", Reset::Anchored(Unit::Month)),
            ("year", Reset::Anchored(Unit::Year)),
            ("billing_period", Reset::BillingPeriod),
            ("never", Reset::Never),
        ];
        if text.starts_with(|letter: char| letter.is_ascii_digit()) {
            return length(&text).map(|length| Self(Reset::Window(length)));
        }
        named.iter().find(|(name, _)| *name == text).map(|(_, reset)| Self(*reset)).ok_or_else(
            || {
                let names = named.map(|(name, _)| name);
                let hint = suggest::hint(&text, names);
                format!(
                    "{} is not one of {}, or a length such as \"5h\"{hint}",
                    quoted(&text),
                    names.join(", ")
                )
            },
        )
    }
}

/// A whole number of seconds, minutes, hours, days or weeks, such as `5h`.
pub fn length(text: &str) -> Result<TimeDelta, String> {
    let units = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 7 * 86_400)];
    let seconds = units.iter().find_map(|(suffix, seconds)| {
        let count: u32 = text.strip_suffix(suffix)?.parse().ok()?;
        Some(i64::from(count) * seconds)
    });
    let in_range = |length: &TimeDelta| !length.is_zero() && length.num_days() <= MAX_DAYS.into();
    seconds.and_then(TimeDelta::try_seconds).filter(in_range).ok_or_else(|| {
        format!(
            "{} is not a length from 1s to {MAX_DAYS}d, in one of s, m, h, d or w",
            quoted(text)
        )
    })
}

/// `periods = 0` turns a feature's rollover off for one plan.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "RolloverTable")]
pub struct RolloverEntry(pub Rollover);

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { periods = 1 }")]
struct RolloverTable {
    periods: u32,
    max: Option<u64>,
}

impl TryFrom<RolloverTable> for RolloverEntry {
    type Error = String;

    fn try_from(RolloverTable { periods, max }: RolloverTable) -> Result<Self, String> {
        if periods > MAX_ROLLOVER_PERIODS {
            return Err(format!("a rollover lasts for at most {MAX_ROLLOVER_PERIODS} periods"));
        }
        Ok(Self(Rollover { periods, max }))
    }
}

pub struct CostEntry(pub Amount);

impl<'de> Deserialize<'de> for CostEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A float prints as the shortest decimal that gives it back, which is the one written.
        let text = match Value::deserialize(deserializer)? {
            Value::Integer(number) => number.to_string(),
            Value::Float(number) => number.to_string(),
            _ => return Err(D::Error::custom("a cost is a number")),
        };
        match text.parse::<Amount>() {
            Ok(cost) if cost.is_zero() => Err(D::Error::custom("a cost must be more than 0")),
            Ok(cost) => Ok(Self(cost)),
            Err(why) => Err(D::Error::custom(format!("a cost {why}"))),
        }
    }
}
