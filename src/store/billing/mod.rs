//! A provider's customers and subjects, and the accounts that they belong to. A subject is what a
//! payment event is about, such as a subscription.

mod events;
mod families;
mod moves;
mod orders;
mod rereads;
mod reversals;
mod subjects;

use std::collections::BTreeMap;

pub use entitled_billing::problem::{Problem, Trouble};
use entitled_core::{Id, Time, subscription::Provider};

pub use self::{
    events::{EventRow, Filter, Flagged, StoredEvent},
    families::Roots,
    orders::{Order, SoldPack},
    reversals::NewReversal,
    subjects::Subject,
};
use super::{
    Error, Result, Store, Transaction, micros,
    sql::{Arg, Sql, args},
    time,
};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub provider: Provider,
    pub id: Id,
}

#[derive(Debug, Clone, Default)]
pub struct Customer {
    pub account: Option<Id>,
    /// On whose word an event made the link. `None` if the operator made it.
    pub claimed_by: Option<Claimant>,
    pub deleted_at: Option<Time>,
}

/// The names are stored.
#[derive(Debug, Clone, Copy, PartialEq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Claimant {
    Merchant,
    Buyer,
}

const RESERVE_CUSTOMERS: Sql = Sql {
    postgres: "INSERT INTO entitled_customers (provider, id)
        SELECT * FROM unnest($1::TEXT[], $2::TEXT[]) ON CONFLICT DO NOTHING",
    sqlite: "INSERT OR IGNORE INTO entitled_customers (provider, id) VALUES ($1, $2)",
};

const LOCK_CUSTOMERS: Sql = Sql {
    postgres: "SELECT provider, id, account, claimed_by, deleted_at FROM entitled_customers
        JOIN unnest($1::TEXT[], $2::TEXT[]) AS wanted (provider, id) USING (provider, id)
        ORDER BY provider, id FOR UPDATE OF entitled_customers",
    sqlite: "SELECT provider, entitled_customers.id AS id, account, claimed_by, deleted_at
        FROM json_each($2) AS wanted CROSS JOIN entitled_customers
        ON provider = $1 ->> wanted.key AND entitled_customers.id = wanted.value",
};

const LINK_CUSTOMERS: Sql = Sql {
    postgres: "INSERT INTO entitled_customers (provider, id, account)
        SELECT * FROM unnest($1::TEXT[], $2::TEXT[], $3::TEXT[])
        ON CONFLICT (provider, id) DO UPDATE SET account = excluded.account",
    sqlite: "UPDATE entitled_customers SET account = $3 WHERE provider = $1 AND id = $2",
};

const SUBJECTS_OF_CUSTOMERS: Sql = Sql {
    postgres: "SELECT provider, id FROM entitled_subjects
        JOIN unnest($1::TEXT[], $2::TEXT[]) AS wanted (provider, customer) USING (provider, customer)",
    sqlite: "SELECT provider, entitled_subjects.id
        FROM json_each($2) AS wanted CROSS JOIN entitled_subjects
        ON provider = $1 ->> wanted.key AND customer = wanted.value",
};

const ADOPT_SUBJECTS: Sql = Sql {
    postgres: "INSERT INTO entitled_subjects AS old (provider, id, customer, account)
        SELECT * FROM unnest($1::TEXT[], $2::TEXT[], $3::TEXT[], $4::TEXT[])
        ON CONFLICT (provider, id) DO UPDATE SET account = excluded.account, erased_at = NULL,
            part_of = NULL, customer = coalesce(old.customer, excluded.customer)
        WHERE old.account IS NULL",
    sqlite:
        "INSERT INTO entitled_subjects (provider, id, customer, account) VALUES ($1, $2, $3, $4)
        ON CONFLICT (provider, id) DO UPDATE SET account = $4, erased_at = NULL,
            part_of = NULL, customer = coalesce(customer, $3)
        WHERE account IS NULL",
};

/// Of the given subjects, those that already have events but no account, or whose customer was
/// deleted. Their events may be newer than what an import says.
const OVERTAKEN_SUBJECTS: Sql = Sql {
    postgres: "SELECT wanted.provider, wanted.id
        FROM unnest($1::TEXT[], $2::TEXT[], $3::TEXT[]) AS wanted (provider, id, customer)
        WHERE (SELECT account IS NULL FROM entitled_subjects
                WHERE provider = wanted.provider AND id = wanted.id)
            OR (SELECT deleted_at IS NOT NULL FROM entitled_customers
                WHERE provider = wanted.provider AND id = wanted.customer)",
    sqlite: "SELECT $1 ->> wanted.key, wanted.value FROM json_each($2) AS wanted
        WHERE (SELECT account IS NULL FROM entitled_subjects
                WHERE provider = $1 ->> wanted.key AND id = wanted.value)
            OR (SELECT deleted_at IS NOT NULL FROM entitled_customers
                WHERE provider = $1 ->> wanted.key AND id = $3 ->> wanted.key)",
};

const CUSTOMERS_OF_ACCOUNTS: Sql = Sql {
    postgres: "SELECT provider, id, account FROM entitled_customers
        WHERE account = ANY($1) ORDER BY provider, id",
    sqlite: "SELECT provider, id, account FROM entitled_customers
        WHERE account IN (SELECT value FROM json_each($1)) ORDER BY provider, id",
};

#[derive(serde::Deserialize)]
struct CustomerRow {
    provider: String,
    id: String,
    account: Option<String>,
    claimed_by: Option<String>,
    deleted_at: Option<i64>,
}

/// A customer that is linked to an account.
#[derive(serde::Deserialize)]
struct LinkRow {
    provider: String,
    id: String,
    account: String,
}

