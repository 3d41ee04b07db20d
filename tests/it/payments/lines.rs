//! Every paid line gives something, is ignored, or is listed.

use serde_json::{Value, json};

use super::{
    baskets::Basket,
    buyers::deliver_all,
    orders::{CATALOG, Order},
    provider_api::keyed,
    reversals::dispute,
};
use crate::{
    eventually,
    support::{
        DAY,
        events::{Moment, stripe, with},
        iso,
        mock::{Mock, reply},
        now,
        server::{Server, Setup, on_each_store},
    },
};

fn setup() -> Setup {
    Setup::new().catalog(CATALOG)
}

pub async fn left(server: &Server, account: &str) -> u64 {
    server.check(account, "api_calls").await.quota.and_then(|it| it.remaining).unwrap_or(0)
}

fn intent(id: &str, metadata: Value) -> Value {
    json!({ "id": id, "status": "succeeded", "amount": 1000, "created": now() - 1000, "metadata": metadata })
}

#[tokio::test]
async fn a_pack_and_a_pass_beside_a_subscription_are_given_once_and_refunded_with_it() {
    let (servers, _postgres) = on_each_store(setup);
    for (server, provider) in servers.iter().flat_map(|it| [(it, "stripe"), (it, "paddle")]) {
        let moment = Moment::of(provider);
        let basket = Basket::new(
            provider,
            &moment,
            &[("price_pro", 1), ("price_pack", 5), ("price_sso", 1)],
        );
        deliver_all(server, provider, &basket.paid()).await;
        server.deliver(provider, &moment.event(provider, None)).await;
        assert!(
            server.consume(provider, 20, "a").await.allowed && server.allows(provider, "sso").await
        );
        deliver_all(server, provider, &basket.paid()).await;
        assert_eq!((left(server, provider).await, server.problems().await), (480, vec![]));

        let heir = format!("{provider}_heir");
        server
            .cli(&format!("subscription move {provider} {} {heir}", moment.id))
            .await
            .expect(0, "");
        assert_eq!((left(server, provider).await, left(server, &heir).await), (0, 480));
        assert!(!server.allows(provider, "sso").await && server.allows(&heir, "sso").await);

        server.deliver(provider, &basket.refunded()).await;
        assert!(left(server, &heir).await == 0 && !server.allows(&heir, "sso").await);
        assert_eq!(server.problems().await, ["refunded", "spent_and_reversed"]);
        server.call("EraseAccount", json!({ "account": heir })).await;
        assert_eq!(server.problems().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_checkout_its_invoice_and_its_payment_give_one_pack_in_any_order() {
    let (servers, _postgres) = on_each_store(setup);
    for (server, seed) in servers.iter().flat_map(|it| (0..12).map(move |seed| (it, seed))) {
        let account = format!("order{seed}");
        let basket = Basket::new("stripe", &Moment::of(&account), &[("price_pack", 3)]);
        let basket = Basket { is_of_subscription: false, ..basket };
        let order =
            Order { id: basket.payment(), ..Order::new("stripe", &account, "price_pack", 3) };
        let named = intent(&order.id, json!({ "account_id": account, "price": "price_pack" }));
        let mut events = [
            basket.paid(),
            vec![order.paid(), stripe("payment_intent.succeeded", order.at, named)],
        ]
        .concat();
        fastrand::Rng::with_seed(seed).shuffle(&mut events);
        deliver_all(server, "stripe", &events).await;
        assert_eq!(left(server, &account).await, 300, "{events:#?}");
        server.deliver("stripe", &basket.refunded()).await;
        assert_eq!((left(server, &account).await, server.problems().await), (0, vec![]));
    }
}

#[tokio::test]
async fn an_invoice_fills_in_what_its_checkout_only_names() {
    let server = setup().start();
    for (account, named, exports, listed) in [
        ("plan", json!({ "plan": "pro" }), true, vec![]),
        ("pack", json!({ "price": "price_pack" }), false, vec!["unmapped_price"]),
        ("nothing", json!({}), false, vec!["unmapped_price"]),
    ] {
        let basket =
            Basket::new("stripe", &Moment::of(account), &[("price_inline", 1), ("price_pack", 3)]);
        let basket = Basket { is_of_subscription: false, ..basket };
        let order = Order { id: basket.payment(), ..Order::new("stripe", account, "unused", 1) };
        let bare = with(order.object(), json!({ "line_items": null, "metadata": named }));
        server.deliver("stripe", &stripe("checkout.session.completed", order.at, bare)).await;
        deliver_all(&server, "stripe", &basket.paid()).await;
        assert_eq!(
            (left(&server, account).await, server.allows(account, "export").await),
            (300, exports)
        );
        assert_eq!(server.problems().await, listed, "{account}");
        server.call("EraseAccount", json!({ "account": account })).await;
    }
}

#[tokio::test]
async fn a_payment_intent_buys_only_what_it_names_for_one_payment() {
    let server = setup().start();
    for (account, price) in
        [("pack", Some("price_pack")), ("unnamed", None), ("plan", Some("price_pro"))]
    {
        let paid = intent(account, json!({ "account_id": account, "price": price }));
        server.deliver("stripe", &stripe("payment_intent.succeeded", now(), paid)).await;
    }
    assert_eq!(left(&server, "pack").await, 100);
    assert_eq!(server.reason("unnamed", "export").await, "unknown_account");
    assert!(!server.allows("plan", "export").await);
    assert_eq!(server.problems().await, ["unmapped_price"]);
}

#[tokio::test]
async fn a_line_that_cannot_be_given_waits_for_its_account_and_its_price() {
    let server = setup().start();
    let moment = Moment { account: None, ..Moment::of("acme") };
    let basket = Basket::new("stripe", &moment, &[("price_new", 1), ("price_fee", 1)]);
    deliver_all(&server, "stripe", &Basket { is_of_subscription: false, ..basket }.paid()).await;
    assert_eq!(server.problems().await, ["unlinked"]);
    server.cli("link acme stripe cus_acme").await.expect(0, "");
    server.cli("events").await.expect(0, "unmapped_price price_new");

    let catalog = CATALOG.replace("\"price_pack\"", "\"price_new\"");
    server.setup.write("catalog.toml", &catalog);
    eventually!(left(&server, "acme").await == 100);
    server.cli("events").await.expect(0, "unmapped_price price_fee");
    server
        .setup
        .write("catalog.toml", format!("billing.ignored_prices = ['price_fee']\n{catalog}"));
    eventually!(server.problems().await.is_empty());
}

#[tokio::test]
async fn a_payment_after_the_end_gives_nothing_and_is_listed_until_it_is_refunded() {
    let server = setup().start();
    for provider in ["stripe", "paddle"] {
        let first = Moment::of(provider);
        let on_time = Basket::new(provider, &first, &[("price_pro", 1)]);
        let late =
            Basket { at: first.at + 200, ..Basket::new(provider, &first, &[("price_pro", 1)]) };
        deliver_all(&server, provider, &[on_time.paid(), late.paid()].concat()).await;
        server.deliver(provider, &first.then(100, "canceled").event(provider, Some(&first))).await;
        assert!(!server.allows(provider, "export").await);
        assert_eq!(server.problems().await, ["paid_after_end"]);
        server.cli("events").await.expect(0, "has no access for it");
        server.deliver(provider, &late.refunded()).await;
        assert_eq!(server.problems().await, ["refunded"]);
        server.call("EraseAccount", json!({ "account": provider })).await;
    }
}

#[tokio::test]
async fn a_dispute_is_listed_as_untraced_until_its_invoice_arrives() {
    let server = setup().start();
    let moment = Moment::of("acme");
    let basket = Basket::new("stripe", &moment, &[("price_pro", 1)]);
    server.deliver("stripe", &moment.event("stripe", None)).await;
    server.deliver("stripe", &dispute(&basket.payment(), 0, "needs_response")).await;
    assert_eq!(server.problems().await, ["untraced"]);
    server.cli("events").await.expect(0, "entitled sync stripe");
    deliver_all(&server, "stripe", &basket.paid()).await;
    assert_eq!(server.problems().await, ["disputed"]);
}

#[tokio::test]
async fn a_pass_begins_when_its_transfer_arrives() {
    let server = setup().start();
    for provider in ["stripe", "paddle"] {
        let order =
            Order { at: now() - 11 * DAY, ..Order::new(provider, provider, "price_week", 1) };
        let arrived = now() - 60;
        let later = json!({ "type": "checkout.session.async_payment_succeeded", "created": arrived, "occurred_at": iso(arrived) });
        server.deliver(provider, &with(order.paid(), later)).await;
        let ends_at = server.check(provider, "export").await.standing.unwrap().expires_at.unwrap();
        assert_eq!(ends_at.seconds, arrived + 7 * DAY, "{provider}");
    }
}

#[tokio::test]
async fn a_key_fetches_the_rest_of_an_invoices_lines_and_their_lookup_keys() {
    let moment = Moment::of("acme");
    let basket = Basket::new("stripe", &moment, &[("price_pro", 1), ("price_123", 2)]);
    let lines = basket.object()["lines"].take();
    let api = Mock::start(move |request| match request.path.as_str() {
        "/v1/prices/price_123" => {
            reply(200, json!({ "id": "price_123", "lookup_key": "price_pack" }))
        }
        path if path.ends_with("/lines") => reply(200, lines.clone()),
        _ => reply(404, json!({})),
    });
    let server = keyed(setup(), "stripe", &api).start();
    let cut_off = with(basket.object(), json!({ "lines": { "data": [], "has_more": true } }));
    server.deliver("stripe", &stripe("invoice.paid", moment.at, cut_off)).await;
    assert_eq!((left(&server, "acme").await, server.problems().await), (200, vec![]));
}

#[tokio::test]
async fn a_sync_finds_one_off_lines_and_a_first_debit_that_failed() {
    for provider in ["stripe", "paddle"] {
        let (buyer, debtor) = (Moment::of("buyer"), Moment::of("debtor"));
        let basket = Basket::new(provider, &buyer, &[("price_pro", 1), ("price_pack", 2)]);
        let failed = json!({ "status": "void", "attempt_count": 1, "billing_reason": "subscription_create" });
        let failed = with(Basket::new("stripe", &debtor, &[("price_pro", 1)]).object(), failed);
        let bought = intent("pi_1", json!({ "account_id": "buyer", "price": "price_pack" }));
        let api = Mock::start(move |request| {
            let data = match request.path.trim_start_matches("/v1") {
                "/subscriptions" => json!([buyer.object(provider), debtor.object(provider)]),
                "/invoices" if !request.query.contains_key("subscription") => {
                    json!([basket.object(), failed])
                }
                "/transactions" => json!([basket.object()]),
                "/payment_intents" => json!([bought]),
                _ => json!([]),
            };
            reply(200, json!({ "data": data }))
        });
        let server = keyed(setup(), provider, &api).start();
        for changed in ["2 accounts changed", "0 accounts changed"] {
            server.cli(&format!("sync {provider}")).await.expect(0, changed);
        }
        let found = (left(&server, "buyer").await, server.allows("debtor", "export").await);
        assert_eq!(found, if provider == "stripe" { (300, false) } else { (200, true) });
        assert_eq!(server.problems().await, [""; 0]);
    }
}
