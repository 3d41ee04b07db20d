//! Reading and changing accounts on an operator's word.

pub mod details;
mod diff;
pub mod import;
mod moves;
pub mod search;
mod sign_up;
pub mod write;

use std::collections::BTreeMap;

use chrono::{SubsecRound, TimeDelta, Utc};
use entitled_billing::ledger::{Link, Whereabouts};
use entitled_core::{
    Id,
    account::{Facts, Override, State, TopUp},
    catalog::Catalog,
    decide::extend::extend,
    fact::Fact,
    limits::{self, Invalid},
    source::Author,
    subscription::Subscription,
    text::quoted,
    usage::Usage,
};

use self::write::{Options, Written};
use super::{
    Call, Error, Result,
    paging::{self, Page, PageRequest},
    payments::ledger,
    writer::Writer,
};
use crate::store::{self, Record, billing::Key};

const LONGEST_EXTENSION: TimeDelta = TimeDelta::days(366);

pub struct Accounts {
    pub writer: Writer,
}

/// One change to an account's facts.
pub enum Edit {
    PutAccount {
        state: State,
        beta: bool,
        in_setup: bool,
    },
    /// What is `None` stays as it is.
    UpdateAccount {
        state: Option<State>,
        beta: Option<bool>,
        in_setup: Option<bool>,
    },
    Extend(TimeDelta),
    WithdrawExtension,
    PutSubscription(Box<Subscription>),
    DeleteSubscription(String),
    PutOverride(Override),
    DeleteOverride(String),
    PutTopUp(TopUp),
    DeleteTopUp(String),
}

pub struct Linked {
    pub account: Id,
    pub written: Written,
    /// Every subscription and purchase of the customer.
    pub subscriptions: Vec<Whereabouts>,
}

/// Everything stored about one account.
pub struct StoredAccount {
    pub id: Id,
    pub revision: u64,
    pub facts: Facts,
    pub usage: Usage,
    pub customers: Vec<Key>,
}

pub type Listed = (Id, Result<StoredAccount>);

impl Accounts {
    pub async fn edit(
        &self,
        call: &Call,
        account: &str,
        edit: Edit,
        options: &Options,
    ) -> Result<Written> {
        limits::id("account", account)?;
        options.validate()?;
        self.validate(&edit)?;
        let mut tx = self.writer.begin().await?;
        match tx.facts(account).await? {
            None if edit.needs_the_account() || call.is_support => {
                tx.roll_back().await?;
                return Err(self.unknown(account).await);
            }
            Some(facts) if call.is_support => {
                edit.refusal_for_support(facts).map_or(Ok(()), |why| Err(Error::Forbidden(why)))?
            }
            _ => {}
        }
        match &edit {
            Edit::PutTopUp(new) => tx.make_room_for_top_up(account, &new.id, Utc::now()).await?,
            Edit::DeleteTopUp(id) if tx.holder_of_top_up(account, id).await? == account => {
                tx.withdraw_top_ups(account, &[id.into()], None).await?
            }
            _ => {}
        }
        edit.apply(tx.facts(account).await?, &self.writer.catalog.get())?;
        let [written] = self.finish(call, tx, [account], options).await?;
        Ok(written)
    }

    pub async fn link(
        &self,
        call: &Call,
        account: &str,
        customer: Key,
        options: &Options,
    ) -> Result<Linked> {
        limits::id("account", account)?;
        options.validate()?;
        if call.is_support && self.writer.store.existing(vec![account]).await?.is_empty() {
            return Err(self.unknown(account).await);
        }
        let (catalog, mut tx) = (self.writer.catalog.get(), self.writer.begin().await?);
        let Link { former_account, subscriptions } =
            ledger::run(&mut tx, &catalog, |ledger| ledger.link_one(&customer, &account.into()))
                .await?;
        if call.is_support
            && former_account
                .as_deref()
                .into_iter()
                .chain(tx.changed_accounts())
                .any(|other| other != account)
        {
            return Err(Error::Forbidden(
                "taking a customer from another account needs an admin key",
            ));
        }
        tx.facts(account).await?.get_or_insert_default();
        let [written] = self.finish(call, tx, [account], options).await?;
        Ok(Linked { account: account.into(), written, subscriptions })
    }

