//! Denials, fail-open answers and refused credentials, counted in memory until the audit job takes
//! them.

use std::{hash::BuildHasher, sync::LazyLock};

use chrono::Utc;
use entitled_core::{Id, Time, limits};
use foldhash::{HashMap, fast::RandomState};
use parking_lot::Mutex;
use strum::IntoStaticStr;

use super::metrics::metrics;

const SHARDS: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Denied,
    FailOpen,
    Refused,
}

/// Incidents that are equal are counted as one entry.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Incident {
    pub kind: Kind,
    pub account: Id,
    /// For a refusal, the method that was called.
    pub feature: Id,
    pub reason: &'static str,
    pub revision: u64,
}

/// What is kept of the first of several equal incidents.
#[derive(Default)]
pub struct Details {
    pub plan: Id,
    pub caller: Id,
    pub trace_id: Option<String>,
}

pub struct Entry {
    pub details: Details,
    pub first_at: Time,
    pub count: u64,
}

#[derive(Default)]
pub struct Trail {
    hasher: RandomState,
    shards: [Mutex<HashMap<Incident, Entry>>; SHARDS],
}

pub fn trail() -> &'static Trail {
    static TRAIL: LazyLock<Trail> = LazyLock::new(Trail::default);
    &TRAIL
}

impl Trail {
    /// Never waits for room: what does not fit is counted as dropped.
    pub fn note(&self, incident: Incident, details: impl FnOnce() -> Details) {
        let Some(shard) = self.shards.get(self.hasher.hash_one(&incident) as usize % SHARDS) else {
            return;
        };
        let mut shard = shard.lock();
        if let Some(entry) = shard.get_mut(&incident) {
            entry.count += 1;
        } else if shard.len() < limits::MAX_BATCH {
            shard.insert(incident, Entry { details: details(), first_at: Utc::now(), count: 1 });
        } else {
            metrics().audit_dropped.inc();
        }
    }

    pub fn refused(
        &self,
        method: &str,
        reason: &'static str,
        trace_id: impl FnOnce() -> Option<String>,
    ) {
        let incident = Incident {
            kind: Kind::Refused,
            account: Id::default(),
            feature: method.into(),
            reason,
            revision: 0,
        };
        self.note(incident, || Details { trace_id: trace_id(), ..Details::default() });
    }

    /// Takes up to a batch of entries, starting at `next_shard`. Moves that past the shards
    /// emptied, so that every shard gets its turn.
    pub fn take(&self, next_shard: &mut usize) -> Vec<(Incident, Entry)> {
        let mut taken = Vec::new();
        for shard in self.shards.iter().cycle().skip(*next_shard).take(SHARDS) {
            let mut shard = shard.lock();
            if taken.len() + shard.len() > limits::MAX_BATCH {
                break;
            }
            taken.extend(shard.drain());
            *next_shard = (*next_shard + 1) % SHARDS;
        }
        taken
    }
}

pub fn log((incident, entry): &(Incident, Entry)) {
    tracing::info!(
        target: "entitled::audit",
        kind = <&str>::from(incident.kind),
        account = incident.account.as_str(),
        feature = incident.feature.as_str(),
        reason = incident.reason,
        plan = entry.details.plan.as_str(),
        revision = incident.revision,
        caller = entry.details.caller.as_str(),
        trace_id = entry.details.trace_id,
        first_at = entry.first_at.to_rfc3339_opts(chrono::SecondsFormat::Millis, true),
        count = entry.count,
        "audit",
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_incident_is_either_taken_or_counted_as_dropped() {
        let (trail, mut next_shard, mut taken) = (Trail::default(), 0, 0);
        (0..60_000)
            .for_each(|number| trail.refused(&(number % 20_000).to_string(), "bad_key", || None));
        while let batch @ [_, ..] = trail.take(&mut next_shard).as_slice() {
            assert!(batch.len() <= limits::MAX_BATCH && batch.iter().all(|it| it.1.count == 3));
            taken += batch.len() as u64 * 3;
        }
        assert_eq!((taken, metrics().audit_dropped.get()), (48_000, 12_000));
    }
}
