//! One-time purchases, and their refunds and disputes.

use serde_json::{Value, json};

use crate::{
    eventually,
    support::{
        events::{stripe, with},
        iso, now,
        postgres::Postgres,
        server::{CATALOG, Setup},
    },
};

pub fn session(account: &str) -> Value {
    json!({
        "id": format!("cs_{account}"), "mode": "payment", "payment_status": "paid", "customer": null,
        "payment_intent": format!("pi_{account}"), "client_reference_id": account, "livemode": false,
    })
}

fn purchase(account: &str, more: Value) -> Value {
    let named = with(session(account), json!({ "metadata": { "price": "price_lifetime" } }));
    stripe("checkout.session.completed", now() - 100, with(named, more))
}

#[tokio::test]
async fn a_stripe_purchase_lasts_until_it_is_refunded_in_full() {
    let server = Setup::new().start();
    let refund = |seconds, whole: bool| {
        stripe(
            "charge.refunded",
            now() + seconds,
            json!({ "id": "ch_1", "payment_intent": "pi_acme", "refunded": whole }),
        )
    };
    server.deliver("stripe", &purchase("acme", json!({ "payment_status": "unpaid" }))).await;
    assert!(!server.allows("acme", "export").await);
    server
        .deliver(
            "stripe",
            &with(
                purchase("acme", json!({})),
                json!({ "type": "checkout.session.async_payment_succeeded" }),
            ),
        )
        .await;
    server.deliver("stripe", &refund(-50, false)).await;
    let decision = server.check("acme", "export").await;
    assert_eq!((decision.allowed, decision.valid_until), (true, None));

    server.deliver("stripe", &refund(-40, true)).await;
    assert_eq!(server.reason("acme", "export").await, "subscription_canceled");
    server
        .setup
        .write("catalog.toml", CATALOG.replace("[policy]", "[policy]\non_refund = \"allow\""));
    eventually!(server.allows("acme", "export").await);
}

#[tokio::test]
async fn a_dispute_revokes_until_it_is_won_even_if_it_arrives_first() {
    let server = Setup::new().start();
    let dispute = |seconds, status: &str| {
        stripe(
            "charge.dispute.updated",
            now() + seconds,
            json!({ "id": "dp_1", "payment_intent": "pi_acme", "status": status }),
        )
    };
    server.deliver("stripe", &dispute(-50, "needs_response")).await;
    server.deliver("stripe", &purchase("acme", json!({}))).await;
    assert_eq!(server.reason("acme", "export").await, "payment_required");
    server.deliver("stripe", &dispute(-10, "won")).await;
    server.deliver("stripe", &dispute(-30, "under_review")).await;
    assert!(server.allows("acme", "export").await);
}

#[tokio::test]
async fn a_paddle_purchase_follows_its_adjustments() {
    let server = Setup::new().start();
    let event = |kind: &str, seconds: i64, data: Value| json!({ "event_id": format!("evt{seconds}"), "event_type": kind, "occurred_at": iso(now() + seconds), "data": data });
    let bought = json!({
        "id": "txn_1", "customer_id": "ctm_1", "custom_data": { "account_id": "acme" },
        "items": [{ "price": { "id": "price_lifetime" }, "quantity": 1 }],
    });
    server.deliver("paddle", &event("transaction.completed", -99, bought)).await;
    let steps = [
        ("refund", "pending_approval", true),
        ("refund", "approved", true),
        ("chargeback", "approved", false),
        ("chargeback_reverse", "approved", true),
        ("refund", "approved", false),
    ];
    for ((action, status, allowed), seconds) in steps.into_iter().zip(-50..) {
        let adjustment = json!({ "id": action, "transaction_id": "txn_1", "action": action, "status": status, "type": "partial", "items": [{ "type": if allowed && status == "approved" { "partial" } else { "full" } }] });
        server.deliver("paddle", &event("adjustment.updated", seconds, adjustment)).await;
        assert_eq!(server.allows("acme", "export").await, allowed, "{action} {status}");
    }
}

#[tokio::test]
async fn the_order_that_begins_a_lemon_squeezy_subscription_is_no_lifetime_purchase() {
    let server = Setup::new().start();
    let order = |account: &str, variant: &str, status: &str, seconds: i64| {
        let attributes = json!({
            "customer_id": account, "status": status, "updated_at": iso(now() + seconds),
            "first_order_item": { "variant_id": variant },
        });
        let meta =
            json!({ "event_name": "order_created", "custom_data": { "account_id": account } });
        json!({ "meta": meta, "data": { "type": "orders", "id": account, "attributes": attributes } })
    };
    server.deliver("lemonsqueezy", &order("monthly", "price_pro", "paid", -9)).await;
    server.deliver("lemonsqueezy", &order("lifetime", "price_lifetime", "paid", -9)).await;
    assert!(!server.allows("monthly", "export").await && server.allows("lifetime", "export").await);
    server.deliver("lemonsqueezy", &order("lifetime", "price_lifetime", "refunded", 0)).await;
    assert!(!server.allows("lifetime", "export").await && server.problems().await.is_empty());
}

#[tokio::test]
async fn no_payload_is_kept_that_an_erasure_could_not_find() {
    let postgres = Postgres::start();
    let server = Setup::on(&postgres).start();
    let object = json!({ "id": "x", "payment_intent": "pi_1", "email": "buyer@example.com" });
    for kind in ["charge.dispute.created", "customer.deleted"] {
        server.deliver("stripe", &stripe(kind, now(), object.clone())).await;
    }
    // The third row lists the dispute as untraced.
    assert_eq!(postgres.sql("SELECT count(*), count(payload) FROM entitled_events"), "3|0");
}
