//! Facts as a few bytes, for memory alone. They never leave the process, so this is no stored format.

use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

use foldhash::HashMap;
use strum::VariantArray;

use crate::{
    Id, Time,
    account::State,
    provider::Provider,
    subscription::{Item, Status},
    term::Derived,
};

pub trait Packed: Sized {
    fn pack(&self, out: &mut Vec<u8>);
    /// Takes from the front of what `pack` wrote.
    fn unpack(bytes: &mut &[u8]) -> Option<Self>;

    /// A struct's field has one bit of its own, which this returns. Most fields need no more.
    fn pack_field(&self, out: &mut Vec<u8>) -> bool {
        self.pack(out);
        true
    }

    #[inline]
    fn unpack_field(_bit: bool, bytes: &mut &[u8]) -> Option<Self> {
        Self::unpack(bytes)
    }
}

/// Seven bits to a byte.
impl Packed for u64 {
    fn pack(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    #[inline]
    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *bytes.split_off_first()?;
            number |= Self::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Some(number)
    }
}

impl Packed for u32 {
    fn pack(&self, out: &mut Vec<u8>) {
        u64::from(*self).pack(out);
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        u64::unpack(bytes)?.try_into().ok()
    }
}

impl Packed for bool {
    fn pack(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Some(*bytes.split_off_first()? == 1)
    }

    fn pack_field(&self, _: &mut Vec<u8>) -> bool {
        *self
    }

    fn unpack_field(bit: bool, _: &mut &[u8]) -> Option<Self> {
        Some(bit)
    }
}

/// By year and day, as chrono holds it, which spares it the calendar's arithmetic.
impl Packed for Time {
    fn pack(&self, out: &mut Vec<u8>) {
        use chrono::{Datelike, Timelike};
        let day = i64::from(self.year()) << 9 | i64::from(self.ordinal());
        let second = day << 17 | i64::from(self.num_seconds_from_midnight());
        (second << 1 | i64::from(self.nanosecond() > 0)).cast_unsigned().pack(out);
        if self.nanosecond() > 0 {
            self.nanosecond().pack(out);
        }
    }

    #[inline]
    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        let bits = u64::unpack(bytes)?.cast_signed();
        let nanos = if bits & 1 == 1 { u32::unpack(bytes)? } else { 0 };
        let (year, day, second) = (bits >> 27, bits >> 18 & 0x1ff, bits >> 1 & 0x1_ffff);
        let time = chrono::NaiveTime::from_num_seconds_from_midnight_opt(second as u32, nanos)?;
        Some(chrono::NaiveDate::from_yo_opt(year as i32, day as u32)?.and_time(time).and_utc())
    }
}

pub fn pack_tagged(tag: u8, value: &impl Packed, out: &mut Vec<u8>) {
    out.push(tag);
    value.pack(out);
}

pub fn pack_text(text: &str, out: &mut Vec<u8>) {
    (text.len() as u64).pack(out);
    out.extend_from_slice(text.as_bytes());
}

pub fn unpack_text<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u64::unpack(bytes)?.try_into().ok()?;
    bytes.split_off(..length)
}

macro_rules! texts {
    ($($type:ty),*) => {$(
        impl Packed for $type {
            fn pack(&self, out: &mut Vec<u8>) {
                pack_text(self, out);
            }

            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                str::from_utf8(unpack_text(bytes)?).ok().map(Self::from)
            }
        }
    )*};
}
texts!(Id, String);

impl<T: Packed> Packed for Option<T> {
    fn pack(&self, out: &mut Vec<u8>) {
        self.is_some().pack(out);
        self.pack_field(out);
    }

    #[inline]
    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Self::unpack_field(bool::unpack(bytes)?, bytes)
    }

    fn pack_field(&self, out: &mut Vec<u8>) -> bool {
        self.as_ref().inspect(|value| value.pack(out)).is_some()
    }

    #[inline]
    fn unpack_field(is_some: bool, bytes: &mut &[u8]) -> Option<Self> {
        if is_some { T::unpack(bytes).map(Some) } else { Some(None) }
    }
}

fn unpack_list<T>(bytes: &mut &[u8], unpack: impl Fn(&mut &[u8]) -> Option<T>) -> Option<Vec<T>> {
    let count = u64::unpack(bytes)?.try_into().ok()?;
    let mut all = Vec::with_capacity(count);
    for _ in 0..count {
        all.push(unpack(bytes)?);
    }
    Some(all)
}

macro_rules! lists {
    ($(impl$(<$element:ident>)? for $type:ty: $pack:expr, $unpack:expr;)*) => {$(
        impl$(<$element: Packed>)? Packed for $type {
            fn pack(&self, out: &mut Vec<u8>) {
                (self.len() as u64).pack(out);
                self.iter().for_each(|element| $pack(element, out));
            }

            #[inline]
            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                unpack_list(bytes, $unpack).map(Self::from)
            }

            fn pack_field(&self, out: &mut Vec<u8>) -> bool {
                (!self.is_empty()).then(|| self.pack(out)).is_some()
            }

            #[inline]
            fn unpack_field(has_any: bool, bytes: &mut &[u8]) -> Option<Self> {
                if has_any { Self::unpack(bytes) } else { Some(Self::default()) }
            }
        }
    )*};
}
lists! {
    impl<T> for Vec<T>: T::pack, T::unpack;
    impl for Box<[Item]>: Item::pack, Item::unpack;
    impl for Box<[Id]>: pack_shared, unpack_shared;
}

