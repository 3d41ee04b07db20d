//! Paddle's transactions: one-time purchases, and the payments of subscriptions.

use entitled_core::{
    Id, Time,
    catalog::Mapping,
    limits,
    subscription::{Item, Status, Subscription},
};
use serde_json::Value;

use super::{claim, items, price_id};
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
    let reading = at.map(|at| {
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
    let is_purchase = is_one_time(transaction);
    let fees = if is_purchase { fees(transaction, context) } else { Vec::new() };
    let is_charge = transaction.text("origin") == Some("subscription_charge");
    let items = transaction.list("items");
    // A line has the amount, and its item the price's details. An item's quantity stands in.
    let line = |id, line: &Value, item: &Value| {
        let (price, amount) = (price_id(item).or(line.id("price_id")), line.amount("totals.total"));
        let quantity = line.amount("quantity").or(item.amount("quantity"));
        // A proration credits the item that it replaces, with a negative quantity.
        let is_credit = amount.into_iter().chain(quantity).any(|number| number < 0);
        let is_beside = !is_purchase
            && (is_charge || item.pointer("/price/billing_cycle") == Some(&Value::Null));
        let prices = price.clone().into_iter().chain(item.id("price.product_id")).collect();
        let quantity = u32::try_from(quantity.unwrap_or(1)).ok().filter(|_| price.is_some());
        Line {
            id,
            amount,
            is_extra: is_beside || price.as_ref().is_some_and(|price| fees.contains(price)),
            is_one_off: is_beside && !is_credit,
            item: quantity.map(|quantity| Item {
                prices,
                quantity: Some(quantity),
                period_end: None,
            }),
            price,
        }
    };
    // Two charges of one price are two items, in the order of their lines.
    let mut unmatched = Vec::from_iter(items);
    let mut lines = Vec::new();
    for listed in transaction.list("details.line_items").iter().take(limits::MAX_ITEMS) {
        let is_its = |item: &&Value| price_id(item) == listed.id("price_id");
        let next = unmatched.iter().position(is_its).map(|index| unmatched.remove(index));
        let item = next.or_else(|| items.iter().find(is_its)).unwrap_or(&Value::Null);
        lines.extend(listed.id("id").map(|id| line(id, listed, item)));
    }
    // An item that the details leave out was bought all the same.
    let left_out =
        unmatched.into_iter().filter_map(|item| Some(line(price_id(item)?, &Value::Null, item)));
    let mut left_out = Vec::from_iter(left_out.take(limits::MAX_ITEMS));
    if left_out.iter().any(|line| line.is_one_off) {
        lines.append(&mut left_out);
    }
    lines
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
