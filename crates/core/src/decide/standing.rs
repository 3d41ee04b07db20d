//! Where an account is in its subscription's life, and what to tell the customer.

use std::fmt::Write;

use chrono::TimeDelta;
use serde::Deserialize;
use strum::Display;

use super::reason::Code;
use crate::{
    Time,
    catalog::{Catalog, Plan, messages::Notice, template::Slot},
    grant::{Basis, Grant, Life, Stage},
    period::days,
    subscription::Status,
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Phase {
    #[default]
    Unsubscribed,
    Active,
    Warning,
    Grace,
    Lapsed,
    /// The facts could not be read.
    #[serde(skip)]
    Unknown,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Standing<'a> {
    pub plan: Option<&'a Plan>,
    pub status: Option<Status>,
    pub phase: Phase,
    pub expires_at: Option<Time>,
    pub days_until_expiration: Option<i32>,
    pub message: String,
    /// The reasons that follow the deciding one.
    pub(super) context: [Option<Code>; 2],
}

impl<'a> Standing<'a> {
    pub(super) fn of(
        catalog: &Catalog,
        (grant, stage): (&Grant<'a>, Stage),
        at: Time,
        warning_days: u32,
    ) -> Self {
        let expires_at = grant.expires_at();
        let trial = grant.basis == Basis::Trial;
        let paid = grant.plan.rank != catalog.default_plan().rank;
        let left = expires_at.map(|end| end - at);
        let ending = left.is_some_and(|left| left <= days(warning_days));
        let days_left = left.map(whole_days);

        let (phase, context, notice) = match stage {
            Stage::Running if ending && !grant.will_simply_renew() => {
                (Phase::Warning, Some(Code::ExpiringSoon), Some(countdown(trial, days_left)))
            }
            Stage::Running => {
                (Phase::Active, (paid && expires_at.is_none()).then_some(Code::NoExpiry), None)
            }
            Stage::RenewalPending => (Phase::Active, Some(Code::RenewalPending), None),
            Stage::Grace => {
                let notice = if trial { Notice::TrialGrace } else { Notice::PlanGrace };
                (Phase::Grace, Some(Code::GracePeriod), Some(notice))
            }
            Stage::PastDue => (Phase::Grace, Some(Code::PastDue), Some(Notice::PastDue)),
            Stage::Lapsed(code) => (Phase::Lapsed, None, lapse_notice(code)),
        };
        // In grace the date to act by is when access stops, not when the period ended.
        let deadline = match (phase, grant.life) {
            (Phase::Grace, Life::Through(last)) => Some(last),
            _ => expires_at,
        };
        let message = notice.map(|notice| tell(catalog, notice, grant.plan, deadline, at));
        Self {
            plan: Some(grant.plan),
            status: Some(grant.status),
            phase,
            expires_at,
            days_until_expiration: days_left,
            message: message.unwrap_or_default(),
            context: [(trial && stage == Stage::Running).then_some(Code::TrialActive), context],
        }
    }
}

/// Rounded down, so that the first moment after the end is day -1.
pub(super) fn whole_days(span: TimeDelta) -> i32 {
    let seconds = span.num_seconds() - i64::from(span.subsec_nanos() < 0);
    i32::try_from(seconds.div_euclid(86_400)).unwrap_or(i32::MAX)
}

fn countdown(trial: bool, days_left: Option<i32>) -> Notice {
    match (trial, days_left) {
        (true, Some(0)) => Notice::TrialEndsToday,
        (true, Some(1)) => Notice::TrialEndsTomorrow,
        (true, _) => Notice::TrialEndsInDays,
        (false, Some(0)) => Notice::PlanEndsToday,
        (false, Some(1)) => Notice::PlanEndsTomorrow,
        (false, _) => Notice::PlanEndsInDays,
    }
}

fn lapse_notice(code: Code) -> Option<Notice> {
    match code {
        Code::TrialExpired => Some(Notice::TrialExpired),
        Code::SubscriptionExpired => Some(Notice::PlanExpired),
        Code::SubscriptionCanceled => Some(Notice::Canceled),
        Code::SubscriptionPaused => Some(Notice::Paused),
        Code::PaymentRequired => Some(Notice::PaymentRequired),
        _ => None,
    }
}

fn tell(
    catalog: &Catalog,
    notice: Notice,
    plan: &Plan,
    deadline: Option<Time>,
    at: Time,
) -> String {
    catalog.messages.render(notice, |slot, text| {
        // Writing to a string cannot fail.
        let _ = match (slot, deadline) {
            (Slot::Plan, _) => text.write_str(&plan.name),
            (Slot::Days, Some(end)) => write!(text, "{}", whole_days((end - at).abs())),
            (Slot::Date, Some(end)) => write!(text, "{}", end.date_naive()),
            _ => Ok(()),
        };
    })
}
