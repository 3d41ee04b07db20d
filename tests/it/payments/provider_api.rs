//! What needs a provider's API, against a local server that pages and fails as each documents.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use axum::response::IntoResponse;
use serde_json::{Value, json};

use super::purchases::session;
use crate::{
    eventually,
    support::{
        events::{Moment, stripe, with},
        iso,
        mock::{Mock, Seen, reply},
        now, pause, pb,
        postgres::Postgres,
        server::Setup,
    },
};

const KEY: &str = "api-secret-word";
const PAGE: usize = 2;

pub fn keyed(setup: Setup, provider: &str, api: &Mock) -> Setup {
    let name = provider.to_uppercase();
    setup.set(&format!("{name}_API_KEY"), KEY).set(&format!("{name}_API_URL"), api.url())
}

fn page(provider: &str, moments: &[Moment], request: &Seen) -> Value {
    let asked = |name: &str| request.query.get(name).map(String::as_str);
    let listed = moments.iter().filter(|it| {
        provider != "stripe" || it.status != "canceled" || asked("status") == Some("all")
    });
    let listed: Vec<&Moment> =
        listed.filter(|_| request.path.ends_with("/subscriptions")).collect();
    let start = match asked("starting_after").or(asked("after")) {
        Some(id) => listed.iter().position(|it| it.id == id).unwrap() + 1,
        None => asked("page[number]").map_or(0, |it| (it.parse::<usize>().unwrap() - 1) * PAGE),
    };
    let data: Vec<Value> =
        listed.iter().skip(start).take(PAGE).map(|it| it.object(provider)).collect();
    let has_more = start + PAGE < listed.len();
    match provider {
        "stripe" => json!({ "data": data, "has_more": has_more }),
        "paddle" => json!({ "data": data, "meta": { "pagination": { "has_more": has_more } } }),
        _ => {
            json!({ "data": data, "meta": { "page": { "lastPage": listed.len().div_ceil(PAGE) } } })
        }
    }
}

/// Its first answer is a rate limit.
fn listing(provider: &'static str, moments: Vec<Moment>) -> Mock {
    let limited = AtomicBool::new(false);
    Mock::start(move |request| match request.header("authorization").strip_prefix("Bearer ") {
        Some(KEY) if limited.swap(true, SeqCst) => reply(200, page(provider, &moments, request)),
        Some(KEY) => ([("retry-after", "1")], reply(429, json!({}))).into_response(),
        _ => reply(401, json!({})),
    })
}

#[tokio::test]
async fn sync_loads_customers_repairs_lost_events_and_keeps_newer_ones() {
    for provider in ["stripe", "paddle", "lemonsqueezy"] {
        let [a, b, c, lost, newer] = ["a", "b", "c", "lost", "newer"].map(Moment::of);
        let api = listing(provider, vec![a, b, c, lost.then(50, "canceled"), newer.clone()]);
        let catalog =
            format!("[billing]\ncustomer_is_account = true\n{}", crate::support::server::CATALOG);
        let server = keyed(Setup::new().catalog(&catalog), provider, &api).start();
        // Lemon Squeezy's API does not return custom data.
        let c = if provider == "lemonsqueezy" { "cus_c" } else { "c" };
        server.deliver(provider, &lost.event(provider, None)).await;
        server.deliver(provider, &newer.then(1200, "paused").event(provider, Some(&newer))).await;

        server.cli(&format!("sync {provider} --dry-run")).await.expect(0, "would change lost");
        assert!(server.allows("lost", "export").await && !server.allows(c, "export").await);
        server.cli(&format!("sync {provider}")).await.expect(0, "5 read; 4 accounts changed");
        assert!(!server.allows("lost", "export").await && server.allows(c, "export").await);
        assert_eq!(server.reason("newer", "export").await, "subscription_paused");
        server.cli(&format!("sync {provider}")).await.expect(0, "5 read; 0 accounts changed");
    }
}

#[tokio::test]
async fn sync_says_what_is_wrong_with_the_key() {
    let api = listing("stripe", vec![]);
    let server = keyed(Setup::new(), "stripe", &api).set("STRIPE_API_KEY", "wrong").start();
    server.cli("sync stripe").await.expect(2, "did not accept the API key");
    server.cli("sync paddle").await.expect(2, "ENTITLED_PADDLE_API_KEY");
}

