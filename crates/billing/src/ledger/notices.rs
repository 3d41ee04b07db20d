//! Lists a subscription's payments that were refunded or disputed. Each is listed on an event row of
//! its own, which stays after it has left the list, so that it is announced only once.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use entitled_core::{Id, catalog::policy::OnReversal, subscription::Subscription, term::Reversed};

use super::{Key, Ledger, NewReversal, StoredEvent, Write};
use crate::{
    event::{Reading, Reversal, made_up_id},
    history,
    problem::{Problem, Trouble},
};

/// An older reversal is news only if it bears on access. A first sync finds years of them.
const RECENT: TimeDelta = TimeDelta::days(30);

impl Ledger<'_> {
    /// Lists the reversals that hold, and takes the others off the list.
    pub(super) fn list_reversals(
        &mut self,
        key: &Key,
        account: &Id,
        subscription: &Subscription,
        events: &[(Id, Reading)],
    ) {
        let holding = self.reversals(key, subscription, events);
        let settled = self.stored.events_of(key).filter(|(_, id, row)| {
            row.trouble.as_ref().is_some_and(|(problem, _)| problem.is_reversal())
                && !holding.contains_key(*id)
        });
        for id in Vec::from_iter(settled.map(|(_, id, _)| id.clone())) {
            self.set_problem(key, &id, None);
        }
        let plan = self.catalog.map(subscription).find_map(|line| line.plan());
        for (id, (problem, reversed)) in holding {
            let kind = Id::from(format!("payment.{problem}"));
            let trouble = Some((problem, reversed.id.to_string()));
            self.set_problem(key, &id, trouble.clone());
            let row = StoredEvent {
                subject: key.clone(),
                id,
                kind: kind.clone(),
                received_at: self.now,
                reading: None,
                payload: None,
                trouble,
            };
            if self.add_event(row) {
                let (account, subject) = (account.clone(), key.clone());
                let plan = plan.map(|plan| plan.id.as_str().into());
                self.write(Write::Announce(NewReversal { account, subject, plan, kind, reversed }));
            }
        }
    }

    pub(super) fn set_problem(&mut self, subject: &Key, event: &Id, trouble: Option<Trouble>) {
        if self.stored.event(subject, event).is_some_and(|row| row.trouble != trouble) {
            self.write(Write::Problem(subject.clone(), event.clone(), trouble));
        }
    }

    /// By the id that each is listed under. That id follows from the payment, since the id of a refund
    /// depends on which of its events have arrived.
    fn reversals(
        &self,
        key: &Key,
        subscription: &Subscription,
        events: &[(Id, Reading)],
    ) -> BTreeMap<Id, (Problem, Reversed)> {
        let (policy, derived) = (&self.catalog.policy, subscription.derived());
        let kinds = [
            (Reversal::Refund, Problem::Refunded, &derived.refunded, policy.on_subscription_refund),
            (
                Reversal::Dispute,
                Problem::Disputed,
                &derived.disputed,
                policy.on_subscription_dispute,
            ),
        ];
        let (losses, mut all) = (history::losses(subscription, events), BTreeMap::new());
        for (kind, problem, standing, _) in
            kinds.into_iter().filter(|(.., rule)| *rule != OnReversal::Allow)
        {
            let row_id =
                |payment: &str| made_up_id(problem.into(), &format!("{} {payment}", key.id));
            let mut standing = standing.clone();
            for loss in losses.iter().filter(|loss| loss.kind == kind) {
                let id = row_id(&loss.payment);
                if standing.take_if(|standing| standing.id == loss.reversed.id).is_some()
                    || self.now - loss.reversed_at < RECENT
                    || self.stored.event(key, &id).is_some()
                {
                    all.insert(id, (problem, loss.reversed.clone()));
                }
            }
            // A state may report one itself. If that has no id, only its period tells it apart.
            if let Some(stated) = standing {
                let period = stated.period_end.filter(|_| stated.id == key.id);
                let name = period.map_or(stated.id.to_string(), |end| end.timestamp().to_string());
                all.insert(row_id(&name), (problem, stated));
            }
        }
        all
    }
}
