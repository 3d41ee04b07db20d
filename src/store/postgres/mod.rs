//! Postgres, reached directly or through a pooler.

mod connection;
mod password_file;
mod pipeline;
mod pooler;
mod tls;
mod url;
mod watchdog;

use std::sync::Arc;

use tokio::sync::{Mutex, OwnedSemaphorePermit};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::task::AbortOnDropHandle;

pub use self::{
    connection::Connection,
    pipeline::{Reply, Request},
};
use super::Result;

pub struct Server {
    /// Hosts and ports, for messages.
    pub address: String,
    config: Config,
    tls: MakeRustlsConnect,
    /// Held while asking about an abandoned backend, so that this takes one connection at most.
    inquiry: Mutex<()>,
}

impl Server {
    /// The error completes "the database URL".
    pub fn parse(url: &str) -> Result<Self, String> {
        let mut options = url::Options::parse(url, |name| std::env::var(name).ok())?;
        for name in &options.ignored {
            tracing::warn!(option = name, "the database URL has an option that is not understood");
        }
        let tls = MakeRustlsConnect::new(tls::client_config(&mut options)?);
        let address = options.address();
        Ok(Self { address, config: options.into_config()?, tls, inquiry: Mutex::new(()) })
    }

    pub async fn connect(
        self: &Arc<Self>,
        slot: Option<OwnedSemaphorePermit>,
    ) -> Result<Connection> {
        let (client, socket) = self.config.connect(self.tls.clone()).await?;
        let (backend, watchdog) = watchdog::start(self.clone(), client.cancel_token());
        tokio::spawn(async move {
            // The socket's future ends once the client is dropped and all its calls are answered.
            tokio::select! {
                _ = socket => {}
                () = watchdog => {}
            }
            drop(slot);
        });
        Connection::new(client, backend).await
    }

    /// For a few statements that wait for no lock.
    async fn plain_client(&self) -> Result<(Client, AbortOnDropHandle<impl Sized + use<>>)> {
        let (client, socket) = self.config.connect(self.tls.clone()).await?;
        Ok((client, AbortOnDropHandle::new(tokio::spawn(socket))))
    }
}
