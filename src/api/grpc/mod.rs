//! The gRPC port.

mod check;
mod check_stream;
pub mod codec;
mod ext_authz;
mod frames;

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{Router, body::Body, extract::Request, response::Response, routing::any};
use entitled_core::limits::Invalid;
use futures_util::FutureExt;
use http::{StatusCode, Version, header::CONTENT_TYPE};
use tonic::{Code, Status, codec::CompressionEncoding::Gzip, server::NamedService};
use tower::{Service, ServiceExt};

use self::{check::FastCheck, ext_authz::ExtAuthz};
use super::{
    Api,
    auth::{Guard, Scope},
    endpoint::{Admitted, Endpoint},
    error::Error,
    gateway::envoy,
    health::Health,
    http::body,
    rpc::{admin_service, entitlement_service, sidecar_service},
};
use crate::{
    net::serve::{self, Handler},
    wire,
};

pub struct GrpcPort {
    fast_check: FastCheck,
    ext_authz: ExtAuthz,
    router: Router,
}

/// A server that tonic generated.
pub trait Server:
    Service<Request, Response = http::Response<tonic::body::Body>, Error = Infallible, Future: Send>
    + NamedService
    + Clone
    + Send
    + Sync
    + 'static
{
}

impl<T> Server for T where
    T: Service<
            Request,
            Response = http::Response<tonic::body::Body>,
            Error = Infallible,
            Future: Send,
        > + NamedService
        + Clone
        + Send
        + Sync
        + 'static
{
}

/// Requests may be compressed. Answers never are: most are too small to gain from it.
macro_rules! configured {
    ($server:expr, $scope:expr) => {
        $server.accept_compressed(Gzip).max_decoding_message_size($scope.max_bytes())
    };
}

impl GrpcPort {
    pub fn new(
        api: &Api,
        guard: &Guard,
        health: &Health,
        max_age: Duration,
    ) -> Result<Self, tonic_reflection::server::Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(wire::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let mut router = keyless(health.server())
            .merge(keyless(reflection().build_v1()?))
            .merge(keyless(reflection().build_v1alpha()?));

        let server =
            entitlement_service::EntitlementServiceServer::from_arc(api.entitlements.clone());
        let server = configured!(server, Scope::Check);
        router = router.merge(guarded(server, entitlement_service::METHODS, guard, Scope::Check));
        router = router.merge(stream_of_checks(api, guard, max_age));
        if let Some(admin) = api.admin.clone() {
            let server =
                configured!(admin_service::AdminServiceServer::from_arc(admin), Scope::Admin);
            router = router.merge(guarded(server, admin_service::METHODS, guard, Scope::Admin));
        }
        if let Some(sidecars) = api.sidecars.clone() {
            let server = configured!(
                sidecar_service::SidecarServiceServer::from_arc(sidecars),
                Scope::Check
            );
            router = router.merge(guarded(server, sidecar_service::METHODS, guard, Scope::Check));
        }

        Ok(Self {
            fast_check: FastCheck::new(api.entitlements.checker.clone(), guard),
            ext_authz: ExtAuthz::new(api.gateway.clone(), guard),
            router: router.fallback(async || failure(Error::NoSuchMethod)),
        })
    }
}

impl Handler for GrpcPort {
    fn handle(&self, request: serve::Request) -> impl Future<Output = Response> + Send {
        // No browser speaks this, which is what keeps web pages out.
        let content_type = request.headers().get(CONTENT_TYPE);
        let is_grpc = request.version() == Version::HTTP_2
            && content_type.is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
        // Each is boxed, since hyper and tokio copy a call's future several times.
        if is_grpc && FastCheck::takes(&request, "/entitled.v1.EntitlementService/Check") {
            return self.fast_check.one(request).boxed();
        }
        if is_grpc && request.uri().path() == envoy::PATH {
            return self.ext_authz.handle(request).boxed();
        }
        Box::pin(async move {
            let advice = "this port speaks gRPC; JSON and Connect go to the HTTP port";
            match is_grpc {
                true if FastCheck::takes(
                    &request,
                    "/entitled.v1.EntitlementService/BatchCheck",
                ) =>
                {
                    Box::pin(self.fast_check.batch(request)).await
                }
                true => self.router.handle(request).await,
                false => body::text(StatusCode::UNSUPPORTED_MEDIA_TYPE, advice),
            }
        })
    }
}

pub(super) fn keyless<S: Server>(server: S) -> Router {
    Router::new().route_service(&format!("/{}/{{*method}}", S::NAME), server)
}

fn guarded<S: Server>(server: S, methods: &[&'static str], guard: &Guard, scope: Scope) -> Router {
    let route =
        |name| method(server.clone(), S::NAME, name, Endpoint::rpc(S::NAME, name, guard, scope));
    methods.iter().copied().map(route).fold(Router::new(), Router::merge)
}

fn stream_of_checks(api: &Api, guard: &Guard, max_age: Duration) -> Router {
    let (service, rpc) = (entitlement_service::SERVICE_NAME, api.entitlements.clone());
    let endpoint = Arc::new(Endpoint::rpc(service, "CheckStream", guard, Scope::Check));
    let handler = async move |request: Request| {
        let open = |admitted, request| {
            std::future::ready(Ok(check_stream::open(&rpc, max_age, admitted, request)))
        };
        endpoint.serve(request, open).await.unwrap_or_else(failure)
    };
    Router::new().route(&format!("/{service}/CheckStream"), any(handler))
}

fn method(server: impl Server, service: &str, name: &str, endpoint: Endpoint) -> Router {
    let endpoint = Arc::new(endpoint);
    let handler = async move |request: Request| {
        let max_bytes = endpoint.scope.max_bytes();
        let call = |admitted, request| call(server, admitted, request, max_bytes);
        endpoint.serve(request, call).await.unwrap_or_else(failure)
    };
    Router::new().route(&format!("/{service}/{name}"), any(handler))
}

async fn call(
    server: impl Server,
    admitted: Admitted,
    request: Request,
    max_bytes: usize,
) -> Result<Response, Error> {
    let (mut head, body) = request.into_parts();
    head.extensions.insert(admitted);
    let message = codec::read_one(body, max_bytes).await?;
    let Ok(mut response) = server.oneshot(Request::from_parts(head, message.into())).await;
    match response.extensions_mut().remove::<Status>() {
        None => Ok(response.map(Body::new)),
        // Our own errors have details. One without is tonic's, about a message that it cannot decode.
        Some(status) if status.details().is_empty() && status.code() == Code::Internal => {
            Err(Invalid::new("request", status.message()).into())
        }
        Some(status) => Err(status.into()),
    }
}

fn failure(error: Error) -> Response {
    Status::from(error).into_http()
}
