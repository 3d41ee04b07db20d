//! What was paid, and what that entitles the account to. It follows `docs/decisions.md` and
//! `docs/allowances.md`, is told of money rather than of statuses, and uses none of the service.

use std::collections::BTreeSet;

use chrono::{Datelike, Months, TimeDelta};

use super::life::{Goods, Plan, Position, Rules, Time};

/// The default of `renewal_leeway_hours`.
const RENEWAL_LEEWAY: TimeDelta = TimeDelta::hours(24);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum What {
    OnTrial,
    /// A payment, or a change for which nothing is owed.
    Paid,
    Declined,
    /// A period began, and no money came for it.
    Unbilled,
    CollectionPaused,
    Paused,
    Resumed,
    Refunded,
    Disputed,
    DisputeWon,
    SetToEnd,
    Ended,
}

#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub subscription: usize,
    pub at: Time,
    pub what: What,
    pub goods: Goods,
    pub period: (Time, Time),
    /// What the provider counts its periods from.
    pub anchor: Time,
    /// It is billed from now on, whatever was left of its period.
    pub restarts: bool,
}

/// The books of one subscription.
struct Page {
    latest: Entry,
    /// Lemon Squeezy reports only when a period ends, and while it is past due not even that.
    shows_starts: bool,
    /// What its months are counted from.
    anchor: Time,
    renews: bool,
    /// Each with the end of its period, oldest first.
    paid: Vec<(Goods, Time)>,
    /// When it was taken.
    taken: Time,
    /// When its last paid term began.
    term: Option<Time>,
    /// The next payment begins a term.
    owes_first: bool,
    debt: Option<Debt>,
    /// `Paused`, `CollectionPaused` or `Ended`.
    stopped: Option<What>,
    /// The ends of the periods whose money was taken back.
    refunded: Option<Time>,
    disputed: Option<Time>,
}

/// What is left to a customer whose payment has failed.
#[derive(Clone, Copy)]
struct Debt {
    goods: Goods,
    until: Time,
    unpaid_from: Time,
    /// If the payment was for a new cycle, the anchor of the old one, which still runs.
    old_anchor: Option<Time>,
}

#[derive(Clone, Copy)]
struct Count {
    used: u64,
    until: Time,
    used_at: Time,
    /// Its first use, and the subscription that was in force then.
    began: (Time, Option<usize>),
    /// The paid term in force at the last use.
    under: Option<Time>,
    /// Terms up to this one are not new to it.
    known: Option<Time>,
}

pub struct Books {
    rules: Rules,
    shows_starts: bool,
    pages: Vec<Page>,
    trialed: BTreeSet<Plan>,
    count: Option<Count>,
}

impl Books {
    pub fn new(rules: Rules, shows_starts: bool) -> Self {
        Self { rules, shows_starts, pages: Vec::new(), trialed: BTreeSet::new(), count: None }
    }

    pub fn enter(&mut self, entry: Entry) {
        if entry.subscription == self.pages.len() {
            self.pages.push(Page::new(entry, self.shows_starts));
        }
        if entry.what == What::OnTrial {
            self.trialed.insert(entry.goods.0);
        }
        self.pages[entry.subscription].enter(entry, &self.rules);
    }

    pub fn position(&self, at: Time) -> Position {
        let held = Vec::from_iter(
            self.pages.iter().flat_map(|page| page.holds(at, &self.rules)).map(|(goods, _)| goods),
        );
        let plan = held.iter().map(|goods| goods.0).max().unwrap_or(Plan::Free);
        let (used, until) = self.count_at(at);
        Position {
            plan,
            may_export: plan > Plan::Free,
            seats: held.iter().map(|goods| goods.1.into()).max().unwrap_or(1),
            remaining: plan.credits().saturating_sub(used),
            resets_at: Some(until).filter(|until| *until > at),
            trialed: self.trialed.iter().copied().collect(),
        }
    }

