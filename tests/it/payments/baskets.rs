//! A Stripe invoice or a Paddle transaction with any lines, and its refunds.

use serde_json::{Value, json};

use crate::support::{
    events::{Moment, stripe},
    iso,
};

/// The prices that recur. Every line costs 1,000.
const RECURRING: [&str; 2] = ["price_pro", "price_team"];

#[derive(Clone)]
pub struct Basket {
    pub provider: &'static str,
    pub id: String,
    /// Whose it is, and the subscription that it is for if `is_of_subscription`.
    pub of: Moment,
    pub is_of_subscription: bool,
    pub is_upgrade: bool,
    pub lines: Vec<(&'static str, u32)>,
    pub at: i64,
}

impl Basket {
    pub fn new(provider: &'static str, of: &Moment, lines: &[(&'static str, u32)]) -> Self {
        Self {
            provider,
            id: format!("{}_{}", of.id, fastrand::u32(..)),
            of: of.clone(),
            is_of_subscription: true,
            is_upgrade: false,
            lines: lines.into(),
            at: of.at,
        }
    }

    pub fn payment(&self) -> String {
        format!("pi_{}", self.id)
    }

    fn total(&self) -> usize {
        self.lines.len() * 1000
    }

    /// As the provider's API lists it. Stripe's is in the shape since Basil.
    pub fn object(&self) -> Value {
        let Self { id, of, at, is_upgrade, .. } = self;
        let (subscription, claim) =
            (self.is_of_subscription.then_some(&of.id), json!({ "account_id": of.account }));
        let each = |line: &dyn Fn(&str, u32, bool) -> Value| {
            Vec::from_iter(
                self.lines
                    .iter()
                    .map(|(price, count)| line(price, *count, RECURRING.contains(price))),
            )
        };
        if self.provider == "stripe" {
            let lines = each(&|price, quantity, recurs| {
                let kind =
                    if recurs { "subscription_item_details" } else { "invoice_item_details" };
                json!({
                    "id": price, "amount": 1000, "quantity": quantity, "pricing": { "price_details": { "price": price } },
                    "parent": { "type": kind, kind: { "proration": recurs && *is_upgrade } },
                    "period": { "start": at, "end": if recurs { of.period_end } else { *at } },
                })
            });
            let parent = subscription.map(
                |id| json!({ "subscription_details": { "subscription": id, "metadata": claim } }),
            );
            return json!({
                "id": id, "customer": of.customer, "status": "paid", "created": at, "total": self.total(), "livemode": false,
                "status_transitions": { "paid_at": at }, "metadata": claim, "parent": parent, "lines": { "data": lines },
            });
        }
        json!({
            "id": id, "customer_id": of.customer, "subscription_id": subscription, "custom_data": claim,
            "status": "completed", "billed_at": iso(*at), "billing_period": { "ends_at": iso(of.period_end) },
            "origin": if *is_upgrade { "subscription_update" } else { "web" },
            "items": each(&|price, quantity, recurs| json!({ "quantity": quantity, "price": { "id": price, "billing_cycle": recurs.then(|| json!({})) } })),
            "details": {
                "totals": { "total": self.total().to_string() },
                "line_items": each(&|price, _, _| json!({ "id": price, "price_id": price, "totals": { "total": "1000" } })),
            },
        })
    }

    pub fn paid(&self) -> Vec<Value> {
        if self.provider == "paddle" {
            return vec![self.paddle("transaction.completed", 0, self.object())];
        }
        let join = json!({ "invoice": self.id, "payment": { "payment_intent": self.payment() } });
        vec![
            stripe("invoice.paid", self.at, self.object()),
            stripe("invoice_payment.paid", self.at, join),
        ]
    }

    pub fn refunded(&self) -> Value {
        self.refund(None, self.total())
    }

    /// Only Paddle says which line it is for.
    pub fn refund(&self, price: Option<&str>, amount: usize) -> Value {
        if self.provider == "stripe" {
            let charge = json!({
                "id": format!("ch_{}", self.id), "payment_intent": self.payment(), "amount": self.total(),
                "amount_refunded": amount, "refunded": amount == self.total(),
            });
            return stripe("charge.refunded", self.at + 30, charge);
        }
        let totals = json!({ "total": amount.to_string() });
        let adjustment = json!({
            "id": format!("adj_{}_{amount}", self.id), "action": "refund", "status": "approved", "totals": totals,
            "transaction_id": self.id, "subscription_id": self.of.id, "type": price.map_or("full", |_| "partial"),
            "items": price.map(|price| json!([{ "item_id": price, "totals": totals }])),
        });
        self.paddle("adjustment.updated", 30, adjustment)
    }

    fn paddle(&self, kind: &str, seconds: i64, data: Value) -> Value {
        json!({ "event_type": kind, "occurred_at": iso(self.at + seconds), "data": data })
    }
}
