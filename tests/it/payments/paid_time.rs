//! Time that is paid for: its one allowance, the trials that stand in for it, and the passes that
//! wait for it.

use serde_json::{Value, json};

use super::orders::{Order, PERMUTATIONS};
use crate::support::{
    DAY,
    events::{Moment, PROVIDERS},
    iso, now,
    server::{Server, Setup},
};

const CATALOG: &str = r#"
features.api_calls = { kind = "metered", reset = "month" }

[[plan]]
id = "free"

[[plan]]
id = "pro"
prices = ["price_pro"]
passes = { price_week = "7d" }
passes_wait = true
limits = { api_calls = 100 }
trial_limits = { api_calls = 5 }
"#;

/// For each provider and each order of delivery, the account that has had the story's three events.
async fn in_any_order(
    server: &Server,
    name: &str,
    story: impl Fn(&'static str, &Moment) -> [Value; 3],
) -> Vec<String> {
    let mut accounts = Vec::new();
    for provider in PROVIDERS {
        for (number, sequence) in PERMUTATIONS.into_iter().enumerate() {
            let account = format!("{name}_{provider}{number}");
            let events = story(provider, &Moment::of(&account));
            for index in sequence {
                server.deliver(provider, &events[index]).await;
            }
            accounts.push(account);
        }
    }
    accounts
}

#[tokio::test]
async fn only_a_real_trial_gets_the_trial_limits() {
    let server = Setup::new().catalog(CATALOG).start();
    // The statuses of the first subscription, the id of the trial, and its days past the first one's end.
    for (name, [first, second], id, days, limit) in [
        ("gift", ["active", "active"], "", 30, 100),
        ("prolonged", ["trialing", "trialing"], "", 30, 5),
        ("bridge", ["active", "canceled"], "_new", 0, 100),
        ("longer", ["active", "canceled"], "_new", 10, 5),
        ("again", ["trialing", "canceled"], "_new", 0, 5),
    ] {
        let story = |provider, moment: &Moment| {
            let (first, second) = (moment.then(0, first), moment.then(10, second));
            let (id, period_end) = (format!("{}{id}", moment.id), moment.period_end + days * DAY);
            let trial = Moment { id, period_end, ..moment.then(20, "trialing") };
            let before = Some(&second).filter(|second| second.id == trial.id);
            [
                first.event(provider, None),
                second.event(provider, Some(&first)),
                trial.event(provider, before),
            ]
        };
        for account in in_any_order(&server, name, story).await {
            assert_eq!(server.quota(&account).await.limit, Some(limit), "{account}");
        }
    }
}

#[tokio::test]
async fn a_pass_waits_through_a_renewal_and_begins_at_a_cancellation() {
    let server = Setup::new().catalog(CATALOG).start();
    let paid_until = now() + 50 * DAY;
    let is_allowed = async |account: &str, at: i64| {
        let request = json!({ "account": account, "feature": "api_calls", "at": iso(at) });
        server.post("EntitlementService/Check", request).await.1["allowed"] == true
    };
    for (status, pass_begins) in [("active", paid_until), ("canceled", now())] {
        let story = |provider, moment: &Moment| {
            let first = Moment { at: now() - 10 * DAY, ..moment.clone() };
            let period_end = if status == "active" { paid_until } else { now() };
            let last = Moment { period_end, cancels: status == "active", ..moment.then(0, status) };
            let order = Order::new(provider, moment.account.as_ref().unwrap(), "price_week", 1);
            let order = Order { at: now() - 9 * DAY, ..order };
            [first.event(provider, None), order.paid(), last.event(provider, Some(&first))]
        };
        for account in in_any_order(&server, status, story).await {
            assert!(is_allowed(&account, pass_begins + 7 * DAY - 3600).await, "{account}");
            assert!(!is_allowed(&account, pass_begins + 7 * DAY + 3600).await, "{account}");
        }
    }
}

#[tokio::test]
async fn a_little_over_a_month_that_states_only_its_end_has_one_allowance() {
    let (server, end) = (Setup::new().catalog(CATALOG).start(), now() + 33 * DAY);
    let by_hand = format!("subscription put hand pro --id main --period-end {}", iso(end));
    server.cli(&by_hand).await.expect(0, "");
    server
        .setup
        .write("in.csv", format!("account,plan,status,period_end\nfile,pro,active,{}\n", iso(end)));
    server.cli("import in.csv").await.expect(0, "");
    let moment = Moment { period_end: end, ..Moment::of("event") };
    server.deliver("standard", &moment.event("standard", None)).await;
    for account in ["hand", "file", "event"] {
        assert!(server.consume(account, 100, "all").await.allowed);
        assert_eq!(server.quota(account).await.resets_at.unwrap().seconds, end, "{account}");
    }
}

#[tokio::test]
async fn an_imported_customer_who_is_first_reported_on_trial_keeps_the_paid_limits() {
    let server = Setup::new().catalog(CATALOG).start();
    for provider in PROVIDERS {
        for (name, status, has_id, limit) in
            [("a", "active", true, 100), ("b", "active", false, 100), ("c", "trialing", true, 5)]
        {
            let account = format!("{provider}_{name}");
            let trial = Moment::of(&account).then(0, "trialing");
            let (id, end) = (if has_id { &trial.id } else { "" }, iso(now() + DAY));
            let row = format!("{account},{provider},{id},pro,{status},{end}");
            server.setup.write(
                "in.csv",
                format!("account,provider,subscription,plan,status,period_end\n{row}\n"),
            );
            server.cli("import in.csv").await.expect(0, "");
            for moment in [trial.clone(), trial.then(10, "trialing")] {
                server.deliver(provider, &moment.event(provider, None)).await;
                assert_eq!(server.quota(&account).await.limit, Some(limit), "{account}");
            }
        }
    }
}