impl Packed for Box<Derived> {
    fn pack(&self, out: &mut Vec<u8>) {
        Derived::pack(self, out);
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Derived::unpack(bytes).map(Self::new)
    }
}

impl<A: Packed, B: Packed> Packed for (A, B) {
    fn pack(&self, out: &mut Vec<u8>) {
        self.0.pack(out);
        self.1.pack(out);
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Some((A::unpack(bytes)?, B::unpack(bytes)?))
    }
}

macro_rules! enums {
    ($($type:ty),*) => {$(
        impl Packed for $type {
            fn pack(&self, out: &mut Vec<u8>) {
                out.push(*self as u8);
            }

            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                Self::VARIANTS.get(usize::from(*bytes.split_off_first()?)).copied()
            }
        }
    )*};
}
enums!(State, Status);

impl Packed for Provider {
    fn pack(&self, out: &mut Vec<u8>) {
        pack_shared(self.name(), out);
    }

    #[inline]
    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self::new(&unpack_shared(bytes)?))
    }
}

/// The fields' bits, then the fields.
macro_rules! pack_struct {
    ($type:ident: $($field:ident)*) => {
        impl $crate::packing::Packed for $type {
            fn pack(&self, out: &mut Vec<u8>) {
                const { assert!([$(stringify!($field)),*].len() <= 64) };
                let start = out.len();
                let bits = [$(self.$field.pack_field(out)),*];
                let end = out.len();
                bits.iter().rfold(0, |all, bit| all << 1 | u64::from(*bit)).pack(out);
                out.split_at_mut(start).1.rotate_left(end - start);
            }

            #[inline]
            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                let mut bits = u64::unpack(bytes)?;
                let mut next_bit = || {
                    let bit = bits & 1 == 1;
                    bits >>= 1;
                    bit
                };
                Some(Self { $($field: $crate::packing::Packed::unpack_field(next_bit(), bytes)?),* })
            }
        }
    };
}
pub(crate) use pack_struct;

/// Many accounts share few prices and providers. So the first ones seen are kept once for the life of the process,
/// and named by their place. Later ones are written out.
static NAMES: [OnceLock<Box<str>>; 4096] = [const { OnceLock::new() }; 4096];

fn pack_shared(name: &str, out: &mut Vec<u8>) {
    static PLACES: LazyLock<Mutex<HashMap<&str, u64>>> = LazyLock::new(Mutex::default);
    let mut places = PLACES.lock().unwrap_or_else(PoisonError::into_inner);
    let place = places.get(name).copied().or_else(|| {
        let next = places.len();
        places.insert(NAMES.get(next)?.get_or_init(|| name.into()), next as u64);
        Some(next as u64)
    });
    place.map_or(0, |place| place + 1).pack(out);
    if place.is_none() {
        pack_text(name, out);
    }
}

fn unpack_shared(bytes: &mut &[u8]) -> Option<Id> {
    match usize::try_from(u64::unpack(bytes)?).ok()?.checked_sub(1) {
        Some(place) => Some(Id::const_new(NAMES.get(place)?.get()?)),
        None => Id::unpack(bytes),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::account::Facts;

    fn comes_back<T: Packed + PartialEq + std::fmt::Debug>(value: &T) {
        let mut packed = Vec::new();
        value.pack(&mut packed);
        let mut rest = packed.as_slice();
        assert_eq!((T::unpack(&mut rest).as_ref(), rest.len()), (Some(value), 0));
    }

    #[test]
    fn every_kind_of_fact_comes_back_and_so_do_more_prices_than_are_shared() {
        let (at, goods) = (
            "2027-01-31T23:59:59.000000001Z",
            serde_json::json!([{ "plan": "pro", "quantity": 2 }]),
        );
        let items = Vec::from_iter((0..5000).map(
            |number| serde_json::json!({ "prices": [format!("price_{number}"), "prod"], "period_end": at }),
        ));
        let facts = serde_json::json!({
            "state": "closed", "in_setup": true, "trialed": goods,
            "overrides": [{ "feature": "é", "allow": false, "limit": u64::MAX, "note": "why", "cap": 0 }],
            "top_ups": [{ "id": "gift", "feature": "calls", "amount": 128, "expires_at": at }],
            "subscriptions": [{
                "id": "s".repeat(256), "status": "unknown", "provider": "standard", "items": items, "as_of": at,
                "derived": { "paid_for": goods, "last_period": [null, at], "disputed": { "id": "dp" } },
            },
            { "id": "order", "status": "active", "one_time": true },
            { "id": "imported", "status": "active" },
            { "id": "extension:pro", "status": "active", "plan": "pro", "quantity": 1, "period_end": at, "cancel_at": at }],
        });
        comes_back::<Facts>(&serde_json::from_value(facts).unwrap());
    }

    proptest! {
        #![proptest_config(crate::seeded::cases(2000))]

        #[test]
        fn any_time_comes_back(seconds in Time::MIN_UTC.timestamp()..=Time::MAX_UTC.timestamp(), nanos in prop_oneof![Just(0), 0..1_000_000_000u32]) {
            comes_back(&Time::from_timestamp(seconds, nanos).unwrap());
        }
    }
}
