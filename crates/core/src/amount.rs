//! An exact quantity with up to six decimals. The serde form is a stored format.

use std::{
    fmt,
    iter::Sum,
    ops::{Add, AddAssign, Sub, SubAssign},
    str::FromStr,
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use super::limits::MAX_QUANTITY;

const DECIMALS: usize = 6;
const UNIT: u64 = 1_000_000;

/// In millionths. Sums and differences saturate, so it is never negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Amount(u128);

impl Amount {
    pub const ZERO: Self = Self(0);
    /// The most that a count can reach.
    pub const MAX: Self = Self::whole(MAX_QUANTITY);

    pub const fn whole(units: u64) -> Self {
        Self(units as u128 * UNIT as u128)
    }

    pub fn is_zero(&self) -> bool {
        *self == Self::ZERO
    }

    pub fn is_whole(self) -> bool {
        Self::whole(self.floor()) == self
    }

    pub fn times(self, count: u64) -> Self {
        Self(self.0.saturating_mul(count.into()))
    }

    /// One of `count` equal shares.
    pub fn per(self, count: u64) -> Self {
        Self(self.0.checked_div(count.into()).unwrap_or(0))
    }

    pub fn floor(self) -> u64 {
        // Dividing 128 bits is slow, and seldom needed.
        let units = u64::try_from(self.0)
            .map(|millionths| millionths / UNIT)
            .or_else(|_| u64::try_from(self.0 / u128::from(UNIT)));
        units.unwrap_or(MAX_QUANTITY).min(MAX_QUANTITY)
    }

    pub fn ceil(self) -> u64 {
        (self + Self((UNIT - 1).into())).floor()
    }
}

impl From<u64> for Amount {
    fn from(units: u64) -> Self {
        Self::whole(units)
    }
}

impl Add for Amount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Amount {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Amount {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

impl FromStr for Amount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (units, decimals) = text.split_once('.').unwrap_or((text, ""));
        let decimals = decimals.trim_end_matches('0');
        if units.is_empty()
            || !units.bytes().chain(decimals.bytes()).all(|byte| byte.is_ascii_digit())
        {
            return Err("must be a number from 0, in plain digits".into());
        }
        if decimals.len() > DECIMALS {
            return Err(format!("can have at most {DECIMALS} decimals"));
        }
        let amount = format!("{units}{decimals:0<DECIMALS$}").parse().ok().map(Self);
        amount
            .filter(|amount| *amount <= Self::MAX)
            .ok_or_else(|| format!("must be at most {MAX_QUANTITY}"))
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (units, decimals) = (self.0 / u128::from(UNIT), self.0 % u128::from(UNIT));
        let text = format!("{units}.{decimals:0DECIMALS$}");
        out.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// A whole number as a number, as format 1 has it. Any other as text, which no reader rounds.
impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.is_whole() {
            serializer.serialize_u64(self.floor())
        } else {
            serializer.collect_str(self)
        }
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Stored {
            Whole(u64),
            Text(String),
        }
        match Stored::deserialize(deserializer)? {
            Stored::Whole(units) => Ok(Self::whole(units)),
            Stored::Text(text) => text.parse().map_err(D::Error::custom),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn amount(text: &str) -> Amount {
        text.parse().unwrap()
    }

    #[test]
    fn fractions_add_up_exactly() {
        let total: Amount = std::iter::repeat_n(amount("0.1"), 10).sum();
        assert_eq!(total, Amount::whole(1));
        let odd = amount("0.002").times(501);
        assert_eq!((odd.floor(), odd.ceil(), odd.to_string()), (1, 2, "1.002".into()));
        assert_eq!(
            (Amount::MAX.floor(), Amount::MAX.times(u64::MAX).ceil()),
            (MAX_QUANTITY, MAX_QUANTITY)
        );
    }

    #[test]
    fn it_is_stored_as_a_number_only_when_whole() {
        for (text, json) in [("100", "100"), ("0", "0"), ("10.000001", r#""10.000001""#)] {
            assert_eq!(serde_json::to_string(&amount(text)).unwrap(), json);
            assert_eq!(serde_json::from_str::<Amount>(json).unwrap(), amount(text));
        }
    }

    #[test]
    fn what_is_not_a_plain_number_in_range_is_refused() {
        for text in ["", "-1", "+1", ".5", "1e3", "0.0000001", "1.2.3", "9223372036854775808"] {
            assert!(text.parse::<Amount>().is_err(), "{text}");
        }
    }
}
