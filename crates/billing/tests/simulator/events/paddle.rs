//! Paddle: no period while it is paused, and an anchor that never moves.

use serde_json::{Value, json};

use crate::{
    biller::{Contract, News, Payment, Report, Status},
    books::What,
    life::Time,
};

pub fn event(report: &Report) -> Value {
    let (it, at) = (&report.contract, report.at);
    let (kind, data) = match report.news {
        News::Money(what, payment) => money(it, what, payment, at),
        News::Created => ("subscription.created", subscription(it, at)),
        News::Changed(before) if before.status != it.status && it.status == Status::PastDue => {
            ("subscription.past_due", subscription(it, at))
        }
        News::Changed(_) => ("subscription.updated", subscription(it, at)),
    };
    json!({ "event_type": kind, "occurred_at": at, "data": data })
}

fn subscription(it: &Contract, at: Time) -> Value {
    let runs = !matches!(it.status, Status::Paused | Status::Canceled);
    json!({
        "id": format!("sub_{}", it.number), "customer_id": "ctm_1", "status": it.status.to_string(),
        "started_at": it.bought_at, "first_billed_at": it.first_billed_at,
        "updated_at": at, "canceled_at": it.ended_at,
        "current_billing_period": runs.then(|| period(it.period)),
        "scheduled_change": (runs && it.cancels).then(|| json!({ "action": "cancel", "effective_at": it.period.1 })),
        "items": [{
            "status": if runs { "active" } else { "inactive" }, "quantity": it.goods.1,
            "price": { "id": it.price() },
        }],
    })
}

fn period((start, end): (Time, Time)) -> Value {
    json!({ "starts_at": start, "ends_at": end })
}

fn money(it: &Contract, what: What, payment: Payment, at: Time) -> (&'static str, Value) {
    let subscription = format!("sub_{}", it.number);
    let transaction = format!("txn_{}_{}", it.number, payment.at.timestamp());
    let action = match what {
        What::Refunded => "refund",
        What::Disputed => "chargeback",
        What::DisputeWon => "chargeback_reverse",
        _ => {
            let completed = json!({
                "id": transaction, "subscription_id": subscription, "customer_id": "ctm_1",
                "status": "completed", "created_at": payment.at, "billing_period": period(payment.period),
                "items": [{ "quantity": it.goods.1, "price": { "id": it.price(), "billing_cycle": { "frequency": 1 } } }],
            });
            return ("transaction.completed", completed);
        }
    };
    let adjustment = json!({
        "id": format!("adj_{action}_{transaction}"), "action": action, "type": "full", "status": "approved",
        "transaction_id": transaction, "subscription_id": subscription, "customer_id": "ctm_1",
        "created_at": at, "updated_at": at,
    });
    ("adjustment.created", adjustment)
}
