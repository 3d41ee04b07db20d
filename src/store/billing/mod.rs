//! The ledger's tables: customers, subjects, payment events and orders.

mod apply;
mod events;
mod load;
mod moves;
mod rereads;

use entitled_billing::providers;
pub use entitled_billing::{
    ledger::{Key, NewReversal, StoredEvent, Subject},
    problem::{Problem, Trouble},
};
use entitled_core::Id;

pub use self::events::{Filter, Flagged};
use super::{
    Error, Result, Store, Transaction,
    sql::{Arg, Sql},
};

const CUSTOMERS_OF_ACCOUNTS: Sql = Sql {
    postgres: "SELECT provider, id, account FROM entitled_customers
        WHERE account = ANY($1) ORDER BY provider, id",
    sqlite: "SELECT provider, id, account FROM entitled_customers
        WHERE account IN (SELECT value FROM json_each($1)) ORDER BY provider, id",
};

const CLAIMED: Sql = Sql {
    postgres: "SELECT provider, id FROM entitled_subjects
        WHERE account = ANY($1) AND claimed_for = account",
    sqlite: "SELECT provider, id FROM entitled_subjects
        WHERE account IN (SELECT value FROM json_each($1)) AND claimed_for = account",
};

fn key((provider, id): (String, String)) -> Result<Key> {
    let unknown = || Error::Unreadable(format!("provider {provider:?}"));
    Ok(Key { provider: providers::named(&provider).ok_or_else(unknown)?, id: id.into() })
}

fn columns<'a>(keys: impl IntoIterator<Item = &'a Key>) -> [Arg<'a>; 2] {
    let texts = keys.into_iter().map(|key| (Some(key.provider.name()), Some(key.id.as_str())));
    let (providers, ids) = texts.unzip();
    [Arg::Texts(providers), Arg::Texts(ids)]
}

/// Subjects are locked by their provider's place in the list, and then by id. Every release that
/// shares a database must agree on this order.
fn lock_order(subject: &Key) -> impl Ord + use<> {
    (providers::all().position(|provider| provider == subject.provider), subject.id.clone())
}

/// A problem that only a later release knows counts as the event's own, so the ledger leaves it.
fn trouble(problem: Option<String>, detail: Option<String>) -> Option<Trouble> {
    Some((problem?.parse().unwrap_or(Problem::Unreadable), detail.unwrap_or_default()))
}

impl Transaction {
    /// What these accounts hold on a buyer's word alone.
    pub async fn claimed_subjects(&mut self, accounts: &[&str]) -> Result<Vec<Key>> {
        if accounts.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self.db.fetch(CLAIMED, &[Arg::texts(accounts.iter().copied())]).await?;
        rows.into_iter().map(key).collect()
    }
}

impl Store {
    /// Each customer with its account.
    pub async fn customers_of(&self, accounts: Vec<&str>) -> Result<Vec<(Id, Key)>> {
        let rows = self.jobs.fetch(CUSTOMERS_OF_ACCOUNTS, &[Arg::texts(accounts)]).await?;
        rows.into_iter()
            .map(|(provider, id, account)| Ok((account, key((provider, id))?)))
            .collect()
    }
}
