//! Moving one subscription to another account, for good.

use entitled_core::{
    account::Facts,
    limits::{self, MAX_SUBSCRIPTIONS},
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
    store::billing::Key,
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
        let key = find(&seen, id).and_then(subject_of);

        let (catalog, mut tx) = (self.writer.catalog.get(), self.writer.begin().await?);
        match &key {
            Some(key) => {
                let (from, to) = (from.into(), to.into());
                ledger::run(&mut tx, &catalog, |ledger| ledger.pin(key, &from, &to)).await?
            }
            None => tx.lock_accounts(vec![from, to]).await?,
        }
        let missing =
            || Error::NotFound(format!("{} has no subscription {}", quoted(from), quoted(id)));
        let source = tx.facts(from).await?.as_mut().ok_or_else(missing)?;
        let held = find(source, id).filter(|held| subject_of(held) == key);
        let held = held.ok_or_else(missing)?.clone();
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
            source.remove_source(&held.id);
            tx.note_move(from, &held.id).await?;
            let target = tx.facts(to).await?.get_or_insert_default();
            let id =
                key.as_ref().map_or(held.id.clone(), |key| target.id_for(key.provider, &key.id));
            receive(target, Subscription { id: id.clone(), ..held }, key.is_some())?;
            tx.forget_move(to, &id).await?;
        }
        ledger::run(&mut tx, &catalog, |ledger| ledger.settle(key.as_slice())).await?;

        self.finish(call, tx, [from, to], options).await
    }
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
    Err(Error::Precondition(format!("the account to move it to {refusal}")))
}
