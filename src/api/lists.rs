//! Refuses a request at its first entry too many. Decoded, an empty entry takes hundreds of times
//! its size.

use std::fmt;

use entitled_core::limits::{Invalid, MAX_BATCH};
use prost::{
    Message,
    encoding::{DecodeContext, decode_key, skip_field},
};
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::wire::pb;

pub trait Lists: Message + Default {
    /// The number and name of each repeated field.
    const LISTS: &[(u32, &str)];

    /// Leaves malformed input for the decoder to describe.
    fn count_entries(mut bytes: &[u8]) -> Result<(), Invalid> {
        // Each entry takes at least two bytes.
        if bytes.len() <= 2 * MAX_BATCH {
            return Ok(());
        }
        let mut counts = vec![0; Self::LISTS.len()];
        while let Ok((number, kind)) = decode_key(&mut bytes)
            && skip_field(kind, number, &mut bytes, DecodeContext::default()).is_ok()
        {
            if let Some(((_, name), count)) =
                Self::LISTS.iter().zip(&mut counts).find(|(list, _)| list.0 == number)
            {
                *count += 1;
                if *count > MAX_BATCH {
                    return Err(Invalid::new(*name, too_many()));
                }
            }
        }
        Ok(())
    }
}

include!(concat!(env!("OUT_DIR"), "/servers/lists.rs"));

fn too_many() -> String {
    format!("holds {} or more entries, and the limit is {MAX_BATCH}", MAX_BATCH + 1)
}

/// Any JSON value in which no list is too long. It keeps nothing.
pub struct ShortLists;

impl<'de> Deserialize<'de> for ShortLists {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E>(self $(, _: $type)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for ShortLists {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("JSON")
    }

    accept!(
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str),
        visit_unit()
    );

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self, A::Error> {
        for _ in 0..=MAX_BATCH {
            if list.next_element::<Self>()?.is_none() {
                return Ok(self);
            }
        }
        Err(de::Error::custom(too_many()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
        while map.next_entry::<Self, Self>()?.is_some() {}
        Ok(self)
    }
}
