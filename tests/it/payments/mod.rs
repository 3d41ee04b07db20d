//! Payment events, from the webhook port to a changed Check.

mod accounts;
pub mod advice;
pub mod baskets;
mod buyers;
mod imported;
mod life;
pub mod lines;
mod long_lives;
mod moved_packs;
mod moves;
mod order;
pub mod orders;
mod packs;
mod paid_for;
mod paid_time;
mod partial_reversals;
mod passes;
pub mod provider_api;
mod purchases;
mod reversal_list;
mod reversals;
mod round_trips;

use serde_json::json;

use crate::support::{
    events::{Moment, PROVIDERS, SECRET, signature_headers, stripe},
    now,
    server::Setup,
};

#[tokio::test]
async fn a_bad_signature_or_a_stale_one_gets_400_and_changes_nothing() {
    let server = Setup::new().start();
    for provider in PROVIDERS {
        let body = Moment::of("acme").event(provider, None).to_string();
        let mut refused = vec![vec![], signature_headers(provider, &format!("{body} "), now())];
        if provider != "lemonsqueezy" {
            refused
                .extend([-400, 400].map(|skew| signature_headers(provider, &body, now() + skew)));
        }
        for headers in refused {
            assert_eq!(
                server.deliver_signed(provider, &body, &headers).await,
                400,
                "{provider} {headers:?}"
            );
        }
        assert_eq!(
            server.deliver_signed(provider, "{", &signature_headers(provider, "{", now())).await,
            400
        );
    }
    assert_eq!(server.reason("acme", "export").await, "unknown_account");
    assert_eq!(server.problems().await, [""; 0]);
}

#[tokio::test]
async fn any_of_the_secrets_may_sign_and_no_secret_means_no_route() {
    let setup = Setup::new().set("STRIPE_WEBHOOK_SECRET", format!("whsec_new, {SECRET}"));
    let server = setup.set("PADDLE_WEBHOOK_SECRET", "").start();
    server.deliver("stripe", &Moment::of("acme").event("stripe", None)).await;
    assert_eq!(server.try_deliver("paddle", &Moment::of("acme").event("paddle", None)).await, 404);
}

#[tokio::test]
async fn events_of_no_concern_get_200() {
    let server = Setup::new().set("STRIPE_MODE", "live").set("LEMONSQUEEZY_MODE", "live").start();
    server.deliver("stripe", &stripe("invoice.created", now(), json!({ "id": "in_1" }))).await;
    server.deliver("paddle", &json!({ "event_type": "address.created", "data": {} })).await;
    server.deliver("standard", &json!({ "type": "invoice.paid" })).await;
    for provider in ["stripe", "lemonsqueezy"] {
        server.deliver(provider, &Moment::of("in test mode").event(provider, None)).await;
    }
    assert_eq!(server.reason("in test mode", "export").await, "unknown_account");
    assert_eq!(server.metric("webhooks_total{outcome=\"ignored\"").await, 5.0);
}
