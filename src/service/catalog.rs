//! The catalog in force, and the file that it follows.

use std::{path::PathBuf, sync::Arc};

use arc_swap::{ArcSwap, Guard};
use chrono::Utc;
use entitled_billing::providers;
use entitled_core::{Time, catalog::Catalog};
use tokio::sync::watch::{Receiver, Sender};

use crate::{
    files::watch::{self, Contents},
    telemetry::metrics::metrics,
};

#[derive(Clone)]
pub struct LiveCatalog {
    current: Arc<ArcSwap<Catalog>>,
    /// When the present one came into force.
    changes: Sender<Time>,
}

impl LiveCatalog {
    pub fn new(catalog: Catalog) -> Self {
        metrics().catalog_valid.set(1);
        Self { current: Arc::new(ArcSwap::from_pointee(catalog)), changes: Sender::new(Utc::now()) }
    }

    /// Cheaper than [`Self::get`], and not to be kept for long.
    pub fn peek(&self) -> Guard<Arc<Catalog>> {
        self.current.load()
    }

    pub fn get(&self) -> Arc<Catalog> {
        self.current.load_full()
    }

    pub fn changes(&self) -> Receiver<Time> {
        self.changes.subscribe()
    }

    /// Takes a new catalog, or says why not and keeps the last good one.
    pub fn offer(&self, catalog: Result<Catalog, impl std::fmt::Display>) {
        metrics().catalog_valid.set(catalog.is_ok().into());
        match catalog {
            Ok(catalog) if catalog.text == self.peek().text => {}
            Ok(catalog) => {
                self.current.store(Arc::new(catalog));
                self.changes.send_replace(Utc::now());
                tracing::info!("the catalog was reloaded");
            }
            Err(error) => tracing::error!(%error, "keeping the last good catalog"),
        }
    }

    pub async fn follow(self, path: PathBuf) {
        let reload = |contents: &Contents| {
            let parse = |files: &Vec<Vec<u8>>| {
                providers::parse_catalog(&files.concat())
                    .map_err(|error| format!("{}: {error}", path.display()))
            };
            self.offer(contents.as_ref().map_err(String::clone).and_then(parse));
        };
        watch::follow(vec![path.clone()], reload).await;
    }
}
