//! Calls to providers' APIs.

pub mod client;
pub mod stripe_meter;

#[cfg(test)]
pub use entitled_billing::event;
#[cfg(test)]
pub use entitled_billing::payment;
pub use entitled_billing::{adapter::Mode, signature};
