//! `check`, `entitlements` and `watch`.

use std::io;

use clap::Args;
use entitled_core::{
    catalog::Action,
    decide::{Code, Remedy},
    input::{date::Edge, value},
};

use super::{
    Outcome, Verdict,
    accounts::Target,
    connect::{Answer, Server, next},
    dates::DateFlags,
    output::{self, Style, name, say},
};
use crate::wire::{ProtoEnum, decision::setting_json, pb};

#[derive(Args)]
pub struct Roles {
    /// A role of the acting user; may be repeated
    #[arg(long = "role", value_name = "ROLE")]
    pub roles: Vec<String>,
}

#[derive(Args)]
pub struct Member {
    /// A user, workspace or project within the account, for what is counted for each
    #[arg(long, value_name = "ID", default_value = "", hide_default_value = true)]
    pub member: String,
}

#[derive(Args)]
struct Asking {
    #[command(flatten)]
    member: Member,
    #[command(flatten)]
    roles: Roles,
    /// Judge the present facts at this time instead of now
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<String>,
    /// Answer from facts at least this new
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    min_revision: u64,
    #[command(flatten)]
    dates: DateFlags,
    #[command(flatten)]
    server: Server,
    #[command(flatten)]
    style: Style,
}

#[derive(Args)]
pub struct Check {
    /// Your own id for the customer
    account: String,
    /// A feature of the catalog
    feature: String,
    /// For a limit, the total wanted; for a metered feature, the further amount
    #[arg(long, value_name = "N", value_parser = value::count::<u64>)]
    quantity: Option<u64>,
    /// read or write, instead of the feature's own action
    #[arg(long, value_parser = |text: &str| value::word::<Action>(text, &[]))]
    action: Option<Action>,
    /// Instead of the catalog's grace period
    #[arg(long, value_name = "DAYS")]
    grace_days: Option<u32>,
    /// Instead of the catalog's warning window
    #[arg(long, value_name = "DAYS")]
    warning_days: Option<u32>,
    #[command(flatten)]
    asking: Asking,
}

impl Check {
    pub async fn run(self) -> Outcome {
        let Asking {
            member: Member { member },
            roles: Roles { roles },
            at,
            min_revision,
            dates,
            server,
            style,
        } = self.asking;
        let request = pb::CheckRequest {
            account: self.account,
            feature: self.feature,
            action: self.action.map_or(0, ProtoEnum::to_wire),
            roles,
            at: dates.read("--at", at.as_deref(), Edge::End)?,
            min_revision,
            grace_days: self.grace_days,
            warning_days: self.warning_days,
            quantity: self.quantity,
            member,
        };
        let decision = server.checks().await?.check(request.clone()).await.answer()?;
        style.show(&decision, |decision| {
            show_decision(&request.account, &request.feature, decision)
        })?;
        Ok(decision.allowed.into())
    }
}

pub fn show_decision(account: &str, feature: &str, decision: &pb::CheckResponse) -> io::Result<()> {
    let (verdict, may) = if decision.allowed { ("allowed", "may") } else { ("denied", "may not") };
    say!("{verdict}: {account} {may} use {feature} (plan {})", decision.effective_plan)?;
    for reason in &decision.reasons {
        say!("  {}: {}", name::<Code>(reason.code), reason.message)?;
    }
    output::standing(decision.standing.as_ref())?;
    decision.quota.iter().try_for_each(|quota| say!("  {}", in_words(quota)))?;
    decision
        .pools
        .iter()
        .try_for_each(|(pool, quota)| say!("  draws on {pool}: {}", in_words(quota)))?;
    let (verb, place) =
        if decision.remedy() == pb::Remedy::Pay { ("pay for", "pay") } else { ("buy", "buy") };
    if decision.remedy() != pb::Remedy::Unspecified {
        say!("  remedy: {}", name::<Remedy>(decision.remedy))?;
    }
    for (kind, id) in [
        ("plan", &decision.required_plan),
        ("add-on", &decision.required_addon),
        ("pack", &decision.required_pack),
    ] {
        if !id.is_empty() {
            say!("  to {verb}: {kind} {id}")?;
        }
    }
    if !decision.upgrade_url.is_empty() {
        say!("  {place} at: {}", decision.upgrade_url)?;
    }
    show_freshness(decision.valid_until, decision.stale)
}

