//! Every released RPC, HTTP route and metric is still served.

use std::{collections::BTreeSet, process::Command};

use futures_util::stream;
use pbjson_types::{Empty, FileDescriptorProto};
use prost::Message;
use serde_json::json;
use tonic::{Code, client::Grpc, service::interceptor::InterceptedService};
use tonic_prost::ProstCodec;
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use super::{accounts::fill, priced, released, released_binary};
use crate::{
    eventually,
    support::{
        PATIENCE,
        events::SECRET,
        mock::{Mock, reply},
        pause, pb,
        process::{free_port, run},
        server::{ADMIN_KEY, Key, Server, Setup, next},
    },
};

const FOLLOW: &str = "/entitled.v1.SidecarService/Follow";
const READ_ACCOUNTS: &str = "/entitled.v1.SidecarService/ReadAccounts";

/// A server and its sidecar, both of the release and then both current.
async fn both_releases(setup: impl Fn() -> Setup) -> [[Server; 2]; 2] {
    let releases: [fn(Setup) -> Setup; 2] = [released, |current| current];
    let key = run(Command::new(released_binary()).args(["token", "keygen"]));
    let pairs = releases.map(|release| {
        let probed =
            |setup: Setup| release(setup).set("PROBE_LISTEN", format!("127.0.0.1:{}", free_port()));
        let setup = setup();
        setup.write("keys.pem", &key);
        let server = probed(setup).set("TOKEN_KEYS", "keys.pem").start();
        let sidecar = probed(Setup::sidecar(server.setup.grpc_port)).start();
        [server, sidecar]
    });
    for [server, sidecar] in &pairs {
        server.put_on("acme", "pro").await;
        eventually!(sidecar.allows("acme", "export").await);
    }
    pairs
}

async fn reflect(server: &Server, request: MessageRequest) -> MessageResponse {
    let request = ServerReflectionRequest { host: String::new(), message_request: Some(request) };
    let mut client = ServerReflectionClient::new(server.channel.clone());
    let mut answers =
        client.server_reflection_info(stream::iter([request])).await.unwrap().into_inner();
    next(&mut answers).await.unwrap().message_response.unwrap()
}

/// The path of each RPC that the server's reflection lists, and whether it streams.
async fn listed_rpcs(server: &Server) -> BTreeSet<(String, bool)> {
    let MessageResponse::ListServicesResponse(list) =
        reflect(server, MessageRequest::ListServices(String::new())).await
    else {
        panic!("reflection lists no services")
    };
    let mut rpcs = BTreeSet::new();
    for name in list.service.into_iter().map(|service| service.name) {
        let MessageResponse::FileDescriptorResponse(files) =
            reflect(server, MessageRequest::FileContainingSymbol(name.clone())).await
        else {
            panic!("reflection has no file for {name}")
        };
        let file = FileDescriptorProto::decode(&*files.file_descriptor_proto[0]).unwrap();
        let service = file.service.iter().find(|service| name.ends_with(service.name())).unwrap();
        let rpc = |method: &pbjson_types::MethodDescriptorProto| {
            (format!("/{name}/{}", method.name()), method.server_streaming())
        };
        rpcs.extend(service.method.iter().map(rpc));
    }
    rpcs
}

/// An empty message is valid protobuf for every RPC, so one call fits nearly all. A sidecar's calls
/// also name the last release's format, since none would mean format 1.
async fn call_empty(node: &Server, path: &str) -> Code {
    match path {
        FOLLOW => call(node, path, pb::FollowRequest { format: 2, ..Default::default() }).await,
        READ_ACCOUNTS => {
            call(node, path, pb::ReadAccountsRequest { format: 2, ..Default::default() }).await
        }
        _ => call(node, path, Empty {}).await,
    }
}

async fn call<T: Message + 'static>(node: &Server, path: &str, message: T) -> Code {
    let mut grpc = Grpc::new(InterceptedService::new(node.channel.clone(), Key(ADMIN_KEY)));
    grpc.ready().await.unwrap();
    let first_answer = async {
        let (request, codec) = (tonic::Request::new(message), ProstCodec::<T, Empty>::default());
        grpc.server_streaming(request, path.parse().unwrap(), codec)
            .await?
            .into_inner()
            .message()
            .await
    };
    let answer = tokio::time::timeout(PATIENCE, first_answer).await.unwrap();
    answer.map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test]
async fn every_released_rpc_answers_with_the_same_code() {
    let [[old, old_sidecar], [new, new_sidecar]] = &both_releases(priced).await;
    let mut rpcs = listed_rpcs(old).await;
    assert_eq!(rpcs.iter().filter(|(path, _)| path.starts_with("/entitled.")).count(), 44);
    let listed_now = listed_rpcs(new).await;
    assert!(rpcs.is_subset(&listed_now), "{:?}", rpcs.difference(&listed_now));
    // These are served, but not listed.
    rpcs.insert(("/envoy.service.auth.v3.Authorization/Check".into(), false));
    rpcs.insert(("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo".into(), true));

    assert_eq!(call(new, READ_ACCOUNTS, Empty {}).await, Code::FailedPrecondition, "format 1");
    for (path, streams) in &rpcs {
        let code = call_empty(old, path).await;
        assert_ne!(code, Code::Unimplemented, "{path}");
        assert_eq!(call_empty(new, path).await, code, "{path}");
        let code = call_empty(old_sidecar, path).await;
        if code != Code::Unimplemented {
            assert_eq!(call_empty(new_sidecar, path).await, code, "{path} on a sidecar");
        }
        let as_json = path
            .strip_prefix("/entitled.v1.")
            .filter(|method| !streams && !method.starts_with("Sidecar"));
        if let Some(method) = as_json {
            let status = old.post(method, json!({})).await.0;
            assert_ne!(status, 404, "{path}");
            assert_eq!(new.post(method, json!({})).await.0, status, "{path} as JSON");
        }
    }
}

