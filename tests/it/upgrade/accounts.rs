//! Accounts of every kind that the release can store, and later writes that depend on it.

use serde_json::{Value, json};

use super::orders::Order;
use crate::{
    eventually,
    support::{
        events::{Moment, PROVIDERS, with},
        in_days,
        server::Server,
    },
};

async fn consume(server: &Server, account: &str, key: &str, what: Value) {
    let request = with(json!({ "account": account, "idempotency_key": key }), what);
    let (_, answer) = server.post("EntitlementService/Consume", request).await;
    assert_eq!(answer["decision"]["allowed"], true, "{account} {key}: {answer}");
}

async fn put_top_up(server: &Server, account: &str, id: &str, more: Value) {
    let top_up = with(json!({ "id": id, "feature": "api_calls", "amount": 10 }), more);
    server.call("PutTopUp", json!({ "account": account, "top_up": top_up })).await;
}

/// Its id follows from the account's, so that [`carry_on`] can reverse it.
fn order(provider: &'static str, account: &str, price: &'static str) -> Order {
    Order { id: format!("{account}_{price}"), ..Order::new(provider, account, price, 1) }
}

/// Writes them through `server` and its own command line, and returns their ids, which begin with
/// `prefix`. It also leaves payment events listed, and overage unsent.
pub async fn fill(server: &Server, prefix: &str) -> Vec<String> {
    let (past, future) = (in_days(-10), in_days(20));
    let mut accounts = Vec::new();
    let mut account = |kind: &str| {
        accounts.push(format!("{prefix}-{kind}"));
        format!("{prefix}-{kind}")
    };
    let run = async |words: String| server.cli(&words).await.expect(0, "");

    run(format!("account put {} --beta", account("beta"))).await;
    run(format!("account put {} --state suspended", account("suspended"))).await;
    for (kind, terms) in [
        ("endless", "pro".into()),
        ("seats", format!("team --quantity 7 --period-start {past} --period-end {future}")),
        ("trial", format!("pro --status trialing --trial-end {future}")),
        ("leaving", format!("pro --period-end {future} --cancel-at {future}")),
        ("lapsed", format!("pro --period-end {}", in_days(-60))),
        ("version", "pro@2025".into()),
    ] {
        run(format!("subscription put {} {terms}", account(kind))).await;
    }

    let extras = account("extras");
    run(format!("subscription put {extras} pro")).await;
    run(format!("subscription put {extras} call_pack --id pack --quantity 2")).await;
    run(format!("override allow {extras} seats --limit 40 --expires-at {future} --note pilot"))
        .await;
    run(format!("override deny {extras} export")).await;
    run(format!("override put {extras} projects --extra 2")).await;
    run(format!("override put {extras} emails --cap 600")).await;

    let extended = account("extended");
    run(format!("subscription put {extended} team --quantity 3 --period-end {future}")).await;
    run(format!("subscription put {extended} call_pack --id pack --period-end {future}")).await;
    run(format!("extend {extended} 7d")).await;

    // More than the plan's 100, so that the top-up is drawn on.
    let metered = account("metered");
    run(format!("top-up put {metered} api_calls 50 --id extra --expires-at {future}")).await;
    assert!(server.consume(&metered, 120, "granted").await.allowed);
    assert!(!server.consume(&metered, 31, "denied").await.allowed);
    assert!(server.consume(&metered, 5, "given back").await.allowed);
    let release = json!({ "account": metered, "idempotency_key": "given back" });
    assert_eq!(server.post("EntitlementService/Release", release).await.0, 200);

    fill_meters(server, &mut account).await;
    fill_by_webhooks(server, prefix, &mut account).await;

    let (imported, placeholder) = (account("imported"), account("placeholder"));
    let rows = format!(
        "account,plan,status,period_end,stripe_customer_id\n\
         {imported},pro,active,{future},\n{placeholder},pro,active,{future},cus_{placeholder}\n"
    );
    server.setup.write("accounts.csv", rows);
    run("import accounts.csv".into()).await;

    for kind in ["linked", "imported", "placeholder", "paddle", "extended", "passes", "lifetime"] {
        assert!(server.allows(&format!("{prefix}-{kind}"), "export").await, "{kind}");
    }
    accounts
}

