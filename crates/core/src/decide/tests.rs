//! What the case files cannot say.

use chrono::TimeDelta;

use super::*;
use crate::subscription::{Status, Subscription};

const CATALOG: &str = r#"
features = { export = {} }
plan = [{ id = "free" }, { id = "pro", name = "Pro {days}", features = ["export"] }]
"#;

fn message(catalog: &str, status: Status, left: TimeDelta) -> String {
    let (catalog, now) =
        (crate::catalog_file::parse(catalog.as_bytes()).unwrap(), Time::UNIX_EPOCH);
    let subscription = Subscription {
        plan: Some("pro".into()),
        status,
        period_end: Some(now + left),
        ..Default::default()
    };
    let facts = Facts { sources: vec![subscription.into()], ..Facts::default() };
    decide(&catalog, Some(&facts), &Question::default(), now).standing.message
}

#[test]
fn messages_tell_trial_from_plan_and_count_the_days() {
    let told = |status, hours| message(CATALOG, status, TimeDelta::hours(hours));
    assert_eq!(told(Status::Trialing, 0), "Your Pro {days} trial ends today.");
    assert_eq!(told(Status::Active, 23), "Your Pro {days} plan ends today.");
    assert_eq!(told(Status::Trialing, 24), "Your Pro {days} trial ends tomorrow.");
    assert_eq!(told(Status::Active, 7 * 24), "Your Pro {days} plan ends in 7 days.");
    assert_eq!(told(Status::Active, 7 * 24 + 1), "");
    assert_eq!(told(Status::Trialing, -1), "Your Pro {days} trial has ended.");
}

#[test]
fn the_catalog_can_reword_a_message() {
    let catalog =
        format!("{CATALOG}messages.plan_ends_in_days = \"Noch {{days}} Tage, bis {{date}}.\"");
    assert_eq!(
        message(&catalog, Status::Active, TimeDelta::days(3)),
        "Noch 3 Tage, bis 1970-01-04."
    );
}

#[test]
fn an_unknown_account_can_be_judged_on_the_default_plan() {
    let text = format!(
        "{CATALOG}policy = {{ unknown_accounts = \"default_plan\", default_plan = \"pro\" }}"
    );
    let catalog = crate::catalog_file::parse(text.as_bytes()).unwrap();
    let question = Question { feature: "export", ..Question::default() };
    assert_eq!(
        decide(&catalog, None, &question, Time::UNIX_EPOCH).reason.code,
        Code::PlanIncludesFeature
    );
}
