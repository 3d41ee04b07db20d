//! What a command changes. The store does to the database what [`Stored::apply`] does in memory.

use std::collections::BTreeMap;

use entitled_core::{
    Id, Time,
    account::{Facts, TopUp},
    limits::Invalid,
    term::Reversed,
};

use super::{Claimant, EventRow, Fulfilment, Key, Stored, StoredEvent, Subject};
use crate::{event::Reading, problem::Trouble};

#[derive(Debug, Clone)]
pub enum Write {
    /// Each customer with its account. The claimant is `None` for the operator.
    Links(Vec<(Key, Option<Id>)>, Option<Claimant>),
    CustomerDeleted(Key, Time),
    /// A subject that is saved as erased loses the events of its whole family.
    Subject(Key, Subject),
    /// Gives each subject that has no account this account, and this customer if it has none.
    /// The subjects need not be locked.
    Adopt(BTreeMap<Key, Subject>),
    Event(Box<StoredEvent>),
    DeleteEvent(Key, Id),
    /// An event's reading by this release.
    Reread(Key, Id, Option<Box<Reading>>),
    /// A problem of the event itself. Once dismissed, it is not listed again.
    Problem(Key, Id, Option<Trouble>),
    /// A problem of the subject's state, which is listed on the event that decided it.
    Flag(Key, Id, Option<Trouble>),
    Fulfilment(Key, Id, Fulfilment),
    /// A full account first sets aside the top-ups that are finished.
    PutTopUp(Id, TopUp),
    /// A top-up that is then put on the `heir` goes on from where it was.
    WithdrawTopUps {
        account: Id,
        ids: Vec<Id>,
        heir: Option<Id>,
    },
    /// All of an account's facts but its top-ups.
    Facts(Id, Facts),
    /// For the account's history.
    Note(Id, String),
    Announce(NewReversal),
}

/// A reversal that is listed for the first time.
#[derive(Debug, Clone)]
pub struct NewReversal {
    pub account: Id,
    pub subject: Key,
    pub plan: Option<Id>,
    /// The type of its outgoing event.
    pub kind: Id,
    pub reversed: Reversed,
}

impl Stored {
    pub fn apply(&mut self, write: &Write, now: Time) {
        match write {
            Write::Links(links, claimant) => {
                for (key, account) in links {
                    let customer = self.customers.entry(key.clone()).or_default();
                    (customer.account, customer.claimed_by) = (account.clone(), *claimant);
                }
            }
            Write::CustomerDeleted(key, at) => {
                self.customers.entry(key.clone()).or_default().deleted_at = Some(*at);
            }
            Write::Subject(key, subject) => {
                self.put_subject(key, subject.clone());
                if subject.erased_at.is_some() {
                    self.family(key).iter().for_each(|member| drop(self.events.remove(member)));
                }
            }
            Write::Adopt(imported) => {
                for (key, Subject { customer, account, .. }) in imported.clone() {
                    let old = self.subject(&key).cloned().unwrap_or_default();
                    if old.account.is_none() {
                        let customer = old.customer.clone().or(customer);
                        let new =
                            Subject { customer, account, erased_at: None, part_of: None, ..old };
                        self.put_subject(&key, new);
                    }
                }
            }
            Write::Event(event) => {
                let (reading, trouble) = (event.reading.clone(), event.trouble.clone());
                let row = EventRow { reading, trouble, awaits_rereading: false };
                self.events.entry(event.subject.clone()).or_default().insert(event.id.clone(), row);
            }
            Write::DeleteEvent(subject, id) => {
                self.events.get_mut(subject).and_then(|events| events.remove(id));
            }
            Write::Reread(subject, id, reading) => {
                if let Some(row) = self.event_mut(subject, id) {
                    (row.reading, row.awaits_rereading) = (reading.as_deref().cloned(), false);
                }
            }
            Write::Problem(subject, id, trouble) | Write::Flag(subject, id, trouble) => {
                if let Some(row) = self.event_mut(subject, id) {
                    row.trouble.clone_from(trouble);
                }
            }
            Write::Fulfilment(key, account, fulfilment) => {
                self.fulfilments.insert(key.clone(), (account.clone(), fulfilment.clone()));
            }
            Write::PutTopUp(account, top_up) => drop(self.put_top_up(account, top_up, now)),
            Write::WithdrawTopUps { account, ids, .. } => {
                if let Some(Some(facts)) = self.accounts.get_mut(account) {
                    ids.iter().for_each(|id| facts.remove_top_up(id));
                }
            }
            Write::Facts(account, facts) => {
                let held =
                    self.accounts.entry(account.clone()).or_default().get_or_insert_default();
                *held = Facts { top_ups: std::mem::take(&mut held.top_ups), ..facts.clone() };
            }
            Write::Note(..) | Write::Announce(_) => {}
        }
    }

    pub(super) fn put_top_up(
        &mut self,
        account: &Id,
        top_up: &TopUp,
        now: Time,
    ) -> Result<(), Invalid> {
        let facts = self.accounts.entry(account.clone()).or_default().get_or_insert_default();
        if let Some(spent) = self.spent_top_ups.get(account) {
            facts.top_ups.retain(|held| !spent.contains(&held.id));
        }
        facts.put_top_up(top_up.clone(), now)
    }

    fn event_mut(&mut self, subject: &Key, id: &Id) -> Option<&mut EventRow> {
        self.events.get_mut(subject)?.get_mut(id)
    }
}
