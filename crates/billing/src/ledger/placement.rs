//! Puts each subject's state on the account that it belongs to.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{
    Id, Time,
    catalog::Mapping,
    limits::Invalid,
    source::{Author, placeholder},
    subscription::{Status, Subscription},
};

use super::{
    EventRow, Key, Ledger, Need, Result, Subject, Write, holder::Leads, prorations::prorate,
    require, sale::Sale,
};
use crate::{
    event::Reading,
    history::{
        self, Outcome,
        compaction::{self, Rank},
        terms::{Before, TermDates},
    },
    problem::{Problem, Trouble},
};

/// Where a subject's state should be, worked out before any account is locked.
struct Placement {
    key: Key,
    old: Subject,
    new: Subject,
    events: Vec<(Id, Reading)>,
    /// Its subscription is without the packs.
    outcome: Outcome,
    sales: Vec<Sale>,
    customer_deleted_at: Option<Time>,
}

impl Ledger<'_> {
    /// Brings the subjects' accounts and flags in line with their events.
    pub fn settle(&mut self, subjects: &[Key]) -> Result<()> {
        self.settle_roots(self.lock([], subjects)?, &[]).map(drop)
    }

    /// Returns the problems of the roots, which must be locked.
    pub(super) fn settle_roots(
        &mut self,
        mut roots: BTreeSet<Key>,
        also_lock: &[Id],
    ) -> Result<BTreeMap<Key, Problem>> {
        // A root may have joined another since it was locked.
        roots.retain(|root| self.subject(root).part_of.is_none());
        let mut placements = Vec::from_iter(roots.into_iter().map(|root| self.fold(root)));
        let customers = Vec::from_iter(placements.iter().filter_map(Placement::customer));
        require(&customers, |key| self.stored.customers.contains_key(key), Need::SeenCustomers)?;

        let mut accounts = also_lock.to_vec();
        for placement in &mut placements {
            self.find_holder(placement);
            let Placement { old, new, sales, .. } = placement;
            let given_to = sales.iter().flat_map(|sale| &sale.before).map(|(account, _)| account);
            accounts.extend(old.account.iter().chain(&new.account).chain(given_to).cloned());
        }
        self.lock_accounts(&accounts)?;

        let mut problems = BTreeMap::new();
        for placement in placements {
            let problem = self.apply(&placement)?;
            problems.extend(problem.map(|problem| (placement.key, problem)));
        }
        Ok(problems)
    }

    fn fold(&self, key: Key) -> Placement {
        let (old, events) = (self.subject(&key), self.stored.readings(&key));
        let mut outcome = history::fold(&events);
        let sales = self.sales(&key, &mut outcome, &events);
        let customer = outcome.customer.clone().or_else(|| old.customer.clone());
        let new = Subject { customer, ..old.clone() };
        Placement { key, old, new, events, outcome, sales, customer_deleted_at: None }
    }

    fn find_holder(&self, placement: &mut Placement) {
        let customer = placement.customer().map(|key| self.customer(&key)).unwrap_or_default();
        let Placement { key, old, new, events, outcome, customer_deleted_at, .. } = placement;
        let (billing, provider) = (&self.catalog.billing, key.provider);
        let leads = Leads { billing, provider, events, outcome, customer: &customer, subject: old };
        let (account, on_buyers_word) = leads.holder().unzip();
        new.account = account.cloned();
        new.claimed_for = account.filter(|_| on_buyers_word == Some(true)).cloned();
        *customer_deleted_at = customer.deleted_at;
    }

    fn apply(&mut self, placement: &Placement) -> Result<Option<Problem>> {
        let Placement { key, old, new, events, outcome, sales, .. } = placement;
        let horizon = self.compact(key, events, old.horizon).or(old.horizon);
        let (mut held, mut trouble) = (None, self.trouble(outcome, new));
        if let Some(account) = &old.account
            && let Some(facts) = self.facts(account)
        {
            let id = facts.id_for(key.provider, &key.id);
            held = facts.subscription(&id).cloned();
            if old.account != new.account {
                facts.remove_source(&id);
            }
        }
        let is_an_order =
            outcome.subscription.is_none() && sales.iter().any(|sale| sale.key == *key);
        let state = placement.state(held.filter(|_| !is_an_order));
        let mut notices = history::notices(state.as_ref(), events, self.catalog);
        if outcome.orders.iter().any(|order| !order.carriers.is_empty() && order.has_quantities()) {
            self.clear_checkouts(key);
        }
        if self.stored.events_of(key).any(|(.., row)| row.needs_api()) {
            notices.retain(|notice| notice.trouble.0 != Problem::Untraced);
        }
        for sale in sales {
            match &new.account {
                Some(account) => notices.extend(self.fulfil(key, sale, account)?),
                None => notices.extend(sale.unlinked().filter(|_| trouble.is_none())),
            }
        }
        self.list_notices(key, notices, new.account.as_ref().zip(state.as_ref()), events);
        if let (Some(account), Some(state)) = (&new.account, state) {
            trouble = self.put(placement, account, state, trouble);
        }
        self.save_subject(key, Subject { horizon, ..new.clone() });
        let deciding_event = outcome.subscription.as_ref().map(|(event, _)| event);
        self.flag(key, deciding_event.zip(trouble.as_ref()));
        Ok(trouble.map(|(problem, _)| problem))
    }

    /// Deletes the events that no longer matter. Returns the new horizon, if there is one.
    fn compact(
        &mut self,
        root: &Key,
        events: &[(Id, Reading)],
        horizon: Option<Rank>,
    ) -> Option<Rank> {
        // What an older release read may turn out to matter once it is read again.
        if self.stored.events_of(root).any(|(.., row)| row.awaits_rereading) {
            return None;
        }
        let listed = self.stored.events_of(root).filter(|(.., row)| row.trouble.is_some());
        let listed = Vec::from_iter(listed.map(|(_, id, _)| id));
        let done = compaction::compact(events, horizon, |id| listed.contains(&id))?;
        let spare = self.stored.events_of(root).filter(|(_, id, _)| done.spare.contains(*id));
        let deletions =
            spare.map(|(subject, id, _)| Write::DeleteEvent(subject.clone(), id.clone()));
        Vec::from_iter(deletions).into_iter().for_each(|deletion| self.write(deletion));
        Some(done.horizon)
    }

    /// Whether the subject is listed for a problem with its state.
    pub(super) fn is_flagged(&self, root: &Key) -> bool {
        self.stored.events_of(root).any(|(.., row)| row.trouble.is_some() && !has_own_problem(row))
    }

    /// Lists the subject's problem on the given event and clears it from the others; `None` clears
    /// it from all. An event's own problem stays.
    pub(super) fn flag(&mut self, subject: &Key, flag: Option<(&Id, &Trouble)>) {
        let mut writes = Vec::new();
        for (id, row) in self.stored.events.get(subject).into_iter().flatten() {
            let trouble = flag.filter(|(event, _)| *event == id).map(|(_, trouble)| trouble);
            if !has_own_problem(row) && row.trouble.as_ref() != trouble {
                writes.push(Write::Flag(subject.clone(), id.clone(), trouble.cloned()));
            }
        }
        writes.into_iter().for_each(|write| self.write(write));
    }

    fn trouble(&self, outcome: &Outcome, subject: &Subject) -> Option<Trouble> {
        let (_, subscription) = outcome.subscription.as_ref()?;
        let Some(account) = &subject.account else {
            return (!self.is_ignored(subscription)).then(|| (Problem::Unlinked, String::new()));
        };
        if matches!(subscription.status, Status::Canceled | Status::Expired) {
            return None;
        }
        if outcome.ambiguous {
            return Some((Problem::AmbiguousOrder, String::new()));
        }
        let overruled = outcome.buyer_claim.as_ref().filter(|claimed| *claimed != account);
        let overruled =
            overruled.filter(|_| outcome.merchant_claim.is_none() && subject.pinned_to.is_none());
        self.unmapped(subscription)
            .or(overruled.map(|claimed| (Problem::OtherAccount, claimed.to_string())))
    }

    /// Whether everything in it is known to grant nothing.
    fn is_ignored(&self, subscription: &Subscription) -> bool {
        let mut lines = self.catalog.map(subscription).peekable();
        lines.peek().is_some() && lines.all(|line| line.mapping == Mapping::Ignored)
    }

    fn unmapped(&self, subscription: &Subscription) -> Option<Trouble> {
        let line = self.catalog.map(subscription).find(|line| line.mapping == Mapping::Unmapped)?;
        Some((Problem::UnmappedPrice, line.name.to_owned()))
    }

    /// Returns the subject's trouble, or one that only its account shows.
    fn put(
        &mut self,
        placement: &Placement,
        account: &Id,
        state: Subscription,
        trouble: Option<Trouble>,
    ) -> Option<Trouble> {
        let Placement { key, new, events, .. } = placement;
        let unmapped = self.unmapped(&state);
        let unconfirmed = (new.claimed_for.is_some() && placeholder::may_report(&state))
            .then(|| (Problem::Unconfirmed, String::new()));
        if let Err(invalid) = self.put_state(placement, account, state) {
            return Some((Problem::AccountFull, invalid.to_string()));
        }
        let (catalog, now) = (self.catalog, self.now);
        let facts = self.facts(account).get_or_insert_default();
        prorate(facts, &facts.id_for(key.provider, &key.id), events, catalog, now);
        // Even a subscription that has ended matters, if it may be what a placeholder stands for.
        let is_awaited = facts.awaits_report(key.provider);
        trouble.or(unmapped.or(unconfirmed).filter(|_| is_awaited))
    }

    fn put_state(
        &mut self,
        placement: &Placement,
        account: &Id,
        state: Subscription,
    ) -> std::result::Result<(), Invalid> {
        let Placement { key, new, events, outcome, .. } = placement;
        let (catalog, now, before) = (self.catalog, self.now, self.before);
        let facts = self.facts(account).get_or_insert_default();
        let id = facts.id_for(key.provider, &key.id);
        if state.plan.is_none() && state.items.is_empty() {
            // It was all packs, or ended before any event said what it was for.
            facts.remove_source(&id);
            return Ok(());
        }
        let old = facts.subscription(&id).cloned();
        let terms = |of_placeholders: bool| {
            let others = facts.sources.iter().filter(|other| *other.id() != id);
            let others = others.filter(|other| other.placeholder().is_some() == of_placeholders);
            Vec::from_iter(others.filter_map(|other| other.state()?.paid_since()))
        };
        let (imported, others) = (terms(true), terms(false));

        let author = Author::Events { on_buyers_word: new.claimed_for.is_some() };
        let is_taken = facts.put(Subscription { id: id.clone(), ..state }, author, catalog, now)?;
        let held = facts.subscription(&id).filter(|_| is_taken && outcome.subscription.is_some());
        let dates = TermDates::of(events, key.provider, catalog);
        let Some(mut held) = held.filter(|held| !dates.are_those_of(held)).cloned() else {
            return Ok(());
        };
        let told = TermDates::of(&before.readings(key), key.provider, catalog);
        let before = Before { old: old.as_ref(), told, imported: &imported };
        dates.apply(&mut held, &before, &others, now);
        facts.insert(held.into())
    }
}

