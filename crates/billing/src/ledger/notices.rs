//! Lists the problems of single payments. Each has an event row of its own, which stays after it has
//! left the list, so that it is announced once and stays dismissed.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use entitled_core::{Id, catalog::policy::OnReversal, subscription::Subscription, term::Reversed};

use super::{EventRow, Key, Ledger, NewReversal, StoredEvent, Write};
use crate::{
    event::{Reading, Reversal, made_up_id},
    history,
    problem::{Notice, Problem, Trouble},
};

/// An older reversal is news only if it bears on access. A first sync finds years of them.
const RECENT: TimeDelta = TimeDelta::days(30);

impl EventRow {
    pub(super) fn needs_api(&self) -> bool {
        matches!(self.trouble, Some((Problem::NeedsApi, _)))
    }

    pub(super) fn is_notice(&self) -> bool {
        self.reading.is_none() && self.trouble.as_ref().is_some_and(|it| !it.0.is_of_event())
    }
}

/// The id that a payment's problem is listed under.
pub(super) fn notice_id(root: &Key, payment: &str, problem: Problem) -> Id {
    made_up_id(problem.into(), &format!("{} {payment}", root.id))
}

impl Ledger<'_> {
    /// Lists these and the subscription's reversals, and takes all others off the list.
    pub(super) fn list_notices(
        &mut self,
        root: &Key,
        mut notices: Vec<Notice>,
        held: Option<(&Id, &Subscription)>,
        events: &[(Id, Reading)],
    ) {
        if let Some((account, subscription)) = held {
            let plan = self.catalog.map(subscription).find_map(|line| line.plan());
            for (payment, problem, reversed) in self.reversals(root, subscription, events) {
                notices.push(Notice::new(&payment, problem, reversed.id.as_str()));
                if self.stored.event(root, &notice_id(root, &payment, problem)).is_none() {
                    let (account, subject, kind) = (account.clone(), root.clone(), kind(problem));
                    let plan = plan.map(|plan| plan.id.as_str().into());
                    self.write(Write::Announce(NewReversal {
                        account,
                        subject,
                        plan,
                        kind,
                        reversed,
                    }));
                }
            }
        }
        let mut listed = BTreeSet::new();
        for Notice { payment, trouble } in notices {
            let id = notice_id(root, &payment, trouble.0);
            if listed.insert(id.clone()) {
                self.set_problem(root, &id, Some(trouble.clone()));
                self.add_event(StoredEvent {
                    subject: root.clone(),
                    id,
                    kind: kind(trouble.0),
                    received_at: self.now,
                    reading: None,
                    payload: None,
                    trouble: Some(trouble),
                });
            }
        }
        let settled = self
            .stored
            .events_of(root)
            .filter(|(_, id, row)| row.is_notice() && !listed.contains(*id));
        for (subject, id) in
            Vec::from_iter(settled.map(|(subject, id, _)| (subject.clone(), id.clone())))
        {
            self.set_problem(&subject, &id, None);
        }
    }

    /// The problem of a notice that this command has added, other than a subscription's reversal.
    pub(super) fn new_notice(&self) -> Option<Problem> {
        self.writes.iter().find_map(|write| match write {
            Write::Event(row) if row.reading.is_none() => {
                Some(row.trouble.as_ref()?.0).filter(|problem| !problem.is_reversal())
            }
            _ => None,
        })
    }

    pub(super) fn set_problem(&mut self, subject: &Key, event: &Id, trouble: Option<Trouble>) {
        if self.stored.event(subject, event).is_some_and(|row| row.trouble != trouble) {
            self.write(Write::Problem(subject.clone(), event.clone(), trouble));
        }
    }

    /// Each with its payment, since the id of a refund depends on which of its events have arrived.
    fn reversals(
        &self,
        key: &Key,
        subscription: &Subscription,
        events: &[(Id, Reading)],
    ) -> Vec<(Id, Problem, Reversed)> {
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
        let (losses, mut all) = (history::losses(subscription, events), Vec::new());
        for (kind, problem, standing, _) in
            kinds.into_iter().filter(|(.., rule)| *rule != OnReversal::Allow)
        {
            let mut standing = standing.clone();
            for loss in losses.iter().filter(|loss| loss.kind == kind) {
                let id = notice_id(key, &loss.payment, problem);
                if standing.take_if(|standing| standing.id == loss.reversed.id).is_some()
                    || self.now - loss.reversed_at < RECENT
                    || self.stored.event(key, &id).is_some()
                {
                    all.push((loss.payment.clone(), problem, loss.reversed.clone()));
                }
            }
            // A state may report one itself. If that has no id, only its period tells it apart.
            if let Some(stated) = standing {
                let period = stated.period_end.filter(|_| stated.id == key.id);
                let name = period.map_or(stated.id.to_string(), |end| end.timestamp().to_string());
                all.push((name.into(), problem, stated));
            }
        }
        all
    }
}

/// The type of a notice's row, and of its outgoing event.
fn kind(problem: Problem) -> Id {
    format!("payment.{problem}").into()
}
