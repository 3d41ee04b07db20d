//! The accounts to which the release gives a wrong allowance for time that was paid for.

use chrono::{DateTime, FixedOffset, TimeDelta};
use serde_json::Value;

use super::difference::Way;
use crate::support::postgres::Postgres;

/// Whether the subscriptions that this way of comparing reads show one of those faults.
pub fn is_corrected(postgres: &Postgres, account: &str, way: Way, catalogs: &str) -> bool {
    let [released, current] =
        ["released", "current"].map(|writer| stored(postgres, writer, account));
    let shows_fault = |all: &Vec<Value>| {
        let has_paid_trial = all.iter().any(|trial| stands_for_paid_time(trial, all));
        (has_paid_trial && catalogs.contains("trial_limits"))
            || all.iter().any(counts_back_past_a_day)
    };
    let is_anchored_anew = |(old, new): (&Value, &Value)| {
        states_no_start(new) && old["derived"]["anchor"] != new["derived"]["anchor"]
    };
    let latest = released.last().zip(current.last());
    let read = if way == Way::Upgrade { &released } else { &current };
    read.iter().any(shows_fault)
        || (way == Way::SameWrites
            && latest.is_some_and(|(old, new)| old.iter().zip(new).any(is_anchored_anew)))
}

/// The subscriptions at each revision, since questions are also asked of the past.
fn stored(postgres: &Postgres, writer: &str, account: &str) -> Vec<Vec<Value>> {
    let url = format!("{}by_{writer}", postgres.url().strip_suffix("postgres").unwrap());
    let query = format!(
        "SELECT document FROM entitled_history WHERE account = '{account}'
        UNION ALL SELECT document FROM entitled_accounts WHERE id = '{account}'"
    );
    let subscriptions = |line: &str| {
        let document: Value = serde_json::from_str(line).unwrap_or_default();
        document["content"]["subscriptions"].as_array().cloned().unwrap_or_default()
    };
    postgres.sql_at(&url, &query).lines().map(subscriptions).collect()
}

/// The first of these fields that is set.
fn time<const N: usize>(fields: [&Value; N]) -> Option<DateTime<FixedOffset>> {
    DateTime::parse_from_rfc3339(fields.into_iter().find_map(Value::as_str)?).ok()
}

fn states_no_start(state: &Value) -> bool {
    time([&state["period_start"], &state["starts_at"], &state["subscribed_at"]]).is_none()
}

/// The release gave what was left over at the start an allowance of its own.
fn counts_back_past_a_day(state: &Value) -> bool {
    let derived = &state["derived"];
    let anchor =
        time([&derived["anchor"], &state["anchor"], &state["period_end"], &state["trial_end"]]);
    anchor
        .zip(time([&derived["began_at"]]))
        .is_some_and(|(end, began)| end - began > TimeDelta::days(1))
}

/// The release gave it `trial_limits`.
fn stands_for_paid_time(trial: &Value, all: &[Value]) -> bool {
    let is_bridged = |old: &Value| {
        let paid_until = time([&old["derived"]["last_paid"]["period_end"], &old["period_end"]]);
        let ends = time([&trial["trial_end"], &trial["period_end"]]).zip(paid_until);
        (old["status"] == "canceled" || old["status"] == "expired")
            && ends
                .is_some_and(|(trial_end, paid_until)| trial_end - paid_until <= TimeDelta::days(1))
    };
    trial["status"] == "trialing"
        && (trial["derived"]["last_paid"].is_object() || all.iter().any(is_bridged))
}
