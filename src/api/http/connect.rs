//! Unary RPCs in the Connect protocol's form: a POST of one message, as JSON or protobuf.

use std::sync::Arc;

use axum::{
    Router,
    extract::Request,
    response::{IntoResponse, Response},
    routing::any,
};
use bytes::Bytes;
use entitled_core::limits::{Invalid, MAX_BATCH};
use http::{StatusCode, header::CONTENT_ENCODING};
use prost::Message;
use serde::{Serialize, de::DeserializeOwned};
use tonic::Status;

use super::body;
use crate::api::{
    auth::{Guard, Scope},
    endpoint::{Admitted, Endpoint},
    error::Result,
    lists::{Lists, ShortLists},
};

const JSON: &str = "application/json";
const PROTO: &str = "application/proto";

/// Collects the routes of one service. `build.rs` writes a call of `unary` for each method.
pub struct Routes<T> {
    service: Arc<T>,
    guard: Guard,
    scope: Scope,
    router: Router,
}

impl<T: Send + Sync + 'static> Routes<T> {
    pub fn new(service: Arc<T>, guard: &Guard, scope: Scope) -> Self {
        Self { service, guard: guard.clone(), scope, router: Router::new() }
    }

    pub fn unary<Q, A, F>(
        mut self,
        service: &str,
        method: &'static str,
        rpc: fn(Arc<T>, tonic::Request<Q>) -> F,
    ) -> Self
    where
        Q: Lists + DeserializeOwned + 'static,
        A: Message + Serialize + 'static,
        F: Future<Output = Result<tonic::Response<A>, Status>> + Send + 'static,
    {
        let endpoint = Arc::new(Endpoint::rpc(service, method, &self.guard, self.scope));
        let (target, max_bytes) = (self.service.clone(), self.scope.max_bytes());
        let call = async move |admitted: Admitted, request: Request| {
            let is_json = body::has_type(request.headers(), JSON);
            let mut request =
                tonic::Request::new(decode(&read(request, max_bytes).await?, is_json)?);
            request.extensions_mut().insert(admitted);
            Ok(encode(rpc(target, request).await?.get_ref(), is_json))
        };
        let handler = async move |request: Request| match body::refuse_unless_post(
            &request,
            &[JSON, PROTO],
        ) {
            Some(refusal) => refusal,
            None => endpoint.serve(request, call).await.into_response(),
        };
        self.router = self.router.route(&format!("/{service}/{method}"), any(handler));
        self
    }

    pub fn finish(self) -> Router {
        self.router
    }
}

/// The limit holds both before and after decompression.
async fn read(request: Request, max_bytes: usize) -> Result<Bytes> {
    let is_gzip = request.headers().get(CONTENT_ENCODING).is_some_and(|name| name == "gzip");
    let bytes = body::read(request.into_body(), max_bytes).await?;
    Ok(if is_gzip { body::inflate(&bytes, max_bytes)?.into() } else { bytes })
}

fn decode<Q: Lists + DeserializeOwned>(bytes: &[u8], is_json: bool) -> Result<Q, Invalid> {
    if is_json {
        if bytes.len() > 2 * MAX_BATCH {
            body::parse_json::<ShortLists>(bytes)?;
        }
        return body::parse_json(bytes);
    }
    Q::count_entries(bytes)?;
    Q::decode(bytes).map_err(|error| Invalid::new("body", error.to_string()))
}

fn encode(message: &(impl Message + Serialize), is_json: bool) -> Response {
    match is_json {
        true => body::json(StatusCode::OK, message),
        false => body::respond(StatusCode::OK, PROTO, message.encode_to_vec()),
    }
}
