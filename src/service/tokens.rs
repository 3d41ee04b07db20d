//! Entitlements as a signed JWT, and the keys that verify it.

use std::{path::PathBuf, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use chrono::Utc;
use entitled_core::{Time, answer::Entitlements, decide::Query, input::encoding, limits};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use ring::{
    digest::{SHA256, digest},
    error::Unspecified,
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair},
};
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use serde_json::{Value, json};

use super::{Error, Result, checks::Checker, jwt_crypto};
use crate::files::watch::{self, Contents};

const USUAL_SECONDS: u64 = 300;

pub struct Issuer {
    name: String,
    max_life: Duration,
    file: PathBuf,
    /// The first signs, and all are published.
    keys: ArcSwap<Vec<Key>>,
}

struct Key {
    private: EncodingKey,
    id: String,
    public: Value,
}

/// A new private key, as PEM.
pub fn generate_key() -> Result<String, Unspecified> {
    let der = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new())?;
    let lines: String = der.as_ref().chunks(48).map(|line| STANDARD.encode(line) + "\n").collect();
    Ok(format!("-----BEGIN PRIVATE KEY-----\n{lines}-----END PRIVATE KEY-----\n"))
}

fn keys(contents: &Contents) -> Result<Vec<Key>, String> {
    let text = encoding::decode(&contents.clone()?.concat()).unwrap_or_default();
    let keys =
        PrivateKeyDer::pem_slice_iter(text.as_bytes()).map(|der| Key::new(der.ok()?.secret_der()));
    let problem =
        "expected P-256 private keys in PKCS #8 PEM, as `entitled token keygen` writes them";
    keys.collect::<Option<Vec<_>>>().filter(|it| !it.is_empty()).ok_or_else(|| problem.into())
}

impl Key {
    fn new(pkcs8: &[u8]) -> Option<Self> {
        let private = EncodingKey::from_ec_der(pkcs8);
        let pair = jwt_crypto::es256_key(&private)?;
        let (x, y) = pair.public_key().as_ref().get(1..)?.split_at_checked(32)?;
        let [x, y] = [x, y].map(|it| URL_SAFE_NO_PAD.encode(it));
        // The thumbprint of RFC 7638, so that every replica gives a key the same id.
        let canonical = format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#);
        let id = URL_SAFE_NO_PAD.encode(digest(&SHA256, canonical.as_bytes()));
        let public = json!({ "kty": "EC", "crv": "P-256", "x": x, "y": y, "kid": id, "alg": "ES256", "use": "sig" });
        Some(Self { private, id, public })
    }

    fn sign(&self, claims: &Value) -> Option<String> {
        jwt_crypto::install();
        let header = Header { kid: Some(self.id.clone()), ..Header::new(Algorithm::ES256) };
        jsonwebtoken::encode(&header, claims, &self.private).ok()
    }
}

impl Issuer {
    pub fn new(name: String, max_life: Duration, file: PathBuf) -> Result<Self, String> {
        let keys = keys(&watch::read_all(std::slice::from_ref(&file)))?;
        Ok(Self { name, max_life, file, keys: ArcSwap::from_pointee(keys) })
    }

    async fn follow(&self) {
        let reload = |contents: &Contents| match keys(contents) {
            Ok(keys) => self.keys.store(Arc::new(keys)),
            Err(error) => tracing::error!(%error, "keeping the last good token keys"),
        };
        watch::follow(vec![self.file.clone()], reload).await;
    }
}

pub struct Tokens {
    pub checker: Arc<Checker>,
    pub issuer: Option<Issuer>,
}

pub struct Token {
    pub jwt: String,
    pub expires_at: Time,
}

impl Tokens {
    /// Reloads the keys whenever their file changes.
    pub async fn follow_keys(self: Arc<Self>) {
        if let Some(issuer) = &self.issuer {
            issuer.follow().await;
        }
    }

    /// As a JSON Web Key Set.
    pub fn published_keys(&self) -> Result<Value> {
        let keys = self.issuer()?.keys.load();
        Ok(json!({ "keys": Vec::from_iter(keys.iter().map(|key| &key.public)) }))
    }

    /// A `ttl_seconds` of 0 means the default, and an empty `audience` none.
    pub async fn issue(
        &self,
        query: &Query<'_>,
        ttl_seconds: u32,
        audience: &str,
    ) -> Result<Token> {
        limits::text("audience", audience, limits::MAX_ID_BYTES)?;
        let (issuer, now) = (self.issuer()?, Utc::now().timestamp());
        let entitlements = self.checker.entitlements(query).await?;
        let life = if ttl_seconds == 0 { USUAL_SECONDS } else { ttl_seconds.into() };
        let end = now + life.min(issuer.max_life.as_secs()).cast_signed();
        let end = entitlements.valid_until.map_or(end, |until| end.min(until.timestamp()));

        let registered = [
            ("iss", json!(issuer.name)),
            ("sub", json!(query.question.account)),
            ("iat", json!(now)),
            ("exp", json!(end)),
        ];
        let named = [("aud", audience), ("member", query.question.member)];
        let named = named.into_iter().filter(|it| !it.1.is_empty()).map(|it| (it.0, json!(it.1)));
        let claims =
            Value::from_iter(registered.into_iter().chain(named).chain(claims(&entitlements)));
        let jwt = issuer.keys.load().first().and_then(|key| key.sign(&claims));
        Ok(Token {
            jwt: jwt.ok_or_else(|| Error::Precondition("the token key cannot sign".into()))?,
            expires_at: limits::time("expires_at", end, 0)?,
        })
    }

    fn issuer(&self) -> Result<&Issuer> {
        self.issuer.as_ref().ok_or_else(|| {
            Error::Precondition(
                "start the server with --token-keys; `entitled token keygen` makes one".into(),
            )
        })
    }
}

fn claims(all: &Entitlements) -> [(&'static str, Value); 7] {
    let standing = json!({
        "plan": all.standing.plan,
        "status": all.standing.status,
        "phase": all.standing.phase.to_string(),
        "expires_at": all.standing.expires_at.map(|end| end.timestamp()),
    });
    let allowed = all.features.iter().filter(|(_, access)| access.reason.allows());
    let limits = all.features.iter().filter_map(|(name, access)| Some((name, access.quota?.limit)));
    [
        ("plan", json!(all.effective_plan)),
        ("standing", standing),
        ("features", allowed.map(|(name, _)| name.as_str()).collect()),
        ("limits", limits.collect()),
        ("values", json!(all.values)),
        ("revision", json!(all.basis.revision)),
        ("stale", json!(all.basis.stale)),
    ]
}
