//! An operator's word on whose a customer or a subscription is.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::Id;

use super::{Key, Ledger, Lookup, Result, Subject, Write};

/// What became of one customer.
pub struct Link {
    pub former_account: Option<Id>,
    /// Each of its subscriptions and purchases.
    pub subscriptions: Vec<Whereabouts>,
}

/// Where one of a customer's subscriptions was before a link, and where it is now.
pub struct Whereabouts {
    pub subject: Key,
    pub before: Option<Id>,
    pub now: Id,
    pub is_pinned: bool,
}

impl Ledger<'_> {
    /// Links customers to accounts, and moves what they hold. Also settles `subjects` and locks
    /// `accounts`, which the caller means to change. Returns the customers whose link is new.
    pub fn link(
        &mut self,
        links: &BTreeMap<Key, Id>,
        subjects: &[Key],
        accounts: &[Id],
    ) -> Result<BTreeSet<Key>> {
        self.lock(links.keys(), [])?;
        let (mut stated, mut new_links) = (Vec::new(), BTreeSet::new());
        for (key, account) in links {
            let customer = self.customer(key);
            let is_new = customer.account.as_ref() != Some(account);
            new_links.extend(is_new.then(|| key.clone()));
            // Repeating a link that an event made vouches for it.
            if is_new || customer.claimed_by.is_some() {
                stated.push((key.clone(), Some(account.clone())));
            }
        }
        let moved = self.subjects_of(stated.iter().map(|(key, _)| key.clone()).collect())?;
        let roots = self.lock([], moved.iter().chain(subjects))?;
        self.write(Write::Links(stated, None));
        self.settle_roots(roots, accounts)?;
        for (key, account) in links.iter().filter(|(key, _)| new_links.contains(key)) {
            let note = format!("linked to {} customer {}", key.provider, key.id);
            self.write(Write::Note(account.clone(), note));
        }
        Ok(new_links)
    }

    pub fn link_one(&mut self, customer: &Key, account: &Id) -> Result<Link> {
        self.lock([customer], [])?;
        let former_account = self.customer(customer).account;
        let mut holders = Vec::new();
        for root in self.lock([], &self.subjects_of(vec![customer.clone()])?)? {
            if self.is_bought(&root)? {
                holders.push((self.subject(&root).account, root));
            }
        }
        self.link(
            &[(customer.clone(), account.clone())].into(),
            &[],
            std::slice::from_ref(account),
        )?;

        let whereabouts = |(before, subject)| {
            let Subject { account, pinned_to, .. } = self.subject(&subject);
            Some(Whereabouts { subject, before, now: account?, is_pinned: pinned_to.is_some() })
        };
        Ok(Link {
            former_account,
            subscriptions: holders.into_iter().filter_map(whereabouts).collect(),
        })
    }

    /// Notes which accounts are about to hold these imported subscriptions, so that events and
    /// links reach them. `customers` are all those of the import. Returns the subjects to settle
    /// once they are held, because their stored events may be newer than the import.
    pub fn adopt(
        &mut self,
        imported: &BTreeMap<Key, Subject>,
        customers: &[Key],
    ) -> Result<Vec<Key>> {
        if imported.is_empty() {
            return Ok(Vec::new());
        }
        self.lock(customers, [])?;
        let mut overtaken = self.look_up(Lookup::Unheld(imported.keys().cloned().collect()))?;
        for (key, subject) in imported {
            let customer = subject.customer.as_ref().map(|id| Key::new(key.provider, id));
            if customer.is_some_and(|customer| self.customer(&customer).deleted_at.is_some()) {
                overtaken.push(key.clone());
            }
        }
        self.write(Write::Adopt(imported.clone()));
        Ok(overtaken)
    }

    /// The account of a subscription or purchase. Locks the subject.
    pub fn account_of(&mut self, key: &Key) -> Result<Option<Id>> {
        self.lock([], [key])?;
        Ok(self.subject(key).account)
    }

    /// Pins the subject to `to`, and locks both accounts. The caller takes the subscription from
    /// one to the other, and then settles it.
    pub fn pin(&mut self, key: &Key, from: &Id, to: &Id) -> Result<()> {
        self.lock([], [key])?;
        let old = self.subject(key);
        // If `from` has only a copy, settling takes the subscription from its real holder too.
        let holder = old.account.clone().filter(|holder| holder != from).unwrap_or(to.clone());
        self.lock_accounts([from, to, &holder])?;
        let (account, pinned_to) = (Some(holder), Some(to.clone()));
        self.save_subject(
            key,
            Subject { account, pinned_to, erased_at: None, part_of: None, ..old },
        );
        Ok(())
    }

    /// Forgets the account's links and events. Locks the account, which the caller then erases.
    pub fn erase(&mut self, account: &Id) -> Result<()> {
        let mut customers = self.look_up(Lookup::CustomersLinkedTo(account.clone()))?;
        self.lock(&customers, [])?;
        customers.retain(|key| self.customer(key).account.as_ref() == Some(account));
        let mut subjects = self.subjects_of(customers.clone())?;
        subjects.extend(self.look_up(Lookup::SubjectsHeldBy(account.clone()))?);
        let roots = self.lock([], &subjects)?;
        self.lock_accounts([account])?;
        for root in roots {
            if self.subject(&root).account.is_none_or(|holder| holder == account) {
                let tombstone = Subject { erased_at: Some(self.now), ..Subject::default() };
                self.write(Write::Subject(root, tombstone));
            }
        }
        self.write(Write::Links(customers.into_iter().map(|key| (key, None)).collect(), None));
        Ok(())
    }
}
