//! One account's page.

use std::hash::{BuildHasher, Hash};

use axum::response::Response;
use chrono::Utc;
use entitled_billing::providers;
use entitled_core::{
    Time,
    account::{Facts, State},
    decide::{Query, Question, stretches},
    input::date::{Edge, Rules},
    provider::Provider,
    subscription::Subscription,
};
use foldhash::fast::FixedState;
use maud::{Markup, html};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::{
    Visit,
    actions::{self, Kind},
    answer::answer,
    history::history,
    html::{self, MAX_ROWS, Page, more},
    invalid, timeline, usage,
};
use crate::{
    api::error::Result,
    service::history::explain::{Detail, Explanation},
    store::billing::Key,
};

/// Changes with anything that the page shows. It comes from the cache, so asking often is cheap.
pub async fn version(visit: &Visit<'_>) -> Result<String> {
    let question = Question { account: visit.fields.get("id"), ..Question::default() };
    let entitlements =
        visit.console.checker.entitlements(&Query { question, ..Query::default() }).await?;
    Ok(digest(format!("{entitlements:?}")))
}

fn digest(of: impl Hash) -> String {
    format!("{:x}", FixedState::default().hash_one(of))
}

pub async fn show(visit: &Visit<'_>) -> Result<Response> {
    let (id, now) = (visit.fields.get("id"), Utc::now());
    let rules = Rules { now: Some(now), ..Rules::default() };
    let as_of = Some(visit.fields.get("as_of")).filter(|it| !it.is_empty());
    let as_of = as_of
        .map(|it| rules.parse(it, Edge::End))
        .transpose()
        .map_err(invalid("as of"))?
        .filter(|at| *at < now);
    // Taken first, so that a change during the reads below makes the page out of date.
    let version = if as_of.is_none() { version(visit).await.ok() } else { None };
    let question = Question { account: id, ..Question::default() };
    let story = visit.console.history.explain(question, as_of, Detail::Full).await?;
    let at = as_of.unwrap_or(now);
    let (usage, customers) = match &story.facts {
        Some(facts) => (
            usage::section(visit, &story, facts, as_of).await?,
            visit.console.accounts.customers(id).await?,
        ),
        None => Default::default(),
    };
    let body = html! {
        @if let Some(done) = actions::done(visit.fields.get("done")) { p.notice.good role="status" { (done) } }
        @if let Some(at) = as_of {
            p.notice { "You are looking at " (html::moment(at)) ". " a href=(html::url("account", &[("id", id)])) { "Back to the present" } }
        }
        section.card.lead {
            div.heading {
                h1.id { bdi { (id) } }
                @if let Some(facts) = &story.facts { (html::badge(stretches::at(&story.catalog, facts, at).condition)) }
                @if version.is_some() { span.live #live { "Live" } }
            }
            p.answer { (answer(&story, at)) }
            @if let (Some(facts), None) = (&story.facts, as_of) { (buttons(visit, id, facts)) }
        }
        @if let Some(facts) = &story.facts {
            section.card {
                div.heading { h2 { "Timeline" } (as_of_form(id, as_of)) }
                (timeline::draw(&story, at))
            }
            div.columns {
                div { (features(&story)) (history(&story)) }
                div { (usage) (holdings(visit, &story, facts, &customers, as_of.is_none())) }
            }
        }
    };
    let mut page = Page::new(id, body);
    page.live = version.map(|it| (html::url("account/version", &[("id", id)]), it));
    Ok(visit.show(page))
}

fn buttons(visit: &Visit<'_>, id: &str, facts: &Facts) -> Markup {
    let is_extended = facts.extensions().next().is_some();
    let offered = [
        (Kind::Extend, true),
        (Kind::Withdraw, is_extended),
        (Kind::TopUp, visit.console.checker.catalog.peek().meters),
        (Kind::Override, true),
        (Kind::Move, facts.subscriptions().next().is_some()),
        (if facts.state == State::Active { Kind::Suspend } else { Kind::Activate }, true),
    ];
    html! {
        div.buttons {
            @for (kind, _) in offered.into_iter().filter(|(kind, applies)| *applies && visit.may(kind.method())) {
                a.button.primary[kind == Kind::Extend] href=(kind.url(id, &[])) { (kind.title()) }
            }
        }
    }
}

fn as_of_form(id: &str, as_of: Option<Time>) -> Markup {
    html! {
        form.inline action="/console/account" {
            input type="hidden" name="id" value=(id);
            label for="as-of" { "As of (UTC)" }
            input #as-of name="as_of" type="datetime-local" required value=[as_of.map(|it| it.format("%Y-%m-%dT%H:%M").to_string())];
            button { "View" }
        }
    }
}

fn features(story: &Explanation) -> Markup {
    let mut features = Vec::from_iter(&story.entitlements.features);
    features.sort_by_key(|(_, access)| access.reason.allows());
    html! {
        section.card {
            h2 { "Features" }
            table {
                thead { tr { th { "Feature" } th { "Verdict" } th { "Why" } } }
                tbody {
                    @for (name, access) in features {
                        tr {
                            th scope="row" { code { (name) } }
                            td { @if access.reason.allows() { span.verdict.yes { "Allowed" } } @else { span.verdict.no { "Denied" } } }
                            td {
                                (story.reasons.get(name).map_or("", String::as_str))
                                @if let Some(quota) = access.quota.filter(|_| access.reason.allows()) {
                                    span.muted { (quota.limit.map_or(" No limit.".into(), |it| format!(" Limit: {}.", html::number(it)))) }
                                }
                            }
                        }
                    }
                }
            }
            @if !story.features_left_out.is_empty() {
                p.hint { "The usage of " (story.features_left_out.join(", ")) " at that time is no longer kept." }
            }
        }
    }
}

fn holdings(
    visit: &Visit<'_>,
    story: &Explanation,
    facts: &Facts,
    customers: &[Key],
    is_present: bool,
) -> Markup {
    let link = |provider, kind, id: &str| dashboard_link(visit, provider, kind, id);
    let goods = |it: &Subscription| {
        let lines = story.catalog.map(it).map(|line| {
            let name = line.plan().map_or(line.name, |plan| &plan.name);
            if line.quantity == 1 { name.into() } else { format!("{name} × {}", line.quantity) }
        });
        Vec::from_iter(lines).join(", ")
    };
    html! {
        section.card {
            h2 { "Subscriptions" }
            @if facts.sources.is_empty() { (html::empty("None", html! { "If the customer says that they have paid, see " a href="/console/attention" { "what needs attention" } "." })) }
            ul.facts {
                @for source in facts.sources.iter().take(MAX_ROWS) {
                    li {
                        @let shown = source.shown();
                        @if let Some(extension) = source.extension() {
                            div.heading { strong { (goods(&shown)) } span.tag { "extension" } }
                            p.muted { "Until " (html::moment(extension.ends_at)) }
                        } @else {
                            div.heading { strong { (goods(&shown)) } span.tag { (shown.status.to_string().replace('_', " ")) } }
                            @let dates = [("Trial ends", shown.trial_end), ("Period ends", shown.period_end), ("Failed", shown.past_due_since), ("Cancels", shown.cancel_at)];
                            p.muted { @for (what, at) in dates { @if let Some(at) = at { (what) " " (html::date(at)) ". " } } }
                            p { (link(shown.provider.filter(|_| source.placeholder().is_none()), "subscriptions", &shown.id)) }
                        }
                    }
                }
            }
            (more(facts.sources.len()))
            @if !customers.is_empty() {
                h3 { "Customer" }
                @for key in customers.iter().take(MAX_ROWS) { p { (link(Some(key.provider), "customers", &key.id)) } }
            }
        }
        @if !facts.overrides.is_empty() {
            section.card {
                h2 { "Overrides" }
                ul.facts {
                    @for it in facts.overrides.iter().take(MAX_ROWS) {
                        li {
                            div.heading {
                                strong { (it.allow.map_or("Adjusts", |allow| if allow { "Grants" } else { "Denies" })) " " code { (it.feature) } }
                                @if is_present && visit.may(Kind::RemoveOverride.method()) {
                                    a href=(Kind::RemoveOverride.url(&story.account, &[("feature", &it.feature)])) aria-label={ "Remove the override of " (it.feature) } { "Remove" }
                                }
                            }
                            p.muted {
                                @for (what, amount) in [("Limit", it.limit), ("Extra", it.extra), ("Cap", it.cap), ("Max overage", it.max_overage)] { @if let Some(amount) = amount { (what) " " (html::number(amount)) ". " } }
                                @match it.expires_at { Some(end) => { "Until " (html::moment(end)) "." }, None => "No expiry." }
                            }
                            @if !it.note.is_empty() { p.note { bdi { (it.note) } } }
                        }
                    }
                }
                (more(facts.overrides.len()))
            }
        }
    }
}

/// `kind` is "customers" or "subscriptions".
fn dashboard_link(visit: &Visit<'_>, provider: Option<Provider>, kind: &str, id: &str) -> Markup {
    let adapter = provider.and_then(providers::adapter);
    let place = adapter.and_then(|adapter| {
        let mode = visit.console.modes.get(&adapter.profile().provider).copied();
        Some((adapter.profile().title, adapter.dashboard(kind, id, mode)?))
    });
    let segment = utf8_percent_encode(id, NON_ALPHANUMERIC).to_string().replace("%5F", "_");
    html! {
        code { bdi { (id) } }
        @if let Some((name, path)) = place {
            " " a href={ "https://" (path) "/" (segment) } rel="noreferrer" target="_blank" { "Open in " (name) }
        }
    }
}
