//! The payment events and the deliveries that are stuck, each with its remedy.

use axum::response::Response;
use chrono::Utc;
use maud::{Markup, html};

use super::{
    Visit,
    actions::Kind,
    html::{self, Page},
    invalid, redirect,
};
use crate::{
    api::error::Result,
    service::{paging::PageRequest, payments::advice::advice},
    store::{
        billing::{Flagged, Problem},
        outbox::Stored,
    },
};

const PAGE: u32 = 25;

const OUTCOMES: [(&str, &str, &str); 4] = [
    ("settled", "good", "The event is settled."),
    ("stuck", "bad", "The event was tried again, and is still stuck."),
    ("dismissed", "good", "The event is dismissed."),
    ("sent", "good", "It is being sent again."),
];

pub async fn show(visit: &Visit<'_>) -> Result<Response> {
    let page = |name| PageRequest { size: PAGE, token: visit.fields.get(name).into() };
    let events = visit.console.payments.list(None, &page("events")).await?;
    let deliveries = visit.console.outbox.failed_deliveries(&page("deliveries")).await?;
    let next = |name: &str, token: &str| {
        html! { @if !token.is_empty() { p { a href=(html::url("attention", &[(name, token)])) { "More " (name) } } } }
    };
    let body = html! {
        @if let Some((_, tone, text)) = OUTCOMES.iter().find(|it| it.0 == visit.fields.get("done")) {
            p class={ "notice " (tone) } role="status" { (text) }
        }
        h1 { "Needs attention" }
        section.card {
            h2 { "Payment events" }
            @if events.entries.is_empty() {
                (html::empty("Every payment event has had its effect", html! { "One that names no account, or a price that the catalog lacks, would wait here." }))
            }
            ul.facts { @for (index, it) in events.entries.iter().enumerate() { (event(visit, it, index)) } }
            (next("events", &events.next_token))
        }
        section.card {
            h2 { "Failed deliveries" }
            @if deliveries.entries.is_empty() {
                (html::empty("No delivery is failing", html! { "An outgoing event that your own receiver does not take would wait here." }))
            }
            ul.facts { @for it in &deliveries.entries { (delivery(visit, it)) } }
            (next("deliveries", &deliveries.next_token))
        }
    };
    Ok(visit.show(Page::new("Needs attention", body)))
}

fn button(visit: &Visit<'_>, (method, label): (&str, &str), remedy: &str, id: &str) -> Markup {
    html! {
        @if visit.may(method) {
            form method="post" action=(html::url("attention", &[("remedy", remedy), ("event", id)])) { button { (label) } }
        }
    }
}

