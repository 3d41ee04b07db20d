//! One use that takes from several meters, and costs that are known only afterwards.

use serde_json::json;
use tonic::Code;

use super::{consume, counts, decided, with_credits};
use crate::{
    eventually,
    support::{
        in_days, in_millis, pause, pb,
        postgres::Postgres,
        server::{Setup, on_each_store},
    },
};

#[tokio::test]
async fn a_use_takes_from_every_meter_or_from_none_and_fractions_add_up() {
    let (servers, _postgres) = on_each_store(with_credits);
    for server in &servers {
        let sidecar = Setup::sidecar(server.setup.grpc_port).start();
        server.put_on("acme", "pro").await;
        let first = decided(&sidecar, "video", 3, json!({ "idempotency_key": "v" })).await;
        assert_eq!(
            (first.quota, first.pools["credits"].used, first.pools["gpu"].remaining),
            (None, 30, Some(0))
        );
        assert_eq!(decided(server, "video", 3, json!({ "idempotency_key": "v" })).await, first);
        let denied = decided(&sidecar, "video", 1, json!({})).await;
        assert_eq!((denied.allowed, denied.limited_by.as_str()), (false, "gpu"));
        assert_eq!(counts(&sidecar, "credits", json!({})).await, (30, 70));

        for expected in [(31, 69), (31, 69), (31, 69), (31, 69), (31, 69), (32, 68)] {
            decided(&sidecar, "token", 100, json!({})).await;
            assert_eq!(counts(&sidecar, "credits", json!({})).await, expected);
        }
        assert!(!decided(&sidecar, "token", 34_401, json!({})).await.allowed);
        assert!(decided(&sidecar, "token", 34_400, json!({})).await.allowed);

        sidecar.cli("release acme v --quantity 2").await.expect(0, "2 given back");
        assert_eq!(counts(&sidecar, "credits", json!({})).await, (80, 20));
        assert_eq!(counts(&sidecar, "gpu", json!({})).await, (1, 2));
    }
}

#[tokio::test]
async fn an_overflow_in_one_meter_records_nothing_in_any() {
    let server = with_credits().start();
    server.call("PutAccount", json!({ "account": { "id": "acme", "beta": true } })).await;
    let status = consume(&server, "video", i64::MAX as u64 / 2, json!({})).await.unwrap_err();
    assert!(status.message().starts_with("quantity: would take the count past"), "{status}");
    assert_eq!(server.account("acme").await.meters, []);
}

#[tokio::test]
async fn work_that_is_done_is_recorded_past_the_limit_and_stops_the_next() {
    let server = with_credits().start();
    server.put_on("acme", "pro").await;
    decided(&server, "credits", 90, json!({})).await;
    assert!(!decided(&server, "credits", 50, json!({})).await.allowed);
    server.cli("consume acme credits job --quantity 50 --already-used").await.expect(0, "used 140");
    assert_eq!(server.reason("acme", "token").await, "limit_exceeded");

    server.cli("account put acme --state suspended").await.expect(0, "");
    assert!(!decided(&server, "credits", 5, json!({ "already_used": true })).await.allowed);
    assert_eq!(server.account("acme").await.meters[0].used, 140);
}

#[tokio::test]
async fn an_estimate_is_settled_once_and_a_repeat_says_so() {
    let server = with_credits().start();
    server.put_on("acme", "pro").await;
    server.cli("top-up put acme credits 30 --id bought").await.expect(0, "");
    let job = || json!({ "idempotency_key": "job" });
    assert!(!consume(&server, "credits", 120, job()).await.unwrap().released);
    server.cli("release acme job --quantity 121").await.expect(2, "more than the 120");
    server.cli("release acme job --quantity 0").await.expect(0, "0 given back");
    for _ in 0..2 {
        server.cli("release acme job --quantity 25").await.expect(0, "25 given back");
    }
    server.cli("release acme job").await.expect(2, "differs from the 25 released before");
    assert_eq!(counts(&server, "credits", json!({})).await, (95, 35));
    assert_eq!(
        counts(&server, "credits", json!({ "at": in_days(40) })).await,
        (0, 130),
        "the top-up is whole again"
    );
    let repeat = consume(&server, "credits", 120, job()).await.unwrap();
    assert_eq!((repeat.released, repeat.released_quantity), (true, 25));
    let other = json!({ "idempotency_key": "job", "already_used": true });
    assert_eq!(
        consume(&server, "credits", 120, other).await.unwrap_err().code(),
        Code::InvalidArgument
    );
}

#[tokio::test]
async fn a_pools_past_is_known_whichever_feature_drew_on_it() {
    let (servers, _postgres) = on_each_store(with_credits);
    for server in &servers {
        server.put_on("acme", "pro").await;
        let mut instants = Vec::new();
        for (feature, quantity) in [("credits", 1), ("video", 1), ("token", 1000), ("credits", 4)] {
            decided(server, feature, quantity, json!({})).await;
            pause(5).await;
            instants.push(in_millis(0));
            pause(5).await;
        }
        for (as_of, used) in instants.iter().zip([1, 11, 13, 17]) {
            let answer = server
                .call("Explain", json!({ "account": "acme", "feature": "token", "as_of": as_of }))
                .await;
            let decision: pb::CheckResponse =
                serde_json::from_value(answer["decision"].clone()).unwrap();
            assert_eq!(decision.pools["credits"].used, used);
        }
    }
}

#[tokio::test]
async fn a_sidecar_never_sees_spent_top_ups_as_full_when_they_leave_the_facts() {
    let postgres = Postgres::start();
    let server = with_credits().set("DATABASE_URL", postgres.url()).start();
    let sidecar = Setup::sidecar(server.setup.grpc_port).start();
    for number in 0..20 {
        let top_up = json!({ "id": format!("{number:02}"), "feature": "credits", "amount": 5 });
        server.call("PutTopUp", json!({ "account": "acme", "top_up": top_up })).await;
    }
    eventually!(sidecar.check("acme", "credits").await.quota.unwrap().remaining == Some(100));
    // From here on, only the usage can tell the sidecar that its facts are behind.
    postgres.sql("CREATE RULE silent AS ON INSERT TO entitled_changes DO INSTEAD NOTHING");
    for left in (0..20).rev() {
        decided(&sidecar, "credits", 5, json!({})).await;
        assert_eq!(counts(&sidecar, "credits", json!({})).await.1, left * 5);
        // Spent top-ups leave with a write of facts.
        server.cli(&format!("override put acme gpu --extra {}", left + 1)).await.expect(0, "");
    }
    assert_eq!(server.account("acme").await.top_ups.len(), 4);
}
