//! What each paid line comes to, by `docs/packs.md` and `docs/payments.md`. It uses none of the service.

use std::collections::BTreeMap;

use chrono::TimeDelta;

use super::sale::{Carrier, Line, PASS, Price, Sale};
use crate::life::Time;

/// Every plan gives so many credits, once.
pub const ALLOWANCE: u64 = 100;

#[derive(Debug, Clone, Copy)]
pub struct Rules {
    pub on_partial_refund: &'static str,
    pub on_refund: &'static str,
    pub on_dispute: &'static str,
    pub on_subscription: &'static str,
    /// Packs then never expire, so that what is owed does not depend on which pack paid for what.
    pub debt: bool,
    pub soft: bool,
}

pub struct Books {
    pub rules: Rules,
    pub sales: Vec<Sale>,
    pub used: u64,
    /// What was spent of each pack, by its sale and its line.
    spent: BTreeMap<(usize, usize), u64>,
    /// What was used past everything, where it is neither owed nor billed.
    uncovered: u64,
}

/// The credits of all time, but for those that only the service counts: overage, debt and the rest.
#[derive(Debug, Default)]
pub struct Credits {
    pub granted: u64,
    pub forgiven: u64,
    pub expired: u64,
    pub reversed: u64,
    /// The part of `forgiven` that was spent of packs since reversed.
    pub overspent: u64,
}

#[derive(Debug, PartialEq)]
pub struct Access {
    pub plan: &'static str,
    pub audit: bool,
    pub sso: bool,
    pub pass_until: Option<Time>,
}

/// One pack that was bought.
struct Lot {
    place: (usize, usize),
    bought: u64,
    kept: u64,
    expires_at: Time,
}

impl Books {
    pub fn new(rules: Rules) -> Self {
        Self { rules, sales: Vec::new(), used: 0, spent: BTreeMap::new(), uncovered: 0 }
    }

    fn lines(&self) -> impl Iterator<Item = (&Sale, usize, &Line)> {
        self.sales.iter().flat_map(|sale| {
            sale.lines.iter().enumerate().map(move |(index, line)| (sale, index, line))
        })
    }

    /// What was given back for the line, as far as a refund says.
    fn refunded(sale: &Sale, line: &Line) -> u64 {
        if sale.lines.len() == 1 { sale.refunded() } else { line.refunded }
    }

    /// How much of `whole` the customer keeps for a one-off line.
    fn kept(&self, sale: &Sale, line: &Line, whole: u64) -> u64 {
        let (rules, refunded) = (self.rules, Self::refunded(sale, line));
        match () {
            () if sale.is_disputed && rules.on_dispute == "deny" => 0,
            () if sale.is_refunded() => whole * u64::from(rules.on_refund == "allow"),
            () if refunded == line.amount => 0,
            () if rules.on_partial_refund == "pro_rata" => whole - whole * refunded / line.amount,
            () => whole,
        }
    }

    /// In the order in which they are spent.
    fn lots(&self) -> Vec<Lot> {
        let mut lots = Vec::from_iter(self.lines().filter_map(|(sale, index, line)| {
            let (credits, days) = line.price.pack()?;
            let bought = credits * u64::from(line.quantity);
            let expires_at =
                if self.rules.debt { Time::MAX_UTC } else { sale.at + TimeDelta::days(days) };
            Some(Lot {
                place: (sale.number, index),
                bought,
                kept: self.kept(sale, line, bought),
                expires_at,
            })
        }));
        lots.sort_by_key(|lot| lot.expires_at);
        lots
    }

    pub fn spend(&mut self, quantity: u64, at: Time) {
        let mut wanted = quantity.saturating_sub(ALLOWANCE.saturating_sub(self.used));
        self.used += quantity;
        if self.rules.debt {
            return;
        }
        for lot in self.lots().iter().filter(|lot| at <= lot.expires_at) {
            let spent = self.spent.entry(lot.place).or_default();
            let taken = wanted.min(lot.kept.saturating_sub(*spent));
            (*spent, wanted) = (*spent + taken, wanted - taken);
        }
        self.uncovered += wanted * u64::from(!self.rules.soft);
    }

    pub fn credits(&self, at: Time) -> Credits {
        let mut all = Credits { granted: ALLOWANCE, ..Credits::default() };
        for Lot { place, bought, kept, expires_at } in self.lots() {
            let spent = self.spent.get(&place).copied().unwrap_or(0);
            all.granted += bought;
            all.reversed += bought - kept;
            all.overspent += spent.saturating_sub(kept);
            all.expired += kept.saturating_sub(spent) * u64::from(at > expires_at);
        }
        Credits { forgiven: all.overspent + self.uncovered, ..all }
    }

    pub fn access(&self, at: Time) -> Access {
        let is_paid = |price| {
            self.lines().any(|(sale, _, line)| {
                let is_reversed =
                    sale.is_disputed || sale.is_refunded() || line.refunded == line.amount;
                line.price == price && (!is_reversed || self.rules.on_subscription != "deny")
            })
        };
        let mut pass_until = None::<Time>;
        for (sale, _, line) in self.lines().filter(|(.., line)| line.price == Price::Pass) {
            let seconds =
                self.kept(sale, line, PASS.num_seconds() as u64) * u64::from(line.quantity);
            let end = pass_until.max(Some(sale.at)).unwrap() + TimeDelta::seconds(seconds as i64);
            pass_until = if seconds > 0 { Some(end) } else { pass_until };
        }
        Access {
            plan: match (is_paid(Price::Pro), is_paid(Price::Team)) {
                (false, _) => "free",
                (true, false) => "pro",
                (true, true) => "team",
            },
            audit: is_paid(Price::Pro) && is_paid(Price::Audit),
            sso: self
                .lines()
                .any(|(sale, _, line)| line.price == Price::Sso && self.kept(sale, line, 1) > 0),
            pass_until: pass_until.filter(|end| at <= *end),
        }
    }

    /// How many sales must be listed for an unknown price, and how many may be.
    pub fn unmapped(&self) -> std::ops::RangeInclusive<usize> {
        let all = Vec::from_iter(self.lines().filter(|(.., line)| line.price == Price::Mystery));
        all.iter().filter(|(sale, _, line)| self.kept(sale, line, 1) > 0).count()..=all.len()
    }

    /// How many sales are listed for a partial refund that took nothing.
    pub fn partly_refunded(&self) -> usize {
        let rules = self.rules;
        let is_listed = |sale: &&Sale| {
            let is_flagged = |line: &Line| {
                (line.price.pack().is_some() || line.price == Price::Pass)
                    && Self::refunded(sale, line) > 0
                    && self.kept(sale, line, 1) > 0
            };
            let names_no_line = sale.lines.len() > 1
                && sale.refunded() > sale.lines.iter().map(|line| line.refunded).sum()
                && !sale.is_disputed
                && (rules.on_subscription != "allow"
                    || sale.lines.iter().any(|line| !line.price.recurs()));
            !sale.is_refunded()
                && match rules.on_partial_refund {
                    "flag" => names_no_line || sale.lines.iter().any(is_flagged),
                    rule => names_no_line && rule != "allow",
                }
        };
        self.sales.iter().filter(is_listed).count()
    }

    pub fn sale(&self, carrier: Carrier) -> Option<&Sale> {
        self.sales.iter().find(|sale| sale.carrier == carrier)
    }
}
