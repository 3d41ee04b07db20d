//! The one list of providers. Routes, flags, names in the catalog and in imports all come from it.

pub mod lemonsqueezy;
pub mod paddle;
pub mod standard;
pub mod stripe;

use entitled_core::{
    input::value::squash,
    subscription::Provider,
    text::{quoted, suggest},
};
use serde_json::Value;

use crate::{
    adapter::{Adapter, Context},
    event::Event,
};

pub static ALL: &[&dyn Adapter] =
    &[&stripe::Stripe, &paddle::Paddle, &lemonsqueezy::LemonSqueezy, &standard::Standard];

pub fn all() -> impl Iterator<Item = Provider> + Clone {
    ALL.iter().map(|adapter| adapter.profile().provider)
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
    named(&squash(text)).ok_or_else(|| {
        let names = Vec::from_iter(ALL.iter().map(|adapter| adapter.profile().provider.name()));
        let hint = suggest::hint(text, names.iter().copied());
        format!("{} is not one of {}{hint}", quoted(text), names.join(", "))
    })
}

/// `None` for an event that has no bearing on access.
pub fn read(provider: Provider, payload: &Value, context: Context<'_>) -> Option<Event> {
    adapter(provider)?.read(payload, context)
}
