//! Makes the events of accounts that are due. Each is written in the transaction that moves its
//! account's place on the schedule, so it is made once, whichever replica does it and however that ends.

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use entitled_core::{
    Id, Time,
    account::Facts,
    catalog::Catalog,
    decide::{
        milestones::{self, LastNotified, Milestone, Position},
        stretches,
    },
};
use tokio::time::sleep;

use crate::{
    service::{Result, catalog_log::timing_is_in_force, writer::Writer},
    store::{
        Record,
        history::Write,
        outbox::Event,
        schedule::{Due, Entry},
    },
    telemetry::{LogThrottle, metrics::metrics},
};

const LOOK_EVERY: Duration = Duration::from_millis(500);
const BATCH: usize = 500;

pub async fn run(writer: Writer) {
    static THROTTLE: LogThrottle = LogThrottle::new();
    loop {
        let outcome = round(&writer, &writer.catalog.get()).await;
        if !outcome
            .inspect_err(|error| THROTTLE.run(|| tracing::warn!(%error, "cannot make events")))
            .unwrap_or(false)
        {
            sleep(LOOK_EVERY).await;
        }
    }
}

/// Says whether more may be waiting.
async fn round(writer: &Writer, catalog: &Catalog) -> Result<bool> {
    let (store, now) = (&writer.store, Utc::now());
    let (any_due, sweeping) = store.has_work(now).await?;
    if !(any_due || sweeping) {
        return Ok(false);
    }
    // In a rollout, replicas with different catalogs would keep undoing each other's events.
    if !timing_is_in_force(store, catalog).await? {
        static THROTTLE: LogThrottle = LogThrottle::new();
        THROTTLE
            .run(|| tracing::warn!("leaving events to the replicas that run the latest catalog"));
        return Ok(false);
    }
    let mut tx = store.begin().await?;
    let due = tx.lock_due(now, BATCH).await?;
    let notified: Vec<(&str, u64)> = due
        .iter()
        .filter(|it| it.record.is_ok())
        .map(|it| (it.account.as_str(), it.notified_revision))
        .collect();
    let writes = tx.writes_after(&notified).await?;
    let mut review = Review { catalog, now: Utc::now(), events: Vec::new(), outdated: Vec::new() };
    let entry = |due: &Due| {
        let own =
            writes.get(writes.partition_point(|it| it.account < due.account)..).unwrap_or_default();
        review.account(
            due,
            own.get(..own.partition_point(|it| it.account == due.account)).unwrap_or_default(),
        )
    };
    let entries: Vec<Entry> = due.iter().map(entry).collect();
    tx.save_schedule(&entries).await?;
    tx.withdraw_reminders(&review.outdated).await?;
    tx.append_events(&review.events, review.now, writer.delivers).await?;
    tx.finish().await?;
    super::count(&review.events);
    metrics().accounts_reviewed.inc_by(due.len() as u64);

    if sweeping && due.len() < BATCH {
        store.sweep(now, BATCH).await?;
    }
    Ok(sweeping || due.len() == BATCH)
}

struct Review<'a> {
    catalog: &'a Catalog,
    now: Time,
    events: Vec<Event>,
    /// The accounts whose earlier reminders are no longer true.
    outdated: Vec<Id>,
}

impl Review<'_> {
    /// Steps through the account's writes since it was last told of, and on to the present.
    fn account(&mut self, due: &Due, writes: &[Write]) -> Entry {
        let account = due.account.clone();
        let Ok(Record { revision, facts, .. }) = &due.record else {
            // A newer release wrote it, and will see to it.
            let due_at = Some(self.now + TimeDelta::minutes(1));
            return Entry {
                account,
                revision: due.notified_revision,
                notified: due.notified.clone(),
                due_at,
                stretch: None,
            };
        };
        let mut replay = Replay {
            catalog: self.catalog,
            account: &account,
            notified: due.notified.clone(),
            news: Vec::new(),
        };
        let results = writes.iter().skip(1).map(|it| it.replaced.as_ref()).chain([facts.as_ref()]);
        for (write, result) in writes.iter().zip(results) {
            if replay.notified.is_none() || write.is_backfill() {
                replay.step(write.replaced.as_ref(), write.at, true);
            }
            replay.step(result, write.at, !write.is_backfill());
        }
        let Position { notified, next, .. } = replay.step(facts.as_ref(), self.now, true);

        replay.news.retain(|(_, ends)| ends.is_none() || *ends == notified.ends);
        let reminds = replay.news.iter().any(|(_, ends)| ends.is_some());
        if due
            .notified
            .as_ref()
            .is_some_and(|old| old.ends.is_some() && (reminds || old.ends != notified.ends))
        {
            self.outdated.push(account.clone());
        }
        self.events.extend(replay.news.into_iter().map(|it| it.0));
        let stretch = facts.as_ref().map(|facts| stretches::at(self.catalog, facts, self.now));
        Entry { account, revision: *revision, notified: Some(notified), due_at: next, stretch }
    }
}

struct Replay<'a> {
    catalog: &'a Catalog,
    account: &'a str,
    notified: Option<LastNotified>,
    /// A reminder comes with the end that it is about.
    news: Vec<(Event, Option<Time>)>,
}

impl Replay<'_> {
    fn step(&mut self, facts: Option<&Facts>, at: Time, notify: bool) -> Position {
        // Replicas' clocks differ, and time must not run backwards here.
        let at = self.notified.as_ref().map_or(at, |notified| at.max(notified.at));
        let new = milestones::position(self.catalog, facts, self.notified.as_ref(), at);
        if let Some(old) = self.notified.replace(new.notified.clone()).filter(|_| notify) {
            self.news.extend(
                milestones::between(self.catalog, &old, &new.notified).into_iter().map(|it| {
                    let ends = new.notified.ends.filter(|_| matches!(it, Milestone::Ending(_)));
                    (super::reached(it, self.account, &old, &new), ends)
                }),
            );
        }
        new
    }
}
