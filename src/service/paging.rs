//! Page sizes and tokens.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use entitled_core::limits::{self, Invalid};

pub struct PageRequest {
    /// 0 for the default.
    pub size: u32,
    /// Empty for the first page.
    pub token: String,
}

pub struct Page<T> {
    pub entries: Vec<T>,
    /// Empty on the last page.
    pub next_token: String,
}

impl<T> Page<T> {
    /// `found` was read with room for one entry more than `size`, which shows that more follow.
    pub(super) fn of(mut found: Vec<T>, size: usize, token: impl FnOnce(&T) -> String) -> Self {
        let has_more = found.len() > size;
        found.truncate(size);
        let next_token = found.last().filter(|_| has_more).map(token).unwrap_or_default();
        Self { entries: found, next_token }
    }
}

pub fn size(asked: u32) -> usize {
    if asked == 0 { 100 } else { limits::MAX_BATCH.min(asked as usize) }
}

/// Ids hold no NUL, so one can end each part.
pub fn token<const N: usize>(parts: [&str; N]) -> String {
    URL_SAFE_NO_PAD.encode(parts.map(|part| [part, "\0"].concat()).concat())
}

/// An empty token is the start.
pub fn place<const N: usize>(token: &str) -> Result<[String; N], Invalid> {
    if token.is_empty() {
        return Ok(std::array::from_fn(|_| String::new()));
    }
    let parts = || {
        let text = String::from_utf8(URL_SAFE_NO_PAD.decode(token).ok()?).ok()?;
        let parts: Vec<String> = text.strip_suffix('\0')?.split('\0').map(String::from).collect();
        parts.try_into().ok()
    };
    parts().ok_or_else(|| foreign("page_token"))
}

pub fn number_token(number: u64) -> String {
    token([&number.to_string()])
}

/// `None` for an empty token.
pub fn number(field: &str, token: &str) -> Result<Option<u64>, Invalid> {
    let read =
        || place(token).ok().and_then(|[number]| number.parse().ok()).ok_or_else(|| foreign(field));
    (!token.is_empty()).then(read).transpose()
}

fn foreign(field: &str) -> Invalid {
    Invalid::new(field, "is not one that this call returned")
}
