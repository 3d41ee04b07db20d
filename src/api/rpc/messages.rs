//! Between the admin API's messages and the services' own types.

use entitled_core::{
    Id, account::State, decide::Forecast, effect::Effect, limits::Invalid, snapshot::Snapshot,
};

use crate::{
    service::{
        accounts::{Linked, StoredAccount, details::Detail, import::Row},
        history::{
            explain::{Explanation, TimelineEntry},
            report::{DeniedFeature, PaywalledAccount, Report},
        },
        payments::{
            SyncedPage,
            advice::{advice, why_not_moved},
        },
    },
    store::{
        billing::{Flagged, Key, Problem},
        outbox::{Event, Stored},
    },
    wire::{self, ProtoEnum, fact::FactMessage, pb, proto_enum, snapshot, timestamp},
};

proto_enum!(
    Problem,
    pb::PaymentProblem,
    [
        Unreadable,
        NeedsApi,
        Unlinked,
        UnmappedPrice,
        AmbiguousOrder,
        OtherAccount,
        AccountFull,
        Unconfirmed,
        Refunded,
        Disputed,
        UnbilledOverage,
        PartlyRefunded,
        SpentAndReversed,
        PaidAfterEnd,
        Untraced,
        LateLine
    ]
);

impl TryFrom<pb::import_accounts_request::Row> for Row {
    type Error = Invalid;

    fn try_from(row: pb::import_accounts_request::Row) -> Result<Self, Invalid> {
        let customer = row.customer.map(|it| wire::account::customer(&it.provider, &it.id));
        Ok(Self {
            account: row.account.into(),
            state: State::from_wire("state", row.state)?,
            beta: row.beta,
            in_setup: row.in_setup,
            source: row.subscription.map(FactMessage::parse).transpose()?.map(Into::into),
            r#override: row.r#override.map(FactMessage::parse).transpose()?,
            top_up: row.top_up.map(FactMessage::parse).transpose()?,
            count: row.meter.map(FactMessage::parse).transpose()?,
            customer: customer.transpose()?.map(|(provider, id)| Key { provider, id }),
            snapshot: snapshot::decode("opaque", &row.opaque)?,
        })
    }
}

impl From<StoredAccount> for pb::AccountRecord {
    fn from(StoredAccount { id, revision, facts, usage, customers }: StoredAccount) -> Self {
        let (state, beta, in_setup) = (facts.state.to_wire(), facts.beta, facts.in_setup);
        let customer =
            |Key { provider, id }| pb::Customer { provider: provider.name().into(), id: id.into() };
        Self {
            account: Some(pb::Account { id: id.into(), state, beta, in_setup }),
            subscriptions: facts
                .sources
                .iter()
                .map(|source| source.shown().as_ref().into())
                .collect(),
            overrides: facts.overrides.iter().map(Into::into).collect(),
            top_ups: facts.top_ups.iter().map(Into::into).collect(),
            meters: usage
                .iter()
                .map(|(feature, meter)| wire::account::meter(feature, meter))
                .collect(),
            customers: customers.into_iter().map(customer).collect(),
            revision,
            opaque: String::new(),
        }
    }
}

pub fn exported(stored: StoredAccount) -> pb::AccountRecord {
    let opaque = snapshot::encode(&Snapshot::of(&stored.facts, &stored.usage));
    pb::AccountRecord { opaque, ..stored.into() }
}

pub fn detail_row((account, detail): (Id, Detail)) -> pb::import_accounts_request::Row {
    let (meter, rest) = match detail {
        Detail::Count { member, feature, meter, exact } => (
            Some(pb::Meter { member, ..wire::account::meter(&feature, &meter) }),
            Snapshot { meters: [(feature, *exact)].into(), ..Snapshot::default() },
        ),
        Detail::PastTopUp(past) => {
            (None, Snapshot { past_top_up: Some(past), ..Snapshot::default() })
        }
    };
    let (account, opaque) = (account.into(), snapshot::encode(&rest));
    pb::import_accounts_request::Row { account, meter, opaque, ..Default::default() }
}

impl From<StoredAccount> for pb::GetAccountResponse {
    fn from(stored: StoredAccount) -> Self {
        let pb::AccountRecord {
            account,
            subscriptions,
            overrides,
            revision,
            customers,
            top_ups,
            meters,
            opaque: _,
        } = stored.into();
        Self { account, subscriptions, overrides, revision, customers, top_ups, meters }
    }
}

