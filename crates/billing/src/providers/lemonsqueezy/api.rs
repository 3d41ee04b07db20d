//! Reading from Lemon Squeezy's API.

use entitled_core::Time;
use serde_json::Value;

use super::{invoice, read_as_delivered, read_object};
use crate::{
    adapter::Context,
    api::{Api, FetchError, Page},
    event::{Event, Reading, State},
    json::Pick,
};

/// Turns a refunded order into a refund of the subscription that it began.
pub async fn complete(
    api: &dyn Api,
    event: &Value,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let Some(mut found) = read_as_delivered(event, context) else { return Ok(None) };
    let (Some(order), Some(reading)) = (found.subject.strip_prefix("order_"), &mut found.reading)
    else {
        return Ok(Some(found));
    };
    let query = [("filter[order_id]", order)];
    let begun = api.get(&["v1", "subscriptions"], &query).await?.objects()?;
    if let Some(subscription) = begun.first().and_then(|subscription| subscription.id("id")) {
        let content = invoice::refund(found.subject.clone(), event.at("data.attributes"));
        (reading.content, reading.claim, found.subject) = (content, None, subscription);
    }
    Ok(Some(found))
}

pub async fn fetch(
    api: &dyn Api,
    subject: &str,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let path = match subject.strip_prefix("order_") {
        Some(order) => ["v1", "orders", order],
        None => ["v1", "subscriptions", subject],
    };
    let fetched = api.get(&path, &[]).await?;
    Ok(read_fetched(fetched.body.at("data"), fetched.at, context))
}

pub async fn list(
    api: &dyn Api,
    listing: &str,
    page: &str,
    context: Context<'_>,
) -> Result<Page, FetchError> {
    let number: u64 =
        if page.is_empty() { 1 } else { page.parse().map_err(|_| FetchError::Place)? };
    let of_invoices = listing == "subscription-invoices";
    let refunded = ("filter[refunded]", if of_invoices { "true" } else { "" });
    let query = [("page[size]", "100"), ("page[number]", &number.to_string()), refunded];
    let mut fetched = api.get(&["v1", listing], &query).await?;
    let objects = fetched.objects()?;
    let more = match fetched.body.at("meta.page.lastPage").as_u64() {
        Some(last) => number < last,
        None => fetched.body.text("links.next").is_some(),
    };
    let mut events = Vec::new();
    for object in &objects {
        events.extend(match of_invoices {
            true => invoice::read(&unless_renewed(api, object).await?, fetched.at, context),
            false => read_fetched(object, fetched.at, context),
        });
    }
    Ok(Page {
        events,
        next: (more && !objects.is_empty()).then(|| number.saturating_add(1).to_string()),
        warning: None,
    })
}

/// The refunded invoice, or else a renewal that was paid after it and makes it a thing of the past.
async fn unless_renewed(api: &dyn Api, refunded: &Value) -> Result<Value, FetchError> {
    let Some(id) = refunded.id("attributes.subscription_id") else { return Ok(refunded.clone()) };
    let query = [("filter[subscription_id]", id.as_str()), ("page[size]", "100")];
    let newest_first = api.get(&["v1", "subscription-invoices"], &query).await?.objects()?;
    let made_at = |invoice: &Value| invoice.any_time(&["attributes.created_at"]);
    let renewal = newest_first.into_iter().find(invoice::is_paid_renewal);
    Ok(renewal.filter(|paid| made_at(paid) > made_at(refunded)).unwrap_or_else(|| refunded.clone()))
}

fn read_fetched(object: &Value, at: Time, context: Context<'_>) -> Option<Event> {
    let (subject, state) = read_object(object, context)?;
    let reading =
        state.map(|state| Reading::new(at, None, State { fetched: true, ..state }.into()));
    Some(Event::fetched(at, subject, object.id("attributes.customer_id"), reading))
}
