//! Changing an account: a form, a preview of its effect, and then the write.

use axum::response::Response;
use chrono::{SubsecRound, Utc};
use entitled_billing::providers;
use entitled_core::{
    Time,
    account::{Facts, Override, State, TopUp},
    catalog::{Catalog, Feature},
    effect::Effect,
    input::{
        date::{self, Edge, Rules},
        value,
    },
};
use http::StatusCode;
use maud::{Markup, html};
use strum::{EnumString, IntoStaticStr};

use super::{
    Fields, Visit,
    html::{self, Page},
    invalid, redirect,
};
use crate::{
    api::error::{Error, Result},
    service,
    service::accounts::{
        Edit,
        write::{Options, Written},
    },
    store::billing::Key,
};

#[derive(Clone, Copy, PartialEq, EnumString, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Kind {
    Extend,
    Withdraw,
    TopUp,
    Override,
    RemoveOverride,
    Move,
    Suspend,
    Activate,
    Link,
}

impl Kind {
    /// Its button, the API method whose scope it needs, and what it does.
    fn about(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Extend => (
                "Extend",
                "ExtendAccess",
                "Keeps the plan, seats and add-ons for longer. It ends by itself, charges nothing and refills no quota.",
            ),
            Self::Withdraw => (
                "Withdraw extension",
                "WithdrawExtension",
                "Takes back the extra time that was given.",
            ),
            Self::TopUp => (
                "Top up",
                "PutTopUp",
                "Adds to a quota. It is used once the plan's own allowance is gone.",
            ),
            Self::Override => {
                ("Override", "PutOverride", "Grants or denies one feature, whatever the plan.")
            }
            Self::RemoveOverride => {
                ("Remove override", "DeleteOverride", "Leaves the feature to the plan again.")
            }
            Self::Move => (
                "Move subscription",
                "MoveSubscription",
                "Gives a subscription to another account, where its provider's events then follow it.",
            ),
            Self::Suspend => (
                "Suspend",
                "UpdateAccount",
                "Denies every feature until the account is made active again. Billing goes on.",
            ),
            Self::Activate => {
                ("Make active", "UpdateAccount", "Lets the account use what its plan includes.")
            }
            Self::Link => (
                "Link customer",
                "LinkCustomer",
                "Ties a provider's customer to this account, and applies what they have bought.",
            ),
        }
    }

    pub fn title(self) -> &'static str {
        self.about().0
    }

    pub fn method(self) -> &'static str {
        self.about().1
    }

    pub fn url(self, account: &str, more: &[(&str, &str)]) -> String {
        html::url("action", &[&[("kind", self.into()), ("id", account)], more].concat())
    }
}

/// What to say after an action. The address carries only its kind, so no link can put words here.
pub fn done(kind: &str) -> Option<String> {
    Some(format!(
        "Done: {}. It is in the history below.",
        kind.parse::<Kind>().ok()?.title().to_lowercase()
    ))
}

/// The fields that a preview carries on to the write.
const CARRIED: [&str; 12] = [
    "length",
    "feature",
    "amount",
    "verdict",
    "limit",
    "expires",
    "subscription",
    "to",
    "provider",
    "customer",
    "top_up",
    "note",
];

pub async fn handle(visit: &Visit<'_>, is_post: bool) -> Result<Response> {
    let (fields, id) = (&visit.fields, visit.fields.get("id"));
    let kind: Kind =
        fields.get("kind").parse().map_err(|_| invalid("kind")("is not an action".into()))?;
    visit.require(kind.method())?;
    let facts = visit.console.accounts.facts(id).await?;
    let catalog = visit.console.checker.catalog.get();
    let (status, step) = match (is_post, fields.get("step")) {
        (false, _) | (_, "edit") => (StatusCode::OK, form(kind, fields, &facts, &catalog)),
        (_, step) => match write(visit, kind, step != "confirm").await {
            Ok(_) if step == "confirm" => {
                return Ok(redirect(&html::url("account", &[("id", id), ("done", kind.into())])));
            }
            Ok(written) => (StatusCode::OK, preview(kind, fields, &written)),
            Err(error) => {
                let problem = match &error {
                    Error::Service(service::Error::Changed { .. }) => "the account has changed since the preview, so nothing was done; preview it again".into(),
                    other => other.to_string(),
                };
                let form = html! { p.notice.bad role="alert" { (html::sentence(&problem)) } (form(kind, fields, &facts, &catalog)) };
                (error.connect_code().1, form)
            }
        },
    };
    let body = html! {
        form.card.narrow method="post" action=(kind.url(id, &[])) {
            p { (html::account(id)) }
            h1 { (kind.title()) }
            p.muted { (kind.about().2) }
            (step)
        }
    };
    Ok(html::respond(status, Page::new(kind.title(), body), Some(&visit.visitor)))
}

