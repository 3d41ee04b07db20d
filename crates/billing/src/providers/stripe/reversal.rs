//! Stripe's refunds and disputes. Their subject is the payment intent, the one id that they share
//! with a one-time purchase and with an invoice.

use entitled_core::Id;
use serde_json::Value;

use super::{Finding, Kind, Sighting, Trace, invoice};
use crate::{
    adapter::Context,
    event::{Content, Reversal},
    json::Pick,
    payment::{Detail, Part, Payment},
};

pub fn read(kind: Kind, seen: Sighting<'_>, context: Context<'_>) -> Option<Finding> {
    let object = seen.object;
    let subject = subject(kind, object)?;
    let (mut payment, mut part_of) = match seen.trace {
        Trace::Invoice(found) => (invoice::payment(subject.clone(), found), invoice::whole(found)),
        _ => (Payment { id: subject.clone(), ..Payment::default() }, None),
    };
    if kind == Kind::Charge {
        payment.invoice = payment.invoice.or_else(|| object.id("invoice"));
        payment.made_at = payment.made_at.or_else(|| object.any_time(&["created"]));
        payment.charged = object.amount("amount_captured").or_else(|| object.amount("amount"));
        payment.refunded = object.amount("amount_refunded");
        part_of = part_of.or_else(|| object.id("invoice"));
    }
    let mut detail = Detail {
        id: object.id("id").unwrap_or_else(|| subject.clone()),
        payment,
        needs_format_2: object.id("payment_intent").is_none(),
        ..Detail::default()
    };

    let status = object.text("status").unwrap_or_default();
    let (reversal, id, holds, settled) = match kind {
        // A charge sums up its refunds: it holds only if they leave nothing paid.
        Kind::Charge => (Reversal::Refund, subject.clone(), object.is("refunded"), false),
        Kind::Refund => {
            let failed = matches!(status, "failed" | "canceled");
            if !failed && !matches!(status, "pending" | "succeeded") {
                return None;
            }
            detail.part = Some(Part { amount: object.amount("amount"), ..Part::default() });
            detail.needs_format_2 |= !failed;
            (Reversal::Refund, subject.clone(), !failed, failed)
        }
        _ => {
            detail.ends_in_refund = is_resolved_by_refund(object);
            let settled = matches!(status, "won" | "lost" | "prevented" | "warning_closed");
            (Reversal::Dispute, object.id("id")?, is_contested(object), settled)
        }
    };
    let detail = Some(detail.into());
    let content = Content::Reversal { kind: reversal, id, holds, settled, items: None, detail };
    let needs_api = context.pin.has_api_key
        && matches!(seen.trace, Trace::NotAsked)
        && is_worth_tracing(kind, object);
    Some(Finding {
        lacks: needs_api.then_some("a refund or dispute does not say what was paid for"),
        ..Finding::of(subject, part_of, content, seen)
    })
}

pub fn subject(kind: Kind, object: &Value) -> Option<Id> {
    invoice::payment_id(object).or_else(|| object.id("id").filter(|_| kind == Kind::Charge))
}

pub fn has_refunds(charge: &Value) -> bool {
    charge.is("refunded") || charge.amount("amount_refunded") > Some(0)
}

/// Whether it takes back a payment that may be an invoice's.
pub fn is_worth_tracing(kind: Kind, object: &Value) -> bool {
    match kind {
        Kind::Charge => has_refunds(object) && object.get("invoice") != Some(&Value::Null),
        Kind::Dispute => is_contested(object) || is_resolved_by_refund(object),
        _ => false,
    }
}

/// An inquiry ("warning") takes no money back.
fn is_contested(dispute: &Value) -> bool {
    let status = dispute.text("status").unwrap_or_default();
    !matches!(status, "won" | "prevented") && !status.starts_with("warning_")
}

/// A dispute is prevented either by blocking it, or by paying the buyer back.
fn is_resolved_by_refund(dispute: &Value) -> bool {
    dispute.text("status") == Some("prevented")
        && dispute.text("payment_method_details.card.case_type") == Some("resolution")
}
