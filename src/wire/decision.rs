//! Questions and answers on the wire.

use entitled_core::{
    Id,
    account::TopUp,
    answer::{Access, Answer, Basis, Entitlements, Offer, Quota, Reason, Standing},
    catalog::{Action, Setting},
    decide::{Billing, Code, Held, Phase, Query, Question, Remedy},
    limits::Invalid,
    subscription::Status,
};

use super::{ProtoEnum, pb, proto_enum, required, time, timestamp};

proto_enum!(Remedy, pb::Remedy, [Upgrade, Pay, Renew, TopUp]);
proto_enum!(Action, pb::Action, [Read, Write]);
proto_enum!(Phase, pb::Phase, [Unsubscribed, Active, Warning, Grace, Lapsed], unspecified: Unknown);
proto_enum!(
    Code,
    pb::ReasonCode,
    [
        PlanIncludesFeature,
        AddonIncludesFeature,
        OverrideGranted,
        AlwaysAllowed,
        EnforcementOff,
        RoleBypass,
        BetaParticipant,
        SetupInProgress,
        ReadOnlyAccess,
        FailOpen,
        TopUpAvailable,
        UnknownFeature,
        UnknownAccount,
        AccountClosed,
        AccountSuspended,
        AccountPending,
        OverrideDenied,
        UpgradeRequired,
        NoSubscription,
        TrialExpired,
        SubscriptionExpired,
        SubscriptionCanceled,
        SubscriptionPaused,
        PaymentRequired,
        UnknownStatus,
        LimitExceeded,
        TrialActive,
        ExpiringSoon,
        GracePeriod,
        PastDue,
        RenewalPending,
        NoExpiry,
        UnmappedPrice,
        Overage,
    ]
);

pub fn query(request: &pb::CheckRequest) -> Result<Query<'_>, Invalid> {
    let question = Question {
        account: &request.account,
        feature: &request.feature,
        action: Action::from_wire("action", request.action)?,
        roles: &request.roles,
        grace_days: request.grace_days,
        warning_days: request.warning_days,
        quantity: request.quantity,
        member: &request.member,
        ..Question::default()
    };
    Ok(Query { question, at: time("at", request.at)?, min_revision: request.min_revision })
}

impl From<Answer> for pb::CheckResponse {
    fn from(answer: Answer) -> Self {
        let reason = |Reason { code, message }| pb::Reason { code: code.to_wire(), message };
        Self {
            allowed: answer.allowed(),
            effective_plan: answer.effective_plan.into(),
            reasons: std::iter::once(answer.reason).chain(answer.context).map(reason).collect(),
            standing: Some(answer.standing.into()),
            required_plan: answer.offer.plan.unwrap_or_default().into(),
            required_addon: answer.offer.addon.unwrap_or_default().into(),
            upgrade_url: answer.offer.url.unwrap_or_default(),
            remedy: answer.offer.remedy.map_or(0, ProtoEnum::to_wire),
            valid_until: answer.valid_until.map(timestamp),
            revision: answer.basis.revision,
            stale: answer.basis.stale,
            quota: answer.quota.map(Into::into),
            pools: answer
                .pools
                .into_iter()
                .map(|(name, quota)| (name.into(), quota.into()))
                .collect(),
            limited_by: answer.limited_by.unwrap_or_default().into(),
            required_pack: answer.offer.pack.unwrap_or_default().into(),
        }
    }
}

impl TryFrom<pb::CheckResponse> for Answer {
    type Error = Invalid;

    fn try_from(response: pb::CheckResponse) -> Result<Self, Invalid> {
        let mut reasons = response.reasons.into_iter().map(|pb::Reason { code, message }| {
            Ok(Reason { code: required("code", Code::from_wire("code", code)?)?, message })
        });
        let standing = response.standing.unwrap_or_default();
        Ok(Self {
            effective_plan: response.effective_plan.into(),
            reason: required("reasons", reasons.next())??,
            context: reasons.collect::<Result<_, _>>()?,
            standing: Standing {
                plan: filled(standing.plan).map(Id::from),
                status: Status::from_wire("status", standing.status)?,
                phase: Phase::from_wire("phase", standing.phase)?.unwrap_or(Phase::Unknown),
                expires_at: time("expires_at", standing.expires_at)?,
                days_until_expiration: standing.days_until_expiration,
                message: standing.message,
            },
            offer: Offer {
                plan: filled(response.required_plan).map(Id::from),
                addon: filled(response.required_addon).map(Id::from),
                pack: filled(response.required_pack).map(Id::from),
                url: filled(response.upgrade_url),
                remedy: Remedy::from_wire("remedy", response.remedy)?,
            },
            quota: response.quota.map(Quota::try_from).transpose()?,
            pools: response
                .pools
                .into_iter()
                .map(|(name, quota)| Ok((name.into(), quota.try_into()?)))
                .collect::<Result<_, Invalid>>()?,
            limited_by: filled(response.limited_by).map(Id::from),
            valid_until: time("valid_until", response.valid_until)?,
            basis: Basis { revision: response.revision, stale: response.stale },
        })
    }
}

