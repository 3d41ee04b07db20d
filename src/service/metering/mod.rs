//! Consume and Release.
//!
//! Calls that arrive while a transaction is under way share the next one. So a busy account takes
//! its lock, and waits for the disk, once for many uses.

mod batch;
mod counts;
mod follow;
pub mod members;
mod past;
mod periods;
mod top_ups;
mod write;

use std::{hash::BuildHasher, sync::Arc, time::Duration};

use chrono::Utc;
use entitled_core::{
    decide::Question,
    limits,
    usage::{ConsumeArgs, member_key},
};
use foldhash::fast::FixedState;
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};

use self::batch::{UsageOp, UsageRequest};
pub use self::{batch::Outcome, periods::close_periods};
pub(super) use self::{counts::restore_counts, follow::follow_facts, past::usage_as_of};
use super::{Call, Error, Result, audit, writer::Writer};
use crate::store;

/// An account always takes the same lane, so a server's lanes never wait for each other's locks.
const LANES: usize = 2;
const MAX_WAITING: usize = 4096;
const MAX_BATCH: usize = 256;
/// How soon the lock of an account is tried again. Waiting for it would hold up the whole lane.
const TRY_AGAIN: Duration = Duration::from_millis(2);
const DEADLINE: Duration = Duration::from_secs(5);

struct Job {
    request: UsageRequest,
    reply: oneshot::Sender<Result<Outcome>>,
}

pub struct Metering {
    writer: Writer,
    lanes: Vec<mpsc::Sender<Job>>,
}

/// Runs one transaction at a time, for the requests that are waiting.
pub struct Lane {
    jobs: mpsc::Receiver<Job>,
    writer: Writer,
}

impl Metering {
    /// Each lane must then be run.
    pub fn new(writer: &Writer) -> (Self, Vec<Lane>) {
        let lane = |_| {
            let (sender, jobs) = mpsc::channel(MAX_WAITING);
            (sender, Lane { jobs, writer: writer.clone() })
        };
        let (senders, lanes) = (0..LANES).map(lane).unzip();
        (Self { writer: writer.clone(), lanes: senders }, lanes)
    }

    pub async fn consume(
        &self,
        call: &Call,
        question: &Question<'_>,
        key: &str,
    ) -> Result<Outcome> {
        question.validate()?;
        let Question { account, feature, member, already_used, .. } = *question;
        let per_member = {
            let catalog = self.writer.catalog.peek();
            catalog.meters_of(catalog.require_consumable(feature)?).any(|meter| meter.per_member)
        };
        let mut args = ConsumeArgs {
            feature: feature.into(),
            quantity: question.quantity.unwrap_or(1),
            roles: question.roles.to_vec(),
            member: (per_member && !member.is_empty()).then(|| member_key(account, member)),
            already_used,
        };
        args.roles.sort_unstable();
        let member = if per_member { member } else { "" };
        let outcome = self.submit(account, key, UsageOp::Consume(args, member.into())).await?;
        if let Some(answer) = outcome.answer.as_ref().filter(|_| !outcome.is_repeat) {
            audit::observe(
                call,
                (account, feature),
                answer.reason.code,
                &answer.effective_plan,
                answer.basis,
            );
        }
        Ok(outcome)
    }

    /// Gives back all, unless `part` says otherwise.
    pub async fn release(&self, account: &str, key: &str, part: Option<u64>) -> Result<Outcome> {
        self.submit(account, key, UsageOp::Release(part)).await
    }

    /// Forgets a member's counts and periods. What it took from the account's pools stays taken.
    /// Says whether there was anything to forget.
    pub async fn erase_member(&self, account: &str, member: &str) -> Result<bool> {
        limits::id("account", account)?;
        limits::id("member", member)?;
        let (key, mut tx) = (member_key(account, member), self.writer.begin().await?);
        tx.lock(vec![account], false).await?;
        let changes = tx.erase_usage(account, Some(&key)).await?;
        tx.forget_periods(account, &key).await?;
        tx.forget_events_of_member(account, member).await?;
        self.writer.commit_usage(tx, &changes, &[], Utc::now()).await?;
        Ok(!changes.is_empty())
    }

    async fn submit(&self, account: &str, key: &str, op: UsageOp) -> Result<Outcome> {
        limits::id("account", account)?;
        limits::id("idempotency_key", key)?;
        let lane = self.lanes.get(FixedState::default().hash_one(account) as usize % LANES);
        let (reply, outcome) = oneshot::channel();
        let job =
            Job { request: UsageRequest { account: account.into(), key: key.into(), op }, reply };
        lane.and_then(|lane| lane.try_send(job).ok()).ok_or(Error::Overloaded)?;
        timeout(DEADLINE, outcome).await.ok().and_then(Result::ok).ok_or(store::Error::Timeout)?
    }
}

impl Lane {
    pub async fn run(mut self) {
        let (mut jobs, mut busy): (Vec<Job>, Vec<Job>) = (Vec::new(), Vec::new());
        loop {
            let arrival = self.jobs.recv_many(&mut jobs, MAX_BATCH);
            let arrived =
                if busy.is_empty() { Ok(arrival.await) } else { timeout(TRY_AGAIN, arrival).await };
            if arrived == Ok(0) {
                return;
            }
            // In turn, and no more than a batch, however many wait for one locked account.
            jobs.splice(0..0, busy.drain(..busy.len().min(MAX_BATCH)));
            jobs.retain(|job| !job.reply.is_closed());
            for job in self.answer(std::mem::take(&mut jobs)).await {
                match busy.len() < MAX_WAITING {
                    true => busy.push(job),
                    false => drop(job.reply.send(Err(Error::Overloaded))),
                }
            }
        }
    }

    /// Returns the jobs whose accounts were locked elsewhere.
    async fn answer(&self, jobs: Vec<Job>) -> Vec<Job> {
        let (mut batches, mut busy) = (vec![jobs], Vec::new());
        while let Some(batch) = batches.pop().filter(|batch| !batch.is_empty()) {
            let requests: Vec<&UsageRequest> = batch.iter().map(|job| &job.request).collect();
            let outcomes =
                match batch::run(&self.writer, &self.writer.catalog.get(), &requests).await {
                    Ok(outcomes) => outcomes,
                    // One account that cannot be read must not fail the others.
                    Err(store::Error::Unreadable(_)) if batch.len() > 1 => {
                        batches.extend(batch.into_iter().rev().map(|job| vec![job]));
                        continue;
                    }
                    Err(error) => {
                        let error = Arc::new(Error::from(error));
                        batch.iter().map(|_| Some(Err(Error::Shared(error.clone())))).collect()
                    }
                };
            for (job, outcome) in batch.into_iter().zip(outcomes) {
                match outcome {
                    // A caller who has left will find the receipt when it tries again.
                    Some(outcome) => drop(job.reply.send(outcome)),
                    None => busy.push(job),
                }
            }
        }
        busy
    }
}