fn event(visit: &Visit<'_>, flagged: &Flagged, index: usize) -> Markup {
    let Flagged { event, about, .. } = flagged;
    let (problem, detail) = event.trouble.clone().unwrap_or((Problem::Unreadable, String::new()));
    let (provider, holder) = (event.subject.provider.name(), about.account.as_deref());
    let title = match problem {
        Problem::Unreadable => "An event could not be read",
        Problem::NeedsApi => "An event needs the provider's API",
        Problem::Unlinked => "A payment belongs to no account",
        Problem::UnmappedPrice => "A price is not in the catalog",
        Problem::AmbiguousOrder => "The order of two events is not known",
        Problem::OtherAccount => "A buyer named another account",
        Problem::AccountFull => "An account is full",
        Problem::Unconfirmed => "Only the buyer says whose this is",
        Problem::Refunded => "A payment was refunded",
        Problem::Disputed => "A payment is disputed",
        Problem::UnbilledOverage => "Overage was not billed",
        Problem::PartlyRefunded => "A payment was refunded in part",
        Problem::SpentAndReversed => "A pack was spent, and its payment taken back",
        Problem::PaidAfterEnd => "A subscription was paid for after it ended",
        Problem::Untraced => "A refund or dispute matches no payment",
        Problem::LateLine => "A purchase from before the upgrade was never given",
    };
    let replay_label = match problem {
        Problem::LateLine => Some("Give it now"),
        Problem::Refunded
        | Problem::Disputed
        | Problem::SpentAndReversed
        | Problem::PaidAfterEnd
        | Problem::Untraced => None,
        _ => Some("Try again"),
    };
    let moves_to = match problem {
        Problem::OtherAccount => Some(detail.as_str()),
        Problem::Unconfirmed => holder,
        _ => None,
    };
    let customer = about
        .customer
        .as_deref()
        .filter(|_| problem == Problem::Unlinked && visit.may(Kind::Link.method()));
    html! {
        li {
            div.heading { strong { (title) } span.muted { (html::moment(event.received_at)) } }
            p {
                (html::capital(provider)) " " code { bdi { (event.kind) } } " about " code { bdi { (event.subject.id) } }
                @if let Some(holder) = holder { ", of " (html::account(holder)) }
                @if !detail.is_empty() { ": " bdi { (detail) } }
            }
            p.muted { @if customer.is_some() { "Name the account that this customer pays for, and it is applied." } @else { (html::with_code(&advice(flagged))) } }
            div.buttons {
                @if let Some(customer) = customer {
                    form.inline action="/console/action" {
                        @for (name, value) in [("kind", "link"), ("provider", provider), ("customer", customer)] { input type="hidden" name=(name) value=(value); }
                        label for={ "account-" (index) } { "Account" }
                        input id={ "account-" (index) } name="id" required autocomplete="off";
                        button.primary { "Link" }
                    }
                }
                @if let Some((holder, to)) = holder.zip(moves_to).filter(|_| visit.may(Kind::Move.method())) {
                    a.button.primary href=(Kind::Move.url(holder, &[("subscription", &event.subject.id), ("to", to)])) { "Move" }
                }
                @if let Some(label) = replay_label { (button(visit, ("ReplayPaymentEvent", label), "replay", &event.id)) }
                (button(visit, ("DismissPaymentEvent", "Dismiss"), "dismiss", &event.id))
            }
        }
    }
}

fn delivery(visit: &Visit<'_>, stored: &Stored) -> Markup {
    let event = &stored.event;
    html! {
        li {
            div.heading { strong { code { (event.kind) } " for " (html::account(&event.account)) } span.muted { (html::moment(event.made_at)) } }
            p.muted {
                "Tried " (html::count(stored.attempts.into(), "time")) ": " bdi { (stored.last_error.as_deref().unwrap_or_default()) } ". "
                @match stored.send_at { Some(at) => { "Next attempt " (html::distance(at, Utc::now())) "." }, None => "No further attempt is planned." }
            }
            div.buttons {
                (button(visit, ("ReplayDeliveries", "Send again"), "send", &event.id))
                details { summary { "Payload" } pre { (event.body) } }
            }
        }
    }
}

pub async fn remedy(visit: &Visit<'_>) -> Result<Response> {
    let (console, id) = (visit.console, visit.fields.get("event"));
    let outcome = match visit.fields.get("remedy") {
        "replay" => {
            visit.require("ReplayPaymentEvent")?;
            if console.payments.replay_listed(id, false).await?.is_empty() {
                "settled"
            } else {
                "stuck"
            }
        }
        "dismiss" => {
            visit.require("DismissPaymentEvent")?;
            console.payments.dismiss(id).await.map(|()| "dismissed")?
        }
        "send" => {
            visit.require("ReplayDeliveries")?;
            console.outbox.replay_deliveries(&[id.into()]).await.map(|_| "sent")?
        }
        _ => return Err(invalid("remedy")("is not one".into())),
    };
    tracing::info!(by = ?visit.visitor.name, event = ?id, outcome, "a stuck event was dealt with");
    Ok(redirect(&html::url("attention", &[("done", outcome)])))
}
