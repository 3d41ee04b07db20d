//! Subjects that are part of another, as a payment is of an invoice and that of a subscription.
//!
//! The one that is part of nothing is its family's root. The root's lock guards the whole family.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{Id, subscription::Subscription};

use super::Key;
use crate::store::{
    Error, Result, Transaction,
    sql::{Arg, Sql, args},
};

/// A part further than this from its root counts for nothing.
const MAX_DEPTH: usize = 4;
/// Each attempt after the second takes another transaction that has just changed the same family.
const LOCK_ATTEMPTS: usize = 8;

const PARTS: Sql = Sql {
    postgres: "SELECT id FROM entitled_subjects WHERE provider = $1 AND part_of = ANY($2)",
    sqlite: "SELECT id FROM entitled_subjects INDEXED BY entitled_subjects_by_whole
        WHERE provider = $1 AND part_of IN (SELECT value FROM json_each($2))",
};

/// The roots of some subjects, which are locked.
pub struct Roots(BTreeMap<Key, Key>);

impl Roots {
    pub fn of<'a>(&'a self, subject: &'a Key) -> &'a Key {
        self.0.get(subject).unwrap_or(subject)
    }

    pub fn all(&self) -> BTreeSet<Key> {
        self.0.values().cloned().collect()
    }
}

impl Transaction {
    /// Locks the subjects and their roots in sorted order, so that two transactions cannot deadlock.
    /// A root is only certain once it is locked, so finding another lets go of all and starts over.
    pub async fn lock_families(&mut self, subjects: BTreeSet<Key>) -> Result<Roots> {
        let mut roots = Roots(BTreeMap::new());
        if subjects.is_empty() {
            return Ok(roots);
        }
        self.db.script(Sql::both("SAVEPOINT families")).await?;
        let mut wanted = subjects.clone();
        for _ in 0..LOCK_ATTEMPTS {
            let mut wholes = Vec::new();
            for key in &wanted {
                wholes.push((key, self.lock_subject(key).await?.part_of));
            }
            for (key, whole) in wholes.into_iter().filter(|(key, _)| subjects.contains(key)) {
                roots.0.insert(key.clone(), self.root_above(key, whole).await?);
            }
            if roots.all().is_subset(&wanted) {
                return Ok(roots);
            }
            wanted.extend(roots.all());
            self.db.script(Sql::both("ROLLBACK TO SAVEPOINT families")).await?;
        }
        Err(Error::Busy)
    }

    async fn root_above(&mut self, subject: &Key, mut whole: Option<Id>) -> Result<Key> {
        let sql =
            Sql::both("SELECT part_of FROM entitled_subjects WHERE provider = $1 AND id = $2");
        let mut root = subject.clone();
        for _ in 0..MAX_DEPTH {
            let Some(id) = whole else { break };
            let row: Option<(Option<String>,)> =
                self.db.fetch(sql, args![root.provider, &id]).await?.pop();
            (root.id, whole) = (id, row.and_then(|(whole,)| whole).map(Id::from));
        }
        Ok(root)
    }

    /// The ids of the root and of all its parts.
    pub async fn family(&mut self, root: &Key) -> Result<Vec<String>> {
        let (mut family, mut level) = (Vec::new(), vec![root.id.to_string()]);
        for _ in 0..MAX_DEPTH {
            if level.is_empty() {
                break;
            }
            let values = [root.provider.into(), Arg::texts(level.iter().map(String::as_str))];
            let parts: Vec<(String,)> = self.db.fetch(PARTS, &values).await?;
            family.append(&mut level);
            level.extend(parts.into_iter().map(|(id,)| id));
        }
        family.append(&mut level);
        Ok(family)
    }

    /// The subject as the account had it before this transaction. It takes no lock.
    pub async fn held(&mut self, account: &str, subject: &Key) -> Result<Option<Subscription>> {
        let record = self.peek_accounts([account].into_iter()).await?.remove(account);
        let facts = record.transpose()?.and_then(|record| record.facts).unwrap_or_default();
        Ok(facts.subscription(&facts.id_for(subject.provider, &subject.id)).cloned())
    }
}
