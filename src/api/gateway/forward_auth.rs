//! `/forward-auth`: the request that a proxy asks about is described in headers.

use std::sync::Arc;

use axum::{Router, extract::Request, response::Response, routing::any};
use entitled_core::limits::Invalid;
use http::{HeaderMap, HeaderValue, StatusCode};

use super::{note_outcome, refusal, upstream_headers};
use crate::{
    api::{
        auth::{Guard, Scope},
        endpoint::{Admitted, Endpoint},
        http::body,
    },
    service::gateway::{Authorization, Gateway, Inbound},
};

pub fn routes(gateway: &Arc<Gateway>, guard: &Guard) -> Router {
    let handler = |for_nginx: bool| {
        let endpoint = Arc::new(Endpoint::new("ForwardAuth", "forward_auth", guard, Scope::Check));
        let gateway = gateway.clone();
        let authorize = async move |admitted: Admitted, request: Request| {
            let headers = request.into_parts().0.headers;
            let inbound = inbound(&gateway, &headers)?;
            Ok(response(gateway.authorize(&admitted.call, &inbound).await, for_nginx))
        };
        any(async move |request: Request| endpoint.serve(request, authorize).await)
    };
    Router::new().route("/forward-auth", handler(false)).route("/forward-auth/nginx", handler(true))
}

fn inbound<'h>(gateway: &Gateway, headers: &'h HeaderMap) -> Result<Inbound<'h>, Invalid> {
    let needs_host = || gateway.checker.catalog.peek().routes.names_hosts();
    Ok(Inbound {
        method: original(headers, ["x-forwarded-method", "x-original-method"])?,
        path: original(headers, ["x-forwarded-uri", "x-original-uri"])?,
        host: original(headers, ["x-forwarded-host"; 2])
            .or_else(|invalid| if needs_host() { Err(invalid) } else { Ok("") })?,
        headers,
        feature: None,
    })
}

/// A proxy sets one of the names and may pass on the client's value for the other.
fn original<'h>(headers: &'h HeaderMap, names: [&str; 2]) -> Result<&'h str, Invalid> {
    let mut values = names.iter().flat_map(|name| headers.get_all(*name));
    let first = values.next().filter(|first| values.all(|other| other == *first));
    let text = first.and_then(|it| str::from_utf8(it.as_bytes()).ok());
    text.ok_or_else(|| {
        Invalid::new(names[0], format!("is required, and must agree with {}", names[1]))
    })
}

/// `for_nginx` packs every denial into a 403, as nginx passes on no other but 401.
fn response(authorization: Authorization, for_nginx: bool) -> Response {
    let extensions = note_outcome(&authorization);
    let (status, headers, body) = match authorization {
        Ok(labels) => (
            StatusCode::OK,
            labels.as_ref().map(upstream_headers).unwrap_or_default(),
            String::new(),
        ),
        Err(denial) => {
            let (mut headers, body) = refusal(&denial);
            if for_nginx {
                headers.push(("x-entitled-status", denial.status.as_str().into()));
                headers.push(("x-entitled-body", body.clone()));
            }
            let packed = for_nginx && denial.status != StatusCode::UNAUTHORIZED;
            (if packed { StatusCode::FORBIDDEN } else { denial.status }, headers, body)
        }
    };
    let mut response = body::respond(status, "application/json", body);
    *response.extensions_mut() = extensions;
    for (name, value) in headers {
        if let Ok(value) = HeaderValue::try_from(value) {
            response.headers_mut().insert(name, value);
        }
    }
    response
}
