//! Payments and reversals whose effect on an account is not what the customer would expect.

use std::collections::BTreeSet;

use entitled_core::{
    Id, Time,
    catalog::{
        Catalog, Mapping,
        policy::{OnPartialRefund, OnReversal},
    },
    subscription::{Status, Subscription},
};

use super::{
    CONFIRMATION, in_order,
    reversals::bills::{self, Bill, Charge},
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
    let items = state.map_or(0, |state| state.items.len());
    let (mut notices, policy) = (Vec::new(), &catalog.policy);
    let lists_parts = policy.on_partial_refund != OnPartialRefund::Allow;
    if let Some(purchase) = state.filter(|state| state.one_time) {
        let is_news = delivered().filter_map(Reading::state).any(|it| it.subscription.refunded);
        if is_news && purchase.refunded && catalog.begins_subscription(purchase) {
            notices.push(Notice::new("", Problem::Untraced, "the order that began a subscription"));
        }
        notices.extend(partly_refunded("", &Charge::only(events, items)).filter(|_| lists_parts));
        return notices;
    }

    let is_known = state.is_some() || events.iter().any(|(_, it)| it.content == Content::Checkout);
    let is_news = delivered().any(|reading| matches!(reading.content, Content::Reversal { .. }));
    let ending = state.and_then(|state| ending(state, events));
    let stated = stated_prices(events);
    for bill in &bills::of(events, items) {
        let minds_refunds = bill.charge.payment.has_one_off_lines()
            || policy.on_subscription_refund != OnReversal::Allow;
        notices.extend(untraced(bill).filter(|_| is_news && !is_known));
        notices.extend(
            partly_refunded(bill.id, &bill.charge).filter(|_| lists_parts && minds_refunds),
        );
        notices.extend(ending.and_then(|ending| paid_after_end(bill, ending)));
        notices.extend(unmapped(bill, &stated, catalog));
    }
    notices
}

fn partly_refunded(id: &str, charge: &Charge<'_>) -> Option<Notice> {
    let detail = "the refund does not say which line it is for";
    (charge.refunds().name_no_line() && !charge.is_reversed())
        .then(|| Notice::new(id, Problem::PartlyRefunded, detail))
}

/// Every key of an item that the subscription is known to have had.
fn stated_prices(events: &[(Id, Reading)]) -> BTreeSet<&Id> {
    let states = events.iter().filter_map(|(_, reading)| reading.state());
    let states =
        states.flat_map(|state| state.previous.iter().map(|it| &it.0).chain([&state.subscription]));
    states.flat_map(|state| &state.items).flat_map(|item| &item.prices).collect()
}

/// A recurring price that was paid for, and that neither the catalog nor any state has.
fn unmapped(bill: &Bill<'_>, stated: &BTreeSet<&Id>, catalog: &Catalog) -> Option<Notice> {
    let lines =
        bill.charge.payment.lines.iter().filter(|line| !line.is_one_off && line.cost_money());
    let unstated = lines.filter_map(|line| line.item.clone());
    let items =
        unstated.filter(|item| !item.prices.first().is_some_and(|price| stated.contains(price)));
    let billed = Subscription { items: items.collect(), ..Subscription::default() };
    let line = catalog.map(&billed).find(|line| line.mapping == Mapping::Unmapped)?;
    (!stated.is_empty() && !bill.charge.is_reversed())
        .then(|| Notice::new(bill.id, Problem::UnmappedPrice, line.name))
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

/// When it ended, and whether a payment was failing just before.
fn ending(subscription: &Subscription, events: &[(Id, Reading)]) -> Option<(Time, bool)> {
    let has_ended = |status| matches!(status, Status::Canceled | Status::Expired);
    let entries = has_ended(subscription.status).then(|| in_order(events))?;
    let running = entries.iter().rposition(|entry| !has_ended(entry.status()));
    let told_at = entries.get(running.map_or(0, |index| index + 1)).map(|entry| entry.reading.at);
    let was_failing = running
        .and_then(|index| entries.get(index))
        .is_some_and(|entry| entry.state.subscription.is_failing());
    Some((subscription.cancel_at.or(told_at)?, was_failing))
}

fn paid_after_end(bill: &Bill<'_>, (ended_at, was_failing): (Time, bool)) -> Option<Notice> {
    let payment @ Payment { made_at, paid_at, period_end, total, .. } = &bill.charge.payment;
    // A final invoice is for what was used, and one on terms may be for a period that ran to its end.
    let was_served = period_end.is_some_and(|end| {
        (end <= ended_at && *made_at >= Some(ended_at)) || (end == ended_at && !was_failing)
    });
    let buys_time = payment.is_paid() && payment.buys_time() && total.is_none_or(|total| total > 0);
    let is_late = *paid_at > Some(ended_at) && !was_served && !bill.charge.is_reversed();
    (buys_time && is_late).then(|| Notice::new(bill.id, Problem::PaidAfterEnd, bill.id.as_str()))
}
