//! Both releases at once, as servers and as sidecars.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tonic::{Code, Status};

use super::{
    Fleet,
    accounts::{carry_on, fill},
    compare::assert_kept,
    orders::Order,
    records::{answers, stored},
};
use crate::{
    eventually,
    support::{
        events::{Moment, PROVIDERS},
        in_days, in_millis, pause,
        process::Signal,
        server::Server,
    },
};

async fn expect_everywhere(fleet: &Fleet, account: &str, reason: &str) {
    for node in fleet.nodes() {
        eventually!(node.reason(account, "export").await == reason);
    }
}

async fn expect_used_everywhere(fleet: &Fleet, account: &str, used: u64) {
    for node in fleet.nodes() {
        eventually!(node.quota(account).await.used == used);
    }
}

async fn expect_alike_everywhere(fleet: &Fleet, accounts: &[String]) {
    // An answer that is not marked stale shows every write from over a second ago.
    pause(1000).await;
    for node in fleet.nodes() {
        eventually!(!node.check("old-metered", "api_calls").await.stale);
    }
    let at = in_days(0);
    let expected = stored(&fleet.released, accounts, &at).await;
    assert_kept(&expected, &stored(&fleet.current, accounts, &at).await);
    for sidecar in [&fleet.released_sidecar, &fleet.current_sidecar] {
        assert_kept(&expected["answers"], &answers(sidecar, accounts, &at).await);
    }
}

#[tokio::test]
async fn every_kind_of_account_answers_alike_on_every_node_whichever_release_changes_it() {
    let fleet = Fleet::start().await;
    let accounts = [fill(&fleet.released, "old").await, fill(&fleet.current, "new").await].concat();
    expect_alike_everywhere(&fleet, &accounts).await;
    carry_on(&fleet.current, "old").await;
    carry_on(&fleet.released, "new").await;
    expect_alike_everywhere(&fleet, &accounts).await;
}

#[tokio::test]
async fn what_either_release_leaves_in_redis_misleads_neither() {
    let mut fleet = Fleet::start().await;
    for (writer, account) in fleet.servers().into_iter().zip(["old", "new"]) {
        writer.put_on(account, "pro").await;
        let keys = || fleet.redis.ask("DBSIZE").parse::<u32>().unwrap();
        let before = keys();
        assert!(writer.allows(account, "export").await);
        eventually!(keys() > before);
    }
    // With nothing in memory, each looks in Redis first.
    for server in [&mut fleet.released, &mut fleet.current] {
        // Tried again if need be, since a node passes over a Redis that answers slowly.
        eventually!({
            server.restart_as(server.setup.binary.clone());
            eventually!(server.metric("redis_up").await == 1.0);
            for account in ["old", "new"] {
                assert_eq!(server.reason(account, "export").await, "plan_includes_feature");
            }
            server.metric("cache_hits_total{tier=\"redis\"}").await >= 1.0
        });
    }
}

#[tokio::test]
async fn a_write_and_an_erasure_through_either_release_reach_every_node() {
    let fleet = Fleet::start().await;
    let [old, new] = fleet.servers();
    for (one, other, account) in [(old, new, "a"), (new, old, "b")] {
        // Each step also leaves the account in every cache, for the next to invalidate.
        expect_everywhere(&fleet, account, "unknown_account").await;
        one.put_on(account, "pro").await;
        expect_everywhere(&fleet, account, "plan_includes_feature").await;
        other.cli(&format!("override deny {account} export")).await.expect(0, "");
        expect_everywhere(&fleet, account, "override_denied").await;
        one.consume(account, 7, "k").await;
        expect_used_everywhere(&fleet, account, 7).await;

        other.call("EraseAccount", json!({ "account": account })).await;
        expect_everywhere(&fleet, account, "unknown_account").await;
        one.put_on(account, "pro").await;
        expect_everywhere(&fleet, account, "plan_includes_feature").await;
        expect_used_everywhere(&fleet, account, 0).await;
    }
}

