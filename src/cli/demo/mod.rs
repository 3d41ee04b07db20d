//! `demo`: the real server on a throwaway database, with a short tour of it.

mod samples;

use std::{net::TcpListener, time::Duration};

use anyhow::{Context, ensure};
use chrono::Utc;
use clap::{Args, FromArgMatches};
use entitled_billing::signature;
use entitled_core::catalog_file;
use ring::hmac;
use serde_json::json;
use tonic::transport::ClientTlsConfig;
use tracing::level_filters::LevelFilter;

use super::{
    Outcome, Verdict,
    catalog::STARTER,
    check::show_decision,
    connect::{Answer, CheckClient},
    output::say,
};
use crate::{
    config,
    net::{
        channel::{self, Bearer},
        listen::Address,
    },
    server::{self, Running, Stop},
    service::tokens,
    store::{Store, Target},
    telemetry::{self, LogFormat},
    wire::pb,
};

const PER_MEMBER: &str = r#"messages = { kind = "metered", reset = "week", per = "member" }"#;
const WEBHOOK_SECRET: &str = "whsec_demo";

#[derive(Args)]
pub struct Demo {
    /// Exit after the tour instead of serving on
    #[arg(long)]
    once: bool,
    /// [default: 127.0.0.1:50051, or a free port if that is taken]
    #[arg(long, value_name = "ADDRESS")]
    grpc_listen: Option<String>,
    /// [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDRESS")]
    http_listen: Option<String>,
    /// [default: 127.0.0.1:8081, or a free port]
    #[arg(long, value_name = "ADDRESS")]
    webhook_listen: Option<String>,
}

impl Demo {
    pub async fn run(self) -> Outcome {
        let exporters = telemetry::start(LogFormat::Text, LevelFilter::ERROR)?;
        let (stop, folder) = (Stop::listen()?, tempfile::tempdir()?);
        let catalog = folder.path().join("catalog.toml");
        let text = STARTER
            .replace("\n# Plans, lowest", &format!("{PER_MEMBER}\n\n# Plans, lowest"))
            .replace("api_calls = 10_000", "api_calls = 10_000, messages = 200");
        std::fs::write(&catalog, &text)?;
        let database = format!("sqlite://{}", folder.path().join("demo.db").display());
        let store = Store::open(&Target::parse(&database)?, 1).await?;
        samples::write(&store, &catalog_file::parse(text.as_bytes())?).await?;
        drop(store);
        let http = or_free(self.http_listen, 8080);
        let token_keys = folder.path().join("token-keys.pem");
        std::fs::write(&token_keys, tokens::generate_key().ok().context("cannot make a key")?)?;
        let mut flags = vec![
            "demo".into(),
            format!("--catalog={}", catalog.display()),
            format!("--database-url={database}"),
            format!("--token-keys={}", token_keys.display()),
            format!("--stripe-webhook-secret={WEBHOOK_SECRET}"),
            format!("--grpc-listen={}", or_free(self.grpc_listen, 50051)),
            format!("--http-listen={http}"),
            format!("--webhook-listen={}", or_free(self.webhook_listen, 8081)),
        ];
        // The demo's own port turns these away, which leaves some failed deliveries to look at.
        if http.starts_with("127.0.0.1:") && !http.ends_with(":0") {
            flags.push(format!("--event-url=http://{http}/no-receiver"));
            flags.push(format!("--event-secret=whsec_{}", "A".repeat(32)));
        }
        // No variable is read, so that the demo can never touch a real database or provider.
        let serve =
            config::Serve::augment_args(clap::Command::new("demo")).mut_args(|it| it.env(None));
        let config = config::Serve::from_arg_matches(&serve.try_get_matches_from(flags)?)?;
        let running = server::serve(&config).await?;

        tour(&running).await?;
        if self.once {
            running.shut_down().await;
        } else {
            say!("Serving until Ctrl-C. Edit {} to change the plans.", catalog.display())?;
            running.until(stop).await;
        }
        exporters.finish().await;
        Ok(Verdict::Yes)
    }
}

fn or_free(given: Option<String>, usual: u16) -> String {
    let free = |port| Some(TcpListener::bind(("127.0.0.1", port)).ok()?.local_addr().ok()?.port());
    let port = || free(usual).or_else(|| free(0)).unwrap_or(0);
    given.unwrap_or_else(|| format!("127.0.0.1:{}", port()))
}

