//! Webhook signatures: HMAC-SHA256, and the ways in which headers carry one.

use std::time::Duration;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};
use entitled_core::{Time, limits};
use http::HeaderMap;
use ring::hmac;
use subtle::ConstantTimeEq;

use crate::adapter::Adapter;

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
    adapter: &'static dyn Adapter,
    /// Any of them may have signed, so that a secret can be rotated.
    keys: Vec<hmac::Key>,
    tolerance: Duration,
}

/// What the headers say was signed.
pub struct Signed<'a> {
    prefix: String,
    timestamp: Option<i64>,
    signatures: Vec<Vec<u8>>,
    delivery_id: Option<&'a str>,
}

impl Verifier {
    pub fn new(
        adapter: &'static dyn Adapter,
        secrets: &[String],
        tolerance: Duration,
    ) -> Result<Self, SecretError> {
        let key =
            |secret: &String| Ok(hmac::Key::new(hmac::HMAC_SHA256, &adapter.signing_key(secret)?));
        Ok(Self { adapter, keys: secrets.iter().map(key).collect::<Result<_, _>>()?, tolerance })
    }

    /// Returns the delivery's id, where the scheme signs one.
    pub fn verify<'h>(
        &self,
        headers: &'h HeaderMap,
        body: &[u8],
        now: Time,
    ) -> Result<Option<&'h str>, Rejection> {
        let signed = self.adapter.signed(headers)?;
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

pub fn standard_key(secret: &str) -> Result<hmac::Key, SecretError> {
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &decode_standard_secret(secret)?))
}

pub(crate) fn decode_standard_secret(secret: &str) -> Result<Vec<u8>, SecretError> {
    let encoded = secret.strip_prefix("whsec_").unwrap_or(secret).trim_end_matches('=');
    STANDARD_NO_PAD.decode(encoded).ok().filter(|bytes| bytes.len() >= 16).ok_or(SecretError)
}

fn header<'h>(headers: &'h HeaderMap, name: &'static str) -> Result<&'h str, Rejection> {
    let value = headers.get(name).and_then(|value| value.to_str().ok());
    value.map(str::trim).ok_or(Rejection::Header(name))
}

/// `key=value` pairs: one timestamp, any number of hex signatures, and other keys to skip.
pub(crate) fn listed<'h>(
    headers: &'h HeaderMap,
    name: &'static str,
    separator: char,
    (time_key, signature_key): (&str, &str),
    joiner: &str,
) -> Result<Signed<'h>, Rejection> {
    let pairs =
        header(headers, name)?.split(separator).filter_map(|pair| pair.trim().split_once('='));
    let values = |key| pairs.clone().filter(move |pair| pair.0 == key).map(|pair| pair.1);
    let time = values(time_key).next().ok_or(Rejection::Header(name))?;
    Ok(Signed {
        prefix: [time, joiner].concat(),
        timestamp: Some(time.parse().map_err(|_| Rejection::Header(name))?),
        signatures: values(signature_key).filter_map(|text| hex::decode(text).ok()).collect(),
        delivery_id: None,
    })
}

/// One hex signature, of the body alone.
pub(crate) fn bare<'h>(
    headers: &'h HeaderMap,
    name: &'static str,
) -> Result<Signed<'h>, Rejection> {
    let signature = hex::decode(header(headers, name)?).map_err(|_| Rejection::Header(name))?;
    Ok(Signed {
        prefix: String::new(),
        timestamp: None,
        signatures: vec![signature],
        delivery_id: None,
    })
}

/// As Standard Webhooks has it.
pub(crate) fn standard(headers: &HeaderMap) -> Result<Signed<'_>, Rejection> {
    let (id, time) = (header(headers, "webhook-id")?, header(headers, "webhook-timestamp")?);
    limits::id("", id).map_err(|_| Rejection::Header("webhook-id"))?;
    let signatures = header(headers, "webhook-signature")?
        .split(' ')
        .filter_map(|text| STANDARD.decode(text.strip_prefix("v1,")?).ok());
    Ok(Signed {
        prefix: format!("{id}.{time}."),
        timestamp: Some(time.parse().map_err(|_| Rejection::Header("webhook-timestamp"))?),
        signatures: signatures.collect(),
        delivery_id: Some(id),
    })
}