/// Each account that it touches, with what it does to it.
async fn write<'v>(
    visit: &'v Visit<'_>,
    kind: Kind,
    dry_run: bool,
) -> Result<Vec<(&'v str, Written)>> {
    let (fields, accounts, call) = (&visit.fields, &visit.console.accounts, visit.visitor.call());
    let (id, note) = (fields.get("id"), value::trim(fields.get("note")));
    if note.is_empty() {
        return Err(invalid("note")("say why, for whoever looks at this account next".into()));
    }
    // A write goes only on the state that was previewed, so a second click does nothing more.
    let expected_revision = (!dry_run)
        .then(|| value::count(fields.get("revision")))
        .transpose()
        .map_err(invalid("revision"))?;
    let options = Options { note: note.into(), expected_revision, dry_run };
    let state = |state| Edit::UpdateAccount { state: Some(state), beta: None, in_setup: None };
    let edit = match kind {
        Kind::Extend => {
            Edit::Extend(date::length(fields.get("length")).map_err(invalid("length"))?)
        }
        Kind::Withdraw => Edit::WithdrawExtension,
        Kind::TopUp => Edit::PutTopUp(top_up(fields)?),
        Kind::Override => Edit::PutOverride(exception(fields)?),
        Kind::RemoveOverride => Edit::DeleteOverride(fields.get("feature").into()),
        Kind::Suspend => state(State::Suspended),
        Kind::Activate => state(State::Active),
        Kind::Move => {
            let to = value::trim(fields.get("to"));
            accounts.facts(to).await?;
            let written = accounts
                .move_subscription(&call, id, fields.get("subscription"), to, &options)
                .await?;
            return Ok([id, to].into_iter().zip(written).collect());
        }
        Kind::Link => {
            let provider = providers::parse(fields.get("provider")).map_err(invalid("provider"))?;
            entitled_core::limits::id("customer", fields.get("customer"))?;
            let linked = accounts
                .link(&call, id, Key::new(provider, fields.get("customer")), &options)
                .await?;
            return Ok(vec![(id, linked.written)]);
        }
    };
    Ok(vec![(id, accounts.edit(&call, id, edit, &options).await?)])
}

fn expiry(fields: &Fields) -> Result<Option<Time>> {
    let (text, now) = (value::trim(fields.get("expires")), Utc::now().trunc_subsecs(0));
    if text.is_empty() {
        return Ok(None);
    }
    let after = date::length(text).ok().map(|_| format!("+{}", text.trim_start_matches('+')));
    let end = Rules { now: Some(now), ..Rules::default() }
        .parse(after.as_deref().unwrap_or(text), Edge::End);
    let end = end.and_then(|end| if end > now { Ok(end) } else { Err("is in the past".into()) });
    Ok(Some(end.map_err(invalid("expires"))?))
}

fn top_up(fields: &Fields) -> Result<TopUp> {
    let amount = value::count(fields.get("amount")).map_err(invalid("amount"))?;
    let top_up = TopUp {
        id: fields.get("top_up").into(),
        feature: fields.get("feature").into(),
        amount,
        expires_at: expiry(fields)?,
    };
    top_up.validate()?;
    Ok(top_up)
}

fn exception(fields: &Fields) -> Result<Override> {
    let limit = Some(fields.get("limit")).filter(|it| !value::is_blank(it)).map(value::count);
    let exception = Override {
        feature: fields.get("feature").into(),
        allow: Some(fields.get("verdict") == "allow"),
        limit: limit.transpose().map_err(invalid("limit"))?,
        expires_at: expiry(fields)?,
        ..Override::default()
    };
    exception.validate()?;
    Ok(exception)
}

