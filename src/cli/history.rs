//! `explain` and `report`.

use std::io;

use clap::Args;
use entitled_core::{
    decide::Phase,
    input::{date::Edge, value},
    text::quoted,
};

use super::{
    Outcome, Verdict,
    accounts::Target,
    check::{Member, Roles, show_decision, show_entitlements},
    connect::Answer,
    dates::DateFlags,
    output::{self, count, name, say},
};
use crate::wire::pb;

#[derive(Args)]
pub struct Explain {
    /// Your own id for the customer, or a provider's customer or subscription id
    account: String,
    /// Also explain the verdict for this feature
    feature: Option<String>,
    /// Decide from the facts and the catalog that were in force then
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    as_of: Option<String>,
    /// As for `check`
    #[arg(long, value_name = "N", requires = "feature", value_parser = value::count::<u64>)]
    quantity: Option<u64>,
    #[command(flatten)]
    roles: Roles,
    #[command(flatten)]
    member: Member,
    #[command(flatten)]
    dates: DateFlags,
    #[command(flatten)]
    target: Target,
}

impl Explain {
    pub async fn run(self) -> Outcome {
        let request = pb::ExplainRequest {
            account: self.account,
            feature: self.feature.unwrap_or_default(),
            as_of: self.dates.read("--as-of", self.as_of.as_deref(), Edge::End)?,
            roles: self.roles.roles,
            quantity: self.quantity,
            member: self.member.member,
            provider_ids: true,
        };
        let answer = self.target.server.admin().await?.explain(request.clone()).await.answer()?;
        self.target.style.show(&answer, |explanation| show_explanation(&request, explanation))?;
        Ok(Verdict::Yes)
    }
}

fn show_explanation(
    asked: &pb::ExplainRequest,
    explanation: &pb::ExplainResponse,
) -> io::Result<()> {
    let time = |at| output::time(at).unwrap_or_default();
    asked.as_of.iter().try_for_each(|at| say!("As of {}:", time(Some(*at))))?;
    let account =
        if explanation.account.is_empty() { &asked.account } else { &explanation.account };
    if *account != asked.account {
        say!("{} belongs to the account {}.", asked.account, quoted(account))?;
    }
    if explanation.unknown_account {
        let nearest = Some(&explanation.nearest).filter(|it| !it.is_empty());
        let hint = nearest.map(|it| format!(" Did you mean {}?", quoted(it))).unwrap_or_default();
        say!("The account {} is unknown.{hint}", quoted(account))?;
    }
    match &explanation.decision {
        Some(decision) => show_decision(account, &asked.feature, decision)?,
        None => explanation
            .entitlements
            .iter()
            .try_for_each(|entitlements| show_entitlements(account, entitlements))?,
    }
    if !explanation.plan_version.is_empty() {
        say!("The plan is held on the terms of {}.", explanation.plan_version)?;
    }
    if explanation.decision.is_none() && !explanation.features_left_out.is_empty() {
        say!(
            "Left out, as their usage then is no longer kept: {}",
            explanation.features_left_out.join(", ")
        )?;
    }
    say!("")?;
    say!("So far (every write since {}):", time(explanation.timeline_from))?;
    for happening in &explanation.timeline {
        let changes = happening.changes.iter();
        if happening.actor.is_empty() {
            changes
                .into_iter()
                .try_for_each(|change| say!("  {}  {change}", time(happening.at)))?;
        } else {
            say!(
                "  {}  revision {}, by {}",
                time(happening.at),
                happening.revision,
                happening.actor
            )?;
            changes.into_iter().try_for_each(|change| say!("      {change}"))?;
        }
    }
    say!("")?;
    say!(
        "If nothing changes:{}",
        if explanation.outlook.is_empty() { " it stays as it is." } else { "" }
    )?;
    explanation.outlook.iter().try_for_each(|step| {
        let changes = [("gains", &step.features_gained), ("loses", &step.features_lost)];
        let changes = changes
            .iter()
            .filter(|(_, features)| !features.is_empty())
            .map(|(verb, features)| format!("; {verb} {}", features.join(", ")));
        say!(
            "  {}  plan {}, phase {}{}",
            time(step.at),
            step.effective_plan,
            name::<Phase>(step.phase),
            changes.collect::<String>()
        )
    })
}

#[derive(Args)]
pub struct Report {
    /// How many days to cover, today included
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    days: u32,
    /// How often an account must have hit a paywall to count
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    min_denials: u32,
    /// The length of each list
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=1000))]
    limit: u32,
    #[command(flatten)]
    target: Target,
}

impl Report {
    pub async fn run(self) -> Outcome {
        let Self { days, min_denials, limit, target } = self;
        let request = pb::GetReportRequest { days, min_denials, limit };
        let answer = target.server.admin_waiting(600).await?.get_report(request).await.answer()?;
        target.style.show(&answer, |report| {
            let none = if report.features.is_empty() { " none" } else { "" };
            say!("Denials since {}:{none}", output::time(report.since).unwrap_or_default())?;
            for row in &report.features {
                say!("  {:>9}  {} ({})", row.denials, row.feature, count(row.accounts, "account"))?;
            }
            say!("")?;
            let (accounts, times) =
                (count(report.paywalled_accounts, "account"), count(min_denials, "time"));
            say!(
                "{accounts} hit a paywall at least {times}, and {} then upgraded",
                report.upgraded_accounts
            )?;
            report.accounts.iter().try_for_each(|row| {
                say!(
                    "  {:>9}  {}, mostly on {}{}",
                    row.denials,
                    row.account,
                    row.feature,
                    if row.upgraded { "; upgraded" } else { "" }
                )
            })
        })?;
        Ok(Verdict::Yes)
    }
}
