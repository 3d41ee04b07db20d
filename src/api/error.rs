//! The one place where a failure becomes a status code.

use std::collections::HashMap;

use entitled_billing::api::FetchError;
use entitled_core::limits::Invalid;
use http::StatusCode;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::{cache, service, store};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.public_message())]
    Service(#[from] service::Error),
    /// From an RPC's handler, or from the central service that a sidecar passed the call to.
    #[error("{}", .0.message())]
    Status(#[from] Status),
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("the request is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the request did not arrive in time")]
    SlowRequest,
    #[error("the caller's deadline has passed")]
    DeadlineExceeded,
    #[error("there is no such method here")]
    NoSuchMethod,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub fn code(&self) -> Code {
        self.kind().0
    }

    /// The status code, and the `ErrorInfo` reason that programs may branch on.
    fn kind(&self) -> (Code, &'static str) {
        match self {
            Self::Service(error) => service_kind(error),
            Self::Status(status) => (status.code(), ""),
            Self::Unauthenticated(_) => (Code::Unauthenticated, "BAD_KEY"),
            Self::Forbidden(_) => (Code::PermissionDenied, "NOT_PERMITTED"),
            Self::TooLarge(_) => (Code::ResourceExhausted, "REQUEST_TOO_LARGE"),
            Self::SlowRequest => (Code::DeadlineExceeded, "REQUEST_TOO_SLOW"),
            Self::DeadlineExceeded => (Code::DeadlineExceeded, "DEADLINE_EXCEEDED"),
            Self::NoSuchMethod => (Code::Unimplemented, "NO_SUCH_METHOD"),
        }
    }

    /// The Connect protocol's name and HTTP status for an error.
    pub fn connect_code(&self) -> (&'static str, StatusCode) {
        let (name, status) = match self.code() {
            Code::InvalidArgument => ("invalid_argument", StatusCode::BAD_REQUEST),
            Code::FailedPrecondition => ("failed_precondition", StatusCode::BAD_REQUEST),
            Code::Aborted => ("aborted", StatusCode::CONFLICT),
            Code::OutOfRange => ("out_of_range", StatusCode::BAD_REQUEST),
            Code::Unauthenticated => ("unauthenticated", StatusCode::UNAUTHORIZED),
            Code::PermissionDenied => ("permission_denied", StatusCode::FORBIDDEN),
            Code::NotFound => ("not_found", StatusCode::NOT_FOUND),
            Code::Unimplemented => ("unimplemented", StatusCode::NOT_FOUND),
            Code::ResourceExhausted => ("resource_exhausted", StatusCode::PAYLOAD_TOO_LARGE),
            Code::DeadlineExceeded => ("deadline_exceeded", StatusCode::GATEWAY_TIMEOUT),
            Code::Unavailable => ("unavailable", StatusCode::SERVICE_UNAVAILABLE),
            _ => ("internal", StatusCode::INTERNAL_SERVER_ERROR),
        };
        (name, if matches!(self, Self::SlowRequest) { StatusCode::REQUEST_TIMEOUT } else { status })
    }
}

fn service_kind(error: &service::Error) -> (Code, &'static str) {
    use service::Error::*;
    match error {
        Invalid(_) | Provider(FetchError::Place) => (Code::InvalidArgument, "INVALID_FIELD"),
        NotFound(_) => (Code::NotFound, "NOT_FOUND"),
        TooOld(_) => (Code::OutOfRange, "NO_LONGER_KEPT"),
        Changed { .. } => (Code::Aborted, "REVISION_CHANGED"),
        Forbidden(_) => (Code::PermissionDenied, "NOT_PERMITTED"),
        Shared(error) => service_kind(error),
        Precondition(_) | Provider(FetchError::BadKey) => (Code::FailedPrecondition, "NOT_SET_UP"),
        Cache(cache::Error::Behind(_)) => (Code::FailedPrecondition, "REVISION_NOT_REACHED"),
        Overloaded | Cache(cache::Error::Overloaded) | Store(store::Error::Busy) => {
            (Code::Unavailable, "OVERLOADED")
        }
        Store(store::Error::Unreadable(_)) => (Code::Internal, "UNREADABLE_DATA"),
        Cache(_) | Store(_) => (Code::Unavailable, "STORE_UNAVAILABLE"),
        Provider(_) => (Code::Unavailable, "PROVIDER_UNAVAILABLE"),
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::Service(invalid.into())
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        if let Error::Status(status) = error {
            return status;
        }
        let (code, reason) = error.kind();
        let mut details = ErrorDetails::with_error_info(reason, "entitled", HashMap::new());
        if let Error::Service(service::Error::Invalid(Invalid { field, problem })) = &error {
            details.add_bad_request_violation(field, problem);
        }
        Self::with_error_details(code, error.to_string(), details)
    }
}

pub fn refuse(invalid: Invalid) -> Status {
    Error::from(invalid).into()
}

impl From<service::Error> for Status {
    fn from(error: service::Error) -> Self {
        Error::from(error).into()
    }
}
