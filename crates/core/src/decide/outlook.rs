//! What the clock will do to an account if nothing is written.

use super::{Phase, Question, evaluation, grants, grants::Transition, standing};
use crate::{
    Time,
    account::Facts,
    catalog::{Catalog, Plan},
    period::days,
};

const MAX_FORECASTS: usize = 20;

pub struct Forecast {
    pub at: Time,
    pub effective_plan: String,
    pub phase: Phase,
    pub gained: Vec<String>,
    pub lost: Vec<String>,
}

/// Soonest first. The question's feature is ignored.
pub fn outlook<'a>(
    catalog: &'a Catalog,
    facts: Option<&'a Facts>,
    question: &Question<'_>,
    at: Time,
) -> Vec<Forecast> {
    let grants = grants(catalog, facts, question, at);
    let grants = grants.for_foresight(at).unwrap_or(grants);
    let of =
        |(feature, _)| (feature, evaluation(&grants, facts, &Question { feature, ..*question }));
    let features = Vec::from_iter(catalog.features().map(of));
    let warnings = grants
        .expiries()
        .filter_map(|end| end.checked_sub_signed(days(catalog.policy.warning_days)));
    let mut turns: Vec<Transition> =
        grants.stage_transitions().chain(warnings.map(Transition::At)).collect();
    turns.extend(
        features.iter().flat_map(|(_, evaluation)| evaluation.transitions_but_expiries(at)),
    );
    let top_ups = facts.iter().flat_map(|facts| &facts.top_ups);
    let mut expiries =
        Vec::from_iter(top_ups.filter_map(|top_up| top_up.expires_at).map(Transition::RightAfter));
    for list in [&mut turns, &mut expiries] {
        list.retain(|turn| turn.shows_at() > at && grants.foresees(*turn));
        list.sort_unstable_by_key(|turn| (turn.shows_at(), turn.instant()));
        list.dedup();
    }

    let state = |turn: &Transition| {
        let at = turn.shows_at();
        State {
            plan: grants.effective_plan(at),
            phase: standing(&grants, question, at).phase,
            allowed: features
                .iter()
                .map(|(_, evaluation)| evaluation.verdict(at).reason.code.allows())
                .collect(),
        }
    };
    let only_in = |one: &State<'_>, other: &State<'_>| {
        let verdicts = features.iter().zip(one.allowed.iter().zip(&other.allowed));
        let only = verdicts.filter(|(_, verdicts)| *verdicts == (&true, &false));
        let mut names = Vec::from_iter(only.map(|((name, _), _)| name.to_string()));
        names.sort();
        names
    };
    let (mut before, mut forecasts) = (state(&Transition::At(at)), Vec::new());
    let (mut turns, mut expiries) = (turns.as_slice(), expiries.as_slice());
    while forecasts.len() < MAX_FORECASTS {
        // Between two other transitions top-ups only run down, so their expiries can be bisected.
        let sooner = expiries.partition_point(|expiry| {
            turns.first().is_none_or(|next| expiry.shows_at() < next.shows_at())
        });
        let idle = expiries.split_at(sooner).0.partition_point(|expiry| state(expiry) == before);
        expiries = expiries.split_at(idle).1;
        let list = if idle < sooner { &mut expiries } else { &mut turns };
        let Some(turn) = list.split_off_first() else { break };
        let after = state(turn);
        forecasts.extend((after != before).then(|| Forecast {
            at: turn.instant(),
            effective_plan: after.plan.id.clone(),
            phase: after.phase,
            gained: only_in(&after, &before),
            lost: only_in(&before, &after),
        }));
        before = after;
    }
    forecasts
}

/// What a forecast tells of.
#[derive(PartialEq)]
struct State<'a> {
    plan: &'a Plan,
    phase: Phase,
    /// In the catalog's order.
    allowed: Vec<bool>,
}
