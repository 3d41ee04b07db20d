//! What holds for every account, policy and time.

use chrono::TimeDelta;
use proptest::{collection::vec, option, prelude::*, sample::select};
use strum::VariantArray;

use super::*;
use crate::{
    account::{Override, State, TopUp},
    subscription::{Status, Subscription},
    usage::Usage,
};

const FEATURES: &[&str] =
    &["basic", "reports", "export", "sso", "billing", "seats", "calls", "unheard_of"];

fn catalog() -> impl Strategy<Value = Catalog> {
    let on_lapse = select(&["downgrade", "read_only", "block"][..]);
    (on_lapse, 0..3, 0..3, 0..30, prop::bool::weighted(0.9)).prop_map(|(lapse, grace, past_due, leeway, enforce)| {
        let text = format!(
            r#"
            policy = {{ on_lapse = "{lapse}", grace_days = {grace}, past_due_days = {past_due}, renewal_leeway_hours = {leeway}, enforce = {enforce}, bypass_roles = ["staff"] }}
            features = {{ basic = {{}}, reports = {{ action = "read" }}, export = {{}}, sso = {{}}, billing = {{ always_allowed = true }}, seats = {{ kind = "limit" }}, calls = {{ kind = "metered", reset = "day" }} }}
            addon = [{{ id = "pack", requires = "pro", features = ["sso"], limits = {{ seats = 1, calls = 2 }} }}]
            plan = [
                {{ id = "free", features = ["basic"], limits = {{ seats = 1, calls = 1 }} }},
                {{ id = "pro", extends = "free", features = ["reports", "export"], limits = {{ seats = 3, calls = 4 }} }},
                {{ id = "solo", features = ["sso"], limits = {{ seats = 2 }} }},
            ]
            "#
        );
        crate::catalog_file::parse(text.as_bytes()).unwrap()
    })
}

/// On a coarse grid, so that ends coincide with each other and with the present.
fn time() -> impl Strategy<Value = Time> {
    (0..20i64).prop_map(|step| Time::UNIX_EPOCH + TimeDelta::hours(12 * step))
}

fn subscription() -> impl Strategy<Value = Subscription> {
    let status =
        prop_oneof![select(Status::VARIANTS), Just(Status::Active), Just(Status::Trialing)];
    let rare = || option::weighted(0.3, time());
    let times = (rare(), rare(), option::weighted(0.8, time()), rare(), rare(), option::of(time()));
    ("[a-c]", select(&["free", "pro", "solo", "pack", "gone"][..]), status, times, any::<bool>())
        .prop_map(|(id, plan, status, times, auto_renew)| Subscription {
            id: id.into(),
            plan: Some(plan.into()),
            status,
            starts_at: times.0,
            trial_end: times.1,
            period_end: times.2,
            cancel_at: times.3,
            pause_at: times.4,
            past_due_since: times.5,
            auto_renew,
            ..Subscription::default()
        })
}

fn facts() -> impl Strategy<Value = Facts> {
    let exception = (select(FEATURES), any::<bool>(), option::of(time())).prop_map(
        |(feature, allow, expires_at)| Override {
            feature: feature.into(),
            allow: Some(allow),
            expires_at,
            ..Override::default()
        },
    );
    (vec(subscription(), 0..4), vec(exception, 0..2), prop::bool::weighted(0.1), any::<bool>())
        .prop_map(|(subscriptions, overrides, beta, in_setup)| Facts {
            beta,
            in_setup,
            sources: subscriptions.into_iter().map(Into::into).collect(),
            overrides,
            ..Facts::default()
        })
}

fn question() -> impl Strategy<Value = Question<'static>> {
    (select(FEATURES), option::of(1..5u64)).prop_map(|(feature, quantity)| Question {
        feature,
        quantity,
        ..Question::default()
    })
}

