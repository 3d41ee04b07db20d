use super::{order::KEPT_WHEN_OVER, *};
use crate::{
    account::Facts,
    decide::{
        Meters, Phase, Question, decide,
        milestones::{Milestone, between, position},
        spend,
    },
    period::days,
    provider::Provider,
    subscription::{Item, Status},
    usage::Usage,
};

const CATALOG: &str = r#"
policy.grace_days = 3
features = { export = {}, calls = { kind = "metered", reset = "billing_period" } }
[[plan]]
id = "free"
[[plan]]
id = "pro"
features = ["export"]
limits = { calls = { amount = 10, per_unit = true } }
stacks = true
prices = ["monthly"]
lifetime_prices = ["forever"]
passes = { week = "7d", "product:1" = "1d" }
version = [{ id = "old", passes = { day = "1d" } }]
[[plan]]
id = "team"
passes = { team_day = "1d" }
"#;

fn catalog() -> Catalog {
    crate::catalog_file::parse(CATALOG.as_bytes()).unwrap()
}

fn day(count: u32) -> Time {
    Time::UNIX_EPOCH + days(count)
}

fn bought(price: &str, on: u32) -> Subscription {
    Subscription {
        id: format!("{price} {on}").into(),
        status: Status::Active,
        items: [Item { prices: [price.into()].into(), ..Item::default() }].into(),
        one_time: true,
        subscribed_at: Some(day(on)),
        ..Subscription::default()
    }
}

/// Each is written on the day of the latest purchase so far.
fn holding(purchases: impl IntoIterator<Item = Subscription>) -> Facts {
    let (catalog, mut facts, mut now) = (catalog(), Facts::default(), day(0));
    for purchase in purchases {
        now = now.max(purchase.subscribed_at.unwrap_or(now));
        facts.put(purchase, Author::Operator, &catalog, now).unwrap();
    }
    facts
}

/// Whether it may export, until when that holds, and when its plan ends.
fn export(facts: &Facts, on: u32) -> (bool, Option<Time>, Option<Time>) {
    let (catalog, question) = (catalog(), Question { feature: "export", ..Question::default() });
    let decision = decide(&catalog, Some(facts), &question, day(on));
    (decision.reason.code.allows(), decision.valid_until, decision.standing.expires_at)
}

fn runs_until(end: u32) -> (bool, Option<Time>, Option<Time>) {
    (true, Some(day(end)), Some(day(end)))
}

#[test]
fn passes_follow_each_other_in_whatever_order_they_are_written() {
    let two_weeks = Subscription { quantity: Some(2), ..bought("week", 3) };
    let mut all = [bought("week", 1), bought("day", 2), two_weeks, bought("week", 30)];
    for seed in 0..24 {
        fastrand::Rng::with_seed(seed).shuffle(&mut all);
        let facts = holding(all.clone());
        assert_eq!(export(&facts, 0), (false, Some(day(1)), None));
        for on in 1..=23 {
            assert_eq!(export(&facts, on), runs_until(23), "day {on}");
        }
        assert_eq!(export(&facts, 24), (false, Some(day(30)), Some(day(23))));
        assert_eq!(export(&facts, 30), runs_until(37));
    }
}

#[test]
fn a_refunded_pass_and_one_to_another_plan_take_no_turn() {
    let refunded = Subscription { refunded: true, ..bought("week", 1) };
    let facts = holding([refunded, bought("week", 2), bought("team_day", 2)]);
    assert_eq!(export(&facts, 4), runs_until(9));
}

#[test]
fn only_the_end_of_a_run_is_announced() {
    let (catalog, facts) = (catalog(), holding([bought("week", 1), bought("day", 2)]));
    let (mut now, mut told) = (position(&catalog, Some(&facts), None, day(1)), Vec::new());
    while let Some(next) = now.next {
        let then = position(&catalog, Some(&facts), Some(&now.notified), next);
        let milestones = between(&catalog, &now.notified, &then.notified);
        told.extend(
            milestones.into_iter().map(|milestone| ((next - day(0)).num_days(), milestone)),
        );
        now = then;
    }
    use Milestone::{Ending, Lapsed};
    assert_eq!(told, [(2, Ending(7)), (6, Ending(3)), (8, Ending(1)), (9, Lapsed)]);
    let phase = |on| decide(&catalog, Some(&facts), &Question::default(), day(on)).standing.phase;
    assert_eq!([1, 2, 10].map(phase), [Phase::Active, Phase::Warning, Phase::Lapsed]);
}

