//! Picking values out of a provider's JSON. Paths are dotted, and errors name them.

use entitled_core::{
    Id, Time,
    input::{
        date::{Edge, Rules},
        value,
    },
    limits,
};
use serde_json::Value;

static NULL: Value = Value::Null;

pub trait Pick {
    /// Null where the path leads nowhere.
    fn at(&self, path: &str) -> &Value;

    fn text(&self, path: &str) -> Option<&str> {
        self.at(path).as_str()
    }

    fn is(&self, path: &str) -> bool {
        self.at(path) == &Value::Bool(true)
    }

    fn list(&self, path: &str) -> &[Value] {
        self.at(path).as_array().map(Vec::as_slice).unwrap_or_default()
    }

    /// A well-formed id, given as a string, a number or an expanded object.
    fn id(&self, path: &str) -> Option<Id> {
        id_of(self.at(path))
    }

    /// The same, under a key that may itself hold dots.
    fn id_in(&self, path: &str, key: &str) -> Option<Id> {
        self.at(path).get(key).filter(|value| !value.is_object()).and_then(id_of)
    }

    /// A time that is present but unreadable is an error, never "no expiry".
    fn time(&self, path: &str) -> Result<Option<Time>, String> {
        self.time_at_edge(path, Edge::End)
    }

    fn time_at_edge(&self, path: &str, edge: Edge) -> Result<Option<Time>, String> {
        let time = match self.at(path) {
            Value::Null => return Ok(None),
            Value::String(text) => Rules::default().parse(text, edge),
            other => {
                let seconds = other.as_i64().unwrap_or(-1);
                limits::time(path, seconds, 0).map_err(|invalid| invalid.problem)
            }
        };
        time.map(Some).map_err(|why| format!("{path}: {why}"))
    }

    fn required_time(&self, path: &str) -> Result<Time, String> {
        self.time(path)?.ok_or_else(|| missing(path))
    }

    fn required_text(&self, path: &str) -> Result<&str, String> {
        self.text(path).ok_or_else(|| missing(path))
    }

    /// Money in its smallest unit. Amounts only refine an event, so a bad one is merely unknown.
    fn amount(&self, path: &str) -> Option<i64> {
        self.at(path).as_i64().or_else(|| self.text(path)?.parse().ok())
    }

    /// The first of these times that can be read, where none is required.
    fn any_time(&self, paths: &[&str]) -> Option<Time> {
        paths.iter().find_map(|path| self.time(path).ok().flatten())
    }

    fn number<T: std::str::FromStr>(&self, path: &str) -> Result<Option<T>, String> {
        let number = match self.at(path) {
            Value::Null => return Ok(None),
            Value::String(text) => value::count(text),
            other => value::count(&other.to_string()),
        };
        number.map(Some).map_err(|why| format!("{path}: {why}"))
    }
}

impl Pick for Value {
    fn at(&self, path: &str) -> &Value {
        path.split('.').try_fold(self, |value, key| value.get(key)).unwrap_or(&NULL)
    }
}

pub fn missing(path: &str) -> String {
    format!("{path} is missing")
}

pub fn id_of(value: &Value) -> Option<Id> {
    let id = match value.get("id").unwrap_or(value) {
        Value::String(text) => Id::from(text),
        Value::Number(number) => Id::from(number.to_string()),
        _ => return None,
    };
    limits::id("", &id).is_ok().then_some(id)
}
