//! Overage that is reported to a local stand-in for Stripe's meters.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    sync::Arc,
};

use axum::{body::Body, response::Response};
use parking_lot::Mutex;
use serde_json::json;

use crate::{
    eventually, message,
    overage::periods,
    support::{
        DAY,
        events::{Moment, with},
        mock::{Mock, Seen, reply},
        now, pause, pb,
        postgres::Postgres,
        server::{Client, Setup, on_each_store},
    },
};

const CATALOG: &str = r#"
billing.ignored_prices = ["price_calls"]

[features]
api_calls = { kind = "metered", reset = "billing_period", stripe_meter = "calls" }
bursts = { kind = "metered", reset = "2s", stripe_meter = "calls" }
chats = { kind = "metered", reset = "billing_period", per = "member", stripe_meter = "calls" }

[[plan]]
id = "free"

[[plan]]
id = "pro"
prices = ["price_pro"]
limits = { api_calls = { amount = 100, soft = true }, bursts = { amount = 10, soft = true }, chats = { amount = 10, soft = true } }
"#;
const KEY: &str = "sk_test_meters";

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    /// It does nothing, and answers so.
    Status(u16),
    /// It counts the event, and answers 500.
    FailsAfterwards,
    /// It counts the event, and the connection breaks.
    LosesAnswer,
}

#[derive(Clone, Debug, PartialEq)]
struct Event {
    customer: String,
    value: i64,
    timestamp: i64,
}

#[derive(Default)]
struct Books {
    /// By identifier.
    events: BTreeMap<String, Event>,
    /// For the next calls, and then for all.
    faults: VecDeque<Fault>,
    lasting: Option<Fault>,
    /// Requests that Stripe would refuse, or that repeat an identifier with other contents.
    wrong: Vec<String>,
}

struct Stripe {
    books: Arc<Mutex<Books>>,
    mock: Mock,
}

fn error(status: u16, message: &str) -> Response {
    reply(status, json!({ "error": { "type": "invalid_request_error", "message": message } }))
}

/// `None` if it breaks one of Stripe's rules.
fn read(seen: &Seen) -> Option<(String, Event)> {
    let mut form: BTreeMap<String, String> =
        url::form_urlencoded::parse(seen.body.as_bytes()).into_owned().collect();
    let id = form.remove("identifier").filter(|it| (1..=100).contains(&it.len()))?;
    let event = Event {
        customer: form.remove("payload[stripe_customer_id]").filter(|it| it.starts_with("cus_"))?,
        value: form.remove("payload[value]")?.parse().ok()?,
        timestamp: form.remove("timestamp")?.parse().ok()?,
    };
    let is_valid = seen.path == "/v1/billing/meter_events"
        && seen.header("content-type") == "application/x-www-form-urlencoded"
        && form.remove("event_name")? == "calls"
        && form.is_empty()
        && (now() - 35 * DAY..=now() + 300).contains(&event.timestamp);
    is_valid.then_some((id, event))
}

impl Books {
    fn answer(&mut self, seen: &Seen) -> Response {
        if seen.header("authorization") != format!("Bearer {KEY}") {
            return error(401, "Invalid API Key provided");
        }
        let Some((id, event)) = read(seen) else {
            self.wrong.push(seen.body.clone());
            return error(400, "Invalid request");
        };
        let fault = self.faults.pop_front().or(self.lasting);
        if let Some(Fault::Status(status)) = fault {
            return error(status, "Not now");
        }
        let first = self.events.get(&id).cloned();
        if first.as_ref().is_some_and(|first| *first != event) {
            self.wrong.push(seen.body.clone());
        }
        self.events.entry(id.clone()).or_insert(event);
        match fault {
            Some(Fault::LosesAnswer) => {
                let broken = async { Err::<String, _>(io::Error::other("lost")) };
                Response::new(Body::from_stream(futures_util::stream::once(broken)))
            }
            Some(_) => error(500, "Something went wrong"),
            None if first.is_some() => {
                error(400, &format!("An event already exists with identifier {id}."))
            }
            None => reply(200, json!({ "object": "billing.meter_event", "identifier": id })),
        }
    }
}

