//! The background work of payments.

use std::{sync::Arc, time::Duration};

use entitled_core::provider::Provider;
use tokio::{task::JoinSet, time::sleep};

use super::Payments;
use crate::{
    service::{
        Result,
        jobs::{holder, succeeded},
    },
    store::billing::Problem,
    telemetry::metrics::{metrics, start_at_zero},
};

const COUNT_EVERY: Duration = Duration::from_secs(5);
const FETCH_EVERY: Duration = Duration::from_secs(2);
const REREAD_EVERY: Duration = Duration::from_secs(2);
const REREAD_LEASE: Duration = Duration::from_secs(15);
const REREAD_BATCH: usize = 200;
const RETRY_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_FETCH_PAUSE: Duration = Duration::from_secs(3600);
/// Longer than one page of a sync can take with all its retries.
const SYNC_PAGE_LEASE: Duration = Duration::from_secs(600);

pub fn start(payments: &Arc<Payments>, sync_every: Option<Duration>, tasks: &mut JoinSet<()>) {
    tasks.spawn(count_problems(payments.clone()));
    tasks.spawn(follow_catalog(payments.clone()));
    tasks.spawn(super::overage::run(payments.clone()));
    tasks.spawn(follow_older_release(payments.clone()));
    let with_keys = payments.providers.iter().filter(|(_, setup)| setup.client.is_some());
    if with_keys.clone().next().is_some() {
        tasks.spawn(fetch_missing(payments.clone()));
    }
    for ((provider, _), every) in with_keys.zip(sync_every.into_iter().cycle()) {
        tasks.spawn(sync(payments.clone(), *provider, every));
    }
}

/// While the database is away, the metric keeps its last value.
async fn count_problems(payments: Arc<Payments>) {
    loop {
        for (problem, count) in payments.writer.store.problem_counts().await.unwrap_or_default() {
            let gauge = metrics().payment_problems.with_label_values(&[<&str>::from(problem)]);
            gauge.set(count.cast_signed());
        }
        sleep(COUNT_EVERY).await;
    }
}

/// Accounts follow a new price at once, unless it is a pack's. This gives those, and takes the
/// events off the list.
async fn follow_catalog(payments: Arc<Payments>) {
    let mut changes = payments.writer.catalog.changes();
    loop {
        while !succeeded("review prices", payments.retry_all(Problem::UnmappedPrice).await) {
            sleep(RETRY_PAUSE).await;
        }
        if !payments.writer.catalog.get().packs.is_empty() {
            succeeded("review checkouts", payments.retry_checkouts().await);
        }
        if changes.changed().await.is_err() {
            return;
        }
    }
}

/// It never ends, since an older release may run beside this one at any time.
async fn follow_older_release(payments: Arc<Payments>) {
    let holder = holder();
    loop {
        // While the database is away there is nothing to report, and nothing to wait longer for.
        let all_done = reread_all(&payments, &holder).await.unwrap_or(true);
        sleep(if all_done { REREAD_EVERY } else { RETRY_PAUSE }).await;
    }
}

/// False if a subject failed, which does not hold up the others.
async fn reread_all(payments: &Payments, holder: &str) -> Result<bool> {
    let store = &payments.writer.store;
    let (mut after, mut all_done) = (None, true);
    loop {
        let mut subjects = store.subjects_off_their_pin(REREAD_BATCH).await?;
        let page = store.subjects_to_reread(after.as_ref(), REREAD_BATCH).await?;
        after = page.last().cloned();
        subjects.extend(page);
        for subject in &subjects {
            let mut has_more = true;
            while has_more {
                if !store.lease("reread", holder, REREAD_LEASE).await? {
                    return Ok(all_done);
                }
                let outcome = payments.reread(subject).await;
                has_more = matches!(outcome, Ok(true));
                all_done &= succeeded("read events again", outcome.map(drop));
            }
        }
        if after.is_none() {
            return Ok(all_done);
        }
    }
}

/// Providers cap reads, so the pause grows for as long as the same events stay stuck.
async fn fetch_missing(payments: Arc<Payments>) {
    const FETCHABLE: [Problem; 2] = [Problem::NeedsApi, Problem::AmbiguousOrder];
    let waiting = async || {
        let counts = payments.writer.store.problem_counts().await.unwrap_or_default();
        counts.iter().filter(|it| FETCHABLE.contains(&it.0)).map(|it| it.1).sum::<u64>()
    };
    let (holder, mut stuck, mut pause, mut paused) = (holder(), 0, FETCH_EVERY, Duration::ZERO);
    loop {
        let count = waiting().await;
        // After the count, so that a tied second is over before it is fetched.
        sleep(FETCH_EVERY).await;
        paused += FETCH_EVERY;
        if count == 0 || (count == stuck && paused < pause) {
            continue;
        }
        if payments.writer.store.lease("fetch", &holder, FETCH_EVERY * 5).await.unwrap_or(false) {
            for problem in FETCHABLE {
                succeeded("fetch", payments.retry_all(problem).await);
            }
            (stuck, paused) = (waiting().await, Duration::ZERO);
            pause = if stuck == 0 { FETCH_EVERY } else { LONGEST_FETCH_PAUSE.min(pause * 2) };
        }
    }
}

/// The lease is held while a sync runs, and then until the next is due.
async fn sync(payments: Arc<Payments>, provider: Provider, every: Duration) {
    let name = format!("sync {provider}");
    start_at_zero(&metrics().syncs, ["done", "failed"].map(|it| [provider.name(), it]));
    loop {
        let holder = holder();
        let hold = async |length| {
            payments.writer.store.lease(&name, &holder, length).await.unwrap_or(false)
        };
        let (mut place, mut changed) = (String::new(), 0);
        while hold(SYNC_PAGE_LEASE).await {
            let outcome = match payments.sync_page(provider, &place, false).await {
                Ok(page) => {
                    if let Some(warning) = &page.warning {
                        tracing::warn!(%provider, warning, "the scheduled sync left something out");
                    }
                    changed += page.changed_accounts.len();
                    place = page.next_token;
                    if !place.is_empty() {
                        continue;
                    }
                    tracing::info!(%provider, changed, "synced");
                    "done"
                }
                Err(error) => {
                    tracing::warn!(%provider, %error, "the scheduled sync failed");
                    "failed"
                }
            };
            metrics().syncs.with_label_values(&[provider.name(), outcome]).inc();
            hold(every).await;
            break;
        }
        sleep(RETRY_PAUSE.min(every / 2)).await;
    }
}
