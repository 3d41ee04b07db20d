//! Paddle Billing.

mod adjustment;
mod api;
mod products;
mod transaction;

use async_trait::async_trait;
use entitled_core::{
    Id, Time,
    catalog::Catalog,
    provider::Provider,
    subscription::{Item, Status, Subscription},
};
use http::HeaderMap;
use serde_json::Value;

use crate::{
    adapter::{Adapter, Context, Mode, Profile},
    api::{Api, FetchError, Page},
    event::{Claim, Event, Reading, State, Step},
    json::{Pick, missing},
    products::Products,
    signature::{self, Rejection, Signed},
};

pub const NAME: Provider = Provider::new("paddle");

pub struct Paddle;

static PROFILE: Profile = Profile {
    api_url: Some("https://api.paddle.com"),
    sandbox_url: Some("https://sandbox-api.paddle.com"),
    renews_before_payment: true,
    ..Profile::new(NAME, "Paddle")
};

#[async_trait]
impl Adapter for Paddle {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn signed<'h>(&self, headers: &'h HeaderMap) -> Result<Signed<'h>, Rejection> {
        signature::listed(headers, "Paddle-Signature", ';', ("ts", "h1"), ":")
    }

    fn read(&self, payload: &Value, context: Context<'_>) -> Option<Event> {
        read(payload, context)
    }

    async fn complete(
        &self,
        api: &dyn Api,
        payload: &Value,
        context: Context<'_>,
    ) -> Result<Option<Event>, FetchError> {
        api::complete(api, payload, context).await
    }

    async fn fetch(
        &self,
        api: &dyn Api,
        id: &str,
        context: Context<'_>,
    ) -> Result<Option<Event>, FetchError> {
        api::fetch(api, id, context).await
    }

    async fn list(
        &self,
        api: &dyn Api,
        listing: &str,
        cursor: &str,
        context: Context<'_>,
    ) -> Result<Page, FetchError> {
        api::list(api, listing, cursor, context).await
    }

    async fn products(&self, api: &dyn Api) -> Result<Products, FetchError> {
        products::list(api).await
    }

    fn listings(&self, _: &Catalog) -> &'static [&'static str] {
        &["subscriptions", "transactions", "adjustments"]
    }

    fn refuses_key(&self, body: &Value) -> bool {
        let codes = ["invalid_token", "authentication_malformed", "authentication_missing"];
        body.text("error.code").is_some_and(|code| codes.contains(&code))
    }

    fn dashboard(&self, kind: &str, _: &str, _: Option<Mode>) -> Option<String> {
        Some(format!("vendors.paddle.com/{kind}-v2"))
    }
}

fn read(event: &Value, context: Context<'_>) -> Option<Event> {
    let needs_api = context.pin.has_api_key && adjustment::needs_transaction(event.at("data"));
    let lacks = needs_api.then_some("an adjustment does not say which period was paid for");
    Some(read_with(event, None, context)?.needing_api(lacks))
}

/// `adjusted` is the transaction that an adjustment is for, if it was fetched.
fn read_with(event: &Value, adjusted: Option<&Value>, context: Context<'_>) -> Option<Event> {
    let kind = event.id("event_type")?;
    let object = event.at("data");
    let at = event.required_time("occurred_at");
    let (subject, reading) = match kind.split_once('.')? {
        ("subscription", change) => {
            (object.id("id"), at.and_then(|at| subscription(object, at, Some(change), context)))
        }
        ("transaction", "completed") if transaction::is_one_time(object) => {
            (object.id("id"), at.and_then(|at| transaction::purchase(object, at, context)))
        }
        ("transaction", "completed") => transaction::of_subscription(object, at, context)?,
        ("adjustment", _) => {
            let content = adjustment::reversal(object, adjusted, context)?;
            (adjustment::subject(object), at.map(|at| Reading::new(at, None, content)))
        }
        _ => return None,
    };
    let id = event.id("event_id").unwrap_or_else(|| context.delivery_id.into());
    Some(Event::new((&id, &kind), subject, object.id("customer_id"), reading))
}

/// Paddle.js can set custom data, so the buyer can too.
fn claim(object: &Value, context: Context<'_>) -> Option<Claim> {
    object.id_in("custom_data", &context.catalog.billing.account_key).map(Claim::Buyer)
}

fn price_id(item: &Value) -> Option<Id> {
    item.id("price").or_else(|| item.id("price_id"))
}

fn items(object: &Value) -> Result<Box<[Item]>, String> {
    let mut items = Vec::new();
    for item in object.list("items") {
        let keys = [price_id(item), item.id("price.product_id")];
        let prices: Box<[Id]> = keys.into_iter().flatten().collect();
        if !prices.is_empty() {
            let inactive = item.text("status") == Some("inactive");
            let quantity = item.number("quantity")?;
            items.push((inactive, Item { prices, quantity, period_end: None }));
        }
    }
    // Pausing makes every item inactive, and they still say which plan is paused.
    let running = matches!(object.text("status"), Some("active" | "trialing" | "past_due"));
    Ok(items.into_iter().filter(|(inactive, _)| !(running && *inactive)).map(|it| it.1).collect())
}

/// `change` is the end of the event's type, or `None` for a fetched subscription.
fn subscription(
    object: &Value,
    at: Time,
    change: Option<&str>,
    context: Context<'_>,
) -> Result<Reading, String> {
    let status = match object.required_text("status")? {
        "trialing" => Status::Trialing,
        "active" => Status::Active,
        "past_due" => Status::PastDue,
        "paused" => Status::Paused,
        "canceled" => Status::Canceled,
        _ => Status::Unknown,
    };
    let scheduled = |action| match object.text("scheduled_change.action") {
        Some(planned) if planned == action => {
            object.required_time("scheduled_change.effective_at").map(Some)
        }
        _ => Ok(None),
    };
    let ended = object.time("canceled_at")?.filter(|_| status == Status::Canceled);
    let (cancel_at, pause_at) = (ended.or(scheduled("cancel")?), scheduled("pause")?);
    let period_end = object.time("current_billing_period.ends_at")?;
    let items = items(object)?;
    if matches!(status, Status::Trialing | Status::Active) {
        period_end.ok_or_else(|| missing("current_billing_period.ends_at"))?;
    }
    if object.list("items").is_empty() && matches!(status, Status::Trialing | Status::Active) {
        return Err(missing("items"));
    }
    let state = State {
        step: match (status, change) {
            (Status::Canceled, _) => Step::Final,
            (_, Some("created")) => Step::First,
            _ => Step::Change,
        },
        fetched: change.is_none(),
        updated: object.time("updated_at")?,
        payment_failed: change == Some("past_due"),
        cut_off: object.list("items").is_empty(),
        subscription: Subscription {
            status,
            items,
            trial_end: period_end.filter(|_| status == Status::Trialing),
            period_start: object.time("current_billing_period.starts_at")?,
            period_end,
            subscribed_at: object.time("started_at")?.or(object.time("created_at")?),
            anchor: object.time("first_billed_at")?,
            cancel_at,
            pause_at,
            auto_renew: status != Status::Canceled
                && cancel_at.or(pause_at).is_none_or(|stop| Some(stop) > period_end),
            ..Subscription::default()
        },
        ..State::default()
    };
    Ok(Reading::new(at, claim(object, context), state.into()))
}