#[tokio::test]
async fn webhooks_split_between_the_releases_fold_into_one_subscription() {
    let fleet = Fleet::start().await;
    let [old, new] = fleet.servers();
    for provider in PROVIDERS {
        for (one, other, name) in [(old, new, "a"), (new, old, "b")] {
            let account = format!("{provider}-{name}");
            let begun = Moment::of(&account);
            let first = begun.event(provider, None);
            one.deliver(provider, &first).await;
            expect_everywhere(&fleet, &account, "plan_includes_feature").await;
            other
                .deliver(provider, &begun.then(20, "canceled").event(provider, Some(&begun)))
                .await;

            // A repeat, and a late event that only the other release's event outdates.
            other.deliver(provider, &first).await;
            one.deliver(provider, &begun.then(10, "active").event(provider, Some(&begun))).await;
            for node in fleet.nodes() {
                eventually!(!node.check(&account, "export").await.allowed);
            }
            for server in [one, other] {
                assert!(!server.check(&account, "export").await.allowed, "{account}");
                assert_eq!(server.account(&account).await.subscriptions.len(), 1, "{account}");
            }
        }
    }
}

#[tokio::test]
async fn a_consume_is_replayed_and_given_back_through_the_other_release() {
    let fleet = Fleet::start().await;
    let [old, new, old_sidecar, new_sidecar] = fleet.nodes();
    let pairs = [(old, new), (new, old), (old_sidecar, new_sidecar), (new_sidecar, old_sidecar)];
    for (number, (one, other)) in pairs.into_iter().enumerate() {
        let account = &number.to_string();
        old.put_on(account, "pro").await;
        expect_everywhere(&fleet, account, "plan_includes_feature").await;
        one.consume(account, 60, "first").await;
        other.consume(account, 5, "second").await;
        let replay = other.consume(account, 60, "first").await;
        assert_eq!((replay.allowed, replay.quota.unwrap().used), (true, 60));
        expect_used_everywhere(&fleet, account, 65).await;

        for node in [other, one] {
            let request = json!({ "account": account, "idempotency_key": "first" });
            assert_eq!(node.post("EntitlementService/Release", request).await.1["quantity"], "60");
            expect_used_everywhere(&fleet, account, 5).await;
        }
    }
}

#[tokio::test]
async fn a_pack_is_given_spent_and_taken_back_once_across_the_releases() {
    let fleet = Fleet::start().await;
    let [old, new] = fleet.servers();
    for (one, other, account) in [(old, new, "a"), (new, old, "b")] {
        let expect_left = async |left| {
            for node in fleet.nodes() {
                let quota = async || node.check(account, "api_calls").await.quota;
                eventually!(quota().await.is_some_and(|quota| quota.remaining == Some(left)));
            }
        };
        let order = Order::new("stripe", account, "price_pack", 1);
        one.deliver("stripe", &order.paid()).await;
        other.deliver("stripe", &order.paid()).await;
        expect_left(200).await;
        // Each release in turn, and then both at once, for more than is left.
        one.consume(account, 110, "first").await;
        other.consume(account, 20, "second").await;
        expect_left(70).await;
        one.deliver("stripe", &order.disputed(false)).await;
        expect_left(0).await;
        other.deliver("stripe", &order.disputed(true)).await;
        expect_left(70).await;
        let race = async |number: usize| {
            fleet.nodes()[number % 4].consume(account, 5, &number.to_string()).await.allowed
        };
        let outcomes = join_all((0..24).map(race)).await;
        assert_eq!(outcomes.iter().filter(|allowed| **allowed).count(), 14);
        expect_left(0).await;
    }
}

