//! Many rows in one transaction.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;
use entitled_core::{
    Id, Time,
    account::{Facts, Override, State, TopUp},
    catalog::Catalog,
    decide::Count,
    fact::Fact,
    limits::{self, Invalid},
    snapshot::Snapshot,
    source::{Author, Source},
    subscription::{Status, Subscription},
};

use super::{Accounts, details::restore_past_top_ups, moves::subject_of};
use crate::{
    service::{Call, Result, metering, payments::ledger},
    store::{
        billing::{Key, Subject},
        history::Actor,
    },
};

/// Whatever is `None` stays as it is.
pub struct Row {
    pub account: Id,
    pub state: Option<State>,
    pub beta: Option<bool>,
    pub in_setup: Option<bool>,
    pub source: Option<Source>,
    pub r#override: Option<Override>,
    pub top_up: Option<TopUp>,
    pub count: Option<Count>,
    pub customer: Option<Key>,
    /// Empty unless the row is from an export.
    pub snapshot: Snapshot,
}

#[derive(Clone, Copy)]
pub struct Options {
    pub dry_run: bool,
    /// Take plans and features that the catalog lacks.
    pub allow_unknown: bool,
}

/// Each row is counted once.
#[derive(Default)]
pub struct Totals {
    pub changed: u32,
    pub unchanged: u32,
    pub outdated: u32,
}

/// Names a field by its path in the request.
pub fn at_row(index: usize) -> impl Fn(Invalid) -> Invalid {
    move |invalid| invalid.within(&format!("rows[{index}]"))
}

impl Accounts {
    /// Writes all of the rows, or none.
    pub async fn import(&self, call: &Call, rows: Vec<Row>, options: Options) -> Result<Totals> {
        let catalog = self.writer.catalog.get();
        for (index, row) in rows.iter().enumerate() {
            limits::id("account", &row.account).map_err(at_row(index))?;
            let owned = row.count.iter().try_for_each(|count| count.fits_its_owner(&catalog));
            owned.map_err(|invalid| at_row(index)(invalid.within(Count::NAME)))?;
            if !options.allow_unknown {
                row.fits(&catalog).map_err(at_row(index))?;
            }
        }
        let links: BTreeMap<Key, Id> = rows
            .iter()
            .filter_map(|row| Some((row.customer.clone()?, row.account.clone())))
            .collect();

        let mut tx = self.writer.begin().await?;
        let accounts: Vec<&str> = rows.iter().map(|row| row.account.as_str()).collect();
        let with_placeholders = rows.iter().filter(|row| row.has_placeholder());
        let with_placeholders: Vec<&str> = with_placeholders.map(|row| &*row.account).collect();
        // These are settled again, to list any that a placeholder may stand for.
        let claimed = tx.claimed_subjects(&with_placeholders).await?;
        let subjects = rows.iter().filter_map(Row::subject).collect();
        let customers = Vec::from_iter(links.keys().cloned());
        let mut overtaken =
            ledger::run(&mut tx, &catalog, |ledger| ledger.adopt(&subjects, &customers)).await?;
        let ids = Vec::from_iter(rows.iter().map(|row| row.account.clone()));
        let new_links =
            ledger::run(&mut tx, &catalog, |ledger| ledger.link(&links, &claimed, &ids)).await?;
        overtaken.extend(claimed);
        // Only now, since the links may have vouched for some.
        let claimed = BTreeSet::from_iter(tx.claimed_subjects(&with_placeholders).await?);
        let moved_off = tx.moved_off(&accounts).await?;
        let (mut outcomes, mut counts, now) = (Vec::new(), Vec::new(), Utc::now());
        let mut past_top_ups = Vec::new();
        for (index, mut row) in rows.into_iter().enumerate() {
            let linked = row.customer.as_ref().is_some_and(|customer| new_links.contains(customer));
            let (has_count, has_past) = (row.count.is_some(), row.snapshot.past_top_up.is_some());
            past_top_ups
                .extend(row.snapshot.past_top_up.take().map(|it| (row.account.clone(), it)));
            if let Some(count) = &mut row.count {
                count.exact = row.snapshot.meters.remove(count.feature.as_str());
            }
            counts.extend(row.count.take().map(|count| (row.account.clone(), count)));
            if let Some(top_up) = &row.top_up {
                tx.make_room_for_top_up(&row.account, &top_up.id, now).await?;
            }
            let facts = tx.facts(&row.account).await?;
            let reach = row.reach();
            let before = facts.as_ref().map(&reach);
            let was_moved = |source: &mut Source| {
                moved_off.contains(&(row.account.clone(), source.id().clone()))
            };
            let stays = row.source.take_if(was_moved).is_none();
            let taken = row.apply(facts.get_or_insert_default(), &claimed, &catalog, now);
            let taken = taken.map_err(at_row(index))? && stays;
            outcomes.push((
                linked || facts.as_ref().map(reach) != before,
                taken,
                has_count,
                has_past,
            ));
        }
        ledger::run(&mut tx, &catalog, |ledger| ledger.settle(&overtaken)).await?;
        // Last, since a count's period depends on the account's subscriptions.
        let (restored, usage_changes) = metering::restore_counts(&mut tx, &catalog, counts).await?;
        let mut set_aside = restore_past_top_ups(&mut tx, past_top_ups).await?.into_iter();
        if options.dry_run {
            tx.roll_back().await?;
        } else {
            self.writer.commit(tx, Actor::Import(&call.caller)).await?;
            self.writer.caches.usage_changed(&usage_changes);
        }

        let (mut totals, mut restored) = (Totals::default(), restored.into_iter());
        for (changed, taken, has_count, has_past) in outcomes {
            let changed = (has_past && set_aside.next() == Some(true)) || changed;
            let count = has_count.then(|| restored.next()).flatten().unwrap_or((false, true));
            match (changed || count.0, taken && count.1) {
                (true, _) => totals.changed += 1,
                (false, true) => totals.unchanged += 1,
                (false, false) => totals.outdated += 1,
            }
        }
        Ok(totals)
    }
}