async fn tour(server: &Running) -> anyhow::Result<()> {
    let endpoint = channel::endpoint(&server.grpc.to_string(), ClientTlsConfig::new())?;
    let channel = Bearer::new(None)?.on(endpoint.connect().await?);
    let mut client = CheckClient::new(channel);
    let webhooks = server.webhooks.as_ref().context("the demo has no webhook port")?;
    add_activity(&mut client, webhooks).await?;
    let mut check = async |story: &str, account: &str, feature: &str, quantity| {
        let request = pb::CheckRequest {
            account: account.into(),
            feature: feature.into(),
            quantity,
            ..Default::default()
        };
        tell(story, account, feature, &client.check(request).await.answer()?)
    };

    check("1. acme is on a Pro trial.", "acme", "export", None).await?;
    check("2. globex has never paid.", "globex", "export", None).await?;
    pay(webhooks, "demo", Some("globex"), "price_pro_monthly").await?;
    check(
        "3. A signed Stripe event reports that globex has bought Pro and two extra seats.",
        "globex",
        "export",
        None,
    )
    .await?;
    check("4. globex wants an eighth seat.", "globex", "seats", Some(8)).await?;
    let request = pb::ConsumeRequest {
        account: "globex".into(),
        feature: "api_calls".into(),
        quantity: Some(250),
        idempotency_key: "demo".into(),
        ..Default::default()
    };
    let decision = client.consume(request).await.answer()?.decision.unwrap_or_default();
    tell("5. globex makes 250 API calls, which are counted.", "globex", "api_calls", &decision)?;

    say!("The support console: http://{}/console/", server.http)?;
    say!("")?;
    say!("Try it yourself, with acme, globex or initech:")?;
    say!(
        "  curl -s http://{}/entitled.v1.EntitlementService/Check -H 'content-type: application/json' \
         -d '{{\"account\":\"initech\",\"feature\":\"export\"}}'",
        server.http
    )?;
    say!("  entitled explain globex --server {}", server.grpc)?;
    Ok(say!("")?)
}

fn tell(
    story: &str,
    account: &str,
    feature: &str,
    decision: &pb::CheckResponse,
) -> anyhow::Result<()> {
    say!("{story}")?;
    show_decision(account, feature, decision)?;
    Ok(say!("")?)
}

/// Present usage, and two payments that need someone's attention.
async fn add_activity(client: &mut CheckClient, webhooks: &Address) -> anyhow::Result<()> {
    let uses = [
        ("api_calls", "", 8400),
        ("messages", "member-1", 200),
        ("messages", "member-2", 130),
        ("messages", "member-3", 35),
    ];
    for (feature, member, quantity) in uses {
        let request = pb::ConsumeRequest {
            account: "umbrella".into(),
            feature: feature.into(),
            member: member.into(),
            quantity: Some(quantity),
            idempotency_key: format!("{feature} {member}"),
            ..Default::default()
        };
        client.consume(request).await.answer()?;
    }
    pay(webhooks, "stranger", None, "price_pro_monthly").await?;
    pay(webhooks, "wonka", Some("wonka"), "price_launch_offer").await
}

/// Posts what Stripe would.
async fn pay(
    webhooks: &Address,
    id: &str,
    account: Option<&str>,
    price: &str,
) -> anyhow::Result<()> {
    let now = Utc::now().timestamp();
    let item = |price: &str, quantity| json!({ "price": { "id": price }, "quantity": quantity, "current_period_end": now + 30 * 86_400 });
    let subscription = json!({
        "id": format!("sub_{id}"),
        "customer": format!("cus_{id}"),
        "status": "active",
        "metadata": { "account_id": account },
        "billing_cycle_anchor": now,
        "items": { "data": [item(price, 1), item("price_extra_seat", 2)] },
    });
    let kind = "customer.subscription.created";
    let body = json!({ "id": format!("evt_{id}"), "type": kind, "created": now, "data": { "object": subscription } });
    let key = hmac::Key::new(hmac::HMAC_SHA256, WEBHOOK_SECRET.as_bytes());
    let signature =
        hex::encode(signature::sign(&key, &format!("{now}."), body.to_string().as_bytes()));

    // Plain HTTP to this machine needs neither a proxy nor the system's certificates.
    let client =
        reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(10));
    let request = client.build()?.post(format!("http://{webhooks}/webhooks/stripe"));
    let request = request.header("stripe-signature", format!("t={now},v1={signature}"));
    let status = request.body(body.to_string()).send().await?.status();
    ensure!(status.is_success(), "the webhook was answered with {status}");
    Ok(())
}
