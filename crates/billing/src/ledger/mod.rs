//! Stores events and links, and puts each subject's state on its account.
//!
//! A command is a pure function from what is [`Stored`] to a list of [`Write`]s. One that finds a
//! row missing returns a [`Need`] instead, and is run again once the caller has loaded that.
//! Commands ask for locks in one order: customers, subjects, accounts.

mod families;
mod holder;
mod links;
mod notices;
mod orders;
mod packs;
mod placement;
mod prorations;
mod record;
mod reread;
mod rows;
mod sale;
mod stored;
mod write;

use std::{borrow::Cow, collections::BTreeSet};

use entitled_core::{Id, Time, account::Facts, catalog::Catalog};

pub use self::{
    links::{Link, Whereabouts},
    record::{Delivery, Recorded},
    reread::Rereading,
    rows::{
        Balance, Claimant, Customer, EventRow, Fulfilment, Key, ReversedTopUp, SoldPack,
        StoredEvent, Subject,
    },
    stored::{Lookup, Need, Stored},
    write::{NewReversal, Write},
};

pub struct Ledger<'a> {
    /// As the command found it.
    before: &'a Stored,
    /// With the writes so far.
    stored: Cow<'a, Stored>,
    writes: Vec<Write>,
    catalog: &'a Catalog,
    now: Time,
    /// The notice that an operator is replaying.
    replayed: Option<Id>,
}

pub type Result<T> = std::result::Result<T, Need>;

/// Returns the command's own result, and the writes to apply in their order.
pub fn run<T>(
    stored: &Stored,
    catalog: &Catalog,
    now: Time,
    command: impl FnOnce(&mut Ledger<'_>) -> Result<T>,
) -> Result<(T, Vec<Write>)> {
    let mut ledger = Ledger {
        before: stored,
        stored: Cow::Borrowed(stored),
        writes: Vec::new(),
        catalog,
        now,
        replayed: None,
    };
    let result = command(&mut ledger)?;
    for (account, facts) in &ledger.stored.accounts {
        let changed = facts.as_ref().filter(|_| stored.accounts.get(account) != Some(facts));
        ledger.writes.extend(changed.map(|facts| Write::Facts(account.clone(), facts.clone())));
    }
    Ok((result, ledger.writes))
}

impl Ledger<'_> {
    fn write(&mut self, write: Write) {
        self.stored.to_mut().apply(&write, self.now);
        self.writes.push(write);
    }

    /// Locks the customers, and the subjects with their roots. Returns those roots.
    fn lock<'k>(
        &self,
        customers: impl IntoIterator<Item = &'k Key>,
        subjects: impl IntoIterator<Item = &'k Key> + Clone,
    ) -> Result<BTreeSet<Key>> {
        let stored = &self.stored;
        let roots = BTreeSet::from_iter(subjects.clone().into_iter().map(|key| self.root(key)));
        let customers = missing(customers, |key| stored.customers.contains_key(key));
        let mut subjects = missing(subjects, |key| stored.locked.contains(key));
        subjects.extend(roots.difference(&stored.locked).cloned());
        if customers.is_empty() && subjects.is_empty() {
            return Ok(roots);
        }
        Err(Need::Locks { customers, subjects })
    }

    fn lock_accounts<'k>(&self, accounts: impl IntoIterator<Item = &'k Id>) -> Result<()> {
        require(accounts, |account| self.stored.accounts.contains_key(account), Need::Accounts)
    }

    fn look_up(&self, lookup: Lookup) -> Result<Vec<Key>> {
        self.stored.found.get(&lookup).cloned().ok_or(Need::Keys(lookup))
    }

    fn subjects_of(&self, customers: Vec<Key>) -> Result<Vec<Key>> {
        if customers.is_empty() {
            Ok(customers)
        } else {
            self.look_up(Lookup::SubjectsOf(customers))
        }
    }

    fn customer(&self, key: &Key) -> Customer {
        self.stored.customers.get(key).cloned().unwrap_or_default()
    }

    fn subject(&self, key: &Key) -> Subject {
        self.stored.subject(key).cloned().unwrap_or_default()
    }

    /// Of a locked account. `None` means that the account does not exist.
    fn facts(&mut self, account: &Id) -> &mut Option<Facts> {
        self.stored.to_mut().accounts.entry(account.clone()).or_default()
    }
}

fn missing<'k, K: Ord + Clone + 'k>(
    keys: impl IntoIterator<Item = &'k K>,
    is_loaded: impl Fn(&K) -> bool,
) -> BTreeSet<K> {
    keys.into_iter().filter(|key| !is_loaded(key)).cloned().collect()
}

/// Asks at once for all the keys that are not loaded, since each need runs the command again.
fn require<'k, K: Ord + Clone + 'k>(
    keys: impl IntoIterator<Item = &'k K>,
    is_loaded: impl Fn(&K) -> bool,
    need: fn(BTreeSet<K>) -> Need,
) -> Result<()> {
    let keys = missing(keys, is_loaded);
    if keys.is_empty() { Ok(()) } else { Err(need(keys)) }
}
