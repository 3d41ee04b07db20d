//! Pools, members, estimates and rollover, through the real server.

mod debt;
mod draws;
mod members;
mod rollover;
mod stored_json;
mod top_ups;

use serde_json::{Value, json};

use crate::support::{
    events::with,
    pb,
    server::{Client, Setup},
};

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/pricing/cases.toml");

const CATALOG: &str = r#"
[features]
credits = { kind = "metered", reset = "month" }
gpu = { kind = "metered", reset = "month" }
token = { draws = { credits = 0.002 } }
video = { draws = { credits = 10, gpu = 1 } }
messages = { kind = "metered", reset = "5h", per = "member", draws = { credits = 1 } }
uploads = { kind = "metered", reset = "month", per = "member" }

[[plan]]
id = "free"

[[plan]]
id = "pro"
features = ["token", "video"]
limits = { credits = 100, gpu = 3, messages = 20, uploads = 5 }
"#;

fn with_credits() -> Setup {
    Setup::new().catalog(CATALOG)
}

/// A Consume under a new key, unless `more` names one.
async fn consume(
    node: &Client,
    feature: &str,
    quantity: u64,
    more: Value,
) -> Result<pb::ConsumeResponse, tonic::Status> {
    let key = fastrand::u64(..).to_string();
    let request = json!({ "account": "acme", "feature": feature, "quantity": quantity, "idempotency_key": key });
    let request: pb::ConsumeRequest = serde_json::from_value(with(request, more)).unwrap();
    Ok(node.checks().consume(request).await?.into_inner())
}

async fn decided(node: &Client, feature: &str, quantity: u64, more: Value) -> pb::CheckResponse {
    consume(node, feature, quantity, more).await.unwrap().decision.unwrap()
}

/// What is used of a feature, and what remains.
async fn counts(node: &Client, feature: &str, more: Value) -> (u64, u64) {
    let request = with(json!({ "account": "acme", "feature": feature }), more);
    let request: pb::CheckRequest = serde_json::from_value(request).unwrap();
    let quota = node.checks().check(request).await.unwrap().into_inner().quota.unwrap();
    (quota.used, quota.remaining.unwrap())
}

#[tokio::test]
async fn the_cases_of_every_pricing_rule_pass() {
    Setup::new().start().cli(&format!("test {CASES}")).await.expect(0, "44 passed, 0 failed");
}
