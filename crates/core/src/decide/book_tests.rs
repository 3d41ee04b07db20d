//! Granted = used + expired + remaining, for every meter, whatever happens in whatever order.
//!
//! `Books` keeps the first three from the documented rules alone. Only `remaining` is the service's.

use chrono::TimeDelta;
use proptest::{collection::vec, option, prelude::*, sample::select};

use super::*;
use crate::{
    Id,
    account::TopUp,
    subscription::Status,
    usage::{Draw, Usage},
};

/// Each feature, with what a unit takes from each meter.
const COSTS: [(&str, &[(&str, &str)]); 4] = [
    ("credits", &[("credits", "1")]),
    ("token", &[("credits", "0.3")]),
    ("video", &[("credits", "2.5"), ("minutes", "1")]),
    ("messages", &[("messages", "1"), ("credits", "0.000001")]),
];
const ALLOWANCES: [(&str, u64); 3] = [("credits", 10), ("minutes", 6), ("messages", 5)];

#[derive(Debug, Clone)]
enum Step {
    Use { feature: usize, quantity: u64, already_used: bool },
    Release { which: usize, part: u64 },
    Buy { amount: u64, days: Option<i64> },
    Refund(usize),
    Wait { hours: i64 },
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        5 => (0..COSTS.len(), 1..8u64, prop::bool::weighted(0.1))
            .prop_map(|(feature, quantity, already_used)| Step::Use { feature, quantity, already_used }),
        2 => (0..4usize, 1..9u64).prop_map(|(which, part)| Step::Release { which, part }),
        1 => (1..9u64, option::of(0..3i64)).prop_map(|(amount, days)| Step::Buy { amount, days }),
        1 => (0..4usize).prop_map(Step::Refund),
        2 => select(&[1, 7, 24, 50, 200][..]).prop_map(|hours| Step::Wait { hours }),
    ]
}

#[derive(Default)]
struct Books {
    allowance: Amount,
    rollover: (i64, Option<u64>),
    granted: Amount,
    used: Amount,
    expired: Amount,
    /// By the last day on which each can be used, as they stood when today began.
    from_plan: BTreeMap<i64, Amount>,
    /// What today has taken from those, or past them.
    taken: Amount,
    /// What is left of each, in the order of spending. `None` once it has expired or was refunded.
    packs: BTreeMap<(Time, Id), Option<Amount>>,
    /// What earlier days used past all that there was.
    overdrawn: Amount,
}

/// One use of one meter: its day, what it took beside packs, and what from each pack.
struct Entry(i64, Amount, Vec<((Time, Id), Amount)>);

