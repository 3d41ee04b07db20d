//! `AdminService`.

use std::sync::Arc;

use chrono::TimeDelta;
use entitled_core::{account::State, decide::Question, limits};
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Status};

use super::{Reply, admin_service::AdminService, bounded, messages, open, reply};
use crate::{
    api::error::refuse,
    service::{
        accounts::{
            Accounts, Edit, import,
            import::{Row, Totals},
            search, write,
        },
        events::outbox::Outbox,
        history::{History, explain::Detail, report},
        metering::Metering,
        paging::PageRequest,
        payments::Payments,
    },
    store::billing::{Key, Problem},
    wire,
    wire::{ProtoEnum, fact::FactMessage, pb, required},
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
    async fn put_account(
        &self,
        request: Request<pb::PutAccountRequest>,
    ) -> Reply<pb::PutAccountResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let pb::Account { id, state, beta, in_setup } =
            required("account", request.account).map_err(refuse)?;
        limits::id("account.id", &id).map_err(refuse)?;
        let state = State::from_wire("account.state", state).map_err(refuse)?.unwrap_or_default();
        let edited = self
            .accounts
            .edit(&admitted.call, &id, Edit::PutAccount { state, beta, in_setup }, &options)
            .await?;
        reply(pb::PutAccountResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
    }

    async fn update_account(
        &self,
        request: Request<pb::UpdateAccountRequest>,
    ) -> Reply<pb::UpdateAccountResponse> {
        let (admitted, request) = open(request)?;
        let state = State::from_wire("state", request.state).map_err(refuse)?;
        let edit = Edit::UpdateAccount { state, beta: request.beta, in_setup: request.in_setup };
        let edited =
            self.accounts.edit(&admitted.call, &request.account, edit, &options!(request)).await?;
        reply(pb::UpdateAccountResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
    }

    async fn extend_access(
        &self,
        request: Request<pb::ExtendAccessRequest>,
    ) -> Reply<pb::ExtendAccessResponse> {
        let (admitted, request) = open(request)?;
        let length =
            TimeDelta::try_seconds(required("duration", request.duration).map_err(refuse)?.seconds);
        let edit = Edit::Extend(length.unwrap_or_default());
        let edited =
            self.accounts.edit(&admitted.call, &request.account, edit, &options!(request)).await?;
        reply(pb::ExtendAccessResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
    }

    async fn withdraw_extension(
        &self,
        request: Request<pb::WithdrawExtensionRequest>,
    ) -> Reply<pb::WithdrawExtensionResponse> {
        let (admitted, request) = open(request)?;
        let (edit, options) = (Edit::WithdrawExtension, options!(request));
        let edited = self.accounts.edit(&admitted.call, &request.account, edit, &options).await?;
        reply(pb::WithdrawExtensionResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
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
        reply(self.accounts.get(&request.get_ref().account).await?)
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
                stored => accounts.push(messages::record(stored?, with_opaque)),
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

    async fn put_subscription(
        &self,
        request: Request<pb::PutSubscriptionRequest>,
    ) -> Reply<pb::PutSubscriptionResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let fact = required("subscription", request.subscription)
            .map_err(refuse)?
            .parse()
            .map_err(refuse)?;
        let edited = self
            .accounts
            .edit(&admitted.call, &request.account, Edit::PutSubscription(Box::new(fact)), &options)
            .await?;
        reply(pb::PutSubscriptionResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
    }

    async fn delete_subscription(
        &self,
        request: Request<pb::DeleteSubscriptionRequest>,
    ) -> Reply<pb::DeleteSubscriptionResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let edit = Edit::DeleteSubscription(request.subscription);
        let edited = self.accounts.edit(&admitted.call, &request.account, edit, &options).await?;
        reply(pb::DeleteSubscriptionResponse {
            revision: edited.revision,
            deleted: edited.changed,
            effect: Some(edited.effect.into()),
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

    async fn put_override(
        &self,
        request: Request<pb::PutOverrideRequest>,
    ) -> Reply<pb::PutOverrideResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let fact =
            required("override", request.r#override).map_err(refuse)?.parse().map_err(refuse)?;
        let edited = self
            .accounts
            .edit(&admitted.call, &request.account, Edit::PutOverride(fact), &options)
            .await?;
        reply(pb::PutOverrideResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
    }

    async fn delete_override(
        &self,
        request: Request<pb::DeleteOverrideRequest>,
    ) -> Reply<pb::DeleteOverrideResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let edit = Edit::DeleteOverride(request.feature);
        let edited = self.accounts.edit(&admitted.call, &request.account, edit, &options).await?;
        reply(pb::DeleteOverrideResponse {
            revision: edited.revision,
            deleted: edited.changed,
            effect: Some(edited.effect.into()),
        })
    }

    async fn put_top_up(
        &self,
        request: Request<pb::PutTopUpRequest>,
    ) -> Reply<pb::PutTopUpResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let fact = required("top_up", request.top_up).map_err(refuse)?.parse().map_err(refuse)?;
        let edited = self
            .accounts
            .edit(&admitted.call, &request.account, Edit::PutTopUp(fact), &options)
            .await?;
        reply(pb::PutTopUpResponse {
            revision: edited.revision,
            effect: Some(edited.effect.into()),
        })
    }

    async fn delete_top_up(
        &self,
        request: Request<pb::DeleteTopUpRequest>,
    ) -> Reply<pb::DeleteTopUpResponse> {
        let (admitted, request) = open(request)?;
        let options = options!(request);
        let edit = Edit::DeleteTopUp(request.top_up);
        let edited = self.accounts.edit(&admitted.call, &request.account, edit, &options).await?;
        reply(pb::DeleteTopUpResponse {
            revision: edited.revision,
            deleted: edited.changed,
            effect: Some(edited.effect.into()),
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
        reply(
            self.accounts
                .link(&admitted.call, &request.account, Key { provider, id }, &options)
                .await?,
        )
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
        let page = self
            .payments
            .list(
                Problem::from_wire("problem", problem).map_err(refuse)?,
                &PageRequest { size, token },
            )
            .await?;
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
        reply(
            self.payments
                .sync_page(
                    wire::account::provider(&provider).map_err(refuse)?,
                    &page_token,
                    dry_run,
                )
                .await?,
        )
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
        reply(
            self.history
                .explain(question, wire::time("as_of", *as_of).map_err(refuse)?, Detail::Usual)
                .await?,
        )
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
