//! Check, BatchCheck and GetEntitlements.

use std::sync::Arc;

use arc_swap::Guard;
use chrono::Utc;
use entitled_core::{
    Id, Time,
    account::Facts,
    answer::{Answer, Basis, Entitlements},
    catalog::Catalog,
    decide::{self, Decision, Query, Question},
    limits::Invalid,
    usage::{Usage, member_key},
};
use futures_util::future::{join_all, try_join3};

use super::{Call, Result, audit, caches::Caches, catalog::LiveCatalog};
use crate::cache::{self, Found, Tick};

/// A batch lets other calls run, and notices that its caller has left, after reading so many.
const FACTS_A_TURN: usize = 500;

/// Answers questions from the caches.
pub struct Checker {
    pub catalog: LiveCatalog,
    pub caches: Arc<Caches>,
}

pub struct Decided<'a> {
    pub decision: Decision<'a>,
    pub feature: &'a str,
    pub basis: Basis,
    facts_read: usize,
}

/// What a decision is made from.
struct Known {
    facts: Found<Facts>,
    usage: Option<Found<Usage>>,
    member_usage: Option<Found<Usage>>,
}

/// Whose usage a question needs.
#[derive(Default)]
struct Needs {
    account: bool,
    /// The member's key.
    member: Option<Id>,
}

impl Needs {
    fn new(question: &Question<'_>, account: bool, member: bool) -> Self {
        let member = (member && !question.member.is_empty())
            .then(|| member_key(question.account, question.member));
        Self { account, member }
    }

    fn of_feature(catalog: &Catalog, question: &Question<'_>) -> Self {
        let feature = catalog.meters.then(|| catalog.feature(question.feature)).flatten();
        let Some(feature) = feature.filter(|it| it.is_consumable()) else { return Self::default() };
        let counts = |per_member| catalog.meters_of(feature).any(|it| it.per_member == per_member);
        match catalog.meters_members {
            true => Self::new(question, counts(false), counts(true)),
            false => Self { account: true, member: None },
        }
    }
}

fn meters(found: &Option<Found<Usage>>) -> Option<&Usage> {
    found.as_ref()?.entry.usage.as_ref()
}

/// The oldest revision of the facts that goes with this usage, and that the caller will take.
fn min_revision(query: &Query<'_>, usage: &Option<Found<Usage>>) -> u64 {
    let needed =
        meters(usage).into_iter().flat_map(Usage::values).filter_map(|it| it.facts_revision);
    needed.fold(query.min_revision, u64::max)
}

type Lookup = Result<Known, cache::Error>;

impl Known {
    fn facts(&self) -> Result<Option<Facts>, cache::Error> {
        self.facts.entry.unpack().ok_or(cache::Error::Unavailable)
    }

    fn ask<'q>(&'q self, question: &Question<'q>) -> Question<'q> {
        Question {
            usage: meters(&self.usage),
            member_usage: meters(&self.member_usage),
            ..*question
        }
    }

    fn usages(&self) -> impl Iterator<Item = &Found<Usage>> {
        self.usage.iter().chain(&self.member_usage)
    }

    /// In an outage: when it turns stale, or can no longer be served.
    fn lasts_until(&self) -> Option<Time> {
        let lasts = self.usages().filter_map(|it| it.lasts).chain(self.facts.lasts).min()?;
        Some(Utc::now() + lasts)
    }

    fn basis(&self) -> Basis {
        let stale = self.facts.stale || self.usages().any(|it| it.stale);
        Basis { revision: self.facts.revision, stale }
    }
}

impl Checker {
    pub async fn check(&self, call: &Call, query: &Query<'_>) -> Result<Answer> {
        self.check_into(call, query, |it| Answer::new(&it.decision, it.feature, it.basis)).await
    }

