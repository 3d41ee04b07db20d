use entitled_core::subscription::{Status, Subscription};
use serde_json::{Value, json};

use super::story::{self, iso, reversed, with};
use crate::providers::lemonsqueezy;

fn state(events: &[&Value]) -> Subscription {
    story::state(lemonsqueezy::NAME, events)
}

fn event(kind: &str, id: i64, attributes: Value) -> Value {
    let data = json!({ "type": kind, "id": id, "attributes": attributes });
    json!({ "meta": { "event_name": "subscription_updated" }, "data": data })
}

fn subscription(at: i64, more: Value) -> Value {
    let attributes = json!({ "status": "active", "variant_id": "pro", "updated_at": iso(at), "renews_at": iso(at + 30) });
    event("subscriptions", 1, with(attributes, more))
}

fn invoice(made_at: i64, at: i64, status: &str, reason: &str) -> Value {
    let attributes = json!({
        "subscription_id": 1, "status": status, "billing_reason": reason,
        "created_at": iso(made_at), "updated_at": iso(at),
    });
    event("subscription-invoices", made_at, attributes)
}

#[test]
fn a_refunded_invoice_stands_until_a_renewal_is_paid() {
    let (first, second) = (subscription(0, json!({})), subscription(30, json!({})));
    let refunded =
        |more: &[&Value]| state(&[&[&first, &second], more].concat()).derived().refunded.clone();
    let (refund, renewal) =
        (invoice(0, 31, "refunded", "initial"), invoice(30, 30, "paid", "renewal"));
    assert_eq!(refunded(&[&refund]), reversed("0", 30));
    assert_eq!(refunded(&[&invoice(0, 31, "partial_refund", "initial")]), None);
    assert_eq!(refunded(&[&refund, &invoice(9, 9, "paid", "updated")]), reversed("0", 30));
    assert_eq!(refunded(&[&refund, &renewal]), None);
    assert_eq!(refunded(&[&renewal, &invoice(30, 32, "refunded", "renewal")]), reversed("30", 60));
}

#[test]
fn a_usage_based_item_has_no_quantity() {
    let item = json!({ "quantity": 0, "is_usage_based": true });
    let told = subscription(0, json!({ "first_subscription_item": item }));
    assert_eq!(state(&[&told]).items[0].quantity, None);
}

#[test]
fn seats_go_by_the_time_of_their_item() {
    let seats = |quantity, at| {
        subscription(
            5,
            json!({ "first_subscription_item": { "quantity": quantity, "updated_at": iso(at) } }),
        )
    };
    for (earlier, later) in [(5, 6), (4, 5), (3, 4)] {
        for (old, new) in [(5, 10), (10, 5)] {
            assert_eq!(
                state(&[&seats(old, earlier), &seats(new, later)]).items[0].quantity,
                Some(new)
            );
        }
    }
    let expired = subscription(5, json!({ "status": "expired" }));
    assert_eq!(state(&[&seats(5, 5), &expired]).status, Status::Expired);
}

#[test]
fn months_are_counted_from_the_billing_anchor() {
    let told = |day: u32, updated: &str, renews: &str| {
        let at = |date| format!("2027-{date}T09:00:00Z");
        let dates = json!({ "created_at": at("02-10"), "updated_at": at(updated), "renews_at": at(renews) });
        subscription(0, with(dates, json!({ "billing_anchor": day })))
    };
    let anchor =
        |events: &[&Value]| state(events).usage_anchor().unwrap().format("%m-%d").to_string();
    let (first, renewed) = (told(15, "02-10", "02-15"), told(15, "02-15", "03-15"));
    assert_eq!(anchor(&[&first]), "02-15");
    assert_eq!(anchor(&[&first, &renewed]), "02-15", "a renewal does not move it");
    assert_eq!(anchor(&[&first, &renewed, &told(20, "03-01", "03-20")]), "03-20");
    assert_eq!(anchor(&[&told(31, "02-10", "02-28")]), "01-31", "a short month lacks the day");
    assert_eq!(anchor(&[&told(10, "02-10", "03-10")]), "02-10");
    assert_eq!(anchor(&[&told(99, "02-10", "03-10")]), "02-10");
}