/// The status and the media type. The request has what any of the routes needs.
async fn fetch(node: &Server, method: &str, url: String, account: &str) -> (u16, Option<String>) {
    let mut request = node.web.request(method.parse().unwrap(), url).bearer_auth(ADMIN_KEY);
    for (name, value) in
        [("x-account-id", account), ("x-forwarded-method", "GET"), ("x-forwarded-uri", "/export")]
    {
        request = request.header(name, value);
    }
    if method == "POST" {
        let body = json!({ "context": { "targetingKey": account } }).to_string();
        request = request.header("content-type", "application/json").body(body);
    }
    let response = request.send().await.unwrap();
    let kind = response.headers().get("content-type").map(|kind| kind.to_str().unwrap());
    (response.status().as_u16(), kind.and_then(|kind| kind.split(';').next()).map(str::to_owned))
}

#[tokio::test]
async fn every_released_http_route_answers_with_the_same_status() {
    let [[old, old_sidecar], [new, new_sidecar]] = &both_releases(priced).await;
    let any_node = [
        ("HTTP", "GET", "/healthz", 200),
        ("HTTP", "GET", "/readyz", 200),
        ("HTTP", "GET", "/metrics", 200),
        ("HTTP", "GET", "/forward-auth", 200),
        ("HTTP", "POST", "/forward-auth", 200),
        ("HTTP", "GET", "/forward-auth/nginx", 200),
        ("HTTP", "GET", "/entitled.v1.EntitlementService/Watch?account=acme", 200),
        ("HTTP", "POST", "/ofrep/v1/evaluate/flags", 200),
        ("HTTP", "POST", "/ofrep/v1/evaluate/flags/export", 200),
        ("PROBE", "GET", "/healthz", 200),
        ("PROBE", "GET", "/readyz", 200),
        ("PROBE", "GET", "/metrics", 200),
    ];
    // The webhooks are unsigned, so 400 shows that they were looked at.
    let servers_only = [
        ("HTTP", "GET", "/.well-known/jwks.json", 200),
        ("WEBHOOK", "POST", "/webhooks/stripe", 400),
        ("WEBHOOK", "POST", "/webhooks/stripe/", 400),
        ("WEBHOOK", "POST", "/webhooks/paddle", 400),
        ("WEBHOOK", "POST", "/webhooks/lemonsqueezy", 400),
        ("WEBHOOK", "POST", "/webhooks/standard", 400),
    ];
    for (old, new, routes) in [
        (old, new, &any_node[..]),
        (old, new, &servers_only),
        (old_sidecar, new_sidecar, &any_node),
    ] {
        for (port, method, path, status) in routes {
            let ask = async |node: &Server| {
                let address = &node.setup.variables[&format!("ENTITLED_{port}_LISTEN")];
                fetch(node, method, format!("http://{address}{path}"), "acme").await
            };
            let (before, route) = (ask(old).await, (old.setup.command, port, method, path));
            assert_eq!(before.0, *status, "{route:?}");
            assert_eq!(ask(new).await, before, "{route:?}");
        }
    }
}

/// Each metric's `# TYPE` line, and each series' name with each of its labels' names.
async fn metric_names(node: &Server) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for line in node.get("/metrics").await.1.lines() {
        if line.starts_with("# TYPE") {
            names.insert(line.to_owned());
        } else if let Some((series, labels)) =
            line.split_once('{').filter(|_| !line.starts_with('#'))
        {
            let labels = labels.split(',').filter_map(|label| label.split_once('='));
            names.extend(labels.map(|(label, _)| format!("{series} by {label}")));
        }
    }
    names
}

#[tokio::test]
async fn every_released_metric_keeps_its_name_type_and_labels() {
    // Stands in for Stripe and for a receiver of events, since some metrics appear only in use.
    let mock =
        Mock::start(|_| reply(200, json!({ "object": "list", "data": [], "has_more": false })));
    let busy = || {
        priced()
            .set("STRIPE_API_URL", mock.url())
            .set("STRIPE_API_KEY", "sk_test_word")
            .set("SYNC_EVERY", "1h")
            .set("EVENT_URL", mock.url())
            .set("EVENT_SECRET", SECRET)
    };
    let [old, new] = &both_releases(busy).await;
    for [server, sidecar] in [old, new] {
        fill(server, "some").await;
        for node in [server, sidecar] {
            let url = format!("{}/forward-auth", node.http_url);
            assert_eq!(fetch(node, "GET", url, "some-suspended").await.0, 403);
        }
    }
    let count = |names: BTreeSet<String>| names.iter().filter(|name| name.starts_with('#')).count();
    eventually!(count(metric_names(&old[0]).await) == 20);

    for (old, new) in old.iter().zip(new) {
        let expected = metric_names(old).await;
        // Background work fills some in, so they are given time before the missing are named.
        let all_there = async {
            while !expected.is_subset(&metric_names(new).await) {
                pause(50).await;
            }
        };
        let _ = tokio::time::timeout(PATIENCE / 4, all_there).await;
        let found = metric_names(new).await;
        assert!(
            expected.is_subset(&found),
            "{}: {:?}",
            old.setup.command,
            Vec::from_iter(expected.difference(&found))
        );
    }
}
