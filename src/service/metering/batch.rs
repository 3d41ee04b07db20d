//! One transaction's worth of Consume and Release calls.

use std::collections::BTreeMap;

use chrono::{SubsecRound, Utc};
use entitled_core::{
    Id, Time,
    account::Facts,
    amount::Amount,
    answer::{Answer, Basis},
    catalog::{Action, Catalog, policy::UnknownAccounts},
    decide,
    decide::{Code, Meters, Question, Spending},
    limits::Invalid,
    usage::{ConsumeArgs, MeterChange, Receipt, Usage},
};

use super::{
    periods::{Periods, with_overage},
    top_ups,
};
use crate::{
    service::{Error, Result, events, writer::Writer},
    store,
    store::{
        feed::Change,
        history::Actor,
        outbox::Event,
        receipts::{NewReceipt, ReceiptKey},
        top_ups::TopUpKey,
        usage::Held,
    },
};

pub struct UsageRequest {
    pub account: Id,
    pub key: Id,
    pub op: UsageOp,
}

pub enum UsageOp {
    /// With the member's name.
    Consume(ConsumeArgs, Id),
    /// With the part to give back, if not all.
    Release(Option<u64>),
}

#[derive(Default)]
pub struct Outcome {
    /// `None` for a Release.
    pub answer: Option<Answer>,
    /// The answer is that of an earlier call with the same key.
    pub is_repeat: bool,
    /// What a Release gave back, now or earlier.
    pub released: Option<u64>,
    pub usage_revision: u64,
    /// The key and revision of the member's usage.
    pub member: Option<(Id, u64)>,
}

struct Batch<'a> {
    catalog: &'a Catalog,
    now: Time,
    /// Those found, and those made so far.
    receipts: BTreeMap<ReceiptKey, Receipt>,
    new_receipts: Vec<NewReceipt>,
    events: Vec<Event>,
    periods: Periods,
}

/// One call's account.
struct Subject<'s> {
    facts: Option<&'s Facts>,
    revision: u64,
    meters: Meters<'s>,
}

/// A request that is refused leaves no trace, and does not hold up the others. One whose account is
/// locked elsewhere gets no outcome, and is to be tried again.
pub(super) async fn run(
    writer: &Writer,
    catalog: &Catalog,
    all: &[&UsageRequest],
) -> store::Result<Vec<Option<Result<Outcome>>>> {
    let mut tx = writer.begin().await?;
    let serves_unknown = catalog.policy.unknown_accounts == UnknownAccounts::DefaultPlan;
    let busy =
        tx.lock_free(all.iter().map(|it| it.account.as_str()).collect(), serves_unknown).await?;
    let is_free = |request: &&UsageRequest| !busy.contains(&request.account);
    let free = Vec::from_iter(all.iter().copied().filter(is_free));
    let outcomes = match free.is_empty() {
        true => tx.roll_back().await.map(|()| Vec::new())?,
        false => run_locked(writer, catalog, tx, &free).await?,
    };
    let mut outcomes = outcomes.into_iter();
    Ok(all.iter().map(|request| is_free(request).then(|| outcomes.next()).flatten()).collect())
}

async fn run_locked(
    writer: &Writer,
    catalog: &Catalog,
    mut tx: store::Transaction,
    requests: &[&UsageRequest],
) -> store::Result<Vec<Result<Outcome>>> {
    let accounts: Vec<&str> = requests.iter().map(|it| it.account.as_str()).collect();
    let keys: Vec<(&str, &str)> =
        requests.iter().map(|it| (it.account.as_str(), it.key.as_str())).collect();
    let (receipts, now) = (tx.receipts(&keys).await?, Utc::now().trunc_subsecs(6));
    let mut batch = Batch {
        catalog,
        now,
        receipts,
        new_receipts: Vec::new(),
        events: Vec::new(),
        periods: Periods::default(),
    };

    let members: Vec<Id> = requests.iter().filter_map(|request| batch.member_of(request)).collect();
    let mut held =
        tx.usage(accounts.iter().copied().chain(members.iter().map(Id::as_str)).collect()).await?;
    top_ups::bring_back(&mut tx, &mut held, batch.top_ups_to_give_back(requests)).await?;

    let mut outcomes = Vec::with_capacity(requests.len());
    for request in requests {
        let key = batch.member_of(request);
        let mut member = key.as_ref().and_then(|key| held.remove(key)).unwrap_or_default();
        let subject = Subject {
            facts: tx.present_facts(&request.account),
            revision: tx.locked(&request.account).map_or(0, |record| record.revision),
            meters: Meters {
                account: &mut held.entry(request.account.clone()).or_default().usage,
                member: &mut member.usage,
            },
        };
        let outcome = match &request.op {
            UsageOp::Consume(asked, name) => {
                member.owner = key.is_some().then(|| (request.account.clone(), name.clone()));
                batch.consume(request, asked, name, subject)
            }
            UsageOp::Release(part) => batch.release(request, *part, subject),
        };
        outcomes.push(outcome.map(|it| Outcome { member: key.clone().map(|key| (key, 0)), ..it }));
        held.extend(key.map(|key| (key, member)));
    }
    tx.set_aside_top_ups(&held, now).await?;
    let changes = batch.save(writer, tx, &held).await?;

    let revision = |id: &Id| {
        let index = changes.binary_search_by_key(&id, |it| &it.account).ok();
        index.and_then(|index| changes.get(index)).map_or(0, |it| it.revision)
    };
    for (request, outcome) in requests.iter().zip(&mut outcomes) {
        if let Ok(outcome) = outcome {
            outcome.usage_revision = revision(&request.account);
            outcome.member.iter_mut().for_each(|(key, its)| *its = revision(key));
        }
    }
    Ok(outcomes)
}

