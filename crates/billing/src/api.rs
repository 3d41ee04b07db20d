//! Reading from a provider's API. An adapter says what to fetch, and the service fetches it.

use async_trait::async_trait;
use entitled_core::Time;
use serde_json::Value;

use crate::{
    adapter::{Adapter, Context, Pin},
    event::Event,
};

#[async_trait]
pub trait Api: Sync {
    fn adapter(&self) -> &'static dyn Adapter;

    /// A parameter with an empty value is left out.
    async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Fetched, FetchError>;
}

pub struct Fetched {
    pub body: Value,
    /// No later than the provider's own time when it read the objects.
    pub at: Time,
}

impl Fetched {
    /// The objects of a listing.
    pub fn objects(&mut self) -> Result<Vec<Value>, FetchError> {
        match self.body.get_mut("data").map(Value::take) {
            Some(Value::Array(objects)) => Ok(objects),
            _ => Err(FetchError::Malformed("data is not a list".into())),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("the provider did not accept the API key")]
    BadKey,
    #[error("the provider answered with HTTP status {0}")]
    Refused(u16),
    #[error("the provider cannot be reached: {0}")]
    Unreachable(#[source] Box<dyn std::error::Error + Send + Sync>),
    #[error("the provider's answer cannot be read: {0}")]
    Malformed(String),
    #[error("the page token is not one that a sync returned")]
    Place,
}

impl FetchError {
    /// The key may not read the object, or there is none. Asking again would not help.
    pub fn is_out_of_reach(&self) -> bool {
        matches!(self, Self::Refused(403 | 404))
    }
}

/// For what is good to know, but that the key need not be allowed to read.
pub fn optional<T>(fetched: Result<T, FetchError>) -> Result<Option<T>, FetchError> {
    match fetched {
        Err(error) if error.is_out_of_reach() => Ok(None),
        fetched => fetched.map(Some),
    }
}

/// One step through everything that a provider lists.
#[derive(Default)]
pub struct Page {
    pub events: Vec<Event>,
    /// Where to go on from; `None` at the end.
    pub next: Option<String>,
    pub warning: Option<String>,
}

/// Reads an event again, fetching what it left out.
pub async fn complete(
    api: &dyn Api,
    payload: &Value,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    match api.adapter().complete(api, payload, context).await {
        // A key that may not read the rest is no worse than having none.
        Err(error) if error.is_out_of_reach() => {
            let pin = Pin { has_api_key: false, ..context.pin.clone() };
            match api.adapter().read(payload, Context { pin: &pin, ..context }) {
                Some(event) if event.trouble.is_some() => Err(error),
                event => Ok(event),
            }
        }
        completed => completed,
    }
}

/// A subscription as it is now.
pub async fn fetch(
    api: &dyn Api,
    subscription: &str,
    context: Context<'_>,
) -> Result<Option<Event>, FetchError> {
    api.adapter().fetch(api, subscription, context).await
}

/// The page at `place`, which is empty at the start and otherwise `listing:cursor`.
///
/// A key that may read only the first listing costs a warning for each of the others.
pub async fn list(api: &dyn Api, place: &str, context: Context<'_>) -> Result<Page, FetchError> {
    let listings = api.adapter().listings(context.catalog);
    let Some(&first) = listings.first() else { return Ok(Page::default()) };
    let (listing, cursor) = match place {
        "" => (first, ""),
        place => place.split_once(':').ok_or(FetchError::Place)?,
    };
    let mut rest = listings.iter().skip_while(|name| **name != listing);
    rest.next().ok_or(FetchError::Place)?;

    let mut page = match api.adapter().list(api, listing, cursor, context).await {
        Err(error) if error.is_out_of_reach() && listing != first => {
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
