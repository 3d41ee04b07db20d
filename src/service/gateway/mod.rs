//! The answer to a proxy that asks about an HTTP request.

mod identity;
mod jwks;
mod seen_tokens;

use std::sync::Arc;

use entitled_core::{
    answer::Offer,
    catalog::{Action, Catalog, policy::Verdict},
    decide::{Effect, Phase, Query, Question},
    routes::{Route, Target},
    subscription::Status,
};
use http::{HeaderMap, StatusCode};
use serde::Serialize;

pub use self::jwks::KeySets;
use self::seen_tokens::SeenTokens;
use super::{Call, checks::Checker};
use crate::telemetry::{audit::trail, metrics::metrics};

pub const TIER_HEADER: &str = "x-subscription-tier";
pub const STATUS_HEADER: &str = "x-subscription-status";

pub struct Gateway {
    pub checker: Arc<Checker>,
    key_sets: KeySets,
    seen_tokens: SeenTokens,
}

pub struct Inbound<'a> {
    pub method: &'a str,
    pub host: &'a str,
    pub path: &'a str,
    pub headers: &'a HeaderMap,
    /// Named by the proxy's own configuration, in place of any route.
    pub feature: Option<&'a str>,
}

/// What the upstream is told. A public route has none.
#[derive(Clone)]
pub struct Labels {
    pub tier: String,
    pub status: &'static str,
}

#[derive(Serialize, Default)]
pub struct Denial {
    #[serde(skip)]
    pub status: StatusCode,
    pub reason: &'static str,
    pub message: String,
    pub feature: String,
    pub plan: String,
    pub required_plan: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub required_addon: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub required_pack: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub limited_by: String,
    pub upgrade_url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<&'static str>,
}

pub type Authorization = Result<Option<Labels>, Box<Denial>>;

fn denial(status: StatusCode, reason: &'static str, message: impl ToString) -> Box<Denial> {
    Box::new(Denial { status, reason, message: message.to_string(), ..Denial::default() })
}

fn unavailable(message: impl ToString) -> Box<Denial> {
    denial(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message)
}

/// One feature that the request must have.
struct Need<'a> {
    feature: &'a str,
    action: Action,
    page: bool,
    shadow: bool,
}

impl Gateway {
    pub fn new(checker: Arc<Checker>, key_sets: KeySets) -> Self {
        Self { checker, key_sets, seen_tokens: SeenTokens::default() }
    }

    pub async fn authorize(&self, call: &Call, inbound: &Inbound<'_>) -> Authorization {
        let catalog = self.checker.catalog.get();
        let mut labels = None;
        // In shadow mode a denial is counted and logged, and the request goes through.
        let settle = |denial: Box<Denial>, shadow: bool| {
            let shadow = shadow || catalog.gateway.shadow;
            let outcome = if shadow { "shadow_denied" } else { "denied" };
            metrics().gateway_denials.with_label_values(&[outcome, denial.reason]).inc();
            if shadow {
                let path = inbound.path.split('?').next();
                tracing::info!(reason = denial.reason, feature = ?denial.feature, ?path, "would deny");
            }
            if shadow { Ok(()) } else { Err(denial) }
        };
        let needs = match self.needs(&catalog, inbound) {
            Ok(needs) => needs,
            Err(denial) => return settle(denial, false).map(|()| None),
        };
        for need in needs {
            if let Err(denial) = self.require(call, &catalog, inbound, &need, &mut labels).await {
                settle(denial, need.shadow)?;
            }
        }
        Ok(labels)
    }

    fn needs<'a>(
        &self,
        catalog: &'a Catalog,
        inbound: &Inbound<'a>,
    ) -> Result<Vec<Need<'a>>, Box<Denial>> {
        if catalog.is_placeholder() {
            return Err(unavailable("the catalog has not arrived yet"));
        }
        let overrides = ["x-http-method-override", "x-http-method", "x-method-override"];
        let method_override =
            overrides.iter().find_map(|name| inbound.headers.get(*name)?.to_str().ok());
        if let Some(feature) = inbound.feature {
            let action = Action::of_method(inbound.method)
                .max(method_override.map_or(Action::Read, Action::of_method));
            return Ok(vec![Need { feature, action, page: false, shadow: false }]);
        }
        let target = Target {
            method: inbound.method,
            method_override,
            host: inbound.host,
            path: inbound.path,
        };
        let found = catalog.routes.find(&target);
        let found = found.map_err(|odd| denial(StatusCode::FORBIDDEN, "ambiguous_path", odd))?;
        if !found.matched && catalog.gateway.unmatched == Verdict::Deny {
            return Err(denial(
                StatusCode::FORBIDDEN,
                "unmatched_route",
                "no route covers this request",
            ));
        }
        let need = |(route, action): (&'a Route, Action)| {
            let Route { feature, page, shadow, .. } = route;
            Some(Need { feature: feature.as_ref()?, action, page: *page, shadow: *shadow })
        };
        Ok(found.routes.into_iter().filter_map(need).collect())
    }

    async fn require(
        &self,
        call: &Call,
        catalog: &Catalog,
        inbound: &Inbound<'_>,
        need: &Need<'_>,
        labels: &mut Option<Labels>,
    ) -> Result<(), Box<Denial>> {
        let caller = identity::of(self, catalog, inbound.headers).await;
        let caller = caller.inspect_err(|denial| {
            if denial.status == StatusCode::UNAUTHORIZED {
                trail().refused(need.feature, "bad_identity", || call.trace_id());
            }
        })?;
        let question = Question {
            account: &caller.account,
            feature: need.feature,
            action: Some(need.action),
            roles: &caller.roles,
            ..Question::default()
        };
        let query = Query { question, ..Query::default() };
        let answer = self.checker.check(call, &query).await.map_err(|error| match error {
            super::Error::Invalid(invalid) => identity::refused(invalid),
            error => unavailable(error.public_message()),
        })?;
        let status = match answer.standing.status {
            // The clock ends a subscription without any write to its status.
            Some(Status::Active | Status::Trialing) if answer.standing.phase == Phase::Lapsed => {
                Status::Expired.into()
            }
            status => status.map_or("none", <&str>::from),
        };
        *labels = Some(Labels { tier: answer.effective_plan.to_string(), status });
        if answer.allowed() {
            return Ok(());
        }

        let (code, Offer { plan, addon, pack, url, remedy }) = (answer.reason.code, answer.offer);
        let for_sale = code.effect() == Effect::Paywall
            && (plan.is_some() || addon.is_some() || pack.is_some());
        Err(Box::new(Denial {
            status: match (for_sale, need.page) {
                (true, true) => StatusCode::FOUND,
                (true, false) => StatusCode::PAYMENT_REQUIRED,
                (false, _) => StatusCode::FORBIDDEN,
            },
            reason: code.into(),
            message: answer.reason.message,
            feature: need.feature.into(),
            plan: answer.effective_plan.into(),
            required_plan: plan.unwrap_or_default().into(),
            required_addon: addon.unwrap_or_default().into(),
            required_pack: pack.unwrap_or_default().into(),
            limited_by: answer.limited_by.unwrap_or_default().into(),
            upgrade_url: url.unwrap_or_default(),
            remedy: remedy.map(<&str>::from),
        }))
    }
}
