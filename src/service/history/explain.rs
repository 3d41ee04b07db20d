//! Where an account stands or stood, how it got there, and what comes next.

use std::{collections::BTreeMap, sync::Arc};

use chrono::{SecondsFormat, Utc};
use entitled_core::{
    Id, Time,
    account::Facts,
    answer::{Answer, Basis, Entitlements},
    catalog::Catalog,
    catalog_file, changes,
    decide::{
        self, Forecast, Question,
        stretches::{self, Stretch},
    },
    limits::{self, Invalid},
    usage::{Usage, member_key},
};

use super::History;
use crate::{
    service::{
        Error, Result,
        accounts::search,
        events,
        heavy::{self, Caller},
        metering,
    },
    store::{
        self, Record,
        history::{StoredWrite, Write},
    },
};

const TIMELINE_LENGTH: usize = 100;
/// Each write holds all of the facts that it replaced, so a huge account gets a shorter timeline.
const TIMELINE_BYTES: usize = 1 << 20;

pub struct Explanation {
    pub account: Id,
    /// `None` if it is unknown.
    pub facts: Option<Facts>,
    pub usage: Usage,
    /// For an unknown account.
    pub nearest: Option<Id>,
    /// The one that it was decided by.
    pub catalog: Arc<Catalog>,
    /// Why each feature has its verdict, and its life so far and ahead. Only with `Detail::Full`.
    pub reasons: BTreeMap<String, String>,
    pub stretches: Vec<Stretch>,
    pub entitlements: Entitlements,
    /// For the question's feature, if it names one.
    pub answer: Option<Answer>,
    /// Oldest first.
    pub timeline: Vec<TimelineEntry>,
    /// The timeline has every write after this instant.
    pub timeline_from: Time,
    pub outlook: Vec<Forecast>,
    /// Metered features whose usage at that time is no longer known.
    pub features_left_out: Vec<String>,
    /// Such as `pro@2025`, if the effective plan is held on older terms.
    pub plan_version: Option<String>,
}

/// A write, or an outgoing event, which has no revision or actor.
#[derive(Default)]
pub struct TimelineEntry {
    pub at: Time,
    pub revision: u64,
    pub actor: String,
    pub changes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    Usual,
    Full,
}

impl History {
    /// The account with this id, or else the one account that a provider knows by it.
    pub async fn resolve(&self, id: &str) -> Result<Id> {
        limits::id("account", id)?;
        if !self.store.existing(vec![id]).await?.is_empty() {
            return Ok(id.into());
        }
        let mut accounts = Vec::from_iter(
            self.store.accounts_by_provider_id(id).await?.into_iter().map(|it| it.0),
        );
        accounts.dedup();
        match accounts.as_slice() {
            [_, _, ..] => Err(Invalid::new(
                "account",
                format!("is a provider's id for several accounts: {}", accounts.join(", ")),
            )
            .into()),
            found => Ok(found.first().cloned().unwrap_or(id.into())),
        }
    }

    /// With `as_of`, decides from the facts, usage and catalog that were in force then.
    pub async fn explain(
        &self,
        question: Question<'_>,
        as_of: Option<Time>,
        detail: Detail,
    ) -> Result<Explanation> {
        let Question { account, feature, member, .. } = question;
        question.validate_general()?;
        limits::text("feature", feature, limits::MAX_ID_BYTES)?;
        if as_of > Some(Utc::now()) {
            return Err(
                Invalid::new("as_of", "is in the future; leave it out for the present").into()
            );
        }
        let record = match as_of {
            Some(at) => self.store.account_as_of(account, at).await?,
            None => self.store.account(account).await?,
        };
        let (usage, mut unknown) = metering::usage_as_of(&self.store, account, as_of).await?;
        let mut member_usage = Usage::new();
        if !member.is_empty() {
            let record = self.store.account(&member_key(account, member)).await?;
            member_usage = record.facts.unwrap_or_default();
            // Only the account's own counts are traced back.
            let later =
                member_usage.iter().filter(|it| as_of.is_some_and(|at| it.1.changed_at > at));
            unknown.extend(later.map(|it| it.0.clone()));
        }
        let at = as_of.unwrap_or_else(Utc::now);
        let latest = (account, record.revision);
        let writes = self.store.writes_up_to(latest, TIMELINE_LENGTH, TIMELINE_BYTES).await?;
        let sent = self.store.events_of(account, at, TIMELINE_LENGTH).await?;
        let sent = sent.iter().map(|it| TimelineEntry {
            at: it.event.made_at,
            changes: vec![events::summary(&it.event)],
            ..Default::default()
        });
        let past_catalog = if as_of.is_some() { self.store.catalog_as_of(at).await? } else { None };
        // Read last, so that nothing above can have been pruned unnoticed.
        let from = self.store.history_from().await?;
        let catalog = match past_catalog {
            _ if as_of.is_none() => self.catalog.get(),
            Some(text) if at >= from => Arc::new(
                catalog_file::parse(text.as_bytes())
                    .map_err(|it| store::Error::Unreadable(it.to_string()))?,
            ),
            _ => {
                let from = from.to_rfc3339_opts(SecondsFormat::AutoSi, true);
                return Err(Error::TooOld(format!(
                    "as_of: is older than the history that is kept, which begins at {from}"
                )));
            }
        };
        let is_unknown = |feature: &str| {
            catalog
                .feature(feature)
                .is_some_and(|it| catalog.meters_of(it).any(|it| unknown.contains(&it.name)))
        };
        if is_unknown(feature) {
            return Err(Error::TooOld(
                "as_of: is older than the record of this feature's uses".into(),
            ));
        }

        let features = catalog.features().map(|it| it.0).filter(|it| is_unknown(it));
        let nearest = if record.facts.is_none() {
            search::nearest(&self.store, account).await?
        } else {
            None
        };
        let past = Past {
            account: account.into(),
            nearest,
            detail,
            features_left_out: features.map(String::from).collect(),
            feature: feature.into(),
            member: member.into(),
            roles: question.roles.into(),
            quantity: question.quantity,
            sent: sent.collect(),
            catalog,
            record,
            usage,
            member_usage,
            writes,
            at,
            from,
        };
        heavy::run(|caller| past.explain(caller)).await
    }
}

