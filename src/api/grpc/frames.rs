//! gRPC's framing, for the methods that are served without tonic.

use std::convert::Infallible;

use axum::{body::Body, response::Response};
use bytes::{Buf, Bytes};
use entitled_core::limits::Invalid;
use futures_util::{Stream, StreamExt, stream};
use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};
use http_body::Frame;
use http_body_util::StreamBody;
use tonic::Status;

use super::codec::HEADER_BYTES;
use crate::{
    api::{auth::Scope, error::Result, http::body::inflate},
    wire::direct::Writer,
};

pub fn is_gzip(headers: &HeaderMap) -> bool {
    headers.get("grpc-encoding").is_some_and(|name| name == "gzip")
}

/// Takes one whole message, with its header.
pub fn message(mut framed: Bytes, is_gzip: bool) -> Result<Bytes> {
    let flag = framed.first().copied();
    framed.advance(HEADER_BYTES.min(framed.len()));
    match flag {
        Some(0) => Ok(framed),
        Some(1) if is_gzip => Ok(inflate(&framed, Scope::Check.max_bytes())?.into()),
        _ => Err(Invalid::new("request", "is compressed, and names no grpc-encoding").into()),
    }
}

pub fn malformed(error: prost::DecodeError) -> Invalid {
    Invalid::new("request", error.to_string())
}

/// Appends one gRPC message.
pub fn append(out: &mut Writer, write: impl FnOnce(&mut Writer)) {
    let start = out.0.len();
    out.0.extend([0; HEADER_BYTES]);
    write(out);
    set_length(out, start);
}

pub fn set_length(out: &mut Writer, start: usize) {
    // An answer's parts are all bounded by the catalog's size.
    let length = (out.0.len() - start - HEADER_BYTES) as u32;
    if let Some(place) = out.0.get_mut(start + 1..start + HEADER_BYTES) {
        place.copy_from_slice(&length.to_be_bytes());
    }
}

pub fn ok() -> Frame<Bytes> {
    Frame::trailers(HeaderMap::from_iter([(Status::GRPC_STATUS, HeaderValue::from_static("0"))]))
}

pub fn answer(out: Writer) -> Response {
    respond(stream::iter([Frame::data(out.0.into()), ok()]))
}

pub fn respond(frames: impl Stream<Item = Frame<Bytes>> + Send + 'static) -> Response {
    let mut response = Response::new(Body::new(StreamBody::new(frames.map(Ok::<_, Infallible>))));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}
