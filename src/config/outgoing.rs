//! The flags for what the service signs: outgoing events and tokens.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use entitled_billing::signature::standard_key;
use entitled_core::input::value::http_url;

use super::{
    period,
    secret::{Secret, secret},
};
use crate::service::{events::delivery::Receiver, tokens::Issuer};

#[derive(Args)]
#[command(next_help_heading = "Events and tokens")]
pub struct Outgoing {
    #[command(flatten)]
    event_url: EventUrl,
    #[command(flatten)]
    event_secret: EventSecret,
    /// The pause after each failed delivery; after the last, the event is given up
    #[arg(long, env = "ENTITLED_EVENT_RETRIES", value_name = "TIMES", value_delimiter = ',')]
    #[arg(default_value = "5s,1m,5m,30m,2h,5h,10h,24h,24h", value_parser = period)]
    event_retries: Vec<Duration>,
    /// PEM keys for IssueToken; the first signs, and all are published. Reloaded when it changes
    #[arg(long, env = "ENTITLED_TOKEN_KEYS", value_name = "FILE")]
    token_keys: Option<PathBuf>,
    /// The `iss` claim of tokens
    #[arg(long, env = "ENTITLED_TOKEN_ISSUER", value_name = "TEXT", default_value = "entitled")]
    token_issuer: String,
    /// The longest life that a token can be given
    #[arg(long, env = "ENTITLED_TOKEN_MAX_TTL", value_name = "TIME", default_value = "1h")]
    #[arg(value_parser = period)]
    token_max_ttl: Duration,
}

secret!(EventUrl, "event-url", "ENTITLED_EVENT_URL", "URL", "Where to post outgoing events");
secret!(
    EventSecret,
    "event-secret",
    "ENTITLED_EVENT_SECRET",
    "SECRETS",
    "Signs them: whsec_ and base64; comma-separated, for rotation"
);

impl Outgoing {
    pub fn receiver(&self) -> anyhow::Result<Option<Receiver>> {
        let Some(url) = self.event_url.read()? else { return Ok(None) };
        let url = http_url(&url).map_err(|why| anyhow!("--event-url {why}"))?;
        let keys: Result<Vec<_>, _> =
            self.event_secret.list()?.iter().map(|it| standard_key(it)).collect();
        let keys = keys.context("--event-secret")?;
        ensure!(!keys.is_empty(), "--event-url needs --event-secret");
        Ok(Some(Receiver::new(url, keys, self.event_retries.clone())?))
    }

    pub fn issuer(&self) -> anyhow::Result<Option<Issuer>> {
        let issuer = |file| Issuer::new(self.token_issuer.clone(), self.token_max_ttl, file);
        self.token_keys
            .clone()
            .map(issuer)
            .transpose()
            .map_err(|why| anyhow!("--token-keys: {why}"))
    }
}
