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
    let state = State {
        subscription: bought(transaction)?,
        payment: Some(payment(transaction, context).into()),
        ..State::default()
    };
    Ok(Reading::new(at, claim(transaction, context), state.into()))
}

/// The payment of a subscription, which was complete `at` that time.
pub fn of_subscription(transaction: &Value, at: Time, context: Context<'_>) -> Reading {
    let mut payment = payment(transaction, context);
    payment.paid_at.get_or_insert(at);
    Reading::new(at, None, payment.into())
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
    let extras = extra_prices(transaction, context);
    let line = |line: &Value| {
        let price = line.id("price_id");
        Some(Line {
            id: line.id("id")?,
            amount: line.amount("totals.total"),
            is_extra: price.as_ref().is_some_and(|price| extras.contains(price)),
            price,
            ..Line::default()
        })
    };
    let lines = transaction.list("details.line_items").iter().filter_map(line);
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
        lines: lines.take(limits::MAX_ITEMS).collect(),
        ..Payment::default()
    }
}

/// The prices that buy no access: a subscription's one-off charges, or what comes with a plan or pack.
fn extra_prices(transaction: &Value, context: Context<'_>) -> Vec<Id> {
    if !is_one_time(transaction) {
        let is_one_off = |item: &&Value| item.pointer("/price/billing_cycle") == Some(&Value::Null);
        let one_off = transaction.list("items").iter().filter(is_one_off);
        return one_off.filter_map(|item| item.id("price")).collect();
    }
    let purchase = bought(transaction).unwrap_or_default();
    let (plans, extras): (Vec<_>, Vec<_>) = context
        .catalog
        .map(&purchase)
        .partition(|line| matches!(line.mapping, Mapping::Plan(_) | Mapping::Pack(_)));
    extras.iter().filter(|_| !plans.is_empty()).map(|line| line.name.into()).collect()
}
