//! Puts each subject's state on the account that it belongs to.

use std::collections::{BTreeMap, BTreeSet};

use entitled_billing::{history, history::Outcome};
use entitled_core::{
    Time,
    catalog::Mapping,
    source::{Author, placeholder},
    subscription::{Status, Subscription},
};

use super::{Ledger, holder::Leads, packs::Packs, stored::History};
use crate::store::{
    Result,
    billing::{Customer, Key, Problem, Subject, Trouble},
};

/// Where a subject's state should be, worked out before any account is locked.
struct Placement {
    key: Key,
    old: Subject,
    new: Subject,
    history: History,
    /// Its subscription is without the packs.
    outcome: Outcome,
    packs: Option<Packs>,
    customer_deleted_at: Option<Time>,
    trouble: Option<Trouble>,
}

impl Ledger<'_> {
    /// Brings the subjects' accounts and flags in line with their events. Returns their problems.
    pub async fn settle(
        &mut self,
        subjects: Vec<Key>,
        also_lock: Vec<&str>,
    ) -> Result<BTreeMap<Key, Problem>> {
        let roots = self.tx.lock_families(subjects.into_iter().collect()).await?;
        self.settle_locked(roots.all(), also_lock).await
    }

    pub(super) async fn settle_locked(
        &mut self,
        roots: BTreeSet<Key>,
        also_lock: Vec<&str>,
    ) -> Result<BTreeMap<Key, Problem>> {
        let mut placements = Vec::new();
        for key in roots {
            let subject = self.tx.lock_subject(&key).await?;
            // It may have joined another since it was locked.
            if subject.part_of.is_none() {
                placements.push(self.place(key, subject).await?);
            }
        }
        let holders = placements.iter().flat_map(|it| [&it.old.account, &it.new.account]);
        let accounts = holders.filter_map(Option::as_deref).chain(also_lock.iter().copied());
        self.tx.lock_accounts(accounts.collect()).await?;

        let mut problems = BTreeMap::new();
        for placement in placements {
            let problem = self.apply(&placement).await?;
            problems.extend(problem.map(|problem| (placement.key, problem)));
        }
        Ok(problems)
    }

    async fn place(&mut self, key: Key, old: Subject) -> Result<Placement> {
        let history = self.history(&key).await?;
        let mut outcome = history::fold(&history.events);
        let packs = match &mut outcome.subscription {
            Some((_, purchase)) => self.take_packs(&key, purchase, &history).await?,
            None => None,
        };
        let customer_id = outcome.customer.clone().or_else(|| old.customer.clone());
        let customer = match &customer_id {
            Some(id) => self.tx.customer(key.provider, id).await?,
            None => Customer::default(),
        };
        let leads = Leads {
            billing: &self.catalog.billing,
            provider: key.provider,
            events: &history.events,
            outcome: &outcome,
            customer: &customer,
            subject: &old,
        };
        let (account, on_buyers_word) = leads.holder().unzip();
        let new = Subject {
            customer: customer_id,
            account: account.cloned(),
            claimed_for: account.filter(|_| on_buyers_word == Some(true)).cloned(),
            horizon: self.compact(&key, &history, old.horizon).await?,
            ..old.clone()
        };
        let trouble = self.trouble(&outcome, &new);
        Ok(Placement {
            key,
            old,
            new,
            history,
            outcome,
            packs,
            customer_deleted_at: customer.deleted_at,
            trouble,
        })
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
        let line = self.catalog.map(subscription).find(|it| it.mapping == Mapping::Unmapped)?;
        Some((Problem::UnmappedPrice, line.name.to_owned()))
    }

    async fn apply(&mut self, placement: &Placement) -> Result<Option<Problem>> {
        let Placement { key, old, new, .. } = placement;
        let (mut held, mut trouble) = (None, placement.trouble.clone());
        if let Some(account) = &old.account
            && let Some(facts) = self.tx.facts(account).await?
        {
            let id = facts.id_for(key.provider, &key.id);
            held = facts.subscription(&id).cloned();
            if old.account != new.account {
                facts.remove_source(&id);
            }
        }
        if let (Some(account), Some(state)) = (&new.account, placement.state(held)) {
            self.list_reversals(key, account, &state, &placement.history).await?;
            trouble = self.put(placement, account, state).await?;
        }
        if let (Some(account), Some(packs)) = (&new.account, &placement.packs) {
            trouble = self.give_packs(key, account, packs).await?.or(trouble);
        }
        if new != old {
            self.tx.save_subject(key, new).await?;
        }
        let deciding_event = placement.outcome.subscription.as_ref().map(|it| it.0.as_str());
        self.tx.flag(key, deciding_event.zip(trouble.as_ref())).await?;
        Ok(trouble.map(|it| it.0))
    }

    /// Returns the subject's trouble, with any that only its account shows.
    async fn put(
        &mut self,
        placement: &Placement,
        account: &str,
        state: Subscription,
    ) -> Result<Option<Trouble>> {
        let Placement { key, new, .. } = placement;
        let (catalog, on_buyers_word) = (self.catalog, new.claimed_for.is_some());
        let unmapped = self.unmapped(&state);
        let unconfirmed = (on_buyers_word && placeholder::may_report(&state))
            .then(|| (Problem::Unconfirmed, String::new()));

        let facts = self.tx.facts(account).await?.get_or_insert_default();
        let state = Subscription { id: facts.id_for(key.provider, &key.id), ..state };
        if state.plan.is_none() && state.items.is_empty() {
            // It was all packs, or ended before any event said what it was for.
            facts.remove_source(&state.id);
        } else {
            let author = Author::Events { on_buyers_word };
            if let Err(invalid) = facts.put(state, author, catalog, chrono::Utc::now()) {
                return Ok(Some((Problem::AccountFull, invalid.to_string())));
            }
        }
        // Even one that has ended matters, if it may be what an imported one stands for.
        let is_awaited = facts.awaits_report(key.provider);
        Ok(placement.trouble.clone().or(unmapped.or(unconfirmed).filter(|_| is_awaited)))
    }
}

impl Placement {
    /// What its account holds matters only where an import knew more than the events do.
    fn state(&self, held: Option<Subscription>) -> Option<Subscription> {
        let mut state = match (&self.outcome.subscription, held) {
            (Some((_, told)), held) => {
                history::beside_held(told, &self.history.events, held.as_ref())
            }
            (None, held) => {
                let mut held = held?;
                history::reverse(&mut held, &self.history.events);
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
