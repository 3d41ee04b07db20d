//! How a document is stored, so that two releases can share a database.
//!
//! A document is JSON in an envelope. There is one rule for what an older release cannot read: a
//! field is left out while it is empty, and a release refuses a document with a field that it does
//! not know. So a new kind of fact needs nothing here. An older node fails closed for the accounts
//! that have one, and serves all others.

mod format_1;
pub mod receipt;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use super::{Error, Result, sql::Arg};

/// The format that this release writes.
pub const FORMAT: u32 = 2;
/// Fills format 1's column, since every release takes a null there to mean "no such document".
const MARKER: &str = r#"{"format":2}"#;

/// A document that has revisions, and that a format 1 release may have written last.
pub trait Versioned: Serialize + DeserializeOwned + PartialEq {
    /// Derives again what a format 1 release dropped when it wrote this in place of `earlier`.
    fn derive_after(&mut self, earlier: Self);
}

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    /// Of the release that wrote it.
    format: u32,
    /// The oldest format whose release decides rightly from it.
    min_format: u32,
    revision: u64,
    content: T,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Columns {
    /// The marker, or a document in format 1. `None` if the document does not exist.
    pub v1: Option<String>,
    /// The envelope. `None` where an older release found that format 1 says it all.
    pub document: Option<String>,
}

impl Columns {
    /// A payment event never changes, and so has revision 0.
    pub fn encode<T: Serialize>(content: Option<&T>, revision: u64) -> Result<Self> {
        let Some(content) = content else { return Ok(Self::default()) };
        let envelope = Envelope { format: FORMAT, min_format: FORMAT, revision, content };
        Ok(Self { v1: Some(MARKER.into()), document: Some(serde_json::to_string(&envelope)?) })
    }

    pub fn decode<T: Versioned>(&self, revision: u64) -> Result<Option<T>> {
        let Some(v1) = &self.v1 else { return Ok(None) };
        let Some(document) = &self.document else { return Ok(Some(serde_json::from_str(v1)?)) };
        let (content, written_at_revision) = open(document)?;
        if written_at_revision == revision {
            return Ok(Some(content));
        }
        // A format 1 release has written since, and left the envelope behind.
        let mut newer: T = serde_json::from_str(v1)?;
        newer.derive_after(content);
        Ok(Some(newer))
    }

    /// An older release left the first column null for an event that format 1 would misread.
    pub fn decode_event<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        Ok(match (&self.document, &self.v1) {
            (Some(document), _) => Some(open(document)?.0),
            (None, v1) => v1.as_deref().map(serde_json::from_str).transpose()?,
        })
    }

    /// Both columns of many rows.
    pub(super) fn args(rows: &[Self]) -> [Arg<'_>; 2] {
        let column = |text: fn(&Self) -> Option<&str>| Arg::Texts(rows.iter().map(text).collect());
        [column(|row| row.v1.as_deref()), column(|row| row.document.as_deref())]
    }
}

/// An envelope's content and revision.
fn open<T: DeserializeOwned>(document: &str) -> Result<(T, u64)> {
    let envelope: Envelope<&RawValue> = serde_json::from_str(document)?;
    if envelope.min_format > FORMAT {
        return Err(Error::Unreadable(format!("it is in format {}", envelope.format)));
    }
    Ok((serde_json::from_str(envelope.content.get())?, envelope.revision))
}
