//! Sources, and the grants that they come to.
//!
//! A source is what one party said. All knowledge of statuses, grace, refunds, passes and
//! extensions ends in [`project`], which has no clock.

mod extension;
mod order;
mod paid_for;
pub mod placeholder;
mod put;
mod subscription;
#[cfg(test)]
mod term_tests;
#[cfg(test)]
mod tests;
mod trial;
mod waiting;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use self::{extension::Extension, order::Order, placeholder::Placeholder, put::Author};
use crate::{
    Id, Time,
    catalog::{Catalog, Line, Mapping, Plan},
    grant::Grant,
    packing::{Packed, pack_tagged},
    subscription::Subscription,
};

/// An account's sources share one set of ids. The API and the store show each as a subscription.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "Subscription", into = "Subscription")]
pub enum Source {
    /// Kept by a provider or by hand.
    Subscription(Subscription),
    Order(Order),
    Placeholder(Placeholder),
    Extension(Extension),
}

/// The one place that tells the kinds apart.
impl From<Subscription> for Source {
    fn from(shown: Subscription) -> Self {
        match Extension::shown_as(&shown) {
            Some(extension) => Self::Extension(extension),
            None if placeholder::is_id(&shown.id) => Self::Placeholder(Placeholder(shown)),
            None if shown.one_time => Self::Order(Order(shown)),
            None => Self::Subscription(shown),
        }
    }
}

impl From<Source> for Subscription {
    fn from(source: Source) -> Self {
        match source {
            Source::Subscription(state)
            | Source::Order(Order(state))
            | Source::Placeholder(Placeholder(state)) => state,
            Source::Extension(extension) => extension.shown(),
        }
    }
}

impl Source {
    pub fn id(&self) -> &Id {
        match self {
            Self::Subscription(state)
            | Self::Order(Order(state))
            | Self::Placeholder(Placeholder(state)) => &state.id,
            Self::Extension(extension) => &extension.id,
        }
    }

    /// What was bought, and how its payments stand. `None` for a source that nobody paid for.
    pub fn state(&self) -> Option<&Subscription> {
        match self {
            Self::Subscription(state)
            | Self::Order(Order(state))
            | Self::Placeholder(Placeholder(state)) => Some(state),
            Self::Extension(_) => None,
        }
    }

    pub fn shown(&self) -> Cow<'_, Subscription> {
        self.state().map_or_else(|| Cow::Owned(self.clone().into()), Cow::Borrowed)
    }

    pub fn extension(&self) -> Option<&Extension> {
        if let Self::Extension(extension) = self { Some(extension) } else { None }
    }

    pub fn placeholder(&self) -> Option<&Placeholder> {
        if let Self::Placeholder(placeholder) = self { Some(placeholder) } else { None }
    }
}

impl Packed for Source {
    fn pack(&self, out: &mut Vec<u8>) {
        match self {
            Self::Subscription(state) => pack_tagged(0, state, out),
            Self::Order(Order(state)) => pack_tagged(1, state, out),
            Self::Placeholder(Placeholder(state)) => pack_tagged(2, state, out),
            Self::Extension(extension) => pack_tagged(3, extension, out),
        }
    }

    #[inline]
    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Some(match bytes.split_off_first()? {
            0 => Self::Subscription(Packed::unpack(bytes)?),
            1 => Self::Order(Order(Packed::unpack(bytes)?)),
            2 => Self::Placeholder(Placeholder(Packed::unpack(bytes)?)),
            _ => Self::Extension(Packed::unpack(bytes)?),
        })
    }
}

/// Names a grant's source, and keeps from the decision what the source says.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceRef<'a> {
    pub id: &'a str,
    source: &'a Source,
}

/// What some sources give, at all times, in no order.
#[derive(Default)]
pub struct Projection<'a> {
    pub plans: SmallVec<[Grant<'a>; 2]>,
    pub addons: Vec<Grant<'a>>,
    /// Each plan or price that the catalog lacks, with the start of its source.
    pub unmapped: Vec<(&'a str, Option<Time>)>,
}

pub fn project<'a>(catalog: &'a Catalog, sources: &'a [Source], grace_days: u32) -> Projection<'a> {
    let mut projection = Projection::default();
    for source in sources {
        let named = SourceRef { id: source.id(), source };
        match source {
            Source::Subscription(state)
            | Source::Order(Order(state))
            | Source::Placeholder(Placeholder(state)) => {
                subscription::Projector { catalog, source: named, state, grace_days }
                    .project(&mut projection);
            }
            Source::Extension(extension) => extension.project(catalog, named, &mut projection),
        }
    }
    trial::set_limits(catalog, sources, &mut projection);
    if !catalog.passes.is_empty() {
        order::give_turns(catalog, &mut projection.plans);
    }
    projection
}

impl<'a> Projection<'a> {
    fn add(&mut self, grant: Grant<'a>) {
        match grant.plan.is_addon() {
            true if grant.quantity == 0 => {}
            true => self.addons.push(grant),
            false => self.plans.push(grant),
        }
    }

    /// The line's plan. One that the catalog lacks is noted.
    fn plan_of(&mut self, line: &Line<'a>, starts_at: Option<Time>) -> Option<&'a Plan> {
        if line.mapping == Mapping::Unmapped {
            self.unmapped.push((line.name, starts_at));
        }
        line.plan()
    }
}
