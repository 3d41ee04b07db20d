//! What every command that writes to an account shares: its flags, and how its effect is told.

use std::io;

use anyhow::bail;
use clap::Args;
use entitled_core::text::quoted;
use serde::Serialize;
use tonic::Code;

use super::{Outcome, Verdict, accounts::Target, connect::AdminClient, output::say};
use crate::wire::pb;

#[derive(Args)]
pub struct Write {
    /// Why, for the account's history
    #[arg(long, value_name = "TEXT", global = true)]
    pub note: Option<String>,
    /// Fail unless the account is at this revision; 0 for a new account
    #[arg(long, value_name = "N", global = true)]
    pub expected_revision: Option<u64>,
    /// Show what would change, and write nothing
    #[arg(long, global = true)]
    pub dry_run: bool,
    #[command(flatten)]
    pub target: Target,
}

/// A request with these fields, and those of the flags.
macro_rules! request {
    ($flags:expr, $type:ident { $($fields:tt)* }) => {
        $crate::wire::pb::$type {
            note: $flags.note.clone().unwrap_or_default(),
            expected_revision: $flags.expected_revision,
            dry_run: $flags.dry_run,
            $($fields)*
        }
    };
}
pub(super) use request;

impl Write {
    pub async fn admin(&self) -> anyhow::Result<AdminClient> {
        let mut admin = self.target.server.admin().await?;
        // An older server would ignore these fields, and write.
        if (self.dry_run || self.expected_revision.is_some())
            && let Err(status) = admin.find_accounts(pb::FindAccountsRequest::default()).await
            && status.code() == Code::Unimplemented
        {
            bail!("this server is too old for --dry-run and --expected-revision");
        }
        Ok(admin)
    }

    /// `what` is a word for the write, where the effect does not say it all.
    pub fn done(
        &self,
        answer: &impl Serialize,
        what: Option<&str>,
        effect: &Option<pb::Effect>,
        revision: u64,
    ) -> Outcome {
        self.target.style.show(answer, |_| {
            effect.iter().try_for_each(tell)?;
            self.tell_revision(what.or(effect.is_none().then_some("saved")), revision)
        })?;
        Ok(Verdict::Yes)
    }

    pub fn tell_revision(&self, what: Option<&str>, revision: u64) -> io::Result<()> {
        match what {
            _ if self.dry_run => {
                say!("a dry run, so nothing was written; the account is at revision {revision}")
            }
            Some(what) => say!("{what}; the account is at revision {revision}"),
            None => say!("the account is at revision {revision}"),
        }
    }
}

pub fn tell(effect: &pb::Effect) -> io::Result<()> {
    if effect.created {
        say!("creates the account, which did not exist")?;
    }
    effect.access.iter().try_for_each(|line| say!("{line}"))?;
    if effect.access.is_empty() {
        say!("its access today is unchanged")?;
        effect.changes.iter().try_for_each(|line| say!("  {line}"))?;
    }
    effect.warnings.iter().try_for_each(|line| say!("warning: {line}"))
}

pub fn tell_of(account: &str, effect: &Option<pb::Effect>) -> io::Result<()> {
    effect
        .iter()
        .try_for_each(|effect| say!("for {}:", quoted(account)).and_then(|()| tell(effect)))
}