#[tokio::test]
async fn a_scheduled_sync_runs_on_one_replica() {
    let (postgres, api) = (Postgres::start(), listing("stripe", vec![Moment::of("acme")]));
    let servers = [(); 2]
        .map(|()| keyed(Setup::on(&postgres), "stripe", &api).set("SYNC_EVERY", "1h").start());
    eventually!(
        servers[0].metric("syncs_total").await + servers[1].metric("syncs_total").await == 1.0
    );
    eventually!(servers[1].allows("acme", "export").await);
    pause(500).await;
    assert_eq!(
        api.seen().iter().filter(|it| it.path == "/v1/subscriptions").count(),
        2,
        "one refused, one answered"
    );
}

#[tokio::test]
async fn events_that_need_the_api_are_kept_until_there_is_a_key() {
    let api = Mock::start(|request| {
        let item = |id, price| json!({ "id": id, "price": { "id": price }, "current_period_end": now() + 9999 });
        reply(
            200,
            match request.path.as_str() {
                "/v1/subscriptions/sub_thin" => Moment::of("thin").object("stripe"),
                "/v1/subscription_items" if request.query.contains_key("starting_after") => {
                    json!({ "data": [item("si_2", "price_team")] })
                }
                "/v1/subscription_items" => {
                    json!({ "data": [item("si_1", "price_pro")], "has_more": true })
                }
                "/v1/checkout/sessions/cs_bought/line_items" => {
                    json!({ "data": [item("li_1", "price_lifetime")] })
                }
                other => panic!("unexpected {other}"),
            },
        )
    });
    let thin = |id: &str| {
        json!({
            "id": id, "object": "v2.core.event", "type": "v1.customer.subscription.updated", "created": iso(now()),
            "related_object": { "id": "sub_thin", "type": "subscription", "url": "/never/followed" },
        })
    };
    let cut_off = json!({ "data": { "object": { "items": { "has_more": true } } } });

    let mut server = Setup::new().set("STRIPE_API_URL", api.url()).start();
    server.deliver("stripe", &thin("evt_1")).await;
    server.deliver("stripe", &with(Moment::of("long").event("stripe", None), cut_off)).await;
    server.deliver("stripe", &stripe("checkout.session.completed", now(), session("bought"))).await;
    assert_eq!(server.problems().await, ["needs_api"; 3]);
    server.cli("events").await.expect(0, "ENTITLED_STRIPE_API_KEY");
    assert!(server.allows("long", "export").await && api.seen().is_empty());

    server.restart_with("STRIPE_API_KEY", KEY);
    eventually!(server.problems().await.is_empty());
    assert!(
        server.allows("thin", "export").await
            && server.allows("long", "sso").await
            && server.allows("bought", "export").await
    );
    server.deliver("stripe", &thin("evt_2")).await;
    assert!(server.problems().await.is_empty(), "with a key it is fetched before the answer");
}

#[tokio::test]
async fn one_sync_knows_of_a_refund_that_it_reads_before_the_purchase() {
    let api = Mock::start(|request| {
        let charge = json!({ "id": "ch_1", "payment_intent": "pi_acme", "refunded": true });
        let bought = json!({
            "payment_intent": { "id": "pi_acme", "latest_charge": charge },
            "metadata": { "plan": "pro" }, "line_items": { "data": [{ "price": { "id": "price_inline" } }] },
        });
        let sessions = request.path.ends_with("sessions").then(|| with(session("acme"), bought));
        reply(200, json!({ "data": Vec::from_iter(sessions) }))
    });
    let server = keyed(Setup::new(), "stripe", &api).start();
    server.cli("sync stripe").await.expect(0, "1 account changed");
    assert_eq!(server.reason("acme", "export").await, "subscription_canceled");
}

