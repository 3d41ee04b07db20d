//! When a full allowance starts, and when a count is kept.

use super::{PRO, Step::*, TEAM, play, play_on};
use crate::life::{Act::*, DEFAULTS, Goods, Plan::*, Rules, Source::*};

const RESETS: [Rules; 2] = [DEFAULTS, Rules { reset: "billing_period", ..DEFAULTS }];

#[test]
fn a_period_that_turns_refills() {
    for rules in RESETS {
        play(
            rules,
            &[
                (0, Do(Buy(PRO))),
                (1, Use(1000)),
                (30, Has(Pro, 0)),
                (32, Has(Pro, 1000)),
                (32, ResetsOn(Some(61))),
            ],
        );
    }
}

#[test]
fn the_first_payment_after_a_trial_refills_until_the_billing_day() {
    for rules in RESETS {
        play(
            rules,
            &[
                (0, Do(Trial(PRO, 14))),
                (1, Use(1000)),
                (15, Has(Pro, 1000)),
                (15, Use(1000)),
                (44, Has(Pro, 0)),
                (44, ResetsOn(Some(45))),
            ],
        );
    }
}

#[test]
fn ending_a_trial_early_by_paying_refills() {
    for rules in RESETS {
        play(
            rules,
            &[
                (0, Do(Trial(PRO, 30))),
                (1, Use(1000)),
                (2, Do(PayEarly)),
                (2, Has(Pro, 1000)),
                (29, Has(Pro, 1000)),
                (29, ResetsOn(Some(33))),
            ],
        );
    }
}

#[test]
fn cancelling_a_trial_is_no_payment() {
    play(
        DEFAULTS,
        &[
            (0, Do(Trial(PRO, 14))),
            (1, Use(1000)),
            (2, Do(CancelAtEnd)),
            (3, Do(Touch)),
            (4, Has(Pro, 0)),
        ],
    );
}

#[test]
fn the_first_payment_after_the_free_plan_refills() {
    play(DEFAULTS, &[(0, Use(100)), (1, Do(Buy(PRO))), (1, Has(Pro, 1000))]);
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(Goods(Free, 1)))),
            (1, Use(100)),
            (5, Do(Change(PRO))),
            (5, Has(Pro, 1000)),
            (5, ResetsOn(Some(36))),
        ],
    );
}

#[test]
fn going_annual_refills_at_once_however_near_the_reset() {
    for (rules, resets_on) in RESETS.into_iter().zip([59, 395]) {
        play(
            rules,
            &[
                (0, Do(Buy(PRO))),
                (1, Use(1000)),
                (29, Do(GoAnnual)),
                (29, Has(Pro, 1000)),
                (29, Use(300)),
                (32, Has(Pro, 700)),
                (32, ResetsOn(Some(resets_on))),
            ],
        );
    }
}

#[test]
fn a_new_subscription_refills_and_falling_back_to_the_older_one_does_not() {
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(PRO))),
            (1, Use(1000)),
            (5, Do(Buy(TEAM))),
            (5, Has(Team, 10_000)),
            (6, Use(400)),
            (7, Do(LateInvoice)),
            (22, Has(Pro, 600)),
            (22, ResetsOn(Some(31))),
            (32, Has(Pro, 1000)),
        ],
    );
}

#[test]
fn buying_the_same_plan_again_refills() {
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(PRO))),
            (1, Use(1000)),
            (2, Do(CancelAtEnd)),
            (5, Do(Buy(PRO))),
            (5, Has(Pro, 1000)),
            (6, Use(400)),
            (32, Has(Pro, 600)),
        ],
    );
}

#[test]
fn a_lower_plan_refills_only_when_it_becomes_the_effective_one() {
    play(
        DEFAULTS,
        &[
            (0, Do(Buy(TEAM))),
            (1, Do(CancelAtEnd)),
            (1, Use(5000)),
            (20, Do(Buy(PRO))),
            (21, Use(1000)),
            (21, Has(Team, 4000)),
            (32, Has(Pro, 1000)),
        ],
    );
}

#[test]
fn a_change_of_plan_or_seats_or_a_repeated_state_keeps_the_count() {
    for rules in RESETS {
        play(
            rules,
            &[
                (0, Do(Buy(PRO))),
                (1, Use(400)),
                (2, Do(Change(TEAM))),
                (3, Do(Change(Goods(Team, 3)))),
                (3, Has(Team, 9600)),
                (4, Do(Change(PRO))),
                (5, Do(Touch)),
                (5, Has(Pro, 600)),
                (5, ResetsOn(Some(31))),
            ],
        );
    }
}

#[test]
fn a_lapse_and_a_return_keep_the_count_and_its_reset() {
    play(
        Rules { past_due_days: 0, ..DEFAULTS },
        &[
            (0, Do(Trial(PRO, 7))),
            (8, Use(40)),
            (9, Do(LateInvoice)),
            (10, Has(Free, 60)),
            (10, Use(10)),
            (23, ResetsOn(Some(38))),
            (24, Do(Recover)),
            (24, Has(Pro, 950)),
            (24, ResetsOn(Some(38))),
        ],
    );
}

#[test]
fn another_trial_or_free_subscription_keeps_the_count() {
    play_on(
        &[Stripe, Paddle, Standard, ByHand],
        DEFAULTS,
        &[
            (0, Do(Trial(PRO, 14))),
            (1, Use(90)),
            (2, Do(Cancel)),
            (3, Do(Trial(PRO, 14))),
            (3, Has(Pro, 910)),
            (4, Do(Cancel)),
            (5, Do(Buy(Goods(Free, 1)))),
            (5, Has(Free, 10)),
        ],
    );
}

#[test]
fn an_unpaid_period_refills_as_the_policy_says() {
    for rules in RESETS {
        for (refill_when_past_due, left, resets_on) in [(true, 1000, Some(61)), (false, 600, None)]
        {
            play(
                Rules { refill_when_past_due, ..rules },
                &[
                    (0, Do(Buy(PRO))),
                    (1, Use(400)),
                    (2, Do(CardExpires)),
                    (33, Has(Pro, left)),
                    (33, ResetsOn(resets_on)),
                    (34, Do(Recover)),
                    (34, Has(Pro, 1000)),
                ],
            );
        }
    }
}
