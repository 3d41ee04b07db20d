//! The generated protobuf types, and the way between them and the domain's.

pub mod account;
pub mod decision;
pub mod direct;
pub mod fact;
pub mod price_list;
pub mod snapshot;

#[allow(clippy::all, clippy::unwrap_used, clippy::indexing_slicing, dead_code)]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/entitled.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/entitled.v1.serde.rs"));
}

use entitled_core::{
    Time,
    limits::{self, Invalid},
};
use pbjson_types::Timestamp;

pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

pub fn timestamp(time: Time) -> Timestamp {
    Timestamp { seconds: time.timestamp(), nanos: time.timestamp_subsec_nanos().cast_signed() }
}

pub fn time(field: &str, timestamp: Option<Timestamp>) -> Result<Option<Time>, Invalid> {
    timestamp.map(|it| limits::time(field, it.seconds, it.nanos.into())).transpose()
}

/// RFC 3339, with a fraction only if there is one.
pub fn date(timestamp: Option<Timestamp>) -> Option<String> {
    Some(time("", timestamp).ok()??.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true))
}

pub fn required<T>(field: &str, value: Option<T>) -> Result<T, Invalid> {
    value.ok_or_else(|| Invalid::new(field, "is required"))
}

/// A domain enum with a protobuf counterpart.
pub trait ProtoEnum: Sized {
    fn to_wire(self) -> i32;

    /// `None` for the unspecified value.
    fn from_wire(field: &str, number: i32) -> Result<Option<Self>, Invalid>;
}

macro_rules! proto_enum {
    ($domain:ty, $wire:ty, [$($variant:ident),* $(,)?] $(, unspecified: $other:ident)?) => {
        impl $crate::wire::ProtoEnum for $domain {
            fn to_wire(self) -> i32 {
                match self {
                    $(Self::$variant => <$wire>::$variant as i32,)*
                    $(Self::$other => 0,)?
                }
            }

            fn from_wire(field: &str, number: i32) -> Result<Option<Self>, Invalid> {
                match <$wire>::try_from(number) {
                    $(Ok(<$wire>::$variant) => Ok(Some(Self::$variant)),)*
                    _ if number == 0 => Ok(None),
                    _ => Err(Invalid::new(field, format!("{number} is not a known value"))),
                }
            }
        }
    };
}
pub(crate) use proto_enum;