fn in_words(quota: &pb::Quota) -> String {
    let parts = [
        Some(quota.limit.map_or("unlimited".into(), |limit| format!("limit {limit}"))),
        (quota.used > 0).then(|| format!("used {}", quota.used)),
        (quota.overage > 0).then(|| format!("overage {}", quota.overage)),
        (quota.debt > 0).then(|| format!("debt {}", quota.debt)),
        (quota.rolled_over > 0).then(|| format!("{} rolled over", quota.rolled_over)),
        quota.cap.map(|cap| format!("cap {cap}")),
        output::time(quota.resets_at).map(|time| format!("resets {time}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn show_freshness(valid_until: Option<pbjson_types::Timestamp>, stale: bool) -> io::Result<()> {
    if let Some(until) = output::time(valid_until) {
        say!("  holds until: {until}")?;
    }
    if stale { say!("  stale: the server could not confirm that this is current") } else { Ok(()) }
}

#[derive(Args)]
pub struct Entitlements {
    /// Your own id for the customer
    account: String,
    #[command(flatten)]
    asking: Asking,
}

impl Entitlements {
    pub async fn run(self) -> Outcome {
        let Asking {
            member: Member { member },
            roles: Roles { roles },
            at,
            min_revision,
            dates,
            server,
            style,
        } = self.asking;
        let at = dates.read("--at", at.as_deref(), Edge::End)?;
        let request = pb::GetEntitlementsRequest {
            account: self.account.clone(),
            roles,
            at,
            min_revision,
            member,
        };
        let answer = server.checks().await?.get_entitlements(request).await.answer()?;
        let entitlements = answer.entitlements.unwrap_or_default();
        style.show(&entitlements, |entitlements| show_entitlements(&self.account, entitlements))?;
        Ok(Verdict::Yes)
    }
}

pub fn show_entitlements(account: &str, entitlements: &pb::Entitlements) -> io::Result<()> {
    say!("{account} is on plan {}", entitlements.effective_plan)?;
    output::standing(entitlements.standing.as_ref())?;
    show_freshness(entitlements.valid_until, entitlements.stale)?;
    let width =
        entitlements.features.keys().map(|feature| feature.chars().count()).max().unwrap_or(0);
    for (feature, access) in &entitlements.features {
        let verdict = if access.allowed { "allowed" } else { "denied " };
        let quota =
            access.quota.map(|quota| format!(" ({})", in_words(&quota))).unwrap_or_default();
        say!("  {verdict}  {feature:width$}  {}{quota}", name::<Code>(access.reason))?;
    }
    entitlements
        .values
        .iter()
        .try_for_each(|(name, value)| say!("  value    {name} = {}", setting_json(value)))
}

#[derive(Args)]
pub struct Watch {
    /// Your own id for the customer
    account: String,
    #[command(flatten)]
    roles: Roles,
    #[command(flatten)]
    member: Member,
    #[command(flatten)]
    target: Target,
}

impl Watch {
    pub async fn run(self) -> Outcome {
        let request = pb::WatchRequest {
            account: self.account.clone(),
            roles: self.roles.roles,
            member: self.member.member,
        };
        let mut stream = self.target.server.checks().await?.watch(request).await.answer()?;
        while let Some(message) = next(&mut stream).await? {
            self.target.style.show(&message.entitlements.unwrap_or_default(), |entitlements| {
                show_entitlements(&self.account, entitlements)
            })?;
        }
        Ok(Verdict::Yes)
    }
}
