//! The catalog, an account's facts, and the pure function that decides between them.
//!
//! This crate has no I/O, no clock and no protobuf. It is a part of `entitled`, which pins its
//! version: its items are not a stable interface.

pub mod account;
pub mod allowance;
pub mod amount;
pub mod answer;
pub mod catalog;
pub mod catalog_file;
pub mod changes;
mod debt;
pub mod decide;
pub mod effect;
pub mod fact;
mod fields;
pub mod grant;
pub mod impact;
pub mod input;
pub mod limits;
pub mod packing;
mod past_top_up;
pub mod period;
pub mod provider;
pub mod rollover;
pub mod routes;
#[cfg(test)]
mod seeded;
pub mod snapshot;
pub mod source;
pub mod subscription;
pub mod term;
pub mod text;
pub mod usage;

use fields::fact;

pub type Time = chrono::DateTime<chrono::Utc>;

/// Ids are short, so most are held inline.
pub type Id = compact_str::CompactString;
