//! A payment made with no Checkout Session or invoice, whose metadata names what it bought.

use entitled_core::subscription::Item;

use super::{Finding, Sighting, Trace};
use crate::{
    adapter::Context,
    event::Claim,
    json::Pick,
    payment::{Line, Payment},
};

pub fn read(seen: Sighting<'_>, context: Context<'_>) -> Option<Finding> {
    let intent = seen.object;
    let (id, price) = (intent.id("id")?, intent.id_in("metadata", "price")?);
    if intent.text("status").is_some_and(|status| status != "succeeded") {
        return None;
    }
    let invoice = match seen.trace {
        Trace::Invoice(invoice) => invoice.id("id"),
        _ => intent.id("invoice"),
    };
    let total = intent.amount("amount_received").or_else(|| intent.amount("amount"));
    let line = Line {
        id: id.clone(),
        price: Some(price.clone()),
        amount: total,
        is_one_off: true,
        // With no quantity, so that an invoice or a session with lines outranks it.
        item: Some(Item { prices: [price].into(), ..Item::default() }),
        ..Line::default()
    };
    let delivered_at = seen.event.and(seen.at.clone().ok());
    let payment = Payment {
        id: id.clone(),
        invoice: invoice.clone(),
        paid_at: delivered_at.or(intent.any_time(&["latest_charge.created", "created"])),
        total,
        currency: intent.id("currency"),
        lines: vec![line],
        ..Payment::default()
    };
    let account = intent.id_in("metadata", &context.catalog.billing.account_key);
    Some(Finding::of(id, invoice, payment.into(), seen).claimed_by(account.map(Claim::Merchant)))
}
