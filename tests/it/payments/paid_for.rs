//! Access and allowances follow what was paid for. The simulator has the many cases.

use crate::support::{
    DAY,
    events::{Moment, PROVIDERS},
    now,
    server::{PRICING, Setup, on_each_store},
};

#[tokio::test]
async fn the_first_payment_after_a_trial_refills_once() {
    let (servers, _postgres) = on_each_store(|| Setup::new().catalog(PRICING));
    for (server, provider) in servers.iter().flat_map(|server| PROVIDERS.map(|it| (server, it))) {
        let trial = Moment { status: "trialing", period_end: now() + DAY, ..Moment::of(provider) };
        server.deliver(provider, &trial.event(provider, None)).await;
        assert!(server.consume(provider, 10_000, "on trial").await.allowed);

        let paid = Moment { period_end: now() + 29 * DAY, ..trial.then(10, "active") };
        server.deliver(provider, &paid.event(provider, Some(&trial))).await;
        assert!(server.consume(provider, 4000, "paid").await.allowed, "{provider}");
        server.deliver(provider, &paid.then(10, "active").event(provider, Some(&paid))).await;
        assert_eq!(server.quota(provider).await.remaining, Some(6000), "{provider}");
    }
}

#[tokio::test]
async fn a_declined_upgrade_leaves_the_paid_plan_until_it_is_paid() {
    let server = Setup::new().catalog(PRICING).start();
    for provider in PROVIDERS {
        let pro = Moment::of(provider);
        let declined = Moment { price: "price_team", ..pro.then(10, "past_due") };
        server.deliver(provider, &declined.event(provider, Some(&pro))).await;
        server.deliver(provider, &pro.event(provider, None)).await;
        let answer = server.check(provider, "export").await;
        assert_eq!(answer.effective_plan, "pro", "{provider}");
        assert_eq!(answer.valid_until.unwrap().seconds, pro.period_end, "{provider}");

        let recovered = declined.then(10, "active");
        server.deliver(provider, &recovered.event(provider, Some(&declined))).await;
        assert_eq!(server.check(provider, "export").await.effective_plan, "team", "{provider}");
    }
}
