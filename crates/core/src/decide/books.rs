//! A test's own books of one daily meter. They take each day as it comes, where the service works
//! out what has happened since the last use.

use std::collections::BTreeMap;

use super::story::day;
use crate::{Time, amount::Amount};

const ZERO: Amount = Amount::ZERO;

#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// Of rollover.
    pub periods: i64,
    pub max: Option<u64>,
    pub debt: bool,
    pub soonest: bool,
    pub soft: bool,
}

#[derive(Default)]
pub struct Books {
    rules: Rules,
    allowance: Amount,
    now: Time,
    today: i64,
    pub granted: Amount,
    pub used: Amount,
    /// What has expired, other than what is left in packs.
    lost: Amount,
    /// By the last day on which each can be used, as they stood when today began.
    from_plan: BTreeMap<i64, Amount>,
    /// What today has taken from those, or past them.
    taken: Amount,
    /// What earlier days took past them.
    overdrawn: Amount,
    packs: Vec<Pack>,
    owed: Amount,
    /// What has paid debt, each with its day.
    paid: Vec<(i64, Piece)>,
}

struct Pack {
    bought: u64,
    amount: Amount,
    drawn: Amount,
    end: Time,
    is_deleted: bool,
}

/// An amount from the pack with this index, or else from the plan.
type Piece = (Option<usize>, Amount);

/// One use: its day, what it took in order, and what went into debt.
pub struct Entry(i64, Vec<Piece>, Amount);

impl Books {
    pub fn new(rules: Rules, allowance: u64) -> Self {
        let mut books = Self { rules, allowance: allowance.into(), now: day(0), ..Self::default() };
        books.grant();
        books
    }

    pub fn overage(&self) -> Amount {
        if self.rules.soft { self.past_plan() } else { ZERO }
    }

    pub fn forgiven(&self) -> Amount {
        let spent_and_reversed = self.packs.iter().map(|pack| pack.drawn - pack.amount).sum();
        if self.rules.debt { ZERO } else { self.past_plan() - self.overage() + spent_and_reversed }
    }

    pub fn expired(&self) -> Amount {
        let gone = self.packs.iter().filter(|pack| pack.is_deleted || pack.end < self.now);
        self.lost + gone.map(|pack| pack.amount - pack.drawn).sum()
    }

    pub fn reversed(&self) -> Amount {
        self.packs.iter().map(|pack| Amount::whole(pack.bought) - pack.amount).sum()
    }

    pub fn admits(&self, cost: Amount) -> bool {
        self.rules.soft || cost <= self.available()
    }

    /// Returns its index.
    pub fn buy(&mut self, bought: u64, end: Option<Time>) -> usize {
        let (amount, end) = (bought.into(), end.unwrap_or(Time::MAX_UTC));
        self.packs.push(Pack { bought, amount, drawn: ZERO, end, is_deleted: false });
        self.granted += amount;
        self.packs.len() - 1
    }

    /// Returns its new amount.
    pub fn reverse(&mut self, index: usize, quarters: u64) -> u64 {
        let amount = self.packs[index].bought * quarters / 4;
        self.change_pack(index, |pack| pack.amount = amount.into());
        amount
    }

    pub fn delete(&mut self, index: usize) {
        self.packs[index].is_deleted = true;
    }

    pub fn wait_until(&mut self, now: Time) {
        while day(self.today + 1) <= now {
            let taken = std::mem::take(&mut self.taken);
            self.overdrawn += take_oldest(&mut self.from_plan, taken);
            let unused = self.rules.end_day(&mut self.from_plan, self.today);
            let paid = self.pay(None, unused);
            self.lost += unused - paid;
            self.today += 1;
            self.grant();
        }
        self.now = now;
    }

    pub fn spend(&mut self, cost: Amount) -> Entry {
        if self.rules.soft && cost > self.available() {
            let paid = self.pay(None, self.plan_left());
            self.taken += paid;
        }
        let packs =
            self.live_packs().into_iter().map(|index| (Some(index), self.plan_before(index)));
        let (mut wanted, mut pieces) = (cost, Vec::new());
        for (index, ahead) in Vec::from_iter(packs.chain([(None, self.plan_total())])) {
            let from_plan = wanted.min(ahead - self.taken);
            let from_pack =
                index.map_or(ZERO, |index| (wanted - from_plan).min(self.left_of(index)));
            self.taken += from_plan;
            index.inspect(|index| self.packs[*index].drawn += from_pack);
            wanted -= from_plan + from_pack;
            pieces.extend([(None, from_plan), (index, from_pack)]);
        }
        let debt = if self.rules.debt && !self.rules.soft { wanted } else { ZERO };
        pieces.insert(0, (None, wanted - debt));
        self.taken += wanted - debt;
        self.owed += debt;
        self.used += cost;
        Entry(self.today, pieces, debt)
    }