async fn fill_meters(server: &Server, account: &mut impl FnMut(&str) -> String) {
    // Enough are finished for them to leave the account's list.
    let top_ups = account("top-ups");
    for number in 0..9 {
        put_top_up(server, &top_ups, &format!("spent{number}"), json!({})).await;
    }
    assert!(server.consume(&top_ups, 190, "all").await.allowed);
    put_top_up(server, &top_ups, "expired", json!({ "expires_at": in_days(-1) })).await;
    for (id, used) in [("deleted", 4), ("begun", 3)] {
        put_top_up(server, &top_ups, id, json!({})).await;
        assert!(server.consume(&top_ups, used, id).await.allowed);
        server.call("DeleteTopUp", json!({ "account": top_ups, "top_up": "deleted" })).await;
    }

    let members = account("members");
    server.put_on(&members, "pro").await;
    for member in ["ann", "bob"] {
        let uploads = json!({ "feature": "uploads", "quantity": 2, "member": member });
        consume(server, &members, member, uploads).await;
    }
    consume(server, &members, "fraction", json!({ "feature": "token", "quantity": 750 })).await;

    // The upgrade settles the week that rolled over under Pro.
    let rollover = account("rollover");
    let since = json!({ "starts_at": in_days(-8) });
    server.subscribe(&rollover, "pro", since.clone()).await;
    server.subscribe(&rollover, "team", since).await;
    consume(server, &rollover, "some", json!({ "feature": "credits", "quantity": 400 })).await;

    let (overage, closed) = (account("overage"), account("closed"));
    server.put_on(&overage, "pro").await;
    consume(server, &overage, "over", json!({ "feature": "emails", "quantity": 530 })).await;
    server.put_on(&closed, "free").await;
    consume(server, &closed, "burst", json!({ "feature": "bursts", "quantity": 4 })).await;
    server.expect_events(&closed, &["usage.period_closed"]).await;
    let unbilled = json!({ "problem": "PAYMENT_PROBLEM_UNBILLED_OVERAGE" });
    let listed = async || server.call("ListPaymentEvents", unbilled.clone()).await.to_string();
    eventually!(listed().await.contains(&overage));
}

async fn fill_by_webhooks(server: &Server, prefix: &str, account: &mut impl FnMut(&str) -> String) {
    for provider in PROVIDERS {
        let paying = Moment::of(&account(provider));
        let gone = Moment::of(&account(&format!("{provider}-canceled")));
        server.deliver(provider, &paying.event(provider, None)).await;
        server.deliver(provider, &gone.event(provider, None)).await;
        server.deliver(provider, &gone.then(10, "canceled").event(provider, Some(&gone))).await;

        let buyer = account(&format!("{provider}-pack"));
        server.deliver(provider, &order(provider, &buyer, "price_pack").paid()).await;
        assert!(server.consume(&buyer, 130, "some").await.allowed);
    }
    let linked = account("linked");
    for unnamed in [&linked, &format!("{prefix}-unlinked")] {
        let moment = Moment { account: None, ..Moment::of(unnamed) };
        server.deliver("stripe", &moment.event("stripe", None)).await;
    }
    server.cli(&format!("link {linked} stripe cus_{linked}")).await.expect(0, "");

    let (passes, lifetime) = (account("passes"), account("lifetime"));
    let refunded = order("paddle", &account("refunded"), "price_pack");
    for provider in ["stripe", "lemonsqueezy"] {
        server.deliver(provider, &order(provider, &passes, "price_week").paid()).await;
    }
    server.deliver("paddle", &order("paddle", &lifetime, "price_lifetime").paid()).await;
    server.deliver("paddle", &refunded.paid()).await;
    server.deliver("paddle", &refunded.refunded()).await;

    let paid = Moment::of(&account("declined"));
    let declined = Moment { price: "price_team", ..paid.then(10, "past_due") };
    let unmapped = Moment { price: "price_unmapped", ..Moment::of(&account("unmapped")) };
    let (from, to) = (account("moved-from"), account("moved-to"));
    for (moment, before) in
        [(&paid, None), (&declined, Some(&paid)), (&unmapped, None), (&Moment::of(&from), None)]
    {
        server.deliver("stripe", &moment.event("stripe", before)).await;
    }
    server.cli(&format!("subscription move {from} sub_{from} {to}")).await.expect(0, "");
    let disputed = Moment::of(&account("disputed")).event("standard", None);
    server.deliver("standard", &with(disputed, json!({ "data": { "disputed": "dp_1" } }))).await;

    let problems = server.problems().await;
    for problem in ["unlinked", "unmapped_price", "disputed"] {
        assert!(problems.contains(&problem.into()), "{problems:?}");
    }
}

