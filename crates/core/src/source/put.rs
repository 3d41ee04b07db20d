//! The one way in which a source is written to an account.

use super::{Source, order, placeholder, waiting};
use crate::{
    Time,
    account::{Facts, put_sorted},
    catalog::Catalog,
    limits::{Invalid, MAX_SUBSCRIPTIONS},
    snapshot::ExportedTerm,
    subscription::{Status, Subscription},
};

/// On whose word a source is written.
///
/// Anyone can name an account at a checkout. So a subscription that is there on a buyer's word
/// alone must neither replace a placeholder nor keep one out.
pub enum Author<'a> {
    /// What an operator writes always takes effect.
    Operator,
    /// The state is a fold of a provider's events, and so has its derived facts already.
    Events { on_buyers_word: bool },
    Import {
        /// What an export says was derived for it.
        term: Option<ExportedTerm>,
        /// Picks out the account's sources that are there on a buyer's word alone.
        is_unconfirmed: &'a dyn Fn(&Source) -> bool,
    },
}

impl Facts {
    /// Creates or replaces. False if the account has a state that the provider dated later.
    pub fn put(
        &mut self,
        new: Subscription,
        author: Author<'_>,
        catalog: &Catalog,
        now: Time,
    ) -> Result<bool, Invalid> {
        let is_apart = |held: &Source| match &author {
            Author::Operator => false,
            Author::Events { on_buyers_word } => *on_buyers_word && held.placeholder().is_some(),
            Author::Import { is_unconfirmed, .. } => is_unconfirmed(held),
        };
        self.note_waiting(&new.id, new.as_of, catalog, now);
        let is_full = self.sources.len() >= MAX_SUBSCRIPTIONS && self.source(&new.id).is_none();
        let apart: Vec<_> =
            self.sources.extract_if(.., |held| *held.id() != new.id && is_apart(held)).collect();
        if apart.is_empty() {
            return self.put_among_all(new, author, catalog, now);
        }
        let outcome = match is_full {
            true => Err(Invalid::new(
                "subscription",
                format!("an account holds at most {MAX_SUBSCRIPTIONS}"),
            )),
            false => self.put_among_all(new, author, catalog, now),
        };
        self.sources.extend(apart);
        self.sources.sort_by(|one, other| one.id().cmp(other.id()));
        outcome
    }

    fn put_among_all(
        &mut self,
        mut new: Subscription,
        author: Author<'_>,
        catalog: &Catalog,
        now: Time,
    ) -> Result<bool, Invalid> {
        let (old, stated) = (self.subscription(&new.id), Source::from(new.clone()));
        let (by_hand, is_folded, term) = match author {
            Author::Operator => (true, false, None),
            Author::Events { .. } => (false, true, None),
            Author::Import { term, .. } => (false, false, term),
        };
        if term.is_some() && self.source(&new.id).is_some_and(|old| old.shown().stated() == new) {
            return Ok(true);
        }
        let is_outdated = old.is_some_and(|old| old.as_of > new.as_of)
            || stated.placeholder().is_some_and(|new| new.comes_late(&self.sources, catalog));
        if is_outdated && !by_hand {
            return Ok(false);
        }

        let (is_new, count) = (old.is_none(), self.sources.len());
        date_failure(&mut new, old, now);
        order::date_pass(&mut new, old, catalog, now);
        // A state that comes from another account brings its own derived facts.
        if !is_folded && (old.is_some() || new.derived.is_none()) {
            new.derive_after(old, new.as_of.unwrap_or(now));
        }
        old.into_iter().for_each(|old| new.derive_last_paid_after(old));
        new.note_payment(old, Some(catalog), now);
        waiting::keep_waiting(&mut new, old);
        if !by_hand {
            let replaced = placeholder::take_replaced(&stated, &mut self.sources, catalog);
            if is_new {
                take_over(&mut new, &replaced, catalog);
            }
        }

        if self.sources.len() >= MAX_SUBSCRIPTIONS {
            order::drop_old(&mut self.sources, catalog, now);
        }
        // A provider's state must not depend on what came before it.
        if let Some(old) = self.subscription(&new.id).filter(|_| new.as_of.is_none()) {
            new.keep_anchor_of(old.usage_anchor());
        }
        date_first_period(&mut new, self, now);
        // Only trial limits go by it, and without them it must not raise the account's revision.
        if catalog.plans().iter().all(|plan| plan.on_trial.is_none()) {
            new.derived_mut().last_paid = None;
        }
        new.rank_among(self.subscriptions());
        self.take_trials(&mut new);
        if let Some(term) = term {
            term.restore(&mut new, is_new && self.sources.len() >= count);
        }
        self.insert(new.into())?;
        order::drop_old(&mut self.sources, catalog, now);
        Ok(true)
    }

    /// Creates or replaces a source just as it is, with nothing derived or checked.
    pub fn insert(&mut self, source: Source) -> Result<(), Invalid> {
        put_sorted(&mut self.sources, source, Source::id, "subscription", MAX_SUBSCRIPTIONS)
    }
}

/// A past-due write with no start continues the failure that is under way, or begins one.
fn date_failure(new: &mut Subscription, old: Option<&Subscription>, now: Time) {
    if new.is_failing() && new.past_due_since.is_none() {
        let running = old.filter(|old| old.is_failing()).and_then(|old| old.past_due_since);
        new.past_due_since = running.or((new.status == Status::PastDue).then_some(now));
    }
}

/// A subscription that gets its end for an anchor begins now. One that has kept its anchor keeps
/// its periods, also if an older release stored it.
fn date_first_period(new: &mut Subscription, facts: &Facts, now: Time) {
    let (anchor, at) = (new.usage_anchor(), new.as_of.map_or(now, |as_of| as_of.min(now)));
    let is_end = new.states_no_start() && anchor == new.period_end.or(new.trial_end);
    new.derived_mut().began_at = match facts.subscription(&new.id) {
        Some(old) if old.usage_anchor() == anchor => old.derived().began_at,
        _ => Some(at).filter(|at| is_end && Some(*at) < anchor),
    };
}

/// Has a provider's first report go on from the placeholders that it replaces.
fn take_over(new: &mut Subscription, placeholders: &[Subscription], catalog: &Catalog) {
    new.continue_term_of(placeholders);
    // The first report may be of an upgrade that was declined.
    let plan = placeholders.iter().find(|old| !placeholder::is_addon(old, catalog));
    plan.into_iter().for_each(|plan| new.derive_last_paid_after(plan));
    if let Some(plan) = plan.filter(|_| new.is_failing() && new.derived().paid_for.is_empty()) {
        new.derive_paid_for_after(plan);
        new.drop_empty_derived();
    }
}
