//! A node's two caches: accounts' facts, and their usage.

use std::sync::{Arc, OnceLock};

use entitled_core::{account::Facts, usage::Usage};

use crate::{
    cache::{Cache, Settings, Source, Watchers, redis},
    store::feed::{Change, Epoch},
};

pub struct Caches {
    pub facts: Cache<Facts>,
    pub watchers: Watchers,
    /// Started on first use, so that a catalog with nothing metered pays nothing for it.
    usage: OnceLock<Cache<Usage>>,
    usage_source: Arc<dyn Source<Usage>>,
    usage_settings: Settings,
}

impl Caches {
    pub fn start<S: Source<Facts> + Source<Usage>>(
        source: Arc<S>,
        redis: Option<redis::Target>,
        settings: Settings,
    ) -> Arc<Self> {
        let watchers = Watchers::default();
        Arc::new(Self {
            facts: Cache::start(source.clone(), redis, settings, watchers.clone()),
            watchers,
            usage: OnceLock::new(),
            usage_source: source,
            usage_settings: Settings { max_bytes: settings.max_bytes / 4, ..settings },
        })
    }

    pub fn usage(&self) -> &Cache<Usage> {
        self.usage.get_or_init(|| {
            Cache::start(
                self.usage_source.clone(),
                None,
                self.usage_settings,
                self.watchers.clone(),
            )
        })
    }

    pub fn wrote_in(&self, epoch: &Epoch) {
        self.facts.drop_unless_of(epoch);
        self.usage.get().inspect(|cache| cache.drop_unless_of(epoch));
    }

    pub fn usage_changed(&self, changes: &[Change]) {
        self.usage.get().inspect(|cache| cache.apply(changes));
    }
}
