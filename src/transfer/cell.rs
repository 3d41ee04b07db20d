//! Escapes exported text, so that a spreadsheet does not run it as a formula and `import` does not
//! trim it or take it for a blank.

use std::borrow::Cow;

use entitled_core::input::value;

const FORMULA: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
/// Where a spreadsheet that does not expect commas may split a line.
const SEPARATORS: [char; 4] = [';', '\t', '\n', '\r'];

pub fn escape(text: &str) -> Cow<'_, str> {
    let formula = text.starts_with(FORMULA);
    let fragile =
        text.starts_with(['\'', '"']) || value::trim(text) != text || value::is_blank(text);
    // To a spreadsheet that splits there, the closing quote would open a cell.
    let ends_in_separator = text.trim_end_matches('"').ends_with(SEPARATORS);
    if text.is_empty() || !(formula || fragile || ends_in_separator) {
        return text.into();
    }
    let closed = ends_in_separator
        || text.ends_with('\'')
        || !text.ends_with(value::trim(text))
        || value::trim(text).is_empty();
    format!("'{text}{}", if closed { "'" } else { "" }).into()
}

/// `None` for a cell that holds nothing.
pub fn read(cell: &str) -> Option<&str> {
    let mut text = value::trim(cell);
    // Drops quotes that follow padding, as in `a, "b"`, or that stop a spreadsheet from reading a
    // number, as in `="007"`.
    let wrapped =
        text.strip_prefix("=\"").or(text.strip_prefix('"').filter(|_| !cell.starts_with('"')));
    if let Some(inner) = wrapped.and_then(|rest| rest.strip_suffix('"')) {
        text = value::trim(inner);
    }
    let inner = text.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    match inner.filter(|inner| escape(inner) == text) {
        None if value::is_blank(text) => None,
        unescaped => unescaped.or(Some(text)),
    }
}

/// A spreadsheet that expects another separator splits a line there, quotes or not, unless the quote
/// begins the line. So within a later cell, an apostrophe goes before whatever could begin a formula.
pub fn escape_inside(text: &str) -> String {
    with_each_piece(text, |piece| format!("'{piece}"))
}

pub fn unescape_inside(text: &str) -> String {
    with_each_piece(text, |piece| piece.strip_prefix('\'').unwrap_or(piece).into())
}

/// Changes the pieces after a separator that begin with a formula, under any padding and apostrophes.
fn with_each_piece(text: &str, change: fn(&str) -> String) -> String {
    let mut pieces = text.split_inclusive(SEPARATORS);
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |all, piece| {
        let is_formula = piece.trim_start_matches(['\'', '"', ' ']).starts_with(FORMULA);
        all + &if is_formula { change(piece) } else { piece.into() }
    })
}
