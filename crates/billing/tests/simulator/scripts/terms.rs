//! A term is dated by its provider's clock, in whatever order and however late its events arrive.

use chrono::{SubsecRound, TimeDelta};

use super::{PRO, Step::*, TEAM, day, permutation, play};
use crate::{
    life::{Act, Act::*, DEFAULTS, Plan::*, SOURCES, Source, Time},
    run::Run,
    service,
};

/// To the minute, since the biller takes a second for each step.
fn term(run: &Run<'_>) -> Option<Time> {
    let held = run.service.facts().subscriptions().next().unwrap();
    held.paid_since().map(|at| at.trunc_subsecs(0) - TimeDelta::seconds(at.timestamp() % 60))
}

#[test]
fn a_term_has_the_day_of_its_first_payment_in_every_order_of_delivery() {
    let lives: [(&[(i64, Act)], i64); 7] = [
        (&[(0, Buy(PRO)), (1, Touch)], 0),
        (&[(0, Buy(PRO)), (20, Change(TEAM)), (25, LateInvoice)], 0),
        (&[(0, Trial(PRO, 7)), (9, Touch)], 7),
        (&[(0, Trial(PRO, 14)), (2, PayEarly), (9, Touch)], 2),
        (&[(0, Trial(PRO, 7)), (1, CardExpires), (9, Recover)], 9),
        (&[(0, Buy(PRO)), (5, GoAnnual), (9, Touch)], 5),
        (&[(0, Buy(PRO)), (5, DeclinedAnnual)], 0),
    ];
    let catalog = service::catalog(&DEFAULTS);
    for (source, (acts, paid_on)) in
        SOURCES.into_iter().flat_map(|source| lives.map(|life| (source, life)))
    {
        // Stripe reports a term as paid before it tries the card, and a term is dated only once.
        // By hand, a term has the date of the write that begins it.
        let is_made_good = acts.iter().any(|(_, act)| *act == Recover);
        let paid_on = if matches!(source, Source::Stripe | Source::ByHand) && is_made_good {
            7
        } else {
            paid_on
        };
        let (mut order, mut orders) = (0, 1);
        while order < orders {
            let mut run = Run::new(source, DEFAULTS, &catalog, day(-1));
            for (number, act) in acts {
                run.wait_until(day(*number));
                run.act(*act);
            }
            run.wait_until(day(28));
            orders = (1..=run.pending.len()).product();
            run.deliver(&permutation(run.pending.clone(), order));
            assert_eq!(term(&run), Some(day(paid_on)), "{}", run.failure(format_args!("")));
            order += 1;
        }
    }
}

#[test]
fn the_term_that_was_paid_for_last_is_the_newer_though_it_is_heard_of_first() {
    // Pro is still new when Team ends, and so refills.
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(TEAM))),
            (0, Do(CancelAtEnd)),
            (20, Do(Buy(PRO))),
            (21, Use(5000)),
            (32, Has(Pro, 1000)),
        ],
    );
    // The account falls back to an older term, which keeps the count.
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(PRO))),
            (1, Do(Buy(TEAM))),
            (2, Use(400)),
            (3, Do(LateInvoice)),
            (18, Has(Pro, 600)),
        ],
    );
}

#[test]
fn a_term_that_the_last_release_dated_on_arrival_keeps_its_date_until_the_next_term() {
    let catalog = service::catalog(&DEFAULTS);
    for source in SOURCES.into_iter().filter(|source| *source != Source::ByHand) {
        let mut run = Run::new(source, DEFAULTS, &catalog, day(-1));
        run.wait_until(day(0));
        run.act(Buy(PRO));
        run.deliver(&run.pending.clone());
        let mut stored = run.service.facts().subscriptions().next().unwrap().clone();
        stored.paid_at = Some(day(2));
        run.service.facts_mut().insert(stored.into()).unwrap();
        assert!(run.service.spend(400, day(3)));

        run.wait_until(day(4));
        run.act(Touch);
        run.deliver(&Vec::from_iter((0..run.events.len()).rev()));
        assert_eq!(term(&run), Some(day(2)), "{source:?}");
        let kept = run.service.position(day(5));
        assert_eq!((kept.remaining, kept.resets_at), (600, Some(day(31))), "{source:?}");

        run.wait_until(day(6));
        run.act(GoAnnual);
        run.wait_until(day(8));
        run.deliver(&run.pending.clone());
        assert_eq!(term(&run), Some(day(6)), "{source:?}");
        assert_eq!(run.service.position(day(8)).remaining, 1000, "{source:?}");
    }
}
