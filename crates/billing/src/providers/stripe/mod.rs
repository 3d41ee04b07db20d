//! Stripe's events. Objects are read by their shape, so every API version works.

mod api;
mod invoice;
mod payment_intent;
mod products;
mod purchase;
mod reversal;
mod session;
mod subscription;
mod sync;

use async_trait::async_trait;
use entitled_core::{Id, Time, catalog::Catalog, provider::Provider};
use http::HeaderMap;
use serde_json::Value;

use crate::{
    adapter::{Adapter, Context, Mode, Pin, Profile},
    api::{Api, FetchError, Page},
    event::{Claim, Content, Event, Reading},
    json::{Pick, id_of},
    problem::Problem,
    products::Products,
    signature::{self, Rejection, Signed},
};

pub const NAME: Provider = Provider::new("stripe");

pub struct Stripe;

static PROFILE: Profile = Profile {
    api_url: Some("https://api.stripe.com"),
    has_modes: true,
    connected_account_header: Some("stripe-account"),
    renews_before_payment: true,
    ..Profile::new(NAME, "Stripe")
};

#[async_trait]
impl Adapter for Stripe {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn signed<'h>(&self, headers: &'h HeaderMap) -> Result<Signed<'h>, Rejection> {
        signature::listed(headers, "Stripe-Signature", ',', ("t", "v1"), ".")
    }

    fn read(&self, payload: &Value, context: Context<'_>) -> Option<Event> {
        read(payload, context)
    }

    async fn complete(
        &self,
        api: &dyn Api,
        payload: &Value,
        context: Context<'_>,
    ) -> Result<Option<Event>, FetchError> {
        api::complete(api, payload, context).await
    }

    async fn fetch(
        &self,
        api: &dyn Api,
        id: &str,
        context: Context<'_>,
    ) -> Result<Option<Event>, FetchError> {
        api::fetch(api, id, context).await
    }

    async fn list(
        &self,
        api: &dyn Api,
        listing: &str,
        cursor: &str,
        context: Context<'_>,
    ) -> Result<Page, FetchError> {
        sync::list(api, listing, cursor, context).await
    }

    async fn products(&self, api: &dyn Api) -> Result<Products, FetchError> {
        products::list(api).await
    }

    fn listings(&self, _: &Catalog) -> &'static [&'static str] {
        // Reversals go before invoices and payments, so that what was refunded is never live.
        &[
            "subscriptions",
            "checkout/sessions",
            "disputes",
            "refunds",
            "invoices",
            "payment_intents",
        ]
    }

    fn dashboard(&self, kind: &str, id: &str, mode: Option<Mode>) -> Option<String> {
        let test = if mode == Some(Mode::Test) { "test/" } else { "" };
        let has_page = kind != "subscriptions" || id.starts_with("sub_");
        has_page.then(|| format!("dashboard.stripe.com/{test}{kind}"))
    }
}

/// The kinds of object that bear on access.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Subscription,
    Session,
    /// A session whose delayed payment, such as a bank debit, has succeeded or failed.
    SettledSession,
    Invoice,
    /// One whose payment has failed, or that was voided.
    UnpaidInvoice,
    InvoicePayment,
    PaymentIntent,
    Charge,
    Refund,
    Dispute,
    DeletedCustomer,
}

/// An object, and how we came by it.
#[derive(Clone, Copy)]
struct Sighting<'a> {
    object: &'a Value,
    /// The event that carried it; `None` if it was fetched.
    event: Option<&'a Value>,
    at: &'a Result<Time, String>,
    /// What the API said about the invoice of a payment.
    trace: Trace<'a>,
}

#[derive(Clone, Copy)]
enum Trace<'a> {
    NotAsked,
    NoInvoice,
    Invoice(&'a Value),
}

/// What an adapter makes of an object: its subject, its meaning, and what only the API can add.
struct Finding {
    subject: Option<Id>,
    reading: Result<Reading, String>,
    lacks: Option<&'static str>,
}

impl Finding {
    /// A finding that says nothing of whose its subject is.
    fn of(subject: Id, part_of: Option<Id>, content: Content, seen: Sighting<'_>) -> Self {
        let reading =
            seen.at.clone().map(|at| Reading { part_of, ..Reading::new(at, None, content) });
        Self { subject: Some(subject), reading, lacks: None }
    }

    fn claimed_by(self, claim: Option<Claim>) -> Self {
        Self { reading: self.reading.map(|reading| Reading { claim, ..reading }), ..self }
    }
}

