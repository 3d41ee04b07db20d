//! An operator's word on whose a customer or a subscription is.

use std::collections::BTreeMap;

use entitled_core::Id;

use super::Ledger;
use crate::store::{
    Result,
    billing::{Key, Subject},
};

/// Where one of a customer's subscriptions was before a link, and where it is now.
pub struct Whereabouts {
    pub subject: Key,
    pub before: Option<Id>,
    pub now: Id,
    pub is_pinned: bool,
}

impl Ledger<'_> {
    /// Links customers to accounts, and moves what they hold. Also locks `subjects` and `accounts`,
    /// which the caller means to change. Returns the links that are new.
    pub async fn link<'k>(
        &mut self,
        links: &'k BTreeMap<Key, Id>,
        mut subjects: Vec<Key>,
        accounts: Vec<&str>,
    ) -> Result<Vec<&'k Key>> {
        let (mut stated, mut new_links) = (Vec::new(), Vec::new());
        if !links.is_empty() {
            for (key, customer) in self.tx.lock_customers(links.keys().collect()).await? {
                let Some((key, account)) = links.get_key_value(&key) else { continue };
                let is_new = customer.account.as_ref() != Some(account);
                new_links.extend(is_new.then_some((key, account)));
                // Repeating a link that an event made vouches for it.
                if is_new || customer.claimed_by.is_some() {
                    stated.push((key, Some(account.as_str())));
                }
            }
        }
        if !stated.is_empty() {
            self.tx.link_customers(&stated).await?;
            let customers: Vec<&Key> = stated.iter().map(|(key, _)| *key).collect();
            subjects.extend(self.tx.subjects_of_customers(&customers).await?);
        }
        self.settle(subjects, accounts).await?;
        for (key, account) in &new_links {
            self.tx.note(account, format!("linked to {} customer {}", key.provider, key.id));
        }
        Ok(new_links.into_iter().map(|(key, _)| key).collect())
    }

    /// Links one customer, and says what became of each of its subscriptions.
    pub async fn link_one(&mut self, customer: Key, account: &str) -> Result<Vec<Whereabouts>> {
        self.tx.lock_customers(vec![&customer]).await?;
        let subjects = self.tx.subjects_of_customers(&[&customer]).await?;
        let mut holders = Vec::new();
        for key in self.tx.lock_families(subjects.into_iter().collect()).await?.all() {
            let subject = self.tx.lock_subject(&key).await?;
            if self.is_bought(&key, &subject).await? {
                holders.push((key, subject.account));
            }
        }
        self.link(&BTreeMap::from([(customer, account.into())]), Vec::new(), vec![account]).await?;

        let mut all = Vec::new();
        for (subject, before) in holders {
            let Subject { account, pinned_to, .. } = self.tx.lock_subject(&subject).await?;
            let is_pinned = pinned_to.is_some();
            all.extend(account.map(|now| Whereabouts { subject, before, now, is_pinned }));
        }
        Ok(all)
    }

    /// Notes which accounts are about to hold these imported subscriptions, so that events and
    /// links reach them. Returns those to settle once they are held.
    pub async fn adopt(
        &mut self,
        imported: &BTreeMap<Key, Subject>,
        customers: Vec<&Key>,
    ) -> Result<Vec<Key>> {
        if imported.is_empty() {
            return Ok(Vec::new());
        }
        self.tx.lock_customers(customers).await?;
        self.tx.adopt_subjects(imported).await
    }

    /// Pins the subject to `to`, and locks both accounts. The caller takes the subscription from
    /// one to the other, and then settles it.
    pub async fn pin(&mut self, key: &Key, from: &str, to: &str) -> Result<()> {
        self.tx.lock_families([key.clone()].into()).await?;
        let old = self.tx.lock_subject(key).await?;
        // If `from` has only a copy, settling takes the subscription from its real holder too.
        let holder = old.account.clone().filter(|holder| holder != from).unwrap_or(to.into());
        self.tx.lock_accounts(vec![from, to, &holder]).await?;
        let (account, pinned_to) = (Some(holder), Some(to.into()));
        let pinned = Subject { account, pinned_to, erased_at: None, part_of: None, ..old };
        self.tx.save_subject(key, &pinned).await
    }
}
