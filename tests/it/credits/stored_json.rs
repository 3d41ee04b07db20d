//! Searches within stored JSON are exact, whatever text it holds.

use serde_json::{Value, json};
use sqlx::{Connection, SqliteConnection};

use super::{decided, with_credits};
use crate::support::{
    in_millis, pause,
    postgres::Postgres,
    server::{Server, on_each_store},
};

/// Runs a statement on the databases of [`on_each_store`].
async fn on_both(servers: &[Server; 2], postgres: &Postgres, sql: &'static str) {
    let url = format!("sqlite://{}", servers[0].setup.path("entitled.db").display());
    let mut sqlite = SqliteConnection::connect(&url).await.unwrap();
    assert!(sqlx::raw_sql(sql).execute(&mut sqlite).await.unwrap().rows_affected() > 0);
    sqlite.close().await.unwrap();
    postgres.sql(sql);
}

#[tokio::test]
async fn erasing_a_member_forgets_the_events_of_that_member_alone() {
    let members =
        ["%", "a_n", "ann", "\"ann\"", r"\u0000", r"\u0001", "\u{1}", r"\", r"\\", r"\u005c", "é'"];
    let (servers, postgres) = on_each_store(with_credits);
    for server in &servers {
        server.put_on("acme", "pro").await;
        for member in members {
            decided(server, "uploads", 4, json!({ "member": member })).await;
        }
    }
    // Every event gains a NUL, and a member that is not the event's own.
    let decoy = r#"UPDATE entitled_outbox
        SET body = replace(body, '"data":{', '"data":{"by":{"member":"ann","note":"\u0000"},')"#;
    on_both(&servers, &postgres, decoy).await;
    for server in &servers {
        for erased in 0..members.len() {
            server
                .call("EraseMember", json!({ "account": "acme", "member": members[erased] }))
                .await;
            let events = server.events().await;
            let named = events.iter().filter_map(|event| event["data"]["member"].as_str());
            assert_eq!(Vec::from_iter(named), members[erased + 1..]);
        }
    }
}

#[tokio::test]
async fn a_pools_past_is_found_by_its_meter_and_by_no_other_text() {
    let (servers, postgres) = on_each_store(with_credits);
    for server in &servers {
        server.put_on("acme", "pro").await;
        decided(server, "credits", 3, json!({})).await;
    }
    pause(5).await;
    let as_of = in_millis(0);
    pause(5).await;
    for server in &servers {
        let roles = [r#"{"meter":"credits"}"#, r"\u0000", "%_"];
        decided(server, "gpu", 1, json!({ "roles": roles })).await;
        decided(server, "video", 1, json!({ "roles": roles })).await;
    }
    let decoy = r#"UPDATE entitled_uses
        SET receipt = '{"by":{"meter":"credits","note":"\u0000"},' || substr(receipt, 2)"#;
    on_both(&servers, &postgres, decoy).await;
    for server in &servers {
        let request = json!({ "account": "acme", "feature": "credits", "as_of": as_of });
        let answer: Value = server.call("Explain", request).await;
        assert_eq!(answer["decision"]["quota"]["used"], "3", "{answer}");
    }
}
