use entitled_core::subscription::{Status, Subscription};
use serde_json::{Value, json};

use super::story::{self, fold, iso, readings, reversed, with};
use crate::{event::Content, providers::paddle};

fn state(events: &[&Value]) -> Subscription {
    story::state(paddle::NAME, events)
}

fn event(kind: &str, at: i64, data: Value) -> Value {
    json!({ "event_type": kind, "occurred_at": iso(at), "data": data })
}

/// Each price is a line of 100, named after it.
fn transaction(prices: &[&str]) -> Value {
    let items = prices.iter().map(|price| json!({ "price": { "id": price } }));
    let lines = prices
        .iter()
        .map(|price| json!({ "id": price, "price_id": price, "totals": { "total": "100" } }));
    let total = (prices.len() * 100).to_string();
    let details = json!({ "line_items": Vec::from_iter(lines), "totals": { "total": total, "grand_total": total } });
    event(
        "transaction.completed",
        0,
        json!({ "id": "txn_0", "items": Vec::from_iter(items), "details": details }),
    )
}

fn adjustment(at: i64, action: &str, more: Value) -> Value {
    let data = json!({ "id": format!("adj_{at}"), "transaction_id": "txn_0", "action": action, "status": "approved", "type": "full" });
    event("adjustment.updated", at, with(data, more))
}

fn line_refund(at: i64, line: &str, amount: i64) -> Value {
    let (kind, totals) =
        (if amount == 100 { "full" } else { "partial" }, json!({ "total": amount.to_string() }));
    let items = json!([{ "item_id": line, "type": kind, "totals": totals }]);
    adjustment(at, "refund", json!({ "type": "partial", "items": items, "totals": totals }))
}

fn changed(mut event: Value, changes: Value) -> Value {
    event["data"] = with(event["data"].take(), changes);
    event
}

fn of_subscription(event: Value) -> Value {
    changed(event, json!({ "subscription_id": "sub_1" }))
}

fn active(start: i64, end: i64) -> Value {
    let period = json!({ "starts_at": iso(start), "ends_at": iso(end) });
    let data = json!({ "id": "sub_1", "status": "active", "current_billing_period": period, "items": [{ "price": "pro" }] });
    event("subscription.updated", start, data)
}

fn paid(start: i64, end: i64) -> Value {
    let more = json!({ "id": format!("txn_{start}"), "billed_at": iso(start), "billing_period": { "ends_at": iso(end) } });
    of_subscription(changed(transaction(&["pro", "seats"]), more))
}

#[test]
fn a_purchase_ends_when_its_own_line_is_refunded_at_once_or_in_parts() {
    let refunded =
        |more: &[&Value]| state(&[&[&transaction(&["lifetime", "fee"])], more].concat()).refunded;
    assert!(refunded(&[&line_refund(1, "lifetime", 100)]));
    assert!(!refunded(&[&line_refund(1, "fee", 100)]));
    let (most, rest) = (line_refund(1, "lifetime", 60), line_refund(2, "lifetime", 40));
    assert!(!refunded(&[&most, &line_refund(2, "fee", 60)]));
    assert!(refunded(&[&most, &rest]));
    let rejected = with(
        changed(rest.clone(), json!({ "status": "rejected" })),
        json!({ "occurred_at": iso(3) }),
    );
    assert!(!refunded(&[&most, &rest, &rejected]));
}

#[test]
fn lines_that_are_refunded_one_at_a_time_go_one_at_a_time() {
    let bought = transaction(&["lifetime", "team_lifetime"]);
    let (first, second) = (line_refund(1, "team_lifetime", 100), line_refund(2, "lifetime", 100));
    let partly = state(&[&bought, &first]);
    assert_eq!(
        json!([partly.refunded, partly.items]),
        json!([false, [{ "prices": ["lifetime"] }]])
    );
    assert!(state(&[&bought, &first, &second]).refunded);
    assert!(state(&[&changed(bought, json!({ "details": null })), &first, &second]).refunded);
}

