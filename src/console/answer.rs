//! The sentence at the top of an account's page.

use entitled_core::{
    Time,
    account::{Facts, State},
    catalog::{Catalog, Mapping, policy::OnLapse},
    decide::{
        Code, Effect,
        stretches::{self, Condition},
    },
    subscription::Status,
};
use maud::{Markup, html};

use super::html;
use crate::service::history::explain::Explanation;

/// Its first sentence says whether the customer is locked out, and why.
pub fn answer(story: &Explanation, at: Time) -> Markup {
    let Some(facts) = &story.facts else {
        return html! {
            "There is no account with this id. "
            @if let Some(nearest) = &story.nearest { "Did you mean " (html::account(nearest)) "?" }
        };
    };
    let (catalog, entitlements) = (&*story.catalog, &story.entitlements);
    let now = stretches::at(catalog, facts, at);
    let (plan, effective) = (
        html::plan_name(catalog, &now.plan),
        html::plan_name(catalog, &entitlements.effective_plan),
    );
    let when = |end: Time| format!("{} ({})", html::day(end), html::distance(end, at));
    let until = now.ends.map(|end| format!(" until {}", when(end))).unwrap_or_default();
    let has = |code| {
        Vec::from_iter(
            entitlements.features.iter().filter(|it| it.1.reason == code).map(|it| it.0.as_str()),
        )
    };
    let used_up = has(Code::LimitExceeded).into_iter().filter(|it| {
        entitlements.features.get(*it).and_then(|it| it.quota).is_none_or(|it| it.limit != Some(0))
    });
    let buts = [
        ("has used up", Vec::from_iter(used_up)),
        ("is denied by an override:", has(Code::OverrideDenied)),
    ];
    let but = String::from_iter(
        buts.iter()
            .filter(|it| !it.1.is_empty())
            .map(|(verb, names)| format!(", but {verb} {}", names.join(", "))),
    );
    let since =
        story.stretches.iter().rfind(|it| it.from <= at).filter(|it| it.condition == now.condition);
    let is_last =
        |plan_until: Option<Time>| plan_until.zip(now.ends).is_some_and(|(all, own)| all <= own);
    let first = match now.condition {
        Condition::Blocked => {
            let why = if facts.state == State::Pending {
                "has not been approved".into()
            } else {
                format!("is {}", facts.state)
            };
            format!("Locked out of everything, because the account {why}.")
        }
        Condition::Lapsed => {
            let why = match now.lapse {
                Some(Code::TrialExpired) => "its trial ended",
                Some(Code::SubscriptionCanceled) => "its subscription was cancelled",
                Some(Code::SubscriptionPaused) => "its subscription is paused",
                Some(Code::PaymentRequired) => "a payment is owed",
                Some(Code::UnknownStatus) => "its provider reported a status that is not known",
                _ => "its subscription ran out",
            };
            let since = since.map(|it| format!(" since {}", when(it.from))).unwrap_or_default();
            format!("Locked out of {plan}{since}, because {why}.")
        }
        Condition::Free => match unmapped(catalog, facts) {
            Some(price) => format!(
                "On {effective} only, because what it bought ({price}) is not in the catalog."
            ),
            None if facts.subscriptions().any(|it| it.status == Status::Incomplete) => {
                format!("On {effective} only, because its first payment has not gone through.")
            }
            None => format!("On {effective}, with no paid subscription{but}."),
        },
        Condition::Trial => format!("Has {plan} on trial{until}{but}."),
        Condition::Extended => format!("Has {plan} by an extension{until}{but}."),
        Condition::PastDue => {
            format!("Still has {plan}{until}, while a failed payment is retried{but}.")
        }
        Condition::Grace => {
            format!("Still has {plan}{until}, as a grace period after it ended{but}.")
        }
        Condition::Paid if now.ends.is_none() => format!("Has {plan}, with no end{but}."),
        Condition::Paid if is_last(story.entitlements.plan_until) => {
            format!("Has {plan}{until}, when it ends{but}.")
        }
        Condition::Paid => format!("Has {plan}, paid{until}{but}."),
    };
    let extension = facts.extensions().map(|extension| extension.ends_at).max();
    let is_paywalled =
        entitlements.features.values().any(|it| it.reason.effect() == Effect::Paywall);
    html! {
        strong { (first) }
        @if let Some(end) = extension.filter(|end| *end > at && now.condition != Condition::Extended) { " It is extended until " (when(end)) "." }
        @if facts.beta { " As a beta participant it has every feature." }
        @else if now.condition == Condition::Lapsed && is_paywalled && catalog.policy.on_lapse == OnLapse::Downgrade { " It keeps what " (effective) " includes." }
        @if !entitlements.standing.message.is_empty() { span.told { "The customer is told: “" (entitlements.standing.message) "”" } }
    }
}

fn unmapped<'a>(catalog: &'a Catalog, facts: &'a Facts) -> Option<&'a str> {
    let mut lines = facts.subscriptions().flat_map(|it| catalog.map(it));
    lines.find(|it| it.mapping == Mapping::Unmapped).map(|it| it.name)
}
