//! What refunds, disputes and failed payments do to a purchase or a subscription.

mod cases;
mod payments;
mod periods;
mod refunds;

use std::collections::BTreeMap;

use entitled_core::{
    Id, Time,
    subscription::{Status, Subscription},
    term::Reversed,
};

use self::{cases::Case, payments::Payments, periods::Periods, refunds::Refunds};
use super::in_order;
use crate::event::{Reading, Reversal};

/// The last step of the fold.
pub fn apply(subscription: &mut Subscription, events: &[(Id, Reading)]) {
    if subscription.one_time {
        return apply_to_purchase(subscription, events);
    }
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

    let taken_back = taken_back(subscription, events, &payments, &periods);
    let standing = taken_back
        .iter()
        .filter(|loss| !loss.is_past(subscription, &taken_back, &payments, &periods));
    let standing: Vec<&Loss> = standing.collect();
    let latest = |kind| {
        let stated = periods.stated(kind, subscription.period_end);
        let of_kind = standing.iter().filter(|loss| loss.kind == kind);
        // One with no known end never becomes past, so it goes before the others.
        let key = |reversed: &Reversed| (reversed.period_end.is_none(), reversed.period_end);
        of_kind.map(|loss| loss.reversed.clone()).chain(stated).max_by_key(key)
    };
    let (refunded, disputed) = (latest(Reversal::Refund), latest(Reversal::Dispute));
    let derived = subscription.derived_mut();
    (derived.refunded, derived.disputed) = (refunded, disputed);
    subscription.drop_empty_derived();
}

/// Applies refunds and disputes to a purchase or subscription that no event describes, since it
/// was imported.
pub fn reverse(held: &mut Subscription, events: &[(Id, Reading)]) {
    let cases = cases::of(events);
    if !held.one_time {
        if !cases.is_empty() {
            let (status, past_due_since) = (held.status, held.past_due_since);
            apply(held, events);
            // A status that is changed here could not be restored when the payment comes.
            (held.status, held.past_due_since) = (status, past_due_since);
        }
        return;
    }
    let payment = Payments::of(events).merged();
    let refunds = Refunds::among(&cases, &payment, held.items.len());
    // Hearing of one part does not disprove what the import said of the whole.
    let is_told = |kind| cases.iter().any(|case| case.kind == kind && !case.needs_format_2());
    let verdict = |holds: bool, kind| (holds || is_told(kind)).then_some(holds);
    let refunded = verdict(refunds.leave_nothing(), Reversal::Refund);
    let disputed = verdict(cases.iter().any(Case::is_open_dispute), Reversal::Dispute);
    if refunded.or(disputed).is_some() {
        held.refunded = refunded.unwrap_or(held.refunded);
        held.disputed = disputed.unwrap_or(held.disputed);
        held.as_of = events.iter().map(|(_, reading)| reading.at).max().max(held.as_of);
    }
}

fn apply_to_purchase(purchase: &mut Subscription, events: &[(Id, Reading)]) {
    let (cases, payment) = (cases::of(events), Payments::of(events).merged());
    let refunds = Refunds::among(&cases, &payment, purchase.items.len());
    purchase.disputed |= cases.iter().any(Case::is_open_dispute);
    if refunds.leave_nothing() {
        purchase.refunded = true;
        // It was never paid for, so a policy that forgives refunds does not apply.
        if refunds.are_credits() {
            purchase.status = Status::Canceled;
        }
    } else {
        let kept = purchase.items.iter().filter(|item| !refunds.cover_price(item.prices.first()));
        purchase.items = kept.cloned().collect();
    }
}

/// A payment of a subscription that was taken back.
pub struct Loss {
    pub kind: Reversal,
    pub reversed: Reversed,
    pub payment: Id,
    pub reversed_at: Time,
    made_at: Time,
}

/// All that hold, including those that no longer bear on access.
pub fn losses(subscription: &Subscription, events: &[(Id, Reading)]) -> Vec<Loss> {
    if subscription.one_time {
        return Vec::new();
    }
    taken_back(subscription, events, &Payments::of(events), &Periods::of(events))
}

fn taken_back(
    subscription: &Subscription,
    events: &[(Id, Reading)],
    payments: &Payments<'_>,
    periods: &Periods<'_>,
) -> Vec<Loss> {
    let mut by_payment: BTreeMap<&Id, Vec<Case<'_>>> = BTreeMap::new();
    for case in cases::of(events) {
        by_payment.entry(case.payment_id()).or_default().push(case);
    }
    let mut losses = Vec::new();
    for (id, cases) in by_payment {
        let payment = payments.named(id);
        let refunds = Refunds::among(&cases, &payment, subscription.items.len());
        let refund = refunds.last().filter(|_| refunds.leave_nothing());
        let dispute = cases.iter().find(|case| case.is_open_dispute());
        for (kind, case) in [(Reversal::Refund, refund), (Reversal::Dispute, dispute)] {
            let Some(case) = case else { continue };
            let made_at = payment.made_at.unwrap_or(case.first_seen);
            let period_end = payment.period_end.or_else(|| periods.end_at(made_at));
            let period_end = period_end.or(subscription.period_end);
            let reversed = Reversed { id: case.own_id().clone(), period_end, leaves: None };
            losses.push(Loss {
                kind,
                reversed,
                payment: id.clone(),
                reversed_at: case.first_seen,
                made_at,
            });
        }
    }
    losses
}

impl Loss {
    /// Whether a later period was paid for, by a payment that was not itself taken back.
    fn is_past(
        &self,
        subscription: &Subscription,
        all: &[Self],
        payments: &Payments<'_>,
        periods: &Periods<'_>,
    ) -> bool {
        let end = self.reversed.period_end;
        let is_lost = |paid_until| all.iter().any(|loss| loss.reversed.period_end == paid_until);
        let is_later = |paid_until| end.is_some() && paid_until > end && !is_lost(paid_until);
        // After a change from annual to monthly, a later period can end sooner.
        let was_shortened = subscription.period_end.is_some() && subscription.period_end < end;
        let by_payment = payments.paid().any(|payment| {
            let paid_until = payment.period_end.or_else(|| periods.end_at(payment.made_at?));
            let follows = payment.made_at > Some(self.made_at)
                && all.iter().all(|loss| Some(loss.made_at) != payment.made_at);
            is_later(paid_until)
                || (follows && payments::is_renewal(payment))
                || (follows && was_shortened && paid_until.is_some() && !is_lost(paid_until))
        });
        by_payment || end.is_some_and(|end| periods.paid_after(end).map(Some).any(is_later))
    }
}
