//! Granted + overage + forgiven + debt = used + expired + reversed + remaining, for every meter,
//! whatever happens in whatever order.
//!
//! [`Books`] keeps its part from the documented rules alone. `remaining` and `debt` are the service's.

use chrono::TimeDelta;
use proptest::{collection::vec, option, prelude::*, sample::select};

use super::{
    books::{Books, Entry, Rules},
    story::{FEATURE, Story},
    *,
};
use crate::{answer::Quota, usage::Draw};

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
    Use {
        feature: usize,
        quantity: u64,
        already_used: bool,
    },
    Release {
        which: usize,
        part: u64,
    },
    Buy {
        amount: u64,
        days: Option<i64>,
    },
    /// A pack keeps so many quarters of what was bought, which may be more than it had.
    Reverse {
        which: usize,
        quarters: u64,
    },
    Delete(usize),
    Wait {
        hours: i64,
    },
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        8 => (0..COSTS.len(), 1..12u64, prop::bool::weighted(0.25))
            .prop_map(|(feature, quantity, already_used)| Step::Use { feature, quantity, already_used }),
        3 => (0..4usize, 1..13u64).prop_map(|(which, part)| Step::Release { which, part }),
        3 => (1..12u64, option::of(0..4i64)).prop_map(|(amount, days)| Step::Buy { amount, days }),
        3 => (0..4usize, select(&[0, 0, 1, 3, 4, 4][..])).prop_map(|(which, quarters)| Step::Reverse { which, quarters }),
        1 => (0..6usize).prop_map(Step::Delete),
        3 => select(&[1, 7, 24, 50, 200][..]).prop_map(|hours| Step::Wait { hours }),
    ]
}

fn rules() -> impl Strategy<Value = Rules> {
    let keys = (any::<bool>(), any::<bool>(), prop::bool::weighted(0.25));
    (0..4i64, option::of(0..25u64), keys).prop_map(|(periods, max, (debt, soonest, soft))| Rules {
        periods,
        max,
        debt,
        soonest,
        soft,
    })
}

fn story(Rules { periods, max, debt, soonest, soft }: Rules) -> Story {
    let max = max.map(|max| format!(", max = {max}")).unwrap_or_default();
    let spend = if soonest { "soonest_expiring" } else { "allowance_first" };
    let mut story = Story::new(&format!(
        r#"[features]
        credits = {{ kind = "metered", reset = "day", rollover = {{ periods = {periods}{max} }}, debt = {debt}, spend = "{spend}", soft = {soft} }}
        minutes = {{ kind = "metered", reset = "day", debt = {debt} }}
        token = {{ draws = {{ credits = 0.3 }} }}
        video = {{ draws = {{ credits = 2.5, minutes = 1 }} }}
        messages = {{ kind = "metered", reset = "day", per = "member", debt = {debt}, draws = {{ credits = 0.000001 }} }}
        [[plan]]
        id = "free"
        [[plan]]
        id = "pro"
        features = ["token", "video"]
        limits = {{ credits = 10, minutes = 6, messages = 5 }}"#
    ));
    story.subscribe("pro", 1);
    story
}