    /// The decision borrows from the facts, so it is handed to `encode` and not returned.
    pub async fn check_into<T>(
        &self,
        call: &Call,
        query: &Query<'_>,
        encode: impl FnOnce(&Decided<'_>) -> T,
    ) -> Result<T> {
        query.question.validate()?;
        let catalog = self.catalog_in_force()?;
        let needs = Needs::of_feature(&catalog, &query.question);
        let lookup = match self.peek(query, &needs, Tick::now()) {
            Some(known) => Ok(known),
            None => Box::pin(self.load(query, &needs)).await,
        };
        answer(call, &catalog, query, query.at.unwrap_or_else(Utc::now), &lookup, encode)
    }

    /// Every query is decided by one catalog and, unless it names its own, at one instant.
    /// Each succeeds or fails by itself, and goes to `encode` in its turn.
    pub async fn check_all<'q>(
        &self,
        call: &Call,
        queries: impl Iterator<Item = Result<Query<'q>, Invalid>>,
        mut encode: impl FnMut(Result<&Decided<'_>>),
    ) -> Result<()> {
        let (catalog, began) = (self.catalog_in_force()?, Tick::now());
        let needs = |query: &Query<'_>| Needs::of_feature(&catalog, &query.question);
        let peek = |query: Query<'q>| {
            query.question.validate()?;
            Ok((query, self.peek(&query, &needs(&query), began).ok_or(cache::Error::Unavailable)))
        };
        let mut lookups: Vec<Result<(Query<'q>, Lookup), Invalid>> =
            queries.map(|query| peek(query?)).collect();
        let mut loads = Vec::new();
        for (query, lookup) in lookups.iter_mut().flatten().filter(|(_, lookup)| lookup.is_err()) {
            loads.push(async {
                // Starting a read never waits, so a large batch would hold its thread throughout.
                tokio::task::coop::consume_budget().await;
                *lookup = self.load(query, &needs(query)).await;
            });
        }
        if !join_all(loads).await.is_empty() {
            never_step_back(lookups.iter_mut().flatten());
        }

        lookups
            .iter()
            .flatten()
            .flat_map(|(_, lookup)| lookup)
            .for_each(|it| it.facts.entry.prefetch());
        let (now, mut work) = (Utc::now(), 0);
        for entry in &lookups {
            let outcome =
                entry.as_ref().map_err(|it| it.clone().into()).and_then(|(query, lookup)| {
                    answer(call, &catalog, query, query.at.unwrap_or(now), lookup, |it| {
                        work += it.facts_read;
                        encode(Ok(it));
                    })
                });
            outcome.unwrap_or_else(|error| encode(Err(error)));
            if work > FACTS_A_TURN {
                work = 0;
                tokio::task::yield_now().await;
            }
        }
        Ok(())
    }

    /// The query's feature is ignored.
    pub async fn entitlements(&self, query: &Query<'_>) -> Result<Entitlements> {
        Ok(self.entitlements_and_next_change(query).await?.0)
    }

    /// With the next instant at which the clock may change them.
    pub(super) async fn entitlements_and_next_change(
        &self,
        query: &Query<'_>,
    ) -> Result<(Entitlements, Option<Time>)> {
        query.question.validate_general()?;
        let catalog = self.catalog_in_force()?;
        let known = self
            .load(query, &Needs::new(&query.question, catalog.meters, catalog.meters_members))
            .await?;
        let (question, facts) = (known.ask(&query.question), known.facts()?);
        let at = query.at.unwrap_or_else(Utc::now);
        let overview = decide::overview(&catalog, facts.as_ref(), &question, at);
        let billing = decide::billing(&catalog, facts.as_ref(), &question, at);
        let next_change = overview.next_transition.into_iter().chain(known.lasts_until()).min();
        Ok((Entitlements::new(overview, billing, known.basis()), next_change))
    }

    /// A sidecar has none until its central service first answers.
    pub fn catalog_in_force(&self) -> Result<Guard<Arc<Catalog>>, cache::Error> {
        Some(self.catalog.peek()).filter(|it| !it.is_placeholder()).ok_or(cache::Error::Unavailable)
    }

    fn peek(&self, query: &Query<'_>, needs: &Needs, now: Tick) -> Option<Known> {
        let account = query.question.account;
        let peek = |id: Option<&str>| {
            id.map_or(Some(None), |id| self.caches.usage().peek(id, 0, now).map(Some))
        };
        let (usage, member_usage) =
            (peek(needs.account.then_some(account))?, peek(needs.member.as_deref())?);
        Some(Known {
            facts: self.caches.facts.peek(account, min_revision(query, &usage), now)?,
            usage,
            member_usage,
        })
    }

    async fn load(&self, query: &Query<'_>, needs: &Needs) -> Lookup {
        let (account, cache) = (query.question.account, &self.caches.facts);
        let (usage, member_usage) =
            (self.usage(needs.account.then_some(account)), self.usage(needs.member.as_deref()));
        let (mut facts, usage, member_usage) =
            try_join3(cache.get(account, query.min_revision), usage, member_usage).await?;
        if facts.revision < min_revision(query, &usage) {
            facts = cache
                .get(account, min_revision(query, &usage))
                .await
                .map_err(|_| cache::Error::Unavailable)?;
        }
        Ok(Known { facts, usage, member_usage })
    }

    async fn usage(&self, id: Option<&str>) -> Result<Option<Found<Usage>>, cache::Error> {
        let Some(id) = id else { return Ok(None) };
        self.caches.usage().get(id, 0).await.map(Some)
    }
}

/// What was found at once may be older than what an earlier check has since had read.
fn never_step_back<'a, 'q: 'a>(lookups: impl Iterator<Item = &'a mut (Query<'q>, Lookup)>) {
    let mut newest = foldhash::HashMap::<&str, Found<Facts>>::default();
    for (query, lookup) in lookups {
        let Ok(Known { facts, .. }) = lookup else { continue };
        match newest.get(query.question.account).filter(|it| it.revision > facts.revision) {
            Some(newer) => facts.clone_from(newer),
            None => drop(newest.insert(query.question.account, facts.clone())),
        }
    }
}

fn answer<T>(
    call: &Call,
    catalog: &Catalog,
    query: &Query<'_>,
    at: Time,
    lookup: &Lookup,
    encode: impl FnOnce(&Decided<'_>) -> T,
) -> Result<T> {
    let Question { account, feature, .. } = query.question;
    let facts;
    let decided = match lookup {
        Ok(known) => {
            facts = known.facts()?;
            Decided {
                decision: decide::decide(catalog, facts.as_ref(), &known.ask(&query.question), at),
                feature,
                basis: known.basis(),
                facts_read: facts.as_ref().map_or(0, Facts::count),
            }
        }
        // A caller who names a revision has asked for that or for an error.
        Err(error) => match decide::decide_blind(catalog, feature) {
            Some(decision) if query.min_revision == 0 => Decided {
                decision,
                feature,
                basis: Basis { revision: 0, stale: true },
                facts_read: 0,
            },
            _ => return Err(error.clone().into()),
        },
    };
    let Decided { decision, basis, .. } = &decided;
    audit::observe(
        call,
        (account, feature),
        decision.reason.code,
        &decision.effective_plan.id,
        *basis,
    );
    Ok(encode(&decided))
}
