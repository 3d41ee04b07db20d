//! The commands that put, move or delete a subscription, an override or a top-up.

use clap::{ArgGroup, Args, Subcommand};

use super::{
    Outcome, Verdict,
    connect::Answer,
    dates::DateFlags,
    write::{Write, request, tell_of},
};
use crate::transfer::{field::Field, row::Cells};

fn deletion(deleted: bool) -> &'static str {
    if deleted { "deleted" } else { "there was none to delete" }
}

#[derive(Args)]
pub struct Subscription {
    #[command(subcommand)]
    action: SubscriptionAction,
    #[command(flatten)]
    write: Write,
}

#[derive(Subcommand)]
enum SubscriptionAction {
    /// Create or replace a subscription
    Put(Box<PutSubscription>),
    /// Delete a subscription
    Delete {
        /// Your own id for the customer
        account: String,
        /// The id that it was put under
        id: String,
    },
    /// Move a subscription to another account, where later events, links and imports leave it
    Move {
        /// The account that has it now
        account: String,
        /// Its id, or PROVIDER:ID
        subscription: String,
        /// The account that is to have it
        to_account: String,
    },
}

#[derive(Args)]
struct PutSubscription {
    /// Your own id for the customer
    account: String,
    /// A plan, PLAN@VERSION, or an add-on
    plan: String,
    /// Putting the same id again replaces the subscription
    #[arg(long, default_value = "manual")]
    id: String,
    /// trialing, active, past_due, unpaid, incomplete, paused, canceled or expired
    /// [default: active, or trialing with --trial-end]
    #[arg(long)]
    status: Option<String>,
    /// Seats or add-on units
    #[arg(long, value_name = "N")]
    quantity: Option<String>,
    /// Before this it does not count
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    starts_at: Option<String>,
    /// Read only while trialing
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    trial_end: Option<String>,
    /// When the paid period began
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    period_start: Option<String>,
    /// Without it the subscription never ends
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    period_end: Option<String>,
    /// A scheduled cancellation
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    cancel_at: Option<String>,
    /// When payment first failed
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    past_due_since: Option<String>,
    /// When it was bought, which picks the plan's version
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    subscribed_at: Option<String>,
    /// What usage periods are counted from
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    anchor: Option<String>,
    /// A renewal is expected at the period's end
    #[arg(long)]
    auto_renew: bool,
    #[command(flatten)]
    dates: DateFlags,
}

impl Subscription {
    pub async fn run(self) -> Outcome {
        let write = &self.write;
        match self.action {
            SubscriptionAction::Put(it) => {
                let usual = if it.trial_end.is_some() { "trialing" } else { "active" };
                let cells = Cells::from([
                    (Field::Subscription, Some(it.id)),
                    (Field::Plan, Some(it.plan)),
                    (Field::Status, it.status.or(Some(usual.into()))),
                    (Field::Quantity, it.quantity),
                    (Field::StartsAt, it.starts_at),
                    (Field::TrialEnd, it.trial_end),
                    (Field::PeriodStart, it.period_start),
                    (Field::PeriodEnd, it.period_end),
                    (Field::CancelAt, it.cancel_at),
                    (Field::PastDueSince, it.past_due_since),
                    (Field::SubscribedAt, it.subscribed_at),
                    (Field::Anchor, it.anchor),
                    (Field::AutoRenew, Some(it.auto_renew.to_string())),
                ]);
                let subscription = Some(cells.subscription(&it.dates.rules().into())?);
                let request =
                    request!(write, PutSubscriptionRequest { account: it.account, subscription });
                let answer = write.admin().await?.put_subscription(request).await.answer()?;
                write.done(&answer, None, &answer.effect, answer.revision)
            }
            SubscriptionAction::Move { account, subscription, to_account } => {
                let request =
                    request!(write, MoveSubscriptionRequest { account, subscription, to_account });
                let answer =
                    write.admin().await?.move_subscription(request.clone()).await.answer()?;
                write.target.style.show(&answer, |it| {
                    tell_of(&request.account, &it.effect)?;
                    tell_of(&request.to_account, &it.to_effect)?;
                    write.tell_revision(Some("moved"), it.revision)
                })?;
                Ok(Verdict::Yes)
            }
            SubscriptionAction::Delete { account, id } => {
                let request =
                    request!(write, DeleteSubscriptionRequest { account, subscription: id });
                let answer = write.admin().await?.delete_subscription(request).await.answer()?;
                write.done(&answer, Some(deletion(answer.deleted)), &answer.effect, answer.revision)
            }
        }
    }
}

#[derive(Args)]
pub struct Override {
    #[command(subcommand)]
    action: OverrideAction,
    #[command(flatten)]
    write: Write,
}

#[derive(Subcommand)]
enum OverrideAction {
    /// Grant a feature, whatever the plan
    Allow(PutOverride),
    /// Deny a feature, whatever the plan
    Deny(PutOverride),
    /// Add to what the plans give (--extra), or cap a soft limit (--cap, --max-overage), without granting anything
    #[command(group(ArgGroup::new("adjustment").args(["extra", "cap", "max_overage"]).multiple(true).required(true)))]
    Put(PutOverride),
    /// Leave the feature to the plan again
    Delete {
        /// Your own id for the customer
        account: String,
        /// A feature of the catalog
        feature: String,
    },
}

