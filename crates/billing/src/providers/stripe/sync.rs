//! Listing everything that Stripe has.

use entitled_core::{Id, Time};
use serde_json::Value;

use super::{
    Kind, Sighting, Trace,
    api::{page, whole},
    invoice, read_object, reversal, session,
};
use crate::{
    adapter::Context,
    api::{Api, FetchError, Page, optional},
    event::Event,
    json::Pick,
};

pub async fn list(
    api: &dyn Api,
    listing: &str,
    after: &str,
    context: Context<'_>,
) -> Result<Page, FetchError> {
    let (kind, filter): (Kind, &[(&str, &str)]) = match listing {
        // Canceled subscriptions are left out unless asked for.
        "subscriptions" => (Kind::Subscription, &[("status", "all")]),
        "disputes" => (Kind::Dispute, &[]),
        "refunds" => (Kind::Refund, &[("expand[]", "data.charge")]),
        "invoices" => (Kind::Invoice, &[]),
        "payment_intents" => (Kind::PaymentIntent, &[("expand[]", "data.latest_charge")]),
        _ => (
            Kind::Session,
            &[
                ("status", "complete"),
                ("expand[]", "data.line_items"),
                ("expand[]", "data.payment_intent.latest_charge"),
            ],
        ),
    };
    let path: Vec<&str> = std::iter::once("v1").chain(listing.split('/')).collect();
    let (objects, next, at) = page(api, &path, filter, after).await?;
    let mut events = Vec::new();
    for object in objects {
        // A refund has no mode of its own.
        let moded = if kind == Kind::Refund { object.at("charge") } else { &object };
        if !context.pin.admits(moded.at("livemode").as_bool()) {
            continue;
        }
        match kind {
            Kind::Refund => events.extend(refund(api, &object, at, context).await?),
            Kind::Session => events.extend(checkout(api, object, at, context).await?),
            Kind::Invoice => events.extend(invoice(api, object, at, context).await?),
            _ => {
                let id = object.id("id").filter(|_| kind == Kind::Dispute);
                let found = whole(api, kind, object, at, context).await?;
                events.extend(found.map(|event| match &id {
                    Some(id) => event.about(id),
                    None => event,
                }));
            }
        }
    }
    Ok(Page { events, next: next.map(String::from), warning: None })
}

async fn checkout(
    api: &dyn Api,
    session: Value,
    at: Time,
    context: Context<'_>,
) -> Result<Vec<Event>, FetchError> {
    let mut events = Vec::new();
    // The refund goes first, so that a refunded purchase is never live, even for a moment.
    let charge = session.at("payment_intent.latest_charge");
    if reversal::has_refunds(charge) {
        events.extend(as_of(Kind::Charge, charge, at, context).map(|event| event.about("charge")));
    }
    // A session whose payment failed stays unpaid, however much has been paid since.
    if let Some(id) = session.id("subscription").filter(|_| session::is_unpaid(&session)) {
        events.extend(last_payment(api, &id, at, context).await?);
    }
    events.extend(whole(api, Kind::Session, session, at, context).await?);
    Ok(events)
}

async fn last_payment(
    api: &dyn Api,
    subscription: &str,
    at: Time,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let filter = [("subscription", subscription), ("status", "paid")];
    let paid = optional(page(api, &["v1", "invoices"], &filter, "").await)?;
    let mut newest_first = paid.into_iter().flat_map(|page| page.0);
    match newest_first.find(|invoice| invoice.amount("total") != Some(0)) {
        Some(invoice) => paid_invoice(api, invoice, at, context).await,
        None => Ok(None),
    }
}

async fn paid_invoice(
    api: &dyn Api,
    invoice: Value,
    at: Time,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let paid_at = invoice.any_time(&["status_transitions.paid_at", "created"]).unwrap_or(at);
    whole(api, Kind::Invoice, invoice, paid_at, context).await
}

/// Most invoices say no more than their subscription does, and are left out.
async fn invoice(
    api: &dyn Api,
    invoice: Value,
    at: Time,
    context: Context<'_>,
) -> Result<Vec<Event>, FetchError> {
    match invoice.text("status") {
        Some("paid") => {
            let is_news = invoice.is("lines.has_more")
                || invoice::payment(Id::default(), &invoice).says_more_than_its_subscription();
            let found = if is_news { paid_invoice(api, invoice, at, context).await? } else { None };
            Ok(Vec::from_iter(found))
        }
        Some("void") => {
            let voided_at = invoice.any_time(&["status_transitions.voided_at", "created"]);
            let failure = as_of(Kind::UnpaidInvoice, &invoice, voided_at.unwrap_or(at), context);
            let Some(id) = failure.as_ref().and_then(|_| invoice::subscription(&invoice)) else {
                return Ok(Vec::new());
            };
            // The payment that made it good goes first, so that a paying customer is never locked out.
            Ok(last_payment(api, &id, at, context).await?.into_iter().chain(failure).collect())
        }
        _ => Ok(Vec::new()),
    }
}

/// Its charge says whether anything is still paid. Only a failure adds to that.
async fn refund(
    api: &dyn Api,
    refund: &Value,
    at: Time,
    context: Context<'_>,
) -> Result<Vec<Event>, FetchError> {
    let (charge, mut events) = (refund.at("charge"), Vec::new());
    let has_failed = matches!(refund.text("status"), Some("failed" | "canceled"));
    if charge.is_object() && (has_failed || reversal::has_refunds(charge)) {
        let found = whole(api, Kind::Charge, charge.clone(), at, context).await?;
        events.extend(found.map(|event| event.about("charge")));
    }
    if let Some(made_at) = refund.any_time(&["created"]).filter(|_| has_failed) {
        let id = refund.id("id").unwrap_or_default();
        events.extend(as_of(Kind::Refund, refund, made_at, context).map(|event| event.about(&id)));
    }
    Ok(events)
}

fn as_of(kind: Kind, object: &Value, at: Time, context: Context<'_>) -> Option<Event> {
    let seen = Sighting { object, event: None, at: &Ok(at), trace: Trace::NoInvoice };
    read_object(kind, seen, context)
}
