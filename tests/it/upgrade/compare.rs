//! Whether the current code's JSON still holds all of the release's.

use serde_json::Value;

/// Text for people, which any release may reword, and a column whose layout is not public.
const WORDING: [&str; 5] = ["message", "advice", "detail", "changes", "entitled_opaque"];

/// The first place where `current` lacks or contradicts `released`. It may have further fields.
pub fn difference(released: &Value, current: &Value) -> Option<String> {
    match (released, current) {
        (Value::Object(old), Value::Object(new)) => old.iter().find_map(|(name, old)| {
            let found = match new.get(name) {
                None => Some(" is missing".into()),
                Some(_) if WORDING.contains(&name.as_str()) => None,
                Some(new) => difference(old, new),
            };
            found.map(|rest| format!(".{name}{rest}"))
        }),
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).enumerate().find_map(|(index, (old, new))| {
                difference(old, new).map(|rest| format!("[{index}]{rest}"))
            })
        }
        _ if is_new_problem(released, current) => None,
        _ => (released != current).then(|| format!(": released {released}, current {current}")),
    }
}

/// The release lists a problem that it has no name for as an unreadable event.
fn is_new_problem(released: &Value, current: &Value) -> bool {
    released == "PAYMENT_PROBLEM_UNREADABLE" && current == "PAYMENT_PROBLEM_SPENT_AND_REVERSED"
}

#[track_caller]
pub fn assert_kept(released: &Value, current: &Value) {
    assert_eq!(difference(released, current), None);
}

#[test]
fn only_added_fields_and_new_wording_are_no_difference() {
    use serde_json::json;
    let released = json!({ "list": [{ "code": 1, "message": "old" }] });
    assert_kept(&released, &json!({ "list": [{ "code": 1, "message": "new", "more": 2 }] }));
    for list in [json!([]), json!([{ "code": 1 }]), json!([{ "code": 2, "message": "old" }])] {
        assert!(difference(&released, &json!({ "list": list })).is_some(), "{list}");
    }
}
