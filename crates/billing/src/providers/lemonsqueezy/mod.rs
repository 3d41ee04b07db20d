//! Lemon Squeezy. Its events have no id or time of their own: the body's hash and the object's
//! `updated_at` stand in.

mod api;
mod invoice;
mod products;

use async_trait::async_trait;
use chrono::{Datelike, Months, SubsecRound, TimeDelta};
use compact_str::format_compact;
use entitled_core::{
    Id, Time,
    catalog::{Catalog, Mapping},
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
    payment::Payment,
    products::Products,
    signature::{self, Rejection, Signed},
};

pub const NAME: Provider = Provider::new("lemonsqueezy");

pub struct LemonSqueezy;

static PROFILE: Profile = Profile {
    api_url: Some("https://api.lemonsqueezy.com"),
    media_type: "application/vnd.api+json",
    has_modes: true,
    product_prefix: "product:",
    non_renewing_status: Some("cancelled"),
    ..Profile::new(NAME, "Lemon Squeezy")
};

#[async_trait]
impl Adapter for LemonSqueezy {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn signed<'h>(&self, headers: &'h HeaderMap) -> Result<Signed<'h>, Rejection> {
        signature::bare(headers, "X-Signature")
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

    fn listings(&self, catalog: &Catalog) -> &'static [&'static str] {
        match catalog.sells_one_time() {
            true => &["subscriptions", "orders", "subscription-invoices"],
            false => &["subscriptions", "subscription-invoices"],
        }
    }

    fn dashboard(&self, kind: &str, _: &str, _: Option<Mode>) -> Option<String> {
        Some(format!("app.lemonsqueezy.com/{kind}"))
    }
}

fn read(event: &Value, context: Context<'_>) -> Option<Event> {
    let needs_api = context.pin.has_api_key && refunds_subscription(event.at("data"), context);
    let lacks = needs_api.then_some("an order does not say which subscription it began");
    Some(read_as_delivered(event, context)?.needing_api(lacks))
}

fn read_as_delivered(event: &Value, context: Context<'_>) -> Option<Event> {
    let kind = event.id("meta.event_name")?;
    let object = event.at("data");
    if object.text("type") == Some("subscription-invoices") {
        let found = invoice::read(object, context.received_at, context)?;
        return Some(Event { id: context.delivery_id.into(), kind, ..found });
    }
    let (subject, state) = read_object(object, context)?;
    let claim = event.id_in("meta.custom_data", &context.catalog.billing.account_key);
    let reading = state.and_then(|mut state| {
        if kind.ends_with("_created") && state.step == Step::Change {
            state.step = Step::First;
            let is_paid = object.text("attributes.status") == Some("paid");
            let paid_at = object.any_time(&["attributes.updated_at"]).filter(|_| is_paid);
            state.payment.iter_mut().for_each(|payment| payment.paid_at = paid_at);
        }
        let at = state.updated.ok_or_else(|| missing("updated_at"))?.trunc_subsecs(3);
        Ok(Reading::new(at, claim.map(Claim::Buyer), state.into()))
    });
    let customer = object.id("attributes.customer_id");
    Some(Event::new((context.delivery_id, &kind), subject, customer, reading))
}

/// Whether it is a refunded order for a variant that the catalog does not sell for a lifetime.
fn refunds_subscription(object: &Value, context: Context<'_>) -> bool {
    let Ok(order) = order(object.at("attributes")) else { return false };
    let order = Subscription { provider: Some(NAME), ..order };
    order.refunded && context.catalog.map(&order).all(|line| line.mapping == Mapping::Ignored)
}

fn is_ours(attributes: &Value, context: Context<'_>) -> bool {
    context.pin.admits(attributes.at("test_mode").as_bool().map(|test| !test))
}

fn read_object(
    object: &Value,
    context: Context<'_>,
) -> Option<(Option<Id>, Result<State, String>)> {
    let attributes = object.at("attributes");
    if !is_ours(attributes, context) {
        return None;
    }
    // Orders and subscriptions are numbered separately.
    let (subject, subscription) = match object.text("type")? {
        "subscriptions" => (object.id("id"), subscription(attributes)),
        "orders" => (object.id("id").map(|id| format_compact!("order_{id}")), order(attributes)),
        _ => return None,
    };
    let state = subscription.and_then(|subscription| {
        let over = subscription.status == Status::Expired || subscription.refunded;
        let step = if over { Step::Last } else { Step::Change };
        let updated = last_change(attributes, step)?;
        let payment = subscription.one_time.then(|| order_payment(attributes).into());
        Ok(State { subscription, step, updated, payment, ..State::default() })
    });
    Some((subject, state))
}