#[tokio::test]
async fn what_a_sync_saw_outranks_older_events_and_ends_a_past_due_stretch() {
    let failed =
        Moment { at: now() - 30 * crate::support::DAY, ..Moment::of("acme") }.then(0, "past_due");
    let recovered = failed.then(100, "active");
    let api = listing("paddle", vec![recovered.clone()]);
    let server = keyed(Setup::new(), "paddle", &api).start();
    server.deliver("paddle", &failed.event("paddle", None)).await;
    server.cli("sync paddle").await.expect(0, "1 account changed");
    let again = Moment { at: now() + 2, ..failed.clone() };
    server.deliver("paddle", &again.event("paddle", Some(&recovered))).await;
    assert_eq!(
        server.account("acme").await.subscriptions[0].past_due_since.unwrap().seconds,
        again.at
    );

    let active = Moment::of("late");
    let api = listing("stripe", vec![active.clone()]);
    let server = keyed(Setup::new(), "stripe", &api).start();
    server.deliver("stripe", &active.event("stripe", None)).await;
    server.cli("sync stripe").await.expect(0, "0 accounts changed");
    server.deliver("stripe", &active.then(10, "paused").event("stripe", Some(&active))).await;
    assert!(server.allows("late", "export").await);
}

#[tokio::test]
async fn a_failure_that_a_thin_event_announces_gets_its_whole_grace() {
    let active = Moment {
        at: now() - 20 * crate::support::DAY,
        period_end: now() + 9999,
        ..Moment::of("acme")
    };
    let failing = active.then(0, "past_due").object("stripe");
    let api = Mock::start(move |_| reply(200, failing.clone()));
    let server = keyed(Setup::new(), "stripe", &api).start();
    server.deliver("stripe", &active.event("stripe", None)).await;
    let thin = json!({ "type": "v1.customer.subscription.updated", "created": iso(now()), "related_object": { "id": "sub_acme" } });
    server.deliver("stripe", &thin).await;
    let decision = server.check("acme", "export").await;
    assert_eq!((decision.allowed, decision.reasons[1].code()), (true, pb::ReasonCode::PastDue));
}

#[tokio::test]
async fn synced_problems_are_dismissed_one_by_one_and_for_good() {
    let unlinked = ["a", "b"].map(|it| Moment { account: None, ..Moment::of(it) });
    let api = listing("stripe", unlinked.into());
    let server = keyed(Setup::new(), "stripe", &api).start();
    for left in [1, 0] {
        server.cli("sync stripe").await.expect(0, "may need attention");
        let id = server.call("ListPaymentEvents", json!({})).await["events"][0]["id"].take();
        server.call("DismissPaymentEvent", json!({ "id": id })).await;
        assert_eq!(server.problems().await.len(), left);
    }
    server.cli("sync stripe").await.expect(0, "0 accounts changed");
    assert_eq!(server.problems().await, [""; 0]);
}

#[tokio::test]
async fn a_dry_run_counts_the_accounts_that_a_checkout_would_link() {
    let api = Mock::start(|request| {
        let checkout =
            json!({ "mode": "subscription", "customer": "cus_acme", "subscription": "sub_acme" });
        let data = match request.path.rsplit('/').next() {
            Some("sessions") => vec![with(session("acme"), checkout)],
            Some("subscriptions") => {
                vec![Moment { account: None, ..Moment::of("acme") }.object("stripe")]
            }
            _ => vec![],
        };
        reply(200, json!({ "data": data }))
    });
    let server = keyed(Setup::new(), "stripe", &api).start();
    server.cli("sync stripe --dry-run").await.expect(0, "1 account would change");
    server.cli("sync stripe").await.expect(0, "1 account changed");
}

#[tokio::test]
async fn a_thin_event_is_fetched_even_after_its_payload_has_gone() {
    let api = Mock::start(|_| reply(200, Moment::of("acme").object("stripe")));
    let setup = Setup::new().set("STRIPE_API_URL", api.url());
    let mut server = setup.set("PAYLOAD_RETENTION", "1s").start();
    let thin = json!({ "type": "v1.customer.subscription.updated", "created": iso(now()), "related_object": { "id": "sub_acme" } });
    server.deliver("stripe", &thin).await;
    let listed =
        async || server.admin().list_payment_events(pb::ListPaymentEventsRequest::default()).await;
    eventually!(!listed().await.unwrap().into_inner().events[0].has_payload);
    server.restart_with("STRIPE_API_KEY", KEY);
    eventually!(server.problems().await.is_empty());
    assert!(server.allows("acme", "export").await);
}

