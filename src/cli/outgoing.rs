//! `tail`, `deliveries` and `token`.

use std::io::{self, Write};

use anyhow::{Context, ensure};
use clap::{Args, Subcommand};
use entitled_core::limits;

use super::{
    Outcome, Verdict,
    accounts::Target,
    check::{Member, Roles},
    connect::{AdminClient, Answer, next},
    output::{self, count, say},
};
use crate::{
    config,
    service::tokens,
    wire::pb::{self, list_failed_deliveries_response::Delivery},
};

#[derive(Args)]
pub struct Tail {
    /// Go on after the event that was printed with this cursor
    #[arg(long, conflicts_with = "all")]
    cursor: Option<String>,
    /// Begin with the oldest event that is kept, instead of the next new one
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    target: Target,
}

impl Tail {
    pub async fn run(self) -> Outcome {
        let request = pb::StreamEventsRequest {
            cursor: self.cursor.unwrap_or_default(),
            only_new: !self.all,
        };
        let mut stream = self.target.server.admin().await?.stream_events(request).await.answer()?;
        while let Some(message) = next(&mut stream).await? {
            self.target.style.show(&message, |message| {
                say!(
                    "{} {}",
                    message.cursor,
                    message.event.as_ref().map_or("", |event| &event.json)
                )
            })?;
        }
        Ok(Verdict::Yes)
    }
}

#[derive(Args)]
pub struct Deliveries {
    #[command(subcommand)]
    action: Option<DeliveryAction>,
    #[command(flatten)]
    target: Target,
}

#[derive(Subcommand)]
enum DeliveryAction {
    /// List them, each with its last error (the default)
    List,
    /// Send events again, under the same ids
    Replay {
        /// Every listed event if left out
        ids: Vec<String>,
    },
}

impl Deliveries {
    pub async fn run(self) -> Outcome {
        let (style, mut admin) = (self.target.style, self.target.server.admin().await?);
        let Some(DeliveryAction::Replay { mut ids }) = self.action else {
            let failed = failed(&mut admin).await?;
            failed.iter().try_for_each(|it| style.show(it, show_delivery))?;
            if failed.is_empty() && !style.json {
                say!("no delivery is failing")?;
            }
            return Ok(Verdict::Yes);
        };
        let (named, mut total) = (!ids.is_empty(), pb::ReplayDeliveriesResponse::default());
        if !named {
            ids = failed(&mut admin)
                .await?
                .into_iter()
                .filter_map(|delivery| Some(delivery.event?.id))
                .collect();
        }
        for ids in ids.chunks(limits::MAX_BATCH) {
            total.replayed += admin
                .replay_deliveries(pb::ReplayDeliveriesRequest { event_ids: ids.into() })
                .await
                .answer()?
                .replayed;
        }
        ensure!(total.replayed > 0 || !named, "no such delivery is failing");
        style.show(&total, |it| say!("{} will be sent again", count(it.replayed, "event")))?;
        Ok(Verdict::Yes)
    }
}

async fn failed(admin: &mut AdminClient) -> anyhow::Result<Vec<Delivery>> {
    let (mut request, mut all) = (
        pb::ListFailedDeliveriesRequest { page_size: 1000, page_token: String::new() },
        Vec::new(),
    );
    loop {
        let page = admin.list_failed_deliveries(request.clone()).await.answer()?;
        all.extend(page.deliveries);
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            return Ok(all);
        }
    }
}

fn show_delivery(delivery: &Delivery) -> io::Result<()> {
    delivery
        .event
        .iter()
        .try_for_each(|event| say!("{} {} for {}", event.id, event.r#type, event.account))?;
    let next = output::time(delivery.next_attempt_at)
        .map_or("given up".into(), |time| format!("next at {time}"));
    say!("  {}; {}, {next}", delivery.last_error, count(delivery.attempts, "attempt"))
}

#[derive(Subcommand)]
pub enum Token {
    /// Print a new signing key, for --token-keys
    Keygen,
    /// Print a token of an account's entitlements
    Issue {
        /// Your own id for the customer
        account: String,
        /// How long it lives at most
        #[arg(long, value_name = "TIME", default_value = "5m", value_parser = config::period)]
        ttl: std::time::Duration,
        /// Its `aud` claim
        #[arg(long, value_name = "TEXT")]
        audience: Option<String>,
        #[command(flatten)]
        roles: Roles,
        #[command(flatten)]
        member: Member,
        #[command(flatten)]
        target: Box<Target>,
    },
}

impl Token {
    pub async fn run(self) -> Outcome {
        let Self::Issue {
            account,
            ttl,
            audience,
            roles: Roles { roles },
            member: Member { member },
            target,
        } = self
        else {
            io::stdout()
                .write_all(tokens::generate_key().ok().context("cannot make a key")?.as_bytes())?;
            return Ok(Verdict::Yes);
        };
        let ttl_seconds = ttl.as_secs().try_into().unwrap_or(u32::MAX);
        let request = pb::IssueTokenRequest {
            account,
            roles,
            ttl_seconds,
            audience: audience.unwrap_or_default(),
            min_revision: 0,
            member,
        };
        let answer = target.server.checks().await?.issue_token(request).await.answer()?;
        target.style.show(&answer, |it| say!("{}", it.token))?;
        Ok(Verdict::Yes)
    }
}
