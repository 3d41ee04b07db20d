//! Our own event, for in-house billing and every other provider. See `docs/providers/standard.md`.

use entitled_core::{
    Id,
    input::{date::Edge, value},
    provider::Provider,
    subscription::{Item, Status, Subscription},
    text::{quoted, suggest},
};
use http::HeaderMap;
use serde_json::Value;

use crate::{
    adapter::{Adapter, Context, Profile},
    event::{Claim, Event, Reading, Reversal, State, Step},
    json::{Pick, id_of, missing},
    signature::{self, Rejection, SecretError, Signed},
};

pub const NAME: Provider = Provider::new("standard");

pub struct Standard;

static PROFILE: Profile = Profile::new(NAME, "the standard provider");

impl Adapter for Standard {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn signed<'h>(&self, headers: &'h HeaderMap) -> Result<Signed<'h>, Rejection> {
        signature::standard(headers)
    }

    fn read(&self, payload: &Value, context: Context<'_>) -> Option<Event> {
        read(payload, context)
    }

    fn signing_key(&self, secret: &str) -> Result<Vec<u8>, SecretError> {
        signature::decode_standard_secret(secret)
    }
}

const FIELDS: &[&str] = &[
    "id",
    "account",
    "customer",
    "version",
    "plan",
    "prices",
    "quantity",
    "status",
    "starts_at",
    "trial_end",
    "period_start",
    "period_end",
    "cancel_at",
    "pause_at",
    "past_due_since",
    "subscribed_at",
    "anchor",
    "auto_renew",
    "one_time",
    "refunded",
    "disputed",
    "metadata",
];

fn read(event: &Value, context: Context<'_>) -> Option<Event> {
    let kind = event.id("type").unwrap_or_default();
    if !kind.is_empty() && !kind.starts_with("subscription.") {
        return None;
    }
    let data = event.at("data");
    let envelope = (context.delivery_id, kind.as_str());
    Some(Event::new(envelope, data.id("id"), data.id("customer"), reading(event, context)))
}

fn reading(event: &Value, context: Context<'_>) -> Result<Reading, String> {
    event.required_text("type")?;
    let data = event.at("data");
    // A misspelled `period_end` must not become a subscription without an end.
    let mut names = data.as_object().ok_or_else(|| missing("data"))?.keys();
    if let Some(name) = names.find(|name| !FIELDS.contains(&name.as_str())) {
        let hint = suggest::hint(name, FIELDS.iter().copied());
        return Err(format!("data has an unknown field {}{hint}", quoted(name)));
    }
    data.id("id").ok_or_else(|| missing("data.id"))?;
    let account = data.id("account");
    account.as_ref().or(data.id("customer").as_ref()).ok_or_else(|| missing("data.account"))?;

    let (at, version) = (event.time("timestamp")?, data.number("version")?);
    if at.is_none() && version.is_none() {
        return Err("the event needs a timestamp or a data.version".into());
    }
    let (mut subscription, mut reversals) = (subscription(data)?, reversals(data)?);
    if subscription.one_time {
        // A purchase has one payment, so they are of all of it.
        let has = |kind| reversals.iter().any(|(its, _)| *its == kind);
        (subscription.refunded, subscription.disputed) =
            (has(Reversal::Refund), has(Reversal::Dispute));
        reversals.clear();
    }
    let over = matches!(subscription.status, Status::Canceled | Status::Expired);
    let state = State {
        step: match event.text("type") {
            _ if over => Step::Last,
            Some("subscription.created") => Step::First,
            _ => Step::Change,
        },
        payment_failed: subscription.status == Status::PastDue,
        subscription,
        version,
        reversals,
        ..State::default()
    };
    Ok(Reading::new(at.unwrap_or(context.received_at), account.map(Claim::Merchant), state.into()))
}

/// Each is the id of a refund or dispute, or `true` if it has none.
fn reversals(data: &Value) -> Result<Vec<(Reversal, Id)>, String> {
    let mut reversals = Vec::new();
    for (kind, field) in [(Reversal::Refund, "refunded"), (Reversal::Dispute, "disputed")] {
        let id = match data.at(field) {
            Value::Null | Value::Bool(false) => continue,
            Value::Bool(true) => data.id("id"),
            id => id_of(id),
        };
        reversals.push((kind, id.ok_or(format!("{field} must be an id, true or false"))?));
    }
    Ok(reversals)
}

fn subscription(data: &Value) -> Result<Subscription, String> {
    let quantity = data.number("quantity")?;
    let item = |price: Id| Item { prices: [price].into(), quantity, period_end: None };
    let flag = |name| match data.at(name) {
        Value::Null => Ok(false),
        flag => flag.as_bool().ok_or_else(|| format!("{name} must be true or false")),
    };
    let subscription = Subscription {
        status: value::status(data.required_text("status")?).unwrap_or(Status::Unknown),
        plan: data.id("plan"),
        items: data.list("prices").iter().filter_map(id_of).map(item).collect(),
        quantity,
        starts_at: data.time_at_edge("starts_at", Edge::Start)?,
        trial_end: data.time("trial_end")?,
        period_start: data.time_at_edge("period_start", Edge::Start)?,
        period_end: data.time("period_end")?,
        cancel_at: data.time("cancel_at")?,
        pause_at: data.time("pause_at")?,
        past_due_since: data.time("past_due_since")?,
        subscribed_at: data.time_at_edge("subscribed_at", Edge::Start)?,
        anchor: data.time_at_edge("anchor", Edge::Start)?,
        auto_renew: flag("auto_renew")?,
        one_time: flag("one_time")?,
        ..Subscription::default()
    };
    subscription.validate_goods().map_err(|invalid| invalid.to_string())?;
    Ok(subscription)
}
