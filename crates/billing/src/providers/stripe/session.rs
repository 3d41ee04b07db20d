//! Stripe's Checkout Sessions: whose a subscription is, and whether its first payment came.

use serde_json::Value;

use super::{Finding, Kind, Sighting, purchase};
use crate::{
    adapter::Context,
    event::{Claim, Content, Reading},
    json::Pick,
    payment::{Payment, PaymentStatus},
};

pub fn read(kind: Kind, seen: Sighting<'_>, context: Context<'_>) -> Option<Finding> {
    let session = seen.object;
    let claim = session.id_in("metadata", &context.catalog.billing.account_key);
    let claim = claim.map(Claim::Merchant).or(session.id("client_reference_id").map(Claim::Buyer));
    // A fetched session tells of when it was made, not of now.
    let made = session.any_time(&["created"]).filter(|_| seen.event.is_none());
    let at = made.map_or_else(|| seen.at.clone(), Ok);

    let has_failed = match seen.event.and_then(|event| event.text("type")) {
        Some(name) => name.ends_with("_failed"),
        None => kind == Kind::SettledSession && is_unpaid(session),
    };
    if has_failed {
        let content = payment(session, Some(PaymentStatus::Failed))?.into();
        return Some(Finding::of(session.id("subscription")?, None, content, seen));
    }
    if session.text("mode") == Some("payment") && !is_unpaid(session) {
        let is_as_it_happens = seen.event.is_some() || kind == Kind::SettledSession;
        let charged_at = session.any_time(&["payment_intent.latest_charge.created"]);
        let paid_at = seen.at.clone().ok().filter(|_| is_as_it_happens).or(charged_at);
        return Some(purchase::read(session, (at, paid_at), claim, context));
    }

    let subscription = session.id("subscription");
    let content = match (kind, &subscription, &claim) {
        (Kind::SettledSession, Some(_), _) => payment(session, Some(PaymentStatus::Paid))?.into(),
        (_, _, Some(_)) => Content::Checkout,
        // With no account to name, it can still tie the first invoice to the subscription.
        _ => {
            let invoice = session.id("invoice").filter(|_| seen.event.is_some())?;
            return Some(Finding::of(
                invoice,
                Some(subscription?),
                payment(session, None)?.into(),
                seen,
            ));
        }
    };
    Some(Finding {
        subject: subscription.or_else(|| session.id("payment_intent")).or_else(|| session.id("id")),
        reading: at.map(|at| Reading::new(at, claim, content)),
        lacks: None,
    })
}

pub fn is_unpaid(session: &Value) -> bool {
    session.text("payment_status") == Some("unpaid")
}

fn payment(session: &Value, status: Option<PaymentStatus>) -> Option<Payment> {
    let id = ["invoice", "id", "subscription"].iter().find_map(|field| session.id(field))?;
    Some(Payment { id, status, made_at: session.any_time(&["created"]), ..Payment::default() })
}