/// When the object or its item last changed. Seats can change without touching the object's time.
///
/// The item's time also breaks ties: the more recent it is, the more nanoseconds are added, up to
/// a millisecond. An ending gets the most, so that it stays last.
fn last_change(attributes: &Value, step: Step) -> Result<Option<Time>, String> {
    const MOST: i64 = 999_999;
    let Some(object) = attributes.time("updated_at")? else { return Ok(None) };
    let item = attributes.time("first_subscription_item.updated_at").ok().flatten();
    let latest = item.map_or(object, |item| item.max(object));
    let item_age = match item {
        _ if step == Step::Last => 0,
        Some(item) => (latest - item).num_seconds().min(MOST),
        None => MOST,
    };
    Ok(latest.checked_add_signed(TimeDelta::nanoseconds(MOST - item_age)))
}

/// Products and variants are numbered separately too, so a product's key says that it is one.
fn item(line: &Value, quantity: Option<u32>) -> Result<Box<[Item]>, String> {
    let variant = line.id("variant_id").ok_or_else(|| missing("variant_id"))?;
    let product = line.id("product_id").map(|id| format_compact!("product:{id}"));
    let prices = std::iter::once(variant).chain(product).collect();
    Ok([Item { prices, quantity, period_end: None }].into())
}

fn subscription(attributes: &Value) -> Result<Subscription, String> {
    let renews_at = attributes.time("renews_at")?;
    // A usage-based item always shows a quantity of 0.
    let is_metered = attributes.is("first_subscription_item.is_usage_based");
    let quantity = attributes.number("first_subscription_item.quantity")?.filter(|_| !is_metered);
    let mut it = Subscription {
        items: item(attributes, quantity)?,
        period_end: renews_at,
        auto_renew: true,
        subscribed_at: attributes.time("created_at")?,
        ..Subscription::default()
    };
    it.status = match attributes.required_text("status")? {
        "on_trial" => {
            it.trial_end = attributes.time("trial_ends_at")?;
            it.trial_end.or(renews_at).ok_or_else(|| missing("trial_ends_at"))?;
            Status::Trialing
        }
        "active" => renews_at.map(|_| Status::Active).ok_or_else(|| missing("renews_at"))?,
        "past_due" => {
            // Here it is the next retry, not the end of anything.
            it.period_end = None;
            Status::PastDue
        }
        "unpaid" => Status::Unpaid,
        "paused" | "pause" if attributes.text("pause.mode") == Some("free") => {
            it.period_end = attributes.time("pause.resumes_at")?;
            Status::Active
        }
        "paused" | "pause" => Status::Paused,
        // It will not renew, but what was paid for still runs.
        "cancelled" => {
            it.cancel_at = Some(attributes.required_time("ends_at")?);
            (it.period_end, it.auto_renew) = (it.cancel_at, false);
            Status::Active
        }
        "expired" => {
            (it.period_end, it.auto_renew) = (attributes.time("ends_at")?, false);
            Status::Expired
        }
        _ => Status::Unknown,
    };
    if let Some(anchor) = billing_day(attributes, &it) {
        it.derived_mut().anchor = Some(anchor);
    }
    Ok(it)
}

/// An instant on the day of the month that it is billed on, unless it was bought on that day.
/// The instant moves with each renewal, so it is no stated anchor: the fold picks one.
fn billing_day(attributes: &Value, subscription: &Subscription) -> Option<Time> {
    let day: u32 = attributes.number("billing_anchor").ok()??;
    let bought_at = subscription.subscribed_at;
    let near = subscription.period_end.or(bought_at)?;
    let mut months = (0..3).filter_map(|back| near.checked_sub_months(Months::new(back)));
    months
        .find_map(|month| month.with_day(day))
        .filter(|_| bought_at.is_none_or(|at| at.day() != day))
}

fn order(attributes: &Value) -> Result<Subscription, String> {
    let line = attributes.at("first_order_item");
    let status = attributes.required_text("status")?;
    Ok(Subscription {
        status: match status {
            "paid" | "refunded" | "partial_refund" => Status::Active,
            "pending" | "failed" => Status::Incomplete,
            _ => Status::Unknown,
        },
        items: item(line, line.number("quantity")?)?,
        one_time: true,
        subscribed_at: attributes.time("created_at")?,
        refunded: status == "refunded",
        ..Subscription::default()
    })
}

fn order_payment(attributes: &Value) -> Payment {
    let (mut total, mut refunded) =
        (attributes.amount("total"), attributes.amount("refunded_amount"));
    if attributes.text("status") == Some("partial_refund") && refunded <= Some(0) {
        // Some share, of which nothing is known.
        (total, refunded) = (None, Some(1));
    }
    Payment { total, refunded, currency: attributes.id("currency"), ..Payment::default() }
}
