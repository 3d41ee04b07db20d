//! The `opaque` field of an export.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use entitled_core::{limits::Invalid, snapshot::Snapshot};

/// Names the layout, and keeps a spreadsheet from taking the cell for a formula.
const PREFIX: &str = "v1.";

/// An empty object, for where an empty text would look like a missing one.
pub const NOTHING: &str = "v1.e30";

/// Empty if there is nothing to carry.
pub fn encode(snapshot: &Snapshot) -> String {
    let json = serde_json::to_vec(snapshot).ok().filter(|_| *snapshot != Snapshot::default());
    json.map(|json| format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(json))).unwrap_or_default()
}

/// `field` is what the caller knows it as.
pub fn decode(field: &str, text: &str) -> Result<Snapshot, Invalid> {
    if text.is_empty() {
        return Ok(Snapshot::default());
    }
    let json = text.strip_prefix(PREFIX).and_then(|rest| URL_SAFE_NO_PAD.decode(rest).ok());
    let snapshot: Snapshot = json
        .and_then(|json| serde_json::from_slice(&json).ok())
        .ok_or_else(|| Invalid::new(field, "is not as an export wrote it"))?;
    snapshot.validate().map_err(|invalid| invalid.within(field))?;
    Ok(snapshot)
}
