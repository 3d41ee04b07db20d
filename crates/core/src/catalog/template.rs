//! Text with `{slots}`, split when the catalog loads so that a filled value is never read again.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use strum::IntoStaticStr;

use crate::text::{quoted, suggest};

/// Everything but the characters that RFC 3986 leaves unreserved.
const URL_COMPONENT: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Debug, Clone, Copy, PartialEq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Slot {
    Account,
    Plan,
    Feature,
    Days,
    Date,
}

#[derive(Debug, Clone, Default)]
pub struct Template {
    /// Each literal is followed by its slot, if any.
    parts: Vec<(String, Option<Slot>)>,
}

impl Template {
    pub fn parse(mut text: &str, slots: &[Slot]) -> Result<Self, String> {
        let mut parts = Vec::new();
        while let Some((literal, rest)) = text.split_once('{') {
            let (name, rest) = rest.split_once('}').ok_or("a \"{\" is never closed")?;
            let slot = slots.iter().find(|slot| <&str>::from(*slot) == name).ok_or_else(|| {
                let hint = suggest::hint(name, slots.iter().map(<&str>::from));
                format!("unknown placeholder {}{hint}", quoted(name))
            })?;
            parts.push((literal.to_owned(), Some(*slot)));
            text = rest;
        }
        parts.push((text.to_owned(), None));
        Ok(Self { parts })
    }

    /// As a URL, to buy a plan, an add-on or a pack.
    pub fn link(&self, account: &str, feature: &str, bought: &str) -> String {
        self.render(|slot, url| {
            let value = match slot {
                Slot::Account => account,
                Slot::Feature => feature,
                _ => bought,
            };
            url.extend(utf8_percent_encode(value, URL_COMPONENT));
        })
    }

    pub fn render(&self, mut fill: impl FnMut(Slot, &mut String)) -> String {
        let mut text = String::with_capacity(96);
        for (literal, slot) in &self.parts {
            text.push_str(literal);
            if let Some(slot) = slot {
                fill(*slot, &mut text);
            }
        }
        text
    }
}
