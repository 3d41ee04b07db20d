//! A gRPC connection to a server of ours.

use std::{
    error::Error,
    task::{Context as Task, Poll},
    time::Duration,
};

use anyhow::Context;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use tokio::time::sleep;
use tonic::{
    Request, Status,
    body::Body,
    metadata::{Ascii, MetadataValue},
    service::{Interceptor, interceptor::InterceptedService},
    transport::{self, ClientTlsConfig, Endpoint},
};
use tower::{BoxError, Service, ServiceExt};

use super::listen::unix_path;

/// The first resend may reach the same connection, before tonic has noticed that it ended.
const RESEND_AFTER: [Duration; 2] = [Duration::ZERO, Duration::from_millis(20)];

pub type Channel = InterceptedService<Resending, Bearer>;

#[derive(Clone)]
pub struct Bearer(Option<MetadataValue<Ascii>>);

impl Bearer {
    pub fn new(key: Option<&str>) -> anyhow::Result<Self> {
        let header = key.map(|key| format!("Bearer {key}").parse::<MetadataValue<Ascii>>());
        let mut header = header.transpose().context("the key must be printable ASCII")?;
        header.iter_mut().for_each(|it| it.set_sensitive(true));
        Ok(Self(header))
    }

    pub fn on(self, channel: transport::Channel) -> Channel {
        InterceptedService::new(Resending(channel), self)
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

/// Sends a call again if its connection ended under it. Servers retire connections, and unlike
/// other gRPC clients tonic fails the calls that it had queued on one. Ours are all safe to repeat.
#[derive(Clone)]
pub struct Resending(transport::Channel);

impl Service<http::Request<Body>> for Resending {
    type Response = http::Response<Body>;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Task<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let (channel, (head, body)) = (self.0.clone(), request.into_parts());
        Box::pin(async move {
            let request =
                http::Request::from_parts(head, Full::new(body.collect().await?.to_bytes()));
            let send = || channel.clone().oneshot(request.clone().map(Body::new));
            for pause in RESEND_AFTER {
                match send().await {
                    Err(error)
                        if error.source().is_some_and(|cause| cause.is::<hyper::Error>()) =>
                    {
                        sleep(pause).await
                    }
                    outcome => return Ok(outcome?),
                }
            }
            Ok(send().await?)
        })
    }
}

/// Takes `http://…`, `https://…`, `unix:PATH` or a bare `HOST:PORT`.
pub fn endpoint(url: &str, tls: ClientTlsConfig) -> anyhow::Result<Endpoint> {
    let malformed = "the server's address must be http://HOST:PORT, https://HOST:PORT or unix:PATH";
    let url = match url.split_once("://") {
        _ if unix_path(url).is_some() => url.to_owned(),
        _ if url.contains('@') || url.starts_with("unix:") => anyhow::bail!(malformed),
        Some(("http" | "https", _)) => url.to_owned(),
        Some(_) => anyhow::bail!(malformed),
        None => format!("http://{url}"),
    };
    let secure = url.starts_with("https:");
    let endpoint = Endpoint::from_shared(url).ok().context(malformed)?;
    let endpoint = endpoint.connect_timeout(Duration::from_secs(3));
    Ok(if secure { endpoint.tls_config(tls)? } else { endpoint })
}
