//! How client commands reach the server.

use std::{path::PathBuf, time::Duration};

use anyhow::anyhow;
use clap::Args;
use tonic::{Code, Response, Status, Streaming};

use crate::{
    config::secret::{Secret, secret},
    net::{
        channel::{self, Bearer, Channel},
        outbound::root_cause,
        tls,
    },
    wire::pb::{
        admin_service_client::AdminServiceClient,
        entitlement_service_client::EntitlementServiceClient,
    },
};

pub type AdminClient = AdminServiceClient<Channel>;
pub type CheckClient = EntitlementServiceClient<Channel>;

const MAX_ANSWER_BYTES: usize = 256 << 20;

#[derive(Args, Clone)]
pub struct Server {
    /// The server's gRPC address [default: http://127.0.0.1:50051]
    #[arg(long, env = "ENTITLED_SERVER", value_name = "URL", global = true)]
    server: Option<String>,
    #[command(flatten)]
    key: Key,
    /// The PEM authority of the server's certificate, if the system's roots lack it
    #[arg(
        long,
        env = "ENTITLED_SERVER_CA",
        value_name = "FILE",
        global = true,
        hide_short_help = true
    )]
    server_ca: Option<PathBuf>,
    /// A PEM client certificate to present
    #[arg(
        long,
        env = "ENTITLED_CLIENT_CERT",
        value_name = "FILE",
        global = true,
        hide_short_help = true
    )]
    #[arg(requires = "client_cert_key")]
    client_cert: Option<PathBuf>,
    /// That certificate's PEM private key
    #[arg(
        long,
        env = "ENTITLED_CLIENT_CERT_KEY",
        value_name = "FILE",
        global = true,
        hide_short_help = true
    )]
    #[arg(requires = "client_cert")]
    client_cert_key: Option<PathBuf>,
}

secret!(Key, "key", "ENTITLED_KEY", "KEY", "The bearer key to call with");

impl Server {
    pub async fn checks(&self) -> anyhow::Result<CheckClient> {
        Ok(CheckClient::new(self.connect(10).await?).max_decoding_message_size(MAX_ANSWER_BYTES))
    }

    pub async fn admin(&self) -> anyhow::Result<AdminClient> {
        self.admin_waiting(30).await
    }

    /// For calls in which the server itself has to wait.
    pub async fn admin_waiting(&self, seconds: u64) -> anyhow::Result<AdminClient> {
        Ok(AdminClient::new(self.connect(seconds).await?)
            .max_decoding_message_size(MAX_ANSWER_BYTES))
    }

    /// For when none was named.
    pub fn or_at(self, address: Option<String>) -> Self {
        Self { server: self.server.or(address), ..self }
    }

    pub async fn connect(&self, seconds: u64) -> anyhow::Result<Channel> {
        let server = self.server.as_deref().unwrap_or("http://127.0.0.1:50051");
        let bearer = Bearer::new(self.key.read()?.as_deref())?;
        let identity = self.client_cert.as_ref().zip(self.client_cert_key.as_ref());
        let endpoint =
            channel::endpoint(server, tls::client_config(self.server_ca.as_ref(), identity)?)?;
        let connected = endpoint.timeout(Duration::from_secs(seconds)).connect().await;
        let unreachable = |error| anyhow!("cannot reach {server}: {}", root_cause(&error));
        Ok(bearer.on(connected.map_err(unreachable)?))
    }
}

pub trait Answer<T> {
    fn answer(self) -> anyhow::Result<T>;
}

impl<T> Answer<T> for Result<Response<T>, Status> {
    fn answer(self) -> anyhow::Result<T> {
        self.map(Response::into_inner).map_err(|status| in_words(&status))
    }
}

/// `None` once the server has ended the stream, as it does when it stops.
pub async fn next<T>(stream: &mut Streaming<T>) -> anyhow::Result<Option<T>> {
    stream.message().await.map_err(|status| in_words(&status))
}

fn in_words(status: &Status) -> anyhow::Error {
    match status.code() {
        Code::Unauthenticated => anyhow!("{}; pass --key or set ENTITLED_KEY", status.message()),
        Code::Unavailable => anyhow!("unavailable: {}", status.message()),
        _ if status.message().is_empty() => anyhow!("{}", status.code()),
        _ => anyhow!("{}", status.message()),
    }
}
