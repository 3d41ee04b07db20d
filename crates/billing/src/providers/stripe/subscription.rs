//! Stripe's subscription object.

use entitled_core::subscription::{Item, Status, Subscription};
use serde_json::Value;

use super::{Finding, Sighting, price_keys};
use crate::{
    adapter::Context,
    event::{Claim, Reading, State, Step},
    json::{Pick, missing},
};

pub fn read(seen: Sighting<'_>, context: Context<'_>) -> Finding {
    let cut_off = seen.object.is("items.has_more");
    Finding {
        subject: seen.object.id("id"),
        reading: reading(seen, context),
        lacks: (cut_off && !has_ended(seen.object)).then_some("the list of items is cut off"),
    }
}

fn reading(seen: Sighting<'_>, context: Context<'_>) -> Result<Reading, String> {
    let object = seen.object;
    let claim = |object: &Value| {
        object.id_in("metadata", &context.catalog.billing.account_key).map(Claim::Merchant)
    };
    let changed = seen.event.map(|event| event.at("data.previous_attributes"));
    let changed = changed.filter(|it| it.as_object().is_some_and(|fields| !fields.is_empty()));
    let previous = changed.and_then(|changed| {
        let mut before = object.clone();
        overlay(&mut before, changed);
        Some((subscription(&before).ok()?, claim(&before)))
    });
    let created =
        seen.event.and_then(|it| it.text("type")).is_some_and(|it| it.ends_with(".created"));
    let subscription = subscription(object)?;
    let state = State {
        step: match (has_ended(object), created) {
            (true, _) => Step::Final,
            (_, true) => Step::First,
            _ => Step::Change,
        },
        fetched: seen.event.is_none(),
        cut_off: object.is("items.has_more") || subscription.items.is_empty(),
        previous,
        subscription,
        ..State::default()
    };
    Ok(Reading::new(seen.at.clone()?, claim(object), state.into()))
}

fn has_ended(object: &Value) -> bool {
    matches!(object.text("status"), Some("canceled" | "incomplete_expired"))
}

fn subscription(object: &Value) -> Result<Subscription, String> {
    let status = match object.required_text("status")? {
        "trialing" => Status::Trialing,
        "active" => Status::Active,
        "past_due" => Status::PastDue,
        "unpaid" => Status::Unpaid,
        "incomplete" | "incomplete_expired" => Status::Incomplete,
        "paused" => Status::Paused,
        "canceled" => Status::Canceled,
        _ => Status::Unknown,
    };
    // Since the Basil version each item has its own period.
    let mut period_start = None;
    let mut items = Vec::new();
    let listed = object.list("items.data");
    for item in if listed.is_empty() { std::slice::from_ref(object) } else { listed } {
        let period = |name| Ok::<_, String>(item.time(name)?.or(object.time(name)?));
        period_start = period_start.max(period("current_period_start")?);
        let (prices, quantity) = (price_keys(item), quantity(item)?);
        items.push(Item { prices, quantity, period_end: period("current_period_end")? });
    }
    let period_end = items.iter().filter_map(|item| item.period_end).max();
    let next_renewal = items.iter().filter_map(|item| item.period_end).min();
    items.retain(|item| !item.prices.is_empty());
    for item in &mut items {
        item.period_end.take_if(|end| Some(*end) == period_end);
    }

    // It stays set for good, but matters only in the trial and in the period that follows it.
    let trial_end = object.time("trial_end")?.filter(|end| match status {
        Status::PastDue => period_end.is_some() && period_start.is_some_and(|start| *end >= start),
        _ => status == Status::Trialing,
    });
    let scheduled_end = period_end.filter(|_| object.is("cancel_at_period_end"));
    let cancel_at = match status {
        Status::Canceled => object.time("ended_at")?.or(object.time("canceled_at")?),
        _ => object.time("cancel_at")?.or(scheduled_end),
    };
    // An event that ends access is taken however little else it says.
    if matches!(status, Status::Trialing | Status::Active | Status::PastDue) {
        period_end.or(trial_end).ok_or_else(|| missing("current_period_end"))?;
        items.first().ok_or_else(|| missing("items.data[].price"))?;
    }
    Ok(Subscription {
        status,
        items: items.into(),
        trial_end,
        period_start,
        period_end,
        subscribed_at: object.time("start_date")?.or(object.time("created")?),
        anchor: object.time("billing_cycle_anchor")?,
        cancel_at,
        auto_renew: !has_ended(object) && cancel_at.is_none_or(|at| Some(at) > next_renewal),
        collection_paused: object.at("pause_collection").is_object(),
        ..Subscription::default()
    })
}

/// A metered item has no units, whatever number it shows.
fn quantity(item: &Value) -> Result<Option<u32>, String> {
    let usage = item.text("price.recurring.usage_type").or(item.text("plan.usage_type"));
    Ok(item.number("quantity")?.filter(|_| usage != Some("metered")))
}

/// `previous_attributes` holds changed objects in part, and changed lists whole.
fn overlay(object: &mut Value, changed: &Value) {
    match (object, changed) {
        (Value::Object(fields), Value::Object(changed)) => {
            for (name, old) in changed {
                overlay(fields.entry(name).or_insert(Value::Null), old);
            }
        }
        (object, changed) => *object = changed.clone(),
    }
}
