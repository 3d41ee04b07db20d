//! The one list of providers. Routes, flags, names in the catalog and in imports all come from it.

pub mod lemonsqueezy;
pub mod paddle;
pub mod standard;
pub mod stripe;

use entitled_core::{
    catalog::Catalog,
    catalog_file,
    input::{toml_file::LineError, value::squash},
    provider::Provider,
    text::{quoted, suggest},
};
use serde_json::Value;

use crate::{
    adapter::{Adapter, Context},
    event::Event,
};

/// Add to the end: subjects are locked in this order, which every running release must share.
pub static ALL: &[&dyn Adapter] =
    &[&stripe::Stripe, &paddle::Paddle, &lemonsqueezy::LemonSqueezy, &standard::Standard];

pub fn all() -> impl Iterator<Item = Provider> + Clone {
    ALL.iter().map(|adapter| adapter.profile().provider)
}

pub fn names<'a>() -> impl Iterator<Item = &'a str> {
    ALL.iter().map(|adapter| adapter.profile().provider.name())
}

/// `None` for a provider that only a later release has.
pub fn adapter(provider: Provider) -> Option<&'static dyn Adapter> {
    ALL.iter().copied().find(|adapter| adapter.profile().provider == provider)
}

pub fn has_api(provider: Provider) -> bool {
    adapter(provider).is_some_and(|adapter| adapter.profile().api_url.is_some())
}

/// By its exact name.
pub fn named(name: &str) -> Option<Provider> {
    all().find(|provider| provider.name() == name)
}

/// By its name as people type it, such as "Lemon Squeezy".
pub fn parse(text: &str) -> Result<Provider, String> {
    named(&squash(text)).ok_or_else(|| unknown(text))
}

fn unknown(text: &str) -> String {
    let hint = suggest::hint(text, names());
    format!("{} is not one of {}{hint}", quoted(text), Vec::from_iter(names()).join(", "))
}

/// Reads a catalog that an operator wrote, which may name only the providers in the list.
pub fn parse_catalog(bytes: &[u8]) -> Result<Catalog, LineError> {
    catalog_file::parse_with(bytes, |provider| {
        adapter(provider).map(drop).ok_or_else(|| unknown(provider.name()))
    })
}

/// `None` for an event that has no bearing on access.
pub fn read(provider: Provider, payload: &Value, context: Context<'_>) -> Option<Event> {
    adapter(provider)?.read(payload, context)
}
