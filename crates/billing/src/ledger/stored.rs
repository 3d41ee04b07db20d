//! What a command has loaded, and how it asks for more.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{Id, Time, account::Facts};

use super::{Balance, Customer, EventRow, Fulfilment, Key, Subject};

#[derive(Debug, Clone, Default)]
pub struct Stored {
    pub customers: BTreeMap<Key, Customer>,
    /// The subjects that are locked. Their parts and wholes are loaded with them.
    pub locked: BTreeSet<Key>,
    subjects: BTreeMap<Key, Subject>,
    /// The reverse of `part_of`.
    parts: BTreeMap<Key, BTreeSet<Key>>,
    /// By subject, and then by the event's id.
    pub events: BTreeMap<Key, BTreeMap<Id, EventRow>>,
    /// Each with the account that has its top-ups.
    pub fulfilments: BTreeMap<Key, (Id, Fulfilment)>,
    /// Locked. `None` for an account that does not exist.
    pub accounts: BTreeMap<Id, Option<Facts>>,
    pub seen_accounts: BTreeMap<Id, Facts>,
    pub spent_top_ups: BTreeMap<Id, BTreeSet<Id>>,
    /// `None` for a top-up that its account has never had.
    pub balances: BTreeMap<(Id, Id), Option<Balance>>,
    /// Payments before this reached a release that did not read one-off lines.
    pub lines_read_from: Option<Time>,
    pub found: BTreeMap<Lookup, Vec<Key>>,
}

/// Each key that a need names gets an entry in [`Stored`], a blank one if it has no row.
#[derive(Debug, Clone, PartialEq)]
pub enum Need {
    /// The subjects are to be locked in sorted order together with those that the command has
    /// locked already, so that two transactions cannot deadlock.
    Locks {
        customers: BTreeSet<Key>,
        subjects: BTreeSet<Key>,
    },
    Accounts(BTreeSet<Id>),
    /// Without a lock, since the subjects are locked by now.
    SeenCustomers(BTreeSet<Key>),
    /// As they were before this transaction, and without a lock.
    SeenAccounts(BTreeSet<Id>),
    /// Which of a locked account's top-ups have nothing left.
    SpentTopUps(Id),
    /// Of top-ups, each by its id and the locked account that it was given to.
    Balances(BTreeSet<(Id, Id)>),
    LinesReadFrom,
    Keys(Lookup),
}

/// A search that takes no lock.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lookup {
    CustomersLinkedTo(Id),
    SubjectsHeldBy(Id),
    /// Of these customers.
    SubjectsOf(Vec<Key>),
    /// Those of these subjects that are stored, and that no account holds.
    Unheld(Vec<Key>),
}

impl Stored {
    pub fn subject(&self, key: &Key) -> Option<&Subject> {
        self.subjects.get(key)
    }

    pub(super) fn parts(&self, whole: &Key) -> impl Iterator<Item = &Key> + use<'_> {
        self.parts.get(whole).into_iter().flatten()
    }

    pub fn put_subject(&mut self, key: &Key, subject: Subject) {
        let whole = |subject: &Subject| Some(Key::new(key.provider, subject.part_of.as_ref()?));
        if let Some(former) = self.subjects.get(key).and_then(whole) {
            self.parts.entry(former).or_default().remove(key);
        }
        if let Some(whole) = whole(&subject) {
            self.parts.entry(whole).or_default().insert(key.clone());
        }
        self.subjects.insert(key.clone(), subject);
    }

    /// For when the subjects' locks are let go, after which others may change them.
    pub fn forget_families(&mut self) {
        self.subjects.clear();
        self.parts.clear();
        self.events.clear();
        self.fulfilments.clear();
    }
}