impl Stripe {
    fn start() -> Self {
        let books = Arc::new(Mutex::new(Books::default()));
        let shared = books.clone();
        Self { books, mock: Mock::start(move |seen| shared.lock().answer(seen)) }
    }

    fn keyless(&self) -> Setup {
        Setup::new().catalog(CATALOG).set("STRIPE_API_URL", self.mock.url())
    }

    fn setup(&self) -> Setup {
        self.keyless().set("STRIPE_API_KEY", KEY)
    }

    fn fail(&self, fault: Option<Fault>) {
        self.books.lock().lasting = fault;
    }

    fn events(&self, customer: &str) -> Vec<Event> {
        let books = self.books.lock();
        assert_eq!(books.wrong, [""; 0]);
        books.events.values().filter(|it| it.customer == customer).cloned().collect()
    }

    fn billed(&self, customer: &str) -> i64 {
        self.events(customer).iter().map(|it| it.value).sum()
    }

    fn clear(&self) {
        *self.books.lock() = Books::default();
    }
}

/// On Pro, as the customer `cus_<account>`.
async fn subscribe(server: &Client, account: &str) {
    server.deliver("stripe", &metered(&Moment::of(account))).await;
}

/// Its event, with the meter's price beside the plan's.
fn metered(moment: &Moment) -> serde_json::Value {
    let mut event = moment.event("stripe", None);
    let items = event["data"]["object"]["items"]["data"].as_array_mut().unwrap();
    let price = json!({ "id": "price_calls", "recurring": { "usage_type": "metered" } });
    items.push(with(items[0].clone(), json!({ "price": price })));
    event
}

async fn listed(server: &Client) -> Vec<pb::PaymentEvent> {
    let mut request: pb::ListPaymentEventsRequest = message!("page_size": 1);
    let mut all = Vec::new();
    loop {
        let page = server.admin().list_payment_events(request.clone()).await.unwrap().into_inner();
        all.extend(page.events);
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            return all;
        }
    }
}