#[derive(Args)]
struct PutOverride {
    /// Your own id for the customer
    account: String,
    /// A feature of the catalog
    feature: String,
    /// Without it the override holds for ever
    #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
    expires_at: Option<String>,
    /// With `allow`: in place of the plan's limit. Without it there is none
    #[arg(long, value_name = "N")]
    limit: Option<String>,
    /// With `put`: added to the limit, for as long as a plan includes the feature
    #[arg(long, value_name = "N", conflicts_with = "limit")]
    extra: Option<String>,
    /// The total at which a soft limit turns hard
    #[arg(long, value_name = "N")]
    cap: Option<String>,
    /// The most overage in a period, whatever the plan
    #[arg(long, value_name = "N")]
    max_overage: Option<String>,
    #[command(flatten)]
    dates: DateFlags,
}

impl Override {
    pub async fn run(self) -> Outcome {
        let write = &self.write;
        let allow = match self.action {
            OverrideAction::Allow(_) => Some(true),
            OverrideAction::Deny(_) => Some(false),
            _ => None,
        };
        match self.action {
            OverrideAction::Allow(it) | OverrideAction::Deny(it) | OverrideAction::Put(it) => {
                let cells = Cells::from([
                    (Field::Feature, Some(it.feature)),
                    (Field::Allow, allow.map(|it| it.to_string())),
                    (Field::OverrideExpiresAt, it.expires_at),
                    (Field::Limit, it.limit),
                    (Field::OverrideExtra, it.extra),
                    (Field::OverrideCap, it.cap),
                    (Field::OverrideMaxOverage, it.max_overage),
                    (Field::Note, write.note.clone()),
                ]);
                let exception = cells.exception(&it.dates.rules().into())?;
                let request = request!(
                    write,
                    PutOverrideRequest { account: it.account, r#override: Some(exception) }
                );
                // The override itself keeps the note, and its history shows that.
                let request =
                    crate::wire::pb::PutOverrideRequest { note: String::new(), ..request };
                let answer = write.admin().await?.put_override(request).await.answer()?;
                write.done(&answer, None, &answer.effect, answer.revision)
            }
            OverrideAction::Delete { account, feature } => {
                let request = request!(write, DeleteOverrideRequest { account, feature });
                let answer = write.admin().await?.delete_override(request).await.answer()?;
                write.done(&answer, Some(deletion(answer.deleted)), &answer.effect, answer.revision)
            }
        }
    }
}

#[derive(Args)]
pub struct TopUp {
    #[command(subcommand)]
    action: TopUpAction,
    #[command(flatten)]
    write: Write,
}

#[derive(Subcommand)]
enum TopUpAction {
    /// Create or replace a top-up
    Put {
        /// Your own id for the customer
        account: String,
        /// A metered feature
        feature: String,
        /// How many units to add
        amount: String,
        /// Putting the same id again adds nothing more; use the order's id
        #[arg(long)]
        id: String,
        /// Without it the top-up lasts until it is used
        #[arg(long, value_name = "DATE", allow_hyphen_values = true)]
        expires_at: Option<String>,
        #[command(flatten)]
        dates: DateFlags,
    },
    /// Move what is unspent of a top-up to another account
    Move {
        /// The account that has it now
        account: String,
        /// The top-up's id, as `account get` shows it
        id: String,
        /// The account to move it to
        to_account: String,
    },
    /// Delete a top-up
    Delete {
        /// Your own id for the customer
        account: String,
        /// The id that it was put under
        id: String,
    },
}

impl TopUp {
    pub async fn run(self) -> Outcome {
        let (write, mut admin) = (&self.write, self.write.admin().await?);
        match self.action {
            TopUpAction::Put { account, feature, amount, id, expires_at, dates } => {
                let cells = Cells::from([
                    (Field::TopUp, Some(id)),
                    (Field::Feature, Some(feature)),
                    (Field::TopUpAmount, Some(amount)),
                    (Field::TopUpExpiresAt, expires_at),
                ]);
                let top_up = Some(cells.top_up(&dates.rules().into())?);
                let answer = admin
                    .put_top_up(request!(write, PutTopUpRequest { account, top_up }))
                    .await
                    .answer()?;
                write.done(&answer, None, &answer.effect, answer.revision)
            }
            TopUpAction::Move { account, id, to_account } => {
                let request = request!(write, MoveTopUpRequest { account, id, to_account });
                let answer = admin.move_top_up(request.clone()).await.answer()?;
                write.target.style.show(&answer, |it| {
                    tell_of(&request.account, &it.effect)?;
                    tell_of(&request.to_account, &it.to_effect)?;
                    write.tell_revision(Some("moved"), it.revision)
                })?;
                Ok(Verdict::Yes)
            }
            TopUpAction::Delete { account, id } => {
                let answer = admin
                    .delete_top_up(request!(write, DeleteTopUpRequest { account, top_up: id }))
                    .await
                    .answer()?;
                write.done(&answer, Some(deletion(answer.deleted)), &answer.effect, answer.revision)
            }
        }
    }
}
