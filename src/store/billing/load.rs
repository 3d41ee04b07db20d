//! Loads and locks what the ledger needs, each need in one round trip.

use std::collections::BTreeSet;

use entitled_billing::ledger::{
    Balance, Claimant, Customer, EventRow, Key, Lookup, Need, Stored, Subject,
};
use entitled_core::{Id, account::PastTopUp};

use super::{columns, key, lock_order, trouble};
use crate::store::{
    Error, Result, Transaction,
    format::Columns,
    pool::Pending,
    sql::{Arg, Sql, args},
    time,
    watermarks::{WATERMARK, Watermark},
};

const RESERVE_CUSTOMERS: Sql = Sql {
    postgres: "INSERT INTO entitled_customers (provider, id)
        SELECT * FROM unnest($1::TEXT[], $2::TEXT[]) ON CONFLICT DO NOTHING",
    sqlite: "INSERT OR IGNORE INTO entitled_customers (provider, id) VALUES ($1, $2)",
};

macro_rules! customers {
    ($lock:literal) => {
        Sql {
            postgres: concat!(
                "SELECT provider, id, account, claimed_by, deleted_at FROM entitled_customers
                JOIN unnest($1::TEXT[], $2::TEXT[]) AS wanted (provider, id) USING (provider, id)",
                $lock
            ),
            sqlite: "SELECT provider, entitled_customers.id, account, claimed_by, deleted_at
                FROM json_each($2) AS wanted CROSS JOIN entitled_customers
                ON provider = $1 ->> wanted.key AND entitled_customers.id = wanted.value",
        }
    };
}
const CUSTOMERS: Sql = customers!("");
const LOCK_CUSTOMERS: Sql = customers!(" ORDER BY provider, id FOR UPDATE OF entitled_customers");

type CustomerRow = (String, String, Option<Id>, Option<String>, Option<i64>);

/// Makes or locks one row after another, in the order given. The update never happens, but its
/// lock is taken all the same.
const LOCK_SUBJECTS: Sql = Sql {
    postgres:
        "INSERT INTO entitled_subjects (provider, id) SELECT * FROM unnest($1::TEXT[], $2::TEXT[])
        ON CONFLICT (provider, id) DO UPDATE SET id = excluded.id WHERE false",
    sqlite: "INSERT OR IGNORE INTO entitled_subjects (provider, id) VALUES ($1, $2)",
};

/// The given subjects with all their parts and wholes, once for each event. On Postgres the inner
/// queries are kept apart, so that a plan made for a small table never scans a large one.
const FAMILIES: Sql = Sql {
    postgres: r#"WITH RECURSIVE wanted (provider, id) AS (
            SELECT provider, id COLLATE "C" FROM unnest($1::TEXT[], $2::TEXT[]) AS given (provider, id)
        ), parts AS (
            TABLE wanted UNION SELECT provider, unnest(ARRAY(SELECT id FROM entitled_subjects
                WHERE provider = parts.provider AND part_of = parts.id)) FROM parts
        ), wholes AS (
            TABLE wanted UNION SELECT provider, (SELECT part_of FROM entitled_subjects
                WHERE provider = wholes.provider AND id = wholes.id) FROM wholes
        )
        SELECT member.*, subject.*, event.*, sale.* FROM (TABLE parts UNION TABLE wholes) AS member
        CROSS JOIN LATERAL (SELECT customer, account, erased_at, part_of, pinned_to, claimed_for,
                horizon_version, horizon_at
            FROM entitled_subjects WHERE provider = member.provider AND id = member.id OFFSET 0) AS subject
        LEFT JOIN LATERAL (SELECT account AS given_to, packs FROM entitled_orders
            WHERE provider = member.provider AND id = member.id OFFSET 0) AS sale ON true
        LEFT JOIN LATERAL (SELECT id AS event, reading, document, problem, detail, format
            FROM entitled_events
            WHERE provider = member.provider AND subject = member.id OFFSET 0) AS event ON true"#,
    sqlite: "WITH RECURSIVE wanted (provider, id) AS (
            SELECT $1 ->> key, value FROM json_each($2)
        ), parts AS (
            SELECT * FROM wanted UNION SELECT part.provider, part.id FROM parts
            CROSS JOIN entitled_subjects AS part INDEXED BY entitled_subjects_by_whole
                ON part.provider = parts.provider AND part.part_of = parts.id
        ), wholes AS (
            SELECT * FROM wanted UNION SELECT provider, part_of FROM wholes
            CROSS JOIN entitled_subjects USING (provider, id)
        )
        SELECT member.provider AS provider, member.id AS id, customer, about.account AS account,
            erased_at, part_of, pinned_to, claimed_for, horizon_version, horizon_at,
            sale.account AS given_to, packs, event.id AS event, reading, document, problem, detail, format
        FROM (SELECT * FROM parts UNION SELECT * FROM wholes) AS member
        CROSS JOIN entitled_subjects AS about ON about.provider = member.provider AND about.id = member.id
        LEFT JOIN entitled_orders AS sale ON sale.provider = member.provider AND sale.id = member.id
        LEFT JOIN entitled_events AS event ON event.provider = member.provider AND subject = member.id",
};