#[test]
fn readings_that_format_1_stored_fold_as_they_did() {
    let (bought, line) = (transaction(&["lifetime", "fee"]), line_refund(1, "lifetime", 100));
    let refunded = |refund: &Value| {
        let mut told = readings(paddle::NAME, &[&bought, refund]);
        for reading in &mut told {
            match &mut reading.content {
                Content::State(state) => state.payment = None,
                Content::Reversal { detail, .. } => *detail = None,
                _ => {}
            }
        }
        fold(&told).refunded
    };
    assert!(!refunded(&line) && refunded(&adjustment(1, "refund", json!({}))));
}

#[test]
fn an_invoice_that_is_credited_in_full_buys_nothing() {
    let status = |credit: Value| state(&[&transaction(&["lifetime"]), &credit]).status;
    let credit =
        |amount| changed(line_refund(-1, "lifetime", amount), json!({ "action": "credit" }));
    assert_eq!(status(adjustment(-1, "credit", json!({}))), Status::Canceled);
    assert_eq!(status(credit(100)), Status::Canceled);
    assert_eq!(status(credit(60)), Status::Active);
}

#[test]
fn a_subscription_follows_the_adjustments_of_each_transaction() {
    let after = |more: &[&Value]| {
        state(&[&[&active(0, 365), &paid(0, 365)], more].concat()).derived().clone()
    };
    let made = |at, action, more| of_subscription(adjustment(at, action, more));
    let refund = made(5, "refund", json!({}));
    assert_eq!(after(&[&refund]).refunded, reversed("adj_5", 365));
    assert_eq!(state(&[&active(0, 365), &refund]).derived().refunded, reversed("adj_5", 365));
    assert_eq!(after(&[&refund, &paid(365, 730)]).refunded, None);
    assert_eq!(
        after(&[&made(5, "refund", json!({ "status": "pending_approval" }))]).refunded,
        None
    );
    assert_eq!(
        after(&[&made(5, "credit", json!({ "items": [{ "type": "proration" }] }))]).refunded,
        None
    );

    let [first, second] =
        [(5, "pro"), (6, "seats")].map(|(at, line)| of_subscription(line_refund(at, line, 100)));
    assert_eq!(after(&[&first]).refunded.unwrap().leaves.unwrap().items.len(), 0);
    assert_eq!(after(&[&second]).refunded.unwrap().leaves.unwrap().items.len(), 1);
    assert_eq!(after(&[&first, &second]).refunded, reversed("adj_6", 365));

    let chargeback = made(5, "chargeback", json!({}));
    let other = made(6, "chargeback_reverse", json!({ "transaction_id": "txn_9" }));
    assert_eq!(after(&[&chargeback, &other]).disputed, reversed("adj_5", 365));
    assert_eq!(after(&[&chargeback, &made(6, "chargeback_reverse", json!({}))]).disputed, None);
}

#[test]
fn a_refunded_one_off_charge_leaves_the_subscription_paid_for() {
    let items = json!([{ "price": { "id": "fee", "billing_cycle": null } }]);
    let charged = of_subscription(changed(transaction(&["fee"]), json!({ "items": items })));
    let refund = of_subscription(adjustment(5, "refund", json!({})));
    assert_eq!(state(&[&active(0, 365), &charged, &refund]).derived().refunded, None);
}

#[test]
fn each_line_has_its_own_quantity_and_a_prorations_credit_buys_nothing() {
    let bought = [("team", 1), ("pro", -1), ("pack", 1), ("pack", 3)];
    let items = bought.map(|(price, quantity)| {
        json!({ "price": { "id": price, "billing_cycle": (price != "pack").then(|| json!({})) }, "quantity": quantity })
    });
    let lines = bought.map(|(price, quantity)| json!({ "id": format!("{price}{quantity}"), "price_id": price, "quantity": quantity }));
    for details in [json!({ "line_items": lines }), json!(null)] {
        let paid = changed(paid(0, 30), json!({ "items": items, "details": details }));
        let told = readings(paddle::NAME, &[&paid]);
        let sold = told[0].payment().unwrap().lines.iter().filter(|line| line.is_one_off);
        assert_eq!(
            Vec::from_iter(sold.map(|line| line.item.clone().unwrap().quantity)),
            [Some(1), Some(3)]
        );
    }
}
