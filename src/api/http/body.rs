//! Reading HTTP bodies, and making responses.

use std::{io::Read, time::Duration};

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use entitled_core::limits::Invalid;
use flate2::read::GzDecoder;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use http_body::Body as _;
use http_body_util::BodyExt;
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::timeout;

use crate::api::error::{Error, Result};

pub const READ_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn read(body: Body, max_bytes: usize) -> Result<Bytes> {
    read_charging(body, max_bytes, |_| Ok(())).await
}

/// `charge` is told the size of each piece as it arrives, and may refuse it.
pub async fn read_charging(
    mut body: Body,
    max_bytes: usize,
    mut charge: impl FnMut(usize) -> Result<()>,
) -> Result<Bytes> {
    if body.size_hint().lower() > max_bytes as u64 {
        return Err(Error::TooLarge(max_bytes));
    }
    let reading = async {
        let mut received = Vec::new();
        while let Some(frame) = body.frame().await {
            let piece = frame
                .map_err(|_| Invalid::new("body", "was cut off"))?
                .into_data()
                .unwrap_or_default();
            if received.len() + piece.len() > max_bytes {
                return Err(Error::TooLarge(max_bytes));
            }
            charge(piece.len())?;
            received.extend_from_slice(&piece);
        }
        Ok(received.into())
    };
    timeout(READ_TIMEOUT, reading).await.unwrap_or(Err(Error::SlowRequest))
}

pub fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Invalid> {
    let mut json =
        serde_json::Deserializer::from_slice(body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body));
    // The message may quote the input, so it is cut short.
    let refuse = |field: &str, error: &serde_json::Error| {
        let short = |text: &str, length| text.chars().take(length).collect::<String>();
        Invalid::new(short(field, 100), short(&error.to_string(), 300))
    };
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        let path = error.path().to_string();
        refuse(if path == "." || path == "?" { "body" } else { &path }, error.inner())
    })?;
    json.end().map_err(|error| refuse("body", &error))?;
    Ok(value)
}

pub fn has_type(headers: &HeaderMap, wanted: &str) -> bool {
    let given = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    given
        .and_then(|it| it.split(';').next())
        .is_some_and(|it| it.trim().eq_ignore_ascii_case(wanted))
}

pub fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Body::from(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub fn text(status: StatusCode, line: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", [line, "\n"].concat())
}

pub fn json(status: StatusCode, body: &impl Serialize) -> Response {
    match serde_json::to_vec(body) {
        Ok(body) => respond(status, "application/json", body),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

pub fn cached_for(policy: &'static str, mut response: Response) -> Response {
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static(policy));
    response
}

pub fn only(method: &'static str) -> Response {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, &format!("use {method}"));
    response.headers_mut().insert(header::ALLOW, HeaderValue::from_static(method));
    response
}

pub fn describe(error: &Error) -> serde_json::Value {
    serde_json::json!({ "code": error.connect_code().0, "message": error.to_string() })
}

/// In the Connect protocol's form.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = self.connect_code().1;
        let mut response = json(status, &describe(&self));
        if status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// Refuses all but a POST of one of these types. A web page cannot send those to another origin
/// without asking first.
pub fn refuse_unless_post<B>(request: &http::Request<B>, types: &[&str]) -> Option<Response> {
    if request.method() != http::Method::POST {
        return Some(only("POST"));
    }
    let advice = || {
        text(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            &format!("send \"content-type: {}\"", types.join("\" or \"")),
        )
    };
    (!types.iter().any(|wanted| has_type(request.headers(), wanted))).then(advice)
}

pub fn inflate(gzipped: &[u8], max_bytes: usize) -> Result<Vec<u8>> {
    let mut inflated = Vec::new();
    let read = GzDecoder::new(gzipped).take(max_bytes as u64 + 1).read_to_end(&mut inflated);
    match read.map_err(|error| Invalid::new("body", error.to_string()))? {
        length if length > max_bytes => Err(Error::TooLarge(max_bytes)),
        _ => Ok(inflated),
    }
}
