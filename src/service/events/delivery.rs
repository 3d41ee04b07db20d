//! Posts events to the operator's receiver, signed per Standard Webhooks.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD};
use chrono::Utc;
use entitled_billing::signature;
use futures_util::{StreamExt, stream::FuturesUnordered};
use http::StatusCode;
use ring::hmac;
use tokio::time::{Instant, sleep};
use url::Url;

use crate::{
    net::outbound,
    service::Result,
    store::{Store, outbox::Event},
    telemetry::{
        LogThrottle,
        metrics::{metrics, start_at_zero},
    },
};

const TIMEOUT: Duration = Duration::from_secs(10);
/// After this, what a replica took and never reported on is taken by another.
const CLAIM: Duration = Duration::from_secs(20);
const AT_ONCE: usize = 32;
const LOOK_EVERY: Duration = Duration::from_millis(500);
const REGISTER_EVERY: Duration = Duration::from_secs(600);

pub struct Receiver {
    url: Url,
    /// Each signs, so that a secret can be rotated.
    keys: Vec<hmac::Key>,
    /// The pause after each failure. When they run out, the event is given up.
    retries: Vec<Duration>,
    client: reqwest::Client,
}

struct Failure {
    why: String,
    is_final: bool,
}

impl Receiver {
    pub fn new(
        url: Url,
        keys: Vec<hmac::Key>,
        retries: Vec<Duration>,
    ) -> Result<Self, outbound::Error> {
        Ok(Self { url, keys, retries, client: outbound::client(TIMEOUT)? })
    }

    pub async fn run(self, store: Store) {
        static THROTTLE: LogThrottle = LogThrottle::new();
        start_at_zero(&metrics().deliveries, [["delivered"], ["failed"], ["given_up"]]);
        let mut registered = Instant::now();
        loop {
            if registered.elapsed() > REGISTER_EVERY
                && store.note_receiver(Utc::now()).await.is_ok()
            {
                registered = Instant::now();
            }
            let outcome = self.round(&store).await;
            if !outcome
                .inspect_err(|error| {
                    THROTTLE.run(|| tracing::warn!(%error, "cannot deliver events"))
                })
                .unwrap_or(false)
            {
                sleep(LOOK_EVERY).await;
            }
        }
    }

    /// Says whether any got through. Outcomes are saved one by one, on one connection, so that
    /// failures, however fast they come, leave the others to writes.
    async fn round(&self, store: &Store) -> Result<bool> {
        static THROTTLE: LogThrottle = LogThrottle::new();
        let now = Utc::now();
        let claimed = store.claim_deliveries(now, now + CLAIM, AT_ONCE).await?;
        let attempts =
            claimed.iter().map(|it| async move { (it, self.send(&it.event).await.err()) });
        let (mut attempts, mut any) = (attempts.collect::<FuturesUnordered<_>>(), false);
        while let Some((stored, failure)) = attempts.next().await {
            let pause = self.retries.get((stored.attempts as usize).saturating_sub(1));
            let retry_at = pause
                .filter(|_| failure.as_ref().is_some_and(|it| !it.is_final))
                .map(|it| Utc::now() + *it);
            let why = failure.as_ref().map(|it| it.why.as_str());
            store.report_delivery(stored.sequence, why, retry_at).await?;
            let outcome = match (why, retry_at) {
                (None, _) => "delivered",
                (_, Some(_)) => "failed",
                (_, None) => "given_up",
            };
            metrics().deliveries.with_label_values(&[outcome]).inc();
            why.inspect(|why| {
                THROTTLE.run(|| {
                    tracing::warn!(why, "an event was not delivered; see `entitled deliveries`")
                })
            });
            any |= why.is_none();
        }
        Ok(any)
    }

    async fn send(&self, event: &Event) -> Result<(), Failure> {
        let now = Utc::now().timestamp();
        let sign = |key| {
            format!(
                "v1,{}",
                STANDARD.encode(signature::sign(
                    key,
                    &format!("{}.{now}.", event.id),
                    event.body.as_bytes()
                ))
            )
        };
        let request = self
            .client
            .post(self.url.clone())
            .header("content-type", "application/json")
            .header("webhook-id", &event.id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", self.keys.iter().map(sign).collect::<Vec<_>>().join(" "));
        match request.body(event.body.clone()).send().await.map(|it| it.status()) {
            Ok(status) if status.is_success() => Ok(()),
            Ok(status) => Err(Failure {
                why: format!("the receiver answered {status}"),
                is_final: status == StatusCode::GONE,
            }),
            Err(error) => {
                Err(Failure { why: outbound::Error::from(error).to_string(), is_final: false })
            }
        }
    }
}
