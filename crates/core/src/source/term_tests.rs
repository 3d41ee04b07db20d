//! What a subscription that is written by hand gives, day by day.

use chrono::TimeDelta;

use super::Author;
use crate::{
    Time,
    account::Facts,
    catalog::Catalog,
    decide::{Meters, Question, decide, spend},
    subscription::{Item, Status, Subscription},
    usage::Usage,
};

const CATALOG: &str = r#"
policy.grace_days = 0
features.calls = { kind = "metered", reset = "month" }
[[plan]]
id = "free"
[[plan]]
id = "pro"
limits = { calls = 100 }
trial_limits = { calls = 5 }
passes = { week = "7d" }
passes_wait = true
[[plan]]
id = "team"
limits = { calls = 900 }
trial_limits = { calls = 7 }
passes = { team_week = "7d" }
"#;

/// Counted from 10 February 2027.
fn day(count: i64) -> Time {
    "2027-02-10T12:00:00Z".parse::<Time>().unwrap() + TimeDelta::days(count)
}

fn pro(status: Status, end: i64) -> Subscription {
    let (id, plan, period_end) = ("main".into(), Some("pro".into()), Some(day(end)));
    Subscription { id, plan, status, period_end, ..Subscription::default() }
}

struct Account {
    catalog: Catalog,
    facts: Facts,
    usage: Usage,
}

impl Account {
    fn new(reset: &str) -> Self {
        let catalog = crate::catalog_file::parse(CATALOG.replace("month", reset).as_bytes());
        Self { catalog: catalog.unwrap(), facts: Facts::default(), usage: Usage::new() }
    }

    /// Each state is written on its day.
    fn after(states: impl IntoIterator<Item = (i64, Subscription)>) -> Self {
        let mut account = Self::new("month");
        states.into_iter().for_each(|(on, state)| account.put(on, state));
        account
    }

    fn put(&mut self, on: i64, state: Subscription) {
        self.facts.put(state, Author::Operator, &self.catalog, day(on)).unwrap();
    }

    fn limit(&self, on: i64) -> u64 {
        let question = Question { feature: "calls", ..Question::default() };
        let decision = decide(&self.catalog, Some(&self.facts), &question, day(on));
        decision.budget.and_then(|budget| budget.allowance).unwrap()
    }

    /// The days on which it can use a whole allowance.
    fn refills(&mut self, days: std::ops::Range<i64>) -> Vec<i64> {
        Vec::from_iter(days.filter(|on| {
            let quantity = Some(self.limit(*on));
            let question = Question { feature: "calls", quantity, ..Question::default() };
            let mut meters = Meters { account: &mut self.usage, member: &mut Usage::new() };
            let spent = spend(&self.catalog, Some(&self.facts), &mut meters, &question, day(*on));
            spent.unwrap().decision.allowed()
        }))
    }
}

#[test]
fn with_only_an_end_it_gets_an_allowance_for_each_period_that_was_paid_for() {
    let months =
        [(7, 1), (28, 1), (30, 1), (31, 1), (45, 1), (60, 2), (90, 3), (365, 12), (370, 12)];
    let months = months.map(|(days, count)| ("month", days, count));
    let others = [("year", 366, 1), ("week", 8, 1), ("week", 28, 4), ("day", 30, 30)];
    for (reset, days, count) in months.into_iter().chain(others) {
        for status in [Status::Active, Status::Trialing] {
            let mut account = Account::new(reset);
            account.put(0, pro(status, days));
            assert_eq!(account.refills(0..days).len(), count, "{days} days by the {reset}");
        }
    }
}

#[test]
fn a_repeat_an_early_renewal_and_a_return_each_keep_to_one_allowance_a_payment() {
    let mut account = Account::after([0, 1].map(|on| (on, pro(Status::Active, 30))));
    account.put(1, pro(Status::Active, 61));
    assert_eq!(account.refills(1..61), [1, 30]);
    account.put(80, pro(Status::Active, 113));
    assert_eq!(account.refills(80..113), [80]);

    let trial =
        Subscription { trial_end: Some(day(0)), period_end: None, ..pro(Status::Trialing, 0) };
    let mut account = Account::after([(-14, trial), (0, pro(Status::Active, 30))]);
    assert_eq!(account.refills(0..30), [0]);
}

#[test]
fn one_that_an_older_release_stored_keeps_its_resets() {
    let mut account = Account::new("month");
    account.facts.insert(pro(Status::Active, 30).into()).unwrap();
    account.put(0, pro(Status::Active, 30));
    assert_eq!(account.refills(0..30), [0, 2]);
}

fn on_plan(plan: &str, state: Subscription) -> Subscription {
    Subscription { plan: Some(plan.into()), ..state }
}

