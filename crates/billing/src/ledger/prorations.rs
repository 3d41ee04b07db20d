//! Prorates upgrades by all of a subscription's events, so that their order does not matter.

use entitled_core::{
    Id, Time,
    account::Facts,
    catalog::{Catalog, policy::UpgradeAllowance},
    decide,
    subscription::Subscription,
};

use crate::{event::Reading, history};

/// Steps through the states of the subscription's present period, as if each had been written in
/// its own time. The changes of an account's other subscriptions are not known here, so such an
/// account is prorated from write to write.
pub(super) fn prorate(
    facts: &mut Facts,
    id: &str,
    events: &[(Id, Reading)],
    catalog: &Catalog,
    now: Time,
) {
    let is_alone = facts.subscriptions().all(|held| held.id == id || held.one_time);
    let is_prorated = catalog.policy.upgrade_allowance == UpgradeAllowance::Prorated;
    let Some(held) = facts.subscription(id).filter(|_| is_alone && is_prorated) else { return };
    let mut last = None::<Facts>;
    for (at, state) in history::states(events) {
        if state.period_end != held.period_end {
            continue;
        }
        let (at, paid_for) = (at.min(now), state.derived().paid_for.clone());
        let Subscription { id, provider, paid_at, derived, .. } = held.clone();
        let mut state = Subscription { id, provider, paid_at, derived, as_of: Some(at), ..state };
        state.derived_mut().paid_for = paid_for;

        let prorations = last.as_ref().map(|last| last.prorations.clone()).unwrap_or_default();
        let mut next = Facts { prorations, ..facts.clone() };
        if next.insert(state.into()).is_ok() {
            next.prorations = decide::prorations(catalog, last.as_ref(), &next, at);
            last = Some(next);
        }
    }
    // With no change among the events, one from before the first of them stands, as after an import.
    if let Some(last) = last.filter(|last| !last.prorations.is_empty()) {
        facts.prorations = last.prorations;
    }
}
