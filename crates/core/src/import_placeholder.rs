//! Placeholders: subscriptions that were imported without an id. One lasts until its provider
//! reports the real subscription, or a later import replaces it.

use super::{
    account::Facts,
    catalog::{Catalog, Plan},
    limits::{Invalid, MAX_SUBSCRIPTIONS},
    subscription::{Provider, Status, Subscription},
};

/// The id of a placeholder that is its account's only imported plan.
pub const SOLE: &str = "imported";
const PREFIX: &str = "imported:";

/// The id of an add-on, or of one plan among several.
pub fn id_for(goods: &str) -> String {
    format!("{PREFIX}{goods}")
}

pub fn is_id(id: &str) -> bool {
    id == SOLE || id.starts_with(PREFIX)
}

fn plans<'a>(
    subscription: &'a Subscription,
    catalog: &'a Catalog,
) -> impl Iterator<Item = &'a Plan> {
    catalog.map(subscription).filter_map(|line| line.plan())
}

pub fn is_addon(subscription: &Subscription, catalog: &Catalog) -> bool {
    plans(subscription, catalog).next().is_some()
        && plans(subscription, catalog).all(Plan::is_addon)
}

/// Whether the subscription is a placeholder that waits for this provider to report the real one.
pub fn awaits(subscription: &Subscription, provider: Provider) -> bool {
    is_id(&subscription.id)
        && subscription.as_of.is_none()
        && subscription.provider == Some(provider)
        && !subscription.one_time
}

/// Whether it is of the kind that a placeholder can stand for.
pub fn may_report(real: &Subscription) -> bool {
    real.as_of.is_some() && real.status != Status::Incomplete && !real.one_time
}

/// Has `put` store `new` out of sight of the subscriptions that `is_apart` picks.
///
/// Anyone can name an account at a checkout. So a subscription that is there on a buyer's word
/// alone must neither replace a placeholder nor keep one out.
pub fn put_apart(
    facts: &mut Facts,
    new: Subscription,
    is_apart: impl Fn(&Subscription) -> bool,
    put: impl FnOnce(&mut Facts, Subscription) -> Result<bool, Invalid>,
) -> Result<bool, Invalid> {
    let is_full =
        facts.subscriptions.len() >= MAX_SUBSCRIPTIONS && facts.subscription(&new.id).is_none();
    let apart: Vec<_> =
        facts.subscriptions.extract_if(.., |held| held.id != new.id && is_apart(held)).collect();
    let outcome = if is_full && !apart.is_empty() {
        Err(Invalid::new("subscription", format!("an account holds at most {MAX_SUBSCRIPTIONS}")))
    } else {
        put(facts, new)
    };
    facts.subscriptions.extend(apart);
    facts.subscriptions.sort_by(|a, b| a.id.cmp(&b.id));
    outcome
}

/// Whether `new` is a placeholder for a subscription that its provider has already reported.
pub fn comes_late(new: &Subscription, held: &[Subscription], catalog: &Catalog) -> bool {
    let is_unseen = held.iter().all(|it| it.id != new.id);
    held.iter().any(|real| reports(real, new, is_unseen, catalog))
}

/// Removes the placeholders that `new` replaces. Left in, they would outlive a cancellation.
pub fn make_way(new: &Subscription, held: &mut Vec<Subscription>, catalog: &Catalog) {
    let is_known = |old: &Subscription| {
        (old.id == new.id && old.status != Status::Incomplete)
            || (is_id(&old.id) && share_a_plan(old, new, catalog))
    };
    let is_unseen = !held.iter().any(is_known);
    held.retain(|old| !reports(new, old, is_unseen, catalog) && !restates(new, old, catalog));
}

/// Whether `real` is the provider's report of the placeholder `old`. The customer may have changed
/// plans since the import, so the plans need not match if `old` is the sole placeholder, or if
/// `any_plan` says that nothing shows which placeholder is meant.
fn reports(real: &Subscription, old: &Subscription, any_plan: bool, catalog: &Catalog) -> bool {
    let is_a_plan = |subscription| plans(subscription, catalog).any(|plan| !plan.is_addon());
    real.provider.is_some_and(|provider| awaits(old, provider))
        && may_report(real)
        && (share_a_plan(real, old, catalog)
            || ((any_plan || old.id == SOLE) && is_a_plan(real) && !is_addon(old, catalog)))
}

/// Whether a later import replaces `old`, by giving one plan where an earlier import gave several,
/// or several where it gave one.
fn restates(new: &Subscription, old: &Subscription, catalog: &Catalog) -> bool {
    let is_plan =
        |subscription: &Subscription| is_id(&subscription.id) && !is_addon(subscription, catalog);
    is_plan(new) && is_plan(old) && (new.id == SOLE) != (old.id == SOLE)
}

fn share_a_plan(a: &Subscription, b: &Subscription, catalog: &Catalog) -> bool {
    plans(a, catalog).any(|one| plans(b, catalog).any(|other| one.id == other.id))
}
