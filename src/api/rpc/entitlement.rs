//! `EntitlementService`.

use std::sync::Arc;

use entitled_core::{
    answer::Answer,
    decide::{Query, Question},
    limits,
};
use futures_util::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Status};

use super::{Reply, bounded, entitlement_service::EntitlementService, open, reply};
use crate::{
    api::{
        error::{Error, Result, refuse},
        upstream::Upstream,
    },
    service::{
        self,
        accounts::Accounts,
        checks::{Checker, Decided},
        metering::{self, Metering},
        paging::PageRequest,
        tokens::Tokens,
        watch::{self, Watched},
    },
    store::feed::Change,
    wire::{
        self, decision, pb,
        pb::batch_check_response::{self as batch, result::Outcome},
        price_list,
    },
};

pub struct EntitlementRpc {
    pub checker: Arc<Checker>,
    pub backend: Backend,
    /// Ends the streams.
    pub draining: CancellationToken,
}

/// Where the calls go that no cache can answer.
pub enum Backend {
    Local { accounts: Arc<Accounts>, metering: Arc<Metering>, tokens: Arc<Tokens> },
    Upstream(Arc<Upstream>),
}

impl Backend {
    pub fn tokens(&self) -> Option<Arc<Tokens>> {
        if let Self::Local { tokens, .. } = self { Some(tokens.clone()) } else { None }
    }
}

#[tonic::async_trait]
impl EntitlementService for EntitlementRpc {
    async fn check(&self, request: Request<pb::CheckRequest>) -> Reply<pb::CheckResponse> {
        let (admitted, request) = open(request)?;
        reply(
            self.checker.check(&admitted.call, &decision::query(&request).map_err(refuse)?).await?,
        )
    }

    async fn batch_check(
        &self,
        request: Request<pb::BatchCheckRequest>,
    ) -> Reply<pb::BatchCheckResponse> {
        let (admitted, pb::BatchCheckRequest { checks }) = open(request)?;
        limits::count("checks", checks.len(), limits::MAX_BATCH).map_err(refuse)?;
        let queries = checks.iter().map(decision::query);
        let mut results = Vec::with_capacity(checks.len());
        self.checker
            .check_all(&admitted.call, queries, |it| results.push(batch_result(it)))
            .await?;
        reply(pb::BatchCheckResponse { results })
    }

    async fn get_entitlements(
        &self,
        request: Request<pb::GetEntitlementsRequest>,
    ) -> Reply<pb::GetEntitlementsResponse> {
        let pb::GetEntitlementsRequest { account, roles, at, min_revision, member } =
            request.into_inner();
        let question =
            Question { account: &account, roles: &roles, member: &member, ..Question::default() };
        let query = Query { question, at: wire::time("at", at).map_err(refuse)?, min_revision };
        let entitlements = Some(self.checker.entitlements(&query).await?.into());
        reply(pb::GetEntitlementsResponse { entitlements })
    }

    type WatchStream = BoxStream<'static, Result<pb::WatchResponse, Status>>;

    async fn watch(&self, request: Request<pb::WatchRequest>) -> Reply<Self::WatchStream> {
        let (admitted, pb::WatchRequest { account, roles, member }) = open(request)?;
        let messages =
            self.open_watch(Watched { account, roles, member }, admitted.deadline).await?;
        reply(messages.map_err(Status::from).boxed())
    }

    async fn consume(&self, request: Request<pb::ConsumeRequest>) -> Reply<pb::ConsumeResponse> {
        let (admitted, request) = open(request)?;
        match &self.backend {
            Backend::Local { metering, .. } => {
                let question = Question {
                    account: &request.account,
                    feature: &request.feature,
                    roles: &request.roles,
                    member: &request.member,
                    quantity: request.quantity,
                    already_used: request.already_used,
                    ..Question::default()
                };
                let outcome =
                    metering.consume(&admitted.call, &question, &request.idempotency_key).await?;
                reply(pb::ConsumeResponse {
                    member_revision: member_revision(&outcome),
                    decision: outcome.answer.map(Into::into),
                    usage_revision: outcome.usage_revision,
                    released: outcome.released.is_some(),
                    released_quantity: outcome.released.unwrap_or(0),
                })
            }
            Backend::Upstream(upstream) => {
                let account = request.account.clone();
                let response = upstream
                    .forward(&admitted.call, request, async |mut to, it| to.consume(it).await)
                    .await?;
                self.usage_changed(&account, response.usage_revision, &response.member_revision);
                reply(response)
            }
        }
    }

    async fn release(&self, request: Request<pb::ReleaseRequest>) -> Reply<pb::ReleaseResponse> {
        let (admitted, request) = open(request)?;
        match &self.backend {
            Backend::Local { metering, .. } => {
                let outcome = metering
                    .release(&request.account, &request.idempotency_key, request.quantity)
                    .await?;
                reply(pb::ReleaseResponse {
                    quantity: outcome.released.unwrap_or(0),
                    usage_revision: outcome.usage_revision,
                    member_revision: member_revision(&outcome),
                })
            }
            Backend::Upstream(upstream) => {
                let account = request.account.clone();
                let response = upstream
                    .forward(&admitted.call, request, async |mut to, it| to.release(it).await)
                    .await?;
                self.usage_changed(&account, response.usage_revision, &response.member_revision);
                reply(response)
            }
        }
    }

