//! Orders that become top-ups, and the life of those.

use serde_json::json;

use super::{
    orders::{CATALOG, Order, PERMUTATIONS},
    provider_api::keyed,
};
use crate::{
    eventually,
    support::{
        DAY,
        events::{PROVIDERS, with},
        mock::{Mock, reply},
        postgres::Postgres,
        server::{Server, Setup, on_each_store},
    },
};

fn setup() -> Setup {
    Setup::new().catalog(CATALOG)
}

async fn left(server: &Server, account: &str) -> u64 {
    server.check(account, "api_calls").await.quota.and_then(|it| it.remaining).unwrap_or(0)
}

async fn spend(server: &Server, account: &str, quantity: u64, key: &str) {
    assert!(server.consume(account, quantity, key).await.allowed, "{account} {key}");
}

async fn release(server: &Server, account: &str, key: &str) {
    let request = json!({ "account": account, "idempotency_key": key });
    assert_eq!(server.post("EntitlementService/Release", request).await.0, 200);
}

async fn put_top_up(server: &Server, id: &str) -> u16 {
    let top_up = json!({ "id": id, "feature": "api_calls", "amount": 100 });
    server.post("AdminService/PutTopUp", json!({ "account": "acme", "top_up": top_up })).await.0
}

#[tokio::test]
async fn an_order_gives_once_and_a_refund_takes_back_what_is_unspent() {
    let (servers, postgres) = on_each_store(setup);
    for (server, provider) in servers.iter().flat_map(|it| PROVIDERS.map(|name| (it, name))) {
        let [order, other] =
            [3, 1].map(|count| Order::new(provider, provider, "price_pack", count));
        server.deliver(provider, &order.paid()).await;
        let account = server.account(provider).await;
        let given = account.top_ups.iter().map(|it| (it.amount, it.expires_at.unwrap().seconds));
        assert_eq!(Vec::from_iter(given), [300, 15].map(|it| (it, order.at + 30 * DAY)));
        assert_eq!(account.subscriptions, []);

        spend(server, provider, 120, "a").await;
        server.deliver(provider, &order.paid()).await;
        server.deliver(provider, &other.paid()).await;
        assert_eq!(left(server, provider).await, 280, "{provider}");
        server.deliver(provider, &order.refunded()).await;
        release(server, provider, "a").await;
        assert_eq!(left(server, provider).await, 100, "{provider}");
        assert_eq!(server.problems().await, ["spent_and_reversed"]);
        server.call("EraseAccount", json!({ "account": provider })).await;
    }
    assert_eq!(postgres.sql("SELECT count(*) FROM entitled_orders"), "0");
}

#[tokio::test]
async fn the_order_of_delivery_does_not_matter() {
    let server = setup().start();
    for provider in PROVIDERS {
        for (number, sequence) in PERMUTATIONS.into_iter().enumerate() {
            let account = format!("{provider}{number}");
            let [refunded, won, lost] =
                [1, 2, 4].map(|count| Order::new(provider, &account, "price_pack", count));
            let mut stories = vec![[refunded.paid(), refunded.refunded(), refunded.paid()]];
            if provider == "lemonsqueezy" {
                stories.push([won.paid(), won.paid(), won.paid()]);
            } else {
                stories.push([won.paid(), won.disputed(false), won.disputed(true)]);
                stories.push([lost.paid(), lost.disputed(false), lost.paid()]);
            }
            for event in stories.iter().flat_map(|story| sequence.map(|index| &story[index])) {
                server.deliver(provider, event).await;
            }
            assert_eq!(left(&server, &account).await, 200, "{account}");
        }
    }
    assert_eq!(server.problems().await, [""; 0]);
}

#[tokio::test]
async fn a_dispute_that_is_won_restores_what_was_unspent() {
    let server = setup().start();
    for provider in ["stripe", "paddle", "standard"] {
        let order = Order::new(provider, provider, "price_pack", 1);
        server.deliver(provider, &order.paid()).await;
        spend(&server, provider, 30, "a").await;
        server.deliver(provider, &order.disputed(false)).await;
        assert!(!server.consume(provider, 1, "b").await.allowed);
        server.deliver(provider, &order.disputed(true)).await;
        assert_eq!(left(&server, provider).await, 70, "{provider}");
    }
}

#[tokio::test]
async fn the_policy_can_forgive_refunds_and_disputes() {
    let policy = "policy = { on_refund = 'allow', on_dispute = 'allow' }";
    let server = Setup::new().catalog(&[policy, CATALOG].concat()).start();
    let order = Order::new("stripe", "acme", "price_pack", 1);
    for event in [order.paid(), order.disputed(false), order.refunded()] {
        server.deliver("stripe", &event).await;
        assert_eq!(left(&server, "acme").await, 100);
    }
}

