//! Subjects that are part of another, as a payment is of an invoice and that of a subscription.
//!
//! The subject that is part of nothing is its family's root, and its lock guards the whole family.
//! A subscription or a purchase is never a part, whatever is said of it, because accounts hold it by
//! its own id. So the payment of an invoice joins that invoice, unless it is a purchase itself: then
//! the invoice joins the payment, and their lines are given once.

use entitled_core::{Id, subscription::Subscription};

use super::{EventRow, Key, Ledger, Need, Result, Stored, Subject, Write, require};
use crate::event::{Reading, State};

/// A part further than this from its root counts for nothing.
const MAX_DEPTH: usize = 4;

/// The subject that the reading says its own is part of.
pub(super) fn whole(subject: &Key, reading: &Reading) -> Option<Key> {
    let id = reading.part_of.as_ref().filter(|id| !id.is_empty())?;
    Some(Key::new(subject.provider, id))
}

impl Stored {
    /// The root and all its parts.
    pub(super) fn family(&self, root: &Key) -> Vec<Key> {
        let (mut family, mut level) = (vec![root.clone()], vec![root]);
        for _ in 0..MAX_DEPTH {
            level = level.iter().flat_map(|whole| self.parts(whole)).collect();
            family.extend(level.iter().copied().cloned());
        }
        family
    }

    /// The events of the root and of all its parts, each with its subject and its id.
    pub(super) fn events_of(&self, root: &Key) -> impl Iterator<Item = (&Key, &Id, &EventRow)> {
        let family = self.family(root).into_iter();
        family
            .filter_map(|member| self.events.get_key_value(&member))
            .flat_map(|(subject, events)| events.iter().map(move |(id, row)| (subject, id, row)))
    }

    pub(super) fn readings(&self, root: &Key) -> Vec<(Id, Reading)> {
        self.events_of(root)
            .filter_map(|(_, id, row)| Some((id.clone(), row.reading.clone()?)))
            .collect()
    }

    pub(super) fn event(&self, subject: &Key, id: &Id) -> Option<&EventRow> {
        self.events.get(subject)?.get(id)
    }
}

impl Ledger<'_> {
    /// It is only certain once it is locked.
    pub(super) fn root(&self, key: &Key) -> Key {
        let mut root = key.clone();
        for _ in 0..MAX_DEPTH {
            let whole = self.stored.subject(&root).and_then(|subject| subject.part_of.clone());
            root.id = whole.unwrap_or(root.id);
        }
        root
    }

    pub(super) fn has_state(&self, root: &Key) -> bool {
        self.states(root).next().is_some()
    }

    fn states(&self, root: &Key) -> impl Iterator<Item = &State> {
        self.stored.events_of(root).filter_map(|(.., row)| row.reading.as_ref()?.state())
    }

    /// Notes what the reading says of its subject's family, and returns the root from now on.
    pub(super) fn attach(&mut self, key: &Key, reading: &Reading) -> Result<Key> {
        let (mut root, state) = (self.root(key), reading.state());
        let is_purchase = state.is_some_and(|state| state.subscription.one_time);
        if state.is_some() && root != *key {
            self.detach(key, &root, is_purchase)?;
            root = key.clone();
        }
        let Some(whole) = whole(key, reading) else { return Ok(root) };
        let other_root = self.root(&whole);
        // Joining only different families is what rules out a cycle.
        if other_root == root {
            return Ok(root);
        }
        if state.is_none() && !self.stands_alone(&root)? {
            self.join(root, &whole);
            return Ok(other_root);
        }
        let is_purchase =
            is_purchase || self.states(&root).any(|state| state.subscription.one_time);
        if is_purchase && !self.stands_alone(&other_root)? {
            self.join(other_root, &root);
        }
        Ok(root)
    }

    fn join(&mut self, part: Key, whole: &Key) {
        let subject = Subject { part_of: Some(whole.id.clone()), ..Subject::default() };
        self.write(Write::Subject(part, subject));
    }

    /// Makes a root of a part that turns out to be a subscription or a purchase.
    fn detach(&mut self, key: &Key, former_root: &Key, is_purchase: bool) -> Result<()> {
        self.write(Write::Subject(key.clone(), Subject::default()));
        // The former root's link to this family was refused as a cycle while the two were one.
        let (family, readings) = (self.stored.family(key), self.stored.readings(former_root));
        let mut wholes = readings.iter().filter_map(|(_, reading)| whole(key, reading));
        let is_its_part = is_purchase || wholes.any(|whole| family.contains(&whole));
        if is_its_part && !self.stands_alone(former_root)? {
            self.join(former_root.clone(), key);
        }
        Ok(())
    }

    /// An order of one-off lines does not, since it may turn out to be another's invoice or payment.
    fn stands_alone(&self, root: &Key) -> Result<bool> {
        let Subject { erased_at, pinned_to, .. } = self.subject(root);
        let is_imported = || Ok(!self.has_order(root) && self.held(root)?.is_some());
        Ok(erased_at.is_some() || pinned_to.is_some() || self.has_state(root) || is_imported()?)
    }

    /// Whether it is a subscription or a purchase, by its events or by an import.
    pub(super) fn is_bought(&self, root: &Key) -> Result<bool> {
        Ok(self.has_state(root) || self.has_order(root) || self.held(root)?.is_some())
    }

    fn has_order(&self, root: &Key) -> bool {
        self.stored.family(root).iter().any(|member| self.stored.fulfilments.contains_key(member))
    }

    /// The subject as its account had it before this transaction.
    pub(super) fn held(&self, root: &Key) -> Result<Option<&Subscription>> {
        let (account, seen) = (self.subject(root).account, &self.stored.seen_accounts);
        require(&account, |account| seen.contains_key(account), Need::SeenAccounts)?;
        let facts = account.and_then(|account| seen.get(&account));
        Ok(facts.and_then(|facts| facts.subscription(&facts.id_for(root.provider, &root.id))))
    }
}
