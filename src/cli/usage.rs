//! `consume`, `release` and `usage`.

use clap::Args;
use entitled_core::input::value;

use super::{
    Outcome, Verdict,
    accounts::Target,
    check::{Member, Roles, show_decision},
    connect::Answer,
    output::{self, say},
};
use crate::wire::pb;

#[derive(Args)]
pub struct Consume {
    /// Your own id for the customer
    account: String,
    /// A feature that is metered, or that draws on a meter
    feature: String,
    /// Names this use; repeating it counts once
    idempotency_key: String,
    /// How much to use
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value::count::<u64>)]
    quantity: u64,
    /// The work is done: record it even past a hard limit
    #[arg(long)]
    already_used: bool,
    #[command(flatten)]
    member: Member,
    #[command(flatten)]
    roles: Roles,
    #[command(flatten)]
    target: Target,
}

impl Consume {
    pub async fn run(self) -> Outcome {
        let Self {
            account,
            feature,
            idempotency_key,
            quantity,
            already_used,
            member: Member { member },
            roles: Roles { roles },
            target,
        } = self;
        let request = pb::ConsumeRequest {
            account,
            feature,
            idempotency_key,
            quantity: Some(quantity),
            roles,
            member,
            already_used,
        };
        let answer = target.server.checks().await?.consume(request.clone()).await.answer()?;
        let decision = answer.decision.unwrap_or_default();
        target.style.show(&decision, |it| {
            show_decision(&request.account, &request.feature, it)?;
            if answer.released {
                say!("  released since: {}", answer.released_quantity)
            } else {
                Ok(())
            }
        })?;
        Ok(decision.allowed.into())
    }
}

#[derive(Args)]
pub struct Release {
    /// Your own id for the customer
    account: String,
    /// The one that `consume` was given
    idempotency_key: String,
    /// Give back only this much, to settle an estimate
    #[arg(long, value_name = "N", value_parser = value::count::<u64>)]
    quantity: Option<u64>,
    #[command(flatten)]
    target: Target,
}

impl Release {
    pub async fn run(self) -> Outcome {
        let Self { account, idempotency_key, quantity, target } = self;
        let answer = target
            .server
            .checks()
            .await?
            .release(pb::ReleaseRequest { account, idempotency_key, quantity })
            .await
            .answer()?;
        target.style.show(&answer, |it| say!("{} given back", it.quantity))?;
        Ok(Verdict::Yes)
    }
}

#[derive(Args)]
pub struct Usage {
    /// Your own id for the customer
    account: String,
    /// A metered feature
    feature: String,
    /// How many periods to show at most, up to 1000
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=1000))]
    limit: u32,
    #[command(flatten)]
    member: Member,
    #[command(flatten)]
    target: Target,
}

impl Usage {
    pub async fn run(self) -> Outcome {
        let Self { account, feature, limit, member: Member { member }, target } = self;
        let mut client = target.server.checks().await?;
        let check = pb::CheckRequest {
            account: account.clone(),
            feature: feature.clone(),
            member: member.clone(),
            ..Default::default()
        };
        let request = pb::GetUsageRequest {
            account,
            feature,
            member,
            page_size: limit,
            page_token: String::new(),
        };
        let answer = client.get_usage(request).await.answer()?;
        let quota = client.check(check).await.answer()?.quota.unwrap_or_default();
        target.style.show(&answer, |answer| {
            for it in &answer.periods {
                let [start, end] =
                    [it.start, it.end].map(|time| output::time(time).unwrap_or_else(|| "-".into()));
                let open = if it.closed { "" } else { ", so far" };
                say!("{start} to {end}: {} used, {} overage{open}", it.used, it.overage)?;
            }
            if answer.periods.is_empty() {
                say!("nothing used")?;
            }
            if quota.debt > 0 { say!("debt: {}", quota.debt) } else { Ok(()) }
        })?;
        Ok(Verdict::Yes)
    }
}
