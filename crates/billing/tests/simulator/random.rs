//! Random lives under random policies. A life's seed is its number.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use fastrand::Rng;

use super::{
    life::{Act, Goods, Plan, Rules, SOURCES, Source, Time},
    run::Run,
    service,
};

pub const QUICK_LIVES: u64 = 200;
const MAX_LIVES: u64 = 1_000_000;
const STEPS: usize = 30;

#[derive(Debug, Default)]
struct Totals {
    acts: u64,
    deliveries: u64,
    comparisons: u64,
    /// Comparisons while two open subscriptions were for one plan.
    with_twins: u64,
    /// Comparisons that the books have no answer for.
    left_out: u64,
}

#[test]
fn random_lives_get_what_the_books_allow() {
    let mut totals = Totals::default();
    let lives = play(|seed| live(seed, &mut totals));
    println!("{lives} lives: {totals:?}");
    assert!(
        totals.left_out * 100 <= totals.comparisons || lives < QUICK_LIVES,
        "too much is left out"
    );
    assert!(
        totals.with_twins > 0 || lives < QUICK_LIVES,
        "no life had two subscriptions to one plan"
    );
}

/// Returns how many lives were played, if all of them agree.
pub fn play(mut live: impl FnMut(u64) -> Result<(), String>) -> u64 {
    let setting =
        |name| std::env::var(name).ok().map(|text| text.parse::<u32>().expect(name).into());
    let first = setting("ENTITLED_TEST_SEED").unwrap_or(0);
    let lives = setting("ENTITLED_TEST_LIVES").unwrap_or(QUICK_LIVES);
    assert!((1..=MAX_LIVES).contains(&lives), "play between 1 and {MAX_LIVES} lives");

    let failures = (first..first + lives)
        .filter_map(|seed| live(seed).err().map(|story| (story.len(), seed, story)));
    let mut failures = Vec::from_iter(failures.take(100));
    failures.sort();
    if let Some((_, seed, story)) = failures.first() {
        let seeds = Vec::from_iter(failures.iter().map(|(_, seed, _)| seed));
        panic!("these seeds fail: {seeds:?}\nThe shortest life is that of {seed}, on {story}");
    }
    lives
}

fn live(seed: u64, totals: &mut Totals) -> Result<(), String> {
    let rng = &mut Rng::with_seed(seed);
    let source = SOURCES[seed as usize % SOURCES.len()];
    let rules = rules(rng);
    let catalog = service::catalog(&rules);
    let start = Time::from_timestamp(1_800_000_000 + rng.i64(0..60_000_000), 0).unwrap();
    let mut run = Run::new(source, rules, &catalog, start);
    for step in 1..=STEPS {
        let hours = pick(rng, [1, 48, 240, 240, 720]);
        let until = run.biller.now + TimeDelta::seconds(rng.i64(120..hours * 3600));
        run.wait_until(until);
        let looks = rng.bool() || step == STEPS;
        let act = (0..10).map(|_| act(rng)).find(|act| is_likely(*act, &run));
        if let Some(act) = act.filter(|_| rng.u8(0..4) > 0) {
            run.act(act);
            run.wait_until(run.biller.now);
            totals.acts += 1;
        }
        if looks {
            deliver(&mut run, rng);
            if run.books.are_silent(run.biller.now) {
                totals.left_out += 1;
                continue;
            }
            let open = run.biller.open();
            let plans = BTreeSet::from_iter(open.iter().map(|contract| contract.goods.0));
            totals.with_twins += u64::from(plans.len() < open.len());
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

pub fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

fn rules(rng: &mut Rng) -> Rules {
    Rules {
        reset: pick(rng, ["month", "month", "billing_period"]),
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
fn is_likely(act: Act, Run { biller, .. }: &Run<'_>) -> bool {
    let open = biller.open();
    biller.can(act)
        && match act {
            Act::Buy(Goods(Plan::Free, _)) => biller.contracts.is_empty(),
            // By hand the goods stay the same, so it is taken for the first payment after the trial.
            Act::DeclinedAnnual if biller.source == Source::ByHand => {
                open.last().is_some_and(|last| last.trial_end != Some(last.period.0))
            }
            Act::Cancel | Act::CancelAtEnd => {
                open.last().is_some_and(|last| last.goods.0 > Plan::Free)
            }
            _ => true,
        }
}
