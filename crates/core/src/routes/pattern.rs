//! A route's path: whole segments, `{name}` for any one, and `{*name}` for the remainder.

use std::borrow::Cow;

use crate::text::quoted;

/// Each is a level of the tree of routes, which is dropped by recursion.
const MAX_SEGMENTS: usize = 256;

/// Sorts with the more specific first. A pattern that is a prefix of another comes before it.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern(pub(super) Vec<Segment>);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Segment {
    Text(String),
    Any,
    Rest,
}

#[derive(Clone, Copy)]
pub struct Leniency {
    /// `{*rest}` may match no segment at all.
    pub empty_rest: bool,
    /// Letter case, padding and a final dot do not count.
    pub loose_text: bool,
}

impl Pattern {
    pub fn parse(path: &str) -> Result<Self, String> {
        let mut segments = Vec::new();
        for text in path.strip_prefix('/').ok_or("a path begins with /")?.split_terminator('/') {
            if segments.last() == Some(&Segment::Rest) {
                return Err("nothing can follow {*rest}".into());
            }
            let is_name = |name: &str| !name.is_empty() && !name.contains(['{', '}', '*']);
            segments.push(match text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
                Some(name) if is_name(name) => Segment::Any,
                Some(name) if name.strip_prefix('*').is_some_and(is_name) => Segment::Rest,
                _ => match super::decode(text) {
                    Ok(text) if is_name(&text) && !text.starts_with(':') => {
                        Segment::Text(text.into())
                    }
                    _ => {
                        let text = quoted(text);
                        return Err(format!(
                            "the segment {text} must be plain text, {{name}} or {{*rest}}"
                        ));
                    }
                },
            });
        }
        if segments.len() > MAX_SEGMENTS {
            return Err(format!("a path has at most {MAX_SEGMENTS} segments"));
        }
        Ok(Self(segments))
    }

    pub fn matches(&self, segments: &[&str], leniency: Leniency) -> bool {
        let mut given = segments.iter();
        for segment in &self.0 {
            match (segment, given.next()) {
                (Segment::Rest, next) => return next.is_some() || leniency.empty_rest,
                (Segment::Any, Some(_)) => {}
                (Segment::Text(text), Some(actual)) if text == actual => {}
                (Segment::Text(text), Some(actual))
                    if leniency.loose_text && loose(text) == loose(actual) => {}
                _ => return false,
            }
        }
        given.next().is_none()
    }
}

pub(super) fn loose(text: &str) -> Cow<'_, str> {
    let bare = text.trim().trim_end_matches('.');
    match bare.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()) {
        true => bare.chars().flat_map(char::to_lowercase).collect(),
        false => bare.into(),
    }
}
