//! Reading from Paddle's API.

use chrono::{Months, TimeDelta};
use entitled_core::{Time, subscription::Status};
use serde_json::Value;

use super::{adjustment, read_with, subscription, transaction};
use crate::{
    adapter::Context,
    api::{Api, FetchError, Page, optional},
    event::{Content, Event, Reading},
    json::Pick,
};

pub async fn complete(
    api: &dyn Api,
    event: &Value,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let adjusted = adjusted_transaction(api, event.at("data")).await?;
    Ok(read_with(event, adjusted.as_ref(), context))
}

pub async fn fetch(
    api: &dyn Api,
    id: &str,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let fetched = api.get(&["subscriptions", id], &[]).await?;
    fetched_subscription(api, fetched.body.at("data"), fetched.at, context).await.map(Some)
}

pub async fn list(
    api: &dyn Api,
    listing: &str,
    after: &str,
    context: Context<'_>,
) -> Result<Page, FetchError> {
    let filter: &[(&str, &str)] = match listing {
        "subscriptions" => &[("per_page", "200")],
        "adjustments" => &[("per_page", "50")],
        _ => &[("status", "completed"), ("include", "adjustments")],
    };
    let query = [filter, &[("order_by", "id[ASC]"), ("after", after)]].concat();
    let mut fetched = api.get(&[listing], &query).await?;
    let (objects, at) = (fetched.objects()?, fetched.at);
    let mut events = Vec::new();
    for object in &objects {
        match listing {
            "subscriptions" => events.push(fetched_subscription(api, object, at, context).await?),
            "transactions" => events.extend(fetched_transaction(object, at, context)),
            // Those of one-time purchases came with their transactions.
            "adjustments"
                if object.id("subscription_id").is_some()
                    && adjustment::reversal(object, None, context).is_some() =>
            {
                let adjusted = adjusted_transaction(api, object).await?;
                events.extend(fetched_adjustment(object, adjusted.as_ref(), at, context));
            }
            _ => {}
        }
    }
    let last = objects.last().and_then(|object| object.id("id"));
    let next = last.filter(|_| fetched.body.is("meta.pagination.has_more"));
    Ok(Page { events, next: next.map(String::from), warning: None })
}

async fn adjusted_transaction(
    api: &dyn Api,
    adjustment: &Value,
) -> Result<Option<Value>, FetchError> {
    let id = adjustment.id("transaction_id").filter(|_| adjustment::needs_transaction(adjustment));
    let Some(id) = id else { return Ok(None) };
    let fetched = optional(api.get(&["transactions", &id], &[]).await)?;
    Ok(fetched.map(|fetched| fetched.body.at("data").clone()))
}

async fn fetched_subscription(
    api: &dyn Api,
    object: &Value,
    at: Time,
    context: Context<'_>,
) -> Result<Event, FetchError> {
    let mut reading = subscription(object, at, None, context);
    if let Ok(Reading { content: Content::State(state), .. }) = &mut reading
        && state.subscription.status == Status::PastDue
        && object.text("collection_mode") == Some("manual")
    {
        state.subscription.past_due_since = overdue_since(api, object, at).await?;
    }
    Ok(Event::fetched(at, object.id("id"), object.id("customer_id"), reading))
}

/// When the oldest overdue invoice fell due. Without the invoices, it goes by the period's start.
async fn overdue_since(
    api: &dyn Api,
    subscription: &Value,
    now: Time,
) -> Result<Option<Time>, FetchError> {
    let Some(id) = subscription.id("id") else { return Ok(None) };
    let query = [("subscription_id", id.as_str()), ("status", "past_due")];
    let overdue = optional(api.get(&["transactions"], &query).await)?;
    let due = |object: &Value, billed: &str| {
        let terms = [object, subscription].map(|it| it.at("billing_details.payment_terms"));
        terms.into_iter().find_map(|terms| after_terms(object.any_time(&[billed])?, terms))
    };
    let invoices = overdue.iter().flat_map(|page| page.body.list("data"));
    let stated = invoices.filter_map(|invoice| due(invoice, "billed_at")).min();
    let due = stated.or_else(|| due(subscription, "current_billing_period.starts_at"));
    Ok(due.filter(|due| *due <= now))
}

fn after_terms(billed_at: Time, terms: &Value) -> Option<Time> {
    let count: u32 = terms.number("frequency").ok()??;
    match terms.text("interval")? {
        "day" => billed_at.checked_add_signed(TimeDelta::try_days(count.into())?),
        "week" => billed_at.checked_add_signed(TimeDelta::try_weeks(count.into())?),
        "month" => billed_at.checked_add_months(Months::new(count)),
        "year" => billed_at.checked_add_months(Months::new(count.checked_mul(12)?)),
        _ => None,
    }
}

/// Its adjustments go first, so that a refunded purchase is never live, even for a moment.
fn fetched_transaction(object: &Value, at: Time, context: Context<'_>) -> Vec<Event> {
    let found = if transaction::is_one_time(object) {
        let bought = object.required_time("created_at");
        Some((
            object.id("id"),
            bought.and_then(|bought| transaction::purchase(object, bought, context)),
        ))
    } else {
        let payment = transaction::payment(object, context);
        let paid_at = payment.paid_at.or(payment.made_at).unwrap_or(at);
        let found = transaction::of_subscription(object, Ok(paid_at), context);
        found.filter(|_| payment.says_more_than_its_subscription())
    };
    let Some((subject, reading)) = found else { return Vec::new() };
    let adjustments = object.list("adjustments").iter();
    let adjustments = adjustments
        .filter_map(|adjustment| fetched_adjustment(adjustment, Some(object), at, context));
    let event = Event::fetched(at, subject, object.id("customer_id"), reading);
    adjustments.chain([event.about(&object.id("id").unwrap_or_default())]).collect()
}

fn fetched_adjustment(
    object: &Value,
    adjusted: Option<&Value>,
    at: Time,
    context: Context<'_>,
) -> Option<Event> {
    let content = adjustment::reversal(object, adjusted, context)?;
    let reading = Reading::new(object.any_time(&["updated_at"]).unwrap_or(at), None, content);
    let subject = adjustment::subject(object).or_else(|| adjusted?.id("id"));
    let customer = adjusted.unwrap_or(object).id("customer_id");
    Some(Event::fetched(at, subject, customer, Ok(reading)).about(&object.id("id")?))
}
