//! The ledger's tables in memory. They hold every row, so a need only adds blank ones.

use entitled_billing::ledger::{self, Key, Ledger, Lookup, Need, Stored, Subject};
use entitled_core::catalog::Catalog;

use super::life::Time;

#[derive(Default)]
pub struct Database(pub Stored);

impl Database {
    pub fn run<T>(
        &mut self,
        catalog: &Catalog,
        now: Time,
        command: impl Fn(&mut Ledger<'_>) -> ledger::Result<T>,
    ) -> T {
        self.0.found.clear();
        self.0.seen_accounts.clear();
        loop {
            match ledger::run(&self.0, catalog, now, &command) {
                Ok((result, writes)) => {
                    writes.iter().for_each(|write| self.0.apply(write, now));
                    return result;
                }
                Err(need) => self.load(need),
            }
        }
    }

    fn load(&mut self, need: Need) {
        let stored = &mut self.0;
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
            other => panic!("no life needs {other:?}"),
        }
    }
}