impl Placement {
    fn customer(&self) -> Option<Key> {
        Some(Key::new(self.key.provider, self.new.customer.as_ref()?))
    }

    /// What its account holds matters only where an import knew more than the events do.
    fn state(&self, held: Option<Subscription>) -> Option<Subscription> {
        let mut state = match (&self.outcome.subscription, held) {
            (Some((_, told)), held) => history::beside_held(told, &self.events, held.as_ref()),
            (None, held) => {
                let mut held = held?;
                history::reverse(&mut held, &self.events);
                held
            }
        };
        state.provider = Some(self.key.provider);
        if let Some(deleted_at) = self.customer_deleted_at {
            cancel_with_customer(&mut state, deleted_at);
        }
        Some(state)
    }
}

fn has_own_problem(row: &EventRow) -> bool {
    row.is_notice() || row.trouble.as_ref().is_some_and(|(problem, _)| problem.is_of_event())
}

/// Deleting a customer cancels their subscriptions, with or without an event for each.
fn cancel_with_customer(subscription: &mut Subscription, deleted_at: Time) {
    let never_began = subscription.status == Status::Incomplete;
    if !subscription.one_time && !never_began && subscription.status != Status::Canceled {
        subscription.status = Status::Canceled;
        subscription.cancel_at = Some(deleted_at);
        subscription.auto_renew = false;
        subscription.past_due_since = None;
    }
    subscription.as_of = subscription.as_of.max(Some(deleted_at));
}