impl Key {
    pub fn new(provider: Provider, id: &str) -> Self {
        Self { provider, id: id.into() }
    }

    fn from_row((provider, id): (String, String)) -> Result<Self> {
        let unknown = || Error::Unreadable(format!("provider {provider:?}"));
        Ok(Self { provider: Provider::named(&provider).ok_or_else(unknown)?, id: id.into() })
    }
}

fn columns<'a>(keys: impl Iterator<Item = &'a Key> + Clone) -> [Arg<'a>; 2] {
    let providers = Arg::texts(keys.clone().map(|key| key.provider.name()));
    [providers, Arg::texts(keys.map(|key| key.id.as_str()))]
}

impl CustomerRow {
    fn read(self) -> Result<(Key, Customer)> {
        let customer = Customer {
            account: self.account.map(Id::from),
            claimed_by: self.claimed_by.map(|name| name.parse().unwrap_or(Claimant::Buyer)),
            deleted_at: self.deleted_at.map(time),
        };
        Ok((Key::from_row((self.provider, self.id))?, customer))
    }
}

impl Transaction {
    /// Locks each customer, making its row if there is none. Locks are taken in sorted order, so
    /// that two transactions cannot deadlock.
    pub async fn lock_customers(&mut self, mut keys: Vec<&Key>) -> Result<Vec<(Key, Customer)>> {
        keys.sort_unstable_by_key(|key| (key.provider.name(), &key.id));
        keys.dedup();
        let columns = columns(keys.iter().copied());
        self.db.execute_rows(RESERVE_CUSTOMERS, &columns).await?;
        let rows: Vec<CustomerRow> = self.db.fetch(LOCK_CUSTOMERS, &columns).await?;
        rows.into_iter().map(CustomerRow::read).collect()
    }

    pub async fn customer(&mut self, provider: Provider, id: &str) -> Result<Customer> {
        let sql = Sql::both(
            "SELECT provider, id, account, claimed_by, deleted_at FROM entitled_customers
            WHERE provider = $1 AND id = $2",
        );
        let row = self.db.fetch(sql, args![provider, id]).await?.pop().map(CustomerRow::read);
        Ok(row.transpose()?.map(|(_, customer)| customer).unwrap_or_default())
    }

    /// Makes a locked customer's first link, on an event's word.
    pub async fn claim_customer(&mut self, key: &Key, account: &str, by: Claimant) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_customers SET account = $3, claimed_by = $4
            WHERE provider = $1 AND id = $2",
        );
        let values = args![key.provider, &key.id, account, <&str>::from(by)];
        self.db.execute(sql, values).await.map(drop)
    }

    /// The customers must be locked, and each named once.
    pub async fn link_customers(&mut self, links: &[(&Key, Option<&str>)]) -> Result<()> {
        let [providers, ids] = columns(links.iter().map(|(customer, _)| *customer));
        let accounts = Arg::Texts(links.iter().map(|(_, account)| *account).collect());
        self.db.execute_rows(LINK_CUSTOMERS, &[providers, ids, accounts]).await
    }

    pub async fn mark_customer_deleted(&mut self, key: &Key, at: Time) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_customers SET deleted_at = $3
            WHERE provider = $1 AND id = $2 AND (deleted_at IS NULL OR deleted_at > $3)",
        );
        self.db.execute(sql, args![key.provider, &key.id, micros(at)]).await.map(drop)
    }

    pub async fn customers_of(&mut self, account: &str) -> Result<Vec<Key>> {
        let rows: Vec<LinkRow> =
            self.db.fetch(CUSTOMERS_OF_ACCOUNTS, &[Arg::texts([account])]).await?;
        rows.into_iter().map(|row| Key::from_row((row.provider, row.id))).collect()
    }

    pub async fn subjects_of_customers(&mut self, customers: &[&Key]) -> Result<Vec<Key>> {
        let columns = columns(customers.iter().copied());
        let rows = self.db.fetch(SUBJECTS_OF_CUSTOMERS, &columns).await?;
        rows.into_iter().map(Key::from_row).collect()
    }

    pub async fn subjects_held_by(&mut self, account: &str) -> Result<Vec<Key>> {
        let sql = Sql::both("SELECT provider, id FROM entitled_subjects WHERE account = $1");
        self.db.fetch(sql, args![account]).await?.into_iter().map(Key::from_row).collect()
    }

    /// Links each imported subject that has no account yet. Returns those whose stored events may
    /// be newer than the import.
    pub async fn adopt_subjects(&mut self, subjects: &BTreeMap<Key, Subject>) -> Result<Vec<Key>> {
        let [providers, ids] = columns(subjects.keys());
        let texts = |field: fn(&Subject) -> Option<&str>| {
            Arg::Texts(subjects.values().map(field).collect())
        };
        let all = [
            providers,
            ids,
            texts(|subject| subject.customer.as_deref()),
            texts(|subject| subject.account.as_deref()),
        ];
        let [keys @ .., _] = &all;
        let overtaken = self.db.fetch(OVERTAKEN_SUBJECTS, keys).await?;
        self.db.execute_rows(ADOPT_SUBJECTS, &all).await?;
        overtaken.into_iter().map(Key::from_row).collect()
    }
}

impl Store {
    /// Each customer with its account.
    pub async fn customers_of(&self, accounts: Vec<&str>) -> Result<Vec<(Id, Key)>> {
        let rows: Vec<LinkRow> =
            self.jobs.fetch(CUSTOMERS_OF_ACCOUNTS, &[Arg::texts(accounts)]).await?;
        rows.into_iter()
            .map(|row| Ok((row.account.into(), Key::from_row((row.provider, row.id))?)))
            .collect()
    }
}
