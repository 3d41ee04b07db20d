//! Sample accounts with some months of history, written before the demo's server starts.

use chrono::{SubsecRound, TimeDelta, Utc};
use entitled_billing::{ledger::Write, providers::stripe};
use entitled_core::{
    Time,
    account::{Facts, Override, State, TopUp},
    catalog::Catalog,
    decide::extend::extend,
    source,
    subscription::{Item, Status, Subscription},
};

use crate::store::{
    Store,
    billing::Key,
    denials::Denial,
    history::Actor,
    periods::{PeriodKey, PeriodTotals},
};

const FIRST_WORDS: [&str; 8] =
    ["amber", "birch", "cobalt", "delta", "ember", "fjord", "granite", "harbor"];
const SECOND_WORDS: [&str; 6] = ["labs", "works", "studio", "freight", "health", "games"];

struct Author<'a> {
    store: &'a Store,
    catalog: &'a Catalog,
    now: Time,
}

impl Author<'_> {
    fn day(&self, days: i64) -> Time {
        self.now + TimeDelta::days(days)
    }

    async fn write(
        &self,
        (account, day): (&str, i64),
        actor: Actor<'_>,
        note: &str,
        change: impl FnOnce(&mut Facts, Time) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut tx = self.store.begin().await?;
        tx.backdated_to = Some(self.day(day));
        change(tx.facts(account).await?.get_or_insert_default(), self.day(day))?;
        if !note.is_empty() {
            tx.note(account, format!("note: {note}"));
        }
        tx.commit(actor).await?;
        Ok(())
    }

    /// What Stripe would report on each of these days: a status, for a period that ends on another.
    async fn bill(
        &self,
        account: &str,
        prices: &[(&str, u32)],
        steps: &[(i64, Status, i64)],
    ) -> anyhow::Result<()> {
        let name = account.replace('-', "");
        let mut tx = self.store.begin().await?;
        let customer = Key::new(stripe::NAME, &format!("cus_{name}"));
        tx.apply(Write::Links(vec![(customer, Some(account.into()))], None), self.day(0)).await?;
        tx.finish().await?;
        let anchor = steps.iter().find(|it| it.1 != Status::Trialing).map(|it| self.day(it.0));
        for (number, &(day, status, end)) in steps.iter().enumerate() {
            let item = |&(price, units): &(&str, u32)| Item {
                prices: [price.into()].into(),
                quantity: Some(units),
                period_end: None,
            };
            let subscription = Subscription {
                id: format!("sub_{name}").into(),
                provider: Some(stripe::NAME),
                status,
                items: prices.iter().map(item).collect(),
                period_start: Some(self.day(day)),
                period_end: Some(self.day(end)),
                trial_end: Some(self.day(end)).filter(|_| status == Status::Trialing),
                anchor,
                auto_renew: status != Status::Canceled,
                as_of: Some(self.day(day)),
                ..Subscription::default()
            };
            let event = format!("evt_{name}_{number}");
            let put = |facts: &mut Facts, at| {
                Ok(facts.put(subscription, source::Author::Operator, self.catalog, at).map(drop)?)
            };
            self.write((account, day), Actor::Event(stripe::NAME, &event), "", put).await?;
        }
        Ok(())
    }

    /// The accounts that the tour and the README name.
    async fn stories(&self) -> anyhow::Result<()> {
        use Status::*;
        let (pro, support) = ([("price_pro_monthly", 1)], Actor::Key("support"));
        self.bill("acme", &pro, &[(-10, Trialing, 4)]).await?;
        self.write(("globex", -21), Actor::Key("signup"), "", |_, _| Ok(())).await?;
        let with_seats = [("price_pro_monthly", 1), ("price_extra_seat", 3)];
        let unpaid = [
            (-120, Trialing, -106),
            (-106, Active, -76),
            (-76, Active, -46),
            (-46, Active, -16),
            (-16, PastDue, 14),
        ];
        self.bill("initech", &with_seats, &unpaid).await?;

        let recovered = [
            (-116, Trialing, -102),
            (-102, Active, -72),
            (-72, PastDue, -42),
            (-67, Active, -42),
            (-42, Active, -12),
            (-12, Active, 18),
        ];
        self.bill("umbrella", &with_seats, &recovered).await?;
        let expires_at = Some(self.day(25));
        let top_up =
            TopUp { id: "goodwill".into(), feature: "api_calls".into(), amount: 2000, expires_at };
        self.write(("umbrella", -5), support, "Our outage used up their quota", |facts, at| {
            Ok(facts.put_top_up(top_up, at)?)
        })
        .await?;
        let sso = Override {
            feature: "sso".into(),
            allow: Some(true),
            expires_at,
            ..Override::default()
        };
        self.write(
            ("umbrella", -3),
            support,
            "Trying single sign-on before upgrading",
            |facts, _| Ok(facts.put_override(sso)?),
        )
        .await?;

        self.bill(
            "hooli",
            &[("price_team_monthly", 1)],
            &[(-62, Active, -32), (-32, Active, -2), (-2, Canceled, -2)],
        )
        .await?;
        let extend = |facts: &mut Facts, at| {
            let more = extend(self.catalog, facts, TimeDelta::days(7), at)?;
            Ok(facts.set_extensions(more)?)
        };
        self.write(("hooli", -1), support, "A week to export their data", extend).await?;
        let suspend = |facts: &mut Facts, _| {
            facts.state = State::Suspended;
            Ok(())
        };
        self.bill("soylent", &pro, &[(-20, Active, 10)]).await?;
        self.write(("soylent", -4), Actor::Key("admin"), "Sending spam", suspend).await
    }

    async fn crowd(&self) -> anyhow::Result<()> {
        let names = FIRST_WORDS
            .iter()
            .flat_map(|first| SECOND_WORDS.map(|second| format!("{first}-{second}")));
        let mut denials = Vec::new();
        for (name, number) in names.zip(0i64..) {
            let (start, end) = (-1 - number * 7 % 12, 29 - number * 7 % 12);
            let price =
                [(if number % 5 == 0 { "price_team_monthly" } else { "price_pro_monthly" }, 1)];
            match number % 11 {
                0..4 => self.bill(&name, &price, &[(start, Status::Active, end)]).await?,
                4 => self.bill(&name, &price, &[(start, Status::Trialing, start + 14)]).await?,
                5 => {
                    self.bill(
                        &name,
                        &price,
                        &[(start - 30, Status::Active, start), (start, Status::PastDue, end)],
                    )
                    .await?
                }
                6 => self.bill(&name, &price, &[(start - 20, Status::Trialing, start - 6)]).await?,
                _ => self.write((&name, start), Actor::Key("signup"), "", |_, _| Ok(())).await?,
            }
            if number % 11 > 8 {
                let feature = ["export", "sso", "export", "seats", "export"]
                    .get(number as usize % 5)
                    .copied()
                    .unwrap_or_default();
                let (reason, count) =
                    ("upgrade_required".into(), (number * 13 % 40 + 2).unsigned_abs());
                denials.push(Denial {
                    account: name.into(),
                    feature: feature.into(),
                    reason,
                    first_at: self.day(-1),
                    plan: "free".into(),
                    count,
                });
            }
        }
        Ok(self.store.add_denials(&denials).await?)
    }

    /// Earlier periods of the account whose present one the tour adds to.
    async fn periods(&self) -> anyhow::Result<()> {
        let period = |(round, used): (u64, u64)| {
            let start = self.day(-102 + 30 * round.cast_signed());
            let (account, end) = (entitled_core::Id::from("umbrella"), start + TimeDelta::days(30));
            let key = PeriodKey {
                usage_id: account.clone(),
                account,
                feature: "api_calls".into(),
                round,
            };
            PeriodTotals {
                key,
                start: Some(start),
                end: Some(end),
                used,
                overage: 0,
                used_at: end,
                stripe_meter: None,
                due_at: None,
                closed_at: Some(end),
            }
        };
        let periods = Vec::from_iter((0..).zip([3100, 6400, 9700]).map(period));
        let mut tx = self.store.begin().await?;
        tx.lock_accounts(vec!["umbrella"]).await?;
        tx.save_periods(&periods).await?;
        let mut held = tx.usage(vec!["umbrella"]).await?;
        for it in held.values_mut() {
            let meter = it.usage.entry("api_calls".into()).or_default();
            (meter.tally.round, meter.tally.used, meter.start, meter.end) =
                (2, 9700.into(), Some(self.day(-42)), Some(self.day(-12)));
            (meter.used_at, meter.changed_at) = (self.day(-13), self.day(-13));
        }
        tx.save_usage(&held).await?;
        Ok(tx.finish().await?)
    }
}

pub async fn write(store: &Store, catalog: &Catalog) -> anyhow::Result<()> {
    let author = Author { store, catalog, now: Utc::now().trunc_subsecs(0) };
    let mut tx = store.begin().await?;
    tx.add_catalog(catalog, author.day(-130)).await?;
    tx.finish().await?;
    author.stories().await?;
    author.crowd().await?;
    author.periods().await
}