proptest! {
    #![proptest_config(crate::seeded::cases(2000))]

    #[test]
    fn closed_always_denies(catalog in catalog(), facts in facts(), question in question(), at in time()) {
        let (facts, roles) = (Facts { state: State::Closed, ..facts }, ["staff".to_owned()]);
        let question = Question { roles: &roles, ..question };
        prop_assert!(!decide(&catalog, Some(&facts), &question, at).allowed());
    }

    #[test]
    fn the_order_of_subscriptions_is_irrelevant(
        catalog in catalog(), facts in facts(), question in question(), at in time(), seed: u64,
    ) {
        let mut shuffled = facts.clone();
        fastrand::Rng::with_seed(seed).shuffle(&mut shuffled.sources);
        prop_assert_eq!(decide(&catalog, Some(&facts), &question, at), decide(&catalog, Some(&shuffled), &question, at));
    }

    /// Read-only access is the one exception: by definition it ends once any plan is live.
    #[test]
    fn one_more_live_subscription_never_revokes(
        catalog in catalog(), facts in facts(), question in question(), at in time(), extra in subscription(),
    ) {
        let mut more = facts.clone();
        more.sources.push(Subscription { status: Status::Active, cancel_at: None, pause_at: None, period_end: Some(at), ..extra }.into());
        let before = decide(&catalog, Some(&facts), &question, at);
        if before.allowed() && before.reason.code != Code::ReadOnlyAccess {
            prop_assert!(decide(&catalog, Some(&more), &question, at).allowed());
        }
    }

    #[test]
    fn exactly_what_remains_can_be_spent_and_all_of_it_given_back(
        catalog in catalog(), facts in facts(), at in time(), top_ups in vec((1..4u64, option::of(time())), 0..3), asked in vec(1..4u64, 0..12),
    ) {
        let top_up = |((amount, expires_at), id): (_, u8)| TopUp { id: id.to_string().into(), feature: "calls".into(), amount, expires_at };
        let facts = Facts { top_ups: top_ups.into_iter().zip(0..).map(top_up).collect(), ..facts };
        let call = Question { feature: "calls", ..Question::default() };
        let remaining = |usage: &Usage| decide(&catalog, Some(&facts), &Question { usage: Some(usage), ..call }, at).budget.unwrap().remaining();
        let (mut usage, mut draws) = (Usage::new(), Vec::new());
        let at_first = remaining(&usage);
        for quantity in asked {
            let before = remaining(&usage);
            let spent = spend(&catalog, Some(&facts), &mut Meters { account: &mut usage, member: &mut Usage::new() }, &Question { quantity: Some(quantity), ..call }, at).unwrap();
            prop_assert_eq!(spent.decision.allowed(), before.is_none_or(|left| Amount::whole(quantity) <= left));
            prop_assert_eq!(remaining(&usage), before.map(|left| left - spent.parts.iter().map(|part| part.draw.quantity).sum()));
            draws.extend(spent.parts.into_iter().map(|part| part.draw));
        }
        draws.iter().for_each(|draw| give_back(&catalog, Some(&facts), ("calls", &mut usage), (draw, draw.quantity), at));
        prop_assert_eq!(remaining(&usage), at_first);
    }

    #[test]
    fn nothing_changes_before_valid_until_and_something_does_then(
        catalog in catalog(), mut facts in facts(), question in question(), at in time(), uses in 0..5,
        more in option::weighted(0.2, vec(subscription(), 9..30)),
    ) {
        facts.sources.extend(more.into_iter().flatten().map(Into::into));
        let (mut usage, call) = (Usage::new(), Question { feature: "calls", ..Question::default() });
        (0..uses).for_each(|_| drop(spend(&catalog, Some(&facts), &mut Meters { account: &mut usage, member: &mut Usage::new() }, &call, at).unwrap()));
        let question = Question { usage: Some(&usage), ..question };
        let answer = |at| {
            let grants = grants(&catalog, Some(&facts), &question, at);
            let verdict = evaluation(&grants, Some(&facts), &question).verdict(at);
            (verdict.reason.code.allows(), grants.effective_plan(at).rank)
        };
        let until = decide(&catalog, Some(&facts), &question, at).valid_until;
        for later in (0..320).map(|hours| at + TimeDelta::hours(hours)) {
            if until.is_none_or(|until| later < until) {
                prop_assert_eq!(answer(later), answer(at), "at {}", later);
            }
        }
        if let Some(until) = until {
            prop_assert!(answer(until) != answer(at) || answer(until + TimeDelta::nanoseconds(1)) != answer(at));
        }
    }
}

/// One subscription a day, each for `days`, the first from the start of time.
fn staggered(days: i64, starts: bool) -> Facts {
    let day = |count| Time::UNIX_EPOCH + TimeDelta::days(count);
    let subscriptions = (0..1000).map(|count| Subscription {
        id: count.to_string().into(),
        plan: Some("pro".into()),
        status: Status::Active,
        starts_at: Some(day(count)).filter(|_| starts),
        period_end: Some(day(count + days)),
        ..Subscription::default()
    });
    Facts { sources: subscriptions.map(Into::into).collect(), ..Facts::default() }
}

#[test]
fn among_many_subscriptions_valid_until_is_exact_or_early() {
    let text = "policy.grace_days = 0\nfeatures.export = {}\nplan = [{ id = 'free' }, { id = 'pro', features = ['export'] }]";
    let catalog = crate::catalog_file::parse(text.as_bytes()).unwrap();
    let question = Question { feature: "export", ..Question::default() };
    let days = |facts: &Facts| {
        let until = decide(&catalog, Some(facts), &question, Time::UNIX_EPOCH).valid_until;
        (until.unwrap() - Time::UNIX_EPOCH).num_days()
    };
    assert_eq!(days(&staggered(1, false)), 1000);
    assert_eq!(days(&staggered(1, true)), 26);
}