/// All that an explanation is made from.
struct Past {
    account: Id,
    nearest: Option<Id>,
    detail: Detail,
    catalog: Arc<Catalog>,
    record: Record,
    usage: Usage,
    member_usage: Usage,
    /// Newest first.
    writes: Vec<StoredWrite>,
    sent: Vec<TimelineEntry>,
    features_left_out: Vec<String>,
    feature: String,
    member: String,
    roles: Vec<String>,
    quantity: Option<u64>,
    at: Time,
    /// Where the history that is kept begins.
    from: Time,
}

impl Past {
    fn explain(self, caller: &Caller) -> Result<Explanation> {
        let (catalog, record, feature) = (&*self.catalog, &self.record, &self.feature);
        let (at, features_left_out) = (self.at, self.features_left_out);
        let (facts, basis) =
            (record.facts.as_ref(), Basis { revision: record.revision, stale: false });
        let named = Question {
            feature,
            member: &self.member,
            roles: &self.roles,
            quantity: self.quantity,
            usage: Some(&self.usage),
            member_usage: Some(&self.member_usage),
            ..Question::default()
        };
        let question = Question { quantity: None, ..named };
        let mut overview = decide::overview(catalog, facts, &question, at);
        overview.features.retain(|it| !features_left_out.iter().any(|name| name == it.0));
        let plan = overview.effective_plan;
        caller.still_waits()?;
        let decision = (!feature.is_empty()).then(|| decide::decide(catalog, facts, &named, at));
        let outlook = decide::outlook(catalog, facts, &question, at);
        let is_full = self.detail == Detail::Full;
        let (mut stretches, mut until) = (Vec::new(), Time::MAX_UTC);
        let (timeline, cut_at) =
            timeline(facts, self.writes, self.sent, caller, |facts, since, is_first| {
                // The first facts that are known also tell of the period that they were written in.
                let starts = facts
                    .sources
                    .iter()
                    .filter(|_| is_first)
                    .filter_map(|source| source.shown().period_start);
                let from = starts.chain([since]).min().unwrap_or(since);
                if is_full && from < until {
                    stretches.splice(0..0, stretches::between(catalog, facts, from, until));
                }
                until = since;
            })?;
        stretches.dedup_by(|later, earlier| later.continues(earlier));
        let mut reasons = BTreeMap::new();
        for (feature, ..) in overview.features.iter().filter(|_| is_full) {
            caller.still_waits()?;
            let reason = decide::reason(catalog, facts, &Question { feature, ..question }, at);
            reasons.insert((*feature).to_owned(), reason.message(feature));
        }
        Ok(Explanation {
            account: self.account,
            facts: facts.cloned(),
            usage: self.usage.clone(),
            nearest: self.nearest,
            catalog: self.catalog.clone(),
            reasons,
            stretches,
            entitlements: Entitlements::new(
                overview,
                decide::billing(catalog, facts, &question, at),
                basis,
            ),
            answer: decision.map(|decision| Answer::new(&decision, feature, basis)),
            timeline,
            timeline_from: cut_at.unwrap_or(self.from),
            features_left_out,
            plan_version: (plan.key != plan.id).then(|| plan.key.clone()),
            outlook,
        })
    }
}

/// Oldest first, with the instant at which it was cut short, if it was. `visit` gets each state of the
/// facts, newest first, with when it was written and whether it is the first.
fn timeline(
    latest: Option<&Facts>,
    writes: Vec<StoredWrite>,
    sent: Vec<TimelineEntry>,
    caller: &Caller,
    mut visit: impl FnMut(&Facts, Time, bool),
) -> Result<(Vec<TimelineEntry>, Option<Time>)> {
    let is_heavy = writes.iter().map(StoredWrite::bytes).sum::<usize>() >= TIMELINE_BYTES;
    let (mut timeline, mut after) = (Vec::new(), latest.cloned());
    for write in writes {
        caller.still_waits()?;
        let Write { at, revision, actor, note, replaced, .. } = write.read()?;
        let mut changes = changes::between(replaced.as_ref(), after.as_ref());
        changes.extend(note);
        if changes.is_empty() {
            changes.push("learned more of what was paid for".into());
        }
        after.iter().for_each(|facts| visit(facts, at, replaced.is_none()));
        timeline.push(TimelineEntry { at, revision, actor, changes });
        after = replaced;
    }
    if let Some(facts) = latest.filter(|_| timeline.is_empty()) {
        visit(facts, Utc::now(), true);
    }
    let oldest = timeline.last().map(|it| it.at).filter(|_| is_heavy);
    timeline.extend(sent.into_iter().filter(|it| Some(it.at) >= oldest));
    timeline.reverse();
    timeline.sort_by_key(|entry| entry.at);
    let timeline = timeline.split_off(timeline.len().saturating_sub(TIMELINE_LENGTH));
    let is_cut = is_heavy || timeline.len() == TIMELINE_LENGTH;
    let cut_at = timeline.first().map(|it| it.at).filter(|_| is_cut);
    Ok((timeline, cut_at))
}
