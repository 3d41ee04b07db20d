//! Calls to a provider's API.

use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use entitled_core::{Time, subscription::Provider};
use http::{
    HeaderMap, HeaderValue, StatusCode,
    header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, DATE, RETRY_AFTER},
};
use serde_json::Value;
use url::Url;

use super::json::Pick;
use crate::net::outbound;

const MAX_RESPONSE_BYTES: usize = 32 << 20;
pub const POST_TIMEOUT: Duration = Duration::from_secs(10);
const ATTEMPTS: u32 = 7;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// Paddle shuts a client out for a minute.
const LONGEST_PAUSE: Duration = Duration::from_secs(65);

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("the provider did not accept the API key")]
    BadKey,
    #[error("the provider answered with HTTP status {0}")]
    Refused(u16),
    #[error("the provider cannot be reached: {0}")]
    Unreachable(#[from] outbound::Error),
    #[error("the provider's answer cannot be read: {0}")]
    Malformed(String),
    #[error("the page token is not one that a sync returned")]
    Place,
}

impl FetchError {
    /// The key may not read the object, or there is none. Asking again would not help.
    pub fn is_out_of_reach(&self) -> bool {
        matches!(self, Self::Refused(403 | 404))
    }
}

/// For what is good to know, but that the key need not be allowed to read.
pub fn optional<T>(fetched: Result<T, FetchError>) -> Result<Option<T>, FetchError> {
    match fetched {
        Err(error) if error.is_out_of_reach() => Ok(None),
        fetched => fetched.map(Some),
    }
}

pub struct Client {
    pub provider: Provider,
    http: reqwest::Client,
    base: Url,
    headers: HeaderMap,
}

pub struct Unanswered {
    /// False if no connection was made.
    pub was_sent: bool,
    pub error: outbound::Error,
}

pub struct Fetched {
    pub body: Value,
    /// No later than the provider's own time when it read the objects.
    pub at: Time,
}

impl Client {
    pub fn new(
        provider: Provider,
        base: Url,
        key: &str,
        connected_account: Option<&str>,
    ) -> Result<Self, String> {
        let header = |text: &str| {
            HeaderValue::from_str(text).map_err(|_| format!("the {provider} API key is malformed"))
        };
        let mut authorization = header(&format!("Bearer {key}"))?;
        authorization.set_sensitive(true);
        let accept = match provider {
            Provider::LemonSqueezy => "application/vnd.api+json",
            _ => "application/json",
        };
        let mut headers =
            HeaderMap::from_iter([(AUTHORIZATION, authorization), (ACCEPT, header(accept)?)]);
        if provider == Provider::LemonSqueezy {
            headers.insert(CONTENT_TYPE, header(accept)?);
        }
        if let Some(account) = connected_account {
            headers.insert("stripe-account", header(account)?);
        }
        let http = outbound::client(Duration::from_secs(30)).map_err(|it| it.to_string())?;
        Ok(Self { provider, http, base, headers })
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

    pub async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Fetched, FetchError> {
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

    /// Fails with how long the provider asked us to wait, if it did.
    async fn attempt(&self, url: &Url) -> Result<Fetched, (FetchError, Option<Duration>)> {
        let (asked_at, timer) = (Utc::now(), Instant::now());
        let sent = self.http.get(url.clone()).headers(self.headers.clone()).send().await;
        let response = sent.map_err(|error| (outbound::Error::from(error).into(), None))?;
        let header = |name| response.headers().get(name).and_then(|it| it.to_str().ok());
        match response.status() {
            StatusCode::OK => {}
            StatusCode::UNAUTHORIZED => return Err((FetchError::BadKey, None)),
            StatusCode::FORBIDDEN => return Err((forbidden(response).await, None)),
            status => {
                let wait = header(RETRY_AFTER).and_then(|it| it.parse().ok());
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
        let body = serde_json::from_slice(&body.map_err(|error| (error.into(), None))?);
        let body = body.map_err(|error| (FetchError::Malformed(error.to_string()), None))?;
        Ok(Fetched { body, at })
    }
}

/// Paddle answers 403 both to a bad key and to a good one that lacks a permission.
async fn forbidden(response: reqwest::Response) -> FetchError {
    let body = outbound::body(response, MAX_RESPONSE_BYTES).await.unwrap_or_default();
    match serde_json::from_slice::<Value>(&body).unwrap_or_default().text("error.code") {
        Some("invalid_token" | "authentication_malformed" | "authentication_missing") => {
            FetchError::BadKey
        }
        _ => FetchError::Refused(403),
    }
}

impl Fetched {
    /// The objects of a listing.
    pub fn objects(&mut self) -> Result<Vec<Value>, FetchError> {
        match self.body.get_mut("data").map(Value::take) {
            Some(Value::Array(objects)) => Ok(objects),
            _ => Err(FetchError::Malformed("data is not a list".into())),
        }
    }
}
