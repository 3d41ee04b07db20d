//! Paddle's transactions: one-time purchases, and the payments of subscriptions.

use entitled_core::{
    Id, Time,
    catalog::Mapping,
    limits,
    subscription::{Status, Subscription},
};
use serde_json::Value;

use super::{claim, items};
use crate::{
    adapter::Context,
    event::{Reading, State},
    json::{Pick, missing},
    payment::{Line, Payment, PaymentStatus},
};

/// A recurring price is never a lifetime purchase, even before its subscription has an id.
pub fn is_one_time(transaction: &Value) -> bool {
    transaction.at("subscription_id").is_null()
        && transaction.list("items").iter().all(|item| item.at("price.billing_cycle").is_null())
}

pub fn purchase(transaction: &Value, at: Time, context: Context<'_>) -> Result<Reading, String> {
    let mut payment = payment(transaction, context);
    payment.paid_at.get_or_insert(at);
    let state = State {
        subscription: bought(transaction)?,
        payment: Some(payment.into()),
        ..State::default()
    };
    Ok(Reading::new(at, claim(transaction, context), state.into()))
}

/// The subject and reading of a subscription's payment, which was complete `at` that time. One with
/// one-off lines is a subject of its own, since what it gives is kept under its id.
pub fn of_subscription(
    transaction: &Value,
    at: Result<Time, String>,
    context: Context<'_>,
) -> Option<(Option<Id>, Result<Reading, String>)> {
    let (mut payment, subscription) =
        (payment(transaction, context), transaction.id("subscription_id"));
    let (subject, part_of, claim) = match payment.has_one_off_lines() {
        true => (transaction.id("id"), subscription, claim(transaction, context)),
        false => (Some(subscription?), None, None),
    };
    let reading = items(transaction).and(at).map(|at| {
        payment.paid_at.get_or_insert(at);
        Reading { part_of, ..Reading::new(at, claim, payment.into()) }
    });
    Some((subject, reading))
}

fn bought(transaction: &Value) -> Result<Subscription, String> {
    let purchase = Subscription {
        status: Status::Active,
        items: items(transaction)?,
        one_time: true,
        subscribed_at: transaction.time("created_at")?,
        ..Subscription::default()
    };
    purchase.items.first().ok_or_else(|| missing("items"))?;
    Ok(purchase)
}

pub fn payment(transaction: &Value, context: Context<'_>) -> Payment {
    // Changing the card makes a transaction too, and so does a one-off charge.
    let buys_time = !matches!(
        transaction.text("origin"),
        Some("subscription_payment_method_change" | "subscription_charge")
    );
    let is_paid = transaction.text("status").is_none_or(|status| status == "completed");
    let captures =
        transaction.list("payments").iter().filter_map(|it| it.any_time(&["captured_at"]));
    Payment {
        id: transaction.id("id").unwrap_or_default(),
        is_for_change: transaction.text("origin") == Some("subscription_update"),
        status: (buys_time && is_paid).then_some(PaymentStatus::Paid),
        made_at: transaction.any_time(&["billed_at", "created_at"]),
        paid_at: captures.max().filter(|_| is_paid),
        period_end: transaction.any_time(&["billing_period.ends_at"]),
        total: transaction.amount("details.totals.total"),
        charged: transaction.amount("details.totals.grand_total"),
        currency: transaction.id("currency_code"),
        lines: lines(transaction, context),
        ..Payment::default()
    }
}

fn lines(transaction: &Value, context: Context<'_>) -> Vec<Line> {
    let (items, one_off) = (items(transaction).unwrap_or_default(), one_off_prices(transaction));
    let fees = if is_one_time(transaction) { fees(transaction, context) } else { Vec::new() };
    let line = |id, price: Option<Id>, amount: Option<i64>| {
        let is_among = |prices: &[Id]| price.as_ref().is_some_and(|price| prices.contains(price));
        let item = items.iter().find(|item| item.prices.first() == price.as_ref()).cloned();
        let is_one_off = is_among(&one_off) && amount.is_none_or(|amount| amount >= 0);
        Line {
            id,
            amount,
            is_extra: is_among(&one_off) || is_among(&fees),
            is_one_off,
            item,
            price,
        }
    };
    let listed = transaction.list("details.line_items").iter();
    let listed = listed
        .filter_map(|it| Some(line(it.id("id")?, it.id("price_id"), it.amount("totals.total"))));
    let mut lines = Vec::from_iter(listed.take(limits::MAX_ITEMS));
    // An item that the details leave out was bought all the same.
    for price in items.iter().filter_map(|item| item.prices.first()).filter(|_| !one_off.is_empty())
    {
        if lines.iter().all(|line| line.price.as_ref() != Some(price)) {
            lines.push(line(price.clone(), Some(price.clone()), None));
        }
    }
    lines
}

/// What a subscription's transaction sells beside the subscription.
fn one_off_prices(transaction: &Value) -> Vec<Id> {
    let is_charge = transaction.text("origin") == Some("subscription_charge");
    let is_one_off =
        |item: &&Value| is_charge || item.pointer("/price/billing_cycle") == Some(&Value::Null);
    let one_off =
        transaction.list("items").iter().filter(is_one_off).filter(|_| !is_one_time(transaction));
    one_off.filter_map(|item| item.id("price").or_else(|| item.id("price_id"))).collect()
}

/// The prices of a purchase that come with a plan or pack, and buy nothing themselves.
fn fees(transaction: &Value, context: Context<'_>) -> Vec<Id> {
    let purchase = bought(transaction).unwrap_or_default();
    let (plans, fees): (Vec<_>, Vec<_>) = context
        .catalog
        .map(&purchase)
        .partition(|line| matches!(line.mapping, Mapping::Plan(_) | Mapping::Pack(_)));
    fees.iter().filter(|_| !plans.is_empty()).map(|line| line.name.into()).collect()
}