#[tokio::test]
async fn one_order_can_hold_a_pack_a_pass_and_a_lifetime_price() {
    let server = setup().start();
    for provider in ["stripe", "paddle", "standard"] {
        let mut order = Order::new(provider, provider, "price_pack", 1);
        order.lines.extend([("price_week", 1), ("price_sso", 1)]);
        let state = async || {
            let (export, sso) = (server.allows(provider, "export"), server.allows(provider, "sso"));
            (left(&server, provider).await, export.await, sso.await)
        };
        server.deliver(provider, &order.paid()).await;
        assert_eq!(state().await, (100, true, true), "{provider}");
        if provider == "paddle" {
            let line = json!({ "item_id": "price_pack", "type": "full" });
            let part = json!({ "id": "part", "type": "partial", "items": [line] });
            let event = with(order.refunded(), json!({ "event_id": "part", "data": part }));
            server.deliver(provider, &event).await;
            assert_eq!(state().await, (0, true, true));
        }
        server.deliver(provider, &order.refunded()).await;
        assert_eq!(state().await, (0, false, false), "{provider}");
    }
}

#[tokio::test]
async fn what_is_unspent_follows_a_purchase_to_another_account() {
    let (servers, _postgres) = on_each_store(setup);
    for (server, provider) in servers.iter().flat_map(|it| PROVIDERS.map(|name| (it, name))) {
        let order = Order { account: None, ..Order::new(provider, provider, "price_pack", 1) };
        let [first, second] = ["first", "second"].map(|name| format!("{provider}_{name}"));
        server.deliver(provider, &order.paid()).await;
        assert_eq!(server.problems().await, ["unlinked"]);
        for (from, to, unspent) in
            [(&second, &first, 100), (&first, &second, 70), (&second, &first, 40)]
        {
            server.cli(&format!("link {to} {provider} {}", order.customer)).await.expect(0, "");
            assert_eq!((left(server, from).await, left(server, to).await), (0, unspent));
            spend(server, to, 30, &format!("of {unspent}")).await;
        }
        assert_eq!(left(server, &first).await, 10);
    }
}

#[tokio::test]
async fn an_order_waits_for_its_price_and_then_keeps_the_terms_that_it_got() {
    let server = Setup::new().catalog(&CATALOG.replace("price_pack", "other")).start();
    let orders = PROVIDERS.map(|provider| Order::new(provider, provider, "price_pack", 1));
    for order in &orders {
        server.deliver(order.provider, &order.paid()).await;
    }
    assert_eq!(server.problems().await, ["unmapped_price"; 4]);
    let session = json!({ "line_items": null, "metadata": { "price": "price_pack" } });
    let bare = Order::new("stripe", "bare", "price_pack", 1);
    server.deliver("stripe", &with(bare.paid(), json!({ "data": { "object": session } }))).await;

    server.setup.write("catalog.toml", CATALOG);
    eventually!(server.problems().await.is_empty());
    for account in PROVIDERS.into_iter().chain(["bare"]) {
        assert_eq!(left(&server, account).await, 100, "{account}");
        assert_eq!(server.account(account).await.subscriptions, []);
    }

    let edited =
        CATALOG.replace("= 100", "= 900").replace("\"free\"", "'free'\nfeatures = ['sso']");
    server.setup.write("catalog.toml", &edited);
    eventually!(server.allows("bare", "sso").await);
    // Its line items arrive, and correct the quantity.
    server.deliver("stripe", &Order { lines: vec![("price_pack", 2)], ..bare }.paid()).await;
    assert_eq!(left(&server, "bare").await, 200);

    server.setup.write("catalog.toml", CATALOG.replace("price_pack", "other"));
    eventually!(!server.allows("bare", "sso").await);
    for order in &orders {
        server.deliver(order.provider, &order.paid()).await;
        assert_eq!(left(&server, order.provider).await, 100);
        server.deliver(order.provider, &order.refunded()).await;
        assert_eq!(left(&server, order.provider).await, 0);
    }
    assert_eq!(server.problems().await, [""; 0]);
}

#[tokio::test]
async fn sync_finds_packs_and_passes_and_gives_nothing_twice() {
    for provider in ["stripe", "paddle", "lemonsqueezy"] {
        let orders = [("price_pack", 1), ("price_pack", 2), ("price_week", 1)]
            .map(|(price, quantity)| Order::new(provider, "acme", price, quantity));
        let listed = Vec::from_iter(orders.iter().map(Order::object));
        let api = Mock::start(move |request| {
            let of_orders =
                ["sessions", "transactions", "orders"].iter().any(|it| request.path.ends_with(it));
            reply(200, json!({ "data": if of_orders { &listed[..] } else { &[] } }))
        });
        let catalog = CATALOG.replace("lifetime_prices", "prices");
        let server = keyed(Setup::new().catalog(&catalog), provider, &api).start();
        server.deliver(provider, &orders[0].paid()).await;
        spend(&server, "acme", 100, "a").await;
        server.cli(&format!("sync {provider} --dry-run")).await.expect(0, "would change acme");
        assert_eq!(left(&server, "acme").await, 0);
        server.cli(&format!("sync {provider}")).await.expect(0, "3 read");
        assert!(server.allows("acme", "export").await);
        assert_eq!(left(&server, "acme").await, 200, "{provider}");

        for top_up in server.account("acme").await.top_ups {
            server.cli(&format!("top-up delete acme {}", top_up.id)).await.expect(0, "");
        }
        server.cli(&format!("sync {provider}")).await.expect(0, "0 accounts changed");
    }
}

