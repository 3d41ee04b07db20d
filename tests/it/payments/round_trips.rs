//! How often a webhook waits for Postgres, counted on the wire from its BEGIN to its COMMIT.

use serde_json::{Value, json};

use super::{
    orders::{CATALOG, Order},
    reversals::{dispute, invoice},
};
use crate::support::{
    DAY,
    events::{Moment, PROVIDERS, stripe},
    now,
    postgres::Postgres,
    proxy::Proxy,
    server::Setup,
};

const MOST_ROUND_TRIPS: usize = 8;

/// One customer's ordinary events, each with its name.
fn life(provider: &'static str, account: &str) -> Vec<(&'static str, Value)> {
    let first = Moment::of(account);
    let renewed = Moment { period_end: first.period_end + 30 * DAY, ..first.then(60, "active") };
    let pack = Order::new(provider, account, "price_pack", 1);
    let bundle = Order::new(provider, &format!("{account}-bundle"), "price_bundle", 1);
    let mut events = vec![
        ("first event", first.event(provider, None)),
        ("renewal", renewed.event(provider, Some(&first))),
        ("pack", pack.paid()),
        ("refund of a pack", pack.refunded()),
        ("pack of six features", bundle.paid()),
        ("refund of six features", bundle.refunded()),
        (
            "pack of a new customer",
            Order::new(provider, &format!("{account}+"), "price_pack", 1).paid(),
        ),
    ];
    if provider == "stripe" {
        let payment = format!("pi_{account}");
        let paid =
            json!({ "invoice": invoice(&renewed)["id"], "payment": { "payment_intent": payment } });
        let charge = json!({ "id": "ch_1", "payment_intent": payment, "refunded": true });
        events.extend([
            ("invoice", stripe("invoice.paid", renewed.at, invoice(&renewed))),
            ("payment", stripe("invoice_payment.paid", renewed.at, paid)),
            ("refund", stripe("charge.refunded", now(), charge)),
            ("dispute", dispute(&payment, 0, "under_review")),
        ]);
    }
    events
}

#[tokio::test]
async fn a_webhook_takes_at_most_eight_round_trips() {
    let postgres = Postgres::start();
    let proxy = Proxy::to(postgres.port);
    // Rollover makes a write of facts read and write usage too.
    let catalog = CATALOG
        .replace(r#"reset = "month""#, r#"reset = "month", rollover = { periods = 2 }"#)
        .replace("passes =", "limits = { api_calls = 1000 }\npasses =");
    let each = |value| String::from_iter((0..6).map(|number| format!("f{number} = {value}\n")));
    let meters = each("{ kind = 'metered', reset = 'never' }");
    let catalog = catalog.replace("[features]\n", &format!("[features]\n{meters}"))
        + &format!(
            "\n[[pack]]\nid = 'bundle'\nprices = ['price_bundle']\n[pack.grants]\n{}",
            each("1")
        );
    // With one connection, the first customer prepares every statement for the second.
    let setup = Setup::new().catalog(&catalog).set("WRITE_CONNECTIONS", 1);
    let server = setup.set("DATABASE_URL", Postgres::url_at(proxy.port)).start();

    let mut counts = Vec::new();
    for provider in PROVIDERS {
        for (_, event) in life(provider, &format!("first_{provider}")) {
            server.deliver(provider, &event).await;
        }
        for (name, event) in life(provider, provider) {
            *proxy.faults.transactions.lock() = Some(Vec::new());
            server.deliver(provider, &event).await;
            let mut transactions = proxy.faults.transactions.lock().take().unwrap();
            // Background jobs have transactions too, but lock no subjects.
            transactions.retain(|transaction| transaction.sent.contains("SAVEPOINT"));
            assert_eq!(transactions.len(), 1, "{provider}: {name}");
            counts.push((provider, name, transactions[0].round_trips));
        }
        assert!(server.allows(provider, "export").await);
        assert_eq!(server.account(&format!("{provider}+")).await.top_ups.len(), 2);
    }
    println!("{counts:?}");
    assert!(counts.iter().all(|(.., count)| (2..=MOST_ROUND_TRIPS).contains(count)), "{counts:?}");
    assert_eq!(server.problems().await.len(), 4, "each customer's refund and dispute are listed");
}
