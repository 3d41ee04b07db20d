//! Samples of every stored document, with every field filled, must read and be written back unchanged.

use entitled_billing::{
    event::{Reading, made_up_id, short_digest},
    ledger::Fulfilment,
    payment::Detail,
};
use entitled_core::{
    account::{Facts, PastTopUp},
    decide::{Code, milestones::LastNotified},
    usage::{Receipt, Usage, member_key},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Map, Value, json};

use crate::store::format;

const FORMAT_1: &str = include_str!("../../tests/formats/1.json");

const FORMAT_2: &str = include_str!("../../tests/formats/2.json");

fn pinned<T: Serialize + DeserializeOwned>(file: &str, kind: &str) -> Vec<T> {
    let all: Value = serde_json::from_str(file).unwrap();
    let read = |sample: &Value| {
        let document: T = serde_json::from_value(sample.clone()).unwrap();
        assert_eq!(serde_json::to_value(&document).unwrap(), *sample);
        document
    };
    all[kind].as_array().unwrap().iter().map(read).collect()
}

fn pinned_receipts(file: &str) -> Vec<Receipt> {
    let read = |sample: Value| {
        let receipt = format::receipt::decode("f".into(), &sample.to_string()).unwrap();
        let written = format::receipt::encode(receipt.clone()).unwrap();
        // A change of the feature's own meter moves into `meters`, with the mark inside its meter.
        let mut expected = sample.as_object().unwrap().clone();
        let mut own = Map::from_iter(
            ["draw", "replaced"].iter().flat_map(|name| expected.remove_entry(*name)),
        );
        if let Some(mark) = expected.remove("mark") {
            own["replaced"]["mark"] = mark;
        }
        // Format 1's sample leaves out the standing, which is written even when it is empty.
        if expected.get("answer") == Some(&json!("CAESA3BybxoCCAE")) {
            expected["answer"] = "CAESA3BybxoCCAEiAA".into();
        }
        own.insert("meter".into(), "f".into());
        expected.entry("meters").or_insert(json!([own]));
        assert_eq!(serde_json::from_str::<Value>(&written).unwrap(), Value::from(expected));
        receipt
    };
    pinned(file, "receipt").into_iter().map(read).collect()
}

#[test]
fn format_1_reads_whole() {
    pinned::<Facts>(FORMAT_1, "facts");
    pinned::<Usage>(FORMAT_1, "usage");
    pinned::<LastNotified>(FORMAT_1, "last_notified");
    pinned::<Reading>(FORMAT_1, "reading");
    let answer = pinned_receipts(FORMAT_1)[0].answer.clone().unwrap();
    assert_eq!(
        (answer.effective_plan.as_str(), answer.reason.code),
        ("pro", Code::PlanIncludesFeature)
    );
}

#[test]
fn format_2_reads_whole_and_is_written_as_it_was() {
    pinned::<Facts>(FORMAT_2, "facts");
    pinned::<Usage>(FORMAT_2, "usage");
    pinned::<PastTopUp>(FORMAT_2, "past_top_up");
    pinned::<Fulfilment>(FORMAT_2, "order");
    pinned::<Detail>(FORMAT_2, "payment_detail");
    assert_eq!(pinned_receipts(FORMAT_2).len(), 2);
    assert_eq!(member_key("acme", "ann"), "m:WBWIIMQLzXw3VZ23r71UBA");
}

#[test]
fn the_ids_that_events_are_stored_under_never_change() {
    assert_eq!(short_digest(b"{}", 16), "44136fa355b3678a1146ad16f7e8649e");
    assert_eq!(made_up_id("confirmed", "sub_1"), "confirmed_13a076fce7d1");
}
