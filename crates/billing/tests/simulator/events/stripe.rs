//! Stripe: whole seconds, and each change with the attributes that it replaced.

use serde_json::{Value, json};

use crate::{
    biller::{Contract, News, Payment, Report, Status},
    books::What,
};

pub fn event(report: &Report) -> Value {
    let it = &report.contract;
    let event = |kind: &str, data: Value| json!({ "type": kind, "created": report.at.timestamp(), "livemode": true, "data": data });
    let (change, previous) = match report.news {
        News::Money(what, payment) => {
            let (kind, object) = money(it, what, payment);
            return event(kind, json!({ "object": object }));
        }
        News::Created => ("created", Value::Null),
        News::Changed(_) if it.status == Status::Canceled => ("deleted", Value::Null),
        News::Changed(before) => {
            let (mut previous, present) = (subscription(&before), subscription(it));
            previous.as_object_mut().unwrap().retain(|name, old| *old != present[name]);
            ("updated", previous)
        }
    };
    let data = json!({ "object": subscription(it), "previous_attributes": previous });
    event(&format!("customer.subscription.{change}"), data)
}

fn subscription(it: &Contract) -> Value {
    let (start, end) = (it.period.0.timestamp(), it.period.1.timestamp());
    json!({
        "id": format!("sub_{}", it.number), "object": "subscription", "customer": "cus_1",
        "status": it.status.to_string(),
        "start_date": it.bought_at.timestamp(),
        "billing_cycle_anchor": it.anchor.timestamp(),
        "trial_end": it.trial_end.map(|end| end.timestamp()),
        "cancel_at_period_end": it.cancels,
        "cancel_at": it.cancels.then_some(end),
        "ended_at": it.ended_at.map(|at| at.timestamp()),
        "pause_collection": it.collection_paused.then(|| json!({ "behavior": "void" })),
        "items": { "has_more": false, "data": [{
            "price": { "id": it.price() }, "quantity": it.goods.1,
            "current_period_start": start, "current_period_end": end,
        }] },
    })
}

fn money(it: &Contract, what: What, payment: Payment) -> (&'static str, Value) {
    let id = |prefix: &str| format!("{prefix}_{}_{}", it.number, payment.at.timestamp());
    let dispute = |status: &str| json!({ "id": id("dp"), "charge": id("ch"), "payment_intent": id("pi"), "status": status });
    let period =
        json!({ "start": payment.period.0.timestamp(), "end": payment.period.1.timestamp() });
    match what {
        What::Refunded => (
            "charge.refunded",
            json!({
                "id": id("ch"), "customer": "cus_1", "payment_intent": id("pi"), "invoice": id("in"),
                "created": payment.at.timestamp(), "amount": 900, "amount_refunded": 900, "refunded": true,
            }),
        ),
        What::Disputed => ("charge.dispute.created", dispute("needs_response")),
        What::DisputeWon => ("charge.dispute.closed", dispute("won")),
        _ => (
            "invoice.paid",
            json!({
                "id": id("in"), "object": "invoice", "customer": "cus_1", "status": "paid", "total": 900,
                "subscription": format!("sub_{}", it.number), "payment_intent": id("pi"), "charge": id("ch"),
                "created": payment.at.timestamp(), "lines": { "data": [{ "period": period }] },
            }),
        ),
    }
}
