//! Why a service gave no answer.

use std::sync::Arc;

use entitled_billing::api::FetchError;
use entitled_core::limits::Invalid;

use crate::{cache, store, telemetry::LogThrottle};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("{0}")]
    NotFound(String),
    /// It asks for more of the past than is kept.
    #[error("{0}")]
    TooOld(String),
    /// It failed a whole batch of calls.
    #[error(transparent)]
    Shared(Arc<Error>),
    #[error("the account is at revision {found}, not {expected}; look at it again")]
    Changed { expected: u64, found: u64 },
    #[error("{0}")]
    Forbidden(&'static str),
    /// The server is not set up for it.
    #[error("{0}")]
    Precondition(String),
    #[error("too many requests are under way")]
    Overloaded,
    #[error(transparent)]
    Cache(#[from] cache::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Provider(#[from] FetchError),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// What the caller is told. The database's own words go to the log instead.
    pub fn public_message(&self) -> String {
        static THROTTLE: LogThrottle = LogThrottle::new();
        match self {
            Self::Store(error) if error.is_internal() => {
                THROTTLE.run(|| tracing::warn!(%error, "a call failed"));
                "the database is unavailable".into()
            }
            Self::Shared(error) => error.public_message(),
            other => other.to_string(),
        }
    }
}
