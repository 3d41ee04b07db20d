//! The results of the search box.

use axum::response::Response;
use entitled_core::input::value;
use maud::html;

use super::{
    Visit,
    html::{self, Page},
    redirect,
};
use crate::{api::error::Result, service::accounts::search};

pub async fn show(visit: &Visit<'_>) -> Result<Response> {
    let (accounts, query) = (&visit.console.accounts, visit.fields.get("q"));
    let matches = accounts.find(query).await?;
    if let [only] = matches.as_slice() {
        return Ok(redirect(&html::url("account", &[("id", &only.account)])));
    }
    let is_lost = matches.is_empty() && !value::trim(query).is_empty();
    let nearest = if is_lost {
        search::nearest(&accounts.writer.store, value::trim(query)).await?
    } else {
        None
    };
    let body = html! {
        h1 { "Accounts for “" bdi { (query) } "”" }
        section.card {
            @if matches.is_empty() {
                (html::empty("No account matches", html! {
                    @if let Some(nearest) = nearest { "Did you mean " (html::account(&nearest)) "? " }
                    "Search by the beginning of an account's id, with its letter case, or by a whole customer or subscription id. Names and email addresses are not kept here."
                }))
            }
            @else {
                ul.rows {
                    @for found in &matches {
                        li { (html::account(&found.account)) span.muted { (html::capital(&found.by)) } }
                    }
                }
                @if matches.len() == search::MAX_MATCHES { p.hint { "There may be more. Type more of the id." } }
            }
        }
    };
    let mut page = Page::new("Search", body);
    page.query = query.into();
    Ok(visit.show(page))
}
