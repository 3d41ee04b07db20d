//! Keeps each period's totals, and closes it once when it is over.

use std::{borrow::Cow, collections::BTreeMap, time::Duration};

use chrono::{TimeDelta, Utc};
use entitled_core::{
    Id, Time,
    account::Facts,
    catalog::{Catalog, Feature},
    decide,
    usage::{Meter, Usage},
};
use tokio::time::sleep;

use crate::{
    service::{events, writer::Writer},
    store::{
        self, Result, Transaction,
        billed::Credit,
        periods::{PeriodKey, PeriodTotals},
    },
    telemetry::LogThrottle,
};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// Small, since it holds the accounts' locks.
const BATCH: usize = 100;
/// For a period that goes on until a payment is made.
const LOOK_AGAIN: TimeDelta = TimeDelta::hours(1);

/// The rows that a transaction's changes to meters call for.
#[derive(Default)]
pub(super) struct Periods {
    rows: BTreeMap<PeriodKey, PeriodTotals>,
    superseded: Vec<PeriodKey>,
    credits: Vec<Credit>,
}

impl Periods {
    /// Most uses need none: a row is written when a period is first used, and when it is left.
    pub fn note(
        &mut self,
        account: &Id,
        member: Option<&Id>,
        feature: &Feature,
        old: Option<&Meter>,
        new: &Meter,
    ) {
        let key = |meter: &Meter| period_key(account, member, feature, meter);
        self.superseded.extend(old.filter(|old| old.tally.round != new.tally.round).map(key));
        let is_used = |meter: &&Meter| !meter.tally.used.is_zero();
        let (same, left) = match old.filter(is_used) {
            Some(old) if old.tally.round == new.tally.round => (Some(old), None),
            old => (None, old),
        };
        if let Some(left) = left {
            let end = Some(left.end.map_or(new.used_at, |end| end.min(new.used_at)));
            // Leaving a period bills nothing: it may be from before the catalog named a meter.
            let stripe_meter = self.rows.get(&key(left)).and_then(|it| it.stripe_meter.clone());
            self.keep(PeriodTotals { end, stripe_meter, ..totals(key(left), left) });
        }
        let is_news = match same {
            None => is_used(&new),
            Some(old) => {
                old.mark.is_none()
                    || old.end != new.end
                    || !is_used(&new)
                    || (feature.stripe_meter.is_some() && old.overage.ceil() != new.overage.ceil())
            }
        };
        if is_news {
            let stripe_meter = feature.stripe_meter.clone();
            self.keep(PeriodTotals { stripe_meter, ..totals(key(new), new) });
        }
    }

    /// As [`Self::note`], for the Release of a use that followed the change at `used_after`.
    pub fn note_release(
        &mut self,
        (account, member): (&Id, Option<&Id>),
        feature: &Feature,
        (old, new): (Option<&Meter>, &Meter),
        used_after: Option<Time>,
    ) {
        self.note(account, member, feature, old, new);
        let value = old.map_or(0, |old| old.overage.ceil().saturating_sub(new.overage.ceil()));
        if value > 0 && feature.stripe_meter.is_some() {
            let period = period_key(account, member, feature, new);
            self.credits.push(Credit { period, start: new.start, end: new.end, value, used_after });
        }
    }

    fn keep(&mut self, totals: PeriodTotals) {
        self.rows.insert(totals.key.clone(), PeriodTotals { due_at: totals.end, ..totals });
    }

    pub async fn save(self, tx: &mut Transaction) -> Result<()> {
        tx.save_periods(&Vec::from_iter(self.rows.into_values())).await?;
        for credit in &self.credits {
            tx.credit(credit).await?;
        }
        tx.supersede_periods(&self.superseded).await
    }
}

fn period_key(account: &Id, member: Option<&Id>, feature: &Feature, meter: &Meter) -> PeriodKey {
    PeriodKey {
        account: account.clone(),
        usage_id: member.unwrap_or(account).clone(),
        feature: feature.name.clone(),
        round: meter.tally.round,
    }
}

/// An older release kept no overage, so there it is what the count was past the limit.
pub(super) fn with_overage<'m>(
    catalog: &Catalog,
    facts: Option<&Facts>,
    feature: &Id,
    meter: &'m Meter,
) -> Cow<'m, Meter> {
    if meter.mark.is_some() {
        return Cow::Borrowed(meter);
    }
    let usage = Usage::from([(feature.clone(), meter.clone())]);
    let then = decide::budget(catalog, facts, feature, Some(&usage), meter.used_at);
    Cow::Owned(Meter { overage: then.map(|it| it.overage()).unwrap_or_default(), ..meter.clone() })
}

