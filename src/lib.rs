//! Tells backends whether an account may use a feature, and why.
//!
//! The stable interfaces are the command line and the protos. Each module below imports only from
//! those before it in `docs/architecture.md`.

mod api;
mod billing;
mod cache;
mod cli;
mod config;
mod console;
mod files;
#[cfg(fuzzing)]
pub mod fuzz;
#[cfg(all(test, not(fuzzing)))]
mod fuzz;
mod net;
#[cfg(test)]
mod seeded;
mod server;
mod service;
mod store;
mod telemetry;
mod transfer;
mod wire;

pub use cli::run;
