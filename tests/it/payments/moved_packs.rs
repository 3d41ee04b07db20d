//! A pack that has left the account that bought it.

use serde_json::json;

use super::{
    advice::follow,
    orders::{CATALOG, Order},
};
use crate::support::{
    events::PROVIDERS,
    server::{Server, Setup, on_each_store},
};

fn setup() -> Setup {
    Setup::new().catalog(CATALOG)
}

async fn left<const N: usize>(server: &Server, accounts: [&str; N]) -> Vec<u64> {
    let mut all = Vec::new();
    for account in accounts {
        let quota = server.check(account, "api_calls").await.quota;
        all.push(quota.and_then(|quota| quota.remaining).unwrap_or(0));
    }
    all
}

async fn run(server: &Server, command: String) {
    server.cli(&command).await.expect(0, "");
}

/// Delivers the order, spends 30 of its 100 calls under the key `a`, and returns their top-up's id.
async fn begin(server: &Server, order: &Order, account: &str) -> String {
    server.deliver(order.provider, &order.paid()).await;
    assert!(server.consume(account, 30, "a").await.allowed);
    server.account(account).await.top_ups.remove(0).id
}

#[tokio::test]
async fn its_order_neither_takes_it_back_nor_gives_it_twice_and_a_refund_reaches_it() {
    let (servers, _postgres) = on_each_store(setup);
    for (server, provider) in servers.iter().flat_map(|it| PROVIDERS.map(|name| (it, name))) {
        let (order, heir) =
            (Order::new(provider, provider, "price_pack", 1), format!("{provider}_heir"));
        let id = begin(server, &order, provider).await;
        run(server, format!("top-up move {provider} {id} {heir}")).await;
        server.deliver(provider, &order.paid()).await;
        assert_eq!(left(server, [provider, &heir]).await, [0, 70], "{provider}");
        server.deliver(provider, &order.refunded()).await;
        run(server, format!("release {provider} a")).await;
        assert_eq!(left(server, [provider, &heir]).await, [0, 0], "{provider}");
    }
}

#[tokio::test]
async fn a_release_follows_a_link_and_a_link_leaves_a_moved_pack_where_it_is() {
    let (servers, _postgres) = on_each_store(setup);
    for server in &servers {
        let order = Order { account: None, ..Order::new("paddle", "x", "price_pack", 1) };
        let link = |account| run(server, format!("link {account} paddle {}", order.customer));
        link("first").await;
        let id = begin(server, &order, "first").await;
        link("second").await;
        run(server, "release first a --quantity 10".into()).await;
        assert_eq!(left(server, ["first", "second"]).await, [0, 80]);

        run(server, format!("top-up move second {id} third")).await;
        assert!(server.consume("third", 5, "b").await.allowed);
        for account in ["first", "third", "fourth"] {
            link(account).await;
            let holder = if account == "fourth" { "fourth" } else { "third" };
            assert_eq!(left(server, ["first", "second", holder]).await, [0, 0, 75], "{account}");
        }
        run(server, format!("top-up move fourth {id} first")).await;
        link("fifth").await;
        server.deliver("paddle", &order.refunded()).await;
        assert_eq!(left(server, ["first", "third", "fourth", "fifth"]).await, [0; 4]);
    }
}

#[tokio::test]
async fn the_command_that_a_link_advises_moves_it() {
    let server = setup().start();
    for provider in ["stripe", "standard"] {
        let (order, heir) =
            (Order::new(provider, provider, "price_pack", 1), format!("{provider}_heir"));
        begin(&server, &order, provider).await;
        let link = json!({ "account": heir, "provider": provider, "customer": order.customer });
        let answer = server.call("LinkCustomer", link).await;
        follow(&server, answer["notMoved"][0]["advice"].as_str().unwrap()).await;
        server.deliver(provider, &order.paid()).await;
        assert_eq!(left(&server, [provider, &heir]).await, [0, 70], "{provider}");
        let not_its_own = format!("subscription move {provider} {provider}:{} other", order.id);
        server.cli(&not_its_own).await.expect(2, "has no subscription");
    }
}
