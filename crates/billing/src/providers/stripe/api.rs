//! What Stripe's events leave out, fetched from its API.

use chrono::TimeDelta;
use entitled_core::{Id, Time, limits, subscription::Status};
use serde_json::{Value, json};

use super::{Kind, Sighting, Trace, invoice, is_thin, read, read_object, read_traced, reversal};
use crate::{
    adapter::Context,
    api::{Api, FetchError, optional},
    event::{Content, Event},
    json::Pick,
};

pub async fn complete(
    api: &dyn Api,
    event: &Value,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let (Some(kind), Some(delivered)) = (Kind::of(event), read(event, context)) else {
        return Ok(None);
    };
    if !is_thin(event) {
        let mut event = event.clone();
        if let Some(object) = event.pointer_mut("/data/object") {
            fill_in(api, kind, object, context).await?;
        }
        let invoice = invoice_of(api, kind, event.at("data.object")).await?;
        let trace = invoice.as_ref().map_or(Trace::NoInvoice, Trace::Invoice);
        return Ok(read_traced(&event, trace, context));
    }
    let collection: &[&str] = match kind {
        Kind::Subscription => &["subscriptions"],
        Kind::Session | Kind::SettledSession => &["checkout", "sessions"],
        Kind::Invoice | Kind::UnpaidInvoice => &["invoices"],
        Kind::InvoicePayment => &["invoice_payments"],
        Kind::PaymentIntent => &["payment_intents"],
        Kind::Charge => &["charges"],
        Kind::Refund => &["refunds"],
        Kind::Dispute => &["disputes"],
        Kind::DeletedCustomer => return Ok(Some(delivered)),
    };
    let fetched = match api.get(&[&["v1"], collection, &[&delivered.subject]].concat(), &[]).await {
        // It is a connected account's.
        Err(FetchError::Refused(404)) if event.text("context").is_some() => return Ok(None),
        fetched => fetched?,
    };
    let at = match (kind, event.any_time(&["created"])) {
        // These tell of something that happened once, rather than of a present state.
        (
            Kind::SettledSession | Kind::Invoice | Kind::UnpaidInvoice | Kind::InvoicePayment,
            Some(created),
        ) => created,
        // The object was read after the event, whatever our clock says.
        (_, created) => created.map_or(fetched.at, |created| created.max(fetched.at)),
    };
    let mut found = whole(api, kind, fetched.body, at, context).await?;
    // Unlike a sync, this hears of a failure as it happens.
    if let Some(Content::State(state)) =
        found.as_mut().and_then(|it| Some(&mut it.reading.as_mut()?.content))
    {
        state.payment_failed = state.subscription.status == Status::PastDue;
    }
    Ok(found.map(|found| Event { id: delivered.id, kind: delivered.kind, ..found }))
}

pub async fn fetch(
    api: &dyn Api,
    subscription: &str,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let fetched = api.get(&["v1", "subscriptions", subscription], &[]).await?;
    whole(api, Kind::Subscription, fetched.body, fetched.at, context).await
}

/// Reads a fetched object, with whatever else it takes to make sense of it.
pub(super) async fn whole(
    api: &dyn Api,
    kind: Kind,
    mut object: Value,
    at: Time,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    fill_in(api, kind, &mut object, context).await?;
    let invoice = invoice_of(api, kind, &object).await?;
    let trace = invoice.as_ref().map_or(Trace::NoInvoice, Trace::Invoice);
    let seen = Sighting { object: &object, event: None, at: &Ok(at), trace };
    let mut found = read_object(kind, seen, context);
    if let Some(Content::State(state)) =
        found.as_mut().and_then(|event| Some(&mut event.reading.as_mut()?.content))
        && state.subscription.status == Status::PastDue
    {
        let began = state.subscription.period_start;
        state.subscription.past_due_since = overdue_since(api, &object, began, at).await?;
    }
    Ok(found)
}

/// The invoice of a payment that was taken back or that names a price, if it has one that the key may read.
async fn invoice_of(
    api: &dyn Api,
    kind: Kind,
    object: &Value,
) -> Result<Option<Value>, FetchError> {
    let names_price = kind == Kind::PaymentIntent && object.id_in("metadata", "price").is_some();
    if !names_price && !reversal::is_worth_tracing(kind, object) {
        return Ok(None);
    }
    let mut id = object.id("invoice");
    if let (None, Some(intent)) =
        (&id, object.id(if names_price { "id" } else { "payment_intent" }))
    {
        let filter = [("payment[type]", "payment_intent"), ("payment[payment_intent]", &intent)];
        match page(api, &["v1", "invoice_payments"], &filter, "").await {
            // An API version from before invoice payments may refuse the request.
            Err(FetchError::Refused(400 | 403 | 404)) => {}
            listed => id = listed?.0.first().and_then(|payment| payment.id("invoice")),
        }
    }
    if let (None, Some(charge)) = (&id, object.id("charge")) {
        let charge = optional(api.get(&["v1", "charges", &charge], &[]).await)?;
        id = charge.and_then(|charge| charge.body.id("invoice"));
    }
    let Some(id) = id else { return Ok(None) };
    let found = optional(api.get(&["v1", "invoices", &id], &[]).await)?;
    Ok(found.map(|found| found.body).filter(|found| found.id("id").is_some()))
}

