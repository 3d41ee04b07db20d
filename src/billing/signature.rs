//! Webhook signatures: HMAC-SHA256 in four dialects.

use std::time::Duration;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};
use entitled_core::{Time, limits, subscription::Provider};
use http::HeaderMap;
use ring::hmac;
use subtle::ConstantTimeEq;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Rejection {
    #[error("the {0} header is missing or malformed")]
    Header(&'static str),
    #[error("the signature does not match the body and any configured secret")]
    Mismatch,
    #[error("the signature's timestamp is too far from the present")]
    Stale,
}

#[derive(Debug, thiserror::Error)]
#[error("a Standard Webhooks secret is \"whsec_\" followed by the base64 of at least 16 bytes")]
pub struct SecretError;

pub struct Verifier {
    provider: Provider,
    /// Any of them may have signed, so that a secret can be rotated.
    keys: Vec<hmac::Key>,
    tolerance: Duration,
}

/// What the headers say was signed.
struct Signed<'a> {
    prefix: String,
    timestamp: Option<i64>,
    signatures: Vec<Vec<u8>>,
    delivery_id: Option<&'a str>,
}

impl Verifier {
    pub fn new(
        provider: Provider,
        secrets: &[String],
        tolerance: Duration,
    ) -> Result<Self, SecretError> {
        let key = |secret: &String| match provider {
            Provider::Standard => standard_key(secret),
            _ => Ok(hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())),
        };
        Ok(Self { provider, keys: secrets.iter().map(key).collect::<Result<_, _>>()?, tolerance })
    }

    /// Returns the delivery's id, where the scheme signs one.
    pub fn verify<'h>(
        &self,
        headers: &'h HeaderMap,
        body: &[u8],
        now: Time,
    ) -> Result<Option<&'h str>, Rejection> {
        let signed = match self.provider {
            Provider::Stripe => listed(headers, "Stripe-Signature", ',', ("t", "v1"), "."),
            Provider::Paddle => listed(headers, "Paddle-Signature", ';', ("ts", "h1"), ":"),
            Provider::LemonSqueezy => bare(headers),
            Provider::Standard => standard(headers),
        }?;
        let matches = |key: &hmac::Key| {
            let expected = sign(key, &signed.prefix, body);
            signed.signatures.iter().any(|given| given.ct_eq(expected.as_ref()).into())
        };
        if !self.keys.iter().any(matches) {
            return Err(Rejection::Mismatch);
        }
        match signed.timestamp.map(|then| now.timestamp().abs_diff(then)) {
            Some(seconds) if seconds > self.tolerance.as_secs() => Err(Rejection::Stale),
            _ => Ok(signed.delivery_id),
        }
    }
}

pub fn sign(key: &hmac::Key, prefix: &str, body: &[u8]) -> hmac::Tag {
    let mut context = hmac::Context::with_key(key);
    context.update(prefix.as_bytes());
    context.update(body);
    context.sign()
}

/// Unlike the other providers' secrets, this one is decoded before use.
pub fn standard_key(secret: &str) -> Result<hmac::Key, SecretError> {
    let encoded = secret.strip_prefix("whsec_").unwrap_or(secret).trim_end_matches('=');
    let bytes = STANDARD_NO_PAD.decode(encoded).ok().filter(|bytes| bytes.len() >= 16);
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes.ok_or(SecretError)?))
}

fn header<'h>(headers: &'h HeaderMap, name: &'static str) -> Result<&'h str, Rejection> {
    let value = headers.get(name).and_then(|value| value.to_str().ok());
    value.map(str::trim).ok_or(Rejection::Header(name))
}

/// `key=value` pairs: one timestamp, any number of hex signatures, and other keys to skip.
fn listed<'h>(
    headers: &'h HeaderMap,
    name: &'static str,
    separator: char,
    (time_key, signature_key): (&str, &str),
    joiner: &str,
) -> Result<Signed<'h>, Rejection> {
    let pairs = header(headers, name)?.split(separator).filter_map(|it| it.trim().split_once('='));
    let values = |key| pairs.clone().filter(move |pair| pair.0 == key).map(|pair| pair.1);
    let time = values(time_key).next().ok_or(Rejection::Header(name))?;
    Ok(Signed {
        prefix: [time, joiner].concat(),
        timestamp: Some(time.parse().map_err(|_| Rejection::Header(name))?),
        signatures: values(signature_key).filter_map(|it| hex::decode(it).ok()).collect(),
        delivery_id: None,
    })
}

fn bare(headers: &HeaderMap) -> Result<Signed<'_>, Rejection> {
    const NAME: &str = "X-Signature";
    let signature = hex::decode(header(headers, NAME)?).map_err(|_| Rejection::Header(NAME))?;
    Ok(Signed {
        prefix: String::new(),
        timestamp: None,
        signatures: vec![signature],
        delivery_id: None,
    })
}

fn standard(headers: &HeaderMap) -> Result<Signed<'_>, Rejection> {
    let (id, time) = (header(headers, "webhook-id")?, header(headers, "webhook-timestamp")?);
    limits::id("", id).map_err(|_| Rejection::Header("webhook-id"))?;
    let signatures = header(headers, "webhook-signature")?
        .split(' ')
        .filter_map(|it| STANDARD.decode(it.strip_prefix("v1,")?).ok());
    Ok(Signed {
        prefix: format!("{id}.{time}."),
        timestamp: Some(time.parse().map_err(|_| Rejection::Header("webhook-timestamp"))?),
        signatures: signatures.collect(),
        delivery_id: Some(id),
    })
}
