//! The payments that events tell of, and whether one that failed was made good.

use entitled_core::{Id, Time};

use crate::{
    event::Reading,
    payment::{Payment, PaymentStatus},
};

/// What each event knows, with the event's time, oldest first.
pub struct Payments<'a>(Vec<(Time, &'a Payment)>);

impl<'a> Payments<'a> {
    pub fn of(events: &'a [(Id, Reading)]) -> Self {
        let mut known: Vec<_> = events
            .iter()
            .filter_map(|(id, reading)| Some((reading.at, id, reading.payment()?)))
            .collect();
        known.sort_by_key(|(at, id, _)| (*at, *id));
        Self(known.into_iter().map(|(at, _, payment)| (at, payment)).collect())
    }

    pub fn timed(&self) -> &[(Time, &'a Payment)] {
        &self.0
    }

    pub fn paid(&self) -> impl Iterator<Item = &'a Payment> {
        self.0.iter().map(|(_, payment)| *payment).filter(|payment| payment.is_paid())
    }

    /// When a payment failed that neither itself nor any later one has made good. A subscription
    /// that was incomplete is `activated_at` by a payment, whose own event may be lost.
    pub fn unpaid_since(&self, activated_at: Option<Time>) -> Option<Time> {
        let is_made_good = |failed_at: Time, failed: &Payment| {
            let mut paid = self.0.iter().filter(|(_, payment)| payment.is_paid());
            activated_at >= Some(failed_at)
                || paid.any(|(at, payment)| *at > failed_at || pays(payment, &failed.id))
        };
        let mut failures =
            self.0.iter().filter(|(_, payment)| payment.status == Some(PaymentStatus::Failed));
        failures.find(|(at, payment)| !is_made_good(*at, payment)).map(|(at, _)| *at)
    }
}

pub fn is_renewal(payment: &Payment) -> bool {
    payment.status == Some(PaymentStatus::Renewed)
}

fn pays(payment: &Payment, invoice: &Id) -> bool {
    payment.id == invoice || payment.invoice.as_ref() == Some(invoice)
}
