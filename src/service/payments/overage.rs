//! Reports overage to Stripe's meters.
//!
//! A Consume leaves its overage in its period's row. From there it moves into a draft, which is
//! fixed in the database before it is sent, and sent unchanged until Stripe is known to have it.

mod invoicing;

use std::{
    collections::BTreeSet,
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use chrono::{TimeDelta, Utc};
use entitled_billing::providers::stripe;
use entitled_core::{Id, Time, account::Facts, subscription::Status};
use futures_util::future::join_all;
use tokio::time::sleep;

use self::invoicing::Invoicing;
use super::Payments;
use crate::{
    billing::{
        client::{Client, POST_TIMEOUT},
        stripe_meter::{self, Outcome},
    },
    store::{
        self, Result,
        billing::{Filter, Flagged, Key, Problem, StoredEvent, Subject},
        reports::{Report, Snag},
    },
    telemetry::LogThrottle,
};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Small, since it holds the accounts' locks.
const DRAFTS_AT_ONCE: usize = 50;
const CALLS_AT_ONCE: usize = 32;
/// How long other replicas leave a report to the one that is sending it.
const CLAIM: TimeDelta = TimeDelta::seconds(POST_TIMEOUT.as_secs().cast_signed() + 5);
const LONGEST_PAUSE_MILLIS: u64 = 60_000;
/// Failures that may pass are listed after so many attempts.
const PATIENCE: u64 = 3;
/// How long a server without a key leaves a report to those that may have one.
const UNTRIED: TimeDelta = TimeDelta::seconds(5);

type Trouble = (Snag, String);

/// A report that is on its way.
struct Attempt {
    report: Report,
    /// No earlier attempt can have reached Stripe.
    was_draft: bool,
}

pub(super) async fn run(payments: Arc<Payments>) {
    static THROTTLE: LogThrottle = LogThrottle::new();
    let (store, mut changes) = (&payments.writer.store, payments.writer.catalog.changes());
    let (client, mut has_warned) = (payments.client(stripe::NAME).ok(), false);
    loop {
        let is_wanted =
            payments.writer.catalog.get().features().any(|it| it.1.stripe_meter.is_some());
        if is_wanted && client.is_none() && !std::mem::replace(&mut has_warned, true) {
            tracing::warn!(
                "stripe_meter needs ENTITLED_STRIPE_API_KEY; overage is kept until then"
            );
        }
        // What an earlier catalog left is still sent.
        if !is_wanted && !store.has_overage_to_report().await.unwrap_or(true) {
            match changes.changed().await {
                Ok(()) => continue,
                Err(_) => return,
            }
        }
        match payments.report_overage(client).await {
            Ok(true) => continue,
            Ok(false) => {}
            Err(error) => THROTTLE.run(|| tracing::warn!(%error, "cannot report overage")),
        }
        sleep(LOOK_EVERY).await;
    }
}

impl Payments {
    /// Says whether more may be waiting.
    async fn report_overage(&self, client: Option<&Client>) -> Result<bool> {
        let store = &self.writer.store;
        let found = store.accounts_with_unreported_overage(DRAFTS_AT_ONCE).await?;
        if !found.is_empty() {
            let accounts = Vec::from_iter(found.iter().map(String::as_str));
            let mut tx = store.begin().await?;
            tx.lock_for_reports(accounts.clone()).await?;
            tx.draft_reports(accounts, DRAFTS_AT_ONCE).await?;
            tx.finish().await?;
        }
        let has_more = found.len() == DRAFTS_AT_ONCE;
        let Some(client) = client else {
            store.list_untried_reports(Utc::now() - UNTRIED).await?;
            return Ok(has_more);
        };
        let due = store.due_reports(Utc::now(), CALLS_AT_ONCE).await?;
        self.send_reports(client, &due).await?;
        Ok(has_more || due.len() == CALLS_AT_ONCE)
    }

    async fn send_reports(&self, client: &Client, due: &[Report]) -> Result<()> {
        let attempts = if due.is_empty() { Vec::new() } else { self.claim(due).await? };
        if attempts.is_empty() {
            return Ok(());
        }
        let mut invoicing = Vec::new();
        for Attempt { report, .. } in &attempts {
            invoicing.push(Invoicing::of(&self.writer.store, report).await?);
        }
        let outcomes =
            join_all(attempts.iter().map(|it| stripe_meter::send(client, &it.report))).await;
        let (mut tx, now) = (self.writer.begin().await?, Utc::now());
        tx.lock_for_reports(attempts.iter().map(|it| it.report.account.as_str()).collect()).await?;
        for ((mut attempt, outcome), invoicing) in attempts.into_iter().zip(outcomes).zip(invoicing)
        {
            let (has_failed, report) = (attempt.failed(outcome, now), &attempt.report);
            match has_failed {
                true => drop(tx.save_report(report, report.attempts).await?),
                false => tx.end_report(report, invoicing.notice(report, now).as_ref()).await?,
            }
        }
        tx.finish().await
    }

    /// Fixes those that can be sent, and lists those that cannot.
    async fn claim(&self, due: &[Report]) -> Result<Vec<Attempt>> {
        let mut customers = Vec::new();
        for report in due {
            customers.push(self.customer_to_bill(&report.account).await?);
        }
        let (mut tx, mut attempts) = (self.writer.begin().await?, Vec::new());
        tx.lock_for_reports(due.iter().map(|it| it.account.as_str()).collect()).await?;
        let now = Utc::now();
        for (seen, customer) in due.iter().zip(customers) {
            let Some(mut report) = tx.due_report(&seen.id, now).await? else { continue };
            let (before, was_draft) = (report.attempts, report.unsure_since.is_none());
            report.attempts += 1;
            let goes = prepare(&mut report, customer, now);
            if tx.save_report(&report, before).await? && goes {
                attempts.push(Attempt { report, was_draft });
            }
        }
        tx.finish().await?;
        Ok(attempts)
    }

    /// The customer of the account's running Stripe subscriptions, or else its only one.
    async fn customer_to_bill(&self, account: &str) -> Result<Result<Id, Trouble>> {
        let store = &self.writer.store;
        let known = store.stripe_customers(account).await?;
        let mut customers = BTreeSet::from_iter(known.iter().map(|it| it.0.as_str()));
        if customers.len() > 1 {
            let facts: Option<Facts> = match store.account(account).await {
                Err(store::Error::Unreadable(_)) => None,
                record => record?.facts,
            };
            let runs = |subject: &str| {
                let Some(facts) = &facts else { return false };
                let id = facts.id_for(stripe::NAME, subject);
                facts.subscription(&id).is_some_and(|it| {
                    !it.one_time
                        && matches!(it.status, Status::Active | Status::Trialing | Status::PastDue)
                })
            };
            let paying = known.iter().filter(|it| it.1.as_deref().is_some_and(runs));
            let paying = BTreeSet::from_iter(paying.map(|it| it.0.as_str()));
            if !paying.is_empty() {
                customers = paying;
            }
        }
        // It may be another provider's id.
        let is_customer =
            self.writer.catalog.get().billing.customer_is_account && account.starts_with("cus_");
        Ok(match Vec::from_iter(customers).as_slice() {
            [] if is_customer => Ok(account.into()),
            [] => Err((Snag::NoCustomer, String::new())),
            [only] => Ok((*only).into()),
            several => Err((Snag::SeveralCustomers, several.join(", "))),
        })
    }

    /// The listed reports, in the shape of listed events.
    pub(super) async fn flagged_reports(
        &self,
        filter: Filter<'_>,
        limit: usize,
    ) -> Result<Vec<Flagged>> {
        if filter.problem.is_some_and(|it| it != Problem::UnbilledOverage) {
            return Ok(Vec::new());
        }
        let reports = self.writer.store.listed_reports(filter, limit).await?;
        Ok(reports.into_iter().filter_map(flagged).collect())
    }

    /// Tries a listed report now. One that Stripe may have is sent again only with `resend`.
    /// Returns what is still listed, or `None` if there was no such report.
    pub(super) async fn replay_report(
        &self,
        id: &str,
        resend: bool,
    ) -> Result<Option<Vec<Flagged>>> {
        let (store, filter) = (&self.writer.store, Filter { event: Some(id), ..Filter::default() });
        let listed = store.listed_reports(filter, 1).await?;
        if listed.is_empty() {
            return Ok(None);
        }
        if resend {
            store.revive_report(id, Utc::now()).await?;
        }
        if let Ok(client) = self.client(stripe::NAME) {
            store.hasten_report(id, Utc::now()).await?;
            self.send_reports(client, &listed).await?;
        }
        Ok(Some(self.flagged_reports(filter, 1).await?))
    }
}

/// Says whether it is to be sent now.
fn prepare(report: &mut Report, customer: Result<Id, Trouble>, now: Time) -> bool {
    let customer = report.customer.clone().filter(|_| report.value < 0).map_or(customer, Ok);
    let (trouble, due_at) = match (report.unsure_since, customer) {
        (Some(since), _) if now - since > stripe_meter::REMEMBERED_FOR => {
            ((Snag::OutcomeUnknown, String::new()), None)
        }
        (None, _) if now - report.used_at > stripe_meter::OLDEST => {
            ((Snag::TooOld, String::new()), None)
        }
        (None, Err(trouble)) => (trouble, Some(now + pause(report.attempts))),
        (unsure_since, customer) => {
            if unsure_since.is_none() {
                (report.customer, report.unsure_since) = (customer.ok(), Some(now));
            }
            report.due_at = Some(now + CLAIM);
            return true;
        }
    };
    (report.trouble, report.due_at) = (Some(trouble), due_at);
    false
}

impl Attempt {
    /// Unless Stripe took it, notes why not and when to try again.
    fn failed(&mut self, outcome: Outcome, now: Time) -> bool {
        let report = &mut self.report;
        if self.was_draft && !matches!(outcome, Outcome::Taken | Outcome::Unknown(_)) {
            report.unsure_since = None;
        }
        report.due_at = Some(now + pause(report.attempts));
        report.trouble = match outcome {
            Outcome::Taken => return false,
            Outcome::BadKey => Some((Snag::BadApiKey, String::new())),
            Outcome::Refused(said) => Some((Snag::Refused, said)),
            Outcome::Busy(said) | Outcome::Unknown(said) => {
                let is_listed = report.attempts >= PATIENCE || report.trouble.is_some();
                is_listed.then_some((Snag::Failing, said))
            }
        };
        true
    }
}

/// It doubles, and is partly random so that reports which failed together spread out.
fn pause(attempts: u64) -> TimeDelta {
    let longest = LONGEST_PAUSE_MILLIS.min(500 << attempts.min(10));
    let millis = longest - RandomState::new().hash_one(attempts) % (longest / 2);
    TimeDelta::milliseconds(millis.cast_signed())
}

fn flagged(report: Report) -> Option<Flagged> {
    let Report { id, account, feature, stripe_meter, value, used_at, customer, trouble, .. } =
        report;
    let (snag, said) = trouble?;
    let to = customer.as_ref().map(|it| format!(" for {it}")).unwrap_or_default();
    let colon = if said.is_empty() { "" } else { ": " };
    let detail = format!("{value} of {feature} to the meter {stripe_meter}{to}{colon}{said}");
    let event = StoredEvent {
        subject: Key::new(stripe::NAME, &account),
        id,
        kind: <&str>::from(snag).into(),
        received_at: used_at,
        reading: None,
        payload: None,
        trouble: Some((Problem::UnbilledOverage, detail)),
    };
    let about = Subject { customer, account: Some(account), ..Subject::default() };
    Some(Flagged { event, has_payload: false, about })
}
