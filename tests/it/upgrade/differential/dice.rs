//! Random choices, from the thread's seeded generator.

use serde_json::Value;

use crate::support::{DAY, iso};

pub fn chance(percent: u8) -> bool {
    fastrand::u8(..100) < percent
}

pub fn pick<T: Clone>(choices: &[T]) -> T {
    choices[fastrand::usize(..choices.len())].clone()
}

pub fn some_of<T: Clone>(percent: u8, choices: &[T]) -> Vec<T> {
    choices.iter().filter(|_| chance(percent)).cloned().collect()
}

/// Null, which stands for a key that is left out, or else the value.
pub fn maybe(percent: u8, value: impl Into<Value>) -> Value {
    if chance(percent) { value.into() } else { Value::Null }
}

pub fn without_nulls(mut value: Value) -> Value {
    match &mut value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(|field| *field = without_nulls(field.take()));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| *item = without_nulls(item.take())),
        _ => {}
    }
    value
}

/// Dates from a few whole days around one instant, so that they often tie.
#[derive(Clone, Copy)]
pub struct Dates(pub i64);

impl Dates {
    pub fn past_seconds(self) -> i64 {
        self.0 - DAY * pick(&[0, 1, 2, 3, 7, 10, 14, 20, 30, 31, 45, 90, 400])
    }

    /// More often in the future.
    pub fn end_seconds(self) -> i64 {
        self.0 + DAY * pick(&[-45, -10, -3, -1, 0, 1, 2, 3, 7, 10, 20, 20, 30, 30, 60, 365])
    }

    pub fn past(self) -> String {
        iso(self.past_seconds())
    }

    pub fn end(self) -> String {
        iso(self.end_seconds())
    }
}
