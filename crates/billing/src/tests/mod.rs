mod lemonsqueezy;
mod paddle;
mod standard;
mod story;
mod stripe;

use std::time::Duration;

use entitled_core::{Time, provider::Provider, subscription::Status};
use http::{HeaderMap, HeaderName, HeaderValue};
use proptest::{prelude::*, sample::select};
use serde_json::{Value, json};

use super::signature::{Rejection, Verifier};
use crate::{
    adapter::{Context, Pin},
    history,
    providers::{self, read},
};

const BODY: &[u8] = br#"{"id":"evt_1"}"#;
const SIGNED_AT: i64 = 1_700_000_000;

type Headers = Vec<(&'static str, String)>;

/// Each provider's secret, and headers made outside this project.
fn vector(provider: Provider) -> (&'static str, Headers) {
    let one = |name, value: &str| vec![(name, value.to_owned())];
    match provider {
        providers::stripe::NAME => (
            "whsec_example",
            one(
                "stripe-signature",
                "t=1700000000,v1=00,v1=2f6f24854ba5c8d505c37e6fc0a06fc74456f1a4042208e7acdd4bd0bdbd599e,v0=x",
            ),
        ),
        providers::paddle::NAME => (
            "pdl_ntfset_example",
            one(
                "paddle-signature",
                "ts=1700000000;h1=39b4f80532597efaa292a5e7d014b9ce783e7488fbfb5791728f2183a59f3a54;h1=00",
            ),
        ),
        providers::lemonsqueezy::NAME => (
            "example-secret",
            one("x-signature", "5557b0e44baa57fee00ac9bdbfa74a18a2547cc08b7e4731c5880d609867dd63"),
        ),
        _ => (
            "whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=",
            vec![
                ("webhook-id", "msg_1".into()),
                ("webhook-timestamp", "1700000000".into()),
                (
                    "webhook-signature",
                    "v1a,AA== v1,L7Hc3tUaUcL1j6PFWZNtNb6DHk1VpI+TqSNBIDmUK90=".into(),
                ),
            ],
        ),
    }
}

fn verify(provider: Provider, headers: Headers, body: &[u8], now: i64) -> Result<(), Rejection> {
    let verifier = Verifier::new(
        providers::adapter(provider).unwrap(),
        &[vector(provider).0.into()],
        Duration::from_secs(300),
    )
    .unwrap();
    let header = |(name, value): (_, String)| {
        Some((HeaderName::from_static(name), HeaderValue::try_from(value).ok()?))
    };
    let headers: HeaderMap = headers.into_iter().filter_map(header).collect();
    verifier.verify(&headers, body, Time::from_timestamp(now, 0).unwrap()).map(drop)
}

#[test]
fn known_signatures_verify_for_their_body_and_time_only() {
    for provider in providers::all() {
        let at = |body, now| verify(provider, vector(provider).1, body, now);
        assert_eq!(at(BODY, SIGNED_AT + 300), Ok(()), "{provider}");
        assert_eq!(at(b"{}", SIGNED_AT), Err(Rejection::Mismatch));
        assert_eq!(at(BODY, SIGNED_AT + 301).is_ok(), provider == providers::lemonsqueezy::NAME);
    }
}

/// A subscription that is active until a day in 2027, or canceled.
fn sample(provider: Provider, status: &str) -> Value {
    let (at, end) = ("2026-01-01T00:00:00Z", "2027-01-01T00:00:00Z");
    match provider {
        providers::stripe::NAME => json!({
            "id": "evt_1", "type": "customer.subscription.updated", "created": SIGNED_AT,
            "data": { "previous_attributes": { "status": "trialing" }, "object": {
                "id": "sub_1", "status": status,
                "items": { "data": [{ "price": { "id": "p" }, "quantity": 1, "current_period_end": 1_800_000_000 }] },
            } },
        }),
        providers::paddle::NAME => json!({
            "event_type": "subscription.updated", "occurred_at": at, "data": {
                "id": "sub_1", "status": status, "current_billing_period": { "ends_at": end },
                "items": [{ "price": { "id": "p" }, "quantity": 1 }],
            },
        }),
        providers::lemonsqueezy::NAME => json!({
            "meta": { "event_name": "subscription_updated" }, "data": { "type": "subscriptions", "id": "1",
                "attributes": { "status": status, "variant_id": 1, "renews_at": end, "updated_at": at } },
        }),
        _ => json!({
            "type": "subscription.updated", "timestamp": at,
            "data": { "id": "1", "account": "a", "plan": "pro", "status": status, "period_end": end },
        }),
    }
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        "\\PC{0,9}|\0".prop_map(Value::from),
    ];
    leaf.prop_recursive(2, 6, 3, |inner| {
        prop_oneof![
            inner.clone().prop_map(|it| json!([it])),
            inner.prop_map(|it| json!({ "id": it }))
        ]
    })
}

/// Replaces the value that the steps lead to.
fn damage(value: &mut Value, steps: &[usize], junk: Value) {
    let mut children: Vec<&mut Value> = match value {
        Value::Object(fields) => fields.values_mut().collect(),
        Value::Array(items) => items.iter_mut().collect(),
        _ => Vec::new(),
    };
    match steps.split_first().filter(|_| !children.is_empty()) {
        Some((step, rest)) => damage(children.swap_remove(step % children.len()), rest, junk),
        None => *value = junk,
    }
}

proptest! {
    #![proptest_config(crate::seeded::cases(4000))]

    #[test]
    fn arbitrary_headers_never_verify(
        provider in select(Vec::from_iter(providers::all())),
        value in "(t=|ts=|v1=|h1=|v1,|1700000000|-9223372036854775808|[0-9a-f]{0,64}|[,; =]|\\PC){0,8}",
    ) {
        let mut headers = vector(provider).1;
        headers.last_mut().unwrap().1 = value;
        prop_assert!(verify(provider, headers, BODY, SIGNED_AT).is_err());
    }

    #[test]
    fn a_damaged_event_never_grants_more_than_the_whole_one(
        provider in select(Vec::from_iter(providers::all())),
        status in select(&["active", "paused"][..]),
        steps in prop::collection::vec(0..60usize, 1..7),
        junk in any_json(),
    ) {
        let catalog = entitled_core::catalog_file::parse(b"plan = [{ id = \"free\" }]").unwrap();
        let context = Context { catalog: &catalog, pin: &Pin::default(), delivery_id: "d", received_at: Time::UNIX_EPOCH };
        let state = |payload: &Value| {
            let event = read(provider, payload, context)?;
            Some(history::fold(&[(event.id, event.reading?)]).subscription?.1)
        };
        let mut payload = sample(provider, status);
        prop_assert!(state(&payload).is_some());
        damage(&mut payload, &steps, junk);
        if let Some(it) = state(&payload).filter(|it| matches!(it.status, Status::Active | Status::Trialing)) {
            prop_assert!(status == "active" && it.period_end.is_some(), "{payload}");
        }
    }
}

#[test]
fn an_operators_catalog_names_only_providers_in_the_list() {
    let catalog =
        |name| format!("plan = [{{ id = 'free' }}]\nbilling.trust_checkout_data = ['{name}']");
    assert!(providers::parse_catalog(catalog("paddle").as_bytes()).is_ok());
    let error = providers::parse_catalog(catalog("padle").as_bytes()).unwrap_err();
    assert!(error.line == 2 && error.message.contains("did you mean"), "{error}");
    assert!(providers::parse_catalog(catalog("a name that is far too long").as_bytes()).is_err());
}