    /// No note is kept, as no history is.
    pub async fn erase(&self, call: &Call, account: &str, options: &Options) -> Result<Written> {
        limits::id("account", account)?;
        let (catalog, mut tx) = (self.writer.catalog.get(), self.writer.begin().await?);
        tx.erasing = Some(account.into());
        ledger::run(&mut tx, &catalog, |ledger| ledger.erase(&account.into())).await?;
        let emptied = tx.erase(account).await?;
        let [written] = self.finish(call, tx, [account], options).await?;
        if !options.dry_run {
            self.writer.caches.usage_changed(&emptied);
            self.writer.caches.facts.forget(account);
        }
        Ok(written)
    }

    pub async fn get(&self, account: &str) -> Result<StoredAccount> {
        limits::id("account", account)?;
        let record = self.writer.store.account(account).await?;
        let found = self.complete(vec![(account.into(), Ok(record))]).await?.pop();
        found
            .map(|it| it.1)
            .transpose()?
            .ok_or_else(|| Error::NotFound(format!("no account {}", quoted(account))))
    }

    /// An unknown account is refused, with the nearest match.
    pub async fn facts(&self, account: &str) -> Result<Facts> {
        limits::id("account", account)?;
        match self.writer.store.account(account).await?.facts {
            Some(facts) => Ok(facts),
            None => Err(self.unknown(account).await),
        }
    }

    pub async fn customers(&self, account: &str) -> Result<Vec<Key>> {
        Ok(self
            .writer
            .store
            .customers_of(vec![account])
            .await?
            .into_iter()
            .map(|it| it.1)
            .collect())
    }

    /// Each account is read, or fails, by itself.
    pub async fn list(&self, page: &PageRequest) -> Result<Page<Listed>> {
        let ([after], store) = (paging::place(&page.token)?, &self.writer.store);
        let records = store.accounts_after(&after, paging::size(page.size)).await?;
        let mut next_token = String::new();
        if let Some((last, _)) = records.last()
            && !store.accounts_after(last, 1).await?.is_empty()
        {
            next_token = paging::token([last]);
        }
        Ok(Page { entries: self.complete(records).await?, next_token })
    }

    fn validate(&self, edit: &Edit) -> Result<(), Invalid> {
        let catalog = self.writer.catalog.peek();
        match edit {
            Edit::PutAccount { .. } | Edit::UpdateAccount { .. } | Edit::WithdrawExtension => {
                Ok(())
            }
            Edit::Extend(length)
                if (TimeDelta::seconds(1)..=LONGEST_EXTENSION).contains(length) =>
            {
                Ok(())
            }
            Edit::Extend(_) => {
                Err(Invalid::new("duration", "must be between a second and 366 days"))
            }
            Edit::PutSubscription(subscription) => subscription.fits_in_request(&catalog),
            Edit::PutOverride(new) => new.fits_in_request(&catalog),
            Edit::PutTopUp(top_up) => limits::quantity("top_up.amount", top_up.amount)
                .and_then(|_| top_up.fits_in_request(&catalog)),
            Edit::DeleteSubscription(id) => limits::id("subscription", id),
            Edit::DeleteOverride(feature) => limits::id("feature", feature),
            Edit::DeleteTopUp(id) => limits::id("top_up", id),
        }
    }

