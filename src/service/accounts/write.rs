//! What every write by hand shares: its note, its expected revision, its dry run and its effect.

use chrono::Utc;
use entitled_core::{
    effect::Effect,
    limits::{self, Invalid},
};

use super::Accounts;
use crate::{
    service::{Call, Error, Result},
    store::Transaction,
};

#[derive(Default)]
pub struct Options {
    pub note: String,
    pub expected_revision: Option<u64>,
    pub dry_run: bool,
}

impl Options {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        limits::text("note", &self.note, limits::MAX_NOTE_BYTES)
    }
}

#[derive(Default)]
pub struct Written {
    pub revision: u64,
    pub changed: bool,
    pub effect: Effect,
}

impl Accounts {
    /// Ends a transaction that has locked these accounts. The expected revision is the first one's.
    pub(super) async fn finish<const N: usize>(
        &self,
        call: &Call,
        mut tx: Transaction,
        accounts: [&str; N],
        options: &Options,
    ) -> Result<[Written; N]> {
        let before = accounts.map(|account| tx.locked(account).cloned().unwrap_or_default());
        if let (Some(expected), Some(found)) = (options.expected_revision, before.first()) {
            // An erased account keeps its revision, and is new all the same.
            if expected != found.revision && (expected, &found.facts) != (0, &None) {
                tx.roll_back().await?;
                return Err(Error::Changed { expected, found: found.revision });
            }
        }
        let changed = Vec::from_iter(tx.changed_accounts().map(String::from));
        for account in changed.iter().filter(|_| !options.note.trim().is_empty()) {
            tx.note(account, format!("note: {}", options.note.trim()));
        }
        let after = accounts.map(|account| tx.present_facts(account).cloned());
        let latest = match options.dry_run {
            true => tx.roll_back().await.map(|()| Vec::new())?,
            false => self.writer.commit(tx, call.actor()).await?,
        };
        let (catalog, now) = (self.writer.catalog.get(), Utc::now());
        let mut states = before.iter().zip(&after);
        Ok(accounts.map(|account| {
            let Some((before, after)) = states.next() else { return Written::default() };
            // The commit takes out again a top-up that was put under a spent or moved id.
            let latest = latest.iter().find(|change| change.account == account);
            Written {
                revision: latest.map_or(before.revision, |change| change.revision),
                changed: changed.iter().any(|it| it == account),
                effect: Effect::between(&catalog, before.facts.as_ref(), after.as_ref(), now),
            }
        }))
    }
}
