//! Data that the first release, 117f2d4, stored in format 1.
//!
//! Each `.sql` file is a dump of that release's database. The `.json` file beside it is what that
//! release said of the data, in the shape of [`said`], less empty fields and text for people.

use serde_json::{Value, json};
use sqlx::{ConnectOptions, sqlite::SqliteConnectOptions};

use super::{
    compare::assert_kept,
    records::{answers, replays},
};
use crate::{
    eventually,
    support::{
        events::Moment,
        postgres::Postgres,
        process::run,
        server::{Server, Setup},
    },
};

/// The dumps only grow older, so nothing is deleted for its age.
fn setup() -> Setup {
    let keep = |setup: Setup, what: &str| setup.set(&format!("{what}_RETENTION"), "36500d");
    let setup = Setup::new().catalog(include_str!("catalog.toml"));
    ["HISTORY", "EVENT", "IDEMPOTENCY", "PAYLOAD"].into_iter().fold(setup, keep)
}

async fn said(server: &Server, accounts: &[String], at: &str) -> Value {
    let mut said = answers(server, accounts, at).await;
    for account in accounts {
        let request = json!({ "account": account });
        let mut writes = server.call("Explain", request.clone()).await["timeline"].take();
        // The clock has made more outgoing events since.
        writes.as_array_mut().unwrap().retain(|happening| happening["revision"] != "0");
        said[account]["writes"] = writes;
        said[account]["record"] = server.call("GetAccount", request).await;
    }
    said["replays"] = replays(server, "old").await;
    said["listed"] = server.call("ListPaymentEvents", json!({})).await["events"].take();
    said
}

async fn expect_whole(server: Server, expected: &str) {
    let Value::Object(mut expected) = serde_json::from_str(expected).unwrap() else { panic!() };
    let at = expected.remove("at").unwrap();
    let accounts = Vec::from_iter(expected.keys().filter(|key| key.starts_with("old-")).cloned());
    assert!(accounts.len() > 20);

    // That release granted Team for a declined upgrade. Its events are read again in the order
    // of their subjects' ids, and this account's come last.
    let declined = json!({ "account": "zeta", "feature": "export", "at": at });
    let check = async || server.post("EntitlementService/Check", declined.clone()).await.1;
    eventually!(check().await["effectivePlan"] == "pro");
    assert_kept(&expected.into(), &said(&server, &accounts, at.as_str().unwrap()).await);

    // What that release left unfinished can be finished, and its events still fold with new ones.
    server.cli("link found stripe cus_old-unlinked").await.expect(0, "");
    assert_eq!(server.account("found").await.subscriptions[0].id, "sub_old-unlinked");
    server.cli("release old-metered granted --json").await.expect(0, "\"quantity\":\"120\"");
    let ended = server.account("old-stripe-canceled").await;
    let (as_of, period_end) = (ended.subscriptions[0].as_of, ended.subscriptions[0].period_end);
    let (at, period_end) = (as_of.unwrap().seconds - 5, period_end.unwrap().seconds);
    let late = Moment { at, period_end, ..Moment::of("old-stripe-canceled") };
    server.deliver("stripe", &late.event("stripe", Some(&late))).await;
    assert!(!server.allows("old-stripe-canceled", "export").await);
    assert_eq!(server.account("old-stripe-canceled").await.subscriptions, ended.subscriptions);
}

#[tokio::test]
async fn it_opens_whole_on_postgres() {
    let postgres = Postgres::start();
    let dump = postgres.write("dump.sql", include_str!("postgres.sql"));
    let mut psql = postgres.command("psql");
    run(psql.args(["-Xq", "-v", "ON_ERROR_STOP=1", "-d", &postgres.url(), "-f"]).arg(dump));
    let server = setup().set("DATABASE_URL", postgres.url()).start();
    expect_whole(server, include_str!("postgres.json")).await;
}

#[tokio::test]
async fn it_opens_whole_on_sqlite() {
    let setup = setup();
    let file = SqliteConnectOptions::new().filename(setup.write("entitled.db", ""));
    let mut connection = file.foreign_keys(false).connect().await.unwrap();
    sqlx::raw_sql(include_str!("sqlite.sql")).execute(&mut connection).await.unwrap();
    drop(connection);
    expect_whole(setup.start(), include_str!("sqlite.json")).await;
}