#[tokio::test]
async fn writes_and_consumes_racing_through_both_releases_lose_nothing() {
    const EACH: u64 = 25;
    let fleet = Fleet::start().await;
    fleet.released.put_on("acme", "pro").await;
    expect_everywhere(&fleet, "acme", "plan_includes_feature").await;
    let write = async |(writer, server): (usize, &Server)| {
        let mut revisions = Vec::new();
        for number in 0..EACH {
            let top_up =
                json!({ "id": format!("{writer}-{number}"), "feature": "emails", "amount": 1 });
            let answer =
                server.call("PutTopUp", json!({ "account": "acme", "top_up": top_up })).await;
            revisions.push(answer["revision"].to_string());
        }
        revisions
    };
    let consume = async |(caller, node): (usize, &Server)| {
        for number in 0..EACH {
            // All callers send the shared key, which must count once.
            for key in [format!("{caller}-{number}"), format!("shared-{number}")] {
                // The writers may keep the account locked past a deadline. A caller then repeats the key.
                let mut answer = node.try_consume("acme", "api_calls", 1, &key).await;
                for _ in 0..10 {
                    let is_busy = |status: &Status| {
                        matches!(status.code(), Code::Unavailable | Code::DeadlineExceeded)
                    };
                    if answer.as_ref().is_err_and(is_busy) {
                        answer = node.try_consume("acme", "api_calls", 1, &key).await;
                    }
                }
                assert!(answer.unwrap().allowed);
            }
        }
    };
    let (revisions, _) = tokio::join!(
        join_all(fleet.servers().repeat(2).into_iter().enumerate().map(write)),
        join_all(fleet.nodes().into_iter().enumerate().map(consume)),
    );

    assert_eq!(BTreeSet::from_iter(revisions.concat()).len() as u64, 4 * EACH);
    let revision = fleet.postgres.sql("SELECT revision FROM entitled_accounts WHERE id = 'acme'");
    assert_eq!(revision, (1 + 4 * EACH).to_string());
    for server in fleet.servers() {
        let record = server.account("acme").await;
        assert_eq!((record.top_ups.len() as u64, record.meters[0].used), (4 * EACH, 5 * EACH));
    }
    expect_used_everywhere(&fleet, "acme", 5 * EACH).await;
}

#[tokio::test]
async fn each_outgoing_event_is_made_once() {
    let fleet = Fleet::start().await;
    let accounts = Vec::from_iter((0..20).map(|number| number.to_string()));
    for (number, account) in accounts.iter().enumerate() {
        let [one, other] = [number, number + 1].map(|turn| fleet.servers()[turn % 2]);
        one.put_on(account, "pro").await;
        other.put_on(account, "team").await;
        // The clock makes the third event, at times spread over both servers' rounds.
        let end = in_millis(3000 + 100 * number as i64);
        one.subscribe(account, "team", json!({ "cancel_at": end })).await;
    }
    // Whether a reminder precedes so near an end is not what is tested here.
    let types_of = |events: &[Value], account: &String| {
        let own = events.iter().filter(|event| event["data"]["account"] == *account);
        let types = own.map(|event| event["type"].as_str().unwrap().to_owned());
        Vec::from_iter(types.filter(|kind| kind != "plan.ending"))
    };
    eventually!({
        let events = fleet.current.events().await;
        accounts.iter().all(|account| types_of(&events, account).len() >= 3)
    });
    let events = fleet.released.events().await;
    for account in &accounts {
        assert_eq!(types_of(&events, account), ["plan.changed", "plan.changed", "plan.lapsed"]);
    }
    assert_kept(&json!(events), &json!(fleet.current.events().await));
}

#[tokio::test]
async fn either_release_goes_on_making_events_when_the_other_stops() {
    for released_survives in [true, false] {
        let mut fleet = Fleet::start().await;
        let (survivor, stopped) = match released_survives {
            true => (&fleet.released, &mut fleet.current),
            false => (&fleet.current, &mut fleet.released),
        };
        stopped.put_on("acme", "pro").await;
        stopped.process.end(Signal::KILL);
        survivor.put_on("acme", "team").await;
        survivor.expect_events("acme", &["plan.changed"; 2]).await;
    }
}