impl Kind {
    fn of(event: &Value) -> Option<Self> {
        let name = event.text("type")?;
        Some(match name.strip_prefix("v1.").unwrap_or(name) {
            name if name.starts_with("customer.subscription.") => Self::Subscription,
            name if name.starts_with("charge.dispute.") => Self::Dispute,
            "checkout.session.completed" => Self::Session,
            "checkout.session.async_payment_succeeded"
            | "checkout.session.async_payment_failed" => Self::SettledSession,
            "invoice.paid" | "invoice.payment_succeeded" => Self::Invoice,
            "invoice.payment_failed" | "invoice.voided" => Self::UnpaidInvoice,
            "invoice_payment.paid" => Self::InvoicePayment,
            "payment_intent.succeeded" => Self::PaymentIntent,
            "charge.refunded" => Self::Charge,
            "refund.created" | "refund.failed" | "refund.updated" | "charge.refund.updated" => {
                Self::Refund
            }
            "customer.deleted" => Self::DeletedCustomer,
            _ => return None,
        })
    }
}

fn is_thin(event: &Value) -> bool {
    event.at("related_object").is_object() && !event.at("data.object").is_object()
}

fn is_ours(event: &Value, kind: Kind, pin: &Pin) -> bool {
    // A thin event names its account only as the last part of a context.
    let path = event.text("context").filter(|path| is_thin(event) && !path.is_empty());
    // An organization's own account looks like a connected one there, unless the path has two
    // parts. Only the API tells them apart, by not finding a connected account's objects.
    let may_be_own = |path: &&str| {
        pin.connected_account.is_none()
            && !path.contains('/')
            && (pin.has_api_key || kind == Kind::DeletedCustomer)
    };
    let in_context = path.filter(|path| !may_be_own(path)).and_then(|path| path.rsplit('/').next());
    pin.admits(event.at("livemode").as_bool())
        && event.text("account").or(in_context) == pin.connected_account.as_deref()
}

fn read(event: &Value, context: Context<'_>) -> Option<Event> {
    read_traced(event, Trace::NotAsked, context)
}

fn read_traced(event: &Value, trace: Trace<'_>, context: Context<'_>) -> Option<Event> {
    let kind = Kind::of(event)?;
    let thin = is_thin(event);
    if !is_ours(event, kind, context.pin) {
        return None;
    }
    let object = event.at(if thin { "related_object" } else { "data.object" });
    let mut found = if thin && kind != Kind::DeletedCustomer {
        let why = "a thin event carries no object";
        let event = Event::new(("", ""), object.id("id"), None, Err(why.into()));
        Event { trouble: Some((Problem::NeedsApi, why.into())), ..event }
    } else {
        let at = event.required_time("created");
        read_object(kind, Sighting { object, event: Some(event), at: &at, trace }, context)?
    };
    found.id = event.id("id").unwrap_or_else(|| context.delivery_id.into());
    found.kind = event.id("type").unwrap_or_default();
    Some(found)
}

fn read_object(kind: Kind, seen: Sighting<'_>, context: Context<'_>) -> Option<Event> {
    let object = seen.object;
    let mut customer = object.id("customer").or_else(|| object.id("customer_account"));
    let finding = match kind {
        Kind::Subscription => subscription::read(seen, context),
        Kind::Session | Kind::SettledSession => session::read(kind, seen, context)?,
        Kind::Invoice => invoice::read(seen, context)?,
        Kind::UnpaidInvoice => invoice::read_failure(seen)?,
        Kind::InvoicePayment => invoice::read_payment(seen)?,
        Kind::PaymentIntent => payment_intent::read(seen, context)?,
        Kind::Charge | Kind::Refund | Kind::Dispute => reversal::read(kind, seen, context)?,
        Kind::DeletedCustomer => {
            customer = object.id("id");
            let reading =
                seen.at.clone().map(|at| Reading::new(at, None, Content::CustomerDeleted));
            Finding { subject: customer.clone(), reading, lacks: None }
        }
    };
    let at = seen.at.clone().unwrap_or(context.received_at);
    Some(Event::fetched(at, finding.subject, customer, finding.reading).needing_api(finding.lacks))
}

/// A price's keys, most specific first. Very old items have only a `plan`, and since Basil an
/// invoice's lines have `pricing`.
fn price_keys(item: &Value) -> Box<[Id]> {
    let places = ["price", "plan", "pricing.price_details.price"].map(|path| item.at(path));
    let price = places.into_iter().find(|price| !price.is_null()).unwrap_or(&Value::Null);
    let product = price.id("product").or_else(|| item.id("pricing.price_details.product"));
    [id_of(price), price.id("lookup_key"), product].into_iter().flatten().collect()
}
