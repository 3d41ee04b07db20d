//! Stripe's invoices, which alone tie a payment to its subscription and period.
//!
//! Before the Basil version an invoice names its payment. Since then an invoice payment joins them.

use entitled_core::{Id, limits, subscription::Item};
use serde_json::Value;

use super::{Finding, Sighting, price_keys, purchase};
use crate::{
    adapter::Context,
    event::Claim,
    json::Pick,
    payment::{Line, Payment, PaymentStatus},
};

/// Where an invoice keeps its subscription's metadata, from Basil on and before it.
const SUBSCRIPTION_METADATA: [&str; 2] =
    ["parent.subscription_details.metadata", "subscription_details.metadata"];
/// Where a line says what it is for.
const LINE_DETAILS: [&str; 3] =
    ["", "parent.subscription_item_details.", "parent.invoice_item_details."];

pub fn read(seen: Sighting<'_>, context: Context<'_>) -> Option<Finding> {
    let invoice = seen.object;
    let id = payment_id(invoice).or_else(|| invoice.id("id"))?;
    let mut payment = payment(id.clone(), invoice);
    payment.paid_at = payment.paid_at.or(seen.at.clone().ok());
    let (sells, is_cut_off) = (payment.has_one_off_lines(), invoice.is("lines.has_more"));
    let whole = Some(whole(invoice)?).filter(|whole| *whole != id);
    if subscription(invoice).is_none() && !sells && !is_cut_off {
        return None;
    }

    let metadata: &[&str] =
        if subscription(invoice).is_some() { &SUBSCRIPTION_METADATA } else { &["metadata"] };
    let account =
        metadata.iter().find_map(|path| invoice.id_in(path, &context.catalog.billing.account_key));
    let claim = account.filter(|_| sells).map(Claim::Merchant);
    let lacks_keys = |line: &Value| lacks_lookup_key(line, invoice, context);
    let lacks = match context.pin.has_api_key && invoice.list("lines.data").iter().any(lacks_keys) {
        _ if is_cut_off => Some("the list of lines is cut off"),
        true => Some("an invoice does not give its prices' lookup keys"),
        false => None,
    };
    Some(Finding { lacks, ..Finding::of(id, whole, payment.into(), seen).claimed_by(claim) })
}

/// Since Basil a line has only its price's id, and the catalog may know that price by another key.
pub fn lacks_lookup_key(line: &Value, invoice: &Value, context: Context<'_>) -> bool {
    let item = Item { prices: price_keys(line), ..Item::default() };
    line.get("price").is_none()
        && !item.prices.is_empty()
        && is_one_off(line, invoice)
        && purchase::is_unmapped(&item, context.catalog)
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
        charged: seen.object.amount("amount_paid"),
        ..Payment::default()
    };
    Some(Finding::of(id, Some(invoice), payment.into(), seen))
}

/// The oldest payments have a charge and no payment intent.
pub fn payment_id(object: &Value) -> Option<Id> {
    object.id("payment_intent").or_else(|| object.id("charge"))
}

pub fn subscription(invoice: &Value) -> Option<Id> {
    let own = invoice
        .id("parent.subscription_details.subscription")
        .or_else(|| invoice.id("subscription"));
    // Pending prorations can be billed on an invoice that is no subscription's.
    let of_line =
        |line: &Value| LINE_DETAILS.iter().find_map(|it| line.id(&format!("{it}subscription")));
    own.or_else(|| invoice.list("lines.data").iter().find_map(of_line))
}

/// The subject that the invoice's payments are part of.
pub fn whole(invoice: &Value) -> Option<Id> {
    subscription(invoice).or_else(|| invoice.id("id"))
}

pub fn payment(id: Id, invoice: &Value) -> Payment {
    let (all, is_cut_off) = (invoice.list("lines.data"), invoice.is("lines.has_more"));
    // The invoice's own `period_end` is that of the period before. A list that is cut off may lack
    // the line for the new one, and a credit is for time that was given up.
    let recurring = all.iter().filter(|line| !is_cut_off && !is_one_off(line, invoice));
    let recurring = recurring.filter(|line| line.amount("amount").is_none_or(|amount| amount >= 0));
    let is_paid = invoice.text("status").is_none_or(|status| status == "paid");
    let lines = all.iter().take(limits::MAX_ITEMS).filter(|_| is_paid);
    let mut payment = Payment {
        id,
        invoice: invoice.id("id"),
        made_at: invoice.any_time(&["created"]),
        paid_at: invoice.any_time(&["status_transitions.paid_at"]),
        is_for_change: is_for_change(invoice),
        period_end: recurring.filter_map(|line| line.any_time(&["period.end"])).max(),
        total: invoice.amount("total"),
        currency: invoice.id("currency"),
        lines: lines.map(|it| line(it, invoice)).collect(),
        ..Payment::default()
    };
    if is_cut_off {
        // Stripe lists one-off lines first, so this one stands for the subscription's own.
        payment.lines.push(Line::default());
    }
    // A trial or a downgrade makes an invoice for nothing, which counts as paid at once.
    let cost_money = payment.total.is_none_or(|total| total > 0)
        && payment.buys_time()
        && subscription(invoice).is_some();
    let is_renewal = invoice.text("billing_reason") == Some("subscription_cycle");
    payment.status = (is_paid && (cost_money || is_renewal)).then_some(PaymentStatus::Paid);
    payment
}

fn line(line: &Value, invoice: &Value) -> Line {
    let discounts = line.list("discount_amounts").iter().filter_map(|it| it.amount("amount"));
    let amount = line.amount("amount").map(|amount| discounts.fold(amount, i64::saturating_sub));
    let prices = price_keys(line);
    let is_one_off = is_one_off(line, invoice);
    let quantity = line.number("quantity").ok().filter(|_| !prices.is_empty());
    Line {
        id: line.id("id").unwrap_or_default(),
        price: prices.first().cloned(),
        amount,
        is_extra: is_one_off && subscription(invoice).is_some(),
        is_one_off,
        item: quantity.map(|quantity| Item {
            prices,
            quantity: quantity.or(Some(1)),
            period_end: None,
        }),
    }
}

/// Whether it sells something once. A credit does not, and nor does a free line with no price.
fn is_one_off(line: &Value, invoice: &Value) -> bool {
    let kind = line.text("price.type").or(line.text("parent.type")).or(line.text("type"));
    let is_invoice_item = match kind {
        Some(kind) => matches!(kind, "one_time" | "invoice_item_details" | "invoiceitem"),
        None if subscription(invoice).is_none() => true,
        // An invoice item's period is one instant.
        None => {
            line.at("period.start") == line.at("period.end")
                && !price_keys(line).is_empty()
                && !line.at("period.end").is_null()
        }
    };
    let least = i64::from(price_keys(line).is_empty());
    is_invoice_item
        && !is_proration(line)
        && line.amount("amount").is_none_or(|amount| amount >= least)
}

fn is_for_change(invoice: &Value) -> bool {
    match invoice.text("billing_reason") {
        Some("subscription_update") => true,
        Some("subscription_create" | "subscription_cycle") => false,
        _ => invoice.list("lines.data").iter().any(is_proration),
    }
}

fn is_proration(line: &Value) -> bool {
    LINE_DETAILS.iter().any(|within| line.is(&format!("{within}proration")))
}