    /// A count has passed to a subscription whose unpaid period it began in, and which is to give
    /// only what is left of its last period. The docs do not say how much that is.
    pub fn are_silent(&self, at: Time) -> bool {
        let (Some(page), Some(Count { began: (began, Some(under)), .. })) =
            (self.in_force(at), self.count)
        else {
            return false;
        };
        !self.rules.refill_when_past_due
            && under != page.latest.subscription
            && page.debt.is_some_and(|debt| debt.unpaid_from <= began)
    }

    /// Whether it fits.
    pub fn spend(&mut self, quantity: u64, at: Time) -> bool {
        if quantity > self.position(at).remaining {
            return false;
        }
        let ((used, until), in_force) = (self.count_at(at), self.in_force(at));
        // Only a subscription that waits behind an older one, and owes no upgrade, is still new
        // after this.
        let waits = |page: &&Page| {
            !page.holds(at, &self.rules).is_empty()
                && !page.owes_upgrade()
                && in_force.is_some_and(|it| page.term > it.term.max(Some(it.taken)))
        };
        let terms = self.pages.iter().filter(|page| !waits(page)).filter_map(|page| page.term);
        self.count = Some(Count {
            used: used + quantity,
            until,
            used_at: at,
            began: match self.count {
                Some(count) if used > 0 => count.began,
                _ => (at, in_force.map(|page| page.latest.subscription)),
            },
            under: in_force.and_then(|page| page.term),
            known: terms.max().max(self.count.and_then(|count| count.known)),
        });
        true
    }

    /// The one with the highest plan, and of those the one that lasts longest.
    fn in_force(&self, at: Time) -> Option<&Page> {
        let best = |page: &Page| {
            page.holds(at, &self.rules).iter().map(|(goods, until)| (goods.0, *until)).max()
        };
        self.pages.iter().filter(|page| best(page).is_some()).max_by_key(|page| best(page))
    }

    /// What is used, and when that resets.
    fn count_at(&self, at: Time) -> (u64, Time) {
        let page = self.in_force(at);
        let debt = page.and_then(|page| page.debt).filter(|it| it.goods.0 > Plan::Free);
        let at = match debt.filter(|_| !self.rules.refill_when_past_due) {
            Some(debt) => at.min(debt.unpaid_from - TimeDelta::seconds(1)),
            None => at,
        };
        let (start, end) = match page {
            Some(page) => page.period(at, &self.rules),
            None => month_around(Time::UNIX_EPOCH, at),
        };
        let term = page.and_then(|page| page.term);
        match self.count {
            Some(count) if term > count.known || at >= count.until => (0, end),
            Some(count) if term.is_none() || term == count.under => (count.used, count.until),
            // It was last used under something else, and this one's periods turn too.
            Some(count) if start <= count.used_at => (count.used, count.until.min(end)),
            _ => (0, end),
        }
    }
}

impl Page {
    fn new(latest: Entry, shows_starts: bool) -> Self {
        Self {
            latest,
            shows_starts,
            anchor: latest.anchor,
            renews: true,
            paid: Vec::new(),
            taken: latest.at,
            term: None,
            owes_first: true,
            debt: None,
            stopped: None,
            refunded: None,
            disputed: None,
        }
    }

    fn enter(&mut self, entry: Entry, rules: &Rules) {
        let Entry { at, goods, period: (_, end), .. } = entry;
        self.owes_first |= entry.restarts;
        let is_later_term = self.owes_first && at > self.taken;
        match entry.what {
            What::Paid => {
                if self.owes_first && goods.0 > Plan::Free {
                    (self.term, self.owes_first) = (Some(at), false);
                }
                self.paid.push((goods, end));
                (self.debt, self.stopped) = (None, None);
                self.refunded.take_if(|reversed| end > *reversed);
                self.disputed.take_if(|reversed| end > *reversed);
            }
            What::Declined => self.debt = Some(self.debt_after(entry, rules)),
            What::Resumed => {
                self.paid.push((goods, end));
                self.stopped = None;
            }
            What::CollectionPaused | What::Paused | What::Ended => {
                (self.stopped, self.debt) = (Some(entry.what), None);
            }
            What::Refunded => self.refunded = Some(end),
            What::Disputed => self.disputed = Some(end),
            What::DisputeWon => self.disputed = None,
            What::SetToEnd => self.renews = false,
            What::OnTrial | What::Unbilled => {}
        }
        match entry.what {
            What::Paid if is_later_term && !self.shows_starts => self.anchor = end,
            _ if is_later_term || self.shows_starts => self.anchor = entry.anchor,
            _ => {}
        }
        self.latest = entry;
    }

