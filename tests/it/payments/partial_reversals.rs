//! A refund or dispute acts on what its own payment bought, and on nothing else.

use serde_json::json;

use super::{
    baskets::Basket,
    buyers::deliver_all,
    lines::left,
    orders::{CATALOG, Order},
};
use crate::support::{
    DAY,
    events::{Moment, stripe},
    server::{self, Server, Setup, on_each_store},
};

fn with_policy(policy: &str) -> Setup {
    Setup::new().catalog(&format!("policy = {{ {policy} }}\n{CATALOG}"))
}

/// Of the 1,000 that the order cost.
async fn refund_part(server: &Server, order: &Order, amount: u32) {
    let charge = json!({ "id": "ch_1", "payment_intent": order.id, "amount": 1000, "amount_refunded": amount });
    server
        .deliver("stripe", &stripe("charge.refunded", order.at + i64::from(amount), charge))
        .await;
}

#[tokio::test]
async fn a_refunded_proration_undoes_the_upgrade_and_a_refunded_duplicate_nothing() {
    let policy = "[policy]\non_subscription_refund = 'deny'";
    let server = Setup::new().catalog(&server::CATALOG.replace("[policy]", policy)).start();
    for provider in ["stripe", "paddle"] {
        let pro = Moment::of(provider);
        let team = Moment { price: "price_team", ..pro.then(500, "active") };
        let [base, duplicate] = [(); 2].map(|()| Basket::new(provider, &pro, &[("price_pro", 1)]));
        let proration =
            Basket { is_upgrade: true, ..Basket::new(provider, &team, &[("price_team", 1)]) };
        let states = vec![pro.event(provider, None), team.event(provider, Some(&pro))];
        deliver_all(
            &server,
            provider,
            &[states, base.paid(), duplicate.paid(), proration.paid()].concat(),
        )
        .await;
        for (refunded, plan) in [(&duplicate, "team"), (&proration, "pro"), (&base, "free")] {
            server.deliver(provider, &refunded.refunded()).await;
            assert_eq!(server.check(provider, "export").await.effective_plan, plan, "{provider}");
        }
    }
    assert_eq!(server.problems().await, ["refunded"; 6]);
}

#[tokio::test]
async fn a_partial_refund_of_a_pack_is_listed_or_taken_pro_rata_or_allowed() {
    for (policy, kept, listed) in [
        ("", 450, vec!["partly_refunded"]),
        ("on_partial_refund = 'pro_rata'", 150, vec![]),
        ("on_partial_refund = 'allow'", 450, vec![]),
    ] {
        let (server, order) =
            (with_policy(policy).start(), Order::new("stripe", "acme", "price_pack", 5));
        server.deliver("stripe", &order.paid()).await;
        assert!(server.consume("acme", 50, "a").await.allowed);
        refund_part(&server, &order, 600).await;
        assert_eq!(
            (left(&server, "acme").await, server.problems().await),
            (kept, listed.iter().map(|it| it.to_string()).collect())
        );
    }
}

#[tokio::test]
async fn a_pass_is_shortened_pro_rata() {
    let server = with_policy("on_partial_refund = 'pro_rata'").start();
    let order = Order::new("stripe", "acme", "price_week", 2);
    server.deliver("stripe", &order.paid()).await;
    refund_part(&server, &order, 500).await;
    assert_eq!(
        server.check("acme", "export").await.standing.unwrap().expires_at.unwrap().seconds,
        order.at + 7 * DAY
    );
}

#[tokio::test]
async fn a_partial_refund_of_several_lines_takes_only_from_one_that_it_names() {
    let server = with_policy("on_partial_refund = 'pro_rata'").start();
    for (provider, kept, listed) in [("paddle", 50, 0), ("stripe", 500, 1)] {
        let basket =
            Basket::new(provider, &Moment::of(provider), &[("price_pro", 1), ("price_pack", 5)]);
        deliver_all(
            &server,
            provider,
            &[basket.paid(), vec![basket.refund(Some("price_pack"), 900)]].concat(),
        )
        .await;
        assert_eq!(left(&server, provider).await, kept);
        assert_eq!(server.problems().await, vec!["partly_refunded"; listed]);
    }
}

#[tokio::test]
async fn what_was_spent_of_a_disputed_pack_is_listed_and_owed_until_the_dispute_is_won() {
    let catalog = CATALOG.replace("reset = \"month\"", "reset = \"month\", debt = true");
    let (servers, _postgres) = on_each_store(|| Setup::new().catalog(&catalog));
    for (server, provider) in
        servers.iter().flat_map(|it| [(it, "stripe"), (it, "paddle"), (it, "standard")])
    {
        let [first, second] =
            [3, 5].map(|count| Order::new(provider, provider, "price_pack", count));
        server.deliver(provider, &first.paid()).await;
        assert!(server.consume(provider, 280, "a").await.allowed);
        server.deliver(provider, &first.disputed(false)).await;
        server.cli("events").await.expect(0, "spent_and_reversed 280 api_calls");
        server.deliver(provider, &second.paid()).await;
        assert_eq!(left(server, provider).await, 220, "{provider}");
        server.deliver(provider, &first.disputed(true)).await;
        assert_eq!((left(server, provider).await, server.problems().await), (520, vec![]));
    }
}

#[tokio::test]
async fn a_partial_refund_and_a_won_dispute_reach_a_pack_that_was_moved() {
    let server = with_policy("on_partial_refund = 'pro_rata'").start();
    let order = Order::new("stripe", "acme", "price_pack", 1);
    server.deliver("stripe", &order.paid()).await;
    assert!(server.consume("acme", 30, "a").await.allowed);
    let id = server.account("acme").await.top_ups.remove(0).id;
    server.cli(&format!("top-up move acme {id} heir")).await.expect(0, "");
    refund_part(&server, &order, 500).await;
    for (is_won, kept) in [(false, 0), (true, 20)] {
        server.deliver("stripe", &order.disputed(is_won)).await;
        assert_eq!((left(&server, "acme").await, left(&server, "heir").await), (0, kept));
    }
}
