use serde_json::{Value, json};

use super::story::{iso, read, reversed, state, with};
use crate::{adapter::Pin, providers::standard};

fn event(at: i64, more: Value) -> Value {
    let data = json!({ "id": "sub_1", "account": "acme", "plan": "pro", "status": "active", "period_end": iso(30) });
    json!({ "type": "subscription.updated", "timestamp": iso(at), "data": with(data, more) })
}

#[test]
fn a_refund_or_dispute_stands_for_as_long_as_the_sender_states_it() {
    let stated = event(1, json!({ "refunded": "re_1", "disputed": true }));
    let derived = state(standard::NAME, &[&event(0, json!({})), &stated]).derived().clone();
    assert_eq!((derived.refunded, derived.disputed), (reversed("re_1", 30), reversed("sub_1", 30)));
    assert_eq!(
        state(standard::NAME, &[&stated, &event(2, json!({ "disputed": false }))]).derived,
        None
    );
    let bad = read(standard::NAME, &event(1, json!({ "refunded": [] })), &Pin::default());
    assert!(bad.unwrap().reading.is_none());
}
