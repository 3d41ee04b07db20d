//! The catalog as a table, and what a pasted one would change.

use std::time::Duration;

use axum::response::Response;
use entitled_billing::providers;
use entitled_core::{
    catalog::{Catalog, Feature, Kind, Plan},
    impact::Summary,
};
use maud::{Markup, html};

use super::{
    Visit,
    html::{self, Page},
};
use crate::api::error::Result;

const DIFF_PATIENCE: Duration = Duration::from_secs(20);

pub async fn show(visit: &Visit<'_>, is_post: bool) -> Result<Response> {
    let catalog = visit.console.checker.catalog.get();
    let text = if is_post { visit.fields.get("toml") } else { &catalog.text };
    let diff = match is_post.then(|| providers::parse_catalog(text.as_bytes())) {
        None => html! {},
        Some(Err(error)) => {
            html! { p.notice.bad role="alert" { "That catalog is not valid: " (error) } }
        }
        Some(Ok(new)) => {
            let (summary, is_whole) = visit.console.accounts.diff(new, DIFF_PATIENCE).await?;
            changes(&summary, is_whole)
        }
    };
    let body = html! {
        h1 { "Catalog" }
        section.card { (table(&catalog)) }
        form.card #diff method="post" action="/console/catalog#diff" {
            h2 { "Try a change" }
            (diff)
            label for="toml" { "Edit or paste a catalog, and see whom it would affect. Nothing is saved." }
            textarea.code #toml name="toml" rows="14" spellcheck="false" required { "\n" (text) }
            div.buttons { button.primary { "Compare" } }
        }
    };
    Ok(visit.show(Page::new("Catalog", body)))
}

fn table(catalog: &Catalog) -> Markup {
    let plans = Vec::from_iter(catalog.plans().iter().chain(catalog.addons()));
    let mut features = Vec::from_iter(catalog.features());
    features.sort_by_key(|(name, it)| (it.kind != Kind::Switch, *name));
    html! {
        div.scroll tabindex="0" role="group" aria-label="Plans and their features" {
            table.matrix {
                thead {
                    tr {
                        th { "Feature" }
                        @for plan in &plans {
                            th scope="col" {
                                (plan.name)
                                @let tags = [("default", catalog.is_default(plan)), ("add-on", plan.is_addon()), ("retired", plan.retired)];
                                @for (tag, _) in tags.iter().filter(|it| it.1) { " " span.tag { (tag) } }
                            }
                        }
                    }
                }
                tbody {
                    @for (name, feature) in features {
                        tr {
                            th scope="row" { code { (name) } @if feature.per_member { span.muted { " for each member" } } }
                            @for plan in &plans { td { (cell(catalog, feature, plan)) } }
                        }
                    }
                }
            }
        }
    }
}

fn cell(catalog: &Catalog, feature: &Feature, plan: &Plan) -> Markup {
    html! {
        @match catalog.inclusion_in(feature, plan) {
            _ if feature.always_allowed && !plan.is_addon() => span.verdict.yes { "Always" },
            None => span.muted { "No" },
            Some(_) if feature.kind == Kind::Switch => span.verdict.yes { "Yes" },
            Some(inclusion) => {
                @if inclusion.at_least { "At least " } @else if plan.is_addon() { "+" }
                (inclusion.amount.map_or("Unlimited".into(), html::number))
                @if inclusion.per_unit { span.muted { " each" } }
                @if inclusion.soft { span.muted { " (soft)" } }
            }
        }
    }
}

fn changes(summary: &Summary, is_whole: bool) -> Markup {
    html! {
        p.notice.bad[summary.losing > 0].good[summary.losing == 0 && is_whole] role="status" {
            (html::number(summary.losing)) " of " (html::count(summary.accounts, "account")) " would lose something."
            @if !is_whole { " Not every account could be compared here; " code { "entitled diff" } " does them all." }
        }
        ul.rows {
            @for change in &summary.changes {
                li {
                    span { (html::count(change.accounts, "account")) " would " (change.change.verb()) " " code { (change.name) } }
                    span.keys { @for id in &change.samples { (html::account(id)) } }
                }
            }
        }
    }
}
