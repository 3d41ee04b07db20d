//! A sale and its news in each provider's own JSON.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::sale::{Carrier, Line, News, Price, Sale};
use crate::life::{Source, Time};

/// What is the same for all of one life's events.
#[derive(Debug, Clone, Copy)]
pub struct Sender {
    pub source: Source,
    /// Stripe's API version from 2025-03-31 on.
    pub is_basil: bool,
}

/// `first` is the sale that began the subscription, if there is one.
pub struct Report<'a> {
    pub at: Time,
    pub news: News,
    pub sale: &'a Sale,
    pub first: Option<&'a Sale>,
}

impl Sender {
    pub fn events(self, report: &Report<'_>) -> Vec<Value> {
        match self.source {
            Source::Stripe => stripe(report, self.is_basil),
            Source::Paddle => paddle(report),
            Source::LemonSqueezy => lemonsqueezy(report),
            Source::Standard | Source::ByHand => standard(report),
        }
    }
}

impl Report<'_> {
    fn period(&self) -> (Time, Time) {
        let start = self.first.unwrap_or(self.sale).at;
        (start, start + TimeDelta::days(365))
    }

    /// The subscription's prices, if this report changes them.
    fn new_items(&self) -> Option<Vec<Price>> {
        let first = self.first?.lines.iter().map(|line| line.price).filter(|price| price.recurs());
        match (self.news, self.sale.carrier) {
            (News::Paid, Carrier::Subscribe) => Some(first.collect()),
            (News::Paid, Carrier::Upgrade) => {
                Some(first.map(|it| if it == Price::Pro { Price::Team } else { it }).collect())
            }
            _ => None,
        }
    }

    fn lines(&self, each: impl Fn(usize, &Line) -> Value) -> Vec<Value> {
        self.sale.lines.iter().enumerate().map(|(index, line)| each(index, line)).collect()
    }
}

fn account() -> Value {
    json!({ "account_id": "acme" })
}

