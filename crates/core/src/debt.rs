//! What was used and not covered, and how it is paid. The serde names are a stored format.
//!
//! Debt is held against what is left of the allowance, and top-ups pay the rest. The allowance pays
//! for good only as it expires. So a debt that is cancelled leaves all as if it had never been.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Id, account::TopUp, amount::Amount, usage::Meter};

/// Older payments are forgotten, and a cancelled debt does not return them.
pub(crate) const MAX_PAYMENTS: usize = 32;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Debt {
    /// Includes what is held against the allowance.
    pub(crate) owed: Amount,
    /// By id, how much of each reversed top-up has been counted as debt.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) reversed: BTreeMap<Id, Amount>,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) payments: Vec<Payment>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Payment {
    round: u64,
    /// `None` for the allowance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    top_up: Option<Id>,
    pub amount: Amount,
}

impl Meter {
    pub(crate) fn owed(&self) -> Amount {
        self.debt.as_ref().map_or(Amount::ZERO, |debt| debt.owed)
    }

    /// What the allowance of its period has paid for good.
    pub(crate) fn paid_by_allowance(&self) -> Amount {
        let payments = self.debt.iter().flat_map(|debt| &debt.payments);
        let own = payments.filter(|paid| paid.round == self.tally.round && paid.top_up.is_none());
        own.map(|paid| paid.amount).sum()
    }

    /// Whether anything is owed, or one of its feature's top-ups has changed what is.
    pub fn is_unsettled<'t>(&self, mut top_ups: impl Iterator<Item = &'t TopUp>) -> bool {
        !self.owed().is_zero() || top_ups.any(|top_up| self.new_reversal(top_up).is_some())
    }

    /// Whether the top-up is owed for, or may yet get back what it paid.
    pub(crate) fn has_debt_with(&self, id: &Id) -> bool {
        self.debt.as_ref().is_some_and(|debt| {
            (!debt.owed.is_zero() && debt.reversed.contains_key(id))
                || debt.payments.iter().any(|paid| paid.top_up.as_ref() == Some(id))
        })
    }

    /// Moves so much of what was used from the allowance into debt.
    pub(crate) fn overdraw(&mut self, amount: Amount) {
        if !amount.is_zero() {
            self.debt.get_or_insert_default().owed += amount;
            self.tally.topped_up += amount;
        }
    }

    /// What has been paid of it already goes back to what paid last.
    pub(crate) fn cancel_debt(&mut self, amount: Amount) {
        self.undo_payments(amount - self.owed(), |_| true);
        self.debt.iter_mut().for_each(|debt| debt.owed -= amount);
    }

    /// Pays up to `most`, from a top-up or else from the allowance of its period.
    pub(crate) fn pay(&mut self, top_up: Option<&Id>, most: Amount) {
        let (amount, round) = (most.min(self.owed()), self.tally.round);
        let Some(debt) = self.debt.as_mut().filter(|_| !amount.is_zero()) else { return };
        debt.owed -= amount;
        if let Some(id) = top_up {
            *self.drawn.entry(id.clone()).or_default() += amount;
        }
        match debt.payments.last_mut() {
            Some(last) if last.round == round && last.top_up.as_ref() == top_up => {
                last.amount += amount;
            }
            _ => debt.payments.push(Payment { round, top_up: top_up.cloned(), amount }),
        }
        debt.payments.drain(..debt.payments.len().saturating_sub(MAX_PAYMENTS));
    }

    /// Brings the debt into line with how far each top-up was drawn past its amount.
    pub(crate) fn count_reversals<'t>(&mut self, top_ups: impl Iterator<Item = &'t TopUp> + Clone) {
        // A payment that goes back to a reversed top-up lowers that top-up's debt in turn.
        while let Some((id, [counted, past])) =
            top_ups.clone().find_map(|top_up| Some((&top_up.id, self.new_reversal(top_up)?)))
        {
            let debt = self.debt.get_or_insert_default();
            debt.reversed.insert(id.clone(), past);
            debt.owed += past - counted;
            self.cancel_debt(counted - past);
        }
    }

    /// Has `top_ups` pay, in their order, for what is owed beyond what is left of `given`.
    pub(crate) fn settle(&mut self, given: Amount, top_ups: &[&TopUp]) {
        let round = self.tally.round;
        let left = given - self.paid_by_allowance() - self.tally.not_topped_up();
        // A Release or an upgrade has freed some of the allowance, which pays before top-ups do.
        let covers_all =
            |top_up: &&&TopUp| self.drawn.get(&top_up.id) <= Some(&top_up.amount.into());
        let sound =
            Vec::from_iter(top_ups.iter().filter(covers_all).map(|top_up| Some(&top_up.id)));
        self.undo_payments(left - self.owed(), |paid| {
            paid.round == round && sound.contains(&paid.top_up.as_ref())
        });
        for top_up in top_ups {
            self.pay(Some(&top_up.id), self.left_of(top_up).min(self.owed() - left));
        }
        if let Some(Debt { reversed, payments, .. }) = self.debt.as_deref_mut() {
            reversed.retain(|_, counted| !counted.is_zero());
            // Nothing can go back to an allowance that has expired.
            let expired = |paid: &&Payment| paid.top_up.is_none() && paid.round != round;
            payments.drain(..payments.iter().take_while(expired).count());
        }
        self.debt.take_if(|debt| **debt == Debt::default());
    }

    /// What was counted of the top-up as debt and what should be, if those differ.
    fn new_reversal(&self, top_up: &TopUp) -> Option<[Amount; 2]> {
        let past = *self.drawn.get(&top_up.id)? - top_up.amount.into();
        let counted = self.debt.as_ref().and_then(|debt| debt.reversed.get(&top_up.id));
        let counted = counted.copied().unwrap_or_default();
        (counted != past).then_some([counted, past])
    }

    /// Up to `wanted` is owed again, newest payment first.
    fn undo_payments(&mut self, mut wanted: Amount, may_undo: impl Fn(&Payment) -> bool) {
        let Some(debt) = self.debt.as_deref_mut() else { return };
        for paid in debt.payments.iter_mut().rev().filter(|paid| may_undo(paid)) {
            let back = wanted.min(paid.amount);
            wanted -= back;
            paid.amount -= back;
            debt.owed += back;
            if let Some(drawn) = paid.top_up.as_ref().and_then(|id| self.drawn.get_mut(id)) {
                *drawn -= back;
            }
        }
        debt.payments.retain(|paid| !paid.amount.is_zero());
    }
}
