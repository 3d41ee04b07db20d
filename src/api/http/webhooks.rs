//! The webhook port, the only one meant to face the internet.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::any,
};
use entitled_billing::providers;
use entitled_core::provider::Provider;
use http::{Method, StatusCode};
use strum::VariantArray;
use tokio::{sync::Semaphore, time::Instant};
use tracing::Instrument;

use super::body;
use crate::{
    api::{endpoint, error::Result},
    service,
    service::payments::{Payments, Reception},
    telemetry::{
        LogThrottle,
        metrics::{CallMetrics, metrics, start_at_zero},
        trace,
    },
};

const MAX_BYTES: usize = 1 << 20;
/// Anyone can send a body, and it must be held whole before its signature can be checked.
const MAX_BUFFERED_BYTES: usize = 128 * MAX_BYTES;

struct Webhooks {
    payments: Arc<Payments>,
    room: Semaphore,
}

pub fn router(payments: Arc<Payments>) -> Router {
    for provider in providers::all().filter(|provider| payments.takes_webhooks(*provider)) {
        let outcomes = Reception::VARIANTS.iter().map(<&str>::from).chain(["failed", "refused"]);
        start_at_zero(&metrics().webhooks, outcomes.map(|outcome| [provider.name(), outcome]));
    }
    Router::new()
        .route("/webhooks/{*provider}", any(handle))
        .fallback(async || not_found())
        .with_state(Arc::new(Webhooks { payments, room: Semaphore::new(MAX_BUFFERED_BYTES) }))
}

async fn handle(State(webhooks): State<Arc<Webhooks>>, request: Request) -> Response {
    static METRICS: CallMetrics = CallMetrics::new("Webhook");
    static THROTTLE: LogThrottle = LogThrottle::new();
    let named = request.uri().path().strip_prefix("/webhooks/");
    let provider = named.and_then(|name| providers::named(name.trim_end_matches('/')));
    let Some(provider) = provider.filter(|it| webhooks.payments.takes_webhooks(*it)) else {
        return not_found();
    };
    if request.method() != Method::POST {
        return body::only("POST");
    }
    let (began, span) = (Instant::now(), trace::call_span("webhook", request.headers()));
    let outcome = webhooks.receive(provider, request).instrument(span.clone()).await;
    endpoint::record(&METRICS, &span, began, &outcome);
    let label = match &outcome {
        Ok(reception) => reception.into(),
        Err(error) => {
            THROTTLE.run(|| tracing::warn!(%provider, %error, "a webhook was refused"));
            if error.connect_code().1.is_server_error() { "failed" } else { "refused" }
        }
    };
    metrics().webhooks.with_label_values(&[provider.name(), label]).inc();
    outcome
        .map(|_| body::json(StatusCode::OK, &serde_json::json!({ "outcome": label })))
        .into_response()
}

impl Webhooks {
    async fn receive(&self, provider: Provider, request: Request) -> Result<Reception> {
        let (head, body) = request.into_parts();
        // Only what has arrived takes room, so that uploads which stall hold up nobody.
        let mut taken = self.room.try_acquire_many(0).map_err(|_| service::Error::Overloaded)?;
        let charge = |bytes: usize| {
            let more =
                u32::try_from(bytes).ok().and_then(|bytes| self.room.try_acquire_many(bytes).ok());
            taken.merge(more.ok_or(service::Error::Overloaded)?);
            Ok(())
        };
        let body = body::read_charging(body, MAX_BYTES, charge).await?;
        Ok(self.payments.receive(provider, &head.headers, &body).await?)
    }
}

fn not_found() -> Response {
    body::text(StatusCode::NOT_FOUND, "not found")
}
