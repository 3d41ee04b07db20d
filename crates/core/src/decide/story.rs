//! One account's life, written as the service writes it, for tests of its meters.

use chrono::TimeDelta;

use super::*;
use crate::{
    account::TopUp,
    answer::Quota,
    source::Author,
    subscription::Status,
    usage::{Draw, Meter},
};

pub const FEATURE: &str = "credits";

pub struct Story {
    pub catalog: Catalog,
    pub facts: Facts,
    pub usage: Usage,
    pub member: Usage,
    pub now: Time,
}

/// 1 April 2027, which begins a month of 30 days.
pub fn day(number: i64) -> Time {
    Time::UNIX_EPOCH + TimeDelta::days(20_909 + number)
}

impl Story {
    pub fn new(catalog: &str) -> Self {
        let catalog = crate::catalog_file::parse(catalog.as_bytes()).unwrap();
        let (usage, member) = Default::default();
        Self { catalog, facts: Facts::default(), usage, member, now: day(0) }
    }

    /// On Pro, of three plans. `keys` are the feature's, and `limits` those of Pro and Team.
    pub fn on_pro(policy: &str, keys: &str, [pro, team]: [&str; 2]) -> Self {
        let mut story = Self::new(&format!(
            r#"policy = {{ {policy} }}
            features.credits = {{ kind = "metered", {keys} }}
            plan = [{{ id = "free" }}, {{ id = "pro", limits.credits = {pro} }},
                {{ id = "team", limits.credits = {team} }}]"#
        ));
        story.subscribe("pro", 1);
        story
    }

    pub fn write(&mut self, change: impl FnOnce(&mut Facts, &Catalog)) {
        let (old, Self { catalog, facts, usage, now, .. }) = (self.facts.clone(), self);
        change(facts, catalog);
        facts.prorations = prorations(catalog, Some(&old), facts, *now);
        let feature = catalog.feature(FEATURE).unwrap();
        let owes = |meter: &Meter| meter.is_unsettled(facts.top_ups.iter());
        if feature.debt && usage.get(FEATURE).is_some_and(owes) {
            for facts in [&old, facts] {
                let meter = catch_up(catalog, Some(facts), usage, feature, *now).unwrap();
                usage.insert(FEATURE.into(), meter);
            }
        }
    }

    pub fn put(&mut self, state: Subscription) {
        let (state, now) =
            (Subscription { id: "main".into(), starts_at: Some(day(0)), ..state }, self.now);
        self.write(|facts, catalog| {
            assert!(facts.put(state, Author::Operator, catalog, now).unwrap())
        });
    }

    pub fn subscribe(&mut self, plan: &str, quantity: u32) {
        let (plan, quantity) = (Some(plan.into()), Some(quantity));
        self.put(Subscription { plan, quantity, status: Status::Active, ..Default::default() });
    }

    pub fn top_up(&mut self, id: &str, amount: u64, expires_at: Option<Time>) {
        let (top_up, now) =
            (TopUp { id: id.into(), feature: FEATURE.into(), amount, expires_at }, self.now);
        self.write(|facts, _| facts.put_top_up(top_up, now).unwrap());
    }

    /// What it drew from each meter. Nothing if it is denied.
    pub fn try_use(
        &mut self,
        feature: &str,
        quantity: u64,
        already_used: bool,
    ) -> Vec<(&str, Draw)> {
        let quantity = Some(quantity);
        let question =
            Question { feature, member: "ann", quantity, already_used, ..Default::default() };
        let mut meters = Meters { account: &mut self.usage, member: &mut self.member };
        let spent = spend(&self.catalog, Some(&self.facts), &mut meters, &question, self.now);
        spent.unwrap().parts.into_iter().map(|part| (&*part.feature.name, part.draw)).collect()
    }

    pub fn consume(&mut self, quantity: u64) -> Draw {
        self.try_use(FEATURE, quantity, false).pop().expect("it was denied").1
    }

    pub fn already_used(&mut self, quantity: u64) -> Draw {
        self.try_use(FEATURE, quantity, true).pop().expect("it was denied").1
    }

    pub fn give_back(&mut self, feature: &str, draw: &Draw, part: Amount) {
        let per_member = self.catalog.feature(feature).unwrap().per_member;
        let usage = if per_member { &mut self.member } else { &mut self.usage };
        give_back(&self.catalog, Some(&self.facts), (feature, usage), (draw, part), self.now);
    }

    pub fn release(&mut self, draw: &Draw, part: u64) {
        self.give_back(FEATURE, draw, part.into());
    }

    pub fn check(&self, feature: &str, quantity: u64) -> Decision<'_> {
        let (usage, member_usage, quantity) =
            (Some(&self.usage), Some(&self.member), Some(quantity));
        let question = Question { feature, usage, member_usage, quantity, ..Default::default() };
        decide(&self.catalog, Some(&self.facts), &question, self.now)
    }

    pub fn quota(&self) -> Quota {
        self.check(FEATURE, 1).budget.unwrap().into()
    }

    /// Its limit, and what is used, remains and is owed.
    pub fn counts(&self) -> [u64; 4] {
        let Quota { limit, used, remaining, debt, .. } = self.quota();
        [limit.unwrap(), used, remaining.unwrap(), debt]
    }

    pub fn left_of(&self, id: &str) -> u64 {
        self.usage[FEATURE].left_of(self.facts.top_up(id).unwrap()).floor()
    }
}