pub(super) fn totals(key: PeriodKey, meter: &Meter) -> PeriodTotals {
    PeriodTotals {
        key,
        start: meter.start,
        end: meter.end,
        used: meter.tally.used.ceil(),
        overage: meter.overage.ceil(),
        used_at: meter.used_at,
        stripe_meter: None,
        due_at: None,
        closed_at: None,
    }
}

/// The totals of the meter's own period, closed if the decision has moved on from it. `None` if the
/// meter is in another round than the key's.
pub(super) fn live_totals(
    catalog: &Catalog,
    facts: Option<&Facts>,
    usage: &Usage,
    key: &PeriodKey,
    now: Time,
) -> Option<PeriodTotals> {
    let meter = usage.get(&key.feature).filter(|meter| meter.tally.round == key.round)?;
    let budget = decide::budget(catalog, facts, &key.feature, Some(usage), now)
        .filter(|it| it.reset.is_some());
    let totals = totals(key.clone(), &with_overage(catalog, facts, &key.feature, meter));
    Some(match budget.filter(|it| it.state.tally.round == key.round) {
        Some(budget) => {
            let due_at =
                Some(budget.resets_at.unwrap_or(now + LOOK_AGAIN)).filter(|_| meter.end.is_some());
            PeriodTotals { end: budget.state.period.end, due_at, ..totals }
        }
        None => {
            let next =
                budget.and_then(|it| it.state.period.start).filter(|start| *start > meter.used_at);
            let end = meter.end.into_iter().chain(next).chain([now]).min();
            PeriodTotals { end, closed_at: Some(now), ..totals }
        }
    })
}

pub async fn close_periods(writer: Writer) {
    static THROTTLE: LogThrottle = LogThrottle::new();
    loop {
        let catalog = writer.catalog.get();
        let outcome = if catalog.meters { close_due(&writer, &catalog).await } else { Ok(false) };
        if !outcome
            .inspect_err(|error| THROTTLE.run(|| tracing::warn!(%error, "cannot close periods")))
            .unwrap_or(false)
        {
            sleep(LOOK_EVERY).await;
        }
    }
}

/// Says whether more may be waiting.
async fn close_due(writer: &Writer, catalog: &Catalog) -> Result<bool> {
    let accounts = writer.store.accounts_with_due_periods(Utc::now(), BATCH).await?;
    if accounts.is_empty() {
        return Ok(false);
    }
    match close(writer, catalog, &accounts).await {
        // One account that cannot be read must not hold up the others.
        Err(error @ store::Error::Unreadable(_)) => {
            for account in accounts.chunks(1) {
                match close(writer, catalog, account).await {
                    Err(store::Error::Unreadable(_)) => {}
                    outcome => drop(outcome?),
                }
            }
            Err(error)
        }
        outcome => outcome.map(|looked_at| looked_at == BATCH),
    }
}

/// The event is written with the row that closes, and so once. Says how many it looked at.
async fn close(writer: &Writer, catalog: &Catalog, accounts: &[String]) -> Result<usize> {
    let mut tx = writer.begin().await?;
    tx.lock_free(accounts.iter().map(String::as_str).collect(), true).await?;
    let now = Utc::now();
    let mut due = tx.due_periods(now, BATCH).await?;
    let ids = Vec::from_iter(due.iter().map(|it| it.key.usage_id.as_str()));
    let (held, members) = (tx.usage(ids.clone()).await?, tx.members(ids).await?);
    let (mut news, mut superseded) = (Vec::new(), Vec::new());
    for row in &mut due {
        let (key, facts) = (&row.key, tx.present_facts(&row.key.account));
        let live = held
            .get(&key.usage_id)
            .and_then(|held| live_totals(catalog, facts, &held.usage, key, now));
        superseded.extend(live.is_none().then(|| key.clone()));
        *row = live.unwrap_or_else(|| PeriodTotals {
            stripe_meter: None,
            due_at: None,
            closed_at: Some(now),
            ..row.clone()
        });
        if row.closed_at.is_some() {
            news.push(events::period_closed(row, members.get(row.key.usage_id.as_str()), now));
        }
    }
    tx.save_periods(&due).await?;
    tx.supersede_periods(&superseded).await?;
    writer.commit_usage(tx, &[], &news, now).await?;
    Ok(due.len())
}
