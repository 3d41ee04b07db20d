//! Watch. A stream works only when it is read, so a slow reader holds one state and no queue.

use std::{sync::Arc, time::Duration};

use chrono::Utc;
use entitled_core::{
    Time,
    answer::Entitlements,
    decide::{Query, Question},
    usage::member_key,
};
use futures_util::{Stream, StreamExt, future::select_all, stream};
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::{sleep, timeout},
};

use super::{Error, Result, checks::Checker};
use crate::{cache::Watch, telemetry::metrics::metrics};

/// Timers do not follow the wall clock when that is set.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// Bounds what a busy account's usage costs for each of its watchers.
const SHORTEST_WAIT: Duration = Duration::from_millis(20);

static ROOM: Semaphore = Semaphore::const_new(100_000);

/// Whose entitlements to follow.
#[derive(Default)]
pub struct Watched {
    pub account: String,
    pub roles: Vec<String>,
    pub member: String,
}

impl Watched {
    fn query(&self) -> Query<'_> {
        let question = Question {
            account: &self.account,
            roles: &self.roles,
            member: &self.member,
            ..Question::default()
        };
        Query { question, ..Query::default() }
    }
}

struct Watcher {
    checker: Arc<Checker>,
    watched: Watched,
    /// Of the account, and of the member's usage.
    changes: Vec<Watch>,
    sent: Entitlements,
    next_change: Option<Time>,
    _permit: SemaphorePermit<'static>,
}

/// The stream ends with an error once the account can no longer be answered for.
pub async fn watch(
    checker: Arc<Checker>,
    watched: Watched,
) -> Result<impl Stream<Item = Result<Entitlements>>> {
    watched.query().question.validate_general()?;
    let permit = ROOM.try_acquire().map_err(|_| Error::Overloaded)?;
    // Before the first read, so that no change can fall between the two.
    let member =
        (!watched.member.is_empty()).then(|| member_key(&watched.account, &watched.member));
    let ids = std::iter::once(watched.account.as_str()).chain(member.as_deref());
    let changes = ids.map(|id| checker.caches.watchers.add(id)).collect();
    let (first, next_change) = checker.entitlements_and_next_change(&watched.query()).await?;
    metrics().watches.inc();
    let watcher =
        Watcher { checker, watched, changes, sent: first.clone(), next_change, _permit: permit };
    let later =
        stream::try_unfold(watcher, async |mut watcher| Ok(Some((watcher.next().await?, watcher))));
    Ok(stream::iter([Ok(first)]).chain(later))
}

pub async fn wake_on_new_catalogs(checker: Arc<Checker>) {
    let mut changes = checker.catalog.changes();
    while changes.changed().await.is_ok() {
        checker.caches.watchers.wake_all();
    }
}

impl Watcher {
    async fn next(&mut self) -> Result<Entitlements> {
        loop {
            sleep(SHORTEST_WAIT).await;
            let wait = self.next_change.map(|at| (at - Utc::now()).to_std().unwrap_or_default());
            let changed = select_all(self.changes.iter_mut().map(|it| Box::pin(it.changed())));
            let _ = timeout(wait.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT), changed).await;
            let query = self.watched.query();
            let (present, next_change) =
                Box::pin(self.checker.entitlements_and_next_change(&query)).await?;
            // A write that changes only the revision is not sent.
            (self.sent.basis.revision, self.next_change) = (present.basis.revision, next_change);
            if present != self.sent {
                self.sent.clone_from(&present);
                return Ok(present);
            }
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        metrics().watches.dec();
    }
}