    fn debt_after(&self, entry: Entry, rules: &Rules) -> Debt {
        let days = rules.trial_past_due_days.filter(|_| self.paid.is_empty());
        let grace = entry.at + TimeDelta::days(days.unwrap_or(rules.past_due_days));
        let debt = |goods, until, unpaid_from| Debt {
            goods,
            until,
            unpaid_from,
            old_anchor: entry.restarts.then_some(self.anchor),
        };
        // A failure that comes with no change may be that of the change before it.
        let is_late = !entry.restarts && entry.goods == self.latest.goods;
        match self.paid.iter().rev().nth(is_late.into()).filter(|(_, end)| entry.at < *end) {
            Some(&(paid, end)) if entry.goods.exceeds(paid) => debt(paid, end, end),
            Some(&(paid, end)) if entry.restarts => debt(paid, end.max(grace), end),
            _ => debt(entry.goods, grace, entry.period.0),
        }
    }

    fn owes_upgrade(&self) -> bool {
        self.debt.is_some_and(|debt| self.latest.goods.exceeds(debt.goods))
    }

    /// Each with its end, if nothing more is paid.
    fn holds(&self, at: Time, rules: &Rules) -> Vec<(Goods, Time)> {
        let paid = self.paid.iter().copied().filter(|(_, end)| at <= *end);
        let leeway = if self.renews { RENEWAL_LEEWAY } else { TimeDelta::zero() };
        let (goods, until) = match (self.debt, self.stopped, rules.pause_collection) {
            (Some(debt), ..) => (debt.goods, debt.until),
            (_, None, _) | (_, Some(What::CollectionPaused), "allow") => {
                (self.latest.goods, self.latest.period.1 + leeway)
            }
            (_, Some(What::CollectionPaused), "paid_period") => match paid.clone().next_back() {
                Some((_, end)) => (self.latest.goods, end),
                None => return Vec::new(),
            },
            _ => return Vec::new(),
        };
        if (self.refunded.is_some() && rules.on_refund == "deny")
            || (self.disputed.is_some() && rules.on_dispute == "deny")
        {
            return Vec::new();
        }
        let is_live = goods.0 == Plan::Free || at <= until;
        let mut held = Vec::from_iter(is_live.then_some((goods, until)));
        if rules.downgrades == "period_end" {
            held.extend(paid.filter(|(goods, _)| goods.0 > Plan::Free));
        }
        held
    }

    fn period(&self, at: Time, rules: &Rules) -> (Time, Time) {
        let ((start, end), anchor) = (self.latest.period, self.anchor);
        match self.debt.and_then(|debt| Some((debt.old_anchor?, debt.unpaid_from))) {
            Some((old_anchor, _)) if rules.reset == "month" => month_around(old_anchor, at),
            Some((_, paid_until)) => month_around(paid_until, at),
            _ if rules.reset == "month" => month_around(anchor, at),
            _ if !self.shows_starts && self.debt.is_some() && !self.owes_upgrade() => {
                month_around(anchor, at)
            }
            _ if !self.shows_starts => (Time::UNIX_EPOCH, end),
            _ if at < start => (Time::UNIX_EPOCH, start),
            _ => (start, end),
        }
    }
}

fn month_around(anchor: Time, at: Time) -> (Time, Time) {
    let turn = |months: i32| match Months::new(months.unsigned_abs()) {
        back if months < 0 => anchor - back,
        forth => anchor + forth,
    };
    let years = (at.year() - anchor.year() - 1) * 12;
    let next = (years..).find(|months| turn(*months) > at).unwrap();
    (turn(next - 1), turn(next))
}