    /// Adds each account's usage and customers, and leaves out those that do not exist.
    async fn complete(&self, records: Vec<(Id, store::Result<Record>)>) -> Result<Vec<Listed>> {
        let (store, catalog) = (&self.writer.store, self.writer.catalog.get());
        let ids: Vec<Id> = records.iter().map(|(id, _)| id.clone()).collect();
        let mut customers: BTreeMap<Id, Vec<Key>> = BTreeMap::new();
        for (account, customer) in store.customers_of(ids.iter().map(Id::as_str).collect()).await? {
            customers.entry(account).or_default().push(customer);
        }
        let mut accounts = Vec::new();
        for ((id, record), usage) in
            records.into_iter().zip(store.read_for_admin::<Usage>(&ids).await?)
        {
            let (record, usage) = match record.and_then(|record| Ok((record, usage?))) {
                Ok(both) => both,
                Err(error) => {
                    accounts.push((id, Err(error.into())));
                    continue;
                }
            };
            let (mut usage, customers) =
                (usage.facts.unwrap_or_default(), customers.remove(&id).unwrap_or_default());
            // Such a count is from before the catalog said so, and is no longer read.
            usage.retain(|name, _| catalog.feature(name).is_none_or(|it| !it.per_member));
            let revision = record.revision;
            accounts.extend(record.facts.map(|facts| {
                (id.clone(), Ok(StoredAccount { id, revision, facts, usage, customers }))
            }));
        }
        Ok(accounts)
    }
}

impl Edit {
    fn needs_the_account(&self) -> bool {
        matches!(self, Self::UpdateAccount { .. } | Self::Extend(_) | Self::WithdrawExtension)
    }

    /// Support may give only what ends, and must not put an end to what has none.
    fn refusal_for_support(&self, facts: &Facts) -> Option<&'static str> {
        match self {
            Self::PutOverride(new)
                if new.expires_at.is_none_or(|end| end > Utc::now() + LONGEST_EXTENSION) =>
            {
                Some("an override that does not expire within a year needs an admin key")
            }
            Self::PutOverride(new) => (facts.overrides.iter())
                .any(|old| old.feature == new.feature && old.expires_at.is_none())
                .then_some("replacing an override that has no expiry needs an admin key"),
            Self::PutTopUp(new) => facts
                .top_up(&new.id)
                .is_some_and(|old| old != new)
                .then_some("changing a top-up needs an admin key"),
            _ => None,
        }
    }

    /// What adds something creates the account. A deletion does not.
    fn apply(self, account: &mut Option<Facts>, catalog: &Catalog) -> Result<()> {
        let (now, existing) = (Utc::now(), account.iter_mut());
        match self {
            Self::PutAccount { state, beta, in_setup } => {
                let facts = account.get_or_insert_default();
                (facts.state, facts.beta, facts.in_setup) = (state, beta, in_setup);
            }
            Self::UpdateAccount { state, beta, in_setup } => existing.for_each(|facts| {
                facts.state = state.unwrap_or(facts.state);
                facts.beta = beta.unwrap_or(facts.beta);
                facts.in_setup = in_setup.unwrap_or(facts.in_setup);
            }),
            Self::Extend(length) => {
                for facts in existing {
                    let more = extend(catalog, facts, length, now.trunc_subsecs(0));
                    facts.set_extensions(
                        more.map_err(|why| Error::Precondition(why.to_string()))?,
                    )?;
                }
            }
            Self::WithdrawExtension => existing.for_each(Facts::remove_extensions),
            Self::PutSubscription(new) => {
                account.get_or_insert_default().put(*new, Author::Operator, catalog, now)?;
            }
            Self::PutOverride(new) => account.get_or_insert_default().put_override(new)?,
            Self::PutTopUp(new) => account.get_or_insert_default().put_top_up(new, now)?,
            Self::DeleteSubscription(id) => existing.for_each(|facts| {
                facts.note_waiting(&id, None, catalog, now);
                facts.remove_source(&id);
            }),
            Self::DeleteOverride(feature) => {
                existing.for_each(|facts| facts.remove_override(&feature))
            }
            // It was withdrawn, which takes its usage too.
            Self::DeleteTopUp(_) => {}
        }
        Ok(())
    }
}
