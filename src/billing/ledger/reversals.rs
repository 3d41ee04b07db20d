//! Lists a subscription's payments that were refunded or disputed.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use entitled_billing::{
    event::{Reversal, made_up_id},
    history,
};
use entitled_core::{Id, catalog::policy::OnReversal, subscription::Subscription, term::Reversed};

use super::{Ledger, stored::History};
use crate::store::{
    Result,
    billing::{Key, NewReversal, Problem, StoredEvent},
    format::Columns,
};

/// An older reversal is news only if it bears on access. A first sync finds years of them.
const RECENT: TimeDelta = TimeDelta::days(30);

impl Ledger<'_> {
    /// Lists those that hold, and takes the others off the list.
    pub(super) async fn list_reversals(
        &mut self,
        key: &Key,
        account: &Id,
        subscription: &Subscription,
        history: &History,
    ) -> Result<()> {
        let holding = self.reversals(key, subscription, history);
        let listed =
            history.rows.iter().filter(|row| row.problem.is_some_and(Problem::is_reversal));
        for row in listed.filter(|row| !holding.contains_key(&row.id)) {
            self.tx.set_problem(key, &row.id, None).await?;
        }
        for (id, (problem, reversed)) in holding {
            let row = StoredEvent {
                subject: key.clone(),
                id,
                kind: format!("payment.{problem}").into(),
                received_at: self.now,
                reading: Columns::default(),
                payload: None,
                trouble: Some((problem, reversed.id.to_string())),
            };
            let plan = self.catalog.map(subscription).find_map(|line| line.plan());
            let reversal = NewReversal {
                account: account.clone(),
                subject: key.clone(),
                plan: plan.map(|plan| plan.id.as_str().into()),
                kind: row.kind.clone(),
                reversed,
            };
            self.tx.list_reversal(&row, reversal).await?;
        }
        Ok(())
    }

    /// By the id that each is listed under. That follows from the payment, since the id of a refund
    /// depends on which of its events have arrived.
    fn reversals(
        &self,
        key: &Key,
        subscription: &Subscription,
        history: &History,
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
        let (losses, mut all) = (history::losses(subscription, &history.events), BTreeMap::new());
        for (kind, problem, standing, _) in kinds.into_iter().filter(|it| it.3 != OnReversal::Allow)
        {
            let row_id =
                |payment: &str| made_up_id(problem.into(), &format!("{} {payment}", key.id));
            let mut standing = standing.clone();
            for loss in losses.iter().filter(|loss| loss.kind == kind) {
                let id = row_id(&loss.payment);
                if standing.take_if(|standing| standing.id == loss.reversed.id).is_some()
                    || self.now - loss.reversed_at < RECENT
                    || history.rows.iter().any(|row| row.id == id)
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
