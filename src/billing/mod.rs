//! Calls to providers' APIs.

pub mod client;
pub mod stripe_meter;
