//! What the refunds of one payment add up to, in all and for each line.

use entitled_core::Id;

use super::cases::Case;
use crate::payment::{Line, Part, Payment, RefundedLine};

/// How much of the lines with one price was given back.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Share {
    All,
    /// `paid` is `None` if no event says what they cost.
    Part {
        refunded: u64,
        paid: Option<u64>,
    },
}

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
        self.are_of_all_money() || self.cover_every_line()
    }

    pub fn are_of_all_money(&self) -> bool {
        let Payment { total, charged, .. } = self.payment;
        self.refunds.iter().any(|case| self.is_whole(case))
            || reaches(
                self.refunds.iter().filter(|case| !is_credit(case)).map(|case| amount(case)),
                *charged,
            )
            || reaches(self.refunds.iter().map(|case| amount(case)), *total)
    }

    /// `None` if nothing is known to have been given back for that price.
    pub fn share_of(&self, price: Option<&Id>) -> Option<Share> {
        if self.cover_price(price) {
            return Some(Share::All);
        }
        let of_line = |line: &Line| match self.cover(line) {
            true => line.amount.unwrap_or(0),
            false => sum(self.parts_of(line).map(|part| part.amount)),
        };
        let named = sum(self.lines_of(price).map(|line| Some(of_line(line))));
        let (refunded, paid) = match self.has_several_lines() {
            _ if named > 0 => (named, Some(sum(self.lines_of(price).map(|line| line.amount)))),
            true => return None,
            false => {
                (self.unnamed(), self.payment.charged.filter(|it| *it > 0).or(self.payment.total))
            }
        };
        let paid = paid.and_then(|paid| u64::try_from(paid).ok()).filter(|paid| *paid > 0);
        let refunded = u64::try_from(refunded).ok().filter(|refunded| *refunded > 0)?;
        Some(Share::Part { refunded: paid.map_or(refunded, |paid| paid.min(refunded)), paid })
    }

    /// Whether some of the payment was given back, and nothing says for which of its lines.
    pub fn name_no_line(&self) -> bool {
        self.has_several_lines() && self.unnamed() > 0 && !self.are_of_all_money()
    }

    fn has_several_lines(&self) -> bool {
        match self.payment.lines.as_slice() {
            [] => self.items_bought > 1,
            lines => lines.iter().filter(|line| line.cost_money()).count() > 1,
        }
    }

    /// The sum of the refunds that name no known line.
    fn unnamed(&self) -> i64 {
        let is_known =
            |part: &RefundedLine| self.payment.lines.iter().any(|line| line.id == part.id);
        let unnamed = self.parts().filter(|part| !part.lines.iter().any(is_known));
        sum(unnamed.map(|part| part.amount)).max(self.payment.refunded.unwrap_or(0))
    }

    /// Whether every line with that price was refunded.
    fn cover_price(&self, price: Option<&Id>) -> bool {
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
        self.parts_of(line).any(|part| part.in_full)
            || reaches(self.parts_of(line).map(|part| part.amount), line.amount)
    }

    fn parts_of(&self, line: &Line) -> impl Iterator<Item = &RefundedLine> {
        self.parts().flat_map(|part| &part.lines).filter(|part| part.id == line.id)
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
    total.is_some_and(|total| total > 0 && sum(amounts) >= total)
}

fn sum(amounts: impl Iterator<Item = Option<i64>>) -> i64 {
    amounts.flatten().fold(0, i64::saturating_add)
}