/// Changes the accounts of [`fill`] in ways that go right only if all that it stored is understood.
pub async fn carry_on(server: &Server, prefix: &str) {
    let id = |kind: &str| format!("{prefix}-{kind}");
    let run = async |words: String| server.cli(&words).await.expect(0, "");
    let left = async |kind: &str| server.quota(&id(kind)).await.remaining.unwrap();
    let held = async |kind: &str| {
        Vec::from_iter(server.account(&id(kind)).await.subscriptions.into_iter().map(|one| one.id))
    };
    let plan = async |kind: &str, days: i64| {
        let request = json!({ "account": id(kind), "feature": "export", "at": in_days(days) });
        server.post("EntitlementService/Check", request).await.1["effectivePlan"].take()
    };

    run(format!("link {} stripe cus_{}", id("found"), id("unlinked"))).await;
    assert_eq!(plan("found", 0).await, "pro");
    run(format!("release {} granted", id("metered"))).await;
    assert_eq!(left("metered").await, 150);

    // No id refills, and a Release gives back to top-ups that were spent.
    for top_up in ["spent0", "begun"] {
        put_top_up(server, &id("top-ups"), top_up, json!({})).await;
    }
    assert_eq!(left("top-ups").await, 7);
    put_top_up(server, &id("top-ups"), "deleted", json!({})).await;
    assert_eq!(left("top-ups").await, 13);
    run(format!("release {} all", id("top-ups"))).await;
    assert_eq!(left("top-ups").await, 203);

    for provider in PROVIDERS {
        let kind = format!("{provider}-pack");
        let pack = order(provider, &id(&kind), "price_pack");
        assert!(server.consume(&id(&kind), 10, "more").await.allowed);
        server.deliver(provider, &pack.paid()).await;
        assert_eq!(left(&kind).await, 60, "{provider}");
        server.deliver(provider, &pack.refunded()).await;
        assert_eq!(left(&kind).await, 0, "{provider}");
    }
    assert_eq!(plan("passes", 10).await, "pro");
    server.deliver("stripe", &order("stripe", &id("passes"), "price_week").refunded()).await;
    assert_eq!([plan("passes", 5).await, plan("passes", 10).await], ["pro", "free"]);

    run(format!("extend {} 7d", id("extended"))).await;
    assert_eq!([plan("extended", 33).await, plan("extended", 35).await], ["team", "free"]);
    run(format!("override deny {} audit_log", id("declined"))).await;
    assert_eq!(plan("declined", 16).await, "pro");
    server.deliver("stripe", &Moment::of(&id("placeholder")).event("stripe", None)).await;
    assert_eq!(held("placeholder").await, [format!("sub_{}", id("placeholder"))]);
    let moved = Moment::of(&id("moved-from"));
    server.deliver("stripe", &moved.then(5, "active").event("stripe", Some(&moved))).await;
    assert_eq!((held("moved-from").await, held("moved-to").await), (vec![], vec![moved.id]));

    run(format!("consume {} uploads more --member ann --quantity 3", id("members"))).await;
    server.cli(&format!("consume {} uploads over --member ann", id("members"))).await.expect(1, "");
    for (kind, feature, quantity, meter, used, remaining) in [
        ("members", "token", 250, "credits", 2, 998),
        ("rollover", "credits", 100, "credits", 500, 10_500),
        ("overage", "emails", 5, "emails", 535, 0),
    ] {
        server.try_consume(&id(kind), feature, quantity, "later").await.unwrap();
        let quota = server.check(&id(kind), meter).await.quota.unwrap();
        assert_eq!((quota.used, quota.remaining), (used, Some(remaining)), "{kind}");
    }
}
