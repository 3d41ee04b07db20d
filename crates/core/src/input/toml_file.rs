//! TOML files whose errors name a line.

use std::ops::Range;

use serde::{Deserialize, Deserializer, de::DeserializeOwned};
use toml::Value;

use super::{
    date::{Edge, Rules},
    encoding,
};
use crate::{Time, text::suggest};

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct LineError {
    pub line: usize,
    pub message: String,
}

pub struct TomlFile {
    pub text: String,
}

impl TomlFile {
    pub fn decode(bytes: &[u8]) -> Result<Self, LineError> {
        encoding::decode(bytes).map(|text| Self { text }).map_err(|line| LineError {
            line,
            message: "this is neither UTF-8 nor UTF-16; save the file as UTF-8".into(),
        })
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, LineError> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let message = match error.message() {
                "duplicate key" => {
                    format!("duplicate key {:?}", self.text.get(span.clone()).unwrap_or_default())
                }
                other => with_hint(other),
            };
            self.error(span, message)
        })
    }

    pub fn line(&self, span: Range<usize>) -> usize {
        1 + self.text.bytes().take(span.start).filter(|byte| *byte == b'\n').count()
    }

    pub fn error(&self, span: Range<usize>, message: impl Into<String>) -> LineError {
        LineError { line: self.line(span), message: message.into() }
    }
}

/// Serde writes "unknown field `a`, expected one of `b`, `c`". This suggests the nearest name
/// instead.
fn with_hint(message: &str) -> String {
    let message = message.replace("unknown field", "unknown key");
    let message = message.replace("unknown variant", "unknown value");
    let mut names = message.split('`').skip(1).step_by(2);
    if let (true, Some(typo), Some((problem, _))) =
        (message.starts_with("unknown "), names.next(), message.split_once(", expected"))
    {
        let hint = suggest::hint(typo, names);
        if !hint.is_empty() {
            return format!("{}{hint}", problem.replace('`', "\""));
        }
    }
    message.replace('`', "\"")
}

/// A TOML date, or any string that reads as one. A date with no time stands for the end of its day
/// if `END_OF_DAY`, and otherwise for the start.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment<const END_OF_DAY: bool = true>(pub Time);

impl<'de, const END_OF_DAY: bool> Deserialize<'de> for Moment<END_OF_DAY> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let edge = if END_OF_DAY { Edge::End } else { Edge::Start };
        let time = Rules::default().parse(&text(Value::deserialize(deserializer)?), edge);
        time.map(Self).map_err(serde::de::Error::custom)
    }
}

/// A value as someone would type it into a cell.
pub fn text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Datetime(time) => time.to_string(),
        other => serde_json::to_string(&other).unwrap_or_default(),
    }
}
