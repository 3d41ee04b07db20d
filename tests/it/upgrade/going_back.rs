//! One server that is upgraded in place, and then put back on the release.

use std::{collections::BTreeMap, path::Path};

use serde_json::json;

use super::{
    RELEASED_CATALOG,
    accounts::{carry_on, fill},
    compare::assert_kept,
    priced,
    records::{replays, stored},
    released, released_binary,
};
use crate::{
    eventually,
    support::{
        events::Moment,
        in_days,
        mock::{Mock, Seen, reply},
        server::{BINARY, Server, Setup, on_each_store},
    },
};

/// Restarts as `binary`, which must show all that the other release showed.
async fn switch(server: &mut Server, binary: &Path, accounts: &[String]) {
    let at = in_days(0);
    let all = async |server: &Server| json!({ "replays": replays(server, "some").await, "stored": stored(server, accounts, &at).await });
    let before = all(server).await;
    server.restart_as(binary);
    let after = all(server).await;
    if binary == released_binary() {
        assert_kept(&after, &before);
    } else {
        assert_kept(&before, &after);
    }
}

/// `first` writes every kind of account, `second` goes on with them, and `first` comes back.
async fn there_and_back(first: &Path, second: &Path) {
    let (servers, _postgres) = on_each_store(|| released(priced()));
    for mut server in servers {
        server.restart_as(first);
        let accounts = fill(&server, "some").await;
        switch(&mut server, second, &accounts).await;
        carry_on(&server, "some").await;
        switch(&mut server, first, &accounts).await;

        server.restart_as(second);
        expect_overage_sent(&mut server).await;
        server.restart_as(first);
        assert!(!server.problems().await.contains(&"unbilled_overage".into()));
    }
}

/// What [`fill`] left unsent is sent once there is a key and a customer.
async fn expect_overage_sent(server: &mut Server) {
    let stripe = Mock::start(|seen| reply(200, json!({ "identifier": field(seen, "identifier") })));
    server.cli("link some-overage stripe cus_overage").await.expect(0, "");
    server.setup.variables.insert("ENTITLED_STRIPE_API_URL".into(), stripe.url());
    server.restart_with("STRIPE_API_KEY", "sk_test_word");
    let unbilled = json!({ "problem": "PAYMENT_PROBLEM_UNBILLED_OVERAGE" });
    eventually!({
        let listed = server.call("ListPaymentEvents", unbilled.clone()).await["events"].take();
        for event in listed.as_array().unwrap() {
            server.post("AdminService/ReplayPaymentEvent", json!({ "id": event["id"] })).await;
        }
        listed == json!([])
    });
    let reports = stripe.seen().into_iter().filter(|seen| seen.path == "/v1/billing/meter_events");
    let values = reports.map(|seen| (field(&seen, "identifier"), field(&seen, "payload[value]")));
    let values = BTreeMap::from_iter(values);
    let total: i64 = values.values().map(|value| value.parse::<i64>().unwrap()).sum();
    assert_eq!(total, 35, "{values:?}");
}

fn field(request: &Seen, name: &str) -> String {
    let mut form = url::form_urlencoded::parse(request.body.as_bytes());
    form.find(|field| field.0 == name).map(|field| field.1.into()).unwrap_or_default()
}

#[tokio::test]
async fn what_the_release_stored_opens_whole_and_can_be_carried_on() {
    there_and_back(released_binary(), BINARY.as_ref()).await;
}

#[tokio::test]
async fn the_release_reads_and_carries_on_what_the_current_code_stored() {
    there_and_back(BINARY.as_ref(), released_binary()).await;
}

#[tokio::test]
async fn an_erasure_by_the_release_reaches_all_that_the_current_code_stored() {
    let (servers, _postgres) = on_each_store(priced);
    for mut server in servers {
        let accounts = fill(&server, "some").await;
        server.restart_as(released_binary());
        for account in &accounts {
            server.call("EraseAccount", json!({ "account": account })).await;
        }
        server.restart_as(BINARY);
        for account in &accounts {
            server.put_on(account, "free").await;
            let request = json!({ "account": account, "member": "ann" });
            let (_, mut answer) = server.post("EntitlementService/GetEntitlements", request).await;
            let all = answer["entitlements"].take();
            let used = ["api_calls", "uploads"].map(|name| &all["features"][name]["quota"]["used"]);
            assert_eq!(used, ["0", "0"], "{account}");
            assert_eq!((&all["effectivePlan"], &all["trialedPlans"]), (&json!("free"), &json!([])));
            assert_eq!(all["topUps"], json!([]), "{account}");
        }
        // An id that was spent before the erasure is a new top-up.
        server.cli("top-up put some-top-ups api_calls 1 --id spent0").await.expect(0, "");
        assert_eq!(server.quota("some-top-ups").await.remaining, Some(101));
    }
}

/// The release makes no events unless the stored digest of the catalog's timing equals its own,
/// and it writes that digest only when the catalog's text changes.
#[tokio::test]
async fn the_release_still_makes_events_after_the_current_code_ran_with_the_same_catalog() {
    for first in [released_binary(), BINARY.as_ref()] {
        let (servers, _postgres) = on_each_store(|| Setup { binary: first.into(), ..priced() });
        for mut server in servers {
            server.restart_as(BINARY);
            server.put_on("acme", "pro").await;
            server.expect_events("acme", &["plan.changed"]).await;

            server.restart_as(released_binary());
            server.put_on("acme", "team").await;
            server.expect_events("acme", &["plan.changed"; 2]).await;
        }
    }
}

#[tokio::test]
async fn the_release_still_makes_events_after_the_current_code_changed_the_catalog() {
    let (servers, _postgres) = on_each_store(|| released(priced()));
    for mut server in servers {
        let unmapped = Moment { price: "price_new", ..Moment::of("acme") };
        server.deliver("stripe", &unmapped.event("stripe", None)).await;
        server.expect_events("acme", &[]).await;

        server.restart_as(BINARY);
        server.setup.write("catalog.toml", RELEASED_CATALOG.replace("price_pro\"", "price_new\""));
        eventually!(server.allows("acme", "export").await);
        server.expect_events("acme", &["plan.changed"]).await;

        server.restart_as(released_binary());
        server.put_on("acme", "team").await;
        server.expect_events("acme", &["plan.changed"; 2]).await;
    }
}
