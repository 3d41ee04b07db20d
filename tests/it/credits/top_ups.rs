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
