//! Stripe's invoices, which alone tie a payment to its subscription and period.
//!
//! Before the Basil version an invoice names its payment. Since then an invoice payment joins them.

use entitled_core::Id;
use serde_json::Value;

use super::{Finding, Sighting};
use crate::{
    json::Pick,
    payment::{Payment, PaymentStatus},
};

pub fn read(seen: Sighting<'_>) -> Option<Finding> {
    let invoice = seen.object;
    let id = payment_id(invoice).or_else(|| invoice.id("id"))?;
    let mut payment = payment(id.clone(), invoice);
    payment.paid_at = payment.paid_at.or(seen.at.clone().ok());
    Some(Finding::of(id, Some(subscription(invoice)?), payment.into(), seen))
}

/// A subscription that is paid by bank debit starts active, and stays so if the debit fails. Any
/// other failure shows in the subscription's own status.
pub fn read_failure(seen: Sighting<'_>) -> Option<Finding> {
    let invoice = seen.object;
    let has_failed = match invoice.text("status") {
        Some("paid") => false,
        // One that was never tried is a gift.
        Some("void") => invoice.amount("attempt_count") != Some(0),
        _ => true,
    };
    let is_first_debit = invoice.text("billing_reason") == Some("subscription_create")
        && invoice.text("collection_method") != Some("send_invoice");
    let id = invoice.id("id").filter(|_| has_failed && is_first_debit)?;
    let payment =
        Payment { id: id.clone(), status: Some(PaymentStatus::Failed), ..Payment::default() };
    Some(Finding::of(id, Some(subscription(invoice)?), payment.into(), seen))
}

pub fn read_payment(seen: Sighting<'_>) -> Option<Finding> {
    let (id, invoice) = (payment_id(seen.object.at("payment"))?, seen.object.id("invoice")?);
    let payment = Payment {
        id: id.clone(),
        invoice: Some(invoice.clone()),
        made_at: seen.object.any_time(&["created"]),
        ..Payment::default()
    };
    Some(Finding::of(id, Some(invoice), payment.into(), seen))
}

/// The oldest payments have a charge and no payment intent.
pub fn payment_id(object: &Value) -> Option<Id> {
    object.id("payment_intent").or_else(|| object.id("charge"))
}

pub fn subscription(invoice: &Value) -> Option<Id> {
    invoice.id("parent.subscription_details.subscription").or_else(|| invoice.id("subscription"))
}

pub fn payment(id: Id, invoice: &Value) -> Payment {
    // The invoice's own `period_end` is that of the period before. A list that is cut off may lack
    // the line for the new one.
    let lines = invoice.list("lines.data").iter().filter(|_| !invoice.is("lines.has_more"));
    // A trial or a downgrade makes an invoice for nothing, which counts as paid at once.
    let buys_time = invoice.amount("total").is_none_or(|total| total > 0)
        || invoice.text("billing_reason") == Some("subscription_cycle");
    let is_paid = invoice.text("status").is_none_or(|status| status == "paid");
    Payment {
        id,
        invoice: invoice.id("id"),
        status: (buys_time && is_paid).then_some(PaymentStatus::Paid),
        made_at: invoice.any_time(&["created"]),
        paid_at: invoice.any_time(&["status_transitions.paid_at"]),
        is_for_change: is_for_change(invoice),
        period_end: lines.filter_map(|line| line.any_time(&["period.end"])).max(),
        ..Payment::default()
    }
}

fn is_for_change(invoice: &Value) -> bool {
    match invoice.text("billing_reason") {
        Some("subscription_update") => true,
        Some("subscription_create" | "subscription_cycle") => false,
        _ => invoice.list("lines.data").iter().any(is_proration),
    }
}

fn is_proration(line: &Value) -> bool {
    ["", "parent.subscription_item_details.", "parent.invoice_item_details."]
        .iter()
        .any(|within| line.is(&format!("{within}proration")))
}
