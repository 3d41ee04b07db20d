//! The service under test, for one account and with no database.

use std::collections::BTreeMap;

use entitled_billing::{
    adapter::{Context, Pin},
    event::Reading,
    history, providers,
};
use entitled_core::{
    Id,
    account::Facts,
    answer::{Answer, Basis, Entitlements},
    catalog::Catalog,
    catalog_file, decide,
    decide::{Meters, Question},
    source::Author,
    subscription::{Provider, Subscription},
    usage::Usage,
};
use serde_json::Value;

use super::life::{Plan, Position, Rules, Time};

const BASIS: Basis = Basis { revision: 1, stale: false };

pub struct Service<'a> {
    catalog: &'a Catalog,
    /// By event id, each with its subject.
    readings: BTreeMap<Id, (Id, Reading)>,
    pub facts: Facts,
    pub usage: Usage,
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
        Self { catalog, readings: BTreeMap::new(), facts: Facts::default(), usage: Usage::new() }
    }

    pub fn write(&mut self, subscription: Subscription, now: Time) {
        self.facts.put(subscription, Author::Operator, self.catalog, now).unwrap();
    }

    /// A repeat is placed again, as after a replay or a link.
    pub fn receive(&mut self, provider: Provider, id: &str, payload: &Value, now: Time) {
        let (catalog, pin) = (self.catalog, &Pin::default());
        let context = Context { catalog, pin, delivery_id: id, received_at: now };
        let Some(event) = providers::read(provider, payload, context) else { return };
        assert_eq!(event.trouble, None, "{payload}");
        self.readings.insert(event.id, (event.subject.clone(), event.reading.unwrap()));

        let Some(root) = self.root(&event.subject) else { return };
        let of_root = |subject| self.root(subject) == Some(root);
        let family = self.readings.iter().filter(|(_, (subject, _))| of_root(subject));
        let events = Vec::from_iter(family.map(|(id, (_, reading))| (id.clone(), reading.clone())));
        if let Some((_, told)) = history::fold(&events).subscription {
            let id = self.facts.id_for(provider, root);
            let state = history::beside_held(&told, &events, self.facts.subscription(&id));
            let state = Subscription { id, provider: Some(provider), ..state };
            self.facts.put(state, Author::Events { on_buyers_word: false }, catalog, now).unwrap();
        }
    }

    /// The subscription that the subject is, or is part of.
    fn root<'s>(&'s self, subject: &'s Id) -> Option<&'s Id> {
        let mut own = self.readings.values().filter(|(it, _)| it == subject);
        own.find_map(|(_, reading)| match &reading.part_of {
            _ if reading.state().is_some() => Some(subject),
            whole => self.root(whole.as_ref().filter(|whole| *whole != subject)?),
        })
    }

    pub fn check(&self, feature: &str, at: Time) -> Answer {
        let question = Question { feature, usage: Some(&self.usage), ..Default::default() };
        Answer::new(&decide::decide(self.catalog, Some(&self.facts), &question, at), feature, BASIS)
    }

    pub fn spend(&mut self, quantity: u64, at: Time) -> bool {
        let question =
            Question { feature: "credits", quantity: Some(quantity), ..Default::default() };
        let meters = &mut Meters { account: &mut self.usage, member: &mut Usage::new() };
        let spent = decide::spend(self.catalog, Some(&self.facts), meters, &question, at);
        spent.unwrap().decision.allowed()
    }

    pub fn position(&self, at: Time) -> Position {
        let plan = |id: &Id| Plan::ALL.into_iter().find(|it| it.to_string() == *id).unwrap();
        let (export, credits) =
            (self.check("export", at), self.check("credits", at).quota.unwrap());
        let all = decide::overview(self.catalog, Some(&self.facts), &Question::default(), at);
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
