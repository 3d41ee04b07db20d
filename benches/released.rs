//! The long comparison with the last release: `cargo test --bench released -- [--seed N]`.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

#[path = "../tests/it/upgrade/differential/mod.rs"]
mod differential;
#[allow(dead_code, reason = "the payment tests use the rest")]
#[path = "../tests/it/payments/orders.rs"]
mod orders;
#[path = "../tests/support/mod.rs"]
mod support;

use std::{path::PathBuf, process::ExitCode};

use clap::Parser;

#[derive(Parser)]
struct Options {
    /// The path that scripts/released prints
    #[arg(long, env = "ENTITLED_TEST_RELEASED")]
    released: PathBuf,
    #[arg(long, env = "ENTITLED_BIN", default_value = support::server::BINARY)]
    current: PathBuf,
    /// Of the first round; random if left out
    #[arg(long)]
    seed: Option<u64>,
    /// Each has two catalogs, and new accounts
    #[arg(long, default_value_t = 20)]
    rounds: u64,
    /// In each round
    #[arg(long, default_value_t = 30)]
    accounts: usize,
    /// For each account under each catalog
    #[arg(long, default_value_t = 84)]
    instants: usize,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[tokio::main]
async fn main() -> ExitCode {
    let Options { released, current, seed, rounds, accounts, instants, .. } = Options::parse();
    // Servers start in folders of their own.
    let [released, current] = [released, current].map(|path| path.canonicalize().unwrap());
    let seed = seed.unwrap_or_else(|| fastrand::u64(..1_000_000));
    let plan = differential::Plan { released, current, seed, rounds, accounts, instants };
    let report = differential::run(&plan).await;
    println!("{report}");
    if report.differences.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
