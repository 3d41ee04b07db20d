//! Puts the console together.

use std::sync::Arc;

use super::node::{Ports, bind};
use crate::{
    api::auth::Guard,
    config::{self, tls::Port},
    console::Console,
    net::listen::Listener,
    service::{
        accounts::Accounts, checks::Checker, events::outbox::Outbox, history::History,
        metering::Metering, payments::Payments, writer::Writer,
    },
};

/// Its own port, if it has one.
pub async fn listener(
    config: &config::Serve,
    ports: &Ports,
) -> anyhow::Result<Option<(Listener, Guard)>> {
    let flags = &config.console;
    let Some(address) = flags.console_listen.as_ref().filter(|_| !flags.no_console) else {
        return Ok(None);
    };
    // Where a proxy signs people in, as where a mesh does, the port needs no keys.
    let guard = Guard::new(
        &ports.http_guard().keys,
        address,
        config.node.mesh_auth || flags.proxy().is_some(),
    )?;
    Ok(Some((bind("--console-listen", address, config.node.tls.on(Port::Http)?).await?, guard)))
}

/// The same services as the API's, reading on connections of their own.
pub fn new(
    config: &config::Serve,
    writer: &Writer,
    checker: Arc<Checker>,
) -> anyhow::Result<Console> {
    let (store, providers) = (writer.store.for_browsing(), config.payments.providers()?);
    let writer = Writer { store: store.clone(), ..writer.clone() };
    Ok(Console {
        modes: providers
            .iter()
            .filter_map(|(provider, setup)| Some((*provider, setup.pin.mode?)))
            .collect(),
        accounts: Accounts { writer: writer.clone() },
        history: History {
            store: store.clone(),
            catalog: writer.catalog.clone(),
            denial_retention: config.retention.all().denials,
        },
        // It consumes nothing, so its lanes are not run.
        metering: Metering::new(&writer).0,
        payments: Payments { writer, providers },
        outbox: Outbox { store },
        checker,
        proxy: config.console.proxy(),
        overview: Default::default(),
    })
}
