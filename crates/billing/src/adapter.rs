//! What every provider must say of itself.

use async_trait::async_trait;
use entitled_core::{Time, catalog::Catalog, provider::Provider};
use http::HeaderMap;
use serde_json::Value;

use crate::{
    api::{Api, FetchError, Page},
    event::Event,
    products::Products,
    signature::{Rejection, SecretError, Signed},
};

/// A provider's constants.
pub struct Profile {
    pub provider: Provider,
    /// Its name in a sentence.
    pub title: &'static str,
    /// `None` if it has no API.
    pub api_url: Option<&'static str>,
    /// Set if tests have an API of their own.
    pub sandbox_url: Option<&'static str>,
    pub media_type: &'static str,
    /// Whether its events say if they are live or a test.
    pub has_modes: bool,
    /// The header by which a platform acts for a connected account.
    pub connected_account_header: Option<&'static str>,
    /// Whether a subscription shows its new period even when the renewal has failed.
    pub renews_before_payment: bool,
    /// What a product's id begins with in the catalog, where it could be taken for a price's.
    pub product_prefix: &'static str,
    /// Its status for a subscription that runs to its period's end and will not renew.
    pub non_renewing_status: Option<&'static str>,
}

impl Profile {
    /// That of a provider with nothing but webhooks.
    pub const fn new(provider: Provider, title: &'static str) -> Self {
        Self {
            provider,
            title,
            api_url: None,
            sandbox_url: None,
            media_type: "application/json",
            has_modes: false,
            connected_account_header: None,
            renews_before_payment: false,
            product_prefix: "",
            non_renewing_status: None,
        }
    }
}

/// The defaults are those of a provider that has no API and no dashboard.
#[async_trait]
pub trait Adapter: Sync {
    fn profile(&self) -> &'static Profile;

    /// What a webhook's headers say was signed.
    fn signed<'h>(&self, headers: &'h HeaderMap) -> Result<Signed<'h>, Rejection>;

    fn signing_key(&self, secret: &str) -> Result<Vec<u8>, SecretError> {
        Ok(secret.into())
    }

    /// `None` for an event that has no bearing on access.
    fn read(&self, payload: &Value, context: Context<'_>) -> Option<Event>;

    /// Reads an event again, fetching what it left out.
    async fn complete(
        &self,
        _api: &dyn Api,
        payload: &Value,
        context: Context<'_>,
    ) -> Result<Option<Event>, FetchError> {
        Ok(self.read(payload, context))
    }

    /// A subscription as it is now.
    async fn fetch(
        &self,
        _api: &dyn Api,
        _subscription: &str,
        _context: Context<'_>,
    ) -> Result<Option<Event>, FetchError> {
        Ok(None)
    }

    /// What a sync goes through, in order. The key must be allowed to read the first.
    fn listings(&self, _catalog: &Catalog) -> &'static [&'static str] {
        &[]
    }

    /// One page of a listing. `cursor` is empty for the first.
    async fn list(
        &self,
        _api: &dyn Api,
        _listing: &str,
        _cursor: &str,
        _context: Context<'_>,
    ) -> Result<Page, FetchError> {
        Ok(Page::default())
    }

    async fn products(&self, _api: &dyn Api) -> Result<Products, FetchError> {
        Ok(Products::default())
    }

    /// Whether the body of a 403 says that the key is bad, and not merely short of a permission.
    fn refuses_key(&self, _body: &Value) -> bool {
        false
    }

    /// The host and path under which its dashboard shows an object by its id. `kind` is "customers"
    /// or "subscriptions".
    fn dashboard(&self, _kind: &str, _id: &str, _mode: Option<Mode>) -> Option<String> {
        None
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    Live,
    Test,
}

/// Which of a provider's events are ours, and whether its API can add to them.
#[derive(Debug, Clone, Default)]
pub struct Pin {
    pub mode: Option<Mode>,
    /// Without one, events from connected accounts are ignored.
    pub connected_account: Option<String>,
    pub has_api_key: bool,
}

impl Pin {
    pub(crate) fn admits(&self, live: Option<bool>) -> bool {
        self.mode.is_none_or(|mode| live == Some(mode == Mode::Live))
    }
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
