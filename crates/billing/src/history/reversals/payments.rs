//! Putting together what different events know of each payment.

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

    /// The only payment of a one-time purchase.
    pub fn merged(&self) -> Payment {
        merge(self.all())
    }

    /// One payment, with what is known of its invoice.
    pub fn named(&self, id: &Id) -> Payment {
        let own = self.all().filter(|payment| payment.id == id);
        let invoice = own.clone().find_map(|payment| payment.invoice.as_ref());
        merge(own.chain(self.all().filter(|payment| invoice.is_some_and(|id| pays(payment, id)))))
    }

    pub fn paid(&self) -> impl Iterator<Item = &'a Payment> {
        self.all().filter(|payment| is_paid(payment))
    }

    /// When a payment failed that neither itself nor any later one has made good. A subscription
    /// that was incomplete is `activated_at` by a payment, whose own event may be lost.
    pub fn unpaid_since(&self, activated_at: Option<Time>) -> Option<Time> {
        let is_made_good = |failed_at: Time, failed: &Payment| {
            let mut paid = self.0.iter().filter(|(_, payment)| is_paid(payment));
            activated_at >= Some(failed_at)
                || paid.any(|(at, payment)| *at > failed_at || pays(payment, &failed.id))
        };
        let mut failures =
            self.0.iter().filter(|(_, payment)| payment.status == Some(PaymentStatus::Failed));
        failures.find(|(at, payment)| !is_made_good(*at, payment)).map(|(at, _)| *at)
    }

    fn all(&self) -> impl Iterator<Item = &'a Payment> + Clone {
        self.0.iter().map(|(_, payment)| *payment)
    }
}

pub fn is_renewal(payment: &Payment) -> bool {
    payment.status == Some(PaymentStatus::Renewed)
}

fn is_paid(payment: &Payment) -> bool {
    payment.status == Some(PaymentStatus::Paid) || is_renewal(payment)
}

fn pays(payment: &Payment, invoice: &Id) -> bool {
    payment.id == invoice || payment.invoice.as_ref() == Some(invoice)
}

fn merge<'a>(known: impl Iterator<Item = &'a Payment>) -> Payment {
    let mut merged = Payment::default();
    for payment in known {
        merged.made_at = merged.made_at.into_iter().chain(payment.made_at).min();
        merged.period_end = merged.period_end.max(payment.period_end);
        merged.total = merged.total.or(payment.total);
        merged.charged = merged.charged.or(payment.charged);
        if !payment.lines.is_empty() {
            merged.lines.clone_from(&payment.lines);
        }
    }
    merged
}
