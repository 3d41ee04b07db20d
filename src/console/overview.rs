//! All accounts at a glance.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::response::Response;
use chrono::Utc;
use entitled_core::{catalog::Catalog, decide::stretches::Condition};
use maud::{Markup, html};
use strum::VariantArray;
use tokio::{sync::Mutex, time::timeout};

use super::{
    Visit,
    html::{self, Page},
};
use crate::{
    api::error::Result,
    service::history::{census::Census, report::MostDenied},
    store::census::Ending,
};

const PAYWALL_DAYS: u64 = 7;
const DENIALS_PATIENCE: Duration = Duration::from_millis(900);
/// The figures are kept for so many times as long as they took, so that however many people look,
/// the database spends a fiftieth of its time on them at most.
const KEPT_FOR: u32 = 50;

struct Figures {
    census: Census,
    /// `None` if it took too long.
    denied: Option<MostDenied>,
    good_until: Instant,
}

#[derive(Default)]
pub struct Cache(Mutex<Option<Arc<Figures>>>);

async fn figures(visit: &Visit<'_>) -> Result<Arc<Figures>> {
    let (history, mut kept) = (&visit.console.history, visit.console.overview.0.lock().await);
    if let Some(figures) = kept.as_ref().filter(|it| it.good_until > Instant::now()) {
        return Ok(figures.clone());
    }
    let (began, denied) = (Instant::now(), history.most_denied(PAYWALL_DAYS, 8));
    let (census, denied) = tokio::join!(history.census(), timeout(DENIALS_PATIENCE, denied));
    let good_until = Instant::now() + began.elapsed().min(Duration::from_secs(2)) * KEPT_FOR;
    let figures = Figures { census: census?, denied: denied.ok().transpose()?, good_until };
    Ok(kept.insert(Arc::new(figures)).clone())
}

pub async fn show(visit: &Visit<'_>) -> Result<Response> {
    let (figures, catalog) = (figures(visit).await?, visit.console.checker.catalog.get());
    let census = &figures.census;
    let total = |of: &[Condition]| {
        census
            .counts
            .iter()
            .filter(|it| of.contains(&it.condition))
            .map(|it| it.accounts)
            .sum::<u64>()
    };
    let tiles = [
        ("Accounts", total(Condition::VARIANTS)),
        ("Paying", total(&[Condition::Paid])),
        ("On trial", total(&[Condition::Trial])),
        ("Past due", total(&[Condition::PastDue])),
        ("Lapsed", total(&[Condition::Lapsed])),
    ];
    let body = html! {
        h1 { "Overview" }
        @if census.is_behind { p.notice { "Some accounts are still being counted." } }
        dl.tiles { @for (name, count) in tiles { div.card { dt { (name) } dd { (html::number(count)) } } } }
        section.card {
            h2 { "Accounts by plan" }
            @if census.counts.is_empty() {
                (html::empty("No accounts yet", html! { "They appear with your provider's first event, or with " code { "entitled import" } " or " code { "entitled sync" } "." }))
            } @else { (by_plan(census, &catalog)) }
        }
        div.columns.even {
            (endings("Trials about to end", &census.trials_ending, &catalog, "No trial is running", "ends"))
            (endings("Past due", &census.past_due, &catalog, "Nobody is behind with a payment", "locked out"))
        }
        section.card {
            h2 { "Denials in the last " (PAYWALL_DAYS) " days" }
            @match &figures.denied {
                None => (html::empty("There are too many to count here", html! { code { "entitled report" } " takes the time." })),
                Some(denied) if denied.features.is_empty() => (html::empty("Nobody was denied", html! { "Accounts that keep hitting a paywall appear here. They are the likeliest to upgrade." })),
                Some(denied) => (paywalls(denied)),
            }
        }
    };
    Ok(visit.show(Page::new("Overview", body)))
}

fn by_plan(census: &Census, catalog: &Catalog) -> Markup {
    let mut plans: BTreeMap<_, BTreeMap<Condition, u64>> = BTreeMap::new();
    for count in &census.counts {
        let rank = catalog.plan(&count.plan).map(|it| it.rank);
        *plans
            .entry((std::cmp::Reverse(rank), html::plan_name(catalog, &count.plan)))
            .or_default()
            .entry(count.condition)
            .or_default() += count.accounts;
    }
    let most = plans.values().map(|it| it.values().sum::<u64>()).max().unwrap_or(0) as f64;
    html! {
        @for ((_, plan), counts) in &plans {
            div.plan {
                div.heading { h3 { (plan) } strong { (html::number(counts.values().sum())) } }
                svg.stack aria-hidden="true" {
                    @for (index, (condition, count)) in counts.iter().enumerate() {
                        @let before: u64 = counts.values().take(index).sum();
                        rect class=(<&str>::from(condition)) x=(html::percent(before as f64, most)) width=(html::percent(*count as f64, most)) height="100%" rx="4" {}
                    }
                }
                ul.keys { @for (condition, count) in counts { li { (html::badge(*condition)) " " (html::number(*count)) } } }
            }
        }
    }
}

fn endings(title: &str, endings: &[Ending], catalog: &Catalog, none: &str, verb: &str) -> Markup {
    html! {
        section.card {
            h2 { (title) }
            @if endings.is_empty() { (html::empty(none, html! { "The next to end would be listed here." })) }
            ul.rows {
                @for it in endings {
                    li { (html::account(&it.account)) span.muted { (html::plan_name(catalog, &it.plan)) ", " (verb) " " (html::distance(it.at, Utc::now())) } }
                }
            }
        }
    }
}

fn paywalls(denied: &MostDenied) -> Markup {
    let most = denied.features.first().map_or(0, |it| it.denials);
    html! {
        div.columns.even {
            table.figures {
                caption { "By feature" }
                @for it in &denied.features {
                    tr {
                        th scope="row" { code { bdi { (it.feature) } } }
                        td.wide { (html::bar(it.denials, most, "accent")) }
                        td.number { (html::number(it.denials)) span.muted { " by " (html::count(it.accounts, "account")) } }
                    }
                }
            }
            table.figures {
                caption { "Who hits which paywall" }
                @for it in &denied.accounts {
                    tr {
                        th scope="row" { (html::account(&it.account)) }
                        td { code { (it.feature) } @if it.upgraded { " " span.verdict.yes { "Upgraded" } } }
                        td.number { (html::count(it.denials, "time")) }
                    }
                }
            }
        }
    }
}