/// When the oldest open invoice fell due, if invoices are sent rather than charged. Without the
/// invoices, it goes by the payment terms of the period that `began` then.
async fn overdue_since(
    api: &dyn Api,
    subscription: &Value,
    began: Option<Time>,
    now: Time,
) -> Result<Option<Time>, FetchError> {
    let is_invoiced = subscription.text("collection_method") == Some("send_invoice");
    let Some(id) = subscription.id("id").filter(|_| is_invoiced) else { return Ok(None) };
    let filter = [("subscription", id.as_str()), ("status", "open")];
    let open = optional(page(api, &["v1", "invoices"], &filter, "").await)?;
    let invoices = open.iter().flat_map(|page| &page.0).chain([subscription.at("latest_invoice")]);
    let stated = invoices.filter_map(|invoice| invoice.any_time(&["due_date"])).min();
    let terms = subscription.at("days_until_due").as_i64().and_then(TimeDelta::try_days);
    let by_terms = began.zip(terms).and_then(|(began, terms)| began.checked_add_signed(terms));
    Ok(stated.or(by_terms).filter(|due| *due <= now))
}

async fn fill_in(
    api: &dyn Api,
    kind: Kind,
    object: &mut Value,
    context: Context<'_>,
) -> Result<(), FetchError> {
    fill_lists(api, kind, object).await?;
    let lines = object.list("lines.data").iter().enumerate().filter(|_| kind == Kind::Invoice);
    let unknown = lines.filter(|(_, line)| invoice::lacks_lookup_key(line, object, context));
    let unknown =
        unknown.filter_map(|(index, line)| Some((index, line.id("pricing.price_details.price")?)));
    for (index, id) in Vec::from_iter(unknown) {
        let price = optional(api.get(&["v1", "prices", &id], &[]).await)?.map(|found| found.body);
        // A null tells that the price was asked for.
        let price = price.filter(|price| price.id("id") == Some(id)).unwrap_or_default();
        if let Some(Value::Object(line)) = object.pointer_mut(&format!("/lines/data/{index}")) {
            line.insert("price".into(), price);
        }
    }
    Ok(())
}

async fn fill_lists(api: &dyn Api, kind: Kind, object: &mut Value) -> Result<(), FetchError> {
    let Some(id) = object.id("id") else { return Ok(()) };
    let lacks_lines = object.at("line_items").is_null() || object.is("line_items.has_more");
    let (field, entries) = match kind {
        Kind::Subscription if object.is("items.has_more") => {
            ("items", all(api, &["v1", "subscription_items"], &[("subscription", &id)]).await?)
        }
        Kind::Session | Kind::SettledSession
            if object.text("mode") == Some("payment") && lacks_lines =>
        {
            let path = ["v1", "checkout", "sessions", &id, "line_items"];
            ("line_items", all(api, &path, &[]).await?)
        }
        Kind::Invoice if object.is("lines.has_more") => {
            ("lines", all(api, &["v1", "invoices", &id, "lines"], &[]).await?)
        }
        _ => return Ok(()),
    };
    if let Some(fields) = object.as_object_mut() {
        fields.insert(field.into(), json!({ "data": entries, "has_more": false }));
    }
    Ok(())
}

async fn all(
    api: &dyn Api,
    path: &[&str],
    filter: &[(&str, &str)],
) -> Result<Vec<Value>, FetchError> {
    let mut entries = Vec::new();
    let mut after = Some(Id::default());
    while let Some(cursor) = after {
        let (objects, next, _) = page(api, path, filter, &cursor).await?;
        entries.extend(objects);
        limits::count("items", entries.len(), limits::MAX_ITEMS)
            .map_err(|invalid| FetchError::Malformed(invalid.to_string()))?;
        after = next;
    }
    Ok(entries)
}

pub async fn page(
    api: &dyn Api,
    path: &[&str],
    filter: &[(&str, &str)],
    after: &str,
) -> Result<(Vec<Value>, Option<Id>, Time), FetchError> {
    let query = [filter, &[("limit", "100"), ("starting_after", after)]].concat();
    let mut fetched = api.get(path, &query).await?;
    let objects = fetched.objects()?;
    let last = objects.last().and_then(|object| object.id("id"));
    Ok((objects, last.filter(|_| fetched.body.is("has_more")), fetched.at))
}
