//! Who did what to an account.

use chrono::DateTime;
use maud::{Markup, html};

use super::{
    html::{self, MAX_ROWS},
    timeline,
};
use crate::service::history::explain::{Explanation, TimelineEntry};

pub fn history(story: &Explanation) -> Markup {
    html! {
        section.card {
            h2 { "History" }
            @if story.timeline.is_empty() {
                (html::empty("Nothing recent", html! { "Changes are kept from " (html::date(story.timeline_from)) "." }))
            }
            ol.history { @for it in story.timeline.iter().rev() { (entry(story, it)) } }
        }
    }
}

fn entry(story: &Explanation, entry: &TimelineEntry) -> Markup {
    let changes = entry.changes.iter().take(MAX_ROWS);
    // A subscription's fields mean little to most readers, so what they came to is said first.
    let (fields, others): (Vec<_>, Vec<_>) =
        changes.partition(|it| it.starts_with("subscription "));
    let outcome = story.stretches.iter().rfind(|it| it.from <= entry.at).map(|it| {
        let until =
            it.ends.filter(|end| *end > entry.at).map(|end| format!(", until {}", html::day(end)));
        timeline::name(story, it) + &until.unwrap_or_default()
    });
    let then = html::url("account", &[("id", &story.account), ("as_of", &entry.at.to_rfc3339())]);
    html! {
        li.sent[entry.actor.is_empty()] {
            div.heading {
                strong { bdi { (who(&entry.actor)) } }
                a.muted href=(then) { (html::moment(entry.at)) }
            }
            @if !fields.is_empty() {
                details {
                    summary { (outcome.as_deref().unwrap_or("A subscription changed")) }
                    @for change in fields { p { (change) } }
                }
            }
            @for change in others {
                @match change.strip_prefix("note: ") {
                    Some(note) => p.note { bdi { (note) } },
                    None => p { (with_plain_dates(change)) },
                }
            }
            (html::more(entry.changes.len()))
        }
    }
}

fn who(actor: &str) -> String {
    match actor.split_once(' ') {
        Some(("key" | "user", name)) => name.to_owned(),
        Some(("event", rest)) => html::capital(&rest.replacen(' ', " event ", 1)),
        Some(("import", name)) => format!("Import by {name}"),
        Some(("sync", provider)) => format!("Sync with {}", html::capital(provider)),
        _ if actor.is_empty() => "Outgoing event".into(),
        _ => html::capital(actor),
    }
}

fn with_plain_dates(text: &str) -> String {
    let plain = |piece: &str| {
        let word = piece.trim_end_matches([' ', ',']);
        DateTime::parse_from_rfc3339(word)
            .map_or(piece.into(), |at| piece.replace(word, &html::day(at.to_utc())))
    };
    text.split_inclusive(' ').map(plain).collect()
}
