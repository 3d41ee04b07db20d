//! What an upgrade adds to an allowance, and when one is offered.

use super::{
    Remedy,
    story::{FEATURE, Story, day},
};
use crate::subscription::{Status, Subscription};

fn prorated(keys: &str) -> Story {
    let limits = ["{ amount = 1000, per_unit = true }", "10_000"];
    Story::on_pro("upgrade_allowance = 'prorated'", keys, limits)
}

fn state(plan: &str, status: Status) -> Subscription {
    Subscription { plan: Some(plan.into()), status, ..Subscription::default() }
}

/// Each change is a day, a plan and a quantity, with the limit that follows.
fn play(keys: &str, changes: &[(i64, &str, u32, u64)]) -> Story {
    let mut story = prorated(keys);
    for &(number, plan, quantity, limit) in changes {
        story.now = day(number);
        story.subscribe(plan, quantity);
        assert_eq!(story.quota().limit, Some(limit), "{plan} on day {number}");
    }
    story
}

#[test]
fn an_upgrade_adds_the_remaining_share_rounded_up_until_the_reset() {
    for keys in ["reset = 'month'", "reset = 'billing_period'", "reset = 'month', per = 'member'"] {
        play(keys, &[(15, "team", 1, 5500), (29, "team", 1, 5500), (30, "team", 1, 10_000)]);
        play(keys, &[(20, "pro", 2, 1334), (27, "pro", 3, 1434)]);
    }
}

#[test]
fn going_up_and_down_gives_no_more_than_was_paid_for() {
    let month = "reset = 'month'";
    play(month, &[(15, "team", 1, 5500), (15, "pro", 1, 1000), (15, "team", 1, 5500)]);
    play(month, &[(1, "team", 1, 9700), (1, "pro", 1, 1000), (29, "team", 1, 1300)]);
    play(month, &[(15, "team", 1, 5500), (15, "pro", 4, 2500)]);
    play(month, &[(0, "team", 1, 10_000), (15, "pro", 1, 1000), (15, "team", 1, 10_000)]);
    play(month, &[(20, "pro", 3, 1667), (20, "pro", 2, 1333), (20, "pro", 1, 1000)]);
}

#[test]
fn only_what_was_given_rolls_over() {
    let mut story = play("reset = 'month', rollover.periods = 1", &[(15, "team", 1, 5500)]);
    story.now = day(30);
    assert_eq!(story.quota().rolled_over, 5500);
}

#[test]
fn what_has_no_share_of_a_paid_period_is_not_prorated() {
    play("reset = 'never'", &[(15, "team", 1, 10_000)]);
    play("reset = '30d'", &[(15, "team", 1, 10_000)]);
    for status in [Status::Trialing, Status::Canceled] {
        let mut story = prorated("reset = 'month'");
        story.facts = Default::default();
        story.put(state("pro", status));
        story.now = day(15);
        story.subscribe("team", 1);
        assert_eq!(story.quota().limit, Some(10_000));
    }
}

#[test]
fn an_upgrade_is_dated_by_its_provider_or_by_the_renewal_that_it_comes_with() {
    let period = |plan, start, end| Subscription {
        period_start: Some(day(start)),
        period_end: Some(day(end)),
        ..state(plan, Status::Active)
    };
    let reported = Subscription { as_of: Some(day(15)), ..period("team", 0, 30) };
    for (number, upgrade, limit) in [(20, reported, 5500), (31, period("team", 30, 61), 10_000)] {
        let mut story = prorated("reset = 'billing_period'");
        story.put(period("pro", 0, 30));
        story.now = day(number);
        story.put(upgrade);
        assert_eq!(story.quota().limit, Some(limit));
    }
}

#[test]
fn a_plan_is_not_offered_whose_share_would_not_do() {
    let mut story =
        Story::on_pro("upgrade_allowance = 'prorated'", "reset = 'month'", ["10", "70"]);
    story.now = day(15);
    assert!(story.check(FEATURE, 40).offer.plan.is_some());
    assert!(story.check(FEATURE, 41).offer.plan.is_none());
}

fn used_up(reset: &str, more: &str, plan: &str, status: Status) -> Story {
    let mut story = Story::new(&format!(
        r#"features.credits = {{ kind = "metered", reset = "{reset}" }}
        plan = [{{ id = "free" }}, {{ id = "pro", limits.credits = 100 }},
            {{ id = "team", limits.credits = 1000 }}]
        {more}"#
    ));
    story.put(state(plan, status));
    story.consume(story.quota().limit.unwrap());
    story
}

fn offered(story: &Story, quantity: u64) -> (Option<&str>, Option<Remedy>) {
    let offer = story.check(FEATURE, quantity).offer;
    (offer.plan.map(|plan| plan.id.as_str()), offer.remedy)
}

#[test]
fn a_used_up_trial_is_offered_the_payment_that_refills_it() {
    for packs in ["", "pack = [{ id = 'more', grants.credits = 500 }]"] {
        for (plan, quantity, to_buy) in
            [("team", 1, "team"), ("pro", 100, "pro"), ("pro", 1000, "team")]
        {
            let mut story = used_up("month", packs, plan, Status::Trialing);
            assert_eq!(offered(&story, quantity), (Some(to_buy), Some(Remedy::Upgrade)));
            story.now = day(1);
            story.subscribe(to_buy, 1);
            story.consume(quantity);
        }
    }
}

#[test]
fn a_payment_that_refills_nothing_is_not_offered() {
    for (reset, status) in [("never", Status::Trialing), ("month", Status::Active)] {
        assert_eq!(offered(&used_up(reset, "", "pro", status), 1).0, Some("team"));
        assert_eq!(offered(&used_up(reset, "", "team", status), 1), (None, Some(Remedy::TopUp)));
    }
}

#[test]
fn a_top_up_is_not_offered_to_an_account_that_could_not_use_it() {
    let story = Story::new(
        r#"policy.on_lapse = "block"
        features.credits = { kind = "metered", reset = "month" }
        plan = [{ id = "free" }]"#,
    );
    assert_eq!(offered(&story, 1), (None, None));
}
