//! `SidecarService`. [`crate::api::upstream`] is its client.

use entitled_core::{
    Id,
    limits::{self, Invalid},
};
use tonic::Request;

use super::{Reply, reply, sidecar_service::SidecarService};
use crate::{
    api::error::refuse,
    cache::Tick,
    service::sidecar_feed::{SidecarFeed, Topic},
    store::{
        self, Document, Record, Snapshot,
        denials::Denial,
        feed::{Change, Cursor},
        format::Columns,
    },
    wire::{self, pb, required},
};

pub struct SidecarRpc(pub SidecarFeed);

#[tonic::async_trait]
impl SidecarService for SidecarRpc {
    async fn follow(&self, request: Request<pb::FollowRequest>) -> Reply<pb::FollowResponse> {
        let (arrived, request) = (Tick::now(), request.into_inner());
        let topic = topic(request.topic).map_err(refuse)?;
        let since = request
            .cursor
            .map(|pb::FeedCursor { epoch, next, open }| (epoch.into(), Cursor { next, open }));
        let relayed = self.0.follow(topic, since).await?;
        let catalog = self.0.catalog.get();
        let mut response =
            pb::FollowResponse { catalog_digest: catalog.digest.clone(), ..Default::default() };
        if request.catalog_digest != catalog.digest && topic == Topic::Facts {
            response.catalog_toml.clone_from(&catalog.text);
        }
        if let Some((epoch, progress)) = relayed {
            let change = |Change { account, revision, position }| pb::follow_response::Change {
                account: account.into(),
                revision,
                position,
            };
            let Cursor { next, open } = progress.cursor;
            response.cursor = Some(pb::FeedCursor { epoch: epoch.into(), next, open });
            response.changes = progress.changes.into_iter().map(change).collect();
            response.confirmed_micros = progress.confirmed.micros_after(arrived);
        }
        reply(response)
    }

    async fn read_accounts(
        &self,
        request: Request<pb::ReadAccountsRequest>,
    ) -> Reply<pb::ReadAccountsResponse> {
        let request = request.into_inner();
        SidecarFeed::require_format(request.format)?;
        if request.present_epoch {
            let epoch = self.0.present_epoch().await?.into();
            return reply(pb::ReadAccountsResponse { epoch, records: Vec::new() });
        }
        let accounts: Vec<Id> = request.accounts.into_iter().map(Id::from).collect();
        reply(match topic(request.topic).map_err(refuse)? {
            Topic::Facts => records(self.0.read_facts(&accounts).await?),
            Topic::Usage => records(self.0.read_usage(&accounts).await?),
        })
    }

    async fn record_denials(
        &self,
        request: Request<pb::RecordDenialsRequest>,
    ) -> Reply<pb::RecordDenialsResponse> {
        let denials = request.into_inner().denials;
        limits::count("denials", denials.len(), limits::MAX_BATCH).map_err(refuse)?;
        let denials: Result<Vec<Denial>, Invalid> = denials.into_iter().map(denial).collect();
        self.0
            .record_denials(&denials.map_err(|invalid| invalid.within("denials")).map_err(refuse)?)
            .await?;
        reply(pb::RecordDenialsResponse {})
    }
}

fn topic(number: i32) -> Result<Topic, Invalid> {
    match number.try_into() {
        Ok(pb::Topic::Unspecified) => Ok(Topic::Facts),
        Ok(pb::Topic::Usage) => Ok(Topic::Usage),
        Err(_) => Err(Invalid::new("topic", format!("{number} is not a known value"))),
    }
}

fn records<T: Document>(snapshot: Snapshot<T>) -> pb::ReadAccountsResponse {
    use pb::read_accounts_response::Record as Message;
    let message = |record: store::Result<Record<T>>| {
        let Record { revision, position, facts } = record.ok()?;
        let Columns { v1, document } = Columns::encode(facts.as_ref(), revision).ok()?;
        let (json, document) = (v1.unwrap_or_default(), document.unwrap_or_default());
        Some(Message { revision, position, json, document, unreadable: false })
    };
    let or_unreadable =
        |record| message(record).unwrap_or(Message { unreadable: true, ..Message::default() });
    pb::ReadAccountsResponse {
        epoch: snapshot.epoch.unwrap_or_default().into(),
        records: snapshot.records.into_iter().map(or_unreadable).collect(),
    }
}

fn denial(message: pb::record_denials_request::Denial) -> Result<Denial, Invalid> {
    let text = |field, text: String| {
        limits::text(field, &text, limits::MAX_ID_BYTES).map(|()| text.into())
    };
    Ok(Denial {
        account: text("account", message.account)?,
        feature: text("feature", message.feature)?,
        reason: text("reason", message.reason)?,
        plan: text("plan", message.plan)?,
        count: message.count.min(u32::MAX.into()),
        first_at: required("first_at", wire::time("first_at", message.first_at)?)?,
    })
}
