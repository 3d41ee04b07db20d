//! The server's flags and variables.

mod console;
mod outgoing;
pub mod payments;
mod retention;
pub mod secret;
pub mod sidecar;
pub mod tls;

use std::{path::PathBuf, time::Duration};

use clap::Args;
use entitled_core::input::value;
use tracing::level_filters::LevelFilter;

use self::secret::{Secret, secret};
use crate::{net::listen::Address, store::Target, telemetry::LogFormat};

/// The flags of `entitled serve`.
#[derive(Args)]
pub struct Serve {
    /// The catalog file; reloaded when it changes
    #[arg(long, env = "ENTITLED_CATALOG", value_name = "FILE", default_value = "catalog.toml")]
    pub catalog: PathBuf,
    #[command(flatten)]
    pub database_url: DatabaseUrl,
    /// Connections for writes; up to nine more are used for other work
    #[arg(long, env = "ENTITLED_WRITE_CONNECTIONS", value_name = "N", default_value_t = 4)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=256))]
    pub write_connections: u16,
    #[command(flatten)]
    pub redis_url: RedisUrl,
    #[command(flatten)]
    pub node: Node,
    #[command(flatten)]
    pub console: console::Console,
    #[command(flatten)]
    pub payments: payments::Payments,
    #[command(flatten)]
    pub outgoing: outgoing::Outgoing,
    #[command(flatten)]
    pub retention: retention::Flags,
}

/// What every process that answers checks is told.
#[derive(Args)]
pub struct Node {
    /// Where to serve gRPC: HOST:PORT or unix:PATH
    #[arg(long, env = "ENTITLED_GRPC_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = "127.0.0.1:50051")]
    pub grpc_listen: Address,
    /// Where to serve JSON, the console, probes and metrics
    #[arg(long, env = "ENTITLED_HTTP_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = "127.0.0.1:8080")]
    pub http_listen: Address,
    /// A further port for health and metrics alone, which never uses TLS
    #[arg(long, env = "ENTITLED_PROBE_LISTEN", value_name = "ADDRESS")]
    pub probe_listen: Option<Address>,
    #[command(flatten)]
    pub check_keys: CheckKeys,
    #[command(flatten)]
    pub viewer_keys: ViewerKeys,
    #[command(flatten)]
    pub support_keys: SupportKeys,
    #[command(flatten)]
    pub admin_keys: AdminKeys,
    /// A service mesh authenticates callers, so checks need no key; admin calls still do
    #[arg(long, env = "ENTITLED_MESH_AUTH", value_parser = switch)]
    pub mesh_auth: bool,
    /// How long cached facts are served, marked stale, while the database cannot be reached
    #[arg(long, env = "ENTITLED_MAX_STALE", value_name = "TIME", default_value = "5m")]
    #[arg(value_parser = duration)]
    pub max_stale: Duration,
    /// The most memory that cached accounts may take; their usage may take a quarter more
    #[arg(long, env = "ENTITLED_CACHE_SIZE_MB", value_name = "MB", default_value_t = 512)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub cache_size_mb: u32,
    /// When clients are asked to reconnect, so that new replicas get their share
    #[arg(long, env = "ENTITLED_MAX_CONNECTION_AGE", value_name = "TIME", default_value = "30m")]
    #[arg(value_parser = period)]
    pub max_connection_age: Duration,
    /// How long to keep serving, while reporting not ready, after SIGTERM
    #[arg(long, env = "ENTITLED_SHUTDOWN_DELAY", value_name = "TIME", default_value = "0s")]
    #[arg(value_parser = duration)]
    pub shutdown_delay: Duration,
    /// How logs are written to standard error
    #[arg(long, env = "ENTITLED_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    #[arg(ignore_case = true)]
    pub log_format: LogFormat,
    /// error, warn, info or debug
    #[arg(long, env = "ENTITLED_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub log_level: LevelFilter,
    #[command(flatten)]
    pub tls: tls::Tls,
}

secret!(
    DatabaseUrl,
    "database-url",
    "ENTITLED_DATABASE_URL",
    "URL",
    "postgres://… or sqlite://PATH [default: sqlite://entitled.db]"
);
secret!(
    RedisUrl,
    "redis-url",
    "ENTITLED_REDIS_URL",
    "URL",
    "redis://… or rediss://…, or either with +sentinel or +cluster"
);
secret!(
    CheckKeys,
    "check-keys",
    "ENTITLED_CHECK_KEYS",
    "KEYS",
    "Comma-separated bearer keys that may check; each SECRET or NAME:SECRET"
);
secret!(
    ViewerKeys,
    "viewer-keys",
    "ENTITLED_VIEWER_KEYS",
    "KEYS",
    "Keys that may read accounts and their history"
);
secret!(
    SupportKeys,
    "support-keys",
    "ENTITLED_SUPPORT_KEYS",
    "KEYS",
    "Keys that may also extend, top up, override with an expiry, and deal with payment events"
);
secret!(
    AdminKeys,
    "admin-keys",
    "ENTITLED_ADMIN_KEYS",
    "KEYS",
    "Comma-separated bearer keys that may also write"
);

impl DatabaseUrl {
    pub fn target(&self) -> anyhow::Result<Target> {
        Ok(Target::parse(self.read()?.as_deref().unwrap_or("sqlite://entitled.db"))?)
    }
}

pub fn switch(text: &str) -> Result<bool, String> {
    if text.is_empty() { Ok(false) } else { value::flag(text) }
}

pub fn duration(text: &str) -> Result<Duration, String> {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
    let parsed = humantime::parse_duration(value::trim(text)).ok();
    parsed.filter(|it| *it <= CENTURY).ok_or_else(|| "expected a time such as 30s, 5m or 7d".into())
}

/// A duration that something is repeated at or kept for.
pub fn period(text: &str) -> Result<Duration, String> {
    let at_least = |it: Duration| (it >= Duration::from_secs(1)).then_some(it);
    at_least(duration(text)?).ok_or_else(|| "must be at least 1s".into())
}