#[test]
fn a_paying_customer_who_is_put_back_on_trial_keeps_the_paid_limits() {
    use Status::{Active, Canceled, Incomplete, PastDue, Trialing};
    let trial = || pro(Trialing, 60);
    for (earlier, state, limit) in [
        (vec![pro(Active, 30)], trial(), 100),
        (vec![pro(Active, 30), pro(Trialing, 40)], trial(), 100),
        (vec![pro(Active, 30), pro(PastDue, 30)], trial(), 100),
        (vec![on_plan("team", pro(Active, 30))], trial(), 100),
        (vec![pro(Active, 30)], on_plan("team", trial()), 100),
        (vec![pro(Active, 60), pro(Canceled, 60)], trial(), 100),
        (vec![], trial(), 5),
        (vec![pro(Trialing, 14)], trial(), 5),
        (vec![pro(Incomplete, 30)], trial(), 5),
        (vec![pro(Trialing, 0), pro(PastDue, 30)], trial(), 5),
        (vec![on_plan("free", pro(Active, 30))], trial(), 5),
        (vec![pro(Active, 30), pro(Canceled, 30)], trial(), 5),
        (vec![pro(Active, 1)], trial(), 5),
    ] {
        let states = earlier.iter().map(|state| (0, state.clone())).chain([(10, state)]);
        assert_eq!(Account::after(states).limit(50), limit, "{earlier:?}");
    }
}

#[test]
fn a_trial_that_bridges_paid_time_keeps_the_paid_limits_whichever_is_written_first() {
    use Status::{Active, Canceled, PastDue, Trialing};
    let undated = Subscription { period_end: None, ..pro(Canceled, 0) };
    let refunded = Subscription { refunded: true, ..pro(Canceled, 30) };
    for (old, trial_end, limit) in [
        (vec![pro(Active, 30)], 30, 100),
        (vec![pro(Active, 30), pro(Canceled, 30)], 31, 100),
        (vec![pro(Active, 30), undated.clone(), undated], 30, 100),
        (vec![pro(Canceled, 30)], 30, 100),
        (vec![pro(Active, 30), pro(Canceled, 30)], 44, 5),
        (vec![pro(Trialing, 30), pro(Canceled, 30)], 30, 5),
        (vec![pro(Active, 0), pro(PastDue, 30), pro(Canceled, 30)], 30, 5),
        (vec![pro(Active, 30), refunded], 30, 5),
    ] {
        for place in [0, old.len()] {
            let mut states = old.clone();
            states.insert(place, Subscription { id: "new".into(), ..pro(Trialing, trial_end) });
            let account = Account::after(states.into_iter().map(|state| (10, state)));
            assert_eq!(account.limit(20), limit, "{old:?}");
        }
    }
}

fn pass(price: &str, on: i64) -> (i64, Subscription) {
    let items = [Item { prices: [price.into()].into(), ..Item::default() }].into();
    let (id, subscribed_at) = (format!("{price} {on}").into(), Some(day(on)));
    let order =
        Subscription { id, items, subscribed_at, one_time: true, ..Subscription::default() };
    (on, Subscription { status: Status::Active, ..order })
}

#[test]
fn a_pass_waits_for_the_paid_time_on_its_plan() {
    use Status::{Active, Canceled, Trialing, Unpaid};
    let (paid, week) = (|| (0, pro(Active, 30)), |on| pass("week", on));
    let unpaid = Subscription { period_start: Some(day(30)), ..pro(Unpaid, 60) };
    for (states, last_day) in [
        (vec![paid(), week(10)], 37),
        (vec![paid(), week(10), week(11)], 44),
        (vec![paid(), week(31)], 38),
        (vec![paid(), week(10), (31, pro(Active, 60))], 67),
        (vec![paid(), week(10), (20, pro(Canceled, 30)), (21, week(10).1)], 27),
        (vec![paid(), week(10), (32, pro(Canceled, 30))], 37),
        (vec![paid(), week(10), (33, unpaid)], 37),
        (vec![paid(), week(10), (20, on_plan("free", pro(Active, 30)))], 27),
        // Neither pass comes back: each was used before the subscription was paid for.
        (vec![paid(), week(10), (50, pro(Active, 80))], 80),
        (vec![week(-2), paid()], 30),
        (vec![(0, pro(Trialing, 30)), week(10)], 30),
        (vec![(0, on_plan("team", pro(Active, 30))), pass("team_week", 10), week(10)], 30),
    ] {
        let account = Account::after(states.clone());
        let from = states.iter().map(|(on, _)| *on).max().unwrap();
        let paid_days = Vec::from_iter((from..100).filter(|on| account.limit(*on) > 0));
        assert_eq!(paid_days, Vec::from_iter(from..=last_day), "{states:?}");
    }
    assert_eq!(Account::after([paid(), week(10)]).refills(10..37), [10, 30]);
}

#[test]
fn a_plan_is_said_to_end_with_the_pass_that_waits_for_it() {
    let Account { catalog, facts, .. } =
        Account::after([(0, pro(Status::Active, 30)), pass("week", 10)]);
    let question = Question { feature: "calls", ..Question::default() };
    let standing = decide(&catalog, Some(&facts), &question, day(28)).standing;
    assert_eq!((standing.expires_at, standing.message.as_str()), (Some(day(37)), ""));
}
