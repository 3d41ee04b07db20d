//! Debt, by example.

use chrono::TimeDelta;

use super::story::{FEATURE, Story, day};
use crate::{account::State, usage::finished_top_ups};

fn with_debt(keys: &str, amount: &str) -> Story {
    Story::on_pro("", &format!("debt = true, {keys}"), [amount, "2000"])
}

fn monthly(amount: &str) -> Story {
    with_debt("reset = 'month'", amount)
}

#[test]
fn the_next_top_up_pays_what_was_used_past_the_limit() {
    let mut story = monthly("500");
    story.already_used(800);
    assert_eq!(story.counts(), [500, 800, 0, 300]);
    story.top_up("pack", 500, None);
    assert_eq!((story.counts(), story.left_of("pack")), ([1000, 800, 200, 0], 200));
    story.now = day(100);
    assert_eq!(story.counts(), [700, 0, 700, 0]);
}

#[test]
fn without_the_key_it_is_forgiven_and_the_quota_still_adds_up() {
    let mut story = Story::on_pro("", "reset = 'month'", ["500", "2000"]);
    story.already_used(800);
    assert_eq!(story.counts(), [500, 800, 0, 0]);
    story.top_up("pack", 500, None);
    assert_eq!(story.counts(), [1300, 800, 500, 0]);
    assert_eq!(serde_json::to_string(&story.usage).unwrap().find("debt"), None);
}

#[test]
fn each_allowance_pays_whether_or_not_its_period_is_used() {
    let mut story = monthly("500");
    story.already_used(1700);
    for (number, counts) in [(30, [0, 0, 0, 700]), (61, [0, 0, 0, 200]), (91, [300, 0, 300, 0])] {
        assert_eq!(story.check(FEATURE, 1).valid_until, Some(day(number)));
        story.now = day(number);
        assert_eq!(story.counts(), counts);
    }
    story.consume(300);
    assert!(!story.check(FEATURE, 1).allowed());
    story.now = day(122);
    story.consume(500);
    assert_eq!(story.usage[FEATURE].debt, None);
}

#[test]
fn very_many_idle_periods_and_windows_pay_too() {
    for keys in ["reset = 'hour'", "reset = '1h'", "reset = 'hour', per = 'member'"] {
        let mut story = with_debt(keys, "10");
        story.already_used(10_005);
        story.now += TimeDelta::minutes(999 * 60 + 30);
        assert_eq!(story.counts(), [0, 0, 0, 5], "{keys}");
        assert_eq!(story.check(FEATURE, 1).valid_until, Some(story.now + TimeDelta::minutes(30)));
        story.now += TimeDelta::minutes(30);
        assert_eq!(story.counts(), [5, 0, 5, 0], "{keys}");
    }
}

#[test]
fn a_top_up_that_paid_and_then_expired_has_still_paid() {
    let mut story = monthly("0");
    story.already_used(300);
    story.top_up("pack", 500, Some(day(1)));
    story.now = day(2);
    assert_eq!(story.quota().debt, 0);
}

#[test]
fn a_release_returns_each_payment_to_where_it_came_from() {
    let mut story = monthly("500");
    let draw = story.already_used(800);
    story.top_up("pack", 200, None);
    assert_eq!(story.quota().debt, 100);
    story.release(&draw, 800);
    assert_eq!((story.counts(), story.left_of("pack")), ([700, 0, 700, 0], 200));
    assert_eq!(story.usage[FEATURE].debt, None);
}

#[test]
fn a_reversed_pack_is_owed_and_kept_even_after_its_expiry() {
    let mut story = monthly("0");
    story.top_up("first", 500, Some(day(1)));
    story.consume(400);
    story.now = day(2);
    story.top_up("first", 100, Some(day(1)));
    assert_eq!(story.counts(), [100, 400, 0, 300]);
    story.top_up("second", 250, None);
    assert_eq!(story.quota().debt, 50);
    assert_eq!(finished_top_ups(&story.facts, &story.usage, story.now), []);
    story.top_up("first", 500, Some(day(1)));
    assert_eq!((story.counts(), story.left_of("second")), ([650, 400, 250, 0], 250));
}

#[test]
fn a_won_dispute_returns_the_top_up_that_a_docked_allowance_cost() {
    let mut story = monthly("1000");
    story.top_up("first", 500, None);
    story.consume(1500);
    story.now = day(30);
    story.top_up("first", 0, None);
    story.top_up("second", 500, None);
    story.consume(700);
    assert_eq!(story.left_of("second"), 300);
    story.now = day(61);
    story.top_up("first", 500, None);
    assert_eq!(story.counts(), [1500, 0, 1500, 0]);
}

#[test]
fn a_downgrade_makes_no_debt_and_a_passing_upgrade_clears_none() {
    let mut story = monthly("500");
    story.already_used(800);
    story.subscribe("team", 1);
    assert_eq!(story.counts(), [2000, 800, 1200, 0]);
    story.consume(1000);
    story.subscribe("pro", 1);
    assert_eq!(story.counts(), [500, 1800, 0, 300]);
}

#[test]
fn a_suspension_spends_no_top_up_on_debt() {
    let mut story = monthly("500");
    story.already_used(800);
    story.now = day(30);
    story.top_up("pack", 100, None);
    for state in [State::Suspended, State::Active] {
        story.write(|facts, _| facts.state = state);
        assert_eq!(story.left_of("pack"), 100);
    }
}

#[test]
fn a_soft_limit_owes_only_past_its_cap_and_then_reaches_overage_sooner() {
    let mut story = monthly("{ amount = 500, soft = true, cap = 600 }");
    story.already_used(800);
    assert_eq!((story.quota().overage, story.quota().debt), (100, 200));
    story.now = day(30);
    assert!(!story.check(FEATURE, 401).allowed());
    story.consume(350);
    assert_eq!((story.counts(), story.quota().overage), ([300, 350, 0, 0], 50));
    story.now = day(61);
    assert_eq!(story.counts(), [500, 0, 500, 0]);
}