    /// Debt first, then what is past the plan, then the last taken.
    pub fn give_back(&mut self, Entry(day, pieces, debt): Entry, part: Amount) {
        self.used -= part;
        self.cancel(debt.min(part));
        let mut from_plan: Amount =
            pieces.iter().filter(|piece| piece.0.is_none()).map(|piece| piece.1).sum();
        let past = if day == self.today { self.taken - self.plan_total() } else { ZERO };
        let past = past.min(from_plan).min(part - debt);
        self.taken -= past;
        from_plan -= past;
        let mut wanted = part - debt - past;
        for (index, amount) in pieces.into_iter().rev() {
            let back = wanted.min(if index.is_some() { amount } else { amount.min(from_plan) });
            from_plan -= if index.is_some() { ZERO } else { back };
            wanted -= back;
            self.put_back(day, (index, back));
        }
    }

    /// Packs pay for what the plan's amount cannot, and for no more.
    pub fn collect_debt(&mut self) {
        let live = self.live_packs();
        for place in (0..self.paid.len()).rev() {
            let (day, (index, amount)) = self.paid[place];
            let is_sound = |index: &usize| {
                live.contains(index) && self.packs[*index].drawn <= self.packs[*index].amount
            };
            if let Some(index) = index.filter(is_sound).filter(|_| day == self.today) {
                let back = amount.min(self.plan_left() - self.owed);
                self.paid[place].1.1 -= back;
                self.owed += back;
                self.put_back(day, (Some(index), back));
            }
        }
        for index in live {
            let paid = self.pay(Some(index), self.left_of(index).min(self.owed - self.plan_left()));
            self.packs[index].drawn += paid;
        }
    }

    fn grant(&mut self) {
        self.from_plan.insert(self.today + self.rules.periods, self.allowance);
        self.granted += self.allowance;
    }

    fn plan_total(&self) -> Amount {
        self.from_plan.values().copied().sum()
    }

    fn plan_left(&self) -> Amount {
        self.plan_total() - self.taken
    }

    fn past_plan(&self) -> Amount {
        self.overdrawn + (self.taken - self.plan_total())
    }

    /// How much of the plan's amount is spent before a pack.
    fn plan_before(&self, index: usize) -> Amount {
        let (mut lots, end) = (self.from_plan.clone(), self.packs[index].end);
        let days = (self.today..=self.today + self.rules.periods)
            .filter(|last| !self.rules.soonest || day(last + 1) <= end);
        days.map(|last| self.rules.end_day(&mut lots, last)).sum()
    }

    /// In the order of spending.
    fn live_packs(&self) -> Vec<usize> {
        let mut live = Vec::from_iter(0..self.packs.len());
        live.retain(|index| !self.packs[*index].is_deleted && self.now <= self.packs[*index].end);
        live.sort_by_key(|index| self.packs[*index].end);
        live
    }

    fn left_of(&self, index: usize) -> Amount {
        self.packs[index].amount - self.packs[index].drawn
    }

    fn available(&self) -> Amount {
        let in_packs = self.live_packs().into_iter().map(|index| self.left_of(index)).sum();
        self.plan_left() + in_packs - self.owed
    }

    fn pay(&mut self, index: Option<usize>, most: Amount) -> Amount {
        let amount = most.min(self.owed);
        self.owed -= amount;
        self.paid.push((self.today, (index, amount)));
        amount
    }

    fn cancel(&mut self, amount: Amount) {
        let mut wanted = amount - self.owed;
        self.owed -= amount;
        let mut returned = Vec::new();
        for (day, (index, paid)) in self.paid.iter_mut().rev() {
            returned.push((*day, (*index, wanted.min(*paid))));
            (*paid, wanted) = (*paid - wanted, wanted - *paid);
        }
        returned.retain(|(_, piece)| !piece.1.is_zero());
        returned.into_iter().for_each(|(day, piece)| self.put_back(day, piece));
    }

    /// What goes back to a day that is over, or to a pack that was deleted, has expired.
    fn put_back(&mut self, day: i64, (index, back): Piece) {
        match index {
            Some(index) if !self.packs[index].is_deleted => {
                self.change_pack(index, |pack| pack.drawn -= back);
            }
            None if day == self.today => self.taken -= back,
            _ => self.lost += back,
        }
    }

    fn change_pack(&mut self, index: usize, change: impl FnOnce(&mut Pack)) {
        let pack = &mut self.packs[index];
        let before = pack.drawn - pack.amount;
        change(pack);
        let after = pack.drawn - pack.amount;
        if self.rules.debt {
            self.owed += after - before;
            self.cancel(before - after);
        }
    }
}

impl Rules {
    /// Returns what expires.
    fn end_day(self, lots: &mut BTreeMap<i64, Amount>, day: i64) -> Amount {
        let ended = lots.remove(&day).unwrap_or_default();
        let excess =
            self.max.map_or(ZERO, |max| lots.values().copied().sum::<Amount>() - max.into());
        take_oldest(lots, excess);
        ended + excess
    }
}

/// Returns what they lack.
fn take_oldest(lots: &mut BTreeMap<i64, Amount>, mut wanted: Amount) -> Amount {
    for left in lots.values_mut() {
        (*left, wanted) = (*left - wanted, wanted - *left);
    }
    wanted
}
