//! Payments and reversals whose effect on an account is not what the customer would expect.

use entitled_core::{
    Id, Time,
    catalog::Catalog,
    subscription::{Status, Subscription},
};

use super::{
    CONFIRMATION, in_order,
    reversals::bills::{self, Bill},
};
use crate::{
    event::{Content, FETCHED, Reading},
    payment::Payment,
    problem::{Notice, Problem},
};

/// `state` is that of the subscription or purchase, if there is one.
pub fn notices(
    state: Option<&Subscription>,
    events: &[(Id, Reading)],
    catalog: &Catalog,
) -> Vec<Notice> {
    // A sync finds years of reversals, and has asked the API what each was for.
    let is_fetched = |id: &Id| id.starts_with(FETCHED) || id.starts_with(CONFIRMATION);
    let delivered = || events.iter().filter(|(id, _)| !is_fetched(id)).map(|(_, reading)| reading);
    let Some(state) = state else {
        let is_known = events.iter().any(|(_, reading)| reading.content == Content::Checkout);
        let is_news =
            delivered().any(|reading| matches!(reading.content, Content::Reversal { .. }));
        let bills = if is_news && !is_known { bills::of(events, 0) } else { Vec::new() };
        return bills.iter().filter_map(untraced).collect();
    };
    if state.one_time {
        let is_news = delivered().filter_map(Reading::state).any(|it| it.subscription.refunded);
        let is_untraced = is_news && state.refunded && catalog.begins_subscription(state);
        let detail = "the order that began a subscription";
        return Vec::from_iter(
            is_untraced.then(|| Notice::new(&state.id, Problem::Untraced, detail)),
        );
    }
    let (bills, ended_at) = (bills::of(events, state.items.len()), ended_at(state, events));
    bills.iter().filter_map(|bill| paid_after_end(bill, ended_at?)).collect()
}

fn untraced(bill: &Bill<'_>) -> Option<Notice> {
    let (payment, refunds) = (&bill.charge.payment, bill.charge.refunds());
    if payment.is_paid() || !payment.lines.is_empty() {
        return None;
    }
    let partial_refund = (payment.refunded > Some(0)).then_some(&payment.id);
    let case = bill.charges().find_map(|charge| charge.dispute()).or(refunds.last());
    let id = case.map(|case| case.own_id()).or(partial_refund)?;
    Some(Notice::new(bill.id, Problem::Untraced, id.as_str()))
}

fn ended_at(subscription: &Subscription, events: &[(Id, Reading)]) -> Option<Time> {
    let has_ended = |status| matches!(status, Status::Canceled | Status::Expired);
    let told_at = || {
        let entries = in_order(events);
        let last_run = entries.iter().rev().take_while(|entry| has_ended(entry.status()));
        last_run.map(|entry| entry.reading.at).min()
    };
    has_ended(subscription.status).then(|| subscription.cancel_at.or_else(told_at))?
}

fn paid_after_end(bill: &Bill<'_>, ended_at: Time) -> Option<Notice> {
    let payment @ Payment { made_at, paid_at, period_end, total, .. } = &bill.charge.payment;
    // The last invoice, which is made at the end, is for what was used before it.
    let is_for_arrears =
        *made_at >= Some(ended_at) && period_end.is_some_and(|end| end <= ended_at);
    let cost_money = payment.is_paid() && total.is_none_or(|total| total > 0);
    let is_late = *paid_at > Some(ended_at) && !is_for_arrears && !bill.charge.is_reversed();
    (cost_money && is_late).then(|| Notice::new(bill.id, Problem::PaidAfterEnd, bill.id.as_str()))
}
