//! From payment providers' events to what accounts hold. Each adapter turns its provider's events
//! into one neutral [`event::Event`], `history` folds a subject's events into a state, and `ledger`
//! puts that state on the right account.
//!
//! This crate has no I/O and no clock. It is a part of `entitled`, which pins its version: its
//! items are not a stable interface.

pub mod adapter;
pub mod api;
pub mod event;
pub mod history;
pub mod json;
pub mod ledger;
pub mod payment;
pub mod problem;
pub mod products;
pub mod providers;
#[cfg(test)]
mod seeded;
pub mod signature;
#[cfg(test)]
mod tests;
