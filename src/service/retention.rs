//! Deletes what has been kept for long enough.

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use entitled_core::Time;
use tokio::time::sleep;

use super::jobs::succeeded;
use crate::store::Store;

const PRUNE_EVERY: Duration = Duration::from_secs(60);

/// How long each kind of record is kept.
#[derive(Debug, Clone, Copy)]
pub struct Retention {
    pub change_log: Duration,
    pub payloads: Duration,
    pub history: Duration,
    pub events: Duration,
    pub denials: Duration,
    pub uses: Duration,
    pub periods: Duration,
}

pub fn ago(span: Duration) -> Time {
    let earlier = TimeDelta::from_std(span).ok().and_then(|it| Utc::now().checked_sub_signed(it));
    earlier.unwrap_or_default().max(Time::UNIX_EPOCH)
}

pub async fn prune(store: Store, retention: Retention) {
    let Retention { change_log, payloads, history, events, denials, uses, periods } = retention;
    let pause = [change_log, payloads, history, events, denials, uses, periods]
        .into_iter()
        .fold(PRUNE_EVERY, Duration::min);
    let once = async || {
        store.prune_feed(change_log).await?;
        store.drop_payloads_before(ago(payloads)).await?;
        store.prune_history(ago(history)).await?;
        store.prune_events(ago(events)).await?;
        store.prune_denials(ago(denials)).await?;
        store.prune_periods(ago(periods)).await?;
        Ok(store.prune_uses(ago(uses)).await?)
    };
    loop {
        succeeded("prune", once().await);
        sleep(pause).await;
    }
}
