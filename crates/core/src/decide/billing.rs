//! What a billing page shows beside the verdicts.

use std::collections::BTreeMap;

use super::{Effect, Question, evaluation, grants};
use crate::{
    Id, Time,
    account::{Facts, TopUp},
    answer::Offer,
    catalog::{Catalog, Plan},
    grant::{Grant, Life, Stage},
};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Billing {
    /// The effective one.
    pub plan: Held,
    pub addons: Vec<Held>,
    /// Each with what is left of it.
    pub top_ups: Vec<(TopUp, u64)>,
    /// For each feature that paying would allow.
    pub offers: BTreeMap<String, Offer>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Held {
    pub id: Id,
    pub name: String,
    pub quantity: u32,
    pub renews_at: Option<Time>,
    pub ends_at: Option<Time>,
}

impl Held {
    fn endless(plan: &Plan) -> Self {
        Self {
            id: plan.id.as_str().into(),
            name: plan.name.clone(),
            quantity: 1,
            ..Self::default()
        }
    }

    fn of(grant: &Grant<'_>, at: Time) -> Self {
        let (renews_at, ends_at) = match (grant.stage(at), grant.life) {
            (Some(Stage::Grace | Stage::PastDue), Life::Through(last)) => (None, Some(last)),
            _ if grant.is_set_to_renew() => (grant.expires_at(), None),
            _ => (None, grant.expires_at()),
        };
        Self { quantity: grant.quantity, renews_at, ends_at, ..Self::endless(grant.plan) }
    }
}

/// The question's feature is ignored.
pub fn billing(
    catalog: &Catalog,
    facts: Option<&Facts>,
    question: &Question<'_>,
    at: Time,
) -> Billing {
    let grants = grants(catalog, facts, question, at);
    let (mut offers, mut top_ups) = (BTreeMap::new(), Vec::new());
    for (name, feature) in catalog.features() {
        let question = Question { feature: name, ..*question };
        let evaluation = evaluation(&grants, facts, &question);
        let verdict = evaluation.verdict(at);
        if verdict.reason.code.effect() == Effect::Paywall {
            offers
                .insert(name.to_owned(), evaluation.offer(feature, &verdict, &question, at).into());
        }
        let balances = evaluation.top_ups(at).map(|top_up| (top_up, evaluation.left_of(top_up)));
        top_ups.extend(
            balances
                .filter(|(_, left)| !left.is_zero())
                .map(|(top_up, left)| (top_up.clone(), left.floor())),
        );
    }
    top_ups.sort_by(|a, b| a.0.id.cmp(&b.0.id));
    // An extension matters only if what is paid for does not simply renew.
    let best = grants.live(at).next().map(|(grant, _)| grant);
    let renewing = grants.live(at).map(|(grant, _)| grant).find(|grant| {
        grant.will_simply_renew()
            && best.is_some_and(|best| best.is_fallback && best.plan.rank == grant.plan.rank)
    });
    let plan = renewing.or(best).map(|grant| Held::of(&grants.as_told(grant), at));
    Billing {
        plan: plan.unwrap_or_else(|| Held::endless(catalog.default_plan())),
        addons: grants.addons_in_force(at).map(|addon| Held::of(addon, at)).collect(),
        top_ups,
        offers,
    }
}
