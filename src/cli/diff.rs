//! `diff`: what a new catalog would do to the accounts that the server has.

use std::{io, path::PathBuf};

use chrono::Utc;
use clap::Args;
use entitled_core::{
    impact::{Comparison, Summary},
    input::date::Edge,
};

use super::{
    Outcome,
    accounts::{Target, each_account},
    dates::DateFlags,
    output::{self, count, say},
    transfer::server_catalog,
};
use crate::{files, wire};

#[derive(Args)]
pub struct Diff {
    /// The catalog file that you mean to ship
    new_catalog: PathBuf,
    /// How many accounts to name for each change
    #[arg(long, value_name = "N", default_value_t = 3)]
    samples: usize,
    /// Compare at this time instead of now
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<String>,
    #[command(flatten)]
    dates: DateFlags,
    #[command(flatten)]
    target: Target,
}

impl Diff {
    pub async fn run(self) -> Outcome {
        let new = files::load_catalog(&self.new_catalog)?;
        let at = wire::time("--at", self.dates.read("--at", self.at.as_deref(), Edge::End)?)?
            .unwrap_or_else(Utc::now);
        let mut admin = self.target.server.admin().await?;
        let old = server_catalog(&mut admin).await?;
        let how = Comparison { catalogs: [&old, &new], at, samples: self.samples };
        let (mut summary, progress) = (Summary::default(), output::progress(None));
        let is_whole = each_account(&mut admin, true, |record| {
            let (facts, usage) = wire::account::from_record(record.clone())?;
            summary.add(&how, record.account.as_ref().map_or("", |it| &it.id), &facts, &usage);
            progress.inc(1);
            anyhow::Ok(())
        })
        .await?;
        progress.finish_and_clear();
        self.target.style.show(&summary, show)?;
        Ok((summary.losing == 0 && is_whole).into())
    }
}

fn show(summary: &Summary) -> io::Result<()> {
    for change in &summary.changes {
        let what = change.change.verb();
        let samples = if change.samples.is_empty() {
            String::new()
        } else {
            format!(" ({})", change.samples.join(", "))
        };
        say!("{} would {what} {}{samples}", count(change.accounts, "account"), change.name)?;
    }
    say!("{} of {} would lose something", summary.losing, count(summary.accounts, "account"))
}
