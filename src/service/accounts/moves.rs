//! Moving one subscription, order or top-up to another account, for good.

use chrono::Utc;
use entitled_billing::providers;
use entitled_core::{
    Id,
    account::Facts,
    limits::{self, MAX_SUBSCRIPTIONS, MAX_TOP_UPS},
    source::Source,
    subscription::Subscription,
    text::quoted,
};

use super::{
    Accounts,
    write::{Options, Written},
};
use crate::{
    service::{Call, Error, Result, payments::ledger},
    store::{Transaction, billing::Key},
};

impl Accounts {
    pub async fn move_subscription(
        &self,
        call: &Call,
        from: &str,
        id: &str,
        to: &str,
        options: &Options,
    ) -> Result<[Written; 2]> {
        options.validate()?;
        limits::id("account", from)?;
        limits::id("subscription", id)?;
        limits::id("to_account", to)?;
        // A subject is locked before its accounts, so it must be looked up without a lock.
        let seen = self.writer.store.account(from).await?.facts.unwrap_or_default();
        let seen = find(&seen, id);
        let key = seen.map_or_else(|| subject_named(id), subject_of);
        let missing =
            || Error::NotFound(format!("{} has no subscription {}", quoted(from), quoted(id)));

        let (catalog, mut tx) = (self.writer.catalog.get(), self.writer.begin().await?);
        // An order of nothing but packs is on its account as top-ups alone, which settling moves.
        if let Some(key) = key.as_ref().filter(|_| seen.is_none()) {
            let holder = ledger::run(&mut tx, &catalog, |ledger| ledger.account_of(key)).await?;
            holder.filter(|holder| holder == from).ok_or_else(missing)?;
        }
        match &key {
            Some(key) => {
                let (from, to) = (from.into(), to.into());
                ledger::run(&mut tx, &catalog, |ledger| ledger.pin(key, &from, &to)).await?
            }
            None => tx.lock_accounts(vec![from, to]).await?,
        }
        if seen.is_some() || key.is_none() {
            let source = tx.facts(from).await?.as_ref().and_then(|facts| find(facts, id));
            let held = source.filter(|held| subject_of(held) == key).ok_or_else(missing)?.clone();
            hand_over(&mut tx, held, key.as_ref(), from, to).await?;
        }
        ledger::run(&mut tx, &catalog, |ledger| ledger.settle(key.as_slice())).await?;

        self.finish(call, tx, [from, to], options).await
    }

    /// The top-up goes on from where it was. A repeat changes nothing.
    pub async fn move_top_up(
        &self,
        call: &Call,
        from: &str,
        id: &str,
        to: &str,
        options: &Options,
    ) -> Result<[Written; 2]> {
        options.validate()?;
        limits::id("account", from)?;
        limits::id("id", id)?;
        limits::id("to_account", to)?;
        let (mut tx, ids, now) = (self.writer.begin().await?, [Id::from(id)], Utc::now());
        tx.lock_accounts(vec![from, to]).await?;
        let known = tx.known_top_ups(from, &ids).await?.pop();
        let past =
            known.filter(|past| !past.withdrawn || past.heir.is_some()).ok_or_else(|| {
                Error::NotFound(format!("{} has no top-up {}", quoted(from), quoted(id)))
            })?;
        let holder = tx.holder_of_top_up(from, id).await?;
        if holder == to {
            return self.finish(call, tx, [from, to], options).await;
        }
        if let Some(heir) = &past.heir {
            let holder = quoted(if holder == from { heir } else { &holder });
            return Err(Error::Precondition(format!("it was moved to {holder}")));
        }
        if let Some(own) = tx.known_top_ups(to, &ids).await?.pop() {
            let is_deleted = own.withdrawn && own.heir.is_none();
            if !is_deleted && tx.holder_of_top_up(to, id).await? != from {
                return Err(no_room(format!("has had another top-up {}", quoted(id))));
            }
        }
        tx.withdraw_top_ups(from, &ids, Some(&to.into())).await?;
        tx.make_room_for_top_up(to, id, now).await?;
        let put = tx.facts(to).await?.get_or_insert_default().put_top_up(past.top_up, now);
        put.map_err(|_| no_room(format!("has {MAX_TOP_UPS} top-ups")))?;
        tx.note(from, format!("top-up {} moved to {}", quoted(id), quoted(to)));
        tx.note(to, format!("top-up {} moved from {}", quoted(id), quoted(from)));
        self.finish(call, tx, [from, to], options).await
    }
}

async fn hand_over(
    tx: &mut Transaction,
    held: Source,
    key: Option<&Key>,
    from: &str,
    to: &str,
) -> Result<()> {
    if held.extension().is_some() {
        return Err(Error::Precondition(
            "an extension stays with its account; withdraw it instead".into(),
        ));
    }
    if held.placeholder().is_some_and(|placeholder| placeholder.awaited().is_some()) {
        return Err(Error::Precondition(
            "it was imported without an id, so its provider's events would not follow it; \
            import it with its id, or sync, and move that"
                .into(),
        ));
    }
    if from != to {
        let held = Subscription::from(held);
        tx.facts(from).await?.iter_mut().for_each(|facts| facts.remove_source(&held.id));
        tx.note_move(from, &held.id).await?;
        let target = tx.facts(to).await?.get_or_insert_default();
        let id = key.map_or(held.id.clone(), |key| target.id_for(key.provider, &key.id));
        receive(target, Subscription { id: id.clone(), ..held }, key.is_some())?;
        tx.forget_move(to, &id).await?;
    }
    Ok(())
}

/// From `provider:id`.
fn subject_named(id: &str) -> Option<Key> {
    let (name, own_id) = id.split_once(':')?;
    Some(Key::new(providers::named(name)?, own_id))
}

/// By the id that the account has it under, or as `provider:id`.
fn find<'a>(facts: &'a Facts, id: &str) -> Option<&'a Source> {
    let (name, own_id) = id.split_once(':').unwrap_or_default();
    let is_named =
        |held: &&Source| held.shown().provider.is_some_and(|provider| provider.name() == name);
    facts.source(id).or_else(|| facts.source(own_id).filter(is_named))
}

/// The subscription as its provider's events name it.
pub(super) fn subject_of(source: &Source) -> Option<Key> {
    let state = source.state().filter(|_| source.placeholder().is_none())?;
    let (id, provider) = (&state.id, state.provider?);
    Some(Key::new(provider, id.strip_prefix(&format!("{provider}:")).unwrap_or(id)))
}

/// Adds it as it is, with what was derived. Only a provider's id shows two to be the same one.
fn receive(facts: &mut Facts, subscription: Subscription, may_replace: bool) -> Result<()> {
    let refusal = if !may_replace && facts.source(&subscription.id).is_some() {
        format!("already has a subscription {}", quoted(&subscription.id))
    } else if facts.insert(subscription.into()).is_err() {
        format!("has {MAX_SUBSCRIPTIONS} subscriptions")
    } else {
        return Ok(());
    };
    Err(no_room(refusal))
}

fn no_room(refusal: String) -> Error {
    Error::Precondition(format!("the account to move it to {refusal}"))
}