#[derive(serde::Deserialize)]
struct FamilyRow {
    provider: String,
    id: String,
    customer: Option<Id>,
    account: Option<Id>,
    erased_at: Option<i64>,
    part_of: Option<Id>,
    pinned_to: Option<Id>,
    claimed_for: Option<Id>,
    horizon_version: Option<i64>,
    horizon_at: Option<i64>,
    given_to: Option<Id>,
    packs: Option<String>,
    event: Option<Id>,
    reading: Option<String>,
    document: Option<String>,
    problem: Option<String>,
    detail: Option<String>,
    format: Option<i64>,
}

/// The subjects whose `$column` is among the given keys' ids.
macro_rules! subjects_by {
    ($column:literal, $condition:literal) => {
        Sql {
            postgres: concat!(
                "SELECT provider, id FROM entitled_subjects JOIN unnest($1::TEXT[], $2::TEXT[])
                AS wanted (provider, ", $column, ") USING (provider, ", $column, ")", $condition
            ),
            sqlite: concat!(
                "SELECT provider, about.id FROM json_each($2) AS wanted CROSS JOIN entitled_subjects
                AS about ON provider = $1 ->> wanted.key AND about.", $column, " = wanted.value", $condition
            ),
        }
    };
}

const CUSTOMERS_LINKED_TO: Sql =
    Sql::both("SELECT provider, id FROM entitled_customers WHERE account = $1");
const SUBJECTS_HELD_BY: Sql =
    Sql::both("SELECT provider, id FROM entitled_subjects WHERE account = $1");

impl Transaction {
    pub async fn load(&mut self, need: &Need, stored: &mut Stored) -> Result<()> {
        match need {
            Need::Locks { customers, subjects } => {
                let locking = self.request_customers(LOCK_CUSTOMERS, customers, true).await?;
                if !subjects.is_empty() {
                    self.lock_families(subjects, stored).await?;
                }
                self.read_customers(locking, customers, stored).await?;
            }
            Need::SeenCustomers(customers) => {
                let reading = self.request_customers(CUSTOMERS, customers, false).await?;
                self.read_customers(reading, customers, stored).await?;
            }
            Need::Accounts(accounts) => {
                self.lock_accounts(accounts.iter().map(Id::as_str).collect()).await?;
                let facts = |account: &Id| (account.clone(), self.present_facts(account).cloned());
                stored.accounts.extend(accounts.iter().map(facts));
            }
            Need::SeenAccounts(accounts) => {
                let mut records = self.peek_accounts(accounts.iter().map(Id::as_str)).await?;
                for account in accounts {
                    let facts =
                        records.remove(account).transpose()?.and_then(|record| record.facts);
                    stored.seen_accounts.insert(account.clone(), facts.unwrap_or_default());
                }
            }
            Need::SpentTopUps(account) => {
                let usage =
                    self.usage(vec![account]).await?.remove(account).unwrap_or_default().usage;
                let top_ups =
                    self.present_facts(account).into_iter().flat_map(|facts| &facts.top_ups);
                let spent = top_ups.filter(|top_up| PastTopUp::new(top_up, &usage).is_spent());
                stored
                    .spent_top_ups
                    .insert(account.clone(), spent.map(|top_up| top_up.id.clone()).collect());
            }
            Need::Balances(top_ups) => self.load_balances(top_ups, stored).await?,
            Need::LinesReadFrom => {
                let rows: Vec<(i64,)> =
                    self.db.fetch(WATERMARK, args![Watermark::LinesReadFrom]).await?;
                stored.lines_read_from = Some(time(rows.first().ok_or(Error::NoRow)?.0));
            }
            Need::Keys(lookup) => {
                stored.found.insert(lookup.clone(), self.look_up(lookup).await?);
            }
        }
        Ok(())
    }

