//! The commands that read and change one account.

use std::io;

use anyhow::ensure;
use clap::{ArgGroup, Args, Subcommand};
use entitled_core::{account::State, input::value, subscription::Status, text::quoted};

use super::{
    Outcome, Verdict,
    connect::{AdminClient, Answer, Server},
    output::{self, Style, name, say},
    write::{self, Write, request},
};
use crate::wire::{ProtoEnum, pb};

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    pub server: Server,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Account {
    #[command(subcommand)]
    action: AccountAction,
    #[command(flatten)]
    write: Write,
}

#[derive(Subcommand)]
enum AccountAction {
    /// Show what is stored about an account
    Get {
        /// Your own id for the customer
        account: String,
    },
    /// Create an account, or replace all of its own fields, its state too; `set` changes only some
    Put {
        /// Your own id for the customer
        account: String,
        /// active, pending, suspended or closed
        #[arg(long, default_value = "active", value_parser = value::state)]
        state: State,
        /// It has every feature
        #[arg(long)]
        beta: bool,
        /// It keeps the default plan's features under any lapse policy
        #[arg(long)]
        in_setup: bool,
    },
    /// Change only the fields that are named
    #[command(group(ArgGroup::new("fields").args(["state", "beta", "in_setup"]).multiple(true).required(true)))]
    Set {
        /// Your own id for the customer
        account: String,
        /// active, pending, suspended or closed
        #[arg(long, value_parser = value::state)]
        state: Option<State>,
        /// Whether it has every feature
        #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = value::flag)]
        beta: Option<bool>,
        /// Whether it keeps the default plan's features under any lapse policy
        #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", value_parser = value::flag)]
        in_setup: Option<bool>,
    },
    /// List every account
    List,
    /// Remove an account and everything known about it
    Erase {
        /// Your own id for the customer
        account: String,
        /// Remove only this member's counts and periods
        #[arg(long, value_name = "ID")]
        member: Option<String>,
    },
}

impl Account {
    pub async fn run(self) -> Outcome {
        let (write, target, mut admin) =
            (&self.write, &self.write.target, self.write.admin().await?);
        match self.action {
            AccountAction::Get { account } => {
                let answer = admin.get_account(pb::GetAccountRequest { account }).await.answer()?;
                target.style.show(&answer, show_account)?;
                Ok(Verdict::Yes)
            }
            AccountAction::Put { account: id, state, beta, in_setup } => {
                let account = Some(pb::Account { id, state: state.to_wire(), beta, in_setup });
                let answer = admin
                    .put_account(request!(write, PutAccountRequest { account }))
                    .await
                    .answer()?;
                write.done(&answer, None, &answer.effect, answer.revision)
            }
            AccountAction::Set { account, state, beta, in_setup } => {
                let state = state.map_or(0, State::to_wire);
                let request =
                    request!(write, UpdateAccountRequest { account, state, beta, in_setup });
                let answer = admin.update_account(request).await.answer()?;
                write.done(&answer, None, &answer.effect, answer.revision)
            }
            AccountAction::List => {
                let line =
                    |it: &pb::AccountRecord| say!("{}", summary(it.account.as_ref(), it.revision));
                Ok(each_account(&mut admin, false, |record| target.style.show(record, line))
                    .await?
                    .into())
            }
            AccountAction::Erase { account, member: Some(member) } => {
                ensure!(
                    !write.dry_run && write.expected_revision.is_none(),
                    "erasing a member has no dry run and no revision"
                );
                let request = pb::EraseMemberRequest { account, member };
                let answer = admin.erase_member(request).await.answer()?;
                let what =
                    if answer.erased { "erased" } else { "there was no such member to erase" };
                target.style.show(&answer, |_| say!("{what}"))?;
                Ok(Verdict::Yes)
            }
            AccountAction::Erase { account, member: None } => {
                let answer = admin
                    .erase_account(request!(write, EraseAccountRequest { account }))
                    .await
                    .answer()?;
                write.done(&answer, Some("erased"), &answer.effect, answer.revision)
            }
        }
    }
}

