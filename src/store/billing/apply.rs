//! Applies the ledger's writes. Most are sent with the commit.

use entitled_billing::{
    ledger::{Key, StoredEvent, Subject, Write},
    problem::Trouble,
};
use entitled_core::{Id, Time, account::Facts};

use super::{columns, lock_order};
use crate::store::{
    Error, Result, Transaction,
    format::{Columns, FORMAT},
    micros,
    sql::{Arg, Sql, args},
};

const LINK: Sql = Sql {
    postgres: "INSERT INTO entitled_customers (provider, id, account, claimed_by)
        SELECT *, $4 FROM unnest($1::TEXT[], $2::TEXT[], $3::TEXT[])
        ON CONFLICT (provider, id) DO UPDATE SET account = excluded.account, claimed_by = $4",
    sqlite:
        "INSERT INTO entitled_customers (provider, id, account, claimed_by) VALUES ($1, $2, $3, $4)
        ON CONFLICT (provider, id) DO UPDATE SET account = $3, claimed_by = $4",
};

const MARK_DELETED: Sql =
    Sql::both("UPDATE entitled_customers SET deleted_at = $3 WHERE provider = $1 AND id = $2");

/// A trigger deletes the events of a family whose root is saved as erased.
const SAVE_SUBJECT: Sql = Sql::both(
    "UPDATE entitled_subjects SET customer = $3, account = $4, erased_at = $5, part_of = $6,
        pinned_to = $7, claimed_for = $8, horizon_version = $9, horizon_at = $10
    WHERE provider = $1 AND id = $2",
);

const ADOPT: Sql = Sql {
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

const ADD_EVENT: Sql = Sql::both(
    "INSERT INTO entitled_events
        (provider, subject, id, kind, received_at, reading, document, payload, problem, detail, format)
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)",
);

macro_rules! one_event {
    ($statement:literal $(, $condition:literal)?) => {
        Sql::both(concat!($statement, " WHERE provider = $1 AND subject = $2 AND id = $3" $(, $condition)?))
    };
}
const DELETE_EVENT: Sql = one_event!("DELETE FROM entitled_events");
const REREAD: Sql =
    one_event!("UPDATE entitled_events SET reading = $4, document = $5, format = $6");
const FLAG: Sql = one_event!("UPDATE entitled_events SET problem = $4, detail = $5");
const SET_PROBLEM: Sql =
    one_event!("UPDATE entitled_events SET problem = $4, detail = $5", " AND dismissed_at IS NULL");

const SAVE_FULFILMENT: Sql = Sql::both(
    "INSERT INTO entitled_orders (provider, id, account, packs) VALUES ($1, $2, $3, $4)
    ON CONFLICT (provider, id) DO UPDATE SET account = $3, packs = $4",
);

impl Transaction {
    /// `now` is the time that the ledger was given.
    pub async fn apply(&mut self, write: Write, now: Time) -> Result<()> {
        match write {
            Write::Links(links, claimant) => {
                let [providers, ids] = columns(links.iter().map(|(customer, _)| customer));
                let accounts =
                    Arg::Texts(links.iter().map(|(_, account)| account.as_deref()).collect());
                let claimant = claimant.map(<&str>::from).into();
                self.db.execute_rows(LINK, &[providers, ids, accounts, claimant]).await
            }
            Write::CustomerDeleted(key, at) => {
                self.db.write(MARK_DELETED, args![&key.provider, &key.id, micros(at)]).await
            }
            Write::Subject(key, subject) => self.save_subject(&key, &subject).await,
            Write::Adopt(subjects) => {
                let mut subjects = Vec::from_iter(subjects);
                subjects.sort_by_cached_key(|(key, _)| lock_order(key));
                let [providers, ids] = columns(subjects.iter().map(|(key, _)| key));
                let texts = |field: fn(&Subject) -> Option<&str>| {
                    Arg::Texts(subjects.iter().map(|(_, subject)| field(subject)).collect())
                };
                let customers = texts(|subject| subject.customer.as_deref());
                let accounts = texts(|subject| subject.account.as_deref());
                self.db.execute_rows(ADOPT, &[providers, ids, customers, accounts]).await
            }
            Write::Event(event) => self.add_event(&event).await,
            Write::DeleteEvent(key, id) => {
                self.db.write(DELETE_EVENT, args![&key.provider, &key.id, &id]).await
            }
            Write::Reread(key, id, reading) => {
                let Columns { v1, document } = Columns::encode(reading.as_ref(), 0)?;
                let (v1, document, format) =
                    (v1.as_deref(), document.as_deref(), i64::from(FORMAT));
                self.db
                    .write(REREAD, args![&key.provider, &key.id, &id, v1, document, format])
                    .await
            }
            Write::Problem(key, id, trouble) => self.list(SET_PROBLEM, &key, &id, trouble).await,
            Write::Flag(key, id, trouble) => self.list(FLAG, &key, &id, trouble).await,
            Write::Fulfilment(key, account, fulfilment) => {
                let json = serde_json::to_string(&fulfilment)?;
                self.db.write(SAVE_FULFILMENT, args![&key.provider, &key.id, &account, &json]).await
            }
            Write::PutTopUp(account, top_up) => {
                self.make_room_for_top_up(&account, &top_up.id, now).await?;
                let put =
                    self.facts(&account).await?.get_or_insert_default().put_top_up(top_up, now);
                put.map_err(|_| Error::NoRoom)
            }
            Write::WithdrawTopUps { account, ids, heir } => {
                self.withdraw_top_ups(&account, &ids, heir.as_ref()).await
            }
            Write::Facts(account, facts) => {
                let held = self.facts(&account).await?.get_or_insert_default();
                *held = Facts { top_ups: std::mem::take(&mut held.top_ups), ..facts };
                Ok(())
            }
            Write::Note(account, note) => {
                self.note(&account, note);
                Ok(())
            }
            Write::Announce(reversal) => {
                self.new_reversals.push(reversal);
                Ok(())
            }
        }
    }

    async fn save_subject(&mut self, key: &Key, subject: &Subject) -> Result<()> {
        let values = args![
            &key.provider,
            &key.id,
            subject.customer.as_deref(),
            subject.account.as_deref(),
            subject.erased_at.map(micros),
            subject.part_of.as_deref(),
            subject.pinned_to.as_deref(),
            subject.claimed_for.as_deref(),
            subject.horizon.and_then(|(version, _)| version).map(u64::cast_signed),
            subject.horizon.map(|(_, at)| micros(at)),
        ];
        self.db.write(SAVE_SUBJECT, values).await
    }

    async fn add_event(&mut self, event: &StoredEvent) -> Result<()> {
        let (reading, trouble) =
            (Columns::encode(event.reading.as_ref(), 0)?, event.trouble.as_ref());
        let values = args![
            &event.subject.provider,
            &event.subject.id,
            &event.id,
            &event.kind,
            micros(event.received_at),
            reading.v1.as_deref(),
            reading.document.as_deref(),
            event.payload.as_deref(),
            trouble.map(|(problem, _)| <&str>::from(problem)),
            trouble.map(|(_, detail)| detail.as_str()),
            i64::from(FORMAT),
        ];
        self.db.write(ADD_EVENT, values).await
    }

    async fn list(
        &mut self,
        sql: Sql,
        subject: &Key,
        event: &Id,
        trouble: Option<Trouble>,
    ) -> Result<()> {
        let (problem, detail) = trouble.unzip();
        let (problem, detail) = (problem.map(<&str>::from), detail.as_deref());
        self.db.write(sql, args![&subject.provider, &subject.id, event, problem, detail]).await
    }
}
