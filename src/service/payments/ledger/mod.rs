//! Runs the ledger's commands in a transaction.

#[cfg(test)]
mod tests;

use chrono::Utc;
use entitled_billing::ledger::{self, Ledger, Stored};
use entitled_core::catalog::Catalog;

use crate::store::{Error, Result, Transaction};

/// Loads what the command needs until it needs nothing more, and applies its writes.
pub async fn run<T>(
    tx: &mut Transaction,
    catalog: &Catalog,
    command: impl Fn(&mut Ledger<'_>) -> ledger::Result<T>,
) -> Result<T> {
    let (mut stored, mut loaded) = (Stored::default(), None);
    loop {
        // Read anew each time, so that the command's time is after any wait for its locks.
        let now = Utc::now();
        match ledger::run(&stored, catalog, now, &command) {
            Ok((result, writes)) => {
                for write in writes {
                    tx.apply(write, now).await?;
                }
                return Ok(result);
            }
            Err(need) if loaded.as_ref() == Some(&need) => return Err(Error::NoRow),
            Err(need) => tx.load(loaded.insert(need), &mut stored).await?,
        }
    }
}
