//! What the biller cannot tell: several items, a service that is not yet informed, and stored data.

use chrono::TimeDelta;
use entitled_billing::providers::{lemonsqueezy, paddle, standard, stripe};
use entitled_core::{catalog_file, source::Author, subscription::Subscription};
use serde_json::{Value, json};

use super::{PRO, day, permutation};
use crate::{
    life::{Act, DEFAULTS, Plan, Rules, SOURCES, Source},
    run::Run,
    service::{self, Service},
};

fn inform(run: &mut Run<'_>, until: i64) {
    run.wait_until(day(until));
    run.deliver(&run.pending.clone());
}

#[test]
fn a_yearly_items_quota_does_not_refill_when_a_monthly_item_beside_it_renews() {
    let catalog = catalog_file::parse(
        b"features = { credits = { kind = 'metered', reset = 'billing_period' } }
        plan = [{ id = 'free' }, { id = 'pro', prices = ['year'], limits = { credits = 1000 } }]
        addon = [{ id = 'support', prices = ['month'] }]",
    )
    .unwrap();
    let turns = [0, 31, 61, 92, 122, 153, 184, 214].map(|number| day(number).timestamp());
    let item = |price, start, end| json!({ "price": { "id": price }, "current_period_start": start, "current_period_end": end });
    let event = |month: &[i64]| {
        let items =
            [item("year", turns[0], day(366).timestamp()), item("month", month[0], month[1])];
        json!({ "type": "customer.subscription.updated", "created": month[0], "data": { "object": {
            "id": "sub_1", "customer": "cus_1", "status": "active", "billing_cycle_anchor": turns[0], "items": { "data": items },
        } } })
    };
    let events: Vec<Value> = turns.windows(2).map(event).collect();
    for order in 0..6 {
        let mut service = Service::new(&catalog);
        service.receive(stripe::NAME, "0", &events[0], day(0));
        assert!(service.spend(900, day(1)));
        for (months, today) in [(vec![1, 2, 3], 93), (vec![4, 5, 6], 185)] {
            for month in permutation(months, order) {
                service.receive(stripe::NAME, &month.to_string(), &events[month], day(today));
            }
            assert!(service.spend(10, day(today)));
        }
        let quota = service.check("credits", day(186)).quota.unwrap();
        assert_eq!((quota.remaining, quota.resets_at), (Some(80), Some(day(366))));
    }
}

#[test]
fn a_meter_of_the_previous_release_keeps_its_count_and_its_reset() {
    for (source, reset) in
        SOURCES.into_iter().flat_map(|it| [(it, "month"), (it, "billing_period")])
    {
        let rules = Rules { reset, ..DEFAULTS };
        let catalog = service::catalog(&rules);
        let mut run = Run::new(source, rules, &catalog, day(-1));
        inform(&mut run, 0);
        run.act(Act::Trial(PRO, 14));
        inform(&mut run, 15);
        // That release derived nothing, and on most providers counted from the trial's start.
        for source in &mut run.service.facts_mut().sources {
            *source = source.shown().stated().into();
        }
        let meter = json!({ "tally": { "used": 700 }, "start": day(0), "end": day(31), "used_at": day(15) });
        run.service.database.usage = serde_json::from_value(json!({ "credits": meter })).unwrap();

        run.act(Act::Touch);
        inform(&mut run, 16);
        assert!(run.service.spend(100, day(16)));
        let kept = run.service.position(day(30));
        assert_eq!((kept.remaining, kept.resets_at), (200, Some(day(31))), "{source:?} {reset}");
        assert_eq!(run.service.position(day(32)).remaining, 1000, "{source:?} {reset}");
    }
}

#[test]
fn a_use_before_stripe_tries_the_card_keeps_no_unpaid_allowance() {
    for (act, renewal) in [(Act::Buy(PRO), 31), (Act::Trial(PRO, 14), 14)] {
        let rules = Rules { refill_when_past_due: false, ..DEFAULTS };
        let catalog = service::catalog(&rules);
        let mut run = Run::new(Source::Stripe, rules, &catalog, day(-1));
        inform(&mut run, 0);
        run.act(act);
        run.act(Act::CardExpires);
        inform(&mut run, 1);
        assert!(run.service.spend(900, day(1)));

        run.wait_until(day(renewal));
        let [active, past_due] = run.pending[..] else { panic!("{:?}", run.pending) };
        run.deliver(&[active]);
        assert!(run.service.spend(30, day(renewal) + TimeDelta::minutes(10)));
        run.deliver(&[past_due]);
        assert_eq!(run.service.position(day(renewal + 1)).remaining, 70, "{act:?}");

        run.act(Act::Recover);
        inform(&mut run, renewal + 2);
        assert_eq!(run.service.position(day(renewal + 2)).remaining, 970, "{act:?}");
    }
}

#[test]
fn an_import_of_what_is_known_and_the_providers_first_report_keep_the_count() {
    let catalog = service::catalog(&DEFAULTS);
    let providers = [stripe::NAME, paddle::NAME, lemonsqueezy::NAME, standard::NAME];
    for (source, provider) in SOURCES.into_iter().zip(providers) {
        let mut run = Run::new(source, DEFAULTS, &catalog, day(-1));
        run.wait_until(day(0));
        run.act(Act::Buy(PRO));
        let row = json!({ "id": "imported", "plan": "pro", "status": "active", "period_end": day(31), "provider": provider });
        let row: Subscription = serde_json::from_value(row).unwrap();
        for today in [5, 6] {
            let import = Author::Import { term: None, is_unconfirmed: &|_| false };
            assert!(
                run.service.facts_mut().put(row.clone(), import, &catalog, day(today)).unwrap()
            );
            assert!(run.service.spend(200, day(today)));
        }
        inform(&mut run, 7);
        let kept = run.service.position(day(7));
        assert_eq!(run.service.facts().subscription("imported"), None);
        assert_eq!((kept.plan, kept.remaining, kept.resets_at), (Plan::Pro, 600, Some(day(31))));
    }
}
