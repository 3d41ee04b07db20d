//! Random lives under random policies. A life's seed is its number.

use chrono::{Datelike, TimeDelta};
use fastrand::Rng;

use super::{
    life::{Act, Goods, Plan, Rules, SOURCES, Source, Time},
    run::Run,
    service,
};

const QUICK_LIVES: u64 = 200;
const MAX_LIVES: u64 = 1_000_000;
const STEPS: usize = 30;

#[derive(Debug, Default)]
struct Totals {
    acts: u64,
    deliveries: u64,
    comparisons: u64,
}

#[test]
fn random_lives_get_what_the_books_allow() {
    let setting = |name| std::env::var(name).ok().map(|it| it.parse::<u32>().expect(name).into());
    let first = setting("ENTITLED_TEST_SEED").unwrap_or(0);
    let lives = setting("ENTITLED_TEST_LIVES").unwrap_or(QUICK_LIVES);
    assert!((1..=MAX_LIVES).contains(&lives), "play between 1 and {MAX_LIVES} lives");

    let mut totals = Totals::default();
    let failures = (first..first + lives)
        .filter_map(|seed| live(seed, &mut totals).err().map(|story| (story.len(), seed, story)));
    let mut failures = Vec::from_iter(failures.take(100));
    println!("{lives} lives: {totals:?}");
    failures.sort();
    if let Some((_, seed, story)) = failures.first() {
        let seeds = Vec::from_iter(failures.iter().map(|it| it.1));
        panic!("these seeds fail: {seeds:?}\nThe shortest life is that of {seed}, on {story}");
    }
}

fn live(seed: u64, totals: &mut Totals) -> Result<(), String> {
    let rng = &mut Rng::with_seed(seed);
    let source = SOURCES[seed as usize % SOURCES.len()];
    let rules = rules(source, rng);
    let catalog = service::catalog(&rules);
    let start = Time::from_timestamp(1_800_000_000 + rng.i64(0..60_000_000), 0).unwrap();
    let mut run = Run::new(source, rules, &catalog, start);
    for step in 1..=STEPS {
        let hours = pick(rng, [1, 48, 240, 240, 720]);
        let until = run.biller.now + TimeDelta::seconds(rng.i64(120..hours * 3600));
        // Which of two open subscriptions was paid for last depends on when the service hears.
        let overlaps = run.biller.open().len() > 1;
        while let Some(renewal) = run.biller.next_renewal().filter(|at| overlaps && *at < until) {
            run.wait_until(renewal);
            deliver(&mut run, rng);
        }
        run.wait_until(until);
        let mut looks = rng.bool() || step == STEPS || overlaps;
        let act = (0..10).map(|_| act(rng)).find(|act| is_likely(*act, &run));
        if let Some(act) = act.filter(|_| rng.u8(0..4) > 0) {
            if matches!(act, Act::Trial(..) | Act::Buy(_)) && !run.biller.open().is_empty() {
                deliver(&mut run, rng);
                run.wait_until(run.biller.now);
                looks = true;
            }
            run.act(act);
            run.wait_until(run.biller.now);
            totals.acts += 1;
        }
        if looks {
            deliver(&mut run, rng);
            let left = run.compare()?.remaining;
            if rng.u8(0..3) > 0 {
                run.spend(pick(rng, [1, 30, left / 2, left, left + 1]).max(1))?;
            }
        }
    }
    totals.deliveries += run.deliveries;
    totals.comparisons += run.comparisons;
    Ok(())
}

/// All that is pending, shuffled, with repeats of those and of much older events.
fn deliver(run: &mut Run<'_>, rng: &mut Rng) {
    let mut order = run.pending.clone();
    order.extend(run.pending.iter().filter(|_| rng.u8(0..3) == 0));
    order.extend(rng.choice(0..run.events.len()));
    rng.shuffle(&mut order);
    run.deliver(&order);
}

fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

fn rules(source: Source, rng: &mut Rng) -> Rules {
    // Lemon Squeezy does not say when a period began, so the service cannot always see one turn.
    let by_period = rng.u8(0..3) == 0 && source != Source::LemonSqueezy;
    Rules {
        reset: if by_period { "billing_period" } else { "month" },
        past_due_days: pick(rng, [0, 3, 14]),
        trial_past_due_days: pick(rng, [None, Some(0), Some(7)]),
        refill_when_past_due: rng.bool(),
        downgrades: pick(rng, ["at_once", "period_end"]),
        pause_collection: pick(rng, ["paid_period", "paid_period", "deny", "allow"]),
        on_refund: pick(rng, ["flag", "deny", "deny", "allow"]),
        on_dispute: pick(rng, ["flag", "deny", "deny", "allow"]),
    }
}

fn act(rng: &mut Rng) -> Act {
    let goods = Goods(pick(rng, [Plan::Pro, Plan::Team]), rng.u32(1..=3));
    let trial = Act::Trial(goods, pick(rng, [7, 14, 40]));
    let buy = Act::Buy(pick(rng, [goods, goods, goods, Goods(Plan::Free, 1)]));
    let acts = [
        trial,
        buy,
        Act::PayEarly,
        Act::Change(goods),
        Act::Change(goods),
        Act::DeclinedUpgrade(goods),
        Act::GoAnnual,
        Act::DeclinedAnnual,
        Act::CardExpires,
        Act::CardExpires,
        Act::Recover,
        Act::Recover,
        Act::PauseCollection,
        Act::Pause,
        Act::Resume,
        Act::ResumeAfresh,
        Act::Refund,
        Act::Dispute,
        Act::WinDispute,
        Act::Cancel,
        Act::CancelAtEnd,
        Act::Touch,
    ];
    pick(rng, acts)
}

/// Leaves out the lives on which the books have nothing to say.
fn is_likely(act: Act, Run { biller, books, .. }: &Run<'_>) -> bool {
    // Lemon Squeezy's billing day is known only by a renewal date, which a short month moves.
    let trial = TimeDelta::days(if let Act::Trial(_, days) = act { days } else { 0 });
    let is_late_in_month = biller.now.day() > 28 || (biller.now + trial).day() > 28;
    let open = biller.open();
    // Two open subscriptions are never for the same plan, so the higher is the one in force.
    let is_distinct =
        |goods: Goods| open.len() < 2 && open.iter().all(|it| !books.has_had(it.number, goods.0));
    biller.can(act)
        && !(biller.source == Source::LemonSqueezy && is_late_in_month)
        && match act {
            Act::Buy(Goods(Plan::Free, _)) => biller.contracts.is_empty(),
            Act::Trial(goods, _) | Act::Buy(goods) => is_distinct(goods),
            Act::Change(_) | Act::DeclinedUpgrade(_) => open.len() == 1,
            Act::Cancel | Act::CancelAtEnd => open.last().is_some_and(|it| it.goods.0 > Plan::Free),
            _ => true,
        }
}
