//! Lives with their answers written out. Each is played on every source that can tell it, and its
//! events are delivered in every order.

mod access;
mod allowances;
mod by_event;
mod terms;

use chrono::TimeDelta;

use super::{
    life::{Act, Goods, Plan, Rules, SOURCES, Source, Time},
    run::Run,
    service,
};

const PRO: Goods = Goods(Plan::Pro, 1);
const TEAM: Goods = Goods(Plan::Team, 1);

/// Of the events that wait to be delivered at once, so that every order can be tried.
const MAX_PENDING: usize = 5;

#[derive(Debug, Clone, Copy)]
enum Step {
    Do(Act),
    Use(u64),
    /// The plan and the credits that remain.
    Has(Plan, u64),
    Seats(u64),
    ResetsOn(Option<i64>),
    Trialed(&'static [Plan]),
}

/// Day 0 is 10 March, so its months end on days 31, 61 and 92, and the calendar's on 22, 52 and 83.
fn day(number: i64) -> Time {
    "2027-03-10T00:00:00Z".parse::<Time>().unwrap() + TimeDelta::days(number)
}

fn play(rules: Rules, script: &[(i64, Step)]) {
    play_on(&SOURCES, rules, script);
}

fn play_on(sources: &[Source], rules: Rules, script: &[(i64, Step)]) {
    let catalog = service::catalog(&rules);
    for source in sources {
        let (mut order, mut orders) = (0, 1);
        while order < orders {
            let mut run = Run::new(*source, rules, &catalog, day(-1));
            for (number, step) in script {
                run.wait_until(day(*number));
                if !matches!(step, Step::Do(_)) {
                    assert!(run.pending.len() <= MAX_PENDING, "look sooner than day {number}");
                    orders = orders.max((1..=run.pending.len()).product());
                    let mut events = permutation(run.pending.clone(), order);
                    events.extend(events.first().copied());
                    run.deliver(&events);
                }
                take(&mut run, *step).unwrap_or_else(|story| panic!("day {number}, on {story}"));
            }
            order += 1;
        }
    }
}

fn take(run: &mut Run<'_>, step: Step) -> Result<(), String> {
    if let Step::Do(act) = step {
        run.act(act);
        return Ok(());
    }
    let given = run.compare()?;
    let holds = match step {
        Step::Use(quantity) if quantity <= given.remaining => return run.spend(quantity),
        Step::Do(_) | Step::Use(_) => false,
        Step::Has(plan, remaining) => (given.plan, given.remaining) == (plan, remaining),
        Step::Seats(seats) => given.seats == seats,
        Step::ResetsOn(number) => {
            given.resets_at.map(|at| at.date_naive()) == number.map(|it| day(it).date_naive())
        }
        Step::Trialed(plans) => given.trialed == plans,
    };
    if holds { Ok(()) } else { Err(run.failure(format_args!("{given:?} is not {step:?}"))) }
}

fn permutation(mut items: Vec<usize>, mut number: usize) -> Vec<usize> {
    let count = items.len();
    let next = |left| {
        let item = items.remove(number % left);
        number /= left;
        item
    };
    (1..=count).rev().map(next).collect()
}
