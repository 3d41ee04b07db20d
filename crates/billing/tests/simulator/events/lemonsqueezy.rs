//! Lemon Squeezy: no period's start, no anchor, and a cancellation that hides the trial.

use chrono::TimeDelta;
use serde_json::{Value, json};

use crate::{
    biller::{News, Report, Status},
    books::What,
};

pub fn event(report: &Report) -> Value {
    let (it, at) = (&report.contract, report.at);
    let event = |name: &str, data: Value| json!({ "meta": { "event_name": name }, "data": data });
    let name = match report.news {
        News::Created => "subscription_created",
        News::Changed(_) => "subscription_updated",
        News::Money(what, payment) => {
            let refunded = what == What::Refunded;
            let (name, status) =
                if refunded { ("refunded", "refunded") } else { ("success", "paid") };
            let reason = match payment.period.0 {
                start if start == it.bought_at => "initial",
                start if start == it.anchor && it.trial_end != Some(start) => "updated",
                _ => "renewal",
            };
            let invoice = json!({ "type": "subscription-invoices", "id": payment.at.timestamp().to_string(), "attributes": {
                "subscription_id": it.number + 1, "customer_id": 1, "status": status, "total": 900,
                "billing_reason": reason, "refunded": refunded, "refunded_at": refunded.then_some(at),
                "created_at": payment.at, "updated_at": at, "test_mode": false,
            } });
            return event(&format!("subscription_payment_{name}"), invoice);
        }
    };
    let status = match it.status {
        Status::Canceled => "expired".into(),
        _ if it.cancels => "cancelled".into(),
        Status::Trialing => "on_trial".into(),
        same => same.to_string(),
    };
    let next_retry = (it.status == Status::PastDue).then(|| at + TimeDelta::days(3));
    let attributes = json!({
        "customer_id": 1, "status": status, "variant_id": it.price(), "test_mode": false,
        "first_subscription_item": { "quantity": it.goods.1 },
        "pause": (it.status == Status::Paused).then(|| json!({ "mode": "void" })),
        "trial_ends_at": it.trial_end.filter(|_| status == "on_trial"),
        "renews_at": next_retry.unwrap_or(it.period.1),
        "ends_at": it.ended_at.or(it.cancels.then_some(it.period.1)),
        "created_at": it.bought_at, "updated_at": at,
    });
    let id = (it.number + 1).to_string();
    event(name, json!({ "type": "subscriptions", "id": id, "attributes": attributes }))
}