/// Its quantity, and what it did to each meter.
type Use = (u64, Vec<(&'static str, Draw, Entry)>);

impl Books {
    fn plan_total(&self) -> Amount {
        self.from_plan.values().copied().sum()
    }

    fn available(&self) -> Amount {
        self.plan_total() - self.taken + self.packs.values().flatten().copied().sum()
    }

    fn take_oldest(&mut self, mut wanted: Amount) -> Amount {
        for left in self.from_plan.values_mut() {
            (*left, wanted) = (*left - wanted, wanted - *left);
        }
        wanted
    }

    fn begin_day(&mut self, day: i64) {
        let taken = std::mem::take(&mut self.taken);
        let past = self.take_oldest(taken);
        self.overdrawn += past;
        self.expired += self.from_plan.remove(&(day - 1)).unwrap_or_default();
        let excess = self.rollover.1.map_or(Amount::ZERO, |max| self.plan_total() - max.into());
        self.take_oldest(excess);
        self.expired += excess;
        self.from_plan.insert(day + self.rollover.0, self.allowance);
        self.granted += self.allowance;
    }

    fn end_packs(&mut self, ends: impl Fn(&(Time, Id)) -> bool) {
        self.expired +=
            self.packs.iter_mut().filter_map(|(key, left)| left.take_if(|_| ends(key))).sum();
    }

    fn spend(&mut self, day: i64, cost: Amount) -> Entry {
        let (mut wanted, mut from_packs) = (cost - (self.plan_total() - self.taken), Vec::new());
        for (key, left) in
            self.packs.iter_mut().filter_map(|(key, left)| Some((key, left.as_mut()?)))
        {
            from_packs.push((key.clone(), wanted.min(*left)));
            (*left, wanted) = (*left - wanted, wanted - *left);
        }
        let rest = cost - from_packs.iter().map(|(_, amount)| *amount).sum();
        self.taken += rest;
        self.used += cost;
        Entry(day, rest, from_packs)
    }

    /// What goes back to a day that is over, or to a pack that is gone, has expired.
    fn give_back(&mut self, today: i64, Entry(day, rest, from_packs): Entry, part: Amount) {
        let overdraft = if day == today {
            rest.min(self.taken - self.plan_total()).min(part)
        } else {
            Amount::ZERO
        };
        let mut wanted = part - overdraft;
        for (key, taken) in from_packs.into_iter().rev() {
            *self.packs.get_mut(&key).unwrap().as_mut().unwrap_or(&mut self.expired) +=
                wanted.min(taken);
            wanted -= taken;
        }
        if day == today {
            self.taken -= wanted + overdraft
        } else {
            self.expired += wanted
        }
        self.used -= part;
    }
}

fn catalog((periods, max): (i64, Option<u64>)) -> Catalog {
    let max = max.map(|max| format!(", max = {max}")).unwrap_or_default();
    let text = format!(
        r#"[features]
        credits = {{ kind = "metered", reset = "day", rollover = {{ periods = {periods}{max} }} }}
        minutes = {{ kind = "metered", reset = "day" }}
        token = {{ draws = {{ credits = 0.3 }} }}
        video = {{ draws = {{ credits = 2.5, minutes = 1 }} }}
        messages = {{ kind = "metered", reset = "day", per = "member", draws = {{ credits = 0.000001 }} }}
        [[plan]]
        id = "free"
        [[plan]]
        id = "pro"
        features = ["token", "video"]
        limits = {{ credits = 10, minutes = 6, messages = 5 }}"#
    );
    crate::catalog_file::parse(text.as_bytes()).unwrap()
}

proptest! {
    #![proptest_config(crate::seeded::cases(1500))]

    #[test]
    fn granted_is_used_plus_expired_plus_remaining(rollover in (0..4i64, option::of(0..25u64)), steps in vec(step(), 0..40)) {
        let (catalog, start) = (catalog(rollover), Time::UNIX_EPOCH + TimeDelta::days(20_000));
        let pro = Subscription { plan: Some("pro".into()), status: Status::Active, starts_at: Some(start), ..Subscription::default() };
        let mut facts = Facts { sources: vec![pro.into()], ..Facts::default() };
        let (mut account, mut member, mut now, mut day) = (Usage::new(), Usage::new(), start, 0);
        let mut books = BTreeMap::from(ALLOWANCES.map(|(meter, allowance)| {
            let rollover = if meter == "credits" { rollover } else { (0, None) };
            (meter, Books { allowance: allowance.into(), rollover, ..Books::default() })
        }));
        books.values_mut().for_each(|book| book.begin_day(0));
        let mut uses: Vec<Use> = Vec::new();

        for (number, step) in steps.into_iter().enumerate() {
            let mut meters = Meters { account: &mut account, member: &mut member };
            match step {
                Step::Use { feature, quantity, already_used } => {
                    let (feature, costs) = COSTS[feature];
                    let cost = |meter: &str| costs.iter().find(|(name, _)| *name == meter).unwrap().1.parse::<Amount>().unwrap().times(quantity);
                    let question = Question { feature, member: "ann", quantity: Some(quantity), already_used, ..Question::default() };
                    let spent = spend(&catalog, Some(&facts), &mut meters, &question, now).unwrap();
                    let fits = costs.iter().all(|(meter, _)| cost(meter) <= books[meter].available());
                    prop_assert_eq!(spent.decision.allowed(), fits || already_used);
                    prop_assert_eq!(spent.parts.len(), if spent.decision.allowed() { costs.len() } else { 0 });
                    let entries = spent.parts.into_iter().map(|part| {
                        let meter = costs.iter().find(|(name, _)| name == part.feature.name).unwrap().0;
                        (meter, part.draw, books.get_mut(meter).unwrap().spend(day, cost(meter)))
                    });
                    uses.push((quantity, entries.collect()));
                }
                Step::Release { which, part } if which < uses.len() => {
                    let (quantity, entries) = uses.remove(uses.len() - 1 - which);
                    for (meter, draw, entry) in entries {
                        let (back, usage) = (draw.quantity.per(quantity).times(part.min(quantity)), meters.of(meter == "messages"));
                        give_back(&catalog, Some(&facts), (meter, usage), (&draw, back), now);
                        books.get_mut(meter).unwrap().give_back(day, entry, back);
                    }
                }
                Step::Buy { amount, days } => {
                    let (id, expires_at) = (Id::from(format!("{number:02}")), days.map(|days| now + TimeDelta::days(days)));
                    let credits = books.get_mut("credits").unwrap();
                    credits.packs.insert((expires_at.unwrap_or(Time::MAX_UTC), id.clone()), Some(amount.into()));
                    credits.granted += amount.into();
                    facts.put_top_up(TopUp { id, feature: "credits".into(), amount, expires_at }, now).unwrap();
                }
                Step::Refund(which) if which < facts.top_ups.len() => {
                    let id = facts.top_ups.remove(which).id;
                    books.get_mut("credits").unwrap().end_packs(|key| key.1 == id);
                }
                Step::Wait { hours } => {
                    now += TimeDelta::hours(hours);
                    for next in day + 1..=(now - start).num_days() {
                        books.values_mut().for_each(|book| book.begin_day(next));
                        day = next;
                    }
                    books.values_mut().for_each(|book| book.end_packs(|key| key.0 < now));
                }
                Step::Release { .. } | Step::Refund(_) => {}
            }
            for (feature, books) in &books {
                let question = Question { feature, usage: Some(&account), member_usage: Some(&member), ..Question::default() };
                let remaining = decide(&catalog, Some(&facts), &question, now).budget.unwrap().remaining().unwrap();
                let overdrawn = books.overdrawn + (books.taken - books.plan_total());
                prop_assert_eq!(books.granted + overdrawn, books.used + books.expired + remaining, "{} after step {}", feature, number);
            }
        }
    }
}
