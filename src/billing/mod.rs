//! Calls to providers, and the ledger that puts their events on the right account.

pub mod client;
pub mod ledger;
pub mod stripe_meter;

#[cfg(test)]
pub use entitled_billing::event;
#[cfg(test)]
pub use entitled_billing::payment;
pub use entitled_billing::{adapter::Mode, signature};
