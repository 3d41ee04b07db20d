//! Where two answers first differ.

use chrono::{DateTime, TimeDelta};
use serde_json::Value;

/// What is compared with what.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    /// The release wrote the data, and both read it.
    Upgrade,
    /// The current code wrote the data, and both read it.
    Rollback,
    /// Each was given the same writes, and reads its own database.
    SameWrites,
}

/// Whether two times in the field `name` differ only as two runs of one binary may.
fn are_one_moment(way: Way, name: &str, released: &Value, current: &Value) -> bool {
    let time = |value: &Value| DateTime::parse_from_rfc3339(value.as_str()?).ok();
    let (Some(released), Some(current)) = (time(released), time(current)) else { return false };
    let gap = (released - current).abs();
    // Each server dates a write by its own clock, and may date a period's early end by the call.
    let by_own_clock = way == Way::SameWrites || name == "end";
    (by_own_clock && gap.num_seconds() < 60)
        // The release dates a forecast by either of two transitions that are a nanosecond apart.
        || (name == "at" && gap <= TimeDelta::nanoseconds(1))
}

pub fn difference(way: Way, released: &Value, current: &Value) -> Option<String> {
    // The machine's load decides what is stale, and how soon a job closes a period. The sentences
    // about a write quote its time.
    let ignored: &[&str] = match way {
        Way::SameWrites => &["stale", "closed", "changes", "access"],
        _ => &["stale", "closed"],
    };
    match (released, current) {
        (Value::Object(old), Value::Object(new)) => {
            let mut names = old.keys().chain(new.keys().filter(|name| !old.contains_key(*name)));
            names.find_map(|name| {
                let (old, new) = (&released[name], &current[name]);
                let rest = difference(way, old, new)?;
                let counts =
                    !ignored.contains(&name.as_str()) && !are_one_moment(way, name, old, new);
                counts.then(|| format!(".{name}{rest}"))
            })
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).enumerate().find_map(|(index, (old, new))| {
                difference(way, old, new).map(|rest| format!("[{index}]{rest}"))
            })
        }
        _ => (released != current).then(|| format!(": released {released}, current {current}")),
    }
}
