//! Plays customers' lives through the adapters, the ledger and the decision, in virtual time, and
//! holds every answer to books that are kept apart. `docs/reliability.md` gives the method.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod biller;
mod books;
mod database;
mod events;
mod life;
mod money;
mod random;
mod run;
mod scripts;
mod service;
