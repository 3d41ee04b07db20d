//! Accounts' facts on the wire.

use entitled_billing::providers;
use entitled_core::{
    Id,
    account::{Facts, State},
    decide::Count,
    limits::{self, Invalid},
    provider::Provider,
    subscription::{Status, Subscription},
    usage::{Meter, Tally, Usage},
};

use super::{ProtoEnum, pb, proto_enum, required, snapshot, time, timestamp};

proto_enum!(State, pb::AccountState, [Active, Pending, Suspended, Closed]);
proto_enum!(
    Status,
    pb::SubscriptionStatus,
    [Trialing, Active, PastDue, Unpaid, Incomplete, Paused, Canceled, Expired, Unknown]
);

pub fn provider(name: &str) -> Result<Provider, Invalid> {
    providers::parse(name).map_err(|why| Invalid::new("provider", why))
}

pub fn customer(provider_name: &str, id: &str) -> Result<(Provider, Id), Invalid> {
    limits::id("customer", id)?;
    Ok((provider(provider_name)?, id.into()))
}

pub fn from_record(record: pb::AccountRecord) -> Result<(Facts, Usage), Invalid> {
    fn each<T, U: TryFrom<T>>(all: Vec<T>) -> Result<Vec<U>, U::Error> {
        all.into_iter().map(U::try_from).collect()
    }
    let account = required("account", record.account)?;
    let mut snapshot = snapshot::decode("opaque", &record.opaque)?;
    let source = |mut subscription: Subscription| {
        if let Some(term) = snapshot.take_term(&subscription) {
            term.restore(&mut subscription, true);
        }
        subscription.into()
    };
    let facts = Facts {
        state: State::from_wire("state", account.state)?.unwrap_or_default(),
        beta: account.beta,
        in_setup: account.in_setup,
        sources: each(record.subscriptions)?.into_iter().map(source).collect(),
        overrides: each(record.overrides)?,
        top_ups: each(record.top_ups)?,
        trialed: snapshot.trialed,
        prorations: snapshot.prorations,
    };
    let mut counts: Vec<Count> = each(record.meters)?;
    for count in &mut counts {
        if let Some(exact) = snapshot.meters.get(count.feature.as_str()) {
            exact.refine(&mut count.meter, Some(&facts));
        }
    }
    Ok((facts, counts.into_iter().map(|it| (it.feature.into(), it.meter)).collect()))
}

impl TryFrom<pb::Meter> for Count {
    type Error = Invalid;

    fn try_from(it: pb::Meter) -> Result<Self, Invalid> {
        limits::id("feature", &it.feature)?;
        limits::text("member", &it.member, limits::MAX_ID_BYTES)?;
        limits::quantity("used", it.used.max(1))?;
        if it.topped_up > it.used {
            return Err(Invalid::new("topped_up", "must not be more than used"));
        }
        limits::count("drawn", it.drawn.len(), limits::MAX_TOP_UPS)?;
        for (id, drawn) in &it.drawn {
            limits::id("drawn", id)?;
            limits::quantity("drawn", 1.max(*drawn))?;
        }
        let used_at = time("used_at", it.used_at)?;
        let meter = Meter {
            tally: Tally {
                used: it.used.into(),
                topped_up: it.topped_up.into(),
                ..Tally::default()
            },
            start: time("period_start", it.period_start)?,
            end: time("period_end", it.period_end)?,
            used_at: used_at.unwrap_or_default(),
            drawn: it.drawn.into_iter().map(|(id, drawn)| (id.into(), drawn.into())).collect(),
            ..Meter::default()
        };
        Ok(Self { feature: it.feature, used_at, meter, member: it.member, exact: None })
    }
}

pub fn meter(feature: &str, it: &Meter) -> pb::Meter {
    pb::Meter {
        feature: feature.into(),
        used: it.tally.used.ceil(),
        topped_up: it.tally.topped_up.floor(),
        drawn: it.drawn.iter().map(|(id, drawn)| (id.to_string(), drawn.ceil())).collect(),
        used_at: Some(timestamp(it.used_at)),
        period_start: it.start.map(timestamp),
        period_end: it.end.map(timestamp),
        member: String::new(),
    }
}
