//! Tracing a refund or dispute to the subscription whose payment it takes back.

use serde_json::{Value, json};

use super::{provider_api::keyed, purchases::session};
use crate::support::{
    events::{Moment, stripe, with},
    iso,
    mock::{Mock, reply},
    now,
    server::{CATALOG, Setup},
};

fn denying() -> Setup {
    let policy = "[policy]\non_subscription_refund = \"deny\"\non_subscription_dispute = \"deny\"";
    Setup::new().catalog(&CATALOG.replace("[policy]", policy))
}

/// In the shape since Basil.
pub(super) fn invoice(moment: &Moment) -> Value {
    json!({
        "id": format!("in_{}", moment.id), "parent": { "subscription_details": { "subscription": moment.id } },
        "lines": { "data": [{ "period": { "end": moment.period_end } }] },
    })
}

pub(super) fn dispute(payment: &str, seconds: i64, status: &str) -> Value {
    let object =
        json!({ "id": format!("dp_{payment}"), "payment_intent": payment, "status": status });
    stripe("charge.dispute.updated", now() + seconds, object)
}

#[tokio::test]
async fn a_stripe_dispute_finds_its_subscription_in_any_order_without_a_key() {
    let server = denying().start();
    for order in 0..12 {
        let account = format!("order{order}");
        let (moment, payment) = (Moment::of(&account), format!("pi_{account}"));
        let join =
            json!({ "invoice": invoice(&moment)["id"], "payment": { "payment_intent": payment } });
        let mut events = [
            moment.event("stripe", None),
            stripe("invoice.paid", moment.at, invoice(&moment)),
            stripe("invoice_payment.paid", moment.at, join),
            dispute(&payment, -9, "under_review"),
        ];
        fastrand::Rng::with_seed(order).shuffle(&mut events);
        for event in &events {
            server.deliver("stripe", event).await;
        }
        assert!(!server.allows(&account, "export").await, "{events:?}");
        server.deliver("stripe", &dispute(&payment, 0, "won")).await;
        assert!(server.allows(&account, "export").await, "{events:?}");
    }
    assert_eq!(server.problems().await, [""; 0]);
}

#[tokio::test]
async fn a_stripe_key_traces_delivered_thin_and_synced_reversals() {
    let moments = ["delivered", "thin", "synced"].map(Moment::of);
    let invoices = moments.each_ref().map(invoice);
    let charge = |account: &str| json!({ "id": format!("ch_{account}"), "payment_intent": format!("pi_{account}"), "refunded": true });
    let api = Mock::start(move |request| {
        let asked =
            request.query.get("payment[payment_intent]").map(|id| id.replace("pi_", "in_sub_"));
        let named = |id: &str| invoices.iter().find(|invoice| invoice["id"] == id);
        let body = match request.path.trim_start_matches("/v1/") {
            "charges/ch_thin" => charge("thin"),
            "refunds" => json!({ "data": [{ "id": "re_1", "charge": charge("synced") }] }),
            "invoice_payments" => {
                let paid =
                    named(&asked.unwrap()).map(|invoice| json!({ "invoice": invoice["id"] }));
                json!({ "data": Vec::from_iter(paid) })
            }
            path => named(path.trim_start_matches("invoices/"))
                .cloned()
                .unwrap_or(json!({ "data": [] })),
        };
        reply(200, body)
    });
    let server = keyed(denying(), "stripe", &api).start();
    for moment in &moments {
        server.deliver("stripe", &moment.event("stripe", None)).await;
    }
    let once = with(session("once"), json!({ "metadata": { "price": "price_lifetime" } }));
    server.deliver("stripe", &stripe("checkout.session.completed", now() - 99, once)).await;
    assert!(server.allows("once", "export").await);

    let thin = json!({ "type": "v1.charge.refunded", "created": iso(now()), "related_object": { "id": "ch_thin" } });
    for event in [dispute("pi_delivered", 0, "lost"), dispute("pi_once", 0, "lost"), thin] {
        server.deliver("stripe", &event).await;
    }
    server.cli("sync stripe").await.expect(0, "1 account changed");
    for account in ["delivered", "thin", "synced", "once"] {
        assert!(!server.allows(account, "export").await, "{account}");
    }
    assert!(!server.problems().await.contains(&"needs_api".into()));
}

#[tokio::test]
async fn a_paddle_sync_tells_the_refund_of_this_period_from_that_of_an_old_one() {
    let moments = ["present", "past"].map(Moment::of);
    let api = Mock::start(move |request| {
        let refund = |account: &str| json!({ "id": format!("adj_{account}"), "subscription_id": format!("sub_{account}"), "transaction_id": account, "action": "refund", "type": "full", "status": "approved" });
        let paid = |id, end| json!({ "id": id, "subscription_id": "sub", "billing_period": { "ends_at": iso(end) } });
        let data = match request.path.as_str() {
            "/subscriptions" => moments.iter().map(|moment| moment.object("paddle")).collect(),
            "/adjustments" => json!([refund("present"), refund("past")]),
            "/transactions/present" => paid("present", moments[0].period_end),
            "/transactions/past" => paid("past", now() - 40 * crate::support::DAY),
            _ => json!([]),
        };
        reply(200, json!({ "data": data }))
    });
    let server = keyed(denying(), "paddle", &api).start();
    server.cli("sync paddle").await.expect(0, "2 accounts changed");
    assert!(!server.allows("present", "export").await && server.allows("past", "export").await);
}

#[tokio::test]
async fn a_lemon_squeezy_key_finds_refunded_first_orders_and_invoices() {
    let api = Mock::start(|request| {
        let invoice = |account: &str, status, at| {
            let attributes = json!({
                "subscription_id": format!("sub_{account}"), "status": status, "billing_reason": "renewal",
                "created_at": iso(now() + at), "updated_at": iso(now() + at),
            });
            json!({ "id": format!("{account}{at}"), "attributes": attributes })
        };
        let asked = |name: &str| request.query.get(&format!("filter[{name}]")).map(String::as_str);
        let data = match (asked("order_id"), asked("refunded"), asked("subscription_id")) {
            (Some("7"), ..) => json!([{ "id": "sub_ordered" }]),
            (_, Some("true"), _) => {
                json!(["synced", "renewed"].map(|it| invoice(it, "refunded", -900)))
            }
            (.., Some("sub_renewed")) => json!([invoice("renewed", "paid", -9)]),
            _ => json!([]),
        };
        reply(200, json!({ "data": data }))
    });
    let server = keyed(denying(), "lemonsqueezy", &api).start();
    for account in ["ordered", "synced", "renewed"] {
        server.deliver("lemonsqueezy", &Moment::of(account).event("lemonsqueezy", None)).await;
    }
    let attributes = json!({
        "customer_id": "cus_ordered", "status": "refunded", "updated_at": iso(now()),
        "first_order_item": { "variant_id": "price_pro" },
    });
    let order = json!({ "type": "orders", "id": "7", "attributes": attributes });
    let refund = json!({ "meta": { "event_name": "order_refunded" }, "data": order });
    server.deliver("lemonsqueezy", &refund).await;
    server.cli("sync lemonsqueezy").await.expect(0, "read");
    for (account, allowed) in [("ordered", false), ("synced", false), ("renewed", true)] {
        assert_eq!(server.allows(account, "export").await, allowed, "{account}");
    }
}
