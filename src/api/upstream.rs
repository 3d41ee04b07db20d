//! A sidecar's side: the central service as its source of facts, changes and catalog.

use std::time::Duration;

use async_trait::async_trait;
use entitled_core::{Id, catalog_file};
use parking_lot::Mutex;
use tonic::{Code, Request, Response, Status, transport::Endpoint};

use crate::{
    cache::{Pace, Progress, Source, Tick},
    net::{
        channel::{Bearer, Channel},
        outbound::root_cause,
    },
    service::{self, Call, audit::DenialSink, catalog::LiveCatalog},
    store::{
        Document, Error, Record, Result, Snapshot,
        denials::Denial,
        feed::{Change, Cursor, Epoch, Opening},
        format::{Columns, FORMAT},
    },
    telemetry::trace,
    wire::pb::{
        self, entitlement_service_client::EntitlementServiceClient,
        sidecar_service_client::SidecarServiceClient,
    },
};

const TIMEOUT: Duration = Duration::from_secs(2);
/// A little longer than the central service gives a Consume.
const FORWARD_TIMEOUT: Duration = Duration::from_secs(6);
const MAX_ANSWER_BYTES: usize = 256 << 20;

/// Called for each new connection, so that a renewed key or certificate is picked up.
pub type Dial = Box<dyn Fn() -> anyhow::Result<(Endpoint, Bearer)> + Send + Sync>;

pub struct Upstream {
    dial: Dial,
    channel: Mutex<Channel>,
    catalog: LiveCatalog,
    /// Of the latest catalog, even if this release could not read it.
    catalog_digest: Mutex<String>,
    /// Since when the latest catalog is one that this release cannot read.
    outdated_since: Mutex<Option<Tick>>,
}

fn open(dial: &Dial) -> anyhow::Result<Channel> {
    let (endpoint, bearer) = dial()?;
    Ok(bearer.on(endpoint.connect_timeout(TIMEOUT / 2).connect_lazy()))
}

impl Upstream {
    pub fn new(dial: Dial, catalog: LiveCatalog) -> anyhow::Result<Self> {
        Ok(Self {
            channel: Mutex::new(open(&dial)?),
            dial,
            catalog,
            catalog_digest: Mutex::default(),
            outdated_since: Mutex::default(),
        })
    }

    fn feed(&self) -> SidecarServiceClient<Channel> {
        SidecarServiceClient::new(self.channel.lock().clone())
            .max_decoding_message_size(MAX_ANSWER_BYTES)
    }

    async fn answer<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Result<T> {
        within(TIMEOUT, call).await.map_err(|status| self.failed(&status))
    }

    /// After any failure the next call connects afresh, perhaps to a healthier replica.
    fn failed(&self, status: &Status) -> Error {
        self.dial_again();
        Error::Upstream(
            std::error::Error::source(status).map_or_else(|| status.message().into(), root_cause),
        )
    }

    fn dial_again(&self) {
        match open(&self.dial) {
            Ok(channel) => *self.channel.lock() = channel,
            Err(error) => tracing::warn!(error = format!("{error:#}"), "cannot connect afresh"),
        }
    }

    /// What the central service says of the request itself reaches the caller unchanged.
    pub(super) async fn forward<T, U, F: Future<Output = Result<Response<U>, Status>>>(
        &self,
        call: &Call,
        request: T,
        method: impl FnOnce(EntitlementServiceClient<Channel>, Request<T>) -> F,
    ) -> Result<U, Status> {
        let (client, mut request) =
            (EntitlementServiceClient::new(self.channel.lock().clone()), Request::new(request));
        request
            .metadata_mut()
            .as_mut()
            .extend(call.traceparent.clone().map(|it| (trace::PARENT, it)));
        within(FORWARD_TIMEOUT, method(client, request)).await.map_err(|status| {
            match status.code() {
                Code::InvalidArgument | Code::NotFound | Code::FailedPrecondition => status,
                _ => service::Error::from(self.failed(&status)).into(),
            }
        })
    }

