//! `health`.

use clap::Args;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use super::{
    Outcome,
    connect::{Answer, Server},
    output::{self, say},
};

const SECONDS: u64 = 3;

#[derive(Args)]
pub struct Health {
    /// Ask only whether it runs, and not whether it is ready for calls
    #[arg(long)]
    live: bool,
    #[arg(long, env = "ENTITLED_PROBE_LISTEN", hide = true)]
    probe_listen: Option<String>,
    #[arg(long, env = "ENTITLED_GRPC_LISTEN", hide = true)]
    grpc_listen: Option<String>,
    #[command(flatten)]
    server: Server,
}

impl Health {
    async fn ask(self) -> anyhow::Result<bool> {
        // Beside a server, as in its container, its own variables say where it is.
        let own = self.probe_listen.filter(|it| !it.is_empty()).or(self.grpc_listen);
        let own = own.map(|it| it.replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:"));
        let mut client = HealthClient::new(self.server.or_at(own).connect(SECONDS).await?);
        let service = if self.live { "liveness" } else { "readiness" }.into();
        Ok(client.check(HealthCheckRequest { service }).await.answer()?.status()
            == ServingStatus::Serving)
    }

    /// A server that cannot be reached is unhealthy too. Docker reserves the exit status 2.
    pub async fn run(self) -> Outcome {
        let outcome = self.ask().await;
        match &outcome {
            Ok(true) => say!("healthy")?,
            Ok(false) => say!("unhealthy: it runs, and is not ready")?,
            Err(error) => say!("unhealthy: {}", output::causes(error))?,
        }
        Ok(outcome.unwrap_or(false).into())
    }
}
