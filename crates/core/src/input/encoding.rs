//! Telling how a text file was saved.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The Unicode encoding that a file's first bytes show, by a byte-order mark or by their NULs.
pub fn sniff(head: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Some(encoding);
    }
    // Text has no NULs, but UTF-16 puts one beside every ASCII letter.
    match head {
        [1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Decodes a whole file, with `\n` line ends and no byte-order mark.
/// Fails with the line of the first byte that is not text.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (text, _, malformed) = sniff(bytes).unwrap_or(UTF_8).decode(bytes);
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    match text.lines().position(|line| malformed && line.contains(char::REPLACEMENT_CHARACTER)) {
        Some(index) => Err(index + 1),
        None => Ok(text),
    }
}
