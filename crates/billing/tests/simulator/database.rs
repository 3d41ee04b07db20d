//! The ledger's tables in memory. They hold every row, so a need only adds blank ones.

use std::collections::BTreeMap;

use entitled_billing::{
    ledger::{self, Balance, Key, Ledger, Lookup, Need, Stored, Subject, Write},
    problem::Trouble,
};
use entitled_core::{Id, amount::Amount, catalog::Catalog, usage::Usage};

use super::life::Time;

#[derive(Default)]
pub struct Database {
    pub stored: Stored,
    /// Of the one account.
    pub usage: Usage,
    /// What was gone of each top-up that was taken back.
    withdrawn: BTreeMap<Id, Amount>,
}

impl Database {
    pub fn run<T>(
        &mut self,
        catalog: &Catalog,
        now: Time,
        command: impl Fn(&mut Ledger<'_>) -> ledger::Result<T>,
    ) -> T {
        self.stored.found.clear();
        self.stored.seen_accounts.clear();
        self.stored.balances.clear();
        loop {
            match ledger::run(&self.stored, catalog, now, &command) {
                Ok((result, writes)) => {
                    writes.iter().for_each(|write| self.apply(write, now));
                    return result;
                }
                Err(need) => self.load(need),
            }
        }
    }

    pub fn listed(&self) -> impl Iterator<Item = &Trouble> {
        self.stored.events.values().flat_map(|rows| rows.values()).flat_map(|row| &row.trouble)
    }

    fn apply(&mut self, write: &Write, now: Time) {
        match write {
            Write::WithdrawTopUps { ids, .. } => {
                self.withdrawn
                    .extend(Vec::from_iter(ids.iter().map(|id| (id.clone(), self.drawn(id)))));
            }
            Write::PutTopUp(_, top_up) => {
                if let Some(drawn) = self.withdrawn.remove(&top_up.id).filter(|it| !it.is_zero()) {
                    self.usage
                        .get_mut(&top_up.feature)
                        .unwrap()
                        .drawn
                        .insert(top_up.id.clone(), drawn);
                }
            }
            _ => {}
        }
        self.stored.apply(write, now);
    }

    fn drawn(&self, id: &Id) -> Amount {
        let in_meter = self.usage.values().find_map(|meter| meter.drawn.get(id));
        self.withdrawn.get(id).or(in_meter).copied().unwrap_or_default()
    }

    fn load(&mut self, need: Need) {
        let stored = &mut self.stored;
        match need {
            Need::Locks { customers, subjects } => {
                stored.locked.extend(subjects);
                self.load(Need::SeenCustomers(customers));
            }
            Need::SeenCustomers(keys) => {
                stored.customers.extend(keys.into_iter().map(|key| (key, Default::default())));
            }
            Need::Accounts(ids) => stored.accounts.extend(ids.into_iter().map(|id| (id, None))),
            Need::SeenAccounts(ids) => {
                for id in ids {
                    let facts = stored.accounts.get(&id).cloned().flatten();
                    stored.seen_accounts.insert(id, facts.unwrap_or_default());
                }
            }
            Need::Keys(Lookup::SubjectsOf(customers)) => {
                let is_theirs = |key: &&Key| match stored.subject(key) {
                    Some(Subject { customer: Some(id), .. }) => {
                        customers.contains(&Key::new(key.provider, id))
                    }
                    _ => false,
                };
                let subjects = stored.locked.iter().filter(is_theirs).cloned().collect();
                stored.found.insert(Lookup::SubjectsOf(customers), subjects);
            }
            Need::Balances(keys) => {
                for (holder, id) in keys {
                    let (spent, is_withdrawn) =
                        (self.drawn(&id).ceil(), self.withdrawn.contains_key(&id));
                    let balance = Balance { holder: holder.clone(), spent, is_withdrawn };
                    self.stored.balances.insert((holder, id), Some(balance));
                }
            }
            Need::LinesReadFrom => stored.lines_read_from = Some(Time::UNIX_EPOCH),
            other => panic!("no life needs {other:?}"),
        }
    }
}