/// Names each account that cannot be read, and says whether all could be.
pub async fn each_account<E>(
    admin: &mut AdminClient,
    with_opaque: bool,
    mut visit: impl FnMut(&pb::AccountRecord) -> Result<(), E>,
) -> anyhow::Result<bool>
where
    anyhow::Error: From<E>,
{
    let mut request = pb::ListAccountsRequest {
        page_size: 1000,
        page_token: String::new(),
        with_opaque,
        skip_unreadable: true,
    };
    let mut is_whole = true;
    loop {
        let page = admin.list_accounts(request.clone()).await.answer()?;
        page.accounts.iter().try_for_each(&mut visit)?;
        for account in &page.unreadable {
            output::warn(format_args!(
                "warning: left out {}, which the server cannot read",
                quoted(account)
            ));
            is_whole = false;
        }
        if page.next_page_token.is_empty() {
            return Ok(is_whole);
        }
        request.page_token = page.next_page_token;
    }
}

fn summary(account: Option<&pb::Account>, revision: u64) -> String {
    let Some(it) = account else { return String::new() };
    let flags = [(it.beta, ", beta"), (it.in_setup, ", in setup")];
    let flags: String = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).collect();
    format!("{}: {}{flags}, revision {revision}", it.id, name::<State>(it.state))
}

fn show_account(it: &pb::GetAccountResponse) -> io::Result<()> {
    say!("{}", summary(it.account.as_ref(), it.revision))?;
    let dated = |what: &str, time| {
        output::time(time).map(|it| format!(", {what} {it}")).unwrap_or_default()
    };
    for it in &it.subscriptions {
        let prices = it
            .items
            .iter()
            .filter_map(|item| Some((item.prices.first()?, item.quantity.or(it.quantity))));
        let goods =
            std::iter::once((&it.plan, it.quantity)).filter(|it| !it.0.is_empty()).chain(prices);
        let goods = Vec::from_iter(goods.map(|(name, quantity)| match quantity {
            None | Some(1) => name.clone(),
            Some(quantity) => format!("{name} × {quantity}"),
        }));
        let dates = dated("trial ends", it.trial_end)
            + &dated("period ends", it.period_end)
            + &dated("cancels", it.cancel_at);
        say!(
            "  subscription {}: {}, {}{dates}",
            it.id,
            goods.join(" ").trim(),
            name::<Status>(it.status)
        )?;
    }
    for it in &it.overrides {
        let effect = it.allow.map_or("adjusts", |allow| if allow { "grants" } else { "denies" });
        let numbers = [
            ("limit", it.limit),
            ("extra", it.extra),
            ("cap", it.cap),
            ("max overage", it.max_overage),
        ];
        let numbers = numbers.iter().filter_map(|(name, it)| Some(format!(", {name} {}", (*it)?)));
        let line = format!(
            "  override {effect} {}{}{} {}",
            it.feature,
            numbers.collect::<String>(),
            dated("until", it.expires_at),
            it.note
        );
        say!("{}", line.trim_end())?;
    }
    let meters = &it.meters;
    for it in &it.top_ups {
        let meter = meters.iter().find(|meter| meter.feature == it.feature);
        let drawn = meter.and_then(|meter| meter.drawn.get(&it.id));
        let drawn = drawn.map(|drawn| format!(", {drawn} used")).unwrap_or_default();
        let until = dated("until", it.expires_at);
        say!("  top-up {}: {} {}{until}{drawn}", it.id, it.amount, it.feature)?;
    }
    for it in meters {
        say!("  used {} {}{}", it.used, it.feature, dated("last on", it.used_at))?;
    }
    it.customers.iter().try_for_each(|it| say!("  customer {} at {}", it.id, it.provider))
}

#[derive(Args)]
pub struct Link {
    /// Your own id for the customer
    account: String,
    /// stripe, paddle, lemonsqueezy or standard
    provider: String,
    /// The provider's id for the customer
    customer: String,
    #[command(flatten)]
    write: Write,
}

impl Link {
    pub async fn run(self) -> Outcome {
        let Self { account, provider, customer, write } = self;
        let request = request!(write, LinkCustomerRequest { account, provider, customer });
        let answer = write.admin().await?.link_customer(request).await.answer()?;
        write.target.style.show(&answer, |it| show_link(&write, it))?;
        Ok(Verdict::Yes)
    }
}

fn show_link(flags: &Write, answer: &pb::LinkCustomerResponse) -> io::Result<()> {
    answer.effect.iter().try_for_each(write::tell)?;
    flags.tell_revision(Some("linked"), answer.revision)?;
    for moved in &answer.moved {
        match moved.from_account.as_str() {
            "" => say!("applied {}", moved.subscription)?,
            from => say!("moved {} from {}", moved.subscription, quoted(from))?,
        }
    }
    for kept in &answer.not_moved {
        say!("did not move {} from {}", kept.subscription, quoted(&kept.account))?;
        say!("  {}", kept.advice)?;
    }
    Ok(())
}