    /// One read for each account, unless a top-up was moved.
    async fn load_balances(
        &mut self,
        top_ups: &BTreeSet<(Id, Id)>,
        stored: &mut Stored,
    ) -> Result<()> {
        stored.balances.extend(top_ups.iter().map(|top_up| (top_up.clone(), None)));
        for account in BTreeSet::from_iter(top_ups.iter().map(|(account, _)| account)) {
            let ids = top_ups.iter().filter(|(its, _)| its == account).map(|(_, id)| id.clone());
            for mut past in self.known_top_ups(account, &Vec::from_iter(ids)).await? {
                let (id, mut holder) = (past.top_up.id.clone(), account.clone());
                if past.heir.is_some() {
                    holder = self.holder_of_top_up(account, &id).await?;
                    past = self
                        .known_top_ups(&holder, std::slice::from_ref(&id))
                        .await?
                        .pop()
                        .unwrap_or(past);
                }
                let balance =
                    Balance { holder, spent: past.drawn.ceil(), is_withdrawn: past.withdrawn };
                stored.balances.insert((account.clone(), id), Some(balance));
            }
        }
        Ok(())
    }

    async fn look_up(&mut self, lookup: &Lookup) -> Result<Vec<Key>> {
        let (sql, args) = match lookup {
            Lookup::CustomersLinkedTo(account) => (CUSTOMERS_LINKED_TO, vec![Arg::from(account)]),
            Lookup::SubjectsHeldBy(account) => (SUBJECTS_HELD_BY, vec![Arg::from(account)]),
            Lookup::SubjectsOf(customers) => {
                (subjects_by!("customer", ""), columns(customers).into())
            }
            Lookup::Unheld(subjects) => {
                (subjects_by!("id", " WHERE account IS NULL"), columns(subjects).into())
            }
        };
        self.db.fetch(sql, &args).await?.into_iter().map(key).collect()
    }

    async fn request_customers(
        &mut self,
        sql: Sql,
        customers: &BTreeSet<Key>,
        reserve: bool,
    ) -> Result<Pending<CustomerRow>> {
        if customers.is_empty() {
            return Ok(Pending::Read(Vec::new()));
        }
        let mut sorted = Vec::from_iter(customers);
        sorted.sort_by_key(|key| key.provider.name());
        let keys = columns(sorted);
        if reserve {
            self.db.execute_rows(RESERVE_CUSTOMERS, &keys).await?;
        }
        self.db.request(sql, &keys).await
    }

    async fn read_customers(
        &mut self,
        rows: Pending<CustomerRow>,
        customers: &BTreeSet<Key>,
        stored: &mut Stored,
    ) -> Result<()> {
        stored.customers.extend(customers.iter().map(|key| (key.clone(), Customer::default())));
        for (provider, id, account, claimed_by, deleted_at) in self.db.rows(rows).await? {
            let claimed_by = claimed_by.map(|name| name.parse().unwrap_or(Claimant::Buyer));
            let customer = Customer { account, claimed_by, deleted_at: deleted_at.map(time) };
            stored.customers.insert(key((provider, id))?, customer);
        }
        Ok(())
    }

    /// Subjects must be locked in sorted order, so asking for more lets go of all and starts over.
    /// The ledger asks for none once it has locked an account.
    async fn lock_families(&mut self, subjects: &BTreeSet<Key>, stored: &mut Stored) -> Result<()> {
        let is_first = stored.locked.is_empty();
        let script = if is_first { "SAVEPOINT families" } else { "ROLLBACK TO SAVEPOINT families" };
        self.db.script(Sql::both(script)).await?;
        stored.forget_families();
        stored.locked.extend(subjects.iter().cloned());
        let mut sorted = Vec::from_iter(stored.locked.iter().cloned());
        sorted.sort_by_cached_key(lock_order);
        let keys = columns(&sorted);
        self.db.execute_rows(LOCK_SUBJECTS, &keys).await?;
        for row in self.db.fetch::<FamilyRow>(FAMILIES, &keys).await? {
            let outcome = row.read_into(stored);
            // An erasure needs only the subjects, and must not fail on what it cannot read.
            if self.erasing.is_none() {
                outcome?;
            }
        }
        Ok(())
    }
}

impl FamilyRow {
    fn read_into(self, stored: &mut Stored) -> Result<()> {
        let (key, version) =
            (key((self.provider, self.id))?, self.horizon_version.map(i64::cast_unsigned));
        if stored.subject(&key).is_none() {
            let subject = Subject {
                customer: self.customer,
                account: self.account,
                erased_at: self.erased_at.map(time),
                part_of: self.part_of,
                pinned_to: self.pinned_to,
                claimed_for: self.claimed_for,
                horizon: self.horizon_at.map(|at| (version, time(at))),
            };
            stored.put_subject(&key, subject);
            if let Some((account, json)) = self.given_to.zip(self.packs) {
                stored.fulfilments.insert(key.clone(), (account, serde_json::from_str(&json)?));
            }
        }
        if let Some(event) = self.event {
            let row = EventRow {
                reading: Columns { v1: self.reading, document: self.document }.decode_event()?,
                trouble: trouble(self.problem, self.detail),
                awaits_rereading: self.format.is_none(),
            };
            stored.events.entry(key).or_default().insert(event, row);
        }
        Ok(())
    }
}
