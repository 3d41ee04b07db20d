//! The providers' public payloads, which are kept outside the project.
//! Run with `ENTITLED_TEST_PAYLOADS=FOLDER cargo test --test payloads`.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod support;

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use support::{
    events::{signature_headers, stripe},
    iso, now, pb,
    server::Setup,
};

/// The subscription that each file leaves: status, first price, end, scheduled stop and flags.
/// An empty text means none.
const EXPECTED: &[(&str, &str)] = &[
    (
        "NdoleStudio__object_subscription_cancelled",
        "ACTIVE 1 2022-11-12T00:00:00Z stops 2022-11-12T00:00:00Z",
    ),
    ("NdoleStudio__order_created_custom_data", "ACTIVE 1 one_time"),
    ("pay-rails__order_created", "ACTIVE 1 one_time"),
    ("pay-rails__subscription_created", "TRIALING 2 2023-01-24T12:43:48Z renews"),
    ("pay-rails__subscription_payment_success", ""),
    ("pay-rails__subscription_updated", "TRIALING 2 2023-01-24T12:43:48Z renews"),
    (
        "PaddleHQ__subscription.canceled",
        "CANCELED pri_01gsz8x8sawmvhz1pv30nge1ke stops 2024-04-12T11:24:54Z",
    ),
    ("PaddleHQ__subscription.paused", "PAUSED pri_01gsz8x8sawmvhz1pv30nge1ke renews"),
    (
        "PaddleHQ__subscription.resumed",
        "ACTIVE pri_01gsz8x8sawmvhz1pv30nge1ke 2024-05-12T12:44:51Z renews",
    ),
    (
        "PaddleHQ__subscription.trialing",
        "TRIALING pri_01hv0vax6rv18t4tamj848ne4d 2024-04-26T11:30:29Z renews",
    ),
    (
        "websideproject__subscription.updated_custom_data",
        "ACTIVE pri_01h7mrnc315chey77qhrd32vfs 2023-09-12T14:44:57Z renews",
    ),
    (
        "websideproject__subscription.updated_scheduled_cancel",
        "ACTIVE pri_01h81k4xtxq5atfyjdfadsavd8 2023-10-04T07:43:03Z stops 2023-10-04T07:43:03Z",
    ),
    (
        "websideproject__subscription.updated_scheduled_pause",
        "ACTIVE pri_01h7mrnc315chey77qhrd32vfs 2023-10-04T09:40:06Z stops 2023-10-04T09:40:06Z",
    ),
    ("pay-rails__invoice.payment_failed", ""),
    ("pay-rails__object_invoice_paid", ""),
    (
        "pay-rails__object_subscription_cancel_at_period_end",
        "ACTIVE default @1765391185 stops @1765391185",
    ),
    ("pay-rails__object_subscription_incomplete", "INCOMPLETE small-monthly @1777584061 renews"),
    (
        "pay-rails__object_subscription_pause_collection",
        "ACTIVE small-monthly @1765391388 renews collection_paused",
    ),
    (
        "stripe-ruby-mock__customer.subscription.trial_will_end",
        "TRIALING fkx0AFo_00000000000000 @1381280730 renews",
    ),
    (
        "stripe-ruby-mock__customer.subscription.updated",
        "ACTIVE price_000000000000000000000000 @1650998505 renews",
    ),
    ("stripe-ruby-mock__invoice.payment_failed", ""),
    ("supabase__charge_dispute_created", "ACTIVE price_lifetime one_time"),
    ("supabase__charge_refunded", "ACTIVE price_lifetime one_time refunded"),
    ("supabase__checkout_session_completed", "needs_api"),
    ("supabase__customer_deleted", "CANCELED price_pro @1620000000 stops @1619701111"),
    ("supabase__invoice_paid", ""),
    ("supabase__subscription_created", "ACTIVE price_1IDQm5JDPojXS6LNM31hxKzp @1625740918 renews"),
    (
        "supabase__subscription_deleted",
        "CANCELED price_1IDQm5JDPojXS6LNM31hxKzp @1625740918 stops @1623149102",
    ),
    ("supabase__subscription_schedule_released", ""),
    ("supabase__subscription_updated", "ACTIVE price_1IDQm5JDPojXS6LNM31hxKzp @1621572344 renews"),
    (
        "zulip__customer_subscription_created",
        "ACTIVE price_1TZtAjJEe0yY0QKr27Tj0mDA @1782463833 renews",
    ),
    (
        "zulip__customer_subscription_deleted",
        "CANCELED price_1TZtAjJEe0yY0QKr27Tj0mDA @1782463833 stops @1779785575",
    ),
    (
        "zulip__customer_subscription_updated",
        "TRIALING price_1TZtAjJEe0yY0QKr27Tj0mDA @1779872032 renews",
    ),
];

