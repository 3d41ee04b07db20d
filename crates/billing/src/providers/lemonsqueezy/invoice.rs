//! The payments of a Lemon Squeezy subscription, and their refunds. None names its period.

use entitled_core::{Id, Time};
use serde_json::Value;

use super::is_ours;
use crate::{
    adapter::Context,
    event::{Content, Event, Reading, Reversal},
    json::Pick,
    payment::{Detail, Payment, PaymentStatus},
};

/// `None` unless it is a paid renewal or change, or was refunded in full.
pub fn read(invoice: &Value, seen_at: Time, context: Context<'_>) -> Option<Event> {
    let (id, attributes) = (invoice.id("id")?, invoice.at("attributes"));
    if !is_ours(attributes, context) {
        return None;
    }
    let payment = payment(id.clone(), attributes);
    let paid_at =
        attributes.any_time(&["updated_at"]).filter(|_| attributes.text("status") == Some("paid"));
    let paid = |status| Payment { status: Some(status), paid_at, ..payment.clone() }.into();
    let content = match attributes.text("status")? {
        "refunded" => refund(id.clone(), attributes),
        _ if is_paid_renewal(invoice) => paid(PaymentStatus::Renewed),
        "paid" | "partial_refund" if payment.is_for_change => paid(PaymentStatus::Paid),
        _ => return None,
    };
    let reading = attributes.required_time("updated_at").map(|at| Reading::new(at, None, content));
    let (subject, customer) = (attributes.id("subscription_id"), attributes.id("customer_id"));
    Some(Event::fetched(seen_at, subject, customer, reading).about(&id))
}

pub fn is_paid_renewal(invoice: &Value) -> bool {
    matches!(invoice.text("attributes.status"), Some("paid" | "partial_refund"))
        && invoice.text("attributes.billing_reason") == Some("renewal")
}

/// Of an invoice, or of the order that began the subscription.
pub fn refund(id: Id, attributes: &Value) -> Content {
    let payment = payment(id.clone(), attributes);
    let detail = Detail { id: id.clone(), payment, needs_format_2: true, ..Detail::default() };
    let (kind, detail) = (Reversal::Refund, Some(detail.into()));
    Content::Reversal { kind, id, holds: true, settled: true, items: None, detail }
}

fn payment(id: Id, attributes: &Value) -> Payment {
    Payment {
        id,
        made_at: attributes.any_time(&["created_at"]),
        is_for_change: attributes.text("billing_reason") == Some("updated"),
        ..Payment::default()
    }
}
