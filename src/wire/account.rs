//! Accounts' facts on the wire.

use entitled_billing::providers;
use entitled_core::{
    Id,
    account::{Facts, Override, State, TopUp},
    decide::Count,
    limits,
    limits::Invalid,
    subscription::{Item, Provider, Status, Subscription},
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
    };
    let mut counts: Vec<Count> = each(record.meters)?;
    for count in &mut counts {
        if let Some(exact) = snapshot.meters.get(count.feature.as_str()) {
            exact.refine(&mut count.meter, Some(&facts));
        }
    }
    Ok((facts, counts.into_iter().map(|it| (it.feature.into(), it.meter)).collect()))
}

impl TryFrom<pb::Subscription> for Subscription {
    type Error = Invalid;

    fn try_from(it: pb::Subscription) -> Result<Self, Invalid> {
        let item = |item: pb::Item| {
            Ok(Item {
                prices: item.prices.into_iter().map(Id::from).collect(),
                quantity: item.quantity,
                period_end: time("items.period_end", item.period_end)?,
            })
        };
        let subscription = Self {
            id: it.id.into(),
            status: required("status", Status::from_wire("status", it.status)?)?,
            plan: (!it.plan.is_empty()).then(|| it.plan.into()),
            items: it.items.into_iter().map(item).collect::<Result<_, Invalid>>()?,
            quantity: it.quantity,
            starts_at: time("starts_at", it.starts_at)?,
            trial_end: time("trial_end", it.trial_end)?,
            period_start: time("period_start", it.period_start)?,
            period_end: time("period_end", it.period_end)?,
            cancel_at: time("cancel_at", it.cancel_at)?,
            pause_at: time("pause_at", it.pause_at)?,
            past_due_since: time("past_due_since", it.past_due_since)?,
            auto_renew: it.auto_renew,
            one_time: it.one_time,
            collection_paused: it.collection_paused,
            refunded: it.refunded,
            disputed: it.disputed,
            provider: (!it.provider.is_empty()).then(|| provider(&it.provider)).transpose()?,
            as_of: time("as_of", it.as_of)?,
            subscribed_at: time("subscribed_at", it.subscribed_at)?,
            anchor: time("anchor", it.anchor)?,
            paid_at: None,
            derived: None,
        };
        subscription.validate()?;
        Ok(subscription)
    }
}

impl From<&Subscription> for pb::Subscription {
    fn from(it: &Subscription) -> Self {
        let item = |item: &Item| pb::Item {
            prices: item.prices.iter().map(Id::to_string).collect(),
            quantity: item.quantity,
            period_end: item.period_end.map(timestamp),
        };
        Self {
            id: it.id.to_string(),
            status: it.status.to_wire(),
            plan: it.plan.as_deref().unwrap_or_default().into(),
            items: it.items.iter().map(item).collect(),
            quantity: it.quantity,
            starts_at: it.starts_at.map(timestamp),
            trial_end: it.trial_end.map(timestamp),
            period_start: it.period_start.map(timestamp),
            period_end: it.period_end.map(timestamp),
            cancel_at: it.cancel_at.map(timestamp),
            pause_at: it.pause_at.map(timestamp),
            past_due_since: it.past_due_since.map(timestamp),
            auto_renew: it.auto_renew,
            one_time: it.one_time,
            collection_paused: it.collection_paused,
            refunded: it.refunded,
            disputed: it.disputed,
            provider: it.provider.map(Provider::name).unwrap_or_default().into(),
            as_of: it.as_of.map(timestamp),
            subscribed_at: it.subscribed_at.map(timestamp),
            anchor: it.anchor.map(timestamp),
        }
    }
}

impl TryFrom<pb::Override> for Override {
    type Error = Invalid;

    fn try_from(it: pb::Override) -> Result<Self, Invalid> {
        let exception = Self {
            feature: it.feature.into(),
            allow: it.allow.or(it.limit.map(|_| true)),
            extra: it.extra,
            cap: it.cap,
            limit: it.limit,
            expires_at: time("expires_at", it.expires_at)?,
            note: it.note,
        };
        exception.validate()?;
        Ok(exception)
    }
}

impl From<&Override> for pb::Override {
    fn from(it: &Override) -> Self {
        Self {
            feature: it.feature.to_string(),
            allow: it.allow,
            extra: it.extra,
            cap: it.cap,
            limit: it.limit,
            expires_at: it.expires_at.map(timestamp),
            note: it.note.clone(),
        }
    }
}

impl TryFrom<pb::TopUp> for TopUp {
    type Error = Invalid;

    fn try_from(it: pb::TopUp) -> Result<Self, Invalid> {
        let expires_at = time("expires_at", it.expires_at)?;
        let top_up =
            Self { id: it.id.into(), feature: it.feature.into(), amount: it.amount, expires_at };
        top_up.validate()?;
        Ok(top_up)
    }
}

impl From<&TopUp> for pb::TopUp {
    fn from(it: &TopUp) -> Self {
        Self {
            id: it.id.to_string(),
            feature: it.feature.to_string(),
            amount: it.amount,
            expires_at: it.expires_at.map(timestamp),
        }
    }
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
