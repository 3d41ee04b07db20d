//! Finding an account from what a customer has told support.

use std::collections::HashSet;

use entitled_core::{
    Id,
    input::value,
    limits,
    text::{quoted, suggest},
};

use super::Accounts;
use crate::{
    service::{Error, Result},
    store::Store,
};

pub const MAX_MATCHES: usize = 50;
/// Each letter of an id makes some eighty near ids to look up.
const MAX_SPELLING_BYTES: usize = 48;

pub struct Match {
    pub account: Id,
    /// Such as "stripe customer". Empty if its own id matches.
    pub by: String,
}

impl Accounts {
    /// Each account once, and exact matches first.
    pub async fn find(&self, query: &str) -> Result<Vec<Match>> {
        limits::text("query", query, limits::MAX_ID_BYTES)?;
        let (store, trimmed) = (&self.writer.store, value::trim(query));
        if trimmed.is_empty() {
            return Ok(Vec::new());
        }
        let mut ids = store.existing(vec![query, trimmed]).await?;
        let exact = ids.len();
        ids.extend(
            store
                .ids_from(trimmed, MAX_MATCHES)
                .await?
                .into_iter()
                .filter(|it| it.starts_with(trimmed) && it != trimmed),
        );
        let mut matches =
            Vec::from_iter(ids.into_iter().map(|account| Match { account, by: String::new() }));
        let linked = store.accounts_by_provider_id(trimmed).await?;
        matches.splice(exact..exact, linked.into_iter().map(|(account, by)| Match { account, by }));
        let mut seen = HashSet::new();
        matches.retain(|it| seen.insert(it.account.clone()));
        matches.truncate(MAX_MATCHES);
        Ok(matches)
    }

    pub(super) async fn unknown(&self, account: &str) -> Error {
        let nearest = nearest(&self.writer.store, account).await.ok().flatten();
        let hint = nearest.map(|it| format!("; did you mean {}?", quoted(&it))).unwrap_or_default();
        Error::NotFound(format!("no account {}{hint}", quoted(account)))
    }
}

/// The account that a provider knows by this id; or else the most like it among those one slip of the
/// finger away and those that sort beside it. No table is scanned.
pub async fn nearest(store: &Store, id: &str) -> Result<Option<Id>> {
    if let Some((account, _)) = store.accounts_by_provider_id(id).await?.pop() {
        return Ok(Some(account));
    }
    let slips = if id.len() <= MAX_SPELLING_BYTES { slips(id) } else { Vec::new() };
    let mut near = store.existing(slips.iter().map(String::as_str).collect()).await?;
    let half = String::from_iter(id.chars().take(id.chars().count().div_ceil(2)));
    for from in [id, &half] {
        near.extend(store.ids_from(from, MAX_MATCHES).await?);
    }
    let longer = near.iter().find(|it| it.starts_with(id) && *it != id).map(Id::as_str);
    Ok(suggest::nearest(id, near.iter().map(Id::as_str).filter(|it| *it != id))
        .or(longer)
        .map(Id::from))
}

fn slips(id: &str) -> Vec<String> {
    let mut all = vec![id.to_lowercase(), id.to_uppercase(), value::trim(id).into()];
    for (at, _) in id.char_indices().chain([(id.len(), ' ')]) {
        let (before, after) = id.split_at(at);
        let mut rest = after.chars();
        let (own, tail) = (rest.next(), rest.as_str());
        all.push([before, tail].concat());
        for letter in ('a'..='z')
            .chain('0'..='9')
            .chain(['-', '_', '.'])
            .chain(own.map(|it| it.to_ascii_uppercase()))
        {
            all.extend([format!("{before}{letter}{tail}"), format!("{before}{letter}{after}")]);
        }
        all.extend(
            own.zip(rest.next()).map(|(own, next)| format!("{before}{next}{own}{}", rest.as_str())),
        );
    }
    all
}