#[tokio::test]
async fn a_key_or_a_sync_finds_how_many_seats_a_payment_link_sold() {
    let lines = json!({ "data": [{ "price": { "id": "price_lifetime" }, "quantity": 5 }] });
    let bought = |account| {
        let more = json!({ "created": now() - 500, "metadata": { "price": "price_lifetime" } });
        with(session(account), more)
    };
    let listed = with(bought("early"), json!({ "line_items": lines }));
    let api = Mock::start(move |request| match request.path.as_str() {
        "/v1/checkout/sessions/cs_keyed/line_items" => reply(200, lines.clone()),
        "/v1/checkout/sessions" => reply(200, json!({ "data": [listed] })),
        "/v1/subscriptions" => reply(200, json!({ "data": [] })),
        _ => reply(403, json!({})),
    });
    let paid = |account| stripe("checkout.session.completed", now(), bought(account));
    let mut server = Setup::new().set("STRIPE_API_URL", api.url()).start();
    server.deliver("stripe", &paid("early")).await;
    server.restart_with("STRIPE_API_KEY", KEY);
    server.deliver("stripe", &paid("keyed")).await;
    server.deliver("stripe", &paid("forbidden")).await;
    server.cli("sync stripe").await.expect(0, "1 account changed");
    for account in ["early", "keyed"] {
        assert_eq!(server.account(account).await.subscriptions[0].items[0].quantity, Some(5));
    }
    assert!(server.allows("forbidden", "export").await && server.problems().await.is_empty());
}

#[tokio::test]
async fn the_grace_of_a_sent_invoice_runs_from_its_due_date() {
    let due = now() - crate::support::DAY;
    let late = Moment { period_end: now() + 999, ..Moment::of("acme") }.then(0, "past_due");
    let late = with(late.object("stripe"), json!({ "collection_method": "send_invoice" }));
    let api = Mock::start(move |request| {
        let data = match request.path.as_str() {
            "/v1/subscriptions" => json!([late]),
            "/v1/invoices" => json!([{ "due_date": now() + 99_999 }, { "due_date": due }]),
            _ => json!([]),
        };
        reply(200, json!({ "data": data }))
    });
    let server = keyed(Setup::new(), "stripe", &api).start();
    server.cli("sync stripe").await.expect(0, "1 account changed");
    assert_eq!(server.account("acme").await.subscriptions[0].past_due_since.unwrap().seconds, due);
    assert!(server.allows("acme", "export").await);
}

#[tokio::test]
async fn the_grace_of_a_paddle_invoice_runs_from_the_end_of_its_terms() {
    const DAY: i64 = crate::support::DAY;
    let (began, billed) = (now() - 31 * DAY, now() - 33 * DAY);
    let invoiced = json!({
        "collection_mode": "manual",
        "billing_details": { "payment_terms": { "interval": "day", "frequency": 30 } },
        "current_billing_period": { "starts_at": iso(began), "ends_at": iso(began + 365 * DAY) },
    });
    for (status, due) in [(200, billed + 30 * DAY), (403, began + 30 * DAY)] {
        let late = with(Moment::of("acme").then(0, "past_due").object("paddle"), invoiced.clone());
        let api = Mock::start(move |request| match request.query.get("status") {
            _ if request.path == "/subscriptions" => reply(200, json!({ "data": [late] })),
            Some(wanted) if wanted == "past_due" => {
                reply(status, json!({ "data": [{ "billed_at": iso(billed) }] }))
            }
            _ => reply(200, json!({ "data": [] })),
        });
        let server = keyed(Setup::new(), "paddle", &api).start();
        server.cli("sync paddle").await.expect(0, "1 account changed");
        let since = server.account("acme").await.subscriptions[0].past_due_since.unwrap();
        assert_eq!(since.seconds, due);
        assert!(server.allows("acme", "export").await);
    }
}

#[tokio::test]
async fn paddle_refuses_a_bad_key_with_403() {
    let api = Mock::start(|_| reply(403, json!({ "error": { "code": "invalid_token" } })));
    let server = keyed(Setup::new(), "paddle", &api).start();
    server.cli("sync paddle").await.expect(2, "did not accept the API key");
}

#[tokio::test]
async fn a_thin_event_whose_object_is_a_connected_accounts_is_not_listed() {
    let api = Mock::start(|_| reply(404, json!({})));
    let server = keyed(Setup::new(), "stripe", &api).start();
    let thin = json!({ "type": "v1.customer.subscription.updated", "context": "acct_2", "related_object": { "id": "sub_1" } });
    server.deliver("stripe", &thin).await;
    assert_eq!(server.problems().await, [""; 0]);
}