fn stripe(report: &Report<'_>, is_basil: bool) -> Vec<Value> {
    let (Report { sale, news, .. }, (start, end)) = (report, report.period());
    let (at, total) = (report.at.timestamp(), sale.total());
    let id = |prefix: &str| format!("{prefix}_{}", sale.number);
    let event = |kind: &str, mut object: Value| {
        object["customer"] = json!("cus_1");
        json!({ "type": kind, "created": at, "data": { "object": object } })
    };
    let has_invoice =
        !matches!(sale.carrier, Carrier::Checkout | Carrier::Transfer | Carrier::PaymentIntent);
    let invoice = has_invoice.then(|| id("in"));
    let of_payment = |kind: &str, mut object: Value| {
        object["payment_intent"] = json!(id("pi"));
        event(kind, object)
    };
    let refund = |number, amount, status| {
        of_payment(
            "refund.updated",
            json!({ "id": format!("re_{number}"), "amount": amount, "status": status }),
        )
    };
    match *news {
        News::Paid => {}
        News::RefundFailed(number, amount) => return vec![refund(number, amount, "failed")],
        News::Refunded(number, amount, _) => {
            let mut charge = json!({
                "id": id("ch"), "amount": total, "amount_refunded": sale.refunded(), "refunded": sale.is_refunded(),
            });
            if !is_basil {
                charge["invoice"] = json!(invoice);
            }
            return vec![
                of_payment("charge.refunded", charge),
                refund(number, amount, "succeeded"),
            ];
        }
        News::Dispute => {
            let status = if sale.is_disputed { "needs_response" } else { "won" };
            return vec![of_payment(
                "charge.dispute.updated",
                json!({ "id": id("dp"), "status": status }),
            )];
        }
    }

    let mut events = Vec::new();
    if let Some(prices) = report.new_items() {
        let items = Vec::from_iter(
            prices.iter().map(|price| json!({ "price": { "id": price.to_string() } })),
        );
        events.push(event("customer.subscription.updated", json!({
            "id": "sub_1", "status": "active", "metadata": account(), "items": { "data": items },
            "current_period_start": start.timestamp(), "current_period_end": end.timestamp(),
        })));
    }
    if matches!(sale.carrier, Carrier::Checkout | Carrier::Transfer | Carrier::InvoicedCheckout) {
        let lines = report.lines(|_, it| json!({ "price": it.price.to_string(), "quantity": it.quantity, "amount_total": it.amount }));
        let kind =
            if sale.carrier == Carrier::Transfer { "async_payment_succeeded" } else { "completed" };
        events.push(of_payment(&format!("checkout.session.{kind}"), json!({
            "id": id("cs"), "mode": "payment", "created": sale.made_at().timestamp(), "metadata": account(),
            "amount_total": total, "line_items": { "data": lines },
            // A session may complete before its invoice is made.
            "invoice": invoice.as_ref().filter(|_| sale.number % 2 == 0),
        })));
    }
    let names_price =
        sale.carrier == Carrier::PaymentIntent || (has_invoice && sale.number % 3 == 0);
    events.push(event("payment_intent.succeeded", json!({
        "id": id("pi"), "amount": total, "invoice": invoice.as_ref().filter(|_| !is_basil),
        "metadata": { "account_id": "acme", "price": names_price.then(|| sale.lines[0].price.to_string()) },
    })));
    if has_invoice {
        let lines = report.lines(|index, it| {
            let (price, proration) = (it.price.to_string(), it.price == Price::Team);
            let period = json!({ "start": at, "end": if it.price.recurs() { end.timestamp() } else { at } });
            let mut line = json!({ "id": format!("il_{index}"), "amount": it.amount, "quantity": it.quantity, "period": period });
            let kinds = [("invoiceitem", "invoice_item_details"), ("subscription", "subscription_item_details")];
            let (old, new) = kinds[usize::from(it.price.recurs() && !proration)];
            if is_basil {
                line["pricing"] = json!({ "price_details": { "price": price } });
                line["parent"] = json!({ "type": new, new: { "proration": proration } });
            } else {
                (line["price"], line["type"], line["proration"]) = (json!({ "id": price }), json!(old), json!(proration));
            }
            line
        });
        let reason = match sale.carrier {
            Carrier::Subscribe => "subscription_create",
            Carrier::Upgrade => "subscription_update",
            _ => "manual",
        };
        let mut paid = json!({ "id": invoice, "created": at, "total": total, "billing_reason": reason, "lines": { "data": lines } });
        let subscription = sale.is_of_subscription().then_some("sub_1");
        if is_basil {
            paid["parent"] = json!({ "subscription_details": { "subscription": subscription } });
            let payment = json!({ "invoice": invoice, "amount_paid": total, "payment": { "payment_intent": id("pi") } });
            events.extend([event("invoice.paid", paid), event("invoice_payment.paid", payment)]);
        } else {
            paid["subscription"] = json!(subscription);
            events.push(of_payment("invoice.paid", paid));
        }
    }
    events
}

