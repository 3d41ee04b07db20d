//! Paddle's adjustments: refunds, credits and chargebacks.

use compact_str::format_compact;
use entitled_core::{Id, limits};
use serde_json::Value;

use super::transaction;
use crate::{
    adapter::Context,
    event::{Content, Reversal},
    json::Pick,
    payment::{Detail, Part, Payment, RefundedLine},
};

pub fn subject(adjustment: &Value) -> Option<Id> {
    adjustment.id("subscription_id").or_else(|| adjustment.id("transaction_id"))
}

/// A subscription's transaction may be from before its events were first received.
pub fn needs_transaction(adjustment: &Value) -> bool {
    ["subscription_id", "transaction_id", "action"]
        .iter()
        .all(|field| adjustment.id(field).is_some())
        && adjustment.text("status") == Some("approved")
}

pub fn reversal(
    adjustment: &Value,
    adjusted: Option<&Value>,
    context: Context<'_>,
) -> Option<Content> {
    let (action, status) = (adjustment.text("action")?, adjustment.text("status")?);
    let (approved, settled) = (status == "approved", status != "pending_approval");
    let transaction = adjustment.id("transaction_id").unwrap_or_default();
    let of_subscription = !adjustment.at("subscription_id").is_null();
    // A reversal is an adjustment of its own, tied to the chargeback only by its action.
    let chargeback = |action: &str| match of_subscription {
        true => format_compact!("{action}_{transaction}"),
        false => action.into(),
    };
    let is_credit = action == "credit" && !is_for_later(adjustment);
    let (kind, id, holds) = match action.strip_suffix("_reverse") {
        _ if action == "refund" || is_credit => (Reversal::Refund, adjustment.id("id")?, approved),
        Some(undone) if undone.starts_with("chargeback") && approved => {
            (Reversal::Dispute, chargeback(undone), false)
        }
        None if action.starts_with("chargeback") => {
            (Reversal::Dispute, chargeback(action), approved)
        }
        _ => return None,
    };
    // A refund made line by line is "partial" even if it leaves no line out.
    let part = (kind == Reversal::Refund && !in_full(adjustment)).then(|| part(adjustment));
    let items = part.as_ref().map(|part| part.lines.iter().filter(|line| line.in_full).count());
    let detail = Detail {
        id: adjustment.id("id").unwrap_or_else(|| id.clone()),
        payment: match adjusted {
            Some(adjusted) => transaction::payment(adjusted, context),
            None => Payment { id: transaction, ..Payment::default() },
        },
        part,
        is_credit,
        ends_in_refund: false,
        needs_format_2: of_subscription || is_credit,
    };
    let settled = settled && !(holds && kind == Reversal::Dispute);
    Some(Content::Reversal { kind, id, holds, settled, items, detail: Some(detail.into()) })
}

/// The credit for the unused time of a changed plan pays for what follows, and takes nothing back.
fn is_for_later(credit: &Value) -> bool {
    credit.is("credit_applied_to_balance")
        || credit.list("items").iter().any(|line| line.text("type") == Some("proration"))
}

fn in_full(adjustment_or_line: &Value) -> bool {
    adjustment_or_line.text("type") == Some("full")
}

fn part(adjustment: &Value) -> Part {
    let line = |line: &Value| RefundedLine {
        id: line.id("item_id").unwrap_or_default(),
        amount: line.amount("totals.total").or_else(|| line.amount("amount")),
        in_full: in_full(line),
    };
    Part {
        amount: adjustment.amount("totals.total"),
        lines: adjustment.list("items").iter().take(limits::MAX_ITEMS).map(line).collect(),
    }
}