fn form(kind: Kind, fields: &Fields, facts: &Facts, catalog: &Catalog) -> Markup {
    let text = |name: &str, label: &str, usual: Option<&str>, hint: &str| {
        let given = fields.0.get(name).map(String::as_str);
        html! {
            label for=(name) { (label) }
            input id=(name) name=(name) value=[given.or(usual)] required[usual.is_some()] autocomplete="off" aria-describedby={ (name) "-hint" };
            p.hint id={ (name) "-hint" } { (hint) }
        }
    };
    let choice = |name: &str, label: &str, choices: Vec<&str>| {
        html! {
            label for=(name) { (label) }
            select id=(name) name=(name) required { @for it in choices { option value=(it) selected[it == fields.get(name)] { (it) } } }
        }
    };
    let features = |offers: fn(&Feature) -> bool| {
        let mut names = Vec::from_iter(catalog.features().filter(|it| offers(it.1)).map(|it| it.0));
        names.sort_unstable();
        choice("feature", "Feature", names)
    };
    let fixed = |name: &str| html! { input type="hidden" name=(name) value=(fields.get(name)); };
    let until = |hint: &str| {
        text("expires", "Expires", None, &format!("Such as 30d, or 2027-01-31. {hint}"))
    };
    html! {
        @match kind {
            Kind::Extend => (text("length", "By how long", Some("7d"), "Such as 7d, 2w or 36h. It is added to the time that is left.")),
            Kind::TopUp => {
                input type="hidden" name="top_up" value={ "console-" (Utc::now().format("%Y%m%d-%H%M%S%.3f")) };
                (features(|it| it.is_metered() && !it.per_member))
                (text("amount", "Amount", Some(""), "How many more units."))
                (until("Left empty, it lasts until it is used."))
            }
            Kind::Override => {
                (features(|_| true))
                (choice("verdict", "Verdict", vec!["allow", "deny"]))
                (text("limit", "Limit", None, "Only for a counted feature, in place of the plan's limit. Left empty, there is none."))
                (until("Only an admin may leave it empty, or give over a year."))
            }
            Kind::Move => {
                (choice("subscription", "Subscription", facts.subscriptions().map(|subscription| subscription.id.as_str()).collect()))
                (text("to", "To the account", Some(""), "Its whole id."))
            }
            Kind::RemoveOverride => { (fixed("feature")) p { "Feature: " code { (fields.get("feature")) } } }
            Kind::Link => { (fixed("provider")) (fixed("customer")) p { "Customer: " code { (fields.get("customer")) } } }
            Kind::Withdraw | Kind::Suspend | Kind::Activate => {}
        }
        label for="note" { "Note" }
        textarea #note name="note" rows="2" maxlength="1000" required aria-describedby="note-hint" { (fields.get("note")) }
        p.hint #note-hint { "Why, such as a ticket's number. It is kept in the history, with your name." }
        div.buttons {
            button.primary name="step" value="preview" { "Preview" }
            a.button href=(html::url("account", &[("id", fields.get("id"))])) { "Cancel" }
        }
    }
}

fn preview(kind: Kind, fields: &Fields, written: &[(&str, Written)]) -> Markup {
    let changes_anything = written.iter().any(|it| it.1.changed) || kind == Kind::Move;
    html! {
        @for name in CARRIED { @if let Some(text) = fields.0.get(name) { input type="hidden" name=(name) value=(text); } }
        input type="hidden" name="revision" value=(written.first().map_or(0, |it| it.1.revision));
        @for (account, it) in written {
            h2 { "What will change" @if written.len() > 1 { " for " bdi { (account) } } }
            (effect(&it.effect, it.changed))
        }
        p.note { bdi { (fields.get("note")) } }
        div.buttons {
            @if changes_anything { button.primary.danger[kind == Kind::Suspend] name="step" value="confirm" autofocus { "Confirm" } }
            button name="step" value="edit" { "Back" }
        }
    }
}

fn effect(effect: &Effect, changed: bool) -> Markup {
    html! {
        ul.effect {
            @for line in &effect.access { li { (html::capital(line)) } }
            @if !changed { li { "Nothing. It is so already." } }
            @else if effect.access.is_empty() { li { "Its access today stays as it is." } @for line in &effect.changes { li { (line) } } }
        }
        @for warning in &effect.warnings { p.notice.bad { (html::sentence(warning)) } }
    }
}
