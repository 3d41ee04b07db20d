//! The audit trail's way from a decision to the log and to the report.

use std::{sync::Arc, thread, time::Duration};

use async_trait::async_trait;
use entitled_core::{Id, answer::Basis, decide::Code};
use futures_util::future::join;
use tokio::{sync::Mutex, task::spawn_blocking, time::sleep};

use super::Call;
use crate::{
    store::{self, Store, denials::Denial},
    telemetry::{
        audit::{self, Details, Entry, Incident, Kind, trail},
        metrics::metrics,
        trace,
    },
};

/// One batch goes out this often, which caps what a flood of denials can cost.
const FLUSH_EVERY: Duration = Duration::from_secs(1);
/// A batch is spread over that time, so that it never keeps a core or the database for long.
const LINES_AT_ONCE: usize = 8;
const BETWEEN_LINES: Duration = Duration::from_millis(5);
const LINES_TO_A_SAVE: u32 = 100;

/// Where denials are added up: the database, or a sidecar's central service.
#[async_trait]
pub trait DenialSink: Send + Sync {
    async fn add(&self, denials: Vec<Denial>) -> store::Result<()>;
}

#[async_trait]
impl DenialSink for Store {
    async fn add(&self, denials: Vec<Denial>) -> store::Result<()> {
        self.add_denials(&denials).await
    }
}

/// Every decision that a caller gets passes through here.
pub(super) fn observe(
    call: &Call,
    (account, feature): (&str, &str),
    code: Code,
    plan: &str,
    basis: Basis,
) {
    metrics().decided(code);
    trace::note_decision(&call.span, feature, code.into());
    let kind = match code {
        Code::FailOpen => Kind::FailOpen,
        _ if code.allows() => return,
        _ => Kind::Denied,
    };
    let incident = Incident {
        kind,
        account: account.into(),
        feature: feature.into(),
        reason: code.into(),
        revision: basis.revision,
    };
    trail().note(incident, || Details {
        plan: plan.into(),
        caller: call.caller.clone(),
        trace_id: call.trace_id(),
    });
}

pub async fn keep(sink: Arc<dyn DenialSink>) {
    loop {
        join(sleep(FLUSH_EVERY), flush(&*sink, BETWEEN_LINES)).await;
    }
}

/// For when no more calls can come.
pub async fn finish(sink: &dyn DenialSink) {
    while flush(sink, Duration::ZERO).await {}
}

/// Says whether there was anything.
async fn flush(sink: &dyn DenialSink, pause: Duration) -> bool {
    // Held throughout, so that the last flush waits for one that is under way.
    static PLACE: Mutex<usize> = Mutex::const_new(0);
    let mut place = PLACE.lock().await;
    let taken = trail().take(&mut place);
    if taken.is_empty() {
        return false;
    }
    let denials = taken.iter().filter(|it| it.0.kind == Kind::Denied).map(denial).collect();
    let logging = spawn_blocking(move || {
        for lines in taken.chunks(LINES_AT_ONCE) {
            lines.iter().for_each(audit::log);
            thread::sleep(pause);
        }
    });
    let _ =
        join(logging, save(sink, denials, pause * LINES_TO_A_SAVE / LINES_AT_ONCE as u32)).await;
    true
}

async fn save(sink: &dyn DenialSink, mut left: Vec<Denial>, pause: Duration) {
    while !left.is_empty() {
        let unsaved = left.iter().map(|it| it.count).sum();
        let denials = left.split_off(left.len().saturating_sub(LINES_TO_A_SAVE as usize));
        // Not tried again, since a failure does not prove that they were not added.
        if sink.add(denials).await.is_err() {
            return metrics().denials_unsaved.inc_by(unsaved);
        }
        sleep(pause).await;
    }
}

fn denial((incident, entry): &(Incident, Entry)) -> Denial {
    // Otherwise anyone who can make up ids could fill the table.
    let is = |code: Code| incident.reason == <&str>::from(code);
    let is_known =
        !(is(Code::UnknownAccount) || (is(Code::UnknownFeature) && incident.revision == 0));
    Denial {
        account: if is_known { incident.account.clone() } else { Id::default() },
        feature: incident.feature.clone(),
        reason: incident.reason.into(),
        plan: entry.details.plan.clone(),
        count: entry.count,
        first_at: entry.first_at,
    }
}