impl From<Effect> for pb::Effect {
    fn from(Effect { created, access, warnings, changes }: Effect) -> Self {
        Self { created, access, warnings, changes }
    }
}

impl From<Linked> for pb::LinkCustomerResponse {
    fn from(Linked { account, written, subscriptions }: Linked) -> Self {
        use pb::link_customer_response::{Moved, NotMoved};
        let mut response = Self {
            revision: written.revision,
            effect: Some(written.effect.into()),
            ..Self::default()
        };
        for found in subscriptions {
            let subscription = found.subject.id.to_string();
            if found.now != account {
                let advice = why_not_moved(&found, &account);
                response.not_moved.push(NotMoved {
                    subscription,
                    account: found.now.into(),
                    advice,
                });
            } else if found.before.as_ref() != Some(&account) {
                let from_account = found.before.unwrap_or_default().into();
                response.moved.push(Moved { subscription, from_account });
            }
        }
        response
    }
}

impl From<Flagged> for pb::PaymentEvent {
    fn from(flagged: Flagged) -> Self {
        let (advice, Flagged { event, about, has_payload }) = (advice(&flagged), flagged);
        let (problem, detail) = event.trouble.unwrap_or((Problem::Unreadable, String::new()));
        Self {
            provider: event.subject.provider.name().into(),
            id: event.id.into(),
            r#type: event.kind.into(),
            subject: event.subject.id.into(),
            customer: about.customer.unwrap_or_default().into(),
            account: about.account.unwrap_or_default().into(),
            received_at: Some(timestamp(event.received_at)),
            problem: problem.to_wire(),
            detail,
            advice,
            has_payload,
        }
    }
}

impl From<SyncedPage> for pb::SyncProviderResponse {
    fn from(page: SyncedPage) -> Self {
        Self {
            read: page.read.try_into().unwrap_or(u32::MAX),
            changed_accounts: page.changed_accounts.into_iter().collect(),
            problems: page.problems,
            warning: page.warning.unwrap_or_default(),
            next_page_token: page.next_token,
        }
    }
}

impl From<Explanation> for pb::ExplainResponse {
    fn from(explanation: Explanation) -> Self {
        let happening = |TimelineEntry { at, revision, actor, changes }| {
            pb::explain_response::Happening { at: Some(timestamp(at)), revision, actor, changes }
        };
        let forecast = |forecast: Forecast| pb::explain_response::Forecast {
            at: Some(timestamp(forecast.at)),
            effective_plan: forecast.effective_plan,
            phase: forecast.phase.to_wire(),
            features_gained: forecast.gained,
            features_lost: forecast.lost,
        };
        Self {
            account: explanation.account.into(),
            unknown_account: explanation.facts.is_none(),
            nearest: explanation.nearest.unwrap_or_default().into(),
            entitlements: Some(explanation.entitlements.into()),
            decision: explanation.answer.map(Into::into),
            timeline: explanation.timeline.into_iter().map(happening).collect(),
            timeline_from: Some(timestamp(explanation.timeline_from)),
            outlook: explanation.outlook.into_iter().map(forecast).collect(),
            features_left_out: explanation.features_left_out,
            plan_version: explanation.plan_version.unwrap_or_default(),
        }
    }
}

impl From<Report> for pb::GetReportResponse {
    fn from(report: Report) -> Self {
        use pb::get_report_response::{Account, Feature};
        let feature =
            |DeniedFeature { feature, denials, accounts }| Feature { feature, denials, accounts };
        let account = |PaywalledAccount { account, denials, feature, upgraded }| Account {
            account,
            denials,
            feature,
            upgraded,
        };
        Self {
            features: report.features.into_iter().map(feature).collect(),
            accounts: report.accounts.into_iter().map(account).collect(),
            paywalled_accounts: report.paywalled_accounts,
            upgraded_accounts: report.upgraded_accounts,
            since: Some(timestamp(report.since)),
        }
    }
}

impl From<Event> for pb::Event {
    fn from(event: Event) -> Self {
        Self {
            id: event.id,
            r#type: event.kind.into(),
            account: event.account.into(),
            made_at: Some(timestamp(event.made_at)),
            json: event.body,
        }
    }
}

impl From<Stored> for pb::list_failed_deliveries_response::Delivery {
    fn from(stored: Stored) -> Self {
        Self {
            event: Some(stored.event.into()),
            attempts: stored.attempts,
            last_error: stored.last_error.unwrap_or_default(),
            next_attempt_at: stored.send_at.map(timestamp),
        }
    }
}
