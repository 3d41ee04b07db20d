//! What each call does, whichever protocol it came by. Services take and return domain types, and
//! each holds only what its own job needs.

pub mod accounts;
pub mod audit;
pub mod caches;
pub mod catalog;
pub mod catalog_log;
pub mod checks;
mod error;
pub mod events;
#[cfg(test)]
mod format_tests;
pub mod gateway;
mod heavy;
pub mod history;
pub mod jobs;
mod jwt_crypto;
pub mod metering;
pub mod paging;
pub mod payments;
pub mod retention;
pub mod sidecar_feed;
pub mod tokens;
pub mod watch;
pub mod writer;

use entitled_core::Id;
use http::HeaderValue;

pub use self::error::{Error, Result};
use crate::{store::history::Actor, telemetry::trace};

/// Who is calling.
#[derive(Clone)]
pub struct Call {
    /// The name of the caller's key.
    pub caller: Id,
    /// It may only do what ends by itself, and only for accounts that exist.
    pub is_support: bool,
    /// A sign-in proxy named it, and it has no key.
    pub is_user: bool,
    pub span: tracing::Span,
    pub traceparent: Option<HeaderValue>,
}

impl Call {
    fn actor(&self) -> Actor<'_> {
        if self.is_user { Actor::User(&self.caller) } else { Actor::Key(&self.caller) }
    }

    fn trace_id(&self) -> Option<String> {
        trace::id(&self.span, self.traceparent.as_ref())
    }
}
