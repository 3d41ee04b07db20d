//! The command line.

mod accounts;
mod cases;
mod catalog;
mod catalog_draft;
mod check;
mod connect;
mod database;
mod dates;
mod demo;
mod diff;
mod edits;
mod extend;
mod generate;
mod health;
mod history;
mod outgoing;
mod output;
mod payments;
mod private_keys;
mod routes;
mod transfer;
mod usage;
mod write;

use std::{io, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::{
    config, net,
    server::{self, Running, Stop},
    telemetry,
};

/// Tells backends whether an account may use a feature, and why
#[derive(Parser)]
#[command(name = "entitled", version, max_term_width = 100)]
#[command(
    after_help = "Exit status: 0 done or allowed, 1 denied or a failed expectation, 2 an error."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start a server with sample accounts, and show it at work
    Demo(demo::Demo),
    /// Write a commented catalog to start from
    Init(Box<catalog::Init>),
    /// Check a catalog file
    Validate(catalog::Validate),
    /// Run case files against their catalogs, with no server
    Test(cases::Test),
    /// Print the catalog's features and plans as types for an SDK
    Generate(generate::Generate),
    /// Count the accounts that a new catalog would change; exits 1 if any would lose something
    Diff(diff::Diff),
    /// Run the service
    Serve(Box<config::Serve>),
    /// Answer checks beside one pod, from the central service's facts
    Sidecar(Box<config::sidecar::Sidecar>),
    /// Ask whether a server or sidecar is ready; beside one, its listen variables say where
    Health(health::Health),
    /// Compare the catalog's routes with an API
    Routes(routes::Routes),
    /// Ask whether an account may use a feature
    Check(check::Check),
    /// Show every feature's verdict for an account
    Entitlements(check::Entitlements),
    /// Show an account's entitlements each time that they change
    Watch(check::Watch),
    /// Use some of a metered feature
    Consume(usage::Consume),
    /// Give back what a `consume` used
    Release(usage::Release),
    /// Show what an account used of a feature, period by period
    Usage(usage::Usage),
    /// Make a signing key, or a token for checking offline
    #[command(subcommand)]
    Token(outgoing::Token),
    /// Show where an account stands or stood, how it got there, and what happens next
    Explain(history::Explain),
    /// Show what is denied most, to whom, and how many of them then upgraded
    Report(history::Report),
    /// Show, change, list or erase accounts
    Account(accounts::Account),
    /// Keep what an account has, or last had, for longer
    Extend(extend::Extend),
    /// Put or delete a subscription by hand
    Subscription(Box<edits::Subscription>),
    /// Grant or deny one feature to one account
    Override(edits::Override),
    /// Give one account more of a metered feature
    TopUp(edits::TopUp),
    /// Tie a payment provider's customer to an account
    Link(accounts::Link),
    /// Load accounts from CSV, JSON or a provider's export
    Import(transfer::Import),
    /// Write every account as CSV or JSON Lines
    Export(transfer::Export),
    /// Load a provider's customers and repair lost events
    Sync(payments::Sync),
    /// List, replay or dismiss payment events that need attention
    Events(payments::Events),
    /// Print outgoing events as they are made
    Tail(outgoing::Tail),
    /// List or replay outgoing events that their receiver has not taken
    Deliveries(outgoing::Deliveries),
    /// Bring the database's tables up to date, for a server whose role lacks CREATE
    Migrate(database::Migrate),
    /// Drop every node's cache, after rows were changed behind the service's back
    FlushCaches(database::FlushCaches),
}

/// What a command that did its work has to say.
enum Verdict {
    Yes,
    No,
}

impl From<bool> for Verdict {
    fn from(yes: bool) -> Self {
        if yes { Self::Yes } else { Self::No }
    }
}

type Outcome = anyhow::Result<Verdict>;

/// Runs the `entitled` command with this process's arguments.
pub fn run() -> ExitCode {
    let arguments = private_keys::guard(Cli::command()).get_matches();
    let Cli { command } = Cli::from_arg_matches(&arguments).unwrap_or_else(|error| error.exit());
    net::tls::use_ring();
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build();
    let outcome = runtime.map_err(anyhow::Error::from).and_then(|runtime| {
        let outcome = runtime.block_on(Box::pin(command.run()));
        runtime.shutdown_background();
        outcome
    });
    match outcome {
        Ok(Verdict::Yes) => ExitCode::SUCCESS,
        Ok(Verdict::No) => ExitCode::from(1),
        Err(error) => {
            let reader_left = |it: &io::Error| it.kind() == io::ErrorKind::BrokenPipe;
            if !error.downcast_ref().is_some_and(reader_left) {
                output::warn(format_args!("error: {}", output::causes(&error)));
            }
            ExitCode::from(2)
        }
    }
}

impl Command {
    async fn run(self) -> Outcome {
        match self {
            Self::Demo(it) => it.run().await,
            Self::Init(it) => it.run().await,
            Self::Validate(it) => it.run(),
            Self::Test(it) => it.run(),
            Self::Serve(it) => keep_serving(&it.node, server::serve(&it)).await,
            Self::Sidecar(it) => keep_serving(&it.node, server::sidecar(&it)).await,
            Self::Generate(it) => it.run(),
            Self::Health(it) => it.run().await,
            Self::Routes(it) => it.run(),
            Self::Check(it) => it.run().await,
            Self::Entitlements(it) => it.run().await,
            Self::Account(it) => it.run().await,
            Self::Subscription(it) => it.run().await,
            Self::Extend(it) => it.run().await,
            Self::Override(it) => it.run().await,
            Self::Link(it) => it.run().await,
            Self::Import(it) => it.run().await,
            Self::Export(it) => it.run().await,
            Self::Sync(it) => it.run().await,
            Self::Events(it) => it.run().await,
            Self::Tail(it) => it.run().await,
            Self::Deliveries(it) => it.run().await,
            Self::Migrate(it) => it.run().await,
            Self::FlushCaches(it) => it.run().await,
            Self::Diff(it) => it.run().await,
            Self::Watch(it) => it.run().await,
            Self::Consume(it) => it.run().await,
            Self::Release(it) => it.run().await,
            Self::Usage(it) => it.run().await,
            Self::Token(it) => it.run().await,
            Self::Explain(it) => it.run().await,
            Self::Report(it) => it.run().await,
            Self::TopUp(it) => it.run().await,
        }
    }
}

async fn keep_serving(
    node: &config::Node,
    starting: impl Future<Output = anyhow::Result<Running>>,
) -> Outcome {
    let exporters = telemetry::start(node.log_format, node.log_level)?;
    let mut stop = Stop::listen()?;
    tokio::select! {
        running = starting => running?.until(stop).await,
        () = stop.signalled() => {}
    }
    exporters.finish().await;
    Ok(Verdict::Yes)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    fn unexplained(command: &clap::Command) -> Vec<String> {
        let own = command.get_arguments().filter(|it| it.get_help().is_none() && !it.is_hide_set());
        let own = own.map(|it| format!("{command} {}", it.get_id()));
        own.chain(command.get_subcommands().flat_map(unexplained)).collect()
    }

    #[test]
    fn every_argument_has_help() {
        assert_eq!(unexplained(&super::Cli::command()), [""; 0]);
    }
}