    async fn follow(
        &self,
        topic: i32,
        cursor: Option<pb::FeedCursor>,
    ) -> Result<Option<(Epoch, Progress)>> {
        let request = pb::FollowRequest {
            cursor,
            topic,
            format: FORMAT,
            catalog_digest: self.catalog_digest.lock().clone(),
        };
        let asked_at = Tick::now();
        let answer = self.answer(self.feed().follow(request)).await?;
        if !answer.catalog_toml.is_empty() {
            let catalog = catalog_file::parse(answer.catalog_toml.as_bytes());
            let since = self.outdated_since.lock().unwrap_or(asked_at);
            *self.outdated_since.lock() = catalog.is_err().then_some(since);
            self.catalog.offer(catalog);
            *self.catalog_digest.lock() = answer.catalog_digest;
        }
        if self.catalog.peek().is_placeholder() {
            return Err(Error::Upstream("this release cannot read its catalog".into()));
        }
        let change = |it: pb::follow_response::Change| Change {
            account: it.account.into(),
            revision: it.revision,
            position: it.position,
        };
        Ok(answer.cursor.map(|pb::FeedCursor { epoch, next, open }| {
            // The request left before it arrived, so this errs on the early side.
            let confirmed = asked_at
                .shifted(answer.confirmed_micros)
                .min(self.outdated_since.lock().unwrap_or_else(Tick::now));
            let changes = answer.changes.into_iter().map(change).collect();
            (epoch.into(), Progress { changes, cursor: Cursor { next, open }, confirmed })
        }))
    }
}

async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Status> {
    let late = |_| Err(Status::new(Code::DeadlineExceeded, "no answer in time"));
    tokio::time::timeout(limit, call).await.unwrap_or_else(late).map(Response::into_inner)
}

fn topic<T: Document>() -> i32 {
    if T::IS_USAGE { pb::Topic::Usage } else { pb::Topic::Unspecified }.into()
}

#[async_trait]
impl<T: Document> Source<T> for Upstream {
    async fn read(&self, accounts: &[Id]) -> Result<Snapshot<T>> {
        let request = pb::ReadAccountsRequest {
            accounts: accounts.iter().map(Id::to_string).collect(),
            topic: topic::<T>(),
            format: FORMAT,
            present_epoch: false,
        };
        let answer = match self.answer(self.feed().read_accounts(request.clone())).await {
            Ok(answer) => answer,
            Err(_) => self.answer(self.feed().read_accounts(request)).await?,
        };
        let mut found = answer.records.into_iter().map(|it| {
            let filled = |text: String| (!text.is_empty()).then_some(text);
            let columns = Columns { v1: filled(it.json), document: filled(it.document) };
            (!it.unreadable).then(|| Record::decode(it.revision, it.position, &columns))
        });
        let lost = || Err(Error::Unreadable("the central service cannot read it".into()));
        let records =
            accounts.iter().map(|_| found.next().flatten().unwrap_or_else(lost)).collect();
        Ok(Snapshot { epoch: Some(answer.epoch.into()), complete_below: 0, records })
    }

    async fn open_feed(&self) -> Result<(Opening, Tick)> {
        let opened = self.follow(topic::<T>(), None).await?;
        let (epoch, present) =
            opened.ok_or_else(|| Error::Upstream("its feed is not open".into()))?;
        let opening =
            Opening { epoch, cursor: present.cursor, known_from: u64::MAX, changes: Vec::new() };
        Ok((opening, present.confirmed))
    }

    async fn poll_feed(&self, epoch: &Epoch, since: &Cursor) -> Result<Option<Progress>> {
        let cursor =
            pb::FeedCursor { epoch: epoch.to_string(), next: since.next, open: since.open.clone() };
        Ok(self.follow(topic::<T>(), Some(cursor)).await?.map(|(_, progress)| progress))
    }

    async fn present_epoch(&self) -> Result<Option<Epoch>> {
        let request =
            pb::ReadAccountsRequest { format: FORMAT, present_epoch: true, ..Default::default() };
        Ok(Some(self.answer(self.feed().read_accounts(request)).await?.epoch.into()))
    }

    fn outdated_since(&self) -> Option<Tick> {
        *self.outdated_since.lock()
    }

    fn reconnect(&self) {
        self.dial_again();
    }

    /// The central service does the waiting.
    fn pace(&self) -> Pace {
        Pace { shortest: Duration::from_millis(10), longest: Duration::ZERO }
    }
}

#[async_trait]
impl DenialSink for Upstream {
    async fn add(&self, denials: Vec<Denial>) -> Result<()> {
        let message = |denial: Denial| pb::record_denials_request::Denial {
            account: denial.account.into(),
            feature: denial.feature.into(),
            reason: denial.reason.into(),
            plan: denial.plan.into(),
            count: denial.count,
            first_at: Some(crate::wire::timestamp(denial.first_at)),
        };
        let request =
            pb::RecordDenialsRequest { denials: denials.into_iter().map(message).collect() };
        self.answer(self.feed().record_denials(request)).await.map(drop)
    }
}
