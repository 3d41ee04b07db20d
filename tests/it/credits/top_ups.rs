//! What is left of a top-up is usage, also beside the last release.

use serde_json::json;

use super::{counts, decided, with_credits};
use crate::{
    eventually,
    support::{
        postgres::Postgres,
        redis::Redis,
        server::{Server, Setup, on_each_store},
    },
    upgrade::released,
};

const AMOUNT: u64 = 5;

async fn put(server: &Server, number: u64) {
    let top_up = json!({ "id": format!("{number:03}"), "feature": "credits", "amount": AMOUNT });
    server.call("PutTopUp", json!({ "account": "acme", "top_up": top_up })).await;
}

async fn spend(node: &Server, quantity: u64, key: &str) -> bool {
    decided(node, "credits", quantity, json!({ "idempotency_key": key })).await.allowed
}

async fn release(node: &Server, key: &str) {
    node.cli(&format!("release acme {key}")).await.expect(0, "");
}

async fn left(node: &Server) -> u64 {
    counts(node, "credits", json!({})).await.1
}

#[tokio::test]
async fn spending_and_releasing_write_no_facts() {
    let (servers, postgres) = on_each_store(with_credits);
    for server in &servers {
        for number in 0..20 {
            put(server, number).await;
        }
        for number in 0..20 {
            assert!(spend(server, AMOUNT, &number.to_string()).await);
        }
        release(server, "0").await;
        assert_eq!(left(server).await, AMOUNT);
        assert_eq!(server.account("acme").await.revision, 20);
    }
    assert_eq!(postgres.sql("SELECT count(*) FROM entitled_history"), "20");
}

#[tokio::test]
async fn spent_top_ups_leave_with_a_write_of_facts_and_still_take_a_release() {
    let (servers, _postgres) = on_each_store(with_credits);
    for server in &servers {
        for number in 0..8 {
            put(server, number).await;
            assert!(spend(server, AMOUNT, &number.to_string()).await);
        }
        put(server, 8).await;
        let account = server.account("acme").await;
        assert_eq!((account.top_ups.len(), account.revision), (1, 9));
        assert!(spend(server, 1, "more").await);

        put(server, 2).await;
        server.cli("top-up delete acme 003").await.expect(0, "");
        release(server, "3").await;
        assert_eq!((left(server).await, server.account("acme").await.revision), (AMOUNT - 1, 9));
        release(server, "4").await;
        assert_eq!(left(server).await, 2 * AMOUNT - 1);
    }
}

#[tokio::test]
async fn both_releases_set_aside_and_bring_back_without_losing_or_doubling_a_credit() {
    let (postgres, redis) = (Postgres::start(), Redis::start());
    let shared =
        || with_credits().set("DATABASE_URL", postgres.url()).set("REDIS_URL", redis.url());
    let servers = [released(shared()).start(), shared().start()];
    let sidecars = [
        released(Setup::sidecar(servers[1].setup.grpc_port)).start(),
        Setup::sidecar(servers[0].setup.grpc_port).start(),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let (mut expected, mut bought, mut spent) = (0, 0, Vec::<(String, u64)>::new());
    for step in 0..240 {
        // Each server works alone for a while, so that each comes to set aside.
        let server = &servers[if step < 160 { step / 80 } else { random.usize(..2) }];
        match random.u8(..10) {
            0 if !spent.is_empty() => {
                let (key, quantity) = spent.remove(random.usize(..spent.len()));
                // Either release answers a repeat, whichever recorded the Consume.
                for server in &servers {
                    assert!(spend(server, quantity, &key).await, "step {step}");
                }
                release(&servers[random.usize(..2)], &key).await;
                expected += quantity;
            }
            1 if bought > 0 => put(server, random.u64(..bought)).await,
            _ if expected < AMOUNT => {
                put(server, bought).await;
                (expected, bought) = (expected + AMOUNT, bought + 1);
            }
            _ => {
                let (key, quantity) = (step.to_string(), random.u64(1..=expected));
                assert!(spend(server, quantity, &key).await, "step {step}");
                expected -= quantity;
                spent.push((key, quantity));
            }
        }
        if step % 20 == 19 {
            for node in servers.iter().chain(&sidecars) {
                eventually!(left(node).await == expected);
            }
        }
    }
    let set_aside_by = |writes: &str| {
        postgres.sql(&format!("SELECT count(*) > 1 FROM entitled_history WHERE {writes}"))
    };
    assert_eq!(["actor = 'metering'", "note LIKE '%set aside'"].map(set_aside_by), ["t", "t"]);
}

async fn left_at(server: &Server, account: &str) -> u64 {
    counts(server, "credits", json!({ "account": account })).await.1
}

#[tokio::test]
async fn a_move_takes_what_is_unspent_once_and_a_release_follows_it() {
    let (servers, _postgres) = on_each_store(with_credits);
    for server in &servers {
        let all =
            async || [left(server).await, left_at(server, "b").await, left_at(server, "c").await];
        put(server, 0).await;
        assert!(spend(server, 2, "first").await && spend(server, 1, "second").await);
        for account in ["b", "c"] {
            server.put_on(account, "free").await;
        }
        server.cli("top-up move acme 000 b --dry-run").await.expect(0, "nothing was written");
        assert_eq!(all().await, [2, 0, 0]);
        let request = json!({ "account": "acme", "id": "000", "to_account": "b" });
        let moved = server.call("MoveTopUp", request.clone()).await;
        server.cli("explain b").await.expect(0, "moved from");
        assert_eq!(server.call("MoveTopUp", request).await["toRevision"], moved["toRevision"]);

        // The old account can neither get it again nor delete it.
        put(server, 0).await;
        server.cli("top-up delete acme 000").await.expect(0, "");
        assert_eq!(all().await, [0, 2, 0]);

        assert!(decided(server, "credits", 2, json!({ "account": "b" })).await.allowed);
        server.cli("top-up move b 000 c").await.expect(0, "moved");
        for _ in 0..2 {
            release(server, "first").await;
            assert_eq!(all().await, [0, 0, 2]);
        }
        server.cli("top-up move c 000 acme").await.expect(0, "moved");
        release(server, "second").await;
        assert_eq!(all().await, [3, 0, 0]);
    }
}

#[tokio::test]
async fn a_move_that_would_lose_or_double_credits_is_refused() {
    let server = with_credits().start();
    for number in 0..3 {
        put(&server, number).await;
    }
    for command in ["put b credits 9 --id 000", "delete acme 001", "move acme 002 c"] {
        server.cli(&format!("top-up {command}")).await.expect(0, "");
    }
    for (id, refusal) in [
        ("000", "has had another top-up"),
        ("001", "has no top-up"),
        ("002", "was moved to \"c\""),
        ("003", "has no top-up"),
    ] {
        server.cli(&format!("top-up move acme {id} b")).await.expect(2, refusal);
    }
    assert_eq!((left(&server).await, left_at(&server, "b").await), (AMOUNT, 9));
}
