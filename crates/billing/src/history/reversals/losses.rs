//! Which of a subscription's payments were taken back, and what each of them had bought.

use chrono::TimeDelta;
use entitled_core::{Id, Time, subscription::Subscription, term::Reversed};

use super::{
    bills::{self, Bill},
    changes::{Bought, Changes},
    payments::{self, Payments},
    periods::Periods,
};
use crate::{
    event::{Content, Reading, Reversal},
    payment::Payment,
};

/// Renewals that name no period are taken to be for the same one if they lie this close.
const ONE_RENEWAL: TimeDelta = TimeDelta::days(3);

/// A payment of a subscription that was taken back.
pub struct Loss {
    pub kind: Reversal,
    pub reversed: Reversed,
    pub payment: Id,
    pub reversed_at: Time,
    made_at: Time,
    /// `Other` too where another payment has bought the same.
    bought: Bought,
    /// The prices of the lines that were refunded, unless all were.
    lines: Vec<Id>,
}

#[derive(Default)]
pub struct Losses {
    pub all: Vec<Loss>,
    changes: Changes,
    /// What the payments that still hold have bought.
    paid: Vec<Bought>,
}

/// A bill, placed in the subscription's life.
struct Placed<'a> {
    bill: &'a Bill<'a>,
    made_at: Time,
    period_end: Option<Time>,
    bought: Bought,
}

impl Losses {
    pub fn of(subscription: &Subscription, events: &[(Id, Reading)]) -> Self {
        if !events.iter().any(|(_, reading)| matches!(reading.content, Content::Reversal { .. })) {
            return Self::default();
        }
        let (bills, changes) = (bills::of(events, subscription.items.len()), Changes::of(events));
        let placed = place(&bills, subscription, &Periods::of(events), &changes);
        let holding =
            placed.iter().filter(|it| it.payment().is_paid() && !it.bill.charge.is_reversed());
        let holding = Vec::from_iter(holding);

        let mut all = Vec::new();
        for it in &placed {
            let repeats = Vec::from_iter(holding.iter().filter(|other| other.repeats(it)));
            let is_paid_again = |price: &Id| {
                let refunded = |other: &Placed<'_>| other.bill.charge.refunds().covered_prices();
                repeats.iter().any(|other| !refunded(other).contains(price))
            };
            for charge in it.bill.charges() {
                let (refunds, buys_time) = (charge.refunds(), charge.payment.buys_time());
                let is_whole = refunds.leave_nothing();
                let lines = if is_whole { Vec::new() } else { refunds.covered_prices() };
                let refund =
                    refunds.last().filter(|_| buys_time && (is_whole || !lines.is_empty()));
                let cases = [
                    (Reversal::Refund, refund, lines),
                    (Reversal::Dispute, charge.dispute(), Vec::new()),
                ];
                for (kind, case, mut lines) in cases {
                    let Some(case) = case else { continue };
                    let is_made_up_for = if lines.is_empty() {
                        !repeats.is_empty() || !it.bill.charge.is_reversed()
                    } else {
                        lines.retain(|price| !is_paid_again(price));
                        lines.is_empty()
                    };
                    all.push(Loss {
                        kind,
                        reversed: Reversed {
                            id: case.own_id().clone(),
                            period_end: it.period_end,
                            leaves: None,
                        },
                        payment: charge.payment.id.clone(),
                        reversed_at: case.first_seen,
                        made_at: it.made_at,
                        bought: if is_made_up_for { Bought::Other } else { it.bought },
                        lines,
                    });
                }
            }
        }
        Self { all, paid: holding.iter().map(|it| it.bought).collect(), changes }
    }

