//! Watch as server-sent events.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
    routing::any,
};
use entitled_core::{limits::Invalid, text::quoted};
use futures_util::{Stream, StreamExt, stream};
use http::{HeaderValue, Method, header};
use tokio::time::timeout;

use super::body;
use crate::{
    api::{
        auth::{Guard, Scope},
        endpoint::{Admitted, Endpoint},
        error::Result,
        rpc::EntitlementRpc,
    },
    service::watch::Watched,
    wire::pb,
};

/// Below the idle limits of common proxies.
const HEARTBEAT: Duration = Duration::from_secs(15);

pub fn routes(rpc: &Arc<EntitlementRpc>, guard: &Guard) -> Router {
    let (rpc, endpoint) =
        (rpc.clone(), Arc::new(Endpoint::new("Watch", "watch", guard, Scope::Decide)));
    let open = async move |admitted: Admitted, request: Request| {
        let watched = watched(request.into_parts().0.uri.query().unwrap_or_default())?;
        Ok(as_events(rpc.open_watch(watched, admitted.deadline).await?))
    };
    let handler = async move |request: Request| match request.method() == Method::GET {
        true => endpoint.serve(request, open).await.into_response(),
        false => body::only("GET"),
    };
    Router::new().route("/entitled.v1.EntitlementService/Watch", any(handler))
}

fn watched(query: &str) -> Result<Watched, Invalid> {
    let mut request = Watched::default();
    for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
        match &*name {
            "account" if request.account.is_empty() => request.account = value.into(),
            "member" if request.member.is_empty() => request.member = value.into(),
            "roles" => request.roles.push(value.into()),
            _ => {
                return Err(Invalid::new(
                    "query",
                    format!(
                        "takes one account, one member and any number of roles, not {}",
                        quoted(&name)
                    ),
                ));
            }
        }
    }
    Ok(request)
}

fn as_events(messages: impl Stream<Item = Result<pb::WatchResponse>> + Send + 'static) -> Response {
    let frames = stream::unfold(messages.boxed(), async |mut messages| {
        let text = match timeout(HEARTBEAT, messages.next()).await {
            Ok(Some(Ok(message))) => format!("data: {}\n\n", serde_json::to_string(&message).ok()?),
            Ok(Some(Err(error))) => format!("event: error\ndata: {}\n\n", body::describe(&error)),
            Ok(None) => return None,
            Err(_) => ":\n\n".into(),
        };
        Some((Ok::<_, Infallible>(text), messages))
    });
    let mut response = Response::new(Body::from_stream(frames));
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
    // Otherwise nginx holds the events back.
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    body::cached_for("no-store", response)
}
