use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use chrono::TimeDelta;
use entitled_core::{
    account::Facts,
    answer::Answer,
    catalog::Catalog,
    catalog_file, decide,
    usage::{Meter, Tally, Usage},
};
use pbjson_types::{DescriptorProto, FileDescriptorSet};
use proptest::{option, prelude::*, sample::select, test_runner::TestRunner};
use serde_json::json;

use super::*;
use crate::{seeded, wire::DESCRIPTORS};

const CHECK_RESPONSE: &str = ".entitled.v1.CheckResponse";
const FEATURES: &[&str] = &["sso", "audit", "seats", "credits", "calls", "image", "unknown"];

/// The plan's long name makes lengths of two bytes.
fn catalog() -> Catalog {
    let long = "n".repeat(250);
    let text = format!(
        r#"
        policy.upgrade_url = "/{{plan}}/{{account}}"
        addon = [{{ id = "logs", features = ["audit"] }}]
        pack = [{{ id = "refill", prices = ["price"], grants = {{ credits = 50 }} }}]

        [features]
        sso = {{}}
        audit = {{}}
        seats = {{ kind = "limit" }}
        credits = {{ kind = "metered", reset = "day", debt = true }}
        calls = {{ kind = "metered", reset = "day", rollover = {{ periods = 1 }} }}
        image = {{ draws = {{ credits = 5, calls = 1 }} }}

        [[plan]]
        id = "free"

        [[plan]]
        id = "pro"
        name = "{long}"
        features = ["image"]
        limits = {{ seats = 2, credits = 9, calls = {{ amount = 9, soft = true, cap = 30 }} }}

        [[plan]]
        id = "team"
        features = ["sso"]
        "#
    );
    catalog_file::parse(text.as_bytes()).unwrap()
}

fn time() -> impl Strategy<Value = Time> {
    (0..9 * 86_400i64, prop_oneof![Just(0), 0..1_000_000_000i64]).prop_map(|(seconds, nanos)| {
        Time::UNIX_EPOCH + TimeDelta::seconds(seconds) + TimeDelta::nanoseconds(nanos)
    })
}

fn facts() -> impl Strategy<Value = Facts> {
    let status = select(&["active", "trialing", "past_due", "canceled"][..]);
    (select(&["pro", "team"][..]), status, option::of(time())).prop_map(|(plan, status, end)| {
        let subscription = json!({
            "id": "a", "plan": plan, "status": status, "trial_end": end, "period_end": end,
        });
        serde_json::from_value(json!({ "state": "active", "subscriptions": [subscription] }))
            .unwrap()
    })
}

fn usage() -> impl Strategy<Value = Usage> {
    (0..20u64, option::weighted(0.2, 1..30u64), time()).prop_map(|(used, owed, used_at)| {
        let tally = Tally { used: used.into(), ..Tally::default() };
        let debt = owed.map(|owed| serde_json::from_value(json!({ "owed": owed })).unwrap());
        let meter = Meter { tally, used_at, debt, ..Meter::default() };
        Usage::from(["credits", "calls"].map(|feature| (feature.into(), meter.clone())))
    })
}

/// Every message of the protos, by its full name.
struct Messages(BTreeMap<String, DescriptorProto>);

impl Messages {
    fn load() -> Self {
        let (mut messages, mut unread) = (BTreeMap::new(), Vec::new());
        for file in FileDescriptorSet::decode(DESCRIPTORS).unwrap().file {
            unread.push((format!(".{}", file.package()), file.message_type));
        }
        while let Some((scope, children)) = unread.pop() {
            for message in children {
                let name = format!("{scope}.{}", message.name());
                unread.push((name.clone(), message.nested_type.clone()));
                messages.insert(name, message);
            }
        }
        Self(messages)
    }

    /// Adds the full name of every field that can be reached from a message.
    fn declared(&self, message: &str, fields: &mut BTreeSet<String>) {
        for field in self.0.get(message).iter().flat_map(|descriptor| &descriptor.field) {
            if fields.insert(format!("{message}.{}", field.name())) {
                self.declared(field.type_name(), fields);
            }
        }
    }

    /// Adds the full name of every field that the bytes set. An undeclared field fails the test.
    fn written(&self, message: &str, mut bytes: &[u8], fields: &mut BTreeSet<String>) {
        let Some(descriptor) = self.0.get(message) else { return };
        while !bytes.is_empty() {
            let (number, wire_type) = encoding::decode_key(&mut bytes).unwrap();
            let field = descriptor.field.iter().find(|field| field.number() as u32 == number);
            let field = field.unwrap_or_else(|| panic!("{message} has no field {number}"));
            fields.insert(format!("{message}.{}", field.name()));
            if wire_type == WireType::LengthDelimited {
                let length = prost::decode_length_delimiter(&mut bytes).unwrap();
                self.written(field.type_name(), bytes.split_off(..length).unwrap(), fields);
            } else {
                encoding::skip_field(wire_type, number, &mut bytes, Default::default()).unwrap();
            }
        }
    }
}

