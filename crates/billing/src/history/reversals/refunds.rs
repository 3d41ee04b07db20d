//! Whether the refunds of one payment add up to all of it.

use entitled_core::Id;

use super::cases::Case;
use crate::payment::{Line, Part, Payment};

pub struct Refunds<'a> {
    refunds: Vec<&'a Case<'a>>,
    payment: &'a Payment,
    /// Stands in for the number of lines, if the payment's are not known.
    items_bought: usize,
}

impl<'a> Refunds<'a> {
    pub fn among(cases: &'a [Case<'a>], payment: &'a Payment, items_bought: usize) -> Self {
        let refunds = cases.iter().filter(|case| case.is_refund()).collect();
        Self { refunds, payment, items_bought }
    }

    /// The one to name them by: one that covers everything, or else the one that came last.
    pub fn last(&self) -> Option<&'a Case<'a>> {
        self.refunds.iter().copied().max_by_key(|case| (self.is_whole(case), case.first_seen))
    }

    pub fn are_credits(&self) -> bool {
        self.refunds.iter().all(|case| is_credit(case))
    }

    /// Whether nothing that buys access is still paid for.
    pub fn leave_nothing(&self) -> bool {
        let Payment { total, charged, .. } = self.payment;
        self.refunds.iter().any(|case| self.is_whole(case))
            || reaches(
                self.refunds.iter().filter(|case| !is_credit(case)).map(|case| amount(case)),
                *charged,
            )
            || reaches(self.refunds.iter().map(|case| amount(case)), *total)
            || self.cover_every_line()
    }

    /// Whether every line with that price was refunded.
    pub fn cover_price(&self, price: Option<&Id>) -> bool {
        self.cover_all(self.lines_of(price))
    }

    fn lines_of(&self, price: Option<&Id>) -> impl Iterator<Item = &'a Line> {
        let lines = self.payment.lines.iter().filter(|line| line.cost_money());
        lines.filter(move |line| line.price.as_ref() == price)
    }

    fn is_whole(&self, case: &Case<'_>) -> bool {
        part(case).is_none() && case.items.is_none_or(|count| count >= self.items_bought)
    }

    fn cover_every_line(&self) -> bool {
        if self.payment.lines.is_empty() {
            // A line can be refunded in full only once, so these can be counted.
            let in_full = self.parts().flat_map(|part| &part.lines).filter(|line| line.in_full);
            return in_full.count() >= self.items_bought.max(1);
        }
        self.cover_all(self.paid_lines())
    }

    /// The prices of the subscription's or purchase's own lines that were refunded in full.
    pub fn covered_prices(&self) -> Vec<Id> {
        let prices = self.paid_lines().filter_map(|line| line.price.as_ref());
        prices.filter(|price| self.cover_price(Some(price))).cloned().collect()
    }

    /// A line that cost nothing cannot be refunded.
    fn paid_lines(&self) -> impl Iterator<Item = &'a Line> + use<'a> {
        self.payment.lines.iter().filter(|line| !line.is_extra && line.cost_money())
    }

    /// False if there are none.
    fn cover_all(&self, lines: impl Iterator<Item = &'a Line>) -> bool {
        let mut lines = lines.peekable();
        lines.peek().is_some() && lines.all(|line| self.cover(line))
    }

    fn cover(&self, line: &Line) -> bool {
        let refunded =
            || self.parts().flat_map(|part| &part.lines).filter(|part| part.id == line.id);
        refunded().any(|part| part.in_full)
            || reaches(refunded().map(|part| part.amount), line.amount)
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.refunds.iter().filter_map(|case| part(case))
    }
}

fn part<'a>(case: &Case<'a>) -> Option<&'a Part> {
    case.detail?.part.as_ref()
}

fn amount(case: &Case<'_>) -> Option<i64> {
    part(case)?.amount
}

fn is_credit(case: &Case<'_>) -> bool {
    case.detail.is_some_and(|detail| detail.is_credit)
}

fn reaches(amounts: impl Iterator<Item = Option<i64>>, total: Option<i64>) -> bool {
    let sum = amounts.flatten().fold(0, i64::saturating_add);
    total.is_some_and(|total| total > 0 && sum >= total)
}
