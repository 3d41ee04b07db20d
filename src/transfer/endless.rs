//! Access with no end is sometimes meant. It is refused where the file suggests an accident.

use entitled_core::{
    catalog::{Catalog, Kind},
    decide::never_expires,
    subscription::Subscription,
};

use super::field::Field;
use crate::wire::pb::import_accounts_request::Row;

/// What a row grants without bound, and the fields that would have bounded it.
#[derive(Clone, Copy)]
pub struct Endless {
    pub what: &'static str,
    pub bounds: &'static [Field],
}

pub const SUBSCRIPTION: Endless = Endless {
    what: "the subscription would never expire",
    bounds: &[
        Field::PeriodEnd,
        Field::TrialEnd,
        Field::CancelAt,
        Field::PauseAt,
        Field::CancelAtPeriodEnd,
    ],
};
const OVERRIDE: Endless =
    Endless { what: "the override would never expire", bounds: &[Field::OverrideExpiresAt] };
const TOP_UP: Endless =
    Endless { what: "the top-up would never expire", bounds: &[Field::TopUpExpiresAt] };
const AMOUNT: Endless =
    Endless { what: "the override would have no limit", bounds: &[Field::Limit] };

pub fn grants(row: &Row, subscription: Option<&Subscription>, catalog: &Catalog) -> Vec<Endless> {
    let grant =
        row.r#override.as_ref().filter(|it| it.allow.unwrap_or(it.limit.or(it.extra).is_some()));
    let is_counted = |name: &str| catalog.feature(name).is_some_and(|it| it.kind != Kind::Switch);
    let all = [
        (SUBSCRIPTION, subscription.is_some_and(|it| never_expires(catalog, it))),
        (OVERRIDE, grant.is_some_and(|it| it.expires_at.is_none())),
        (
            AMOUNT,
            grant.is_some_and(|it| it.limit.or(it.extra).is_none() && is_counted(&it.feature)),
        ),
        (TOP_UP, row.top_up.as_ref().is_some_and(|it| it.expires_at.is_none())),
    ];
    all.into_iter().filter(|it| it.1).map(|it| it.0).collect()
}

impl Endless {
    pub fn is_in_time(&self) -> bool {
        self.bounds != AMOUNT.bounds
    }

    pub fn is_subscription(&self) -> bool {
        self.bounds == SUBSCRIPTION.bounds
    }
}
