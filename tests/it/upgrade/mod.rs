//! The last release against the current code: side by side, upgraded to, and gone back to.
//!
//! A later release may add fields, flags and routes and may reword its messages. So these tests
//! ask only that what the release gives is still there, and only `random` reads text for people.

mod accounts;
mod command_line;
mod compare;
mod differential;
mod endpoints;
mod export;
mod flags;
mod format_1;
mod going_back;
mod late_lines;
mod later_catalog;
mod random;
mod records;
mod side_by_side;

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use crate::{
    eventually,
    payments::orders,
    support::{
        postgres::Postgres,
        process::run,
        redis::Redis,
        server::{Server, Setup},
    },
};

/// From `ENTITLED_TEST_RELEASED`, or else from `scripts/released`, which builds it if need be.
pub fn released_binary() -> &'static Path {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/released");
        let named = env::var_os("ENTITLED_TEST_RELEASED");
        let path = named.map_or_else(|| run(&mut Command::new(script)).into(), PathBuf::from);
        path.canonicalize().unwrap_or_else(|error| {
            panic!("no released binary at {path:?}: {error}; scripts/released builds it")
        })
    });
    &BINARY
}

/// The same setup, run by the released binary.
pub fn released(setup: Setup) -> Setup {
    Setup { binary: released_binary().into(), ..setup }
}

/// It sells every kind of thing that the release can store.
pub const RELEASED_CATALOG: &str = include_str!("catalog.toml");

/// A current server on SQLite, with a catalog that both releases read.
pub fn priced() -> Setup {
    Setup::new().catalog(RELEASED_CATALOG)
}

/// A rollout that is half done: both releases on one Postgres and one Redis.
pub struct Fleet {
    /// It follows the current server.
    pub released_sidecar: Server,
    /// It follows the released server.
    pub current_sidecar: Server,
    pub released: Server,
    pub current: Server,
    pub redis: Redis,
    pub postgres: Postgres,
}

impl Fleet {
    pub async fn start() -> Self {
        let (postgres, redis) = (Postgres::start(), Redis::start());
        let shared = || priced().set("DATABASE_URL", postgres.url()).set("REDIS_URL", redis.url());
        // The release makes the schema, and the current server migrates it while that one runs.
        let (old, new) = (released(shared()).start(), shared().start());
        let fleet = Self {
            released_sidecar: released(Setup::sidecar(new.setup.grpc_port)).start(),
            current_sidecar: Setup::sidecar(old.setup.grpc_port).start(),
            released: old,
            current: new,
            redis,
            postgres,
        };
        for node in fleet.nodes() {
            eventually!(node.get("/readyz").await.0 == 200);
        }
        for server in fleet.servers() {
            eventually!(server.metric("redis_up").await == 1.0);
        }
        fleet
    }

    /// The released one first.
    pub fn servers(&self) -> [&Server; 2] {
        [&self.released, &self.current]
    }

    /// The servers, and then the sidecars.
    pub fn nodes(&self) -> [&Server; 4] {
        [&self.released, &self.current, &self.released_sidecar, &self.current_sidecar]
    }
}