fn summary(it: &pb::Subscription) -> String {
    let flags = [
        (it.auto_renew, "renews"),
        (it.one_time, "one_time"),
        (it.collection_paused, "collection_paused"),
        (it.refunded, "refunded"),
        (it.disputed, "disputed"),
    ];
    let mut words = vec![
        it.status().as_str_name().replace("SUBSCRIPTION_STATUS_", ""),
        it.items[0].prices[0].clone(),
    ];
    words.extend(it.trial_end.or(it.period_end).map(|end| iso(end.seconds)));
    words.extend(it.cancel_at.or(it.pause_at).map(|stop| format!("stops {}", iso(stop.seconds))));
    words.extend(flags.iter().filter(|flag| flag.0).map(|flag| flag.1.into()));
    words.join(" ")
}

/// Some files hold an object without the event around it.
fn as_event(provider: &str, text: String) -> String {
    let mut json: Value = serde_json::from_str(&text).unwrap();
    let object = if json["object"].is_object() { json["object"].take() } else { json.clone() };
    match (provider, object["object"].as_str()) {
        ("stripe", Some("subscription")) => {
            stripe("customer.subscription.updated", now(), object).to_string()
        }
        ("stripe", Some("invoice")) => stripe("invoice.updated", now(), object).to_string(),
        ("lemonsqueezy", _) if json["meta"].is_null() => {
            let data = json.get("data").unwrap_or(&json);
            json!({ "meta": { "event_name": "subscription_cancelled" }, "data": data }).to_string()
        }
        _ => text,
    }
}

/// What a refund, dispute or deletion acts on.
fn earlier_event(event: &Value) -> Option<Value> {
    let object = &event["data"]["object"];
    let earlier = match object["object"].as_str()? {
        "charge" | "dispute" => {
            let metadata = json!({ "price": "price_lifetime", "account_id": "acme" });
            let session = json!({ "mode": "payment", "payment_intent": object["payment_intent"], "metadata": metadata });
            ("checkout.session.completed", session)
        }
        "customer" => {
            let items =
                json!({ "data": [{ "price": "price_pro", "current_period_end": 1_620_000_000 }] });
            let subscription = json!({ "id": "sub_1", "customer": object["id"], "status": "active", "items": items });
            ("customer.subscription.created", subscription)
        }
        _ => return None,
    };
    Some(stripe(earlier.0, 1_600_000_000, earlier.1))
}

#[tokio::test]
async fn every_public_payload_is_accepted_and_leaves_the_state_that_it_means() {
    let folder = PathBuf::from(std::env::var("ENTITLED_TEST_PAYLOADS").unwrap());
    let mut seen = 0;
    for provider in ["stripe", "paddle", "lemonsqueezy"] {
        for path in fs::read_dir(folder.join(provider)).unwrap().map(|entry| entry.unwrap().path())
        {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let expected = EXPECTED
                .iter()
                .find(|it| it.0 == name)
                .unwrap_or_else(|| panic!("{name} is new"))
                .1;
            let expected = expected
                .split(' ')
                .map(|it| it.strip_prefix('@').map_or(it.into(), |at| iso(at.parse().unwrap())));

            let (server, body) =
                (Setup::new().start(), as_event(provider, fs::read_to_string(&path).unwrap()));
            let event: Value = serde_json::from_str(&body).unwrap();
            if let Some(earlier) = earlier_event(&event) {
                server.deliver(provider, &earlier).await;
            }
            let status = server
                .deliver_signed(provider, &body, &signature_headers(provider, &body, now()))
                .await;
            assert_eq!(status, 200, "{name}");
            server.call("PutAccount", json!({ "account": { "id": "acme" } })).await;
            for waiting in
                server.call("ListPaymentEvents", json!({})).await["events"].as_array().unwrap()
            {
                if waiting["customer"] == "" {
                    continue;
                }
                let link = json!({ "account": "acme", "provider": provider, "customer": waiting["customer"] });
                server.call("LinkCustomer", link).await;
            }

            let mut state: Vec<String> =
                server.account("acme").await.subscriptions.iter().map(summary).collect();
            state.extend(server.problems().await.into_iter().filter(|it| it != "unmapped_price"));
            assert_eq!(state.join(" "), expected.collect::<Vec<_>>().join(" "), "{name}");
            seen += 1;
        }
    }
    assert_eq!(seen, EXPECTED.len());
}
