//! Whose request it is.

use std::sync::Arc;

use entitled_core::{
    catalog::{Catalog, gateway::Jwt},
    input::value,
    limits::MAX_ROLES,
};
use http::{
    HeaderMap, HeaderName, StatusCode,
    header::{AUTHORIZATION, COOKIE},
};
use jsonwebtoken::{Header, Validation, errors::ErrorKind};
use serde_json::Value;

use super::{Denial, Gateway, denial, jwks::Key, seen_tokens::Verified, unavailable};
use crate::service::jwt_crypto;

/// For clocks that differ a little from the issuer's.
const LEEWAY_SECONDS: u64 = 5;

pub struct Identity {
    pub account: String,
    pub roles: Vec<String>,
}

pub fn refused(why: impl ToString) -> Box<Denial> {
    denial(StatusCode::UNAUTHORIZED, "unauthenticated", why)
}

pub async fn of(
    gateway: &Gateway,
    catalog: &Catalog,
    headers: &HeaderMap,
) -> Result<Arc<Identity>, Box<Denial>> {
    let settings = &catalog.gateway;
    if let Some(jwt) = &settings.jwt {
        let token = token(jwt, headers).ok_or_else(|| refused("no single token was sent"))?;
        return from_token(gateway, jwt, &catalog.digest, token).await;
    }
    let read = |name: &Option<HeaderName>| only(headers, name.as_ref()?);
    let account =
        read(&settings.account_header).ok_or_else(|| refused("no single account is named"))?;
    Ok(Identity {
        account: account.into(),
        roles: words(read(&settings.roles_header).unwrap_or_default()),
    }
    .into())
}

/// A header sent twice is refused, since the upstream might read the other one.
fn only<'h>(headers: &'h HeaderMap, name: &HeaderName) -> Option<&'h str> {
    let mut values = headers.get_all(name).iter();
    str::from_utf8(values.next().filter(|_| values.next().is_none())?.as_bytes()).ok()
}

fn words(text: &str) -> Vec<String> {
    text.split([',', ' '])
        .filter(|word| !word.is_empty())
        .take(MAX_ROLES)
        .map(String::from)
        .collect()
}

fn token<'h>(jwt: &Jwt, headers: &'h HeaderMap) -> Option<&'h [u8]> {
    if headers.contains_key(AUTHORIZATION) {
        return value::bearer(only(headers, &AUTHORIZATION)?.as_bytes());
    }
    let name = jwt.cookie.as_deref()?;
    let cookies =
        headers.get_all(COOKIE).iter().flat_map(|it| it.as_bytes().split(|byte| *byte == b';'));
    let mut named =
        cookies.filter_map(|it| it.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    named.next().filter(|_| named.next().is_none())
}

async fn from_token(
    gateway: &Gateway,
    jwt: &Jwt,
    catalog_digest: &str,
    token: &[u8],
) -> Result<Arc<Identity>, Box<Denial>> {
    let (keys, now) = (&gateway.key_sets, jsonwebtoken::get_current_timestamp());
    let seen = gateway.seen_tokens.get(token);
    if let Some(seen) =
        seen.filter(|it| it.valid.contains(&now) && it.catalog_digest == catalog_digest)
        && keys
            .holding(jwt, seen.key_id.as_deref())
            .await
            .is_some_and(|it| Arc::ptr_eq(&it, &seen.keys))
    {
        return Ok(seen.identity.clone());
    }
    let header =
        jsonwebtoken::decode_header(token).map_err(|_| refused("the token is malformed"))?;
    let keys = keys.holding(jwt, header.kid.as_deref()).await;
    let keys = keys.ok_or_else(|| unavailable("the issuer's keys cannot be read"))?;
    let claims = verify(jwt, token, &header, &keys)?;
    let identity = Arc::new(from_claims(jwt, &claims)?);
    // The leeway past its end is left to `verify`.
    let valid = now..=claims.get("exp").and_then(Value::as_f64).unwrap_or_default() as u64;
    let catalog_digest = catalog_digest.into();
    gateway.seen_tokens.add(
        token,
        Verified { identity: identity.clone(), key_id: header.kid, keys, catalog_digest, valid },
    );
    Ok(identity)
}

/// Returns its claims.
fn verify(jwt: &Jwt, token: &[u8], header: &Header, keys: &[Key]) -> Result<Value, Box<Denial>> {
    let mut validation = Validation::new(header.alg);
    validation.validate_aud = jwt.audience_claim.is_none();
    validation.set_required_spec_claims(if validation.validate_aud {
        &["exp", "iss", "aud"]
    } else {
        &["exp", "iss"]
    });
    validation.set_issuer(&[&jwt.issuer]);
    validation.set_audience(&jwt.audience);
    (validation.leeway, validation.validate_nbf) = (LEEWAY_SECONDS, true);
    jwt_crypto::install();
    let mut why = "no key of the issuer signed the token";
    for key in keys.iter().filter(|key| key.may_have_signed(header)) {
        match jsonwebtoken::decode::<Value>(token, &key.key, &validation)
            .map_err(|it| it.into_kind())
        {
            Ok(verified) => return Ok(verified.claims),
            Err(ErrorKind::ExpiredSignature | ErrorKind::ImmatureSignature) => {
                why = "the token is not valid now"
            }
            Err(ErrorKind::InvalidIssuer | ErrorKind::InvalidAudience) => {
                why = "the token is for another service"
            }
            Err(ErrorKind::MissingRequiredClaim(_)) => why = "the token lacks exp, iss or aud",
            Err(_) => {}
        }
    }
    Err(refused(why))
}

fn from_claims(jwt: &Jwt, claims: &Value) -> Result<Identity, Box<Denial>> {
    // A claim's name may be a URL with dots in it, or a dotted path.
    let claim = |name: &str| {
        claims.get(name).or_else(|| name.split('.').try_fold(claims, |it, key| it.get(key)))
    };
    let is_ours = |named: &Value| jwt.audience.iter().any(|audience| named == audience);
    let is_for_us = |name| match claim(name) {
        Some(Value::Array(all)) => all.iter().any(is_ours),
        one => one.is_some_and(is_ours),
    };
    if !jwt.audience_claim.as_deref().is_none_or(is_for_us) {
        return Err(refused("the token is for another service"));
    }
    let account = match claim(jwt.account_claim.as_deref().unwrap_or("sub")) {
        Some(Value::String(account)) => account.clone(),
        Some(Value::Number(account)) => account.to_string(),
        _ => return Err(refused("the token names no account")),
    };
    let roles = match jwt.roles_claim.as_deref().and_then(claim) {
        Some(Value::Array(roles)) => {
            roles.iter().filter_map(Value::as_str).take(MAX_ROLES).map(String::from).collect()
        }
        Some(Value::String(roles)) => words(roles),
        _ => Vec::new(),
    };
    Ok(Identity { account, roles })
}