fn filled(text: String) -> Option<String> {
    (!text.is_empty()).then_some(text)
}

impl From<Entitlements> for pb::Entitlements {
    fn from(all: Entitlements) -> Self {
        let Billing { plan, addons, top_ups, mut offers } = all.billing;
        let access = |(feature, Access { reason, quota })| {
            let offer = offers.remove(&feature).unwrap_or_default();
            let access = pb::entitlements::Access {
                allowed: reason.allows(),
                reason: reason.to_wire(),
                quota: quota.map(Into::into),
                remedy: offer.remedy.map_or(0, ProtoEnum::to_wire),
                upgrade_url: offer.url.unwrap_or_default(),
                required_plan: offer.plan.unwrap_or_default().into(),
                required_addon: offer.addon.unwrap_or_default().into(),
                required_pack: offer.pack.unwrap_or_default().into(),
            };
            (feature, access)
        };
        let balance = |(it, remaining): (TopUp, u64)| pb::entitlements::Balance {
            id: it.id.into(),
            feature: it.feature.into(),
            amount: it.amount,
            remaining,
            expires_at: it.expires_at.map(timestamp),
        };
        Self {
            effective_plan: all.effective_plan.into(),
            plan: Some(plan.into()),
            addons: addons.into_iter().map(Into::into).collect(),
            top_ups: top_ups.into_iter().map(balance).collect(),
            standing: Some(all.standing.into()),
            values: all.values.into_iter().map(|(name, value)| (name, value.into())).collect(),
            trialed_plans: all.trialed_plans.into_iter().map(String::from).collect(),
            features: all.features.into_iter().map(access).collect(),
            valid_until: all.valid_until.map(timestamp),
            revision: all.basis.revision,
            stale: all.basis.stale,
        }
    }
}

impl From<Held> for pb::entitlements::Held {
    fn from(Held { id, name, quantity, renews_at, ends_at }: Held) -> Self {
        let [renews_at, ends_at] = [renews_at, ends_at].map(|it| it.map(timestamp));
        Self { id: id.into(), name, quantity, renews_at, ends_at }
    }
}

impl From<Standing> for pb::Standing {
    fn from(standing: Standing) -> Self {
        Self {
            plan: standing.plan.unwrap_or_default().into(),
            status: standing.status.map_or(0, ProtoEnum::to_wire),
            phase: standing.phase.to_wire(),
            expires_at: standing.expires_at.map(timestamp),
            days_until_expiration: standing.days_until_expiration,
            message: standing.message,
        }
    }
}

impl From<Quota> for pb::Quota {
    fn from(quota: Quota) -> Self {
        let Quota { limit, used, remaining, overage, resets_at, cap, rolled_over, debt } = quota;
        Self {
            limit,
            used,
            remaining,
            overage,
            cap,
            rolled_over,
            debt,
            resets_at: resets_at.map(timestamp),
        }
    }
}

impl TryFrom<pb::Quota> for Quota {
    type Error = Invalid;

    fn try_from(quota: pb::Quota) -> Result<Self, Invalid> {
        let pb::Quota { limit, used, remaining, overage, resets_at, cap, rolled_over, debt } =
            quota;
        Ok(Self {
            limit,
            used,
            remaining,
            overage,
            cap,
            rolled_over,
            debt,
            resets_at: time("resets_at", resets_at)?,
        })
    }
}

impl From<Setting> for pb::Setting {
    fn from(setting: Setting) -> Self {
        use pb::setting::Value;
        let value = match setting {
            Setting::Flag(flag) => Value::Flag(flag),
            Setting::Whole(whole) => Value::Whole(whole),
            Setting::Number(number) => Value::Number(number),
            Setting::Text(text) => Value::Text(text),
            Setting::List(all) => {
                Value::List(pb::setting::List { values: all.into_iter().map(Into::into).collect() })
            }
        };
        Self { value: Some(value) }
    }
}

/// As a bare JSON value, with no wrapper to say its type.
pub fn setting_json(it: &pb::Setting) -> serde_json::Value {
    use pb::setting::Value;
    match &it.value {
        Some(Value::Flag(flag)) => (*flag).into(),
        Some(Value::Whole(whole)) => (*whole).into(),
        Some(Value::Number(number)) => (*number).into(),
        Some(Value::Text(text)) => text.as_str().into(),
        Some(Value::List(list)) => list.values.iter().map(setting_json).collect(),
        None => serde_json::Value::Null,
    }
}
