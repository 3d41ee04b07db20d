//! A short cut for uncompressed checks, past the router and the generated server.
//! `docs/performance.md` gives what it saves.

use std::sync::Arc;

use axum::response::Response;
use entitled_core::limits;
use futures_util::TryFutureExt;
use hyper::body::Incoming;

use super::{
    codec::{self, HEADER_BYTES},
    failure,
    frames::{self, answer, malformed},
};
use crate::{
    api::{
        auth::{Guard, Scope},
        endpoint::{Admitted, Endpoint},
        error::Error,
        lists::Lists,
        rpc::entitlement_service::SERVICE_NAME,
    },
    net::serve::Request,
    service,
    service::checks::{Checker, Decided},
    wire::{
        direct::{self, Writer},
        pb,
    },
};

/// Enough for most answers.
pub const ANSWER_BYTES: usize = 160;

pub struct FastCheck {
    one: Endpoint,
    batch: Endpoint,
    checker: Arc<Checker>,
}

impl FastCheck {
    pub fn new(checker: Arc<Checker>, guard: &Guard) -> Self {
        let endpoint = |method| Endpoint::rpc(SERVICE_NAME, method, guard, Scope::Check);
        Self { one: endpoint("Check"), batch: endpoint("BatchCheck"), checker }
    }

    pub fn takes(request: &Request, path: &str) -> bool {
        request.uri().path() == path
            && request.headers().get("grpc-encoding").is_none_or(|name| name == "identity")
    }

    /// Neither this nor its closure is `async`, since each such layer keeps a copy of the request.
    pub fn one(&self, request: Request) -> impl Future<Output = Response> {
        let check =
            |admitted: Admitted, request: Request| self.check(admitted, request.into_body());
        self.one.serve(request, check).unwrap_or_else(failure)
    }

    pub fn batch(&self, request: Request) -> impl Future<Output = Response> {
        let check =
            |admitted: Admitted, request: Request| self.check_all(admitted, request.into_body());
        self.batch.serve(request, check).unwrap_or_else(failure)
    }

    async fn check(&self, admitted: Admitted, body: Incoming) -> Result<Response, Error> {
        let framed = codec::read_one(body, Scope::Check.max_bytes()).await?;
        let message = frames::message(framed, false)?;
        let request = direct::Request::decode(&message).map_err(malformed)?;
        let encode = |it: &Decided<'_>| {
            let mut out = Writer(Vec::with_capacity(2 * ANSWER_BYTES));
            frames::append(&mut out, |out| out.decision(&it.decision, it.feature, it.basis));
            out
        };
        Ok(answer(self.checker.check_into(&admitted.call, &request.query()?, encode).await?))
    }

    async fn check_all(&self, admitted: Admitted, body: Incoming) -> Result<Response, Error> {
        let framed = codec::read_one(body, Scope::Check.max_bytes()).await?;
        let message = &frames::message(framed, false)?;
        pb::BatchCheckRequest::count_entries(message)?;
        let checks = direct::Request::decode_batch(message).map_err(malformed)?;
        limits::count("checks", checks.len(), limits::MAX_BATCH)?;
        let mut out = Writer(Vec::with_capacity(checks.len() * ANSWER_BYTES));
        out.0.extend([0; HEADER_BYTES]);
        let encode =
            |result: service::Result<&Decided<'_>>| out.nested(1, |out| outcome(out, result));
        self.checker
            .check_all(&admitted.call, checks.iter().map(direct::Request::query), encode)
            .await?;
        frames::set_length(&mut out, 0);
        Ok(answer(out))
    }
}

/// The fields of a batch's result, which are those of a stream's answer too.
pub fn outcome(out: &mut Writer, result: service::Result<&Decided<'_>>) {
    match result {
        Ok(it) => out.nested(1, |out| out.decision(&it.decision, it.feature, it.basis)),
        Err(error) => out.message(2, &pb::batch_check_response::Failure::from(Error::from(error))),
    }
}
