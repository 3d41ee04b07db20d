//! Puts the parts together, and takes them down in order.

mod console;
mod node;
mod sidecar;

use std::{sync::Arc, time::Duration};

use anyhow::Context;
use chrono::Utc;

use self::node::{Ports, bind, cache_settings};
pub use self::{
    node::{Running, Stop},
    sidecar::sidecar,
};
use crate::{
    api::{
        Api,
        http::webhooks,
        rpc::{AdminRpc, Backend, EntitlementRpc, SidecarRpc},
    },
    cache::redis,
    config::{self, secret::Secret, tls::Port},
    files::{self, LoadError},
    net::serve::{self, Limits},
    service::{
        accounts::Accounts,
        caches::Caches,
        catalog::LiveCatalog,
        catalog_log::CatalogLog,
        checks::Checker,
        events::{event_producer, outbox::Outbox},
        gateway::{Gateway, KeySets},
        history::History,
        metering::{self, Metering},
        payments::{self, Payments},
        retention,
        sidecar_feed::SidecarFeed,
        tokens::Tokens,
        writer::Writer,
    },
    store::Store,
};

/// Strangers can connect here, so connections are few and short.
const WEBHOOK_LIMITS: Limits = Limits {
    connections: 512,
    streams: 32,
    max_age: Duration::from_secs(30),
    last_calls: Duration::from_secs(20),
};

/// Everything that can be refused is, before the database is touched.
pub async fn serve(config: &config::Serve) -> anyhow::Result<Running> {
    let catalog = files::load_catalog(&config.catalog).map_err(|error| match &error {
        LoadError::Read(_, cause) if cause.kind() == std::io::ErrorKind::NotFound => {
            anyhow::anyhow!("{error}; `entitled init` writes a catalog to start from")
        }
        _ => error.into(),
    })?;
    let database = config.database_url.target()?;
    let redis = config.redis_url.read()?.as_deref().map(redis::Target::parse).transpose()?;
    let providers = config.payments.providers()?;
    let (receiver, issuer) = (config.outgoing.receiver()?, config.outgoing.issuer()?);
    let ports = Ports::bind(&config.node).await?;
    let console_port = console::listener(config, &ports).await?;
    let webhooks = match providers.values().any(|setup| setup.verifier.is_some()) {
        true => Some(
            bind(
                "--webhook-listen",
                &config.payments.webhook_listen,
                config.node.tls.on(Port::Webhook)?,
            )
            .await?,
        ),
        false => None,
    };

    let opening = Store::open(&database, config.write_connections.into());
    let store = opening.await.with_context(|| format!("cannot open {database}"))?;
    let (catalog, retention) = (LiveCatalog::new(catalog), config.retention.all());
    let catalog_log = CatalogLog { store: store.clone(), catalog: catalog.clone() };
    catalog_log.record(Utc::now()).await?;
    if receiver.is_some() {
        store.note_receiver(Utc::now()).await?;
    }

    let caches = Caches::start(Arc::new(store.clone()), redis, cache_settings(&config.node));
    let checker = Arc::new(Checker { catalog: catalog.clone(), caches: caches.clone() });
    let writer = Writer {
        store: store.clone(),
        caches: caches.clone(),
        catalog: catalog.clone(),
        delivers: receiver.is_some(),
    };
    let payments = Arc::new(Payments { writer: writer.clone(), providers });
    let tokens = Arc::new(Tokens { checker: checker.clone(), issuer });
    let (metering, lanes) = Metering::new(&writer);
    let metering = Arc::new(metering);
    let accounts = Arc::new(Accounts { writer: writer.clone() });
    let admin = AdminRpc {
        metering: metering.clone(),
        accounts: accounts.clone(),
        payments: payments.clone(),
        history: Arc::new(History {
            store: store.clone(),
            catalog: catalog.clone(),
            denial_retention: retention.denials,
        }),
        outbox: Outbox { store: store.clone() },
        draining: ports.drain.begun.clone(),
    };
    let entitlements = EntitlementRpc {
        checker: checker.clone(),
        backend: Backend::Local { accounts, metering, tokens: tokens.clone() },
        draining: ports.drain.begun.clone(),
    };
    let feed = SidecarFeed { store: store.clone(), caches, catalog: catalog.clone() };
    let pages = console::new(config, &writer, checker.clone())?;
    let mut beside_api = axum::Router::new();
    match console_port {
        Some((listener, guard)) => serve::spawn(
            listener,
            crate::console::router(pages, &guard),
            ports.limits,
            &ports.drain,
        ),
        None if config.console.no_console => {}
        None => beside_api = crate::console::router(pages, ports.http_guard()),
    }
    let api = Api {
        entitlements: Arc::new(entitlements),
        gateway: Arc::new(Gateway::new(checker, KeySets::beside(&config.catalog))),
        admin: Some(Arc::new(admin)),
        sidecars: Some(Arc::new(SidecarRpc(feed))),
    };

    let mut running = ports.open(api, beside_api, Arc::new(store.clone())).await?;
    if let Some(listener) = webhooks {
        running.webhooks = Some(listener.address.clone());
        serve::spawn(listener, webhooks::router(payments.clone()), WEBHOOK_LIMITS, &running.drain);
    }
    let jobs = &mut running.jobs;
    jobs.spawn(catalog.clone().follow(config.catalog.clone()));
    jobs.spawn(catalog_log.run());
    jobs.spawn(tokens.follow_keys());
    jobs.spawn(metering::close_periods(writer.clone()));
    jobs.spawn(event_producer::run(writer));
    jobs.spawn(retention::prune(store.clone(), retention));
    jobs.extend(lanes.into_iter().map(|lane| lane.run()));
    jobs.extend(receiver.map(|receiver| receiver.run(store)));
    payments::jobs::start(&payments, config.payments.sync_every, jobs);
    running.announce();
    Ok(running)
}
