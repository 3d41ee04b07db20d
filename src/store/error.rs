//! Why the database gave no answer.

use std::error::Error as _;

use tokio_postgres::error::SqlState;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The URL, the schema or a pooler is not as it must be.
    #[error("{0}")]
    Setup(String),
    #[error("database error: {}", describe(.0))]
    Postgres(tokio_postgres::Error),
    #[error("database error: {0}")]
    Sqlite(sqlx::Error),
    #[error("database error: a row that must exist is missing")]
    NoRow,
    #[error("database error: a row has another shape than expected: {0}")]
    Row(serde::de::value::Error),
    #[error("an account has no room for a top-up that was to fit")]
    NoRoom,
    #[error("the database did not answer in time")]
    Timeout,
    #[error("too many calls are waiting for the database")]
    Busy,
    #[error("the central service did not answer: {0}")]
    Upstream(String),
    #[error("stored data cannot be read, perhaps because a newer release wrote it: {0}")]
    Unreadable(String),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Without the server's DETAIL, which quotes rows.
fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(said), _) => said.message().into(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Postgres(error)
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl Error {
    /// Whether its text holds the database's own words, which are not for callers.
    pub fn is_internal(&self) -> bool {
        matches!(self, Self::Postgres(_) | Self::Sqlite(_) | Self::NoRow | Self::Row(_))
    }

    fn code(&self) -> Option<&SqlState> {
        if let Self::Postgres(error) = self { error.code() } else { None }
    }

    pub(super) fn is_disconnect(&self) -> bool {
        let Self::Postgres(error) = self else { return false };
        // Class 57P is the server ending the session.
        error.is_closed()
            || error.source().is_some_and(|cause| cause.is::<std::io::Error>())
            || error.code().is_some_and(|code| code.code().starts_with("57P"))
    }

    pub(super) fn is_lock_timeout(&self) -> bool {
        self.code() == Some(&SqlState::LOCK_NOT_AVAILABLE)
    }

    pub(super) fn is_not_permitted(&self) -> bool {
        self.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE)
    }
}
