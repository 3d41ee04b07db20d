//! The standard event and the write by hand, which says the same but for reversals.

use entitled_core::subscription::Subscription;
use serde_json::{Value, json};

use crate::{
    biller::{News, Report, Status},
    books::What,
};

pub fn event(report: &Report) -> Option<Value> {
    let kind = match report.news {
        News::Created => "subscription.created",
        News::Money(What::Paid, _) => return None,
        News::Changed(_) | News::Money(..) => "subscription.updated",
    };
    let mut data = state(report);
    (data["account"], data["prices"]) = (json!("acme"), json!([report.contract.price()]));
    let it = &report.contract;
    match it.reversal.filter(|(_, payment)| it.payment == Some(*payment)) {
        Some((What::Refunded, _)) => data["refunded"] = json!(true),
        Some((What::Disputed, _)) => data["disputed"] = json!(true),
        _ => {}
    }
    Some(json!({ "type": kind, "timestamp": report.at, "data": data }))
}

pub fn by_hand(report: &Report) -> Option<Subscription> {
    let mut state = event(report).map(|_| state(report))?;
    state["plan"] = json!(report.contract.goods.0.to_string());
    Some(serde_json::from_value(state).unwrap())
}

fn state(Report { contract: it, .. }: &Report) -> Value {
    json!({
        "id": format!("sub_{}", it.number), "status": it.status.to_string(), "quantity": it.goods.1,
        "subscribed_at": it.bought_at, "period_start": it.period.0, "period_end": it.period.1,
        "trial_end": it.trial_end.filter(|_| it.status == Status::Trialing),
        "cancel_at": it.ended_at.or(it.cancels.then_some(it.period.1)),
        "auto_renew": !it.cancels && it.ended_at.is_none(),
    })
}
