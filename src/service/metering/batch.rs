//! One transaction's worth of Consume and Release calls.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{SubsecRound, Utc};
use entitled_core::{
    Id, Time,
    account::{Facts, TopUp},
    amount::Amount,
    answer::{Answer, Basis},
    catalog::{Action, Catalog, policy::UnknownAccounts},
    decide::{self, Code, Meters, Question, Spending},
    limits::Invalid,
    usage::{ConsumeArgs, MeterChange, Receipt, Usage},
};

use super::{periods::with_overage, top_ups, write::UsageWrite};
use crate::{
    service::{Error, Result, events, writer::Writer},
    store::{
        self,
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
    holders: top_ups::Holders,
    /// What the latest Release gave back to top-ups that other accounts have now.
    forwarded: Vec<(TopUpKey, Amount)>,
    events: Vec<Event>,
    write: UsageWrite,
}

/// One call's account.
struct Consumer<'s> {
    facts: Option<&'s Facts>,
    revision: u64,
    meters: Meters<'s>,
}

/// A request that is refused leaves no trace, and does not hold up the others. One that needs an
/// account which is locked elsewhere gets no outcome, and is to be tried again.
pub(super) async fn run(
    writer: &Writer,
    catalog: &Catalog,
    all: &[&UsageRequest],
) -> store::Result<Vec<Option<Result<Outcome>>>> {
    let mut tx = writer.begin().await?;
    let serves_unknown = catalog.policy.unknown_accounts == UnknownAccounts::DefaultPlan;
    let busy = tx
        .lock_free(all.iter().map(|request| request.account.as_str()).collect(), serves_unknown)
        .await?;
    let is_free = |request: &&UsageRequest| !busy.contains(&request.account);
    let free = Vec::from_iter(all.iter().copied().filter(is_free));
    let outcomes = match free.is_empty() {
        true => tx.roll_back().await.map(|()| Vec::new())?,
        false => run_locked(writer, catalog, tx, &free).await?,
    };
    let mut outcomes = outcomes.into_iter();
    Ok(all.iter().map(|request| is_free(request).then(|| outcomes.next()?).flatten()).collect())
}

