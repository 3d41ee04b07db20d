//! The frame around every page, and the pieces that pages share.

use axum::response::Response;
use entitled_core::{Time, catalog::Catalog, decide::stretches::Condition};
use http::StatusCode;
use maud::{DOCTYPE, Markup, html};

use super::session::{Proof, Visitor};
use crate::api::http::body;

const SECTIONS: [(&str, &str); 3] = [
    ("Overview", "/console/"),
    ("Needs attention", "/console/attention"),
    ("Catalog", "/console/catalog"),
];

pub struct Page {
    title: String,
    body: Markup,
    /// What the search box holds.
    pub query: String,
    /// Where to ask whether the page is out of date, and the answer for which it is not.
    pub live: Option<(String, String)>,
}

impl Page {
    pub fn new(title: &str, body: Markup) -> Self {
        Self { title: title.into(), body, query: String::new(), live: None }
    }
}

pub fn respond(status: StatusCode, page: Page, visitor: Option<&Visitor>) -> Response {
    let (version_url, version) = page.live.unzip();
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (page.title) " · entitled" }
                link rel="icon" href="/console/icon.svg";
                link rel="stylesheet" href="/console/console.css";
                script src="/console/console.js" defer {}
            }
            body {
                header.top {
                    a.skip href="#main" { "Skip to the page" }
                    a.brand href="/console/" { img src="/console/icon.svg" alt="" width="22" height="22"; "entitled" }
                    @if let Some(visitor) = visitor { (navigation(&page.title, &page.query, visitor)) }
                }
                main #main data-version-url=[version_url] data-version=[version] { (page.body) }
            }
        }
    };
    body::respond(status, "text/html; charset=utf-8", markup.into_string())
}

fn navigation(title: &str, query: &str, visitor: &Visitor) -> Markup {
    html! {
        nav aria-label="Sections" {
            @for (name, path) in SECTIONS {
                a href=(path) aria-current=[(name == title).then_some("page")] { (name) }
            }
        }
        form.search role="search" action="/console/search" {
            input #q name="q" type="search" value=(query) required maxlength="256" autocomplete="off"
                aria-label="Find an account" placeholder="Account, customer or subscription id";
        }
        div.who {
            @if visitor.proof != Proof::None { bdi { (visitor.name) } }
            span.tag { (visitor.scope) }
            @if visitor.proof == Proof::Session {
                form method="post" action="/console/sign-out" { button.quiet { "Sign out" } }
            }
        }
    }
}

/// Ids go in the query, where no text can be taken for part of a path.
pub fn url(page: &str, fields: &[(&str, &str)]) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    format!("/console/{page}?{query}")
}

pub fn account(id: &str) -> Markup {
    html! { a.id href=(url("account", &[("id", id)])) { bdi { (id) } } }
}

pub fn day(at: Time) -> String {
    at.format("%-d %b %Y").to_string()
}

pub fn date(at: Time) -> Markup {
    html! { time datetime=(at.to_rfc3339()) title=(at.format("%Y-%m-%d %H:%M:%S UTC")) { (day(at)) } }
}

pub fn moment(at: Time) -> Markup {
    html! { time datetime=(at.to_rfc3339()) { (at.format("%-d %b %Y, %H:%M UTC")) } }
}

/// Such as "in 3 days" or "2 hours ago".
pub fn distance(at: Time, now: Time) -> String {
    let minutes = (at - now).num_minutes().unsigned_abs();
    let amount = match minutes {
        ..60 => count(minutes.max(1), "minute"),
        60..2160 => count((minutes + 30) / 60, "hour"),
        _ => count((minutes + 720) / 1440, "day"),
    };
    if at > now { format!("in {amount}") } else { format!("{amount} ago") }
}

pub fn number(number: u64) -> String {
    let digits = Vec::from_iter(number.to_string().chars());
    Vec::from_iter(digits.rchunks(3).rev().map(String::from_iter)).join(",")
}

pub fn count(amount: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(amount), if amount == 1 { "" } else { "s" })
}

pub fn capital(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

pub fn sentence(text: &str) -> String {
    capital(text) + if text.ends_with(['.', '?']) { "" } else { "." }
}

/// A stored name such as `past_due`, for people.
pub fn label(name: &str) -> String {
    capital(&name.replace('_', " "))
}

pub fn plan_name<'a>(catalog: &'a Catalog, id: &'a str) -> &'a str {
    catalog.plan(id).map_or(id, |plan| &plan.name)
}

pub fn badge(condition: Condition) -> Markup {
    let name: &str = condition.into();
    html! { span.badge { span class={ "dot " (name) } {} (label(name)) } }
}

/// A share of a drawing's width. Sizes are attributes, since the policy forbids inline styles.
pub fn percent(part: f64, whole: f64) -> String {
    format!("{:.2}%", if whole > 0.0 { (100.0 * part / whole).clamp(0.0, 100.0) } else { 0.0 })
}

/// Beside its own numbers, so it says nothing to a screen reader.
pub fn bar(part: u64, whole: u64, class: &str) -> Markup {
    html! {
        svg.bar aria-hidden="true" {
            rect.track width="100%" height="100%" {}
            rect class=(class) width=(percent(part as f64, whole as f64)) height="100%" {}
        }
    }
}

pub fn empty(title: &str, advice: Markup) -> Markup {
    html! { div.empty { strong { (title) } p { (advice) } } }
}

/// Text in which commands stand between backticks.
pub fn with_code(text: &str) -> Markup {
    html! { @for (index, part) in text.split('`').enumerate() { @if index % 2 == 1 { code { (part) } } @else { (part) } } }
}

/// Rows past this are only counted.
pub const MAX_ROWS: usize = 50;

pub fn more(count: usize) -> Markup {
    html! { @if count > MAX_ROWS { p.hint { "And " (count - MAX_ROWS) " more." } } }
}
