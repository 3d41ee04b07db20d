//! Runs payloads through their adapter and the fold.

use entitled_core::{Id, Time, provider::Provider, subscription::Subscription, term::Reversed};
use serde_json::{Value, json};

use crate::{
    adapter::{Context, Pin},
    event::{Event, Reading},
    history,
    problem::Problem,
    providers,
};

const CATALOG: &str = r#"
[[plan]]
id = "free"

[[plan]]
id = "pro"
prices = ["pro"]
lifetime_prices = ["lifetime", "plink_1"]

[[plan]]
id = "team"
lifetime_prices = ["team_lifetime"]
"#;

/// In Unix seconds.
pub fn day(number: i64) -> i64 {
    1_800_000_000 + number * 86_400
}

pub fn time(number: i64) -> Time {
    Time::from_timestamp(day(number), 0).unwrap()
}

pub fn iso(number: i64) -> Value {
    json!(time(number))
}

pub fn reversed(id: &str, period_end: i64) -> Option<Reversed> {
    Some(Reversed { id: id.into(), period_end: Some(time(period_end)), leaves: None })
}

/// Lays `changes` over the top level of `base`.
pub fn with(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

pub fn read(provider: Provider, payload: &Value, pin: &Pin) -> Option<Event> {
    let catalog = entitled_core::catalog_file::parse(CATALOG.as_bytes()).unwrap();
    let context = Context { catalog: &catalog, pin, delivery_id: "d", received_at: time(0) };
    providers::read(provider, payload, context)
}

pub fn readings(provider: Provider, payloads: &[&Value]) -> Vec<Reading> {
    let events = payloads.iter().filter_map(|payload| read(provider, payload, &Pin::default()));
    events.map(|event| event.reading.unwrap()).collect()
}

/// The state, which must not depend on the events' order or ids, or on repeats.
pub fn fold(readings: &[Reading]) -> Subscription {
    let stored = serde_json::to_string(readings).unwrap();
    assert_eq!(serde_json::from_str::<Vec<Reading>>(&stored).unwrap(), readings);
    let state = |readings: &[Reading]| {
        let ids = (0..).map(|number: u32| Id::from(number.to_string()));
        history::fold(&Vec::from_iter(ids.zip(readings.iter().cloned()))).subscription.unwrap().1
    };
    let (expected, mut doubled) = (state(readings), [readings, readings].concat());
    for seed in 0..20 {
        fastrand::Rng::with_seed(seed).shuffle(&mut doubled);
        assert_eq!(state(&doubled), expected);
    }
    expected
}

/// The problems that are listed for the payments themselves.
pub fn problems(provider: Provider, payloads: &[&Value]) -> Vec<Problem> {
    let catalog = entitled_core::catalog_file::parse(CATALOG.as_bytes()).unwrap();
    let ids = (0..).map(|number: u32| Id::from(number.to_string()));
    let events = Vec::from_iter(ids.zip(readings(provider, payloads)));
    let notices = history::notices(Some(&state(provider, payloads)), &events, &catalog);
    notices.into_iter().map(|notice| notice.trouble.0).collect()
}

pub fn state(provider: Provider, payloads: &[&Value]) -> Subscription {
    fold(&readings(provider, payloads))
}
