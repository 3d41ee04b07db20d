//! The listeners and the life cycle of any process that answers checks.

use std::{io, sync::Arc, time::Duration};

use anyhow::Context;
use axum::Router;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{
    api::{
        Api,
        auth::{Guard, Keys, Scope},
        grpc::GrpcPort,
        health::Health,
        http::{self, probes},
    },
    cache,
    config::{Node, secret::Secret, tls::Port},
    net::{
        listen::{Address, Listener},
        serve::{self, Drain, Limits},
        tls::ServerTls,
    },
    service::{
        audit::{self, DenialSink},
        watch,
    },
};

/// Within the 30 seconds that Kubernetes allows by default.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);
const AUDIT_TIMEOUT: Duration = Duration::from_secs(2);

pub fn cache_settings(node: &Node) -> cache::Settings {
    cache::Settings { max_stale: node.max_stale, max_bytes: u64::from(node.cache_size_mb) << 20 }
}

pub async fn bind(
    flag: &str,
    address: &Address,
    tls: Option<ServerTls>,
) -> anyhow::Result<Listener> {
    Listener::bind(address, tls)
        .await
        .with_context(|| format!("cannot listen on {address} ({flag})"))
}

/// Bound, and not yet answering.
pub struct Ports {
    grpc: (Listener, Guard),
    http: (Listener, Guard),
    probes: Option<Listener>,
    pub limits: Limits,
    shutdown_delay: Duration,
    pub drain: Drain,
}

/// Each connection is a file, and the usual soft limit of 1,024 would let idle ones shut out probes.
fn raise_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    // Where the hard limit is unlimited, the kernel may still refuse that.
    let current = limit.maximum.or(Some(1 << 16)).max(limit.current);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current, ..limit }) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}

impl Ports {
    pub async fn bind(node: &Node) -> anyhow::Result<Self> {
        raise_file_limit();
        let keys = Keys::new(&[
            (Scope::Check, node.check_keys.list()?),
            (Scope::Viewer, node.viewer_keys.list()?),
            (Scope::Support, node.support_keys.list()?),
            (Scope::Admin, node.admin_keys.list()?),
        ]);
        let keys = keys.map_err(anyhow::Error::msg)?;
        let grpc_guard = Guard::new(&keys, &node.grpc_listen, node.mesh_auth)?;
        let http_guard = Guard::new(&keys, &node.http_listen, node.mesh_auth)?;
        Ok(Self {
            grpc: (
                bind("--grpc-listen", &node.grpc_listen, node.tls.on(Port::Grpc)?).await?,
                grpc_guard,
            ),
            http: (
                bind("--http-listen", &node.http_listen, node.tls.on(Port::Http)?).await?,
                http_guard,
            ),
            probes: match &node.probe_listen {
                Some(address) => Some(bind("--probe-listen", address, None).await?),
                None => None,
            },
            limits: Limits {
                connections: 32_768,
                streams: 16_384,
                max_age: node.max_connection_age,
                last_calls: Duration::MAX,
            },
            shutdown_delay: node.shutdown_delay,
            drain: Drain::default(),
        })
    }

    pub fn http_guard(&self) -> &Guard {
        &self.http.1
    }

    /// `more` is served on the HTTP port too.
    pub async fn open(
        self,
        api: Api,
        more: Router,
        denials: Arc<dyn DenialSink>,
    ) -> anyhow::Result<Running> {
        let (checker, drain) = (api.entitlements.checker.clone(), self.drain);
        let _ = timeout(Duration::from_secs(3), checker.caches.facts.opened()).await;
        let health = Health::start(checker.clone(), &drain);
        let ((grpc_listener, grpc_guard), (http_listener, http_guard)) = (self.grpc, self.http);
        let (grpc, http) = (grpc_listener.address.clone(), http_listener.address.clone());
        if let Some(listener) = self.probes {
            serve::spawn(listener, probes::router(&health), self.limits, &drain);
        }
        serve::spawn(
            grpc_listener,
            GrpcPort::new(&api, &grpc_guard, &health, self.limits.max_age)?,
            self.limits,
            &drain,
        );
        serve::spawn(
            http_listener,
            http::router(&api, &http_guard, &health).merge(more),
            self.limits,
            &drain,
        );

        let mut jobs = JoinSet::new();
        jobs.spawn(audit::keep(denials.clone()));
        jobs.spawn(watch::wake_on_new_catalogs(checker.clone()));
        jobs.spawn(async move {
            loop {
                checker.caches.facts.report();
                sleep(Duration::from_secs(1)).await;
            }
        });
        Ok(Running {
            grpc,
            http,
            webhooks: None,
            drain,
            jobs,
            health,
            denials,
            delay: self.shutdown_delay,
        })
    }
}

pub struct Running {
    pub grpc: Address,
    pub http: Address,
    pub webhooks: Option<Address>,
    pub(super) drain: Drain,
    /// Ended, wherever they are, after the drain.
    pub(super) jobs: JoinSet<()>,
    health: Health,
    denials: Arc<dyn DenialSink>,
    delay: Duration,
}

impl Running {
    pub(super) fn announce(&self) {
        let webhooks = self.webhooks.as_ref().map(tracing::field::display);
        tracing::info!(grpc = %self.grpc, http = %self.http, webhooks, "serving");
    }

    /// A second signal ends the wait for calls in flight.
    pub async fn until(self, mut stop: Stop) {
        stop.signalled().await;
        tokio::select! {
            () = self.shut_down() => {}
            () = stop.signalled() => {}
        }
    }

    pub async fn shut_down(mut self) {
        tracing::info!("draining");
        self.health.leaving.cancel();
        sleep(self.delay).await;
        self.drain.begun.cancel();
        self.drain.tasks.close();
        if timeout(DRAIN_TIMEOUT, self.drain.tasks.wait()).await.is_err() {
            tracing::warn!("some calls did not finish in time");
        }
        let _ = timeout(AUDIT_TIMEOUT, audit::finish(&*self.denials)).await;
        self.jobs.shutdown().await;
    }
}

/// SIGTERM and SIGINT, caught from the moment this is made.
pub struct Stop([Signal; 2]);

impl Stop {
    pub fn listen() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn signalled(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
