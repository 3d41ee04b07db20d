//! `migrate` and `flush-caches`.

use anyhow::Context;
use clap::Args;
use tracing::level_filters::LevelFilter;

use super::{Outcome, Verdict, accounts::Target, connect::Answer, output::say};
use crate::{
    config::DatabaseUrl,
    store,
    telemetry::{self, LogFormat},
    wire::pb,
};

#[derive(Args)]
pub struct Migrate {
    #[command(flatten)]
    database_url: DatabaseUrl,
}

impl Migrate {
    pub async fn run(self) -> Outcome {
        let exporters = telemetry::start(LogFormat::Text, LevelFilter::WARN)?;
        let database = self.database_url.target()?;
        let applied = store::migrate(&database).await;
        exporters.finish().await;
        for name in applied.with_context(|| format!("cannot migrate {database}"))? {
            say!("applied {name}")?;
        }
        say!("{database} is up to date")?;
        Ok(Verdict::Yes)
    }
}

#[derive(Args)]
pub struct FlushCaches {
    #[command(flatten)]
    target: Target,
}

impl FlushCaches {
    pub async fn run(self) -> Outcome {
        let answer = self
            .target
            .server
            .admin()
            .await?
            .flush_caches(pb::FlushCachesRequest {})
            .await
            .answer()?;
        self.target
            .style
            .show(&answer, |_| say!("flushed; every node reads afresh within a second"))?;
        Ok(Verdict::Yes)
    }
}
