//! Which plan an account has, by what was paid for.

use super::{PRO, Step::*, TEAM, play, play_on};
use crate::life::{Act::*, DEFAULTS, Goods, Plan::*, Rules, Source::*};

#[test]
fn a_declined_upgrade_leaves_the_paid_plan_to_its_periods_end_whatever_the_grace() {
    for past_due_days in [0, 14, 60] {
        play(
            Rules { past_due_days, ..DEFAULTS },
            &[
                (0, Do(Buy(PRO))),
                (5, Do(DeclinedUpgrade(TEAM))),
                (5, Has(Pro, 1000)),
                (20, Has(Pro, 1000)),
                (30, Has(Pro, 1000)),
                (32, Has(Free, 100)),
            ],
        );
    }
}

#[test]
fn a_declined_upgrade_takes_effect_once_it_is_paid() {
    for (more, plan, left) in [(Goods(Team, 5), Team, 9600), (Goods(Pro, 5), Pro, 600)] {
        play(
            DEFAULTS,
            &[
                (0, Do(Buy(PRO))),
                (1, Use(400)),
                (5, Do(DeclinedUpgrade(more))),
                (6, Seats(1)),
                (7, Do(Recover)),
                (7, Has(plan, left)),
                (7, Seats(5)),
            ],
        );
    }
}

#[test]
fn an_upgrade_whose_invoice_fails_days_later_is_taken_back() {
    play(
        DEFAULTS,
        &[(0, Do(Buy(PRO))), (5, Do(Change(TEAM))), (9, Do(LateInvoice)), (30, Has(Pro, 1000))],
    );
}

#[test]
fn a_declined_move_to_annual_leaves_the_paid_month_and_its_count() {
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(PRO))),
            (1, Use(400)),
            (5, Do(DeclinedAnnual)),
            (25, Has(Pro, 600)),
            (26, Do(Recover)),
            (26, Has(Pro, 1000)),
        ],
    );
}

#[test]
fn a_failed_renewal_has_the_grace_even_after_an_upgrade_in_the_period_before() {
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(PRO))),
            (5, Do(Change(TEAM))),
            (6, Do(CardExpires)),
            (44, Has(Team, 10_000)),
            (46, Has(Free, 100)),
        ],
    );
}

#[test]
fn a_late_invoice_has_the_grace() {
    play(
        DEFAULTS,
        &[(0, Do(Buy(PRO))), (5, Do(LateInvoice)), (18, Has(Pro, 1000)), (20, Has(Free, 100))],
    );
}

#[test]
fn a_failed_first_payment_has_the_trials_grace() {
    for (trial_past_due_days, last_day) in [(Some(2), 8), (None, 20)] {
        play(
            Rules { trial_past_due_days, ..DEFAULTS },
            &[
                (0, Do(Trial(PRO, 7))),
                (1, Do(CardExpires)),
                (last_day, Has(Pro, 1000)),
                (last_day + 2, Has(Free, 100)),
            ],
        );
    }
}

#[test]
fn the_second_payment_after_a_trial_has_the_usual_grace() {
    play(
        Rules { trial_past_due_days: Some(0), ..DEFAULTS },
        &[(0, Do(Trial(PRO, 7))), (8, Do(CardExpires)), (51, Has(Pro, 1000)), (53, Has(Free, 100))],
    );
}

#[test]
fn paused_collection_lasts_as_the_policy_says() {
    let (pro, free) = (Has(Pro, 1000), Has(Free, 100));
    for (pause_collection, in_period, after) in
        [("paid_period", pro, free), ("deny", free, free), ("allow", pro, pro)]
    {
        play_on(
            &[Stripe],
            Rules { pause_collection, ..DEFAULTS },
            &[
                (0, Do(Buy(PRO))),
                (2, Do(PauseCollection)),
                (30, in_period),
                (32, after),
                (70, after),
                (71, Do(Resume)),
                (71, pro),
            ],
        );
    }
}

#[test]
fn a_downgrade_takes_effect_as_the_policy_says() {
    for (downgrades, has, seats) in
        [("at_once", Has(Pro, 600), 2), ("period_end", Has(Team, 9600), 5)]
    {
        play(
            Rules { downgrades, ..DEFAULTS },
            &[
                (0, Do(Buy(Goods(Team, 5)))),
                (1, Use(400)),
                (5, Do(Change(Goods(Pro, 2)))),
                (30, has),
                (30, Seats(seats)),
                (32, Has(Pro, 1000)),
                (32, Seats(2)),
            ],
        );
    }
}

#[test]
fn a_refund_ends_access_until_a_later_period_is_paid_if_the_policy_says_so() {
    let (pro, free) = (Has(Pro, 1000), Has(Free, 100));
    for (on_refund, meanwhile) in [("flag", pro), ("allow", pro), ("deny", free)] {
        play_on(
            &[Stripe, Paddle, LemonSqueezy, Standard],
            Rules { on_refund, ..DEFAULTS },
            &[
                (0, Do(Buy(PRO))),
                (5, Do(Refund)),
                (6, meanwhile),
                (7, Do(CardExpires)),
                (33, meanwhile),
                (34, Do(Recover)),
                (34, pro),
            ],
        );
    }
}

#[test]
fn a_dispute_ends_access_until_it_is_won_if_the_policy_says_so() {
    let (pro, free) = (Has(Pro, 1000), Has(Free, 100));
    for (on_dispute, meanwhile) in [("flag", pro), ("allow", pro), ("deny", free)] {
        play_on(
            &[Stripe, Paddle, Standard],
            Rules { on_dispute, ..DEFAULTS },
            &[
                (0, Do(Buy(PRO))),
                (1, Do(GoAnnual)),
                (5, Do(Dispute)),
                (300, meanwhile),
                (301, Do(WinDispute)),
                (301, pro),
            ],
        );
    }
}

#[test]
fn every_plan_that_was_on_trial_is_remembered() {
    play(
        DEFAULTS,
        &[
            (0, Do(Trial(TEAM, 7))),
            (1, Do(Change(PRO))),
            (8, Trialed(&[Pro, Team])),
            (9, Do(CancelAtEnd)),
            (40, Has(Free, 100)),
            (40, Trialed(&[Pro, Team])),
        ],
    );
    play(DEFAULTS, &[(0, Do(Buy(TEAM))), (1, Trialed(&[]))]);
}

#[test]
fn a_declined_change_revives_no_reversal_and_settles_none() {
    let rules = Rules { on_refund: "deny", on_dispute: "deny", ..DEFAULTS };
    let (pro, free) = (Has(Pro, 1000), Has(Free, 100));
    for (reversal, sources) in [
        (Refund, &[Stripe, Paddle, LemonSqueezy, Standard][..]),
        (Dispute, &[Stripe, Paddle, Standard]),
    ] {
        let paid_at_once = [(7, Do(GoAnnual))];
        let paid_late = [(7, Do(DeclinedAnnual)), (8, free), (9, Do(Recover))];
        for later_period in [&paid_at_once[..], &paid_late] {
            let before = [(0, Do(Buy(PRO))), (5, Do(reversal)), (6, free)];
            let after = [(10, pro), (50, Do(DeclinedUpgrade(TEAM))), (51, pro), (70, pro)];
            play_on(sources, rules, &[&before[..], later_period, &after].concat());
        }
    }
}