/// Its quantity, and what it did to each meter.
type Use = (u64, Vec<(&'static str, Draw, Entry)>);

/// The service and the books, side by side.
struct Run {
    story: Story,
    books: BTreeMap<&'static str, Books>,
    uses: Vec<Use>,
}

impl Run {
    fn new(rules: Rules) -> Self {
        let books = ALLOWANCES.map(|(meter, allowance)| {
            let plain = Rules { debt: rules.debt, ..Rules::default() };
            (meter, Books::new(if meter == FEATURE { rules } else { plain }, allowance))
        });
        Self { story: story(rules), books: books.into(), uses: Vec::new() }
    }

    /// False if it is a use that was denied.
    fn take(&mut self, step: &Step) -> bool {
        let Self { story, books, uses } = self;
        let credits = books.get_mut(FEATURE).unwrap();
        let id = |which: usize| format!("{which:02}");
        match *step {
            Step::Use { feature, quantity, already_used } => {
                let (feature, costs) = COSTS[feature];
                let cost = |each: &str| each.parse::<Amount>().unwrap().times(quantity);
                let draws = story.try_use(feature, quantity, already_used);
                let fits = costs.iter().all(|(meter, each)| books[meter].admits(cost(each)));
                assert_eq!(draws.len(), if fits || already_used { costs.len() } else { 0 });
                if draws.is_empty() {
                    return false;
                }
                let entries = draws.into_iter().map(|(name, draw)| {
                    let (meter, each) = costs.iter().find(|(meter, _)| *meter == name).unwrap();
                    (*meter, draw, books.get_mut(meter).unwrap().spend(cost(each)))
                });
                uses.push((quantity, entries.collect()));
            }
            Step::Release { which, part } if which < uses.len() => {
                let (quantity, entries) = uses.remove(uses.len() - 1 - which);
                for (meter, draw, entry) in entries {
                    let back = draw.quantity.per(quantity).times(part.min(quantity));
                    story.give_back(meter, &draw, back);
                    books.get_mut(meter).unwrap().give_back(entry, back);
                }
            }
            Step::Buy { amount, days } => {
                let expires_at = days.map(|days| story.now + TimeDelta::days(days));
                story.top_up(&id(credits.buy(amount, expires_at)), amount, expires_at);
            }
            Step::Reverse { which, quarters } => {
                if let Some(expires_at) = story.facts.top_up(&id(which)).map(|held| held.expires_at)
                {
                    story.top_up(&id(which), credits.reverse(which, quarters), expires_at);
                }
            }
            Step::Delete(which) if story.facts.top_up(&id(which)).is_some() => {
                story.write(|facts, _| facts.remove_top_up(&id(which)));
                credits.delete(which);
            }
            Step::Wait { hours } => {
                story.now += TimeDelta::hours(hours);
                books.values_mut().for_each(|books| books.wait_until(story.now));
            }
            Step::Release { .. } | Step::Delete(_) => {}
        }
        books.values_mut().for_each(Books::collect_debt);
        true
    }

    /// What remains of a meter, and its debt.
    fn balance(&self, meter: &str) -> (Amount, Amount) {
        let budget = self.story.check(meter, 1).budget.unwrap();
        (budget.remaining().unwrap(), budget.debt())
    }
}

proptest! {
    #![proptest_config(crate::seeded::cases(2000))]

    #[test]
    fn the_books_balance_and_each_quota_adds_up(rules in rules(), steps in vec(step(), 0..40)) {
        let mut run = Run::new(rules);
        for (number, step) in steps.iter().enumerate() {
            run.take(step);
            for (meter, books) in &run.books {
                let (remaining, debt) = run.balance(meter);
                prop_assert_eq!(
                    books.granted + books.overage() + books.forgiven() + debt,
                    books.used + books.expired() + books.reversed() + remaining,
                    "{} after step {}", meter, number
                );
                prop_assert!(debt.is_zero() || (rules.debt && remaining.is_zero()));
                let Quota { limit, used, remaining, .. } = run.story.check(meter, 1).budget.unwrap().into();
                prop_assert_eq!(remaining, limit.map(|limit| limit.saturating_sub(used)));
            }
        }
    }

    /// The twin makes the same uses, and its pack is never disputed.
    #[test]
    fn a_won_dispute_leaves_no_trace(rules in rules(), quarters in 0..4u64, steps in vec(step(), 0..25)) {
        let rules = Rules { debt: true, soft: false, ..rules };
        let [mut run, mut twin] = [rules; 2].map(Run::new);
        let start = [Step::Buy { amount: 20, days: None }, Step::Use { feature: 0, quantity: 30, already_used: false }];
        for step in &start {
            prop_assert!(run.take(step) && twin.take(step));
        }
        run.take(&Step::Reverse { which: 0, quarters });
        for step in steps.iter().filter(|step| matches!(step, Step::Use { already_used: false, .. } | Step::Buy { days: None, .. } | Step::Wait { .. })) {
            prop_assert!(!run.take(step) || twin.take(step));
        }
        run.take(&Step::Reverse { which: 0, quarters: 4 });
        for hours in [0, 24, 200] {
            let wait = Step::Wait { hours };
            prop_assert!(run.take(&wait) && twin.take(&wait));
            prop_assert_eq!(run.balance(FEATURE), twin.balance(FEATURE));
        }
    }
}
