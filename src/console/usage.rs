//! An account's usage against its quotas.

use entitled_core::{Time, account::Facts, answer::Quota, usage::Usage};
use maud::{Markup, html};

use super::{Visit, html};
use crate::{
    api::error::Result,
    service::{
        history::explain::Explanation, metering::members::MEMBERS_COMPARED, paging::PageRequest,
    },
    store::periods::PeriodTotals,
};

/// Each takes several reads, so later meters show only the present period.
const METERS_WITH_PERIODS: usize = 8;
const PERIODS: u32 = 6;
const MAX_TOP_UPS: usize = 10;

pub async fn section(
    visit: &Visit<'_>,
    story: &Explanation,
    facts: &Facts,
    as_of: Option<Time>,
) -> Result<Markup> {
    let (metering, account, at) =
        (&visit.console.metering, story.account.as_str(), as_of.unwrap_or_else(chrono::Utc::now));
    let members = if as_of.is_none() {
        metering.top_members(account, facts.clone()).await?
    } else {
        Default::default()
    };
    let meters = story.entitlements.features.iter().filter_map(|(name, access)| {
        Some((story.catalog.feature(name).filter(|it| it.is_metered())?, access.quota?))
    });
    let mut parts = Vec::new();
    for (index, (feature, quota)) in meters.enumerate() {
        let (name, page) =
            (feature.name.as_str(), PageRequest { size: PERIODS, token: String::new() });
        let has_periods =
            index < METERS_WITH_PERIODS && story.usage.contains_key(name) && as_of.is_none();
        let periods = if has_periods {
            metering.periods(account, name, "", &page).await?.entries
        } else {
            Vec::new()
        };
        let limit = quota.limit.map_or("no limit".into(), html::number);
        parts.push(html! {
            div.meter {
                div.heading {
                    h3 { code { (name) } }
                    @if feature.per_member { span { (limit) " for each member" } }
                    @else { span { strong { (html::number(quota.used)) } @if quota.limit.is_some() { " of " } @else { ", " } (limit) } }
                }
                @if !feature.per_member { (present(&quota, at)) }
                @if periods.len() > 1 { (by_period(&periods, quota.limit)) }
                (top_ups(facts, &story.usage, name, at))
                @if let Some(members) = members.get(name).filter(|it| !it.is_empty()) {
                    table.figures {
                        caption title={ "Of the " (MEMBERS_COMPARED) " most recently active" } { "Top members" }
                        @for (member, quota) in members {
                            tr {
                                th scope="row" { bdi { (member) } }
                                td.wide { (html::bar(quota.used, quota.limit.unwrap_or(quota.used), tone(quota))) }
                                td.number { (html::number(quota.used)) }
                            }
                        }
                    }
                }
            }
        });
    }
    Ok(
        html! { @if !parts.is_empty() { section.card { h2 { "Usage" } @for part in parts { (part) } } } },
    )
}

fn tone(quota: &Quota) -> &'static str {
    if quota.remaining == Some(0) { "lapsed" } else { "accent" }
}

fn present(quota: &Quota, at: Time) -> Markup {
    html! {
        @if let Some(limit) = quota.limit { (html::bar(quota.used, limit, tone(quota))) }
        p.muted {
            @if let Some(remaining) = quota.remaining { (html::number(remaining)) " left. " }
            @if quota.rolled_over > 0 { (html::number(quota.rolled_over)) " rolled over. " }
            @if quota.overage > 0 { (html::number(quota.overage)) " over the limit. " }
            @if quota.debt > 0 { (html::number(quota.debt)) " owed, to be taken from the next top-up or allowance. " }
            @if let Some(reset) = quota.resets_at { "Resets " (html::distance(reset, at)) ", on " (html::date(reset)) "." }
        }
    }
}

fn by_period(periods: &[PeriodTotals], limit: Option<u64>) -> Markup {
    let most = periods.iter().map(|it| it.used).chain(limit).max().unwrap_or(0);
    html! {
        table.figures {
            caption { "By period" }
            @for period in periods {
                tr {
                    th scope="row" { @match period.start { Some(start) => { "From " (html::date(start)) }, None => "All time" } }
                    td.wide { (html::bar(period.used, most, if period.overage > 0 { "past_due" } else { "accent" })) }
                    td.number { (html::number(period.used)) }
                }
            }
        }
    }
}

fn top_ups(facts: &Facts, usage: &Usage, feature: &str, at: Time) -> Markup {
    html! {
        @for top_up in facts.top_ups_for(feature, at).take(MAX_TOP_UPS) {
            @let left = usage.get(feature).map_or(top_up.amount, |meter| meter.left_of(top_up).floor());
            p {
                "Top-up: " strong { (html::number(left)) } " of " (html::number(top_up.amount)) " left"
                @if let Some(end) = top_up.expires_at { ", until " (html::date(end)) } "."
            }
        }
    }
}
