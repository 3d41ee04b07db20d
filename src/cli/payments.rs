//! `sync` and `events`.

use std::{
    collections::BTreeSet,
    io::{self, IsTerminal},
};

use clap::{Args, Subcommand};
use entitled_core::input::value;

use super::{
    Outcome, Verdict,
    accounts::Target,
    connect::{AdminClient, Answer, Server},
    output::{self, count, name, say},
};
use crate::{
    store::billing::Problem,
    wire::{ProtoEnum, pb},
};

/// The server may sit out several of a provider's rate limits within one call.
const PROVIDER_SECONDS: u64 = 600;

#[derive(Args)]
pub struct Sync {
    /// Such as stripe; the server must have its API key
    provider: String,
    /// List the accounts that would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    server: Server,
}

impl Sync {
    pub async fn run(self) -> Outcome {
        let mut admin = self.server.admin_waiting(PROVIDER_SECONDS).await?;
        let Self { provider, dry_run, .. } = self;
        let mut request = pb::SyncProviderRequest { provider, page_token: String::new(), dry_run };
        let (progress, mut changed, mut problems) = (output::progress(None), BTreeSet::new(), 0);
        loop {
            let page = admin.sync_provider(request.clone()).await.answer()?;
            progress.inc(page.read.into());
            if !io::stderr().is_terminal() && page.read > 0 {
                output::warn(format_args!("{} read", progress.position()));
            }
            if !page.warning.is_empty() {
                progress.suspend(|| output::warn(format_args!("warning: {}", page.warning)));
            }
            changed.extend(page.changed_accounts);
            problems += u64::from(page.problems);
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                break;
            }
        }
        let read = progress.position();
        progress.finish_and_clear();
        changed
            .iter()
            .filter(|_| dry_run)
            .try_for_each(|account| say!("would change {account}"))?;
        let verb = if dry_run { "would change" } else { "changed" };
        say!("{read} read; {} {verb}", count(changed.len() as u64, "account"))?;
        // A link that was read later may have mended some, so there is no exact number to give.
        if problems > 0 {
            let when = if dry_run { "after a real run, " } else { "" };
            say!("some may need attention; {when}see `entitled events`")?;
        }
        Ok(Verdict::Yes)
    }
}

#[derive(Args)]
pub struct Events {
    #[command(subcommand)]
    action: Option<Action>,
    /// Only this problem: unlinked, unmapped_price, unreadable, needs_api, ambiguous_order,
    /// other_account, unconfirmed, account_full, refunded, disputed, partly_refunded,
    /// spent_and_reversed, paid_after_end, untraced, late_line or unbilled_overage
    #[arg(long, global = true, value_parser = |text: &str| value::word::<Problem>(text, &[]))]
    problem: Option<Problem>,
    #[command(flatten)]
    target: Target,
}

#[derive(Subcommand)]
enum Action {
    /// List them, each with what to do (the default)
    List,
    /// Read events again with the present catalog, links and keys; exits 1 if any is still stuck
    Replay {
        /// Every listed event if left out
        ids: Vec<String>,
        /// Send overage whose outcome is unknown, once you have seen that Stripe lacks it
        #[arg(long, requires = "ids")]
        resend: bool,
    },
    /// Take events off the list without changing any account
    Dismiss {
        /// Their ids, as listed
        #[arg(required = true)]
        ids: Vec<String>,
    },
}

impl Events {
    pub async fn run(self) -> Outcome {
        let style = self.target.style;
        let mut admin = self.target.server.admin_waiting(PROVIDER_SECONDS).await?;
        let mut verdict = Verdict::Yes;
        match self.action.unwrap_or(Action::List) {
            Action::List => {
                let events = list(&mut admin, self.problem).await?;
                events.iter().try_for_each(|event| style.show(event, show))?;
                if events.is_empty() && !style.json {
                    say!("no payment event needs attention")?;
                }
            }
            Action::Replay { mut ids, resend } => {
                let everything = ids.is_empty();
                if everything {
                    let listed = list(&mut admin, self.problem).await?.into_iter().map(|it| it.id);
                    ids = listed.collect::<BTreeSet<_>>().into_iter().collect();
                }
                for id in ids {
                    let request = pb::ReplayPaymentEventRequest { id: id.clone(), resend };
                    let answer = match admin.replay_payment_event(request).await {
                        // Replaying one event can settle another.
                        Err(status) if everything && status.code() == tonic::Code::NotFound => {
                            continue;
                        }
                        outcome => outcome.answer()?,
                    };
                    style.show(&answer, |it| match it.remaining.as_slice() {
                        [] => say!("{id} is settled"),
                        remaining => remaining.iter().try_for_each(show),
                    })?;
                    if !answer.remaining.is_empty() {
                        verdict = Verdict::No;
                    }
                }
            }
            Action::Dismiss { ids } => {
                for id in ids {
                    let request = pb::DismissPaymentEventRequest { id: id.clone() };
                    let answer = admin.dismiss_payment_event(request).await.answer()?;
                    style.show(&answer, |_| say!("{id} is dismissed"))?;
                }
            }
        }
        Ok(verdict)
    }
}

async fn list(
    admin: &mut AdminClient,
    problem: Option<Problem>,
) -> anyhow::Result<Vec<pb::PaymentEvent>> {
    let problem = problem.map_or(0, ProtoEnum::to_wire);
    let mut request =
        pb::ListPaymentEventsRequest { problem, page_size: 1000, ..Default::default() };
    let mut events = Vec::new();
    loop {
        let page = admin.list_payment_events(request.clone()).await.answer()?;
        events.extend(page.events);
        if page.next_page_token.is_empty() {
            return Ok(events);
        }
        request.page_token = page.next_page_token;
    }
}

fn show(it: &pb::PaymentEvent) -> io::Result<()> {
    let received = output::time(it.received_at).unwrap_or_default();
    say!("{} {} ({} {}, {received})", it.provider, it.id, it.r#type, it.subject)?;
    say!("{}", format!("  {} {}", name::<Problem>(it.problem), it.detail).trim_end())?;
    say!("  {}", it.advice)
}