#[test]
fn every_field_of_the_protos_is_written_as_the_generated_type_has_it() {
    let (catalog, messages, written) = (catalog(), Messages::load(), RefCell::default());
    let basis = any::<(u64, bool)>().prop_map(|(revision, stale)| Basis { revision, stale });
    let asked = ("[a-zé]{1,120}", select(FEATURES), option::of(1..12u64), time());
    let cases = (option::weighted(0.9, facts()), option::of(usage()), asked, basis);
    let outcome = TestRunner::new(seeded::cases(2000)).run(&cases, |case| {
        let (facts, usage, (account, feature, quantity, at), basis) = case;
        let (account, usage) = (&account, usage.as_ref());
        let question = Question { account, feature, quantity, usage, ..Question::default() };
        let decision = decide::decide(&catalog, facts.as_ref(), &question, at);
        let mut out = Writer(Vec::new());
        out.decision(&decision, feature, basis);
        let generated = pb::CheckResponse::from(Answer::new(&decision, feature, basis));
        prop_assert_eq!(out.0.len(), generated.encoded_len());
        prop_assert_eq!(pb::CheckResponse::decode(&*out.0).unwrap(), generated);
        messages.written(CHECK_RESPONSE, &out.0, &mut written.borrow_mut());
        Ok(())
    });
    outcome.unwrap();

    let (mut declared, written) = (BTreeSet::new(), written.into_inner());
    messages.declared(CHECK_RESPONSE, &mut declared);
    assert!(declared.contains(".google.protobuf.Timestamp.nanos"), "{declared:?}");
    let missed = Vec::from_iter(declared.difference(&written));
    assert!(missed.is_empty(), "write {missed:?} in `Writer`, and generate a case that sets each");
}

/// `api/grpc/check.rs` writes these wrappers by hand, around a decision or a generated message.
#[test]
fn the_wrappers_of_a_decision_have_no_field_that_is_not_written() {
    let messages = Messages::load();
    let fields = |message: &str| {
        let fields = &messages.0[&format!(".entitled.v1.{message}")].field;
        Vec::from_iter(fields.iter().map(|field| (field.number(), field.name())))
    };
    assert_eq!(fields("BatchCheckResponse"), [(1, "results")]);
    for outcome in ["BatchCheckResponse.Result", "CheckStreamResponse"] {
        assert_eq!(fields(outcome), [(1, "decision"), (2, "failure")]);
    }
}

proptest! {
    #![proptest_config(seeded::cases(3000))]

    #[test]
    fn any_field_number_is_written_as_prost_writes_it(
        field in prop_oneof![1..40u32, 2040..2056u32, 1..=encoding::MAX_TAG],
        number in 1..=u64::MAX,
        text in ".{1,140}",
    ) {
        let reason = pb::Reason { code: 1, message: text.clone() };
        let (mut ours, mut theirs) = (Writer(Vec::new()), Vec::new());
        ours.number(field, number);
        ours.text(field, &text);
        ours.message(field, &reason);
        encoding::uint64::encode(field, &number, &mut theirs);
        encoding::string::encode(field, &text, &mut theirs);
        encoding::message::encode(field, &reason, &mut theirs);
        prop_assert_eq!(ours.0, theirs);
    }

    #[test]
    fn any_bytes_are_read_as_the_generated_type_reads_them(
        account in ".{0,140}", feature in ".{0,9}", at: prop::sample::Index, byte: u8, damaged: bool,
    ) {
        let checks = vec![pb::CheckRequest { account, feature, ..Default::default() }; 2];
        let mut bytes = pb::BatchCheckRequest { checks }.encode_to_vec();
        if damaged {
            *at.get_mut(&mut bytes) = byte;
        }
        let ours = Request::decode_batch(&bytes)
            .map(|checks| Vec::from_iter(checks.iter().map(|check| format!("{:?}", check.query()))));
        let theirs = pb::BatchCheckRequest::decode(&*bytes).map(|batch| {
            Vec::from_iter(batch.checks.iter().map(|check| format!("{:?}", decision::query(check))))
        });
        prop_assert_eq!(ours.ok(), theirs.ok());
    }
}