async fn snags(server: &Client) -> Vec<String> {
    listed(server).await.into_iter().map(|it| it.r#type).collect()
}

fn is_all_sent(postgres: &Postgres) -> bool {
    let left = "SELECT (SELECT count(*) FROM entitled_reports)
        + (SELECT count(*) FROM entitled_periods WHERE billable <> reported)";
    postgres.sql(left) == "0"
}

#[tokio::test]
async fn the_meter_follows_the_overage_up_and_down() {
    let stripe = Stripe::start();
    let (servers, _postgres) = on_each_store(|| stripe.setup());
    for server in &servers {
        stripe.clear();
        let sidecar = Setup::sidecar(server.setup.grpc_port).start();
        subscribe(server, "acme").await;
        sidecar.consume("acme", 90, "a").await;
        sidecar.consume("acme", 40, "b").await;
        eventually!(stripe.billed("cus_acme") == 30);
        sidecar.cli("release acme b --quantity 25").await.expect(0, "25 given back");
        eventually!(stripe.billed("cus_acme") == 5);
        assert_eq!(periods(server, "acme", "api_calls").await, [(105, 5, false)]);

        for member in ["ann", "bob"] {
            let command = format!("consume acme chats {member} --quantity 13 --member {member}");
            server.cli(&command).await.expect(0, "");
        }
        eventually!(stripe.billed("cus_acme") == 11);
        assert_eq!(listed(server).await, []);
    }
}

#[tokio::test]
async fn nothing_is_lost_or_doubled_by_failures_replicas_and_kills() {
    let (stripe, postgres) = (Stripe::start(), Postgres::start());
    let mut replicas = [(); 2].map(|()| stripe.setup().set("DATABASE_URL", postgres.url()).start());
    let faults =
        [Fault::LosesAnswer, Fault::Status(429), Fault::FailsAfterwards, Fault::Status(500)];
    stripe.books.lock().faults.extend(faults.into_iter().cycle().take(14));
    let accounts = ["a", "b", "c", "d", "e", "f"];
    for account in accounts {
        subscribe(&replicas[0], account).await;
        replicas[0].consume(account, 100, "included").await;
    }
    for round in 0..12 {
        let (replica, calls) = (&mut replicas[round % 2], stripe.mock.seen().len());
        for account in accounts {
            replica.consume(account, 7, &round.to_string()).await;
        }
        if round % 3 == 0 {
            // As near as can be to between a call and the record of its outcome.
            eventually!(stripe.mock.seen().len() > calls);
            replica.restart_with("STRIPE_API_KEY", KEY);
        }
        pause(200).await;
    }
    eventually!(stripe.books.lock().faults.is_empty());
    eventually!(is_all_sent(&postgres));
    assert_eq!(accounts.map(|it| stripe.billed(&format!("cus_{it}"))), [84; 6]);
}

#[tokio::test]
async fn overage_waits_for_a_key_and_a_customer_and_outlasts_pruning() {
    let stripe = Stripe::start();
    let (servers, _postgres) = on_each_store(|| stripe.keyless().set("PERIOD_RETENTION", "1s"));
    for mut server in servers {
        stripe.clear();
        eventually!(server.process.log().contains("stripe_meter needs ENTITLED_STRIPE_API_KEY"));
        server.put_on("acme", "pro").await;
        server.try_consume("acme", "bursts", 17, "a").await.unwrap();
        let request: pb::GetUsageRequest = message!("account": "acme", "feature": "bursts");
        let period = server.checks().get_usage(request).await.unwrap().into_inner().periods[0];
        eventually!(snags(&server).await == ["no_api_key"]);
        server.try_consume("acme", "bursts", 1, "b").await.unwrap();
        eventually!(periods(&server, "acme", "bursts").await.len() == 1);

        server.restart_with("STRIPE_API_KEY", KEY);
        eventually!(snags(&server).await == ["no_customer"]);
        server.cli("events").await.expect(0, "`entitled link \"acme\" stripe CUSTOMER`");
        server.restart_with("STRIPE_API_KEY", "sk_test_wrong");
        server.cli("link acme stripe cus_1").await.expect(0, "");
        server.cli("events replay").await.expect(1, "7 of bursts to the meter calls");
        eventually!(snags(&server).await == ["bad_api_key"]);
        eventually!(
            server.metric("payment_events_waiting{problem=\"unbilled_overage\"").await == 1.0
        );

        // What is owed is sent even though the catalog no longer names the meter.
        server.setup.write("catalog.toml", CATALOG.replace(", stripe_meter = \"calls\"", ""));
        server.restart_with("STRIPE_API_KEY", KEY);
        eventually!(listed(&server).await.is_empty());
        let [event] = stripe.events("cus_1").try_into().unwrap();
        let [start, end] = [period.start, period.end].map(|it| it.map(|it| (it.seconds, it.nanos)));
        let sent = Some((event.timestamp, 0));
        assert!(event.value == 7 && start <= sent && sent < end, "{event:?} in {period:?}");
    }
}

#[tokio::test]
async fn the_customer_is_the_one_who_subscribes_or_else_the_only_one() {
    let stripe = Stripe::start();
    let catalog = format!("billing.customer_is_account = true\n{CATALOG}");
    let (servers, _postgres) = on_each_store(|| stripe.setup().catalog(&catalog));
    for server in &servers {
        stripe.clear();
        for account in ["cus_itself", "two", "none"] {
            server.put_on(account, "pro").await;
        }
        for customer in ["cus_old", "cus_two"] {
            server.cli(&format!("link two stripe {customer}")).await.expect(0, "");
        }
        for account in ["cus_itself", "two", "none"] {
            server.consume(account, 103, "a").await;
        }
        eventually!(stripe.billed("cus_itself") == 3);
        eventually!(snags(server).await == ["no_customer", "several_customers"]);
        subscribe(server, "two").await;
        eventually!(stripe.billed("cus_two") == 3);

        // Later overage joins what is waiting, and erasure takes it all.
        server.consume("none", 2, "b").await;
        eventually!(listed(server).await.first().is_some_and(|it| it.detail.starts_with("5 of")));
        server.call("EraseAccount", json!({ "account": "none" })).await;
        eventually!(listed(server).await.is_empty());
        assert_eq!(stripe.books.lock().events.len(), 2);
    }
}

#[tokio::test]
async fn a_refusal_is_listed_and_can_be_replayed_or_dismissed() {
    let stripe = Stripe::start();
    let (servers, _postgres) = on_each_store(|| stripe.setup());
    for server in &servers {
        stripe.clear();
        stripe.fail(Some(Fault::Status(400)));
        for account in ["given_up", "mended"] {
            subscribe(server, account).await;
            server.consume(account, 109, "a").await;
        }
        eventually!(snags(server).await == ["refused"; 2]);
        server.cli("events --problem unbilled_overage").await.expect(0, "HTTP 400 Not now");
        server.cli("events --problem unlinked").await.expect(0, "no payment event");
        let id = &listed(server).await[0].id;
        server.cli(&format!("events dismiss {id}")).await.expect(0, "dismissed");
        // Lets a call that was under way for it end.
        server.cli("events replay").await.expect(1, "Mend that in Stripe");
        stripe.fail(None);
        eventually!(listed(server).await.is_empty());
        server.consume("given_up", 1, "b").await;
        eventually!(stripe.billed("cus_given_up") > 0);
        assert_eq!([stripe.billed("cus_given_up"), stripe.billed("cus_mended")], [1, 9]);
    }
}

#[tokio::test]
async fn what_stripe_might_double_or_not_bill_waits_for_the_operator() {
    let (stripe, postgres) = (Stripe::start(), Postgres::start());
    let mut server = stripe.setup().set("DATABASE_URL", postgres.url()).start();
    stripe.fail(Some(Fault::Status(500)));
    subscribe(&server, "unknown").await;
    server.consume("unknown", 104, "a").await;
    for account in ["late", "old"] {
        server.put_on(account, "pro").await;
        server.consume(account, 104, "a").await;
    }
    eventually!(snags(&server).await == ["no_customer", "no_customer", "failing"]);

    server.restart_with("STRIPE_API_KEY", "");
    let ago = |days| (now() - days * DAY) * 1_000_000;
    postgres.sql(&format!(
        "UPDATE entitled_reports SET due_at = 1;
        UPDATE entitled_reports SET unsure_since = {} WHERE account = 'unknown';
        UPDATE entitled_reports SET used_at = {} WHERE account = 'old';
        UPDATE entitled_reports SET starts_at = 0, used_at = {}, ends_at = {} WHERE account = 'late'",
        ago(1),
        ago(36),
        ago(3),
        ago(2)
    ));
    for account in ["late", "old"] {
        server.cli(&format!("link {account} stripe cus_{account}")).await.expect(0, "");
    }
    stripe.fail(None);
    server.restart_with("STRIPE_API_KEY", KEY);
    eventually!(snags(&server).await == ["sent_late", "too_old", "outcome_unknown"]);

    let id = &listed(&server).await[2].id;
    let resend = format!("events replay --resend {id}");
    server.cli("events replay").await.expect(1, &resend);
    server.cli("events replay --resend").await.expect(2, "required");
    server.consume("unknown", 1, "b").await;
    eventually!(stripe.billed("cus_unknown") > 0);
    let billed = || ["cus_late", "cus_old", "cus_unknown"].map(|it| stripe.billed(it));
    assert_eq!(billed(), [4, 0, 1]);
    server.cli(&resend).await;
    eventually!(snags(&server).await == ["sent_late", "too_old"]);
    assert_eq!(billed(), [4, 0, 5]);
}

#[tokio::test]
async fn overage_in_an_export_is_not_reported_again() {
    let stripe = Stripe::start();
    let ([first, second], _postgres) = on_each_store(|| stripe.setup());
    subscribe(&first, "acme").await;
    first.consume("acme", 130, "a").await;
    eventually!(stripe.billed("cus_acme") == 30);
    let file = first.setup.path("all.jsonl");
    first.cli("export all.jsonl").await.expect(0, "");
    second.cli(&format!("import {}", file.display())).await.expect(0, "");
    second.consume("acme", 2, "b").await;
    eventually!(stripe.billed("cus_acme") != 30);
    assert_eq!(stripe.billed("cus_acme"), 32);
}

#[tokio::test]
async fn overage_that_will_reach_no_invoice_or_a_shared_one_is_sent_and_listed_once() {
    let stripe = Stripe::start();
    let (servers, _postgres) = on_each_store(|| stripe.setup());
    for server in &servers {
        stripe.clear();
        server.deliver("stripe", &Moment::of("bare").event("stripe", None)).await;
        server.deliver("stripe", &metered(&Moment::of("left").then(0, "canceled"))).await;
        server.put_on("left", "pro").await;
        for account in ["shared", "twin"] {
            let moment = Moment { customer: "cus_shared".into(), ..Moment::of(account) };
            server.deliver("stripe", &metered(&moment)).await;
        }
        for (quantity, key, sum) in [(104, "a", 4), (3, "b", 7)] {
            for account in ["bare", "left", "shared"] {
                server.consume(account, quantity, key).await;
                eventually!(stripe.billed(&format!("cus_{account}")) == sum);
            }
        }
        let sums = async || {
            Vec::from_iter(
                listed(server)
                    .await
                    .into_iter()
                    .map(|event| event.detail.split(' ').next().unwrap().to_owned()),
            )
        };
        eventually!(sums().await == ["7"; 3]);
        assert_eq!(snags(server).await, ["no_metered_price", "customer_left", "shared_customer"]);
        server.cli("events").await.expect(0, "also the customer of twin");

        for (account, key) in [("bare", "a"), ("bare", "b"), ("left", "b")] {
            server.cli(&format!("release {account} {key}")).await.expect(0, "");
        }
        eventually!(sums().await == ["4", "7"]);
    }
}

#[tokio::test]
async fn a_release_is_credited_to_the_customer_who_was_billed() {
    let stripe = Stripe::start();
    let (servers, postgres) = on_each_store(|| stripe.setup());
    for server in &servers {
        stripe.clear();
        let billed = || ["cus_old", "cus_new"].map(|customer| stripe.billed(customer));
        server.put_on("acme", "pro").await;
        server.cli("link acme stripe cus_old").await.expect(0, "");
        server.consume("acme", 100, "included").await;
        server.consume("acme", 30, "old").await;
        eventually!(billed() == [30, 0]);
        for link in ["link other stripe cus_old", "link acme stripe cus_new"] {
            server.cli(link).await.expect(0, "");
        }
        for (key, sum) in [("new", 10), ("newer", 20)] {
            server.consume("acme", 10, key).await;
            eventually!(billed() == [30, sum]);
        }
        for (release, sums) in
            [("old --quantity 25", [5, 20]), ("new", [5, 10]), ("included", [0, 0])]
        {
            server.cli(&format!("release acme {release}")).await.expect(0, "");
            eventually!(billed() == sums);
        }
        server.call("EraseAccount", json!({ "account": "acme" })).await;
    }
    assert_eq!(postgres.sql("SELECT count(*) FROM entitled_billed"), "0");
}