#[test]
fn each_pass_brings_one_allowance_when_its_turn_comes() {
    let twice = Subscription { quantity: Some(2), ..bought("week", 2) };
    let (catalog, facts) = (catalog(), holding([bought("week", 1), twice]));
    let (mut account, mut member) = (Usage::new(), Usage::new());
    let allowed = (1..30).filter(|on| {
        let question = Question { feature: "calls", quantity: Some(10), ..Question::default() };
        let mut meters = Meters { account: &mut account, member: &mut member };
        let spent = spend(&catalog, Some(&facts), &mut meters, &question, day(*on)).unwrap();
        spent.decision.reason.code.allows()
    });
    assert_eq!(Vec::from_iter(allowed), [1, 8]);
}

#[test]
fn a_monthly_allowance_refills_with_each_pass_in_either_order_of_writing() {
    let text = CATALOG.replace("billing_period", "month").replace("stacks = true", "");
    let catalog = crate::catalog_file::parse(text.as_bytes()).unwrap();
    for order in [[1, 2], [2, 1]] {
        let facts = holding(order.map(|on| bought("week", on)));
        let (mut account, mut member) = (Usage::new(), Usage::new());
        let allowed = (3..15).filter(|on| {
            let question = Question { feature: "calls", quantity: Some(10), ..Question::default() };
            let mut meters = Meters { account: &mut account, member: &mut member };
            spend(&catalog, Some(&facts), &mut meters, &question, day(*on))
                .unwrap()
                .decision
                .allowed()
        });
        assert_eq!(Vec::from_iter(allowed), [3, 8], "{order:?}");
    }
}

#[test]
fn one_with_no_date_begins_when_it_is_first_written() {
    let (undated, mut facts) =
        (Subscription { subscribed_at: None, ..bought("week", 0) }, Facts::default());
    for on in [5, 8] {
        facts.put(undated.clone(), Author::Operator, &catalog(), day(on)).unwrap();
        assert_eq!(export(&facts, on), runs_until(12));
    }
}

#[test]
fn a_huge_quantity_ends_with_the_calendar() {
    let huge = |on| Subscription { quantity: Some(u32::MAX), ..bought("week", on) };
    let end = export(&holding([huge(1), huge(2)]), 3).2;
    assert_eq!(end, Some(crate::limits::end_of_time()));
}

#[test]
fn passes_that_are_over_make_room_and_other_purchases_stay() {
    let mut with_lifetime = bought("team_day", 0);
    with_lifetime.items = [with_lifetime.items.clone(), bought("forever", 0).items].concat().into();
    let facts =
        holding((1..=1100).map(|number| bought("day", number * 2)).chain([with_lifetime.clone()]));
    assert_eq!(facts.sources.len(), KEPT_WHEN_OVER + 2);
    assert!(facts.subscription(&with_lifetime.id).is_some());

    // Each of these is over by itself, but the last ones wait for them.
    let facts = holding((0..100).map(|on| bought("week", on)));
    assert_eq!(export(&facts, 99), runs_until(700));
}

#[test]
fn neither_a_subscription_nor_its_first_lemon_squeezy_order_is_a_pass() {
    let (catalog, mut order) = (catalog(), bought("", 1));
    order.provider = Some(Provider::new("lemonsqueezy"));
    for variant in ["monthly", "unlisted"] {
        order.items[0].prices = [variant.into(), "product:1".into()].into();
        assert_eq!(catalog.map(&order).next().unwrap().plan(), None);
    }
    let recurring = Subscription { one_time: false, ..bought("week", 1) };
    assert_eq!(catalog.map(&recurring).next().unwrap().mapping, Mapping::Unmapped);
}

#[test]
fn a_new_length_is_new_timing_under_the_same_digest() {
    let longer = crate::catalog_file::parse(CATALOG.replace("7d", "8d").as_bytes()).unwrap();
    assert!(!longer.has_timing_of(&catalog()) && catalog().has_timing_of(&catalog()));
    assert_eq!(longer.timing_digest(), catalog().timing_digest());
}
