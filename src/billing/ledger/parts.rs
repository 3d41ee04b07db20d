//! Which subject an event is folded with, when one subject is part of another.
//!
//! A subscription or a purchase is never a part, whatever is said of it: accounts hold it by its
//! own id. So the payment of an invoice joins that invoice, unless it is a purchase itself.

use entitled_billing::event::Reading;

use super::Ledger;
use crate::store::{
    Result,
    billing::{Key, Roots, Subject},
};

/// The subject that the reading says its own is part of.
pub(super) fn whole(subject: &Key, reading: &Reading) -> Option<Key> {
    let id = reading.part_of.as_ref().filter(|id| !id.is_empty())?;
    Some(Key::new(subject.provider, id))
}

impl Ledger<'_> {
    /// Notes what the reading says of its subject's family, and returns the root from now on.
    /// `roots` has those of the subject and of its [`whole`].
    pub(super) async fn attach(
        &mut self,
        key: &Key,
        reading: &Reading,
        roots: &Roots,
    ) -> Result<Key> {
        let root = roots.of(key);
        if reading.state().is_some() {
            if root != key {
                self.detach(key, root).await?;
            }
            return Ok(key.clone());
        }
        let Some(whole) = whole(key, reading) else { return Ok(root.clone()) };
        // Joining only different families is what rules out a cycle.
        if roots.of(&whole) == root || self.stands_alone(root).await? {
            return Ok(root.clone());
        }
        self.join(root, &whole).await?;
        Ok(roots.of(&whole).clone())
    }

    async fn join(&mut self, part: &Key, whole: &Key) -> Result<()> {
        let subject = Subject { part_of: Some(whole.id.clone()), ..Subject::default() };
        self.tx.save_subject(part, &subject).await
    }

    /// Makes a root of a part that turns out to be a subscription or a purchase.
    async fn detach(&mut self, key: &Key, former_root: &Key) -> Result<()> {
        self.tx.save_subject(key, &Subject::default()).await?;
        // A link to it was refused as a cycle, for as long as it was a part of that family.
        let readings = self.history(former_root).await?.events;
        let family = self.tx.family(key).await?;
        let mut wholes = readings.iter().filter_map(|(_, reading)| reading.part_of.as_ref());
        let belongs = wholes.any(|whole| family.iter().any(|id| id == whole));
        if belongs && !self.stands_alone(former_root).await? {
            self.join(former_root, key).await?;
        }
        Ok(())
    }

    async fn stands_alone(&mut self, root: &Key) -> Result<bool> {
        let subject = self.tx.lock_subject(root).await?;
        Ok(subject.erased_at.is_some() || self.is_bought(root, &subject).await?)
    }

    /// Whether it is a subscription or a purchase, by its events or by an import.
    pub(super) async fn is_bought(&mut self, root: &Key, subject: &Subject) -> Result<bool> {
        if self.history(root).await?.has_state() {
            return Ok(true);
        }
        match &subject.account {
            Some(account) => Ok(self.tx.held(account, root).await?.is_some()),
            None => Ok(false),
        }
    }
}
