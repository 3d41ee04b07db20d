//! `entitled sidecar`: the same checks, with the central service in place of the database.

use std::sync::Arc;

use entitled_core::catalog_file;

use super::{
    Running,
    node::{Ports, cache_settings},
};
use crate::{
    api::{
        Api,
        rpc::{Backend, EntitlementRpc},
        upstream::Upstream,
    },
    config::{secret::Secret, sidecar::Sidecar},
    net::{
        channel::{self, Bearer},
        tls,
    },
    service::{
        caches::Caches,
        catalog::LiveCatalog,
        checks::Checker,
        gateway::{Gateway, KeySets},
    },
};

/// It starts whether or not the central service is there, and is not ready until it is.
pub async fn sidecar(config: &Sidecar) -> anyhow::Result<Running> {
    let to = config.upstream.clone();
    let dial = move || {
        let identity = to.upstream_cert.as_ref().zip(to.upstream_cert_key.as_ref());
        let tls = tls::client_config(to.upstream_ca.as_ref(), identity)?;
        Ok((channel::endpoint(&to.url, tls)?, Bearer::new(to.key.read()?.as_deref())?))
    };
    let catalog = LiveCatalog::new(catalog_file::placeholder()?);
    let upstream = Arc::new(Upstream::new(Box::new(dial), catalog.clone())?);
    let ports = Ports::bind(&config.node).await?;
    let caches = Caches::start(upstream.clone(), None, cache_settings(&config.node));
    let checker = Arc::new(Checker { catalog, caches });
    let entitlements = EntitlementRpc {
        checker: checker.clone(),
        backend: Backend::Upstream(upstream.clone()),
        draining: ports.drain.begun.clone(),
    };
    let api = Api {
        entitlements: Arc::new(entitlements),
        gateway: Arc::new(Gateway::new(checker, KeySets::default())),
        admin: None,
        sidecars: None,
    };
    let running = ports.open(api, axum::Router::new(), upstream).await?;
    running.announce();
    Ok(running)
}
