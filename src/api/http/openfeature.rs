//! OpenFeature's remote evaluation protocol: each feature is a flag, and the account its target.

use std::sync::Arc;

use axum::{Router, extract::Request, response::Response, routing::any};
use entitled_core::{
    Id,
    answer::{Access, Entitlements, Quota},
    catalog::Setting,
    decide::{Query, Question},
    limits::Invalid,
};
use http::{HeaderValue, StatusCode, header};
use percent_encoding::percent_decode_str;
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::body;
use crate::{
    api::{
        auth::{Guard, Scope},
        endpoint::{Admitted, Endpoint},
        error::{Error, Result},
    },
    service::{self, Call, checks::Checker},
    wire::{decision, pb},
};

const PREFIX: &str = "/ofrep/v1/evaluate/flags";

pub fn routes(checker: &Arc<Checker>, guard: &Guard) -> Router {
    let endpoint = Arc::new(Endpoint::new("OpenFeature", "openfeature", guard, Scope::Check));
    let checker = checker.clone();
    let handler = any(async move |request: Request| {
        if let Some(refusal) = body::refuse_unless_post(&request, &["application/json"]) {
            return refusal;
        }
        let key = request.uri().path().strip_prefix(PREFIX).and_then(|rest| rest.strip_prefix('/'));
        let key = key.filter(|key| !key.is_empty());
        let key = key.map(|key| percent_decode_str(key).decode_utf8_lossy().into_owned());
        let evaluate = |admitted, request| evaluate(&checker, key.as_deref(), admitted, request);
        endpoint
            .serve(request, evaluate)
            .await
            .unwrap_or_else(|error| failure(key.as_deref(), &error))
    });
    let route =
        |router: Router, rest: &str| router.route(&[PREFIX, rest].concat(), handler.clone());
    ["", "/", "/{*key}"].into_iter().fold(Router::new(), route)
}

async fn evaluate(
    checker: &Checker,
    key: Option<&str>,
    admitted: Admitted,
    request: Request,
) -> Result<Response> {
    let (head, content) = request.into_parts();
    let content = body::read(content, Scope::Check.max_bytes()).await?;
    let request = context(&content, checker.catalog.peek().meters_members)?;
    let question = decision::query(&request)?.question;
    match key {
        Some(feature) => one_flag(checker, &admitted.call, Question { feature, ..question }).await,
        None => all_flags(checker, question, head.headers.get(header::IF_NONE_MATCH)).await,
    }
}

async fn one_flag(checker: &Checker, call: &Call, question: Question<'_>) -> Result<Response> {
    let key = question.feature;
    if checker.catalog.peek().feature(key).is_none() {
        let all = entitlements(checker, question).await?;
        let value = all.values.get(key).ok_or_else(|| {
            service::Error::NotFound(
                "the catalog has no such feature, nor the plan such a value".into(),
            )
        })?;
        return Ok(body::json(StatusCode::OK, &value_flag(key, value, &all)));
    }
    let answer = checker.check(call, &Query { question, ..Query::default() }).await?;
    let about = [
        ("plan", json!(answer.effective_plan)),
        ("stale", json!(answer.basis.stale)),
        ("required_plan", json!(answer.offer.plan)),
        ("required_addon", json!(answer.offer.addon)),
        ("required_pack", json!(answer.offer.pack)),
        ("limited_by", json!(answer.limited_by)),
        ("remedy", json!(answer.offer.remedy.map(<&str>::from))),
        ("upgrade_url", json!(answer.offer.url)),
    ];
    let access = Access { reason: answer.reason.code, quota: answer.quota };
    Ok(body::json(StatusCode::OK, &flag(key, &access, &answer.pools, about)))
}

async fn entitlements(checker: &Checker, question: Question<'_>) -> Result<Entitlements> {
    // Each limit counts something else, so no one quantity applies to them all.
    let question = Question { quantity: None, ..question };
    let mut all = checker.entitlements(&Query { question, ..Query::default() }).await?;
    // For a missing flag, an SDK would use its caller's default.
    for name in checker.catalog.peek().flag_values() {
        all.values.entry(name.clone()).or_insert(Setting::Flag(false));
    }
    Ok(all)
}

