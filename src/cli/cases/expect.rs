//! What a case expects of its decision.

use std::{collections::BTreeMap, fmt::Display};

use entitled_core::{
    answer::Quota,
    catalog::Setting,
    decide::{Code, Decision, Phase, Remedy},
    input::toml_file::{Moment, text},
};
use serde::Deserialize;
use serde_json::json;
use toml::Value;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expect {
    allowed: bool,
    reason: Option<Code>,
    context: Option<Code>,
    effective_plan: Option<String>,
    required_plan: Option<String>,
    required_addon: Option<String>,
    required_pack: Option<String>,
    limited_by: Option<String>,
    upgrade_url: Option<String>,
    remedy: Option<Remedy>,
    phase: Option<Phase>,
    days_until_expiration: Option<i32>,
    expires_at: Option<Moment>,
    valid_until: Option<Moment>,
    message_contains: Option<String>,
    /// A number, or "unlimited".
    limit: Option<Value>,
    remaining: Option<Value>,
    used: Option<u64>,
    overage: Option<u64>,
    resets_at: Option<Moment<false>>,
    rolled_over: Option<u64>,
    debt: Option<u64>,
    #[serde(default)]
    pools: BTreeMap<String, ExpectQuota>,
    #[serde(default)]
    values: BTreeMap<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ExpectQuota {
    limit: Option<Value>,
    remaining: Option<Value>,
    used: Option<u64>,
    overage: Option<u64>,
    resets_at: Option<Moment<false>>,
    rolled_over: Option<u64>,
    debt: Option<u64>,
}

#[derive(Default)]
struct Faults(Vec<String>);

impl Faults {
    fn compare<T: PartialEq + Display>(
        &mut self,
        name: &str,
        expected: Option<T>,
        actual: Option<T>,
    ) {
        if let Some(expected) = expected.filter(|it| Some(it) != actual.as_ref()) {
            let actual = actual.map_or_else(|| "none".into(), |it| it.to_string());
            self.0.push(format!("{name}: expected {expected}, got {actual}"));
        }
    }

    fn compare_quota(&mut self, prefix: &str, expected: &ExpectQuota, actual: Option<Quota>) {
        let name = |key: &str| format!("{prefix}{key}");
        let amount = |it: Option<u64>| it.map_or("unlimited".into(), |it| it.to_string());
        self.compare(
            &name("limit"),
            expected.limit.clone().map(text),
            actual.map(|it| amount(it.limit)),
        );
        self.compare(
            &name("remaining"),
            expected.remaining.clone().map(text),
            actual.map(|it| amount(it.remaining)),
        );
        self.compare(&name("used"), expected.used, actual.map(|it| it.used));
        self.compare(&name("overage"), expected.overage, actual.map(|it| it.overage));
        self.compare(
            &name("resets_at"),
            expected.resets_at.map(|it| it.0),
            actual.and_then(|it| it.resets_at),
        );
        self.compare(&name("rolled_over"), expected.rolled_over, actual.map(|it| it.rolled_over));
        self.compare(&name("debt"), expected.debt, actual.map(|quota| quota.debt));
    }
}

impl Expect {
    pub fn faults(
        &self,
        decision: &Decision<'_>,
        values: &BTreeMap<String, Setting>,
    ) -> Vec<String> {
        let (mut faults, standing) = (Faults::default(), &decision.standing);
        faults.compare("allowed", Some(self.allowed), Some(decision.allowed()));
        faults.compare("reason", self.reason, Some(decision.reason.code));
        faults.compare(
            "effective_plan",
            self.effective_plan.as_ref(),
            Some(&decision.effective_plan.id),
        );
        let offer = &decision.offer;
        let [plan, addon] = [offer.plan, offer.addon].map(|it| it.map_or("", |plan| &plan.id));
        faults.compare("required_plan", self.required_plan.as_deref(), Some(plan));
        faults.compare("required_addon", self.required_addon.as_deref(), Some(addon));
        faults.compare(
            "required_pack",
            self.required_pack.as_deref(),
            Some(offer.pack.map_or("", |pack| &pack.id)),
        );
        faults.compare(
            "limited_by",
            self.limited_by.as_deref(),
            Some(decision.limited_by.unwrap_or_default()),
        );
        faults.compare("upgrade_url", self.upgrade_url.as_ref(), offer.url.as_ref());
        faults.compare("remedy", self.remedy, offer.remedy);
        faults.compare("phase", self.phase, Some(standing.phase));
        faults.compare(
            "days_until_expiration",
            self.days_until_expiration,
            standing.days_until_expiration,
        );
        faults.compare("expires_at", self.expires_at.map(|it| it.0), standing.expires_at);
        faults.compare("valid_until", self.valid_until.map(|it| it.0), decision.valid_until);

        let Self { used, overage, resets_at, rolled_over, debt, .. } = *self;
        let own = ExpectQuota {
            limit: self.limit.clone(),
            remaining: self.remaining.clone(),
            used,
            overage,
            resets_at,
            rolled_over,
            debt,
        };
        faults.compare_quota("", &own, decision.budget.map(Quota::from));
        for (name, expected) in &self.pools {
            let pool = decision.pools.iter().find(|pool| pool.name == name);
            faults.compare_quota(
                &format!("pools.{name}."),
                expected,
                pool.map(|pool| pool.budget.into()),
            );
        }
        for (name, expected) in &self.values {
            let actual = values.get(name);
            faults.compare(name, Some(json!(expected)), actual.map(|it| json!(it)));
        }

        let mut context = decision.context.iter().map(|reason| reason.code);
        let nearest = context.clone().find(|code| Some(*code) == self.context).or(context.next());
        faults.compare("context", self.context, nearest);
        if let Some(text) =
            self.message_contains.as_ref().filter(|it| !standing.message.contains(*it))
        {
            faults.0.push(format!("message_contains: {text:?} is not in {:?}", standing.message));
        }
        faults.0
    }
}