    async fn get_usage(
        &self,
        request: Request<pb::GetUsageRequest>,
    ) -> Reply<pb::GetUsageResponse> {
        let (admitted, request) = open(request)?;
        match &self.backend {
            Backend::Local { metering, .. } => {
                let pb::GetUsageRequest { account, feature, member, page_size, page_token } =
                    request;
                let page = metering
                    .periods(
                        &account,
                        &feature,
                        &member,
                        &PageRequest { size: page_size, token: page_token },
                    )
                    .await?;
                let periods = page.entries.into_iter().map(|it| pb::get_usage_response::Period {
                    start: it.start.map(wire::timestamp),
                    end: it.end.map(wire::timestamp),
                    used: it.used,
                    overage: it.overage,
                    closed: it.closed_at.is_some(),
                });
                reply(pb::GetUsageResponse {
                    periods: periods.collect(),
                    next_page_token: page.next_token,
                })
            }
            Backend::Upstream(upstream) => reply(
                upstream
                    .forward(&admitted.call, request, async |mut to, it| to.get_usage(it).await)
                    .await?,
            ),
        }
    }

    async fn list_plans(
        &self,
        request: Request<pb::ListPlansRequest>,
    ) -> Reply<pb::ListPlansResponse> {
        let account = &request.get_ref().account;
        limits::text("account", account, limits::MAX_ID_BYTES).map_err(refuse)?;
        let catalog = self.checker.catalog_in_force().map_err(service::Error::from)?;
        reply(price_list::on_sale(&catalog, account))
    }

    async fn create_account(
        &self,
        request: Request<pb::CreateAccountRequest>,
    ) -> Reply<pb::CreateAccountResponse> {
        let (admitted, request) = open(request)?;
        match &self.backend {
            Backend::Local { accounts, .. } => {
                let written = accounts.sign_up(&admitted.call, &request.account).await?;
                reply(pb::CreateAccountResponse {
                    created: written.changed,
                    revision: written.revision,
                })
            }
            Backend::Upstream(upstream) => {
                let account = request.account.as_str().into();
                let response = upstream
                    .forward(&admitted.call, request, async |mut to, it| {
                        to.create_account(it).await
                    })
                    .await?;
                self.checker.caches.facts.apply(&[Change {
                    account,
                    revision: response.revision,
                    position: 0,
                }]);
                reply(response)
            }
        }
    }

    async fn issue_token(
        &self,
        request: Request<pb::IssueTokenRequest>,
    ) -> Reply<pb::IssueTokenResponse> {
        let (admitted, request) = open(request)?;
        match &self.backend {
            Backend::Local { tokens, .. } => {
                let question = Question {
                    account: &request.account,
                    roles: &request.roles,
                    member: &request.member,
                    ..Question::default()
                };
                let query = Query { question, at: None, min_revision: request.min_revision };
                let token = tokens.issue(&query, request.ttl_seconds, &request.audience).await?;
                let expires_at = Some(wire::timestamp(token.expires_at));
                reply(pb::IssueTokenResponse { token: token.jwt, expires_at })
            }
            Backend::Upstream(upstream) => reply(
                upstream
                    .forward(&admitted.call, request, async |mut to, it| to.issue_token(it).await)
                    .await?,
            ),
        }
    }
}

impl EntitlementRpc {
    pub async fn open_watch(
        &self,
        watched: Watched,
        deadline: Option<Instant>,
    ) -> Result<impl Stream<Item = Result<pb::WatchResponse>> + use<>> {
        let states = watch::watch(self.checker.clone(), watched).await?;
        let messages =
            states.map_ok(|state| pb::WatchResponse { entitlements: Some(state.into()) });
        Ok(bounded(messages, self.draining.clone(), deadline))
    }

    /// So that a sidecar's next check shows what it has just passed on.
    fn usage_changed(&self, account: &str, revision: u64, member: &Option<pb::MemberRevision>) {
        let all =
            member.iter().map(|it| (it.key.as_str(), it.revision)).chain([(account, revision)]);
        let changes =
            all.map(|(id, revision)| Change { account: id.into(), revision, position: 0 });
        self.checker.caches.usage_changed(&Vec::from_iter(changes));
    }
}

fn member_revision(outcome: &metering::Outcome) -> Option<pb::MemberRevision> {
    outcome
        .member
        .as_ref()
        .map(|(key, revision)| pb::MemberRevision { key: key.to_string(), revision: *revision })
}

fn batch_result(answer: service::Result<&Decided<'_>>) -> batch::Result {
    let outcome = match answer.map_err(Error::from) {
        Ok(it) => Outcome::Decision(Answer::new(&it.decision, it.feature, it.basis).into()),
        Err(error) => Outcome::Failure(error.into()),
    };
    batch::Result { outcome: Some(outcome) }
}

impl From<Error> for batch::Failure {
    fn from(error: Error) -> Self {
        Self { code: error.code().into(), message: error.to_string() }
    }
}
