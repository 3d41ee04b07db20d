//! What another catalog would do to the accounts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::Utc;
use entitled_core::{
    catalog::Catalog,
    impact::{Comparison, Summary},
};

use super::Accounts;
use crate::service::{Result, heavy, paging::PageRequest};

impl Accounts {
    /// Stops after `patience`, and says whether it has seen every account.
    pub async fn diff(&self, new: Catalog, patience: Duration) -> Result<(Summary, bool)> {
        let (catalogs, began, at) =
            ([self.writer.catalog.get(), Arc::new(new)], Instant::now(), Utc::now());
        let (mut summary, mut request) =
            (Summary::default(), PageRequest { size: 500, token: String::new() });
        let mut is_whole = true;
        loop {
            let (page, [old, new]) = (self.list(&request).await?, catalogs.clone());
            is_whole &= page.entries.iter().all(|it| it.1.is_ok());
            summary = heavy::run(move |caller| {
                let how = Comparison { catalogs: [&old, &new], at, samples: 3 };
                for account in page.entries.into_iter().filter_map(|it| it.1.ok()) {
                    caller.still_waits()?;
                    summary.add(&how, &account.id, &account.facts, &account.usage);
                }
                Ok(summary)
            })
            .await?;
            if page.next_token.is_empty() || began.elapsed() > patience {
                return Ok((summary, is_whole && page.next_token.is_empty()));
            }
            request.token = page.next_token;
        }
    }
}
