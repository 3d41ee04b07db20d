//! The service under test, for one account.

use entitled_billing::{
    adapter::{Context, Pin},
    ledger::{Delivery, Key},
    problem::Problem,
    providers,
};
use entitled_core::{
    Id,
    account::Facts,
    answer::{Answer, Basis, Entitlements},
    catalog::Catalog,
    catalog_file,
    decide::{self, Meters, Question},
    provider::Provider,
    source::Author,
    subscription::Subscription,
    usage::Usage,
};
use serde_json::Value;

use super::{
    database::Database,
    life::{Plan, Position, Rules, Time},
};

const ACCOUNT: Id = Id::const_new("acme");

const BASIS: Basis = Basis { revision: 1, stale: false };

pub struct Service<'a> {
    catalog: &'a Catalog,
    pub database: Database,
}

pub fn catalog(rules: &Rules) -> Catalog {
    let Rules { reset, past_due_days, refill_when_past_due, downgrades, .. } = rules;
    let Rules { pause_collection, on_refund, on_dispute, .. } = rules;
    let trial = rules.trial_past_due_days.map(|days| format!("trial_past_due_days = {days}"));
    let trial = trial.unwrap_or_default();
    let mut text = format!(
        "[policy]
        past_due_days = {past_due_days}
        {trial}
        refill_when_past_due = {refill_when_past_due}
        downgrades = '{downgrades}'
        pause_collection = '{pause_collection}'
        on_subscription_refund = '{on_refund}'
        on_subscription_dispute = '{on_dispute}'
        [features]
        export = {{}}
        seats = {{ kind = 'limit' }}
        credits = {{ kind = 'metered', reset = '{reset}' }}\n"
    );
    for plan in Plan::ALL {
        let features = if plan == Plan::Free { "[]" } else { "['export']" };
        text += &format!(
            "[[plan]]
            id = '{plan}'
            features = {features}
            limits = {{ credits = {}, seats = {{ amount = 1, per_unit = true }} }}
            prices = ['{plan}_monthly', '{plan}_yearly']\n",
            plan.credits()
        );
    }
    catalog_file::parse(text.as_bytes()).unwrap()
}

impl<'a> Service<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        let mut database = Database::default();
        database.stored.accounts.insert(ACCOUNT, Some(Facts::default()));
        Self { catalog, database }
    }

    pub fn facts(&self) -> &Facts {
        self.database.stored.accounts[&ACCOUNT].as_ref().unwrap()
    }

    pub fn facts_mut(&mut self) -> &mut Facts {
        self.database.stored.accounts.get_mut(&ACCOUNT).unwrap().as_mut().unwrap()
    }

    pub fn write(&mut self, subscription: Subscription, now: Time) {
        let catalog = self.catalog;
        self.facts_mut().put(subscription, Author::Operator, catalog, now).unwrap();
    }

    /// An event that is listed as unlinked has the operator link its customer at once.
    pub fn receive(&mut self, provider: Provider, id: &str, payload: &Value, now: Time) {
        let (catalog, pin) = (self.catalog, &Pin::default());
        let context = Context { catalog, pin, delivery_id: id, received_at: now };
        let Some(event) = providers::read(provider, payload, context) else { return };
        let delivery = Delivery {
            provider,
            event: &event,
            received_at: now,
            payload: Some(&[]),
            replaces: None,
        };
        let before = self.facts().clone();
        let problem = self.database.run(catalog, now, |ledger| ledger.record(delivery)).problem;
        assert!(
            event.trouble.is_none() || problem == Some(Problem::NeedsApi),
            "{problem:?}: {payload}"
        );
        if let Some(customer) =
            event.customer.as_ref().filter(|_| problem == Some(Problem::Unlinked))
        {
            let customer = Key::new(provider, customer);
            self.database.run(catalog, now, |ledger| ledger.link_one(&customer, &ACCOUNT));
        }
        self.settle_debt(&before, now);
    }

    /// As the store does with each write of facts.
    fn settle_debt(&mut self, before: &Facts, now: Time) {
        let feature = self.catalog.feature("credits").unwrap();
        if feature.debt && self.database.usage.contains_key("credits") {
            for facts in [before, &self.facts().clone()] {
                let meter =
                    decide::catch_up(self.catalog, Some(facts), &self.database.usage, feature, now);
                self.database.usage.extend(meter.map(|meter| ("credits".into(), meter)));
            }
        }
    }

    pub fn check(&self, feature: &str, at: Time) -> Answer {
        let question =
            Question { feature, usage: Some(&self.database.usage), ..Default::default() };
        Answer::new(
            &decide::decide(self.catalog, Some(self.facts()), &question, at),
            feature,
            BASIS,
        )
    }

    pub fn spend(&mut self, quantity: u64, at: Time) -> bool {
        self.consume(quantity, false, at)
    }

    pub fn consume(&mut self, quantity: u64, already_used: bool, at: Time) -> bool {
        let question = Question {
            feature: "credits",
            quantity: Some(quantity),
            already_used,
            ..Default::default()
        };
        let facts = self.facts().clone();
        let meters = &mut Meters { account: &mut self.database.usage, member: &mut Usage::new() };
        let spent = decide::spend(self.catalog, Some(&facts), meters, &question, at);
        spent.unwrap().decision.allowed()
    }

    pub fn position(&self, at: Time) -> Position {
        let plan = |id: &Id| Plan::ALL.into_iter().find(|plan| plan.to_string() == *id).unwrap();
        let (export, credits) =
            (self.check("export", at), self.check("credits", at).quota.unwrap());
        let all = decide::overview(self.catalog, Some(self.facts()), &Question::default(), at);
        Position {
            plan: plan(&export.effective_plan),
            may_export: export.allowed(),
            seats: self.check("seats", at).quota.unwrap().limit.unwrap(),
            remaining: credits.remaining.unwrap(),
            resets_at: credits.resets_at,
            trialed: Entitlements::new(all, Default::default(), BASIS)
                .trialed_plans
                .iter()
                .map(plan)
                .collect(),
        }
    }
}