impl UsageRequest {
    fn key(&self, released: bool) -> ReceiptKey {
        ReceiptKey { account: self.account.clone(), key: self.key.clone(), released }
    }
}

impl Batch<'_> {
    fn member_of(&self, request: &UsageRequest) -> Option<Id> {
        match &request.op {
            UsageOp::Consume(asked, _) => asked.member.clone(),
            UsageOp::Release(_) => {
                self.receipts.get(&request.key(false))?.asked.as_ref()?.member.clone()
            }
        }
    }

    fn top_ups_to_give_back(&self, requests: &[&UsageRequest]) -> Vec<TopUpKey> {
        let mut keys = Vec::new();
        for request in requests.iter().filter(|it| matches!(it.op, UsageOp::Release(_))) {
            let first = self
                .receipts
                .get(&request.key(false))
                .filter(|_| !self.receipts.contains_key(&request.key(true)));
            let draws = first.into_iter().flat_map(|it| &it.meters).flat_map(|it| &it.draw);
            keys.extend(
                draws
                    .flat_map(|it| &it.top_ups)
                    .map(|(id, _)| (request.account.clone(), id.clone())),
            );
        }
        keys
    }

    fn consume(
        &mut self,
        request: &UsageRequest,
        asked: &ConsumeArgs,
        member: &str,
        subject: Subject<'_>,
    ) -> Result<Outcome> {
        if let Some(outcome) = self.repeat(request, asked)? {
            return Ok(outcome);
        }
        let (ConsumeArgs { feature, quantity, roles, already_used, .. }, catalog) =
            (asked, self.catalog);
        let Subject { facts, revision, mut meters } = subject;
        let mut changes: Vec<MeterChange> = Vec::new();
        for meter in catalog.meters_of(catalog.require_consumable(feature)?) {
            let replaced = meters.of(meter.per_member).get(&meter.name).cloned();
            let (feature, per_member) = (meter.name.clone(), meter.per_member);
            changes.push(MeterChange { feature, per_member, draw: None, replaced });
        }
        let at = self.instant(&changes);
        let question = Question {
            account: &request.account,
            feature,
            roles,
            member,
            // Read-only access never uses anything up.
            action: Some(Action::Write),
            quantity: Some(*quantity),
            already_used: *already_used,
            ..Question::default()
        };
        let Spending { decision, parts } =
            decide::spend(catalog, facts, &mut meters, &question, at)?;
        for (change, part) in changes.iter_mut().zip(parts) {
            self.events.extend(part.reached.iter().map(|percent| {
                events::quota_reached(&question, &decision, part.feature, *percent, at)
            }));
            change.draw = Some(part.draw);
            let before = change.replaced.as_ref();
            if let Some(meter) = meters.of(change.per_member).get_mut(&change.feature) {
                if before.is_some_and(|it| it.drawn.keys().any(|id| !meter.drawn.contains_key(id)))
                {
                    meter.facts_revision = meter.facts_revision.max(Some(revision));
                }
                let member = asked.member.as_ref().filter(|_| change.per_member);
                let before = before.map(|it| with_overage(catalog, facts, &change.feature, it));
                self.periods.note(&request.account, member, part.feature, before.as_deref(), meter);
            }
        }
        let code = decision.reason.code;
        let answer = Answer::new(&decision, feature, Basis { revision, stale: false });
        // Such an id has no lock to take, and must not be able to fill the table.
        if code != Code::UnknownAccount {
            let receipt = Receipt {
                asked: Some(asked.clone()),
                answer: Some(answer.clone()),
                part: None,
                meters: changes,
            };
            self.keep(request.key(false), feature.clone(), at, receipt)?;
        }
        Ok(Outcome { answer: Some(answer), ..Outcome::default() })
    }

    /// `None` if the key is new.
    fn repeat(&self, request: &UsageRequest, asked: &ConsumeArgs) -> Result<Option<Outcome>> {
        let release = self.receipts.get(&request.key(true));
        let Some(first) = self.receipts.get(&request.key(false)).or(release) else {
            return Ok(None);
        };
        if first.asked.as_ref() != Some(asked) {
            // A Release's receipt outlasts that of its Consume.
            let how = if first.asked.is_some() { "with other arguments" } else { "and released" };
            return Err(Invalid::new("idempotency_key", format!("was used before, {how}")).into());
        }
        let released = release.map(|it| it.part.unwrap_or(asked.quantity));
        let unreadable = || store::Error::Unreadable("the answer to an earlier call".into());
        Ok(Some(Outcome {
            answer: Some(first.answer.clone().ok_or_else(unreadable)?),
            is_repeat: true,
            released,
            ..Outcome::default()
        }))
    }

    fn release(
        &mut self,
        request: &UsageRequest,
        part: Option<u64>,
        mut subject: Subject<'_>,
    ) -> Result<Outcome> {
        let not_kept =
            || Error::NotFound("no Consume with this account and idempotency_key is kept".into());
        let first = self.receipts.get(&request.key(false)).ok_or_else(not_kept)?;
        let was_allowed = first.meters.iter().any(|it| it.draw.is_some());
        let Some(asked) = first.asked.as_ref().filter(|_| was_allowed && part != Some(0)) else {
            return Ok(Outcome::default());
        };
        let (feature, all) = (asked.feature.clone(), asked.quantity);
        let quantity = part.unwrap_or(all);
        let outcome = Outcome { released: Some(quantity), ..Outcome::default() };
        if quantity > all {
            return Err(Invalid::new(
                "quantity",
                format!("is more than the {all} that were consumed"),
            )
            .into());
        }
        match self.receipts.get(&request.key(true)).map(|it| it.part.unwrap_or(all)) {
            Some(earlier) if earlier == quantity => return Ok(outcome),
            Some(earlier) => {
                return Err(Invalid::new(
                    "quantity",
                    format!("differs from the {earlier} released before under this key"),
                )
                .into());
            }
            None => {}
        }

        let now = |it: &MeterChange| {
            let replaced = subject.meters.of(it.per_member).get(&it.feature).cloned();
            MeterChange { replaced, ..it.clone() }
        };
        let (mut changes, member): (Vec<MeterChange>, _) =
            (first.meters.iter().map(now).collect(), asked.member.clone());
        let at = self.instant(&changes);
        for change in &mut changes {
            let Some(draw) = change.draw.take() else { continue };
            let usage: &mut Usage = subject.meters.of(change.per_member);
            let back: Amount = draw.quantity.per(all).times(quantity);
            decide::give_back(
                self.catalog,
                subject.facts,
                (&change.feature, usage),
                (&draw, back),
                at,
            );
            if let Some((feature, meter)) =
                self.catalog.feature(&change.feature).zip(usage.get(&change.feature))
            {
                let member = member.as_ref().filter(|_| change.per_member);
                self.periods.note(
                    &request.account,
                    member,
                    feature,
                    change.replaced.as_ref(),
                    meter,
                );
            }
        }
        let receipt = Receipt {
            part: part.filter(|part| *part < all),
            meters: changes,
            ..Receipt::default()
        };
        self.keep(request.key(true), feature, at, receipt)?;
        Ok(outcome)
    }

    fn instant(&self, changes: &[MeterChange]) -> Time {
        changes
            .iter()
            .flat_map(|it| &it.replaced)
            .fold(self.now, |at, meter| meter.next_change_at(at))
    }

    fn keep(
        &mut self,
        key: ReceiptKey,
        feature: Id,
        at: Time,
        receipt: Receipt,
    ) -> store::Result<()> {
        self.new_receipts.push(NewReceipt::new(key.clone(), feature, at, receipt.clone())?);
        self.receipts.insert(key, receipt);
        Ok(())
    }

    /// Returns the latest change of each usage, in the order of their ids.
    async fn save(
        self,
        writer: &Writer,
        mut tx: store::Transaction,
        held: &BTreeMap<Id, Held>,
    ) -> store::Result<Vec<Change>> {
        let changes = tx.save_usage(held).await?;
        tx.add_uses(&self.new_receipts).await?;
        self.periods.save(&mut tx).await?;
        tx.save_facts(Actor::Metering).await?;
        tx.append_events(&self.events, self.now, writer.delivers).await?;
        let moved_top_ups = tx.changed_accounts().next().is_some();
        let changed_facts = writer.finish(tx, Actor::Metering).await?;
        if moved_top_ups {
            writer.caches.facts.apply(&changed_facts);
        }
        writer.caches.usage_changed(&changes);
        events::count(&self.events);
        Ok(changes)
    }
}
