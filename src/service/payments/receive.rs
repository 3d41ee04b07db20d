//! A webhook's way from its signature to the account.

use std::time::Duration;

use chrono::Utc;
use entitled_billing::{
    event::short_digest,
    ledger::{Delivery, Recorded},
    providers,
};
use entitled_core::{limits::Invalid, provider::Provider};
use http::HeaderMap;
use serde_json::Value;
use strum::{IntoStaticStr, VariantArray};
use tokio::time::timeout;

use super::Payments;
use crate::{
    service::{Error, Result},
    store::billing::Problem,
    telemetry::audit::trail,
};

/// Within the five seconds that the least patient provider waits.
const COMPLETE_WITHIN: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Reception {
    Applied,
    Duplicate,
    Ignored,
    /// Stored, and listed by `entitled events`.
    NeedsAttention,
}

impl Payments {
    pub fn takes_webhooks(&self, provider: Provider) -> bool {
        self.providers.get(&provider).is_some_and(|setup| setup.verifier.is_some())
    }

    /// Returns only once the event is committed, or known not to matter.
    pub async fn receive(
        &self,
        provider: Provider,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<Reception> {
        let verifier = self.providers.get(&provider).and_then(|setup| setup.verifier.as_ref());
        let signed_id = verifier
            .ok_or(Error::NotFound(format!("{provider} has no webhook secret")))?
            .verify(headers, body, Utc::now())
            .inspect_err(|_| {
                trail().refused(&format!("webhooks/{provider}"), "bad_signature", || None)
            })
            .map_err(|rejection| Invalid::new("signature", rejection.to_string()))?;
        let payload = parse(body)?;
        let id = signed_id.map_or_else(|| short_digest(body, 16), String::from);
        let catalog = self.writer.catalog.get();
        let context = self.context(provider, &catalog, &id);
        let Some(event) = providers::read(provider, &payload, context) else {
            return Ok(Reception::Ignored);
        };

        let delivery = Delivery {
            provider,
            event: &event,
            received_at: context.received_at,
            payload: Some(body),
            replaces: None,
        };
        let Recorded { is_new, mut problem, .. } = self.record(&catalog, delivery).await?;
        // It is safe by now, so a failure here only leaves it to the background.
        if problem == Some(Problem::NeedsApi)
            && self.client(provider).is_ok()
            && let Ok(Ok(left)) = timeout(COMPLETE_WITHIN, self.replay(&event.id)).await
        {
            problem = left.first().and_then(|it| it.event.trouble.as_ref()).map(|it| it.0);
        }
        Ok(match problem {
            Some(problem) => {
                tracing::warn!(%provider, event = ?event.id, %problem, "see `entitled events`");
                Reception::NeedsAttention
            }
            None if is_new => Reception::Applied,
            None => Reception::Duplicate,
        })
    }
}

pub(super) fn parse(body: &[u8]) -> Result<Value, Invalid> {
    let payload = serde_json::from_slice(body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body));
    payload
        .ok()
        .filter(Value::is_object)
        .ok_or_else(|| Invalid::new("body", "is not a JSON object"))
}