fn paddle(report: &Report<'_>) -> Vec<Value> {
    let (Report { at, sale, news, .. }, (start, end)) = (report, report.period());
    let (id, subscription) =
        (format!("txn_{}", sale.number), sale.is_of_subscription().then_some("sub_1"));
    let event = |kind: &str, mut data: Value| {
        (data["customer_id"], data["subscription_id"]) = (json!("ctm_1"), json!(subscription));
        json!({ "event_type": kind, "occurred_at": at, "data": data })
    };
    let adjustment = |action: &str, mut data: Value| {
        (data["action"], data["status"], data["transaction_id"]) =
            (json!(action), json!("approved"), json!(id));
        vec![event("adjustment.updated", data)]
    };
    let price = |price: Price| json!({ "id": price.to_string(), "billing_cycle": price.recurs().then(|| json!({ "frequency": 1 })) });
    match *news {
        News::Refunded(number, amount, line) => {
            let totals = json!({ "total": amount.to_string() });
            let items = line.map(|index| json!([{ "item_id": format!("item_{index}"), "type": "partial", "totals": totals }]));
            let kind = if line.is_some() { "partial" } else { "full" };
            adjustment(
                "refund",
                json!({ "id": format!("adj_{number}"), "type": kind, "items": items, "totals": totals }),
            )
        }
        News::Dispute => {
            let action = if sale.is_disputed { "chargeback" } else { "chargeback_reverse" };
            adjustment(action, json!({ "id": format!("adj_{}", at.timestamp()), "type": "full" }))
        }
        News::RefundFailed(..) => unreachable!("only Stripe's refunds fail"),
        News::Paid => {
            let origin = match sale.carrier {
                Carrier::Upgrade => "subscription_update",
                Carrier::Charge => "subscription_charge",
                _ => "web",
            };
            let lines = report.lines(|index, it| json!({ "id": format!("item_{index}"), "price_id": it.price.to_string(), "totals": { "total": it.amount.to_string() } }));
            let period = json!({ "starts_at": start, "ends_at": end });
            let paid = event(
                "transaction.completed",
                json!({
                    "id": id, "origin": origin, "custom_data": account(), "created_at": sale.made_at(),
                    "billing_period": subscription.map(|_| &period),
                    "items": report.lines(|_, it| json!({ "price": price(it.price), "quantity": it.quantity })),
                    "details": { "line_items": lines, "totals": { "total": sale.total().to_string() } },
                }),
            );
            let changed = report.new_items().map(|prices| event("subscription.updated", json!({
                "id": "sub_1", "status": "active", "custom_data": account(), "current_billing_period": period,
                "items": Vec::from_iter(prices.into_iter().map(|it| json!({ "price": price(it) }))),
            })));
            changed.into_iter().chain([paid]).collect()
        }
    }
}

fn lemonsqueezy(report: &Report<'_>) -> Vec<Value> {
    let Report { at, sale, news, .. } = report;
    let event = |name: &str, kind: &str, id: usize, mut attributes: Value| {
        (attributes["customer_id"], attributes["updated_at"]) = (json!(1), json!(at));
        let meta = json!({ "event_name": name, "custom_data": account() });
        json!({ "meta": meta, "data": { "type": kind, "id": id, "attributes": attributes } })
    };
    let status = match sale.refunded() {
        0 => "paid",
        _ if sale.is_refunded() => "refunded",
        _ => "partial_refund",
    };
    let mut paid = json!({ "status": status, "created_at": sale.made_at(), "total": sale.total(), "refunded_amount": sale.refunded() });
    if !sale.is_of_subscription() {
        let Line { price, quantity, .. } = sale.lines[0];
        paid["first_order_item"] = json!({ "variant_id": price.to_string(), "quantity": quantity });
        let name = if matches!(news, News::Paid) { "order_created" } else { "order_refunded" };
        return vec![event(name, "orders", sale.number, paid)];
    }
    let reason = if sale.carrier == Carrier::Upgrade { "updated" } else { "initial" };
    (paid["subscription_id"], paid["billing_reason"]) = (json!(1), json!(reason));
    let changed = report.new_items().map(|prices| {
        let (start, end) = report.period();
        let state = json!({ "status": "active", "variant_id": prices[0].to_string(), "created_at": start, "renews_at": end });
        event("subscription_updated", "subscriptions", 1, state)
    });
    changed
        .into_iter()
        .chain([event("subscription_payment_success", "subscription-invoices", sale.number, paid)])
        .collect()
}

fn standard(report @ Report { at, sale, .. }: &Report<'_>) -> Vec<Value> {
    let state = |at: Time, status: &str| {
        json!({ "type": "subscription.updated", "timestamp": at, "data": {
        "id": format!("order_{}", sale.number), "account": "acme", "one_time": true, "status": status,
        "prices": report.lines(|_, line| json!(line.price.to_string())), "quantity": sale.lines[0].quantity,
        "subscribed_at": sale.made_at(), "refunded": sale.is_refunded(), "disputed": sale.is_disputed,
    } })
    };
    let pending =
        (*at == sale.at && sale.made_at() < sale.at).then(|| state(sale.made_at(), "incomplete"));
    pending.into_iter().chain([state(*at, "active")]).collect()
}
