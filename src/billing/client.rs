//! Calls to a provider's API.

use std::time::{Duration, Instant};

use async_trait::async_trait;
use chrono::{DateTime, TimeDelta, Utc};
use entitled_billing::{
    adapter::{Adapter, Profile},
    api::{Api, FetchError, Fetched},
};
use http::{
    HeaderMap, HeaderValue, StatusCode,
    header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, DATE, RETRY_AFTER},
};
use serde_json::Value;
use url::Url;

use crate::net::outbound;

const MAX_RESPONSE_BYTES: usize = 32 << 20;
pub const POST_TIMEOUT: Duration = Duration::from_secs(10);
const ATTEMPTS: u32 = 7;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// Paddle shuts a client out for a minute.
const LONGEST_PAUSE: Duration = Duration::from_secs(65);

pub struct Client {
    adapter: &'static dyn Adapter,
    http: reqwest::Client,
    base: Url,
    headers: HeaderMap,
}

pub struct Unanswered {
    /// False if no connection was made.
    pub was_sent: bool,
    pub error: outbound::Error,
}

impl Client {
    pub fn new(
        adapter: &'static dyn Adapter,
        base: Url,
        key: &str,
        connected_account: Option<&str>,
    ) -> Result<Self, String> {
        let Profile { provider, media_type, connected_account_header, .. } = *adapter.profile();
        let header = |text: &str| {
            HeaderValue::from_str(text).map_err(|_| format!("the {provider} API key is malformed"))
        };
        let mut authorization = header(&format!("Bearer {key}"))?;
        authorization.set_sensitive(true);
        let mut headers =
            HeaderMap::from_iter([(AUTHORIZATION, authorization), (ACCEPT, header(media_type)?)]);
        // JSON:API wants it on every request, even one with no body.
        if media_type != "application/json" {
            headers.insert(CONTENT_TYPE, header(media_type)?);
        }
        if let Some((name, account)) = connected_account_header.zip(connected_account) {
            headers.insert(name, header(account)?);
        }
        let http = outbound::client(Duration::from_secs(30)).map_err(|error| error.to_string())?;
        Ok(Self { adapter, http, base, headers })
    }

    /// The URL is always built here, never taken from a payload, so the key goes nowhere else.
    fn url(&self, path: &[&str]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        url
    }

    /// One attempt. Returns the status, and the body or null.
    pub async fn post(
        &self,
        path: &[&str],
        form: &[(&str, &str)],
    ) -> Result<(u16, Value), Unanswered> {
        let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        let request = self.http.post(self.url(path)).headers(self.headers.clone());
        let request = request.header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        let response = request.timeout(POST_TIMEOUT).body(body).send().await;
        let response = response
            .map_err(|error| Unanswered { was_sent: !error.is_connect(), error: error.into() })?;
        let status = response.status().as_u16();
        let body = outbound::body(response, MAX_RESPONSE_BYTES).await;
        let body = body.map_err(|error| Unanswered { was_sent: true, error })?;
        Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
    }

    /// Fails with how long the provider asked us to wait, if it did.
    async fn attempt(&self, url: &Url) -> Result<Fetched, (FetchError, Option<Duration>)> {
        let (asked_at, timer) = (Utc::now(), Instant::now());
        let sent = self.http.get(url.clone()).headers(self.headers.clone()).send().await;
        let response = sent.map_err(|error| unreachable(error.into()))?;
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
        match response.status() {
            StatusCode::OK => {}
            StatusCode::UNAUTHORIZED => return Err((FetchError::BadKey, None)),
            StatusCode::FORBIDDEN => {
                let body = outbound::body(response, MAX_RESPONSE_BYTES).await.unwrap_or_default();
                let is_bad_key =
                    self.adapter.refuses_key(&serde_json::from_slice(&body).unwrap_or_default());
                return Err((
                    if is_bad_key { FetchError::BadKey } else { FetchError::Refused(403) },
                    None,
                ));
            }
            status => {
                let wait = header(RETRY_AFTER).and_then(|seconds| seconds.parse().ok());
                return Err((FetchError::Refused(status.as_u16()), wait.map(Duration::from_secs)));
            }
        }
        // Were our clock ahead of the provider's, this state would outrank events that follow it.
        let their_latest = header(DATE)
            .and_then(|date| DateTime::parse_from_rfc2822(date).ok())
            .zip(TimeDelta::from_std(timer.elapsed()).ok())
            .and_then(|(date, taken)| date.checked_add_signed(TimeDelta::seconds(1) - taken));
        let at = their_latest.map_or(asked_at, |latest| asked_at.min(latest.to_utc()));

        let body = outbound::body(response, MAX_RESPONSE_BYTES).await;
        let body = serde_json::from_slice(&body.map_err(unreachable)?);
        let body = body.map_err(|error| (FetchError::Malformed(error.to_string()), None))?;
        Ok(Fetched { body, at })
    }
}

#[async_trait]
impl Api for Client {
    fn adapter(&self) -> &'static dyn Adapter {
        self.adapter
    }

    async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Fetched, FetchError> {
        let mut url = self.url(path);
        for (name, value) in query.iter().filter(|(_, value)| !value.is_empty()) {
            url.query_pairs_mut().append_pair(name, value);
        }
        let mut pause = FIRST_PAUSE;
        for _ in 1..ATTEMPTS {
            match self.attempt(&url).await {
                Err((FetchError::Refused(429 | 500..) | FetchError::Unreachable(_), asked)) => {
                    tokio::time::sleep(asked.unwrap_or(pause).min(LONGEST_PAUSE)).await;
                    pause *= 2;
                }
                outcome => return outcome.map_err(|failure| failure.0),
            }
        }
        self.attempt(&url).await.map_err(|failure| failure.0)
    }
}

fn unreachable(error: outbound::Error) -> (FetchError, Option<Duration>) {
    (FetchError::Unreachable(error.into()), None)
}