async fn all_flags(
    checker: &Checker,
    question: Question<'_>,
    known: Option<&HeaderValue>,
) -> Result<Response> {
    let all = entitlements(checker, question).await?;
    let about = [("plan", json!(all.effective_plan)), ("stale", json!(all.basis.stale))];
    let features = all.features.iter().map(|(key, access)| flag(key, access, &[], about.clone()));
    let values = all.values.iter().map(|(key, value)| value_flag(key, value, &all));
    let flags: Vec<Value> = features.chain(values).collect();
    let body = json!({ "flags": flags }).to_string();

    let tag = format!("\"{}\"", hex::encode(digest(&SHA256, body.as_bytes())));
    let unchanged = known.and_then(|it| it.to_str().ok()).is_some_and(|it| it.contains(&tag));
    let (status, body) =
        if unchanged { (StatusCode::NOT_MODIFIED, String::new()) } else { (StatusCode::OK, body) };
    let mut response = body::respond(status, "application/json", body);
    response.headers_mut().extend(HeaderValue::try_from(tag).map(|tag| (header::ETAG, tag)));
    Ok(response)
}

/// A context is shared with other flag providers, so `member` is read only where it can matter.
fn context(body: &[u8], reads_member: bool) -> Result<pb::CheckRequest, Invalid> {
    let body: Value = body::parse_json(body).map_err(|it| Invalid::new("body", it.problem))?;
    let attribute =
        |name: &str| body.get("context").and_then(|it| it.get(name)).filter(|it| !it.is_null());
    let account = attribute("targetingKey").filter(|it| *it != "");
    let account = account.ok_or_else(|| Invalid::new("targetingKey", "is required"))?;
    let mut request = serde_json::Map::from_iter([("account".into(), account.clone())]);
    for name in ["roles", "quantity"].into_iter().chain(reads_member.then_some("member")) {
        request.extend(attribute(name).map(|value| (name.into(), value.clone())));
    }
    body::parse_json(Value::from(request).to_string().as_bytes())
}

/// A denial is a plain `false`: after an error, an SDK would use its caller's default.
fn flag(
    key: &str,
    access: &Access,
    pools: &[(Id, Quota)],
    about: impl IntoIterator<Item = (&'static str, Value)>,
) -> Value {
    let (allowed, reason) = (access.reason.allows(), <&str>::from(access.reason));
    // Metadata cannot nest.
    let pools = pools.iter().flat_map(|(pool, quota)| {
        numbers(*quota).map(|(name, value)| (format!("pools.{pool}.{name}"), value))
    });
    let metadata = about
        .into_iter()
        .chain([("reason", json!(reason))])
        .chain(access.quota.into_iter().flat_map(numbers))
        .map(|(name, value)| (name.to_owned(), value))
        .chain(pools)
        .filter(|(_, value)| !value.is_null());
    json!({
        "key": key,
        "value": allowed,
        "reason": "TARGETING_MATCH",
        "variant": if allowed { "allowed" } else { "denied" },
        "metadata": Value::from_iter(metadata),
    })
}

fn numbers(quota: Quota) -> [(&'static str, Value); 8] {
    [
        ("limit", json!(quota.limit)),
        ("used", json!(quota.used)),
        ("remaining", json!(quota.remaining)),
        ("overage", json!(quota.overage)),
        ("resets_at", json!(quota.resets_at)),
        ("cap", json!(quota.cap)),
        ("rolled_over", json!(Some(quota.rolled_over).filter(|it| *it > 0))),
        ("debt", json!(Some(quota.debt).filter(|debt| *debt > 0))),
    ]
}

fn value_flag(key: &str, value: &Setting, all: &Entitlements) -> Value {
    json!({
        "key": key,
        "value": value,
        "reason": "TARGETING_MATCH",
        "variant": all.effective_plan,
        "metadata": { "plan": all.effective_plan, "stale": all.basis.stale },
    })
}

fn failure(key: Option<&str>, error: &Error) -> Response {
    use service::Error::{Invalid, NotFound};
    let code = match error {
        Error::Service(Invalid(it)) if it.field == "body" => "PARSE_ERROR",
        Error::Service(Invalid(it)) if it.field == "targetingKey" => "TARGETING_KEY_MISSING",
        Error::Service(Invalid(_)) => "INVALID_CONTEXT",
        Error::Service(NotFound(_)) => "FLAG_NOT_FOUND",
        _ => "GENERAL",
    };
    let fields = [("errorCode", code.to_owned()), ("errorDetails", error.to_string())];
    let body = Value::from_iter(fields.into_iter().chain(key.map(|key| ("key", key.into()))));
    body::json(error.connect_code().1, &body)
}
