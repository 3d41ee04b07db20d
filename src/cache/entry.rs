//! One account as memory holds it.

use std::sync::Arc;

use entitled_core::{
    Id,
    account::Facts,
    amount::Amount,
    packing::{Packed, pack_text, unpack_text},
    rollover::Carried,
    usage::{Meter, Usage},
};

use super::clock::Tick;
use crate::store::{Document, Record};

/// An `Arc`'s two counts.
const COUNTS: usize = 16;

pub trait Cached: Document {
    type Entry: Entry;

    fn entry(account: &str, record: Record<Self>, read_at: Option<Tick>) -> Self::Entry;
}

pub trait Entry: Clone + Send + Sync {
    fn head(&self) -> Head<'_>;
    fn bytes(&self) -> usize;
}

#[derive(Default)]
pub struct Head<'a> {
    pub account: &'a [u8],
    pub revision: u64,
    /// When the database read began; `None` for an entry from Redis.
    pub read_at: Option<Tick>,
}

/// The head and the facts, in one allocation.
#[derive(Clone)]
pub struct PackedFacts(Arc<[u8]>);

impl Cached for Facts {
    type Entry = PackedFacts;

    fn entry(account: &str, record: Record, read_at: Option<Tick>) -> PackedFacts {
        let mut packed = Vec::with_capacity(256);
        packed.extend(Tick::to_bits(read_at).to_ne_bytes());
        pack_text(account, &mut packed);
        record.revision.pack(&mut packed);
        record.facts.pack(&mut packed);
        PackedFacts(packed.into())
    }
}

impl PackedFacts {
    fn split(&self) -> Option<(Head<'_>, &[u8])> {
        let (read_at, mut rest) = self.0.split_first_chunk()?;
        let (account, revision) = (unpack_text(&mut rest)?, u64::unpack(&mut rest)?);
        Some((
            Head { account, revision, read_at: Tick::from_bits(u64::from_ne_bytes(*read_at)) },
            rest,
        ))
    }

    /// `Some(None)` for an unknown account. Only a fault in packing could make it `None`.
    pub fn unpack(&self) -> Option<Option<Facts>> {
        Packed::unpack(&mut self.split()?.1)
    }

    /// Has the processor fetch it. Done for a whole batch first, the waits for memory overlap.
    pub fn prefetch(&self) {
        std::hint::black_box((
            self.0.get(48).copied(),
            self.0.get(112).copied(),
            self.0.last().copied(),
        ));
    }
}

impl Entry for PackedFacts {
    fn head(&self) -> Head<'_> {
        self.split().unwrap_or_default().0
    }

    fn bytes(&self) -> usize {
        (COUNTS + self.0.len()).next_multiple_of(32)
    }
}

/// Usage is kept as it is: unpacking its maps would cost a check too much.
pub struct UsageEntry {
    account: Id,
    revision: u64,
    read_at: Option<Tick>,
    pub usage: Option<Usage>,
}

impl Cached for Usage {
    type Entry = Arc<UsageEntry>;

    fn entry(account: &str, record: Record<Self>, read_at: Option<Tick>) -> Self::Entry {
        Arc::new(UsageEntry {
            account: account.into(),
            revision: record.revision,
            read_at,
            usage: record.facts,
        })
    }
}

impl Entry for Arc<UsageEntry> {
    fn head(&self) -> Head<'_> {
        Head { account: self.account.as_bytes(), revision: self.revision, read_at: self.read_at }
    }

    fn bytes(&self) -> usize {
        COUNTS
            + size_of::<UsageEntry>()
            + self.account.len()
            + self.usage.as_ref().map_or(0, heap_bytes)
    }
}

/// A `BTreeMap` allocates in nodes of eleven entries.
fn heap_bytes(usage: &Usage) -> usize {
    let drawn: usize = usage
        .values()
        .map(|meter| meter.drawn.len().next_multiple_of(11) * size_of::<(Id, Amount)>())
        .sum();
    let carried = usage
        .values()
        .flat_map(|meter| &meter.carried)
        .map(|it| size_of::<Carried>() + size_of_val(it.lots.as_slice()));
    usage.len().next_multiple_of(11) * (size_of::<Id>() + size_of::<Meter>())
        + drawn
        + carried.sum::<usize>()
}
