//! The turns in an account's life that others are told of. [`LastNotified`]'s serde names are a released
//! format.

use serde::{Deserialize, Serialize};

use super::{
    grants::{Grants, Transition},
    reason::Code,
};
use crate::{
    Id, Time,
    account::{Facts, State},
    catalog::Catalog,
    grant::{Basis, Stage},
    period::days,
};

/// Where an account stood when it was last looked at.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LastNotified {
    pub at: Time,
    /// The effective plan.
    pub plan: Id,
    #[serde(rename = "footing")]
    pub state: PlanState,
    /// When the plan ends, if its customer should be reminded.
    pub ends: Option<Time>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PlanState {
    /// Nothing paid for is or was live.
    Free,
    Paid,
    Grace,
    Lapsed,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Milestone {
    Upgraded,
    Downgraded,
    /// With the reminder's number of days.
    Ending(u32),
    GraceBegun,
    Lapsed,
    Restored,
}

/// Where an account stands now.
pub struct Position {
    pub notified: LastNotified,
    pub trial: bool,
    /// Why it is in grace or lapsed.
    pub reason: Option<Code>,
    /// In grace, when access stops.
    pub grace_until: Option<Time>,
    /// When to look again if nothing is written meanwhile.
    pub next: Option<Time>,
}

pub fn position(
    catalog: &Catalog,
    facts: Option<&Facts>,
    before: Option<&LastNotified>,
    at: Time,
) -> Position {
    let sources = facts.map(|facts| facts.sources.as_slice()).unwrap_or_default();
    let grants = Grants::new(catalog, sources, catalog.policy.grace_days, at);
    let (plan, default_rank) = (grants.effective_plan(at), catalog.default_plan().rank);
    let live = grants.live(at).next().filter(|(grant, _)| grant.plan.rank != default_rank);
    // The one that was in force, rather than a higher one that ended long ago.
    let lapsed = grants.lapsed(at).filter(|(grant, _)| grant.basis != Basis::Checkout);
    let lapsed =
        lapsed.min_by_key(|(grant, _)| before.is_none_or(|before| before.plan != grant.plan.id));
    let (state, reason) = match (live, lapsed) {
        (Some((_, Stage::Grace)), _) => (PlanState::Grace, Some(Code::GracePeriod)),
        (Some((_, Stage::PastDue)), _) => (PlanState::Grace, Some(Code::PastDue)),
        (Some(_), _) => (PlanState::Paid, None),
        (None, Some((_, code))) => (PlanState::Lapsed, Some(code)),
        (None, None) => (PlanState::Free, None),
    };
    let last = live.and_then(|(grant, _)| grant.last_live());
    let is_active = facts.is_some_and(|facts| facts.state == State::Active);
    // Nothing ends for a customer whose next subscription takes over.
    let falls = last.is_some_and(|last| {
        grants.effective_plan(Transition::RightAfter(last).shows_at()).rank < plan.rank
    });
    let ending =
        live.filter(|(grant, stage)| *stage == Stage::Running && !grant.will_simply_renew());
    let ends = ending.filter(|_| is_active && falls).and_then(|(grant, _)| grant.expires_at());

    let next = grants
        .stage_transitions()
        .map(Transition::shows_at)
        .chain(reminders(catalog, ends).map(|(_, moment)| moment));
    Position {
        notified: LastNotified { at, plan: plan.id.as_str().into(), state, ends },
        trial: live
            .map(|(grant, _)| grant)
            .or(lapsed.map(|(grant, _)| grant))
            .is_some_and(|grant| grant.basis == Basis::Trial),
        reason,
        grace_until: last.filter(|_| state == PlanState::Grace),
        next: next.filter(|next| *next > at).min(),
    }
}

/// Each reminder's number of days, and its moment.
fn reminders(catalog: &Catalog, ends: Option<Time>) -> impl Iterator<Item = (u32, Time)> {
    catalog
        .policy
        .reminder_days
        .iter()
        .filter_map(move |&count| Some((count, ends?.checked_sub_signed(days(count))?)))
}

/// What happened in between. However long that was, only what still holds is told.
pub fn between(catalog: &Catalog, old: &LastNotified, new: &LastNotified) -> Vec<Milestone> {
    let rank = |plan: &str| catalog.plan(plan).map(|plan| plan.rank);
    let (from, to) = (rank(&old.plan), rank(&new.plan));
    let plan_change = match from {
        // The catalog no longer has that name. It was most likely renamed.
        None => (old.state, new.state)
            .eq(&(PlanState::Paid, PlanState::Free))
            .then_some(Milestone::Downgraded),
        Some(_) if to > from => Some(Milestone::Upgraded),
        Some(_) => (to < from).then_some(Milestone::Downgraded),
    };

    let mut milestones = match (old.state, new.state) {
        (PlanState::Paid | PlanState::Grace, PlanState::Lapsed) => vec![Milestone::Lapsed],
        (PlanState::Lapsed, PlanState::Paid) => vec![Milestone::Restored],
        // A lower plan that is left standing restores nothing.
        (PlanState::Grace, PlanState::Paid) if to >= from => {
            [Milestone::Restored].into_iter().chain(plan_change).collect()
        }
        (before, PlanState::Grace) if before != PlanState::Grace => {
            plan_change.into_iter().chain([Milestone::GraceBegun]).collect()
        }
        _ => Vec::from_iter(plan_change),
    };
    // A reminder whose moment was past when its end became known is never sent.
    let due = reminders(catalog, new.ends.filter(|_| new.ends == old.ends))
        .filter(|(_, moment)| old.at < *moment && *moment <= new.at);
    milestones.extend(due.map(|(count, _)| count).min().map(Milestone::Ending));
    milestones
}

#[cfg(test)]
mod tests {
    use super::{Milestone::*, *};
    use crate::subscription::{Status, Subscription};

    fn day(count: u32) -> Time {
        Time::UNIX_EPOCH + days(count)
    }

    fn catalog() -> Catalog {
        crate::catalog_file::parse(
            b"policy.grace_days = 2\nplan = [{ id = 'free' }, { id = 'pro' }, { id = 'team' }]",
        )
        .unwrap()
    }

    fn pro(status: Status, auto_renew: bool) -> Subscription {
        Subscription {
            plan: Some("pro".into()),
            status,
            period_end: Some(day(30)),
            auto_renew,
            ..Default::default()
        }
    }

    fn told(subscriptions: &[Subscription], at: Time) -> Position {
        position(
            &catalog(),
            Some(&Facts {
                sources: subscriptions.iter().cloned().map(Into::into).collect(),
                ..Facts::default()
            }),
            None,
            at,
        )
    }

    /// Looks again whenever asked to, from day 0 on.
    fn life(subscriptions: &[Subscription]) -> Vec<(i64, Milestone)> {
        let (mut now, mut milestones) = (told(subscriptions, day(0)), Vec::new());
        while let Some(next) = now.next {
            let then = told(subscriptions, next);
            milestones.extend(
                between(&catalog(), &now.notified, &then.notified)
                    .into_iter()
                    .map(|milestone| ((next - day(0)).num_days(), milestone)),
            );
            now = then;
        }
        milestones
    }

    #[test]
    fn an_ending_plan_is_announced_and_a_renewing_one_is_not() {
        let ending =
            [(23, Ending(7)), (27, Ending(3)), (29, Ending(1)), (30, GraceBegun), (32, Lapsed)];
        assert_eq!(life(&[pro(Status::Active, false)]), ending);
        assert_eq!(life(&[pro(Status::Trialing, true)])[..3], ending[..3]);
        assert_eq!(life(&[pro(Status::Active, true)]), [(31, GraceBegun), (32, Lapsed)]);
    }

    #[test]
    fn nothing_ends_when_another_subscription_takes_over() {
        let next = Subscription {
            plan: Some("team".into()),
            starts_at: Some(day(30)),
            period_end: None,
            ..pro(Status::Active, false)
        };
        assert_eq!(life(&[pro(Status::Active, false), next]), [(30, Upgraded)]);
    }

    #[test]
    fn a_lapse_is_told_of_the_plan_that_was_in_force() {
        let old_trial = Subscription { plan: Some("team".into()), ..pro(Status::Trialing, false) };
        let before =
            LastNotified { at: day(99), plan: "pro".into(), state: PlanState::Paid, ends: None };
        let facts = Facts {
            sources: vec![old_trial.into(), pro(Status::Unpaid, true).into()],
            ..Facts::default()
        };
        let now = position(&catalog(), Some(&facts), Some(&before), day(100));
        assert_eq!((now.reason, now.trial), (Some(Code::PaymentRequired), false));
    }

    #[test]
    fn a_renamed_plan_is_no_news() {
        for subscriptions in [vec![], vec![pro(Status::Active, true)]] {
            let now = told(&subscriptions, day(1)).notified;
            assert_eq!(
                between(&catalog(), &LastNotified { plan: "old".into(), ..now.clone() }, &now),
                []
            );
        }
    }

    #[test]
    fn after_a_long_absence_only_what_still_holds_is_told() {
        let subscription = [pro(Status::Active, false)];
        let after = |days| {
            between(
                &catalog(),
                &told(&subscription, day(0)).notified,
                &told(&subscription, day(days)).notified,
            )
        };
        assert_eq!((after(28), after(40)), (vec![Ending(3)], vec![Lapsed]));
    }

    #[test]
    fn a_first_payment_is_an_upgrade_and_a_later_one_restores() {
        let after = |status| {
            between(
                &catalog(),
                &told(&[pro(status, true)], day(1)).notified,
                &told(&[pro(Status::Active, true)], day(2)).notified,
            )
        };
        assert_eq!(
            (after(Status::Incomplete), after(Status::Unpaid)),
            (vec![Upgraded], vec![Restored])
        );
    }
}