#[tokio::test]
async fn the_order_that_begins_a_lemon_squeezy_subscription_is_no_pack() {
    let server = setup().start();
    for variant in ["price_pro", "unlisted"] {
        server
            .deliver("lemonsqueezy", &Order::new("lemonsqueezy", "acme", variant, 1).paid())
            .await;
    }
    assert_eq!(server.account("acme").await.top_ups, []);
}

#[tokio::test]
async fn an_account_can_buy_and_spend_more_packs_than_it_can_hold() {
    let postgres = Postgres::start();
    let server = Setup::on(&postgres).catalog(&CATALOG.replace(", images = 5", "")).start();
    let order = Order::new("standard", "acme", "price_pack", 1);
    for number in 0..1100 {
        let id = number.to_string();
        server.deliver("standard", &Order { id: id.clone(), ..order.clone() }.paid()).await;
        spend(&server, "acme", 100, &id).await;
    }
    assert!(server.account("acme").await.top_ups.len() < 8);
    let longest = postgres.sql("SELECT max(length(receipt)) FROM entitled_uses");
    assert!(longest.parse::<u32>().unwrap() < 1500, "{longest}");

    assert_eq!(put_top_up(&server, "standard:5:small:api_calls").await, 200);
    assert_eq!(left(&server, "acme").await, 0);
    release(&server, "acme", "6").await;
    assert_eq!(left(&server, "acme").await, 100);
}

#[tokio::test]
async fn a_deleted_top_up_does_not_come_back_by_a_release() {
    let server = setup().start();
    for id in 0..8 {
        assert_eq!(put_top_up(&server, &id.to_string()).await, 200);
        spend(&server, "acme", 100, &id.to_string()).await;
    }
    assert_eq!(server.account("acme").await.top_ups, []);
    server.cli("top-up delete acme 3").await.expect(0, "");
    for key in ["3", "4"] {
        release(&server, "acme", key).await;
    }
    assert_eq!(left(&server, "acme").await, 100);
}

#[tokio::test]
async fn an_account_that_is_full_takes_another_top_up_once_any_is_spent() {
    let server = setup().start();
    let import = async |ids: std::ops::Range<u32>| {
        let rows = String::from_iter(ids.map(|id| format!("acme,api_calls,{id},100\n")));
        server.setup.write("in.csv", format!("account,feature,top_up,top_up_amount\n{rows}"));
        server.cli("import in.csv").await
    };
    import(0..1000).await.expect(0, "1000 changed");
    assert_eq!(put_top_up(&server, "more").await, 400);
    server.deliver("standard", &Order::new("standard", "acme", "price_pack", 1).paid()).await;
    assert_eq!(server.problems().await, ["account_full"]);
    let listed = server.cli("events").await.out;
    assert!(
        listed.contains("top_up: an account holds") && listed.contains("or top-ups"),
        "{listed}"
    );

    // Too few to be set aside, until the account fills up again.
    server.cli("top-up delete acme 999").await.expect(0, "");
    spend(&server, "acme", 100, "a").await;
    assert_eq!([put_top_up(&server, "x").await, put_top_up(&server, "y").await], [200; 2]);
    server.cli("top-up delete acme 998").await.expect(0, "");
    spend(&server, "acme", 100, "b").await;
    import(1000..1002).await.expect(0, "2 changed");
    assert_eq!(left(&server, "acme").await, 100_000);
}

#[tokio::test]
async fn a_pack_is_not_written_as_a_subscription_nor_sold_as_an_add_on() {
    let server = setup().start();
    let subscription = json!({
        "id": "a", "status": "SUBSCRIPTION_STATUS_ACTIVE", "one_time": true,
        "items": [{ "prices": ["price_pack"] }],
    });
    let request = json!({ "account": "acme", "subscription": subscription });
    let (status, error) = server.post("AdminService/PutSubscription", request).await;
    assert!(status == 400 && error.to_string().contains("write a top-up instead"), "{error}");

    for (limit, warns) in [("api_calls", true), ("images", false)] {
        let text = CATALOG.replace("features = [\"sso\"]", &format!("limits.{limit} = 5"));
        server.setup.write("new.toml", text);
        let said = server.cli("validate new.toml").await;
        assert_eq!(said.err.contains("use [[pack]]"), warns, "{said:?}");
        said.expect(0, "is valid");
    }
}