    /// Those of this kind that end a period, unless a later period was paid for.
    pub fn of_periods<'s>(
        &'s self,
        kind: Reversal,
        subscription: &'s Subscription,
        (payments, periods): (&'s Payments<'_>, &'s Periods<'_>),
    ) -> impl Iterator<Item = Reversed> {
        let all =
            self.all.iter().filter(|loss| loss.bought == Bought::Period && loss.lines.is_empty());
        let lost = Vec::from_iter(all.clone());
        all.filter(move |loss| {
            loss.kind == kind && !loss.is_past(subscription, &lost, payments, periods)
        })
        .map(|loss| loss.reversed.clone())
    }

    /// What is left of the latest period, if an upgrade or some of its lines were taken back.
    pub fn of_part(&self, kind: Reversal, subscription: &Subscription) -> Option<Reversed> {
        let period_end = self.changes.last_period_end().or(subscription.period_end);
        let losses =
            self.all.iter().filter(|it| it.kind == kind && it.reversed.period_end == period_end);
        let mut undone = self.changes.undone(
            |index| self.paid.contains(&Bought::Change(index)),
            |index| losses.clone().find(|loss| loss.bought == Bought::Change(index)),
        );
        for loss in losses.filter(|loss| loss.bought == Bought::Period && !loss.lines.is_empty()) {
            let (goods, _) = undone.get_or_insert_with(|| (subscription.goods().to_owned(), loss));
            let items = goods.items.iter();
            let kept = items.filter(|item| !item.prices.iter().any(|key| loss.lines.contains(key)));
            goods.items = kept.cloned().collect();
        }
        undone.map(|(goods, loss)| Reversed { leaves: Some(goods), ..loss.reversed.clone() })
    }
}

fn place<'a>(
    bills: &'a [Bill<'a>],
    subscription: &Subscription,
    periods: &Periods<'_>,
    changes: &Changes,
) -> Vec<Placed<'a>> {
    let dated = |bill: &'a Bill<'a>| {
        let first_case = bill.charges().flat_map(|it| &it.cases);
        Some((bill.charge.payment.made_at.or(first_case.map(|case| case.first_seen).min())?, bill))
    };
    let mut bills = Vec::from_iter(bills.iter().filter_map(dated));
    bills.sort_by_key(|(made_at, _)| *made_at);
    let mut placed = Vec::<Placed<'_>>::new();
    for (made_at, bill) in bills {
        let payment = &bill.charge.payment;
        let period_end =
            payment.period_end.or_else(|| periods.end_at(made_at)).or(subscription.period_end);
        // What an older release read does not say if it is for a change, and a period's first is not.
        let is_first =
            placed.iter().all(|it| it.bought != Bought::Period || it.period_end != period_end);
        let bought = match payment.buys_time() {
            false => Bought::Other,
            true if is_first && !payment.is_for_change => Bought::Period,
            true => changes.paid_by(made_at, period_end, payment.is_for_change),
        };
        placed.push(Placed { bill, made_at, period_end, bought });
    }
    placed
}

impl Placed<'_> {
    fn payment(&self) -> &Payment {
        &self.bill.charge.payment
    }

    /// Whether it pays for the same period as the other does.
    fn repeats(&self, other: &Self) -> bool {
        // A payment that an older release read has no `paid_at`, and may be for an unseen upgrade.
        let (payment, is_near) =
            (self.payment(), (self.made_at - other.made_at).abs() < ONE_RENEWAL);
        let is_certain = match payment.period_end {
            Some(_) => is_near || payment.paid_at.is_some(),
            None => is_near && payments::is_renewal(payment),
        };
        self.bill.id != other.bill.id
            && (self.bought, other.bought) == (Bought::Period, Bought::Period)
            && self.period_end == other.period_end
            && is_certain
    }
}

impl Loss {
    /// Whether a later period was paid for, by a payment that was not itself taken back.
    fn is_past(
        &self,
        subscription: &Subscription,
        all: &[&Self],
        payments: &Payments<'_>,
        periods: &Periods<'_>,
    ) -> bool {
        let end = self.reversed.period_end;
        let is_lost = |paid_until| all.iter().any(|loss| loss.reversed.period_end == paid_until);
        let is_later = |paid_until| end.is_some() && paid_until > end && !is_lost(paid_until);
        // After a change from annual to monthly, a later period can end sooner.
        let was_shortened = subscription.period_end.is_some() && subscription.period_end < end;
        let by_payment = payments.paid().any(|payment| {
            let paid_until = payment.period_end.or_else(|| periods.end_at(payment.made_at?));
            let follows = payment.made_at > Some(self.made_at)
                && all.iter().all(|loss| Some(loss.made_at) != payment.made_at);
            is_later(paid_until)
                || (follows && payments::is_renewal(payment))
                || (follows && was_shortened && paid_until.is_some() && !is_lost(paid_until))
        });
        by_payment || end.is_some_and(|end| periods.paid_after(end).map(Some).any(is_later))
    }
}
