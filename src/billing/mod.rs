//! Payment providers. Each adapter turns its provider's events into one neutral [`Event`];
//! `history` folds a subject's events into a state, and `ledger` puts that on the right account.

pub mod client;
pub mod event;
mod history;
mod json;
pub mod ledger;
mod lemonsqueezy;
mod paddle;
pub mod payment;
pub mod products;
pub mod signature;
#[cfg(test)]
mod simulator;
mod standard;
mod stripe;
#[cfg(test)]
mod tests;

use entitled_core::{Time, catalog::Catalog, subscription::Provider};
use serde_json::Value;

#[cfg(any(test, fuzzing))]
pub use self::history::fold;
pub use self::stripe::meter;
use self::{
    client::{Client, FetchError},
    event::Event,
};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Mode {
    Live,
    Test,
}

/// Which of a provider's events are ours, and whether its API can add to them.
#[derive(Debug, Clone, Default)]
pub struct Pin {
    pub mode: Option<Mode>,
    /// A Stripe connected account. Without it, events from connected accounts are ignored.
    pub connected_account: Option<String>,
    pub has_api_key: bool,
}

/// What an adapter needs besides the payload.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub catalog: &'a Catalog,
    pub pin: &'a Pin,
    /// The delivery's own id, or else a hash of its body.
    pub delivery_id: &'a str,
    pub received_at: Time,
}

/// One step through everything that a provider lists.
#[derive(Default)]
pub struct Page {
    pub events: Vec<Event>,
    /// Where to go on from; `None` at the end.
    pub next: Option<String>,
    pub warning: Option<String>,
}

impl Pin {
    fn admits(&self, live: Option<bool>) -> bool {
        self.mode.is_none_or(|mode| live == Some(mode == Mode::Live))
    }
}

/// `None` for an event that has no bearing on access.
pub fn read(provider: Provider, payload: &Value, context: Context<'_>) -> Option<Event> {
    match provider {
        Provider::Stripe => stripe::read(payload, context),
        Provider::Paddle => paddle::read(payload, context),
        Provider::LemonSqueezy => lemonsqueezy::read(payload, context),
        Provider::Standard => standard::read(payload, context),
    }
}

/// Reads an event again, fetching what it left out.
pub async fn complete(
    client: &Client,
    payload: &Value,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    let completed = match client.provider {
        Provider::Stripe => stripe::api::complete(client, payload, context).await,
        Provider::Paddle => paddle::api::complete(client, payload, context).await,
        Provider::LemonSqueezy => lemonsqueezy::api::complete(client, payload, context).await,
        Provider::Standard => return Ok(read(client.provider, payload, context)),
    };
    // A key that may not read the rest is no worse than having none.
    let pin = Pin { has_api_key: false, ..context.pin.clone() };
    match completed {
        Err(error) if error.is_out_of_reach() => {
            match read(client.provider, payload, Context { pin: &pin, ..context }) {
                Some(event) if event.trouble.is_some() => Err(error),
                event => Ok(event),
            }
        }
        completed => completed,
    }
}

/// A subscription as it is now.
pub async fn fetch(
    client: &Client,
    subscription: &str,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    match client.provider {
        Provider::Stripe => stripe::api::fetch(client, subscription, context).await,
        Provider::Paddle => paddle::api::fetch(client, subscription, context).await,
        Provider::LemonSqueezy => lemonsqueezy::api::fetch(client, subscription, context).await,
        Provider::Standard => Ok(None),
    }
}

/// The page at `place`, which is empty at the start and otherwise `listing:cursor`.
///
/// Subscriptions come first. A key that may not read the later listings costs only a warning.
pub async fn list(client: &Client, place: &str, context: Context<'_>) -> Result<Page, FetchError> {
    let listings: &[&str] = match client.provider {
        Provider::Stripe => &["subscriptions", "checkout/sessions", "disputes", "refunds"],
        Provider::Paddle => &["subscriptions", "transactions", "adjustments"],
        Provider::LemonSqueezy if context.catalog.sells_one_time() => {
            &["subscriptions", "orders", "subscription-invoices"]
        }
        Provider::LemonSqueezy => &["subscriptions", "subscription-invoices"],
        Provider::Standard => &["subscriptions"],
    };
    let (listing, cursor) = match place {
        "" => ("subscriptions", ""),
        place => place.split_once(':').ok_or(FetchError::Place)?,
    };
    let mut rest = listings.iter().skip_while(|name| **name != listing);
    rest.next().ok_or(FetchError::Place)?;

    let listed = match client.provider {
        Provider::Stripe => stripe::sync::list(client, listing, cursor, context).await,
        Provider::Paddle => paddle::api::list(client, listing, cursor, context).await,
        Provider::LemonSqueezy => lemonsqueezy::api::list(client, listing, cursor, context).await,
        Provider::Standard => Ok(Page::default()),
    };
    let mut page = match listed {
        Err(error) if error.is_out_of_reach() && listing != "subscriptions" => {
            Page { warning: Some(format!("skipped {listing}: {error}")), ..Page::default() }
        }
        listed => listed?,
    };
    page.next = match page.next {
        Some(next) if next == cursor => return Err(FetchError::Malformed("a page repeats".into())),
        Some(next) => Some(format!("{listing}:{next}")),
        None => rest.next().map(|listing| format!("{listing}:")),
    };
    Ok(page)
}
