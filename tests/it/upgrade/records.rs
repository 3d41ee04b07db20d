//! What a node says of some accounts, in a form that two releases can be compared by.

use serde_json::{Value, json};

use crate::support::server::Server;

async fn ask(node: &Server, method: &str, request: Value) -> Value {
    let (status, answer) = node.post(&format!("EntitlementService/{method}"), request).await;
    assert_eq!(status, 200, "{method} on {:?}: {answer}", node.setup.binary);
    answer
}

/// Every feature's verdict and one whole Check for each account. They are asked for at a given
/// time, so that two answers differ only if the nodes do.
pub async fn answers(node: &Server, accounts: &[String], at: &str) -> Value {
    let mut answers = json!({});
    for account in accounts {
        let mut all = json!({ "account": account, "at": at });
        if account.ends_with("members") {
            all["member"] = "ann".into();
        }
        let one = json!({ "account": account, "feature": "export", "at": at });
        let mut all = ask(node, "GetEntitlements", all).await["entitlements"].take();
        let mut one = ask(node, "Check", one).await;
        // This depends on how busy the machine is.
        for answer in [&mut all, &mut one] {
            answer.as_object_mut().unwrap().remove("stale").unwrap();
        }
        answers[account] = json!({ "entitlements": all, "check": one });
    }
    answers
}

/// What repeating each Consume of the account `<prefix>-metered` answers.
pub async fn replays(server: &Server, prefix: &str) -> Value {
    let mut answers = json!({});
    for (key, quantity) in [("granted", 120), ("denied", 31), ("given back", 5)] {
        let request = json!({
            "account": format!("{prefix}-metered"), "feature": "api_calls",
            "quantity": quantity, "idempotency_key": key,
        });
        answers[key] = ask(server, "Consume", request).await;
    }
    answers
}

/// All that a server shows of what it has stored about the accounts.
pub async fn stored(server: &Server, accounts: &[String], at: &str) -> Value {
    // Timelines show outgoing events too, so wait until those that are due have been made.
    let outgoing = server.events().await;
    let mut records = json!({});
    for account in accounts {
        let request = json!({ "account": account });
        let timeline = server.call("Explain", request.clone()).await["timeline"].take();
        assert_ne!(timeline, json!([]), "{account}");
        let record = server.call("GetAccount", request).await;
        let mut periods = json!({});
        let meters = record["meters"].as_array().unwrap().iter();
        let features = meters.map(|meter| meter["feature"].as_str().unwrap());
        for feature in features.chain(account.ends_with("members").then_some("uploads")) {
            let request = json!({ "account": account, "feature": feature, "member": "ann" });
            periods[feature] = ask(server, "GetUsage", request).await;
        }
        records[account] = json!({ "record": record, "timeline": timeline, "periods": periods });
    }
    let export = server.cli("export --format jsonl").await.expect(0, "");
    let rows = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let rows: Vec<_> = rows.filter(|row| accounts.iter().any(|id| row["account"] == *id)).collect();
    assert!(rows.len() >= accounts.len(), "{export}");
    json!({
        "answers": answers(server, accounts, at).await,
        "accounts": records,
        "export": rows,
        "payment events": server.call("ListPaymentEvents", json!({})).await["events"],
        "outgoing events": outgoing,
    })
}
