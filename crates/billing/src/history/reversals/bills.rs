//! Putting together what different events know of each payment, and of its refunds and disputes.

use std::collections::BTreeMap;

use entitled_core::{Id, Time};

use super::{
    cases::{self, Case},
    payments::Payments,
    refunds::Refunds,
};
use crate::{
    event::Reading,
    payment::{Line, Payment},
};

/// An invoice, a transaction or a payment that stands alone.
pub struct Bill<'a> {
    pub id: &'a Id,
    /// The charge that is least reversed. An invoice that was paid twice stays paid while either holds.
    pub charge: Charge<'a>,
    other_charges: Vec<Charge<'a>>,
}

/// What a refund or dispute names.
pub struct Charge<'a> {
    /// With what is known of its invoice.
    pub payment: Payment,
    pub cases: Vec<Case<'a>>,
    /// Stands in for the number of lines, if the payment's are not known.
    items: usize,
}

type Known<'a> = (Time, &'a Payment);

/// `items` is how many the subscription has.
pub fn of(events: &[(Id, Reading)], items: usize) -> Vec<Bill<'_>> {
    let payments = Payments::of(events);
    let invoices =
        payments.timed().iter().filter_map(|(_, it)| Some((&it.id, it.invoice.as_ref()?)));
    let invoices = BTreeMap::from_iter(invoices);
    let bill_of = |id| invoices.get(id).copied().unwrap_or(id);

    let mut all = BTreeMap::<&Id, (Vec<Known<'_>>, BTreeMap<&Id, Vec<Case<'_>>>)>::new();
    for &(at, payment) in payments.timed() {
        let (known, charges) = all.entry(bill_of(&payment.id)).or_default();
        known.push((at, payment));
        if *bill_of(&payment.id) != payment.id {
            charges.entry(&payment.id).or_default();
        }
    }
    for case in cases::of(events) {
        let (_, charges) = all.entry(bill_of(case.payment_id())).or_default();
        charges.entry(case.payment_id()).or_default().push(case);
    }
    let bill = |(id, (known, charges)): (_, (Vec<_>, BTreeMap<_, _>))| {
        let charges =
            charges.into_iter().map(|(id, cases)| Charge::new(Some(id), &known, cases, items));
        let mut other_charges = Vec::from_iter(charges);
        other_charges.sort_by_cached_key(|charge| (!charge.is_reversed(), charge.cases.is_empty()));
        let charge =
            other_charges.pop().unwrap_or_else(|| Charge::new(Some(id), &known, Vec::new(), items));
        Bill { id, charge, other_charges }
    };
    all.into_iter().map(bill).collect()
}

impl<'a> Bill<'a> {
    pub fn charges(&self) -> impl Iterator<Item = &Charge<'a>> {
        self.other_charges.iter().chain([&self.charge])
    }
}

impl<'a> Charge<'a> {
    /// The only payment of a one-time purchase.
    pub fn only(events: &'a [(Id, Reading)], items: usize) -> Self {
        Self::new(None, Payments::of(events).timed(), cases::of(events), items)
    }

    /// `known` is oldest first, and may tell of other charges than that with this `id`.
    fn new(id: Option<&Id>, known: &[Known<'_>], cases: Vec<Case<'a>>, items: usize) -> Self {
        let all = || known.iter().map(|(_, payment)| *payment);
        let own = known.iter().filter(|(_, payment)| id.is_none_or(|id| payment.id == id));
        let sum = own.clone().filter_map(|(at, payment)| Some((*at, payment.refunded?))).max();
        let refunded = sum.map(|(at, sum)| {
            let failed_since = cases.iter().filter(|case| case.first_seen >= at);
            failed_since.filter_map(Case::failed_amount).fold(sum, i64::saturating_sub)
        });
        // An invoice says more of its lines than its payment does, and the API more than an event.
        let keys = |line: &Line| line.item.as_ref().map_or(0, |item| item.prices.len());
        let has_quantity = |line: &Line| line.item.as_ref().is_some_and(|it| it.quantity.is_some());
        let lines = all().map(|payment| &payment.lines).max_by_key(|lines| {
            (lines.iter().any(has_quantity), lines.iter().map(keys).sum::<usize>(), lines.len())
        });
        let payment = Payment {
            id: id.or(all().next().map(|payment| &payment.id)).cloned().unwrap_or_default(),
            invoice: None,
            status: all().rfind(|payment| payment.is_paid()).and_then(|payment| payment.status),
            made_at: all().filter_map(|payment| payment.made_at).min(),
            paid_at: all().filter_map(|payment| payment.paid_at).max(),
            is_for_change: all().any(|payment| payment.is_for_change),
            period_end: all().filter_map(|payment| payment.period_end).max(),
            total: all().find_map(|payment| payment.total),
            charged: own.rev().find_map(|(_, payment)| payment.charged),
            refunded,
            currency: all().find_map(|payment| payment.currency.clone()),
            lines: lines.cloned().unwrap_or_default(),
        };
        Self { payment, cases, items }
    }

    pub fn refunds(&self) -> Refunds<'_> {
        Refunds::among(&self.cases, &self.payment, self.items)
    }

    /// One that is open or lost.
    pub fn dispute(&self) -> Option<&Case<'a>> {
        self.cases.iter().find(|case| case.is_open_dispute())
    }

    pub fn is_reversed(&self) -> bool {
        self.dispute().is_some() || self.refunds().leave_nothing()
    }
}
