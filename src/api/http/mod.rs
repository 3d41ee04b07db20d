//! The HTTP port: probes, metrics, forward-auth, OpenFeature, and the unary RPCs by Connect.

pub mod body;
pub mod connect;
mod openfeature;
pub mod probes;
mod server_sent_events;
pub mod webhooks;

use axum::{
    Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::Response,
    routing::any,
};
use http::StatusCode;

use self::connect::Routes;
use super::{
    Api,
    auth::{Guard, Scope},
    error::{Error, Result},
    gateway::forward_auth,
    health::Health,
    rpc::{admin_service, entitlement_service},
};
use crate::service;

pub fn router(api: &Api, guard: &Guard, health: &Health) -> Router {
    let rpc = &api.entitlements;
    let admin = api
        .admin
        .clone()
        .map(|admin| admin_service::connect(Routes::new(admin, guard, Scope::Admin)));
    entitlement_service::connect(Routes::new(rpc.clone(), guard, Scope::Check))
        .merge(admin.unwrap_or_default())
        .merge(server_sent_events::routes(rpc, guard))
        .merge(openfeature::routes(&rpc.checker, guard))
        .merge(forward_auth::routes(&api.gateway, guard))
        .merge(published_keys(api))
        .merge(probes::metrics_route(health))
        .fallback(async || Error::NoSuchMethod)
        .layer(middleware::from_fn_with_state(guard.clone(), check_host))
        .merge(probes::routes(health))
}

async fn check_host(State(guard): State<Guard>, request: Request, next: Next) -> Result<Response> {
    guard.admit_host(&request)?;
    Ok(next.run(request).await)
}

/// They are public, so no key is asked for.
fn published_keys(api: &Api) -> Router {
    let tokens = api.entitlements.backend.tokens();
    let handler = async move || -> Result<_> {
        let keys = tokens.and_then(|tokens| tokens.published_keys().ok());
        let keys =
            keys.ok_or_else(|| service::Error::NotFound("no token keys are set up here".into()))?;
        Ok(body::cached_for("max-age=300", body::json(StatusCode::OK, &keys)))
    };
    Router::new().route("/.well-known/jwks.json", any(handler))
}