async fn run_locked(
    writer: &Writer,
    catalog: &Catalog,
    mut tx: store::Transaction,
    requests: &[&UsageRequest],
) -> store::Result<Vec<Option<Result<Outcome>>>> {
    let accounts = requests.iter().map(|request| request.account.as_str());
    let keys: Vec<(&str, &str)> =
        requests.iter().map(|request| (request.account.as_str(), request.key.as_str())).collect();
    let (receipts, now) = (tx.receipts(&keys).await?, Utc::now().trunc_subsecs(6));
    let (holders, forwarded, events, write) = Default::default();
    let mut batch = Batch { catalog, now, receipts, holders, forwarded, events, write };

    let members: Vec<Id> = requests.iter().filter_map(|request| batch.member_of(request)).collect();
    let usage_ids = accounts.chain(members.iter().map(Id::as_str)).collect();
    let mut set_aside =
        BTreeSet::from_iter(requests.iter().flat_map(|request| batch.refilled_by(request)));
    set_aside.retain(|(account, id)| {
        tx.present_facts(account).is_some_and(|facts| facts.top_up(id).is_none())
    });
    let set_aside = Vec::from_iter(set_aside);
    let (mut held, set_aside) = tx.usage_and_past_top_ups(usage_ids, &set_aside).await?;
    batch.holders = top_ups::reach(&mut tx, &mut held, set_aside).await?;

    let mut outcomes = Vec::with_capacity(requests.len());
    for request in requests {
        if batch.refilled_by(request).any(|top_up| batch.holders.get(&top_up) == Some(&None)) {
            outcomes.push(None);
            continue;
        }
        let key = batch.member_of(request);
        let mut member = key.as_ref().and_then(|key| held.remove(key)).unwrap_or_default();
        let consumer = Consumer {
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
                batch.consume(request, asked, name, consumer)
            }
            UsageOp::Release(part) => batch.release(request, *part, consumer),
        };
        outcomes.push(Some(
            outcome.map(|outcome| Outcome { member: key.clone().map(|key| (key, 0)), ..outcome }),
        ));
        held.extend(key.map(|key| (key, member)));
        batch.credit_holders(&tx, &mut held)?;
    }
    let changes = batch.write.save(&mut tx, &held).await?;
    writer.commit_usage(tx, &changes, &batch.events, now).await?;

    let revision = |id: &Id| {
        let index = changes.binary_search_by_key(&id, |change| &change.account).ok();
        index.and_then(|index| changes.get(index)).map_or(0, |change| change.revision)
    };
    for (request, outcome) in requests.iter().zip(&mut outcomes) {
        if let Some(Ok(outcome)) = outcome {
            outcome.usage_revision = revision(&request.account);
            outcome.member.iter_mut().for_each(|(key, saved)| *saved = revision(key));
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

    /// The top-ups that the request gives back to, if it is a new Release.
    fn refilled_by(&self, request: &UsageRequest) -> impl Iterator<Item = TopUpKey> {
        let is_new = matches!(request.op, UsageOp::Release(_))
            && !self.receipts.contains_key(&request.key(true));
        let consumed = is_new.then(|| self.receipts.get(&request.key(false))).flatten();
        let draws = consumed
            .into_iter()
            .flat_map(|receipt| &receipt.meters)
            .flat_map(|change| &change.draw);
        draws.flat_map(|draw| &draw.top_ups).map(|(id, _)| (request.account.clone(), id.clone()))
    }

    /// A top-up that its holder has since lost gets nothing back.
    fn credit_holders(
        &mut self,
        tx: &store::Transaction,
        held: &mut BTreeMap<Id, Held>,
    ) -> store::Result<()> {
        for ((holder, id), back) in self.forwarded.drain(..) {
            if let Some(TopUp { feature, .. }) =
                tx.present_facts(&holder).and_then(|facts| facts.top_up(&id))
                && let Some(meter) =
                    held.get_mut(&holder).and_then(|held| held.usage.get_mut(feature))
            {
                let (replaced, at) = (Some(meter.clone()), meter.next_change_at(self.now));
                meter.drawn.entry(id).and_modify(|drawn| *drawn -= back);
                meter.changed_at = at;
                let receipt = NewReceipt::of_change(&holder, feature, replaced, "release", at)?;
                self.write.receipts.push(receipt);
            }
        }
        Ok(())
    }

    fn consume(
        &mut self,
        request: &UsageRequest,
        asked: &ConsumeArgs,
        member: &str,
        consumer: Consumer<'_>,
    ) -> Result<Outcome> {
        if let Some(outcome) = self.repeat(request, asked)? {
            return Ok(outcome);
        }
        let (ConsumeArgs { feature, quantity, roles, already_used, .. }, catalog) =
            (asked, self.catalog);
        let Consumer { facts, revision, mut meters } = consumer;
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
                // The meter has dropped top-ups that older facts would show as full.
                if before
                    .is_some_and(|old| old.drawn.keys().any(|id| !meter.drawn.contains_key(id)))
                {
                    meter.facts_revision = meter.facts_revision.max(Some(revision));
                }
                let member = asked.member.as_ref().filter(|_| change.per_member);
                let before = before.map(|old| with_overage(catalog, facts, &change.feature, old));
                self.write.periods.note(
                    &request.account,
                    member,
                    part.feature,
                    before.as_deref(),
                    meter,
                );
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
        let released = release.map(|release| release.part.unwrap_or(asked.quantity));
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
        mut consumer: Consumer<'_>,
    ) -> Result<Outcome> {
        let not_kept =
            || Error::NotFound("no Consume with this account and idempotency_key is kept".into());
        let first = self.receipts.get(&request.key(false)).ok_or_else(not_kept)?;
        let was_allowed = first.meters.iter().any(|change| change.draw.is_some());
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
        match self.receipts.get(&request.key(true)).map(|release| release.part.unwrap_or(all)) {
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

        let as_of_now = |change: &MeterChange| {
            let replaced = consumer.meters.of(change.per_member).get(&change.feature).cloned();
            MeterChange { replaced, ..change.clone() }
        };
        let (mut changes, member): (Vec<MeterChange>, _) =
            (first.meters.iter().map(as_of_now).collect(), asked.member.clone());
        let at = self.instant(&changes);
        for (change, consumed) in changes.iter_mut().zip(&first.meters) {
            let Some(draw) = change.draw.take() else { continue };
            let usage: &mut Usage = consumer.meters.of(change.per_member);
            let back: Amount = draw.quantity.per(all).times(quantity);
            let holder_of =
                |id: &Id| self.holders.get(&(request.account.clone(), id.clone()))?.clone();
            let moved = draw
                .top_ups
                .iter()
                .filter_map(|(id, taken)| Some(((holder_of(id)?, id.clone()), *taken)));
            self.forwarded.extend(top_ups::returned_to(
                moved.collect(),
                usage,
                &change.feature,
                |usage| {
                    let (catalog, facts) = (self.catalog, consumer.facts);
                    decide::give_back(catalog, facts, (&change.feature, usage), (&draw, back), at);
                },
            ));
            if let Some((feature, meter)) =
                self.catalog.feature(&change.feature).zip(usage.get(&change.feature))
            {
                let member = member.as_ref().filter(|_| change.per_member);
                self.write.periods.note_release(
                    (&request.account, member),
                    feature,
                    (change.replaced.as_ref(), meter),
                    consumed.replaced.as_ref().map(|before| before.changed_at),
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
            .flat_map(|change| &change.replaced)
            .fold(self.now, |at, meter| meter.next_change_at(at))
    }

    fn keep(
        &mut self,
        key: ReceiptKey,
        feature: Id,
        at: Time,
        receipt: Receipt,
    ) -> store::Result<()> {
        self.write.receipts.push(NewReceipt::new(key.clone(), feature, at, receipt.clone())?);
        self.receipts.insert(key, receipt);
        Ok(())
    }
}
