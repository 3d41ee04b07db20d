//! What refunds, disputes and failed payments do to a purchase or a subscription.

pub mod bills;
mod cases;
mod changes;
mod losses;
mod payments;
mod periods;
pub mod refunds;

use entitled_core::{
    Id,
    subscription::{Status, Subscription},
    term::Reversed,
};

use self::{
    bills::Charge,
    losses::{Loss, Losses},
    payments::Payments,
    periods::Periods,
};
use super::in_order;
use crate::event::{Reading, Reversal};

/// The last step of a subscription's fold.
pub fn apply(subscription: &mut Subscription, events: &[(Id, Reading)]) {
    let (payments, periods) = (Payments::of(events), Periods::of(events));
    if let Some(since) = periods.overdue_since().filter(|_| subscription.is_failing()) {
        subscription.past_due_since = Some(since);
    }
    if let Some(failed_at) = payments.unpaid_since(periods.activated_at())
        && matches!(subscription.status, Status::Active | Status::PastDue)
    {
        subscription.status = Status::Unpaid;
        subscription.past_due_since = Some(failed_at);
        subscription.derived_mut().paid_for.clear();
    }

    let losses = Losses::of(subscription, events);
    let latest = |kind| {
        let stated = periods.stated(kind, subscription.period_end);
        let standing = losses.of_periods(kind, subscription, (&payments, &periods)).chain(stated);
        // One with no known end never becomes past, so it goes before the others.
        let key = |reversed: &Reversed| (reversed.period_end.is_none(), reversed.period_end);
        standing.max_by_key(key).or_else(|| losses.of_part(kind, subscription))
    };
    let (refunded, disputed) = (latest(Reversal::Refund), latest(Reversal::Dispute));
    let derived = subscription.derived_mut();
    (derived.refunded, derived.disputed) = (refunded, disputed);
    subscription.drop_empty_derived();
}

/// Applies refunds and disputes to a purchase or subscription that no event describes, since it
/// was imported.
pub fn reverse(held: &mut Subscription, events: &[(Id, Reading)]) {
    let charge = Charge::only(events, held.items.len());
    let cases = &charge.cases;
    if !held.one_time {
        if !cases.is_empty() {
            let (status, past_due_since) = (held.status, held.past_due_since);
            apply(held, events);
            // A status that is changed here could not be restored when the payment comes.
            (held.status, held.past_due_since) = (status, past_due_since);
        }
        return;
    }
    // Hearing of one part does not disprove what the import said of the whole.
    let is_told = |kind| cases.iter().any(|case| case.kind == kind && !case.needs_format_2());
    let verdict = |holds: bool, kind| (holds || is_told(kind)).then_some(holds);
    let refunded = verdict(charge.refunds().leave_nothing(), Reversal::Refund);
    let disputed = verdict(charge.dispute().is_some(), Reversal::Dispute);
    if refunded.or(disputed).is_some() {
        held.refunded = refunded.unwrap_or(held.refunded);
        held.disputed = disputed.unwrap_or(held.disputed);
        held.as_of = events.iter().map(|(_, reading)| reading.at).max().max(held.as_of);
    }
}

/// All that hold, including those that no longer bear on access.
pub fn losses(subscription: &Subscription, events: &[(Id, Reading)]) -> Vec<Loss> {
    if subscription.one_time {
        return Vec::new();
    }
    Losses::of(subscription, events).all
}
