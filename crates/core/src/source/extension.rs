//! More time on one plan or add-on, given by hand.

use super::{Projection, SourceRef};
use crate::{
    Id, Time,
    catalog::Catalog,
    grant::{Basis, Grant, Life, Term},
    period::Cycle,
    subscription::{Status, Subscription},
};

/// Begins each one's id, which no provider's event can reach.
const PREFIX: &str = "extension:";

crate::fact! {
    #[derive(Eq, PartialOrd, Ord)]
    pub struct Extension {
        required {
            id: Id,
            plan: Id,
            quantity: u32,
            /// No grace follows it.
            ends_at: Time,
        }
        optional {
            is_trial: bool,
            /// Where the paid time ended. Long allowances do not reset after it.
            paid_until: Option<Time>,
            /// What the extended grant's periods are counted from.
            anchor: Option<Time>,
        }
    }
}

impl Extension {
    /// Units of one plan that end apart are numbered from 0.
    pub fn id_for(plan: &str, number: usize) -> Id {
        match number {
            0 => compact_str::format_compact!("{PREFIX}{plan}"),
            _ => compact_str::format_compact!("{PREFIX}{plan}:{number}"),
        }
    }

    fn status(&self) -> Status {
        if self.is_trial { Status::Trialing } else { Status::Active }
    }

    pub(super) fn shown(&self) -> Subscription {
        Subscription {
            id: self.id.clone(),
            plan: Some(self.plan.clone()),
            quantity: Some(self.quantity),
            status: self.status(),
            trial_end: Some(self.ends_at).filter(|_| self.is_trial),
            period_start: self.paid_until,
            period_end: Some(self.ends_at),
            cancel_at: Some(self.ends_at),
            anchor: self.anchor,
            ..Subscription::default()
        }
    }

    /// `None` unless an extension would be shown as exactly this subscription.
    pub(super) fn shown_as(shown: &Subscription) -> Option<Self> {
        shown.id.strip_prefix(PREFIX)?;
        let extension = Self {
            id: shown.id.clone(),
            plan: shown.plan.clone()?,
            quantity: shown.quantity?,
            ends_at: shown.period_end?,
            is_trial: shown.status == Status::Trialing,
            paid_until: shown.period_start,
            anchor: shown.anchor,
        };
        (extension.shown() == shown.stated()).then_some(extension)
    }

    pub(super) fn project<'a>(
        &'a self,
        catalog: &'a Catalog,
        source: SourceRef<'a>,
        into: &mut Projection<'a>,
    ) {
        let Some(plan) = catalog.plan(&self.plan) else {
            return into.unmapped.push((&self.plan, None));
        };
        let Self { ends_at, paid_until, anchor, .. } = *self;
        let (plan, basis) = match self.is_trial {
            true => (catalog.on_trial(plan), Basis::Trial),
            false => (plan, Basis::Payment),
        };
        let mut grant = Grant {
            basis,
            status: self.status(),
            is_fallback: true,
            term: Term {
                cycle: Cycle { anchor, paid_until, ..Cycle::default() },
                began: anchor.or(paid_until).or(Some(ends_at)),
                ..Term::default()
            },
            ..Grant::endless(source, plan, self.quantity)
        };
        if !catalog.is_default(plan) {
            (grant.life, grant.end) = (Life::Through(ends_at), Some(ends_at));
            grant.stop = Some((ends_at, basis.runs_out_as()));
        }
        into.add(grant);
    }
}
