//! What a subscription's earlier states say that its present one does not: what was paid for, and
//! which term it is in. A term is one run of a subscription on one billing schedule.
//!
//! [`Subscription::derive_after`] steps from one state to the next. The fold of a provider's events
//! and a write by hand both go through it. The serde names are a stored format.

mod payment;
mod succession;

use super::{
    Id, Time,
    subscription::{GoodsRef, Item, Subscription},
};

crate::fact! {
    /// A field that this release does not know is skipped, since a later one can derive it again.
    #[derive(Eq, PartialOrd, Ord)]
    pub struct Derived {
        required {}
        optional {
            /// The goods that it was active with earlier in the period, oldest first.
            paid_for: Vec<Goods>,
            /// Nothing was paid yet in this term, though its status is no longer trialing or incomplete.
            awaits_payment: bool,
            /// The `paid_at` of the term before this one, which goes on while this one is not paid for.
            paid_before: Option<Time>,
            /// The payment that is due, or has failed, is the first after a trial.
            follows_trial: bool,
            /// Where this term's periods are counted from, if the state's own dates would mislead.
            anchor: Option<Time>,
            /// The anchor of the last paid term that a new billing cycle replaced.
            anchor_before: Option<Time>,
            /// The start of the period that the new cycle cut short.
            start_before: Option<Time>,
            /// The start and end of its last period, while it is paused or failing and shows none.
            last_period: Option<(Option<Time>, Time)>,
            /// What it had on trial. The account takes these over, so that they outlast it.
            trialed: Vec<Goods>,
            refunded: Option<Reversed>,
            disputed: Option<Reversed>,
            /// The passes of an order that are shortened for a partial refund.
            refunded_passes: Vec<RefundedPass>,
            /// When its first period began, if its anchor is a period's end for want of any start.
            began_at: Option<Time>,
            /// What it last paid for, while it is back on trial, or has ended and shows another period.
            last_paid: Option<Goods>,
            /// The last time at which an order's passes were seen waiting for paid time to end.
            waited_until: Option<Time>,
            /// Its passes were seen to be over, so they wait for no later payment.
            has_run: bool,
        }
    }
}

crate::fact! {
    /// A refund or dispute of one of a subscription's payments.
    #[derive(Eq, PartialOrd, Ord)]
    pub struct Reversed {
        required {
            id: Id,
        }
        optional {
            /// Of the period that the payment was for.
            period_end: Option<Time>,
            /// What is still paid for, if the payment bought only an upgrade or some of the items.
            leaves: Option<Goods>,
        }
    }
}

crate::fact! {
    /// Of the `paid` for the passes with this price, `refunded` was given back.
    #[derive(Eq, PartialOrd, Ord)]
    pub struct RefundedPass {
        required {
            price: Id,
            refunded: u64,
            paid: u64,
        }
        optional {}
    }
}

crate::fact! {
    /// What a subscription was for.
    #[derive(Eq, PartialOrd, Ord)]
    pub struct Goods {
        required {}
        optional {
            plan: Option<Id>,
            items: Box<[Item]>,
            quantity: Option<u32>,
            /// `None` if no period is known to have been paid for.
            period_end: Option<Time>,
        }
    }
}

static NOTHING: Derived = Derived {
    paid_for: Vec::new(),
    awaits_payment: false,
    paid_before: None,
    follows_trial: false,
    anchor: None,
    anchor_before: None,
    start_before: None,
    last_period: None,
    trialed: Vec::new(),
    refunded: None,
    disputed: None,
    refunded_passes: Vec::new(),
    began_at: None,
    last_paid: None,
    waited_until: None,
    has_run: false,
};

impl Subscription {
    pub fn derived(&self) -> &Derived {
        self.derived.as_deref().unwrap_or(&NOTHING)
    }

    pub fn derived_mut(&mut self) -> &mut Derived {
        self.derived.get_or_insert_default()
    }

    /// So that equal subscriptions compare equal, and most take no extra memory.
    pub fn drop_empty_derived(&mut self) {
        self.derived.take_if(|derived| **derived == NOTHING);
    }
}

impl Goods {
    pub fn as_ref(&self) -> GoodsRef<'_> {
        GoodsRef {
            plan: self.plan.as_ref(),
            items: &self.items,
            quantity: self.quantity,
            period_end: self.period_end,
        }
    }
}

impl GoodsRef<'_> {
    pub fn to_owned(self) -> Goods {
        Goods {
            plan: self.plan.cloned(),
            items: self.items.into(),
            quantity: self.quantity,
            period_end: self.period_end,
        }
    }

    pub fn without_dates(self) -> Goods {
        let items = self.items.iter().map(|item| Item { period_end: None, ..item.clone() });
        Goods { items: items.collect(), period_end: None, ..self.to_owned() }
    }

    /// True too if it names a plan and has no items.
    pub fn has_prices_of(self, other: GoodsRef<'_>) -> bool {
        let others = other.items.iter().map(|item| &item.prices);
        self.items.is_empty() || self.items.iter().map(|item| &item.prices).eq(others)
    }

    /// Each item keeps its own period. This is the end of the shortest.
    pub fn next_renewal(self) -> Option<Time> {
        self.items.iter().filter_map(|item| item.period_end).chain(self.period_end).min()
    }
}
