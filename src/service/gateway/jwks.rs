//! The issuer's public keys, kept current through rotations.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use arc_swap::ArcSwapOption;
use entitled_core::{
    catalog::gateway::{Jwt, KeySetSource as Source},
    input::encoding,
};
use jsonwebtoken::{
    DecodingKey, Header,
    jwk::{Jwk, PublicKeyUse},
};
use serde_json::Value;
use tokio::sync::Mutex;

use crate::{files, net::outbound, telemetry::LogThrottle};

/// How long a withdrawn key may still be believed, once the issuer can be reached.
const URL_REFRESH: Duration = Duration::from_secs(60);
/// Tokens with made-up key ids cannot make us ask more often than this.
const MIN_GAP: Duration = Duration::from_secs(1);
const FETCH_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Key {
    /// As it was published.
    json: Value,
    id: Option<String>,
    algorithm: Option<String>,
    pub key: DecodingKey,
}

impl Key {
    pub fn may_have_signed(&self, header: &Header) -> bool {
        (header.kid.is_none() || self.id.is_none() || self.id == header.kid)
            && self
                .algorithm
                .as_ref()
                .is_none_or(|name| name.parse().is_ok_and(|it| header.alg == it))
    }
}

struct Fetched {
    source: Source,
    at: Instant,
    /// The last good set.
    keys: Option<Arc<[Key]>>,
}

#[derive(Clone, Default)]
pub struct KeySets {
    /// Where a relative `jwks_file` is.
    folder: PathBuf,
    latest: Arc<ArcSwapOption<Fetched>>,
    fetching: Arc<Mutex<()>>,
}

impl KeySets {
    pub fn beside(catalog: &Path) -> Self {
        Self { folder: catalog.parent().unwrap_or(catalog).into(), ..Self::default() }
    }

    /// The present keys, read again first if they lack this one. `None` if there never were any.
    pub(super) async fn holding(&self, jwt: &Jwt, id: Option<&str>) -> Option<Arc<[Key]>> {
        let (source, refresh) =
            (&jwt.key_set, if let Source::Url(_) = jwt.key_set { URL_REFRESH } else { MIN_GAP });
        let holds =
            |keys: &Arc<[Key]>| keys.iter().any(|key| id.is_none() || key.id.as_deref() == id);
        let usable = self.fetched(source).filter(|it| it.keys.as_ref().is_some_and(holds));
        if usable
            .as_ref()
            .is_none_or(|it| it.at.elapsed() > refresh && self.fetching.try_lock().is_ok())
        {
            // On its own task, so that a proxy's short timeout does not cancel it each time.
            let refreshing = tokio::spawn(self.clone().refresh(source.clone()));
            if usable.is_none() || matches!(source, Source::File(_)) {
                let _ = refreshing.await;
            }
        }
        self.fetched(source)?.keys.clone()
    }

    fn fetched(&self, source: &Source) -> Option<Arc<Fetched>> {
        self.latest.load_full().filter(|it| it.source == *source)
    }

    async fn refresh(self, source: Source) {
        static THROTTLE: LogThrottle = LogThrottle::new();
        let _turn = self.fetching.lock().await;
        let before = self.fetched(&source);
        if before.as_ref().is_some_and(|it| it.at.elapsed() < MIN_GAP) {
            return;
        }
        let keys = fetch(&source, &self.folder).await.inspect_err(|error| {
            THROTTLE.run(|| tracing::warn!(error = format!("{error:#}"), "cannot read the JWKS"));
        });
        // Tokens that were verified by the same keys stay so.
        let old = before.and_then(|it| it.keys.clone());
        let differs = |new: &Arc<[Key]>| {
            old.as_ref()
                .is_none_or(|old| old.iter().map(|it| &it.json).ne(new.iter().map(|it| &it.json)))
        };
        let keys = keys.ok().filter(differs).or(old);
        self.latest.store(Some(Arc::new(Fetched { source, at: Instant::now(), keys })));
    }
}

async fn fetch(source: &Source, folder: &Path) -> anyhow::Result<Arc<[Key]>> {
    let bytes = match source {
        Source::File(path) => {
            files::read(&folder.join(path)).with_context(|| path.display().to_string())?
        }
        Source::Url(url) => {
            let response = outbound::client(FETCH_TIMEOUT)?.get(url.clone()).send().await;
            let response = response.map_err(outbound::Error::from)?;
            ensure!(response.status().is_success(), "HTTP status {}", response.status());
            outbound::body(response, 1 << 20).await?
        }
    };
    let set: Value = serde_json::from_str(&encoding::decode(&bytes).unwrap_or_default())?;
    // One key of a kind that we do not know must not cost us the others.
    let key = |json: &Value| {
        let jwk: Jwk = serde_json::from_value(json.clone()).ok()?;
        let signs =
            jwk.common.public_key_use.as_ref().is_none_or(|it| *it == PublicKeyUse::Signature);
        let algorithm = json.get("alg").and_then(Value::as_str).map(String::from);
        Some(Key {
            json: json.clone(),
            key: DecodingKey::from_jwk(&jwk).ok().filter(|_| signs)?,
            id: jwk.common.key_id,
            algorithm,
        })
    };
    let keys = set.get("keys").and_then(Value::as_array).context("it has no list of keys")?;
    Ok(keys.iter().filter_map(key).collect())
}