impl Row {
    fn fits(&self, catalog: &Catalog) -> Result<(), Invalid> {
        self.source.iter().try_for_each(|source| source.shown().fits_in_request(catalog))?;
        self.r#override.iter().try_for_each(|fact| fact.fits_in_request(catalog))?;
        self.top_up.iter().try_for_each(|fact| fact.fits_in_request(catalog))?;
        self.count.iter().try_for_each(|fact| fact.fits_in_request(catalog))
    }

    /// Copies as much of an account as shows whether this row changed it. All of it, for each of
    /// a thousand rows, would take seconds.
    fn reach(&self) -> impl Fn(&Facts) -> (Facts, usize) + use<> {
        let subscription = self.source.as_ref().map(|source| source.id().clone());
        let feature = self.r#override.as_ref().map(|it| it.feature.clone());
        let top_up = self.top_up.as_ref().map(|it| it.id.clone());
        move |facts| {
            let sources = facts.sources.iter().filter(|source| {
                subscription
                    .as_ref()
                    .is_some_and(|id| source.id() == id || source.placeholder().is_some())
            });
            let overrides =
                facts.overrides.iter().filter(|it| Some(&it.feature) == feature.as_ref());
            let part = Facts {
                sources: sources.cloned().collect(),
                overrides: overrides.cloned().collect(),
                top_ups: top_up.iter().filter_map(|id| facts.top_up(id)).cloned().collect(),
                trialed: facts.trialed.clone(),
                prorations: facts.prorations.clone(),
                ..*facts
            };
            (part, facts.count())
        }
    }

    fn has_placeholder(&self) -> bool {
        self.source.as_ref().is_some_and(|source| source.placeholder().is_some())
    }

    fn subject(&self) -> Option<(Key, Subject)> {
        let key = subject_of(self.source.as_ref()?)?;
        let customer = self.customer.as_ref().filter(|it| it.provider == key.provider);
        let (customer, account) = (customer.map(|it| it.id.clone()), Some(self.account.clone()));
        Some((key, Subject { customer, account, ..Subject::default() }))
    }

    /// False if the provider knows better than the row's subscription. `claimed` are the subjects
    /// that are on their accounts on a buyer's word alone.
    fn apply(
        mut self,
        facts: &mut Facts,
        claimed: &BTreeSet<Key>,
        catalog: &Catalog,
        now: Time,
    ) -> Result<bool, Invalid> {
        facts.state = self.state.unwrap_or(facts.state);
        facts.beta = self.beta.unwrap_or(facts.beta);
        facts.in_setup = self.in_setup.unwrap_or(facts.in_setup);
        self.r#override.map_or(Ok(()), |it| facts.put_override(it))?;
        self.top_up.map_or(Ok(()), |it| facts.put_top_up(it, now))?;
        facts.note_trials(std::mem::take(&mut self.snapshot.trialed));
        // An account that has subscriptions here has its own record of their changes.
        if facts.sources.is_empty() && !self.snapshot.prorations.is_empty() {
            facts.prorations = std::mem::take(&mut self.snapshot.prorations);
        }
        let Some(mut subscription) = self.source.map(Subscription::from) else { return Ok(true) };
        let is_known = facts.subscription(&subscription.id).is_some_and(Subscription::is_failing);
        if subscription.status == Status::PastDue
            && subscription.past_due_since.is_none()
            && !is_known
        {
            let adapter = subscription.provider.and_then(entitled_billing::providers::adapter);
            let moves_on = adapter.is_some_and(|adapter| adapter.profile().renews_before_payment);
            subscription.past_due_since = subscription.failure_by_period(moves_on, now);
        }
        let term = self.snapshot.take_term(&subscription);
        let is_unconfirmed =
            &|held: &Source| subject_of(held).is_some_and(|key| claimed.contains(&key));
        facts.put(subscription, Author::Import { term, is_unconfirmed }, catalog, now)
    }
}
