//! What a write does to an account's access, in words.

use chrono::TimeDelta;

use super::{
    Time,
    account::{Facts, State},
    catalog::Catalog,
    changes,
    decide::{self, Code, Overview, Question},
    source::Extension,
};

#[derive(Debug, Default)]
pub struct Effect {
    pub created: bool,
    /// What it may now do that it could not, and the reverse.
    pub access: Vec<String>,
    /// What was newly granted with no end or no limit.
    pub warnings: Vec<String>,
    /// The same as in its history.
    pub changes: Vec<String>,
}

pub fn when(at: Time) -> String {
    at.format("%Y-%m-%d %H:%M UTC").to_string()
}

impl Effect {
    /// Amounts are those given, whatever has been used of them.
    pub fn between(
        catalog: &Catalog,
        before: Option<&Facts>,
        after: Option<&Facts>,
        now: Time,
    ) -> Self {
        if before == after {
            return Self::default();
        }
        let [old, new] = [before, after]
            .map(|facts| decide::overview(catalog, facts, &Question::default(), now));
        let (old_plan, new_plan) = (plan(catalog, &old), plan(catalog, &new));
        let mut access = Vec::from_iter(
            (old_plan != new_plan).then(|| format!("plan: {new_plan} (was {old_plan})")),
        );
        let (mut gained, mut lost, mut amounts) = (Vec::new(), Vec::new(), Vec::new());
        let mut warnings = after.map(|after| unbounded(catalog, before, after)).unwrap_or_default();
        for ((name, old_code, old_budget), (_, code, budget)) in
            old.features.iter().zip(&new.features)
        {
            let holds = |code: &Code| code.allows() || *code == Code::LimitExceeded;
            let [from, to] = [old_budget, budget].map(|side| side.map(|budget| budget.limit()));
            match (holds(old_code), holds(code), from.zip(to)) {
                (true, false, _) => lost.push(*name),
                (had, true, Some((from, to))) if from != to || !had => {
                    amounts.push(format!("{name}: {} (was {})", amount(to), amount(from)));
                    warnings.extend(to.is_none().then(|| format!("{name} is now unlimited")));
                }
                (false, true, _) => gained.push(*name),
                _ => {}
            }
        }
        for (verb, mut names) in [("gains", gained), ("loses", lost)] {
            names.sort_unstable();
            access.extend((!names.is_empty()).then(|| format!("{verb} {}", names.join(", "))));
        }
        warnings.extend(after.and_then(|after| about_extension(before, after, now)));
        amounts.sort();
        warnings.sort();
        access.extend(amounts);
        Self {
            created: before.is_none(),
            access,
            warnings,
            changes: changes::between(before, after),
        }
    }
}

/// What a new extension does that may surprise.
fn about_extension(before: Option<&Facts>, after: &Facts, now: Time) -> Option<String> {
    let is_new =
        |new: &&Extension| before.is_none_or(|old| old.extensions().all(|old| old != *new));
    let longest = after.extensions().filter(is_new).max_by_key(|extension| extension.ends_at)?;
    if after.state != State::Active {
        return Some(format!("the account is {}, and so stays locked out", after.state));
    }
    let end =
        Some(longest.ends_at).filter(|_| longest.paid_until > Some(now + TimeDelta::days(45)))?;
    Some(format!("it now has access until {}, even if it cancels or is refunded before", when(end)))
}

fn amount(limit: Option<u64>) -> String {
    limit.map_or("unlimited".into(), |limit| limit.to_string())
}

fn plan(catalog: &Catalog, overview: &Overview<'_>) -> String {
    let name = &overview.effective_plan.name;
    match overview.plan_until {
        Some(end) => format!("{name} until {}", when(end)),
        None if catalog.is_default(overview.effective_plan) => name.clone(),
        None => format!("{name} with no end"),
    }
}

fn unbounded(catalog: &Catalog, before: Option<&Facts>, after: &Facts) -> Vec<String> {
    let before = before.cloned().unwrap_or_default();
    let is_endless = |state: &&_| decide::never_expires(catalog, state);
    let subscriptions = after.subscriptions().filter(is_endless).filter(|new| {
        before.subscription(&new.id).filter(is_endless).is_none_or(|old| old.plan != new.plan)
    });
    let overrides = after.overrides.iter().filter(|exception| {
        let is_gift = exception.allow.unwrap_or(exception.extra.is_some());
        is_gift && exception.expires_at.is_none() && !before.overrides.contains(exception)
    });
    let beta = "as a beta participant it has every feature, with no end";
    (subscriptions.map(|state| format!("subscription {} never expires", state.id)))
        .chain(
            overrides
                .map(|exception| format!("the override of {} never expires", exception.feature)),
        )
        .chain((after.beta && !before.beta).then(|| beta.into()))
        .collect()
}
