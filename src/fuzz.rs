//! What `scripts/fuzz` runs: each of our own parsers on any bytes, with what must hold of the result.

#![allow(clippy::unwrap_used, clippy::panic)]

use std::{sync::LazyLock, time::Duration};

use entitled_billing::{
    adapter::{Context, Pin},
    history, providers,
    signature::Verifier,
};
use entitled_core::{
    Time,
    account::Facts,
    catalog::Catalog,
    catalog_file,
    decide::{self, Question},
    input::date::{Edge, Order, Rules},
    routes::Target,
    source::Author,
};
use http::{HeaderMap, HeaderValue};

use crate::transfer::{import::Import, spool::Spool};

const NOW: Time = Time::from_timestamp(1_800_000_000, 0).unwrap();

static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    let text = r#"
        features = { export = {}, calls = { kind = "metered", reset = "billing_period" } }
        plan = [
            { id = "free", limits = { calls = 1 } },
            { id = "pro", prices = ["price_pro", "1"], features = ["export"], limits = { calls = 5 } },
        ]
        gateway.account_header = "x-account"
        route = [{ path = "/paid/{*rest}", feature = "export" }, { path = "/{*rest}", public = true }]
    "#;
    catalog_file::parse(text.as_bytes()).unwrap()
});

/// Panics if the parser does, or if its result breaks a rule.
pub fn run(parser: &str, bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    match parser {
        "dates" => dates(&text),
        "tables" => tables(bytes),
        "paths" => paths(&text),
        "signatures" => signatures(bytes),
        "events" => events(bytes),
        _ => panic!("no parser is called {parser}"),
    }
}

fn dates(text: &str) {
    let orders = [Default::default(), Order::DayFirst.into(), Order::YearFirst.into()];
    for (orders, zone) in orders.into_iter().zip([
        chrono_tz::UTC,
        chrono_tz::Pacific::Apia,
        chrono_tz::America::Sao_Paulo,
    ]) {
        let [start, end] = [Edge::Start, Edge::End]
            .map(|it| Rules { zone, orders, now: Some(NOW) }.parse(text, it));
        if let (Ok(start), Ok(end)) = (start, end) {
            assert!(start <= end, "a day ends before it begins");
            assert_eq!(Rules::default().parse(&end.to_rfc3339(), Edge::End), Ok(end));
        }
    }
}

/// A file that passes the check must be read to its end, or it would be half imported.
fn tables(bytes: &[u8]) {
    let Ok(spool) = Spool::new(bytes, None) else { return };
    if let Ok(import) = Import::open(spool, Default::default(), &CATALOG).and_then(Import::check) {
        assert_eq!(import.rows().unwrap().map(Result::unwrap).count() as u64, import.row_count);
    }
}

/// A path that a URL library and a decoder take to be under `/paid/` is never free.
fn paths(path: &str) {
    let found =
        CATALOG.routes.find(&Target { method: "GET", method_override: None, host: "", path });
    let (Ok(found), Ok(url)) = (found, url::Url::parse(&format!("http://host{path}"))) else {
        return;
    };
    let decoded = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy();
    if decoded.to_ascii_lowercase().starts_with("/paid/") {
        assert!(found.routes.iter().any(|(route, _)| route.feature.is_some()), "it is free");
    }
}

/// Each line is a header's value. Nothing verifies without the secret.
fn signatures(bytes: &[u8]) {
    let names = [
        "stripe-signature",
        "paddle-signature",
        "x-signature",
        "webhook-signature",
        "webhook-id",
        "webhook-timestamp",
    ];
    let values = bytes.split(|it| *it == b'\n').map(HeaderValue::from_bytes);
    let headers: HeaderMap = (names.iter().zip(values))
        .filter_map(|(name, value)| Some((name.parse().unwrap(), value.ok()?)))
        .collect();
    for adapter in providers::ALL {
        let verifier =
            Verifier::new(*adapter, &["A".repeat(32)], Duration::from_secs(300)).unwrap();
        assert!(verifier.verify(&headers, b"{}", NOW).is_err());
    }
}

/// JSON values in a row are one subject's events. What is read can be stored, folded in any order,
/// and decided on.
fn events(bytes: &[u8]) {
    let payloads = serde_json::Deserializer::from_slice(bytes).into_iter().map_while(Result::ok);
    let payloads: Vec<serde_json::Value> = payloads.take(4).collect();
    for provider in providers::all() {
        let read = |(payload, number): (_, u8)| {
            let (pin, id) = (Pin::default(), number.to_string());
            let context =
                Context { catalog: &CATALOG, pin: &pin, delivery_id: &id, received_at: NOW };
            let reading = providers::read(provider, payload, context)?.reading?;
            let stored = serde_json::to_string(&reading).unwrap();
            Some((id.into(), serde_json::from_str(&stored).unwrap()))
        };
        let mut readings = Vec::from_iter(payloads.iter().zip(0..).filter_map(read));
        let outcome = history::fold(&readings);
        readings.reverse();
        assert_eq!(outcome, history::fold(&readings));
        let mut facts = Facts::default();
        if outcome.subscription.is_some_and(|it| {
            facts.put(it.1, Author::Events { on_buyers_word: false }, &CATALOG, NOW).is_ok()
        }) {
            assert_eq!(
                serde_json::from_str(&serde_json::to_string(&facts).unwrap()).ok(),
                Some(facts.clone())
            );
            decide::overview(&CATALOG, Some(&facts), &Question::default(), NOW);
            decide::outlook(&CATALOG, Some(&facts), &Question::default(), NOW);
        }
    }
}

#[cfg(test)]
#[test]
fn the_inputs_that_fuzzing_starts_from_and_those_that_it_found_pass() {
    let folders = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/inputs")).unwrap();
    let folders = Vec::from_iter(folders.map(Result::unwrap));
    assert_eq!(folders.len(), 5);
    for folder in folders {
        for file in std::fs::read_dir(folder.path()).unwrap() {
            run(
                folder.file_name().to_str().unwrap(),
                &std::fs::read(file.unwrap().path()).unwrap(),
            );
        }
    }
}
