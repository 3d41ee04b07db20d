//! Outgoing events: what they say, when they are made, and how they leave.

pub mod delivery;
pub mod event_producer;
pub mod outbox;

use std::hash::{BuildHasher, RandomState};

use entitled_core::{
    Time,
    catalog::Feature,
    decide::{
        Decision, Question,
        milestones::{LastNotified, Milestone, Position},
    },
};
use serde_json::{Value, json};

use crate::{
    store::{
        billing::NewReversal,
        outbox::{Event, REMINDER_KINDS},
        periods::PeriodTotals,
    },
    telemetry::metrics::metrics,
};

/// The body has the shape that Standard Webhooks recommends.
fn event(kind: &str, account: &str, at: Time, mut data: Value) -> Event {
    let [high, low] = [(); 2].map(|()| RandomState::new().hash_one(at));
    let id = format!("evt_{high:016x}{low:016x}");
    if let Value::Object(data) = &mut data {
        data.retain(|_, value| !value.is_null());
        data.insert("account".into(), account.into());
    }
    let body = json!({ "id": id, "type": kind, "timestamp": at, "data": data }).to_string();
    Event { id, account: account.into(), kind: kind.into(), made_at: at, body }
}

fn reached(milestone: Milestone, account: &str, old: &LastNotified, new: &Position) -> Event {
    let LastNotified { at, plan, ends, .. } = &new.notified;
    let reason = new.reason.map(<&str>::from);
    let changed = |direction| {
        (
            "plan.changed",
            json!({ "plan": plan, "previous_plan": old.plan, "direction": direction, "trial": new.trial }),
        )
    };
    let [trial_ending, plan_ending] = REMINDER_KINDS;
    let (kind, data) = match milestone {
        Milestone::Upgraded => changed("upgrade"),
        Milestone::Downgraded => changed("downgrade"),
        Milestone::Ending(days) => (
            if new.trial { trial_ending } else { plan_ending },
            json!({ "plan": plan, "days": days, "ends_at": ends }),
        ),
        Milestone::GraceBegun => (
            "grace.begun",
            json!({ "plan": plan, "reason": reason, "ends_at": new.grace_until, "trial": new.trial }),
        ),
        Milestone::Lapsed => (
            "plan.lapsed",
            json!({ "plan": plan, "previous_plan": old.plan, "reason": reason, "trial": new.trial }),
        ),
        Milestone::Restored => {
            ("plan.restored", json!({ "plan": plan, "previous_plan": old.plan }))
        }
    };
    event(kind, account, *at, data)
}

pub(super) fn quota_reached(
    question: &Question<'_>,
    decision: &Decision<'_>,
    meter: &Feature,
    percent: u8,
    at: Time,
) -> Event {
    let pool = decision.pools.iter().find(|pool| pool.name == meter.name);
    let budget = pool.map(|pool| pool.budget).or(decision.budget);
    let data = json!({
        "plan": decision.effective_plan.id,
        "feature": meter.name,
        "member": meter.per_member.then_some(question.member),
        "percent": percent,
        "used": budget.map(|it| it.state.tally.used.ceil()),
        "limit": budget.and_then(|it| it.limit()),
        "resets_at": budget.and_then(|it| it.resets_at),
    });
    event("quota.reached", question.account, at, data)
}

pub(super) fn period_closed(period: &PeriodTotals, member: Option<&String>, at: Time) -> Event {
    let PeriodTotals { key, start, end, used, overage, .. } = period;
    let data = json!({
        "feature": key.feature,
        "member": member,
        "start": start,
        "end": end,
        "used": used,
        "overage": overage,
    });
    event("usage.period_closed", &key.account, at, data)
}

pub(super) fn payment_reversed(reversal: &NewReversal, at: Time) -> Event {
    let NewReversal { account, subject, plan, kind, reversed } = reversal;
    let data = json!({
        "plan": plan,
        "provider": subject.provider,
        "subscription": subject.id,
        "reversal": reversed.id,
        "period_end": reversed.period_end,
    });
    event(kind, account, at, data)
}

/// Call it once they are committed.
pub(super) fn count(events: &[Event]) {
    events.iter().for_each(|it| metrics().events_made.with_label_values(&[it.kind.as_str()]).inc());
}

/// One line for a timeline.
pub(super) fn summary(event: &Event) -> String {
    let body: Value = serde_json::from_str(&event.body).unwrap_or_default();
    let data = body.get("data").and_then(Value::as_object).into_iter().flatten();
    let told = data.filter(|(name, value)| *name != "account" && **value != false);
    let told = told.map(|(name, value)| {
        format!("{name} {}", value.as_str().map_or_else(|| value.to_string(), String::from))
    });
    format!("{}: {}", event.kind, told.collect::<Vec<_>>().join(", "))
}
