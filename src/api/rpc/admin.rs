//! `AdminService`.

use std::sync::Arc;

use chrono::{TimeDelta, Utc};
use entitled_core::{account::State, decide::Question, limits};
use futures_util::{StreamExt, TryStreamExt, future::BoxFuture, stream::BoxStream};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Status};

use super::{Reply, admin_service::AdminService, bounded, messages, open, reply};
use crate::{
    api::error::refuse,
    service::{
        accounts::{
            Accounts, Edit,
            import::{self, Row, Totals},
            search, write,
        },
        events::outbox::Outbox,
        history::{History, explain::Detail, report},
        metering::Metering,
        paging::PageRequest,
        payments::Payments,
    },
    store::billing::{Key, Problem},
    wire::{self, ProtoEnum, fact::FactMessage, pb, required},
};

/// Of any request that writes to one account.
macro_rules! options {
    ($request:ident) => {
        write::Options {
            note: $request.note.clone(),
            expected_revision: $request.expected_revision,
            dry_run: $request.dry_run,
        }
    };
}

/// The RPCs that make one [`Edit`], each from its request's fields to the account and the edit. A
/// field of the response that is named says whether anything changed.
///
/// `async_trait` cannot see into a macro, so this writes the signature that it would.
macro_rules! edits {
    ($($rpc:ident($request:ident { $($field:ident),* }) -> $response:ident $({ $changed:ident })? => $parse:expr;)*) => {$(
        fn $rpc<'rpc, 'call>(&'rpc self, request: Request<pb::$request>) -> BoxFuture<'call, Reply<pb::$response>>
        where
            'rpc: 'call,
            Self: 'call,
        {
            Box::pin(async move {
                let (admitted, request) = open(request)?;
                let options = options!(request);
                let parse = |pb::$request { $($field,)* .. }| Ok($parse);
                let (account, edit) = parse(request).map_err(refuse)?;
                let written = self.accounts.edit(&admitted.call, &account, edit, &options).await?;
                let (revision, effect) = (written.revision, Some(written.effect.into()));
                reply(pb::$response { revision, effect, $($changed: written.changed)? })
            })
        }
    )*};
}

pub struct AdminRpc {
    pub accounts: Arc<Accounts>,
    pub metering: Arc<Metering>,
    pub payments: Arc<Payments>,
    pub history: Arc<History>,
    pub outbox: Outbox,
    /// Ends the streams.
    pub draining: CancellationToken,
}

#[tonic::async_trait]
impl AdminService for AdminRpc {
    edits! {
        put_account(PutAccountRequest { account }) -> PutAccountResponse => {
            let pb::Account { id, state, beta, in_setup } = required("account", account)?;
            limits::id("account.id", &id)?;
            let state = State::from_wire("account.state", state)?.unwrap_or_default();
            (id, Edit::PutAccount { state, beta, in_setup })
        };
        update_account(UpdateAccountRequest { account, state, beta, in_setup }) -> UpdateAccountResponse =>
            (account, Edit::UpdateAccount { state: State::from_wire("state", state)?, beta, in_setup });
        extend_access(ExtendAccessRequest { account, duration }) -> ExtendAccessResponse => {
            let length = TimeDelta::try_seconds(required("duration", duration)?.seconds);
            (account, Edit::Extend(length.unwrap_or_default()))
        };
        withdraw_extension(WithdrawExtensionRequest { account }) -> WithdrawExtensionResponse =>
            (account, Edit::WithdrawExtension);
        put_subscription(PutSubscriptionRequest { account, subscription }) -> PutSubscriptionResponse =>
            (account, Edit::PutSubscription(required("subscription", subscription)?.parse()?.into()));
        delete_subscription(DeleteSubscriptionRequest { account, subscription }) -> DeleteSubscriptionResponse { deleted } =>
            (account, Edit::DeleteSubscription(subscription));
        put_override(PutOverrideRequest { account, r#override }) -> PutOverrideResponse =>
            (account, Edit::PutOverride(required("override", r#override)?.parse()?));
        delete_override(DeleteOverrideRequest { account, feature }) -> DeleteOverrideResponse { deleted } =>
            (account, Edit::DeleteOverride(feature));
        put_top_up(PutTopUpRequest { account, top_up }) -> PutTopUpResponse =>
            (account, Edit::PutTopUp(required("top_up", top_up)?.parse()?));
        delete_top_up(DeleteTopUpRequest { account, top_up }) -> DeleteTopUpResponse { deleted } =>
            (account, Edit::DeleteTopUp(top_up));
    }

    async fn find_accounts(
        &self,
        request: Request<pb::FindAccountsRequest>,
    ) -> Reply<pb::FindAccountsResponse> {
        let query = &request.get_ref().query;
        let found = self.accounts.find(query).await?;
        let nearest = if found.is_empty() && !query.is_empty() {
            search::nearest(&self.accounts.writer.store, query).await?
        } else {
            None
        };
        let matches = found
            .into_iter()
            .map(|it| pb::find_accounts_response::Match { account: it.account.into(), by: it.by });
        reply(pb::FindAccountsResponse {
            matches: matches.collect(),
            nearest: nearest.unwrap_or_default().into(),
        })
    }

    async fn get_account(
        &self,
        request: Request<pb::GetAccountRequest>,
    ) -> Reply<pb::GetAccountResponse> {
        reply(self.accounts.get(&request.get_ref().account).await?.into_listed(Utc::now()))
    }

    async fn list_accounts(
        &self,
        request: Request<pb::ListAccountsRequest>,
    ) -> Reply<pb::ListAccountsResponse> {
        let pb::ListAccountsRequest {
            page_size: size,
            page_token: token,
            with_opaque,
            skip_unreadable,
        } = request.into_inner();
        let page = self.accounts.list(&PageRequest { size, token }).await?;
        let (mut accounts, mut unreadable) = (Vec::new(), Vec::new());
        for (id, stored) in page.entries {
            match stored {
                Err(_) if skip_unreadable => unreadable.push(id.into()),
                stored if with_opaque => accounts.push(messages::exported(stored?)),
                stored => accounts.push(stored?.into_listed(Utc::now()).into()),
            }
        }
        reply(pb::ListAccountsResponse { accounts, unreadable, next_page_token: page.next_token })
    }

    async fn list_account_details(
        &self,
        request: Request<pb::ListAccountDetailsRequest>,
    ) -> Reply<pb::ListAccountDetailsResponse> {
        let pb::ListAccountDetailsRequest { page_size: size, page_token: token } =
            request.into_inner();
        let page = self.accounts.list_details(&PageRequest { size, token }).await?;
        let rows = page.entries.into_iter().map(messages::detail_row).collect();
        reply(pb::ListAccountDetailsResponse { rows, next_page_token: page.next_token })
    }

    async fn erase_member(
        &self,
        request: Request<pb::EraseMemberRequest>,
    ) -> Reply<pb::EraseMemberResponse> {
        let pb::EraseMemberRequest { account, member } = request.get_ref();
        reply(pb::EraseMemberResponse {
            erased: self.metering.erase_member(account, member).await?,
        })
    }

    async fn flush_caches(
        &self,
        _: Request<pb::FlushCachesRequest>,
    ) -> Reply<pb::FlushCachesResponse> {
        self.accounts.writer.flush_caches().await?;
        reply(pb::FlushCachesResponse {})
    }

    async fn erase_account(
        &self,
        request: Request<pb::EraseAccountRequest>,
    ) -> Reply<pb::EraseAccountResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let erased = self.accounts.erase(&admitted.call, &request.account, &options).await?;
        reply(pb::EraseAccountResponse {
            revision: erased.revision,
            effect: Some(erased.effect.into()),
        })
    }

    async fn move_subscription(
        &self,
        request: Request<pb::MoveSubscriptionRequest>,
    ) -> Reply<pb::MoveSubscriptionResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let pb::MoveSubscriptionRequest { account, subscription, to_account, .. } = &request;
        let [from, to] = self
            .accounts
            .move_subscription(&admitted.call, account, subscription, to_account, &options)
            .await?;
        reply(pb::MoveSubscriptionResponse {
            revision: from.revision,
            to_revision: to.revision,
            effect: Some(from.effect.into()),
            to_effect: Some(to.effect.into()),
        })
    }

    async fn move_top_up(
        &self,
        request: Request<pb::MoveTopUpRequest>,
    ) -> Reply<pb::MoveTopUpResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let pb::MoveTopUpRequest { account, id, to_account, .. } = &request;
        let [from, to] =
            self.accounts.move_top_up(&admitted.call, account, id, to_account, &options).await?;
        reply(pb::MoveTopUpResponse {
            revision: from.revision,
            to_revision: to.revision,
            effect: Some(from.effect.into()),
            to_effect: Some(to.effect.into()),
        })
    }

    async fn link_customer(
        &self,
        request: Request<pb::LinkCustomerRequest>,
    ) -> Reply<pb::LinkCustomerResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let (provider, id) =
            wire::account::customer(&request.provider, &request.customer).map_err(refuse)?;
        let customer = Key { provider, id };
        reply(self.accounts.link(&admitted.call, &request.account, customer, &options).await?)
    }

    async fn import_accounts(
        &self,
        request: Request<pb::ImportAccountsRequest>,
    ) -> Reply<pb::ImportAccountsResponse> {
        let (admitted, pb::ImportAccountsRequest { rows, dry_run, allow_unknown }) = open(request)?;
        limits::count("rows", rows.len(), limits::MAX_BATCH).map_err(refuse)?;
        let rows = rows
            .into_iter()
            .enumerate()
            .map(|(index, row)| Row::try_from(row).map_err(import::at_row(index)));
        let (rows, options) = (
            rows.collect::<Result<_, _>>().map_err(refuse)?,
            import::Options { dry_run, allow_unknown },
        );
        let Totals { changed, unchanged, outdated } =
            self.accounts.import(&admitted.call, rows, options).await?;
        reply(pb::ImportAccountsResponse { changed, unchanged, outdated })
    }

    async fn get_catalog(
        &self,
        _: Request<pb::GetCatalogRequest>,
    ) -> Reply<pb::GetCatalogResponse> {
        reply(pb::GetCatalogResponse { toml: self.accounts.writer.catalog.peek().text.clone() })
    }

    async fn list_payment_events(
        &self,
        request: Request<pb::ListPaymentEventsRequest>,
    ) -> Reply<pb::ListPaymentEventsResponse> {
        let pb::ListPaymentEventsRequest { problem, page_size: size, page_token: token } =
            request.into_inner();
        let problem = Problem::from_wire("problem", problem).map_err(refuse)?;
        let page = self.payments.list(problem, &PageRequest { size, token }).await?;
        let events = page.entries.into_iter().map(Into::into).collect();
        reply(pb::ListPaymentEventsResponse { events, next_page_token: page.next_token })
    }

    async fn replay_payment_event(
        &self,
        request: Request<pb::ReplayPaymentEventRequest>,
    ) -> Reply<pb::ReplayPaymentEventResponse> {
        let (admitted, pb::ReplayPaymentEventRequest { id, resend }) = open(request)?;
        if resend && admitted.call.is_support {
            return Err(crate::service::Error::Forbidden(
                "a resend may bill twice, and needs an admin key",
            )
            .into());
        }
        let remaining = self.payments.replay_listed(&id, resend).await?;
        reply(pb::ReplayPaymentEventResponse {
            remaining: remaining.into_iter().map(Into::into).collect(),
        })
    }

    async fn dismiss_payment_event(
        &self,
        request: Request<pb::DismissPaymentEventRequest>,
    ) -> Reply<pb::DismissPaymentEventResponse> {
        self.payments.dismiss(&request.get_ref().id).await?;
        reply(pb::DismissPaymentEventResponse {})
    }

    async fn sync_provider(
        &self,
        request: Request<pb::SyncProviderRequest>,
    ) -> Reply<pb::SyncProviderResponse> {
        let pb::SyncProviderRequest { provider, page_token, dry_run } = request.into_inner();
        let provider = wire::account::provider(&provider).map_err(refuse)?;
        reply(self.payments.sync_page(provider, &page_token, dry_run).await?)
    }

    async fn explain(&self, request: Request<pb::ExplainRequest>) -> Reply<pb::ExplainResponse> {
        let pb::ExplainRequest { account, feature, as_of, roles, quantity, member, provider_ids } =
            request.get_ref();
        let account =
            &if *provider_ids { self.history.resolve(account).await? } else { account.into() };
        let question = Question {
            account,
            feature,
            roles,
            member,
            quantity: *quantity,
            ..Question::default()
        };
        let as_of = wire::time("as_of", *as_of).map_err(refuse)?;
        reply(self.history.explain(question, as_of, Detail::Usual).await?)
    }

    async fn get_report(
        &self,
        request: Request<pb::GetReportRequest>,
    ) -> Reply<pb::GetReportResponse> {
        let pb::GetReportRequest { days, min_denials, limit } = request.into_inner();
        reply(self.history.report(report::Options { days, min_denials, limit }).await?)
    }

    type StreamEventsStream = BoxStream<'static, Result<pb::StreamEventsResponse, Status>>;

    async fn stream_events(
        &self,
        request: Request<pb::StreamEventsRequest>,
    ) -> Reply<Self::StreamEventsStream> {
        let (admitted, request) = open(request)?;
        let events = self.outbox.clone().stream(&request.cursor, request.only_new).await?;
        let messages = events.map_ok(|(cursor, event)| pb::StreamEventsResponse {
            cursor,
            event: Some(event.into()),
        });
        reply(
            bounded(messages, self.draining.clone(), admitted.deadline)
                .map_err(Status::from)
                .boxed(),
        )
    }

    async fn list_failed_deliveries(
        &self,
        request: Request<pb::ListFailedDeliveriesRequest>,
    ) -> Reply<pb::ListFailedDeliveriesResponse> {
        let pb::ListFailedDeliveriesRequest { page_size: size, page_token: token } =
            request.into_inner();
        let page = self.outbox.failed_deliveries(&PageRequest { size, token }).await?;
        let deliveries = page.entries.into_iter().map(Into::into).collect();
        reply(pb::ListFailedDeliveriesResponse { deliveries, next_page_token: page.next_token })
    }

    async fn replay_deliveries(
        &self,
        request: Request<pb::ReplayDeliveriesRequest>,
    ) -> Reply<pb::ReplayDeliveriesResponse> {
        let replayed = self.outbox.replay_deliveries(&request.get_ref().event_ids).await?;
        reply(pb::ReplayDeliveriesResponse { replayed: replayed.try_into().unwrap_or(u32::MAX) })
    }
}
