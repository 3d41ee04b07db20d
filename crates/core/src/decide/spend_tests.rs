//! The order of spending, and the bound on overage.

use super::story::{FEATURE, Story, day};
use crate::account::Override;

#[test]
fn what_expires_soonest_is_spent_first_and_given_back_last() {
    let keys = "reset = 'month', spend = 'soonest_expiring', rollover.periods = 1";
    let mut story = Story::on_pro("", keys, ["100", "1000"]);
    story.now = day(30);
    for (id, expires_at) in [("soon", Some(day(40))), ("later", Some(day(70))), ("never", None)] {
        story.top_up(id, 10, expires_at);
    }
    // 10 that end in May, April's 100, 10 that end in June, and 30 of May's 100.
    let draw = story.consume(150);
    assert_eq!(["soon", "later", "never"].map(|id| story.left_of(id)), [0, 0, 10]);
    story.release(&draw, 35);
    assert_eq!(["soon", "later", "never"].map(|id| story.left_of(id)), [0, 5, 10]);
}

fn bounded(keys: &str) -> Story {
    let limit = |amount| format!("{{ amount = {amount}, per_unit = true, soft = true, {keys} }}");
    Story::on_pro("", "reset = 'month'", [&limit(100), &limit(1000)])
}

fn admits_just(story: &Story, quantity: u64) -> bool {
    story.check(FEATURE, quantity).allowed() && !story.check(FEATURE, quantity + 1).allowed()
}

#[test]
fn no_change_of_plan_or_quantity_widens_max_overage() {
    let mut story = bounded("max_overage = 50");
    assert!(admits_just(&story, 150) && story.quota().cap == Some(150));
    story.consume(130);
    story.subscribe("pro", 3);
    assert!(admits_just(&story, 220));
    story.subscribe("team", 1);
    story.consume(800);
    story.subscribe("pro", 1);
    assert!(admits_just(&story, 20));
    story.consume(20);
    assert_eq!(story.usage[FEATURE].overage.ceil(), 50);
}

#[test]
fn the_lowest_bound_holds() {
    let mut story = bounded("max_overage = 50");
    for (cap, max_overage, most) in [(None, 0, 100), (None, 900, 150), (Some(120), 30, 120)] {
        let own = Override {
            feature: FEATURE.into(),
            cap,
            max_overage: Some(max_overage),
            ..Default::default()
        };
        story.write(|facts, _| facts.put_override(own).unwrap());
        assert!(admits_just(&story, most) && story.quota().cap == Some(most));
    }
}

#[test]
fn work_that_was_done_past_max_overage_is_not_billed() {
    let mut story = bounded("max_overage = 50");
    let draw = story.already_used(400);
    assert_eq!((story.quota().used, story.quota().overage), (400, 50));
    story.release(&draw, 260);
    assert_eq!((story.quota().overage, story.usage[FEATURE].overage.ceil()), (40, 40));
}
