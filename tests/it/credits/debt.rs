//! Debt, prorated upgrades and `max_overage`, through writes, commands and an export.

use serde_json::json;

use crate::{
    payments::orders::PERMUTATIONS,
    support::{
        DAY,
        events::Moment,
        in_days, now,
        server::{Server, Setup, on_each_store},
    },
};

const CATALOG: &str = r#"
[policy]
upgrade_allowance = "prorated"

[features]
api_calls = { kind = "metered", reset = "billing_period", debt = true }
mails = { kind = "metered", reset = "month", soft = true }

[[plan]]
id = "free"

[[plan]]
id = "pro"
limits = { api_calls = 500, mails = 10 }

[[plan]]
id = "team"
limits = { api_calls = 600, mails = 10 }
"#;

fn setup() -> Setup {
    Setup::new().catalog(CATALOG)
}

async fn run(server: &Server, commands: &[&str]) {
    for words in commands {
        server.cli(words).await.expect(0, "");
    }
}

/// What remains, and what is owed.
async fn balance(server: &Server) -> (u64, u64) {
    let quota = server.quota("acme").await;
    assert_eq!(quota.remaining(), quota.limit().saturating_sub(quota.used));
    (quota.remaining(), quota.debt)
}

/// Only an import and a provider's events can lower a top-up to nothing.
async fn set_amount(server: &Server, id: &str, amount: u64) {
    let top_up = json!({ "id": id, "feature": "api_calls", "amount": amount });
    server
        .call("ImportAccounts", json!({ "rows": [{ "account": "acme", "top_up": top_up }] }))
        .await;
}

async fn copy_of(server: &Server) -> Server {
    let copy = setup().start();
    copy.setup.write("all.csv", server.cli("export").await.expect(0, ""));
    run(&copy, &["import all.csv"]).await;
    copy
}

#[tokio::test]
async fn a_top_up_pays_what_was_used_past_the_limit_until_that_is_released() {
    let (servers, _postgres) = on_each_store(setup);
    for server in &servers {
        server.put_on("acme", "pro").await;
        run(server, &["consume acme api_calls job --quantity 800 --already-used"]).await;
        assert_eq!(balance(server).await, (0, 300));
        server.cli("usage acme api_calls").await.expect(0, "debt: 300");
        server.cli("explain acme api_calls").await.expect(0, "debt 300");
        assert_eq!(balance(&copy_of(server).await).await, (0, 300));

        run(server, &["top-up put acme api_calls 500 --id pack"]).await;
        assert_eq!(balance(server).await, (200, 0));
        assert_eq!(server.account("acme").await.meters[0].drawn["pack"], 300);
        run(server, &["release acme job --quantity 400"]).await;
        assert_eq!(balance(server).await, (600, 0));
        assert_eq!(server.account("acme").await.meters[0].drawn["pack"], 0);
    }
}

#[tokio::test]
async fn a_top_up_that_was_set_aside_is_owed_once_lowered_also_after_an_export() {
    let server = setup().start();
    for number in 0..8 {
        set_amount(&server, &number.to_string(), 50).await;
    }
    server.consume("acme", 400, "all").await;
    set_amount(&server, "next", 20).await;
    assert_eq!(server.account("acme").await.top_ups.len(), 1);
    set_amount(&server, "3", 0).await;
    assert_eq!(balance(&server).await, (0, 30));

    for server in [&copy_of(&server).await, &server] {
        assert_eq!(balance(server).await, (0, 30));
        set_amount(server, "3", 50).await;
        assert_eq!(balance(server).await, (20, 0));
    }
    let nothing = json!({ "account": "acme", "top_up": { "id": "3", "feature": "api_calls" } });
    assert_eq!(server.post("AdminService/PutTopUp", nothing).await.0, 400);
}

#[tokio::test]
async fn an_imported_count_past_the_limit_is_owed_once() {
    let server = setup().start();
    server.setup.write("in.csv", "account,plan,status,feature,used\nacme,pro,active,api_calls,800");
    for _ in 0..2 {
        run(&server, &["import in.csv"]).await;
        assert_eq!(balance(&server).await, (0, 300));
    }
}

#[tokio::test]
async fn a_prorated_allowance_and_a_bound_on_overage_outlast_an_export() {
    let (servers, _postgres) = on_each_store(setup);
    for server in &servers {
        let period = json!({ "period_start": in_days(-20), "period_end": in_days(10) });
        for plan in ["pro", "team", "pro", "team"] {
            server.subscribe("acme", plan, period.clone()).await;
        }
        run(server, &["override put acme mails --max-overage 5"]).await;
        for server in [server, &copy_of(server).await] {
            assert_eq!(balance(server).await, (534, 0));
            server.cli("check acme mails --quantity 15").await.expect(0, "cap 15");
            server.cli("check acme mails --quantity 16").await.expect(1, "");
        }
    }
}

#[tokio::test]
async fn a_prorated_upgrade_comes_to_the_same_in_any_order_of_events() {
    let priced = CATALOG.replace("id = \"pro\"", "id = \"pro\"\nprices = [\"price_pro\"]");
    let priced = priced.replace("id = \"team\"", "id = \"team\"\nprices = [\"price_team\"]");
    let server = Setup::new().catalog(&priced).start();
    for provider in ["stripe", "paddle"] {
        for (number, order) in PERMUTATIONS.into_iter().enumerate() {
            let account = format!("{provider}{number}");
            let pro = Moment { at: now() - 10 * DAY, ..Moment::of(&account) };
            let team = Moment { price: "price_team", at: pro.period_end - 24 * DAY, ..pro.clone() };
            let later = Moment { cancels: true, ..team.then(3 * DAY, "active") };
            let events = [
                pro.event(provider, None),
                team.event(provider, Some(&pro)),
                later.event(provider, Some(&team)),
            ];
            for index in order {
                server.deliver(provider, &events[index]).await;
            }
            assert_eq!(server.quota(&account).await.limit(), 580, "{provider} {order:?}");
        }
    }
}
