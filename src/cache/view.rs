//! A node's cached entries and loads under way. They hold only while the feed is unbroken, so the
//! whole view is replaced when changes are missed.

use entitled_core::Id;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{SetOnce, watch};

use super::{
    Error,
    clock::{AtomicTick, Tick},
    entry::Cached,
    memory::Memory,
    recent_changes::RecentChanges,
};
use crate::store::{
    Record,
    feed::{Change, Epoch, Opening},
};

/// The most loads under way at once. Past this, callers are refused instead of queued.
pub const MAX_LOADS: usize = 16_384;

pub struct View<T: Cached> {
    max_bytes: u64,
    uses_redis: bool,
    pub memory: Memory<T::Entry>,
    origin: SetOnce<Origin>,
    /// Every change committed before this instant has been applied to `memory`.
    confirmed: AtomicTick,
    /// Loads finish and changes are applied under this one lock, so that a slow load cannot cache
    /// facts that a write has replaced.
    pending: Mutex<Pending<T::Entry>>,
}

/// Where the view began: it knows every change of this epoch from `known_from` on.
pub struct Origin {
    pub epoch: Epoch,
    known_from: u64,
}

struct Pending<E> {
    recent_changes: RecentChanges,
    loads: HashMap<Id, Load<E>>,
}

/// One read, shared by everyone who misses the same account meanwhile.
struct Load<E> {
    /// The newest revision that the feed or a local write has announced since the load began.
    known_revision: u64,
    wanted_revision: u64,
    result: watch::Sender<LoadResult<E>>,
}

#[derive(Clone)]
pub enum LoadResult<E> {
    Read(E),
    Failed,
    /// The load ended with no answer, and the caller starts another.
    Again,
}

pub struct LoadHandle<E> {
    pub is_first: bool,
    /// An older revision was already superseded when this caller joined, and must not be served to
    /// it.
    pub known_revision: u64,
    result: watch::Receiver<LoadResult<E>>,
}

impl<E: Clone> LoadHandle<E> {
    pub async fn result(mut self) -> LoadResult<E> {
        match self.result.changed().await {
            Ok(()) => self.result.borrow().clone(),
            Err(_) => LoadResult::Again,
        }
    }
}

impl<T: Cached> View<T> {
    pub fn new(max_bytes: u64, uses_redis: bool) -> Self {
        Self {
            max_bytes,
            uses_redis,
            memory: Memory::new(max_bytes),
            origin: SetOnce::new(),
            confirmed: AtomicTick::default(),
            pending: Mutex::new(Pending {
                recent_changes: RecentChanges::new(uses_redis),
                loads: HashMap::default(),
            }),
        }
    }

    pub fn emptied(&self) -> Self {
        Self::new(self.max_bytes, self.uses_redis)
    }

    pub fn open(&self, opening: &Opening, asked_at: Tick) {
        self.learn(&opening.changes);
        self.confirm(asked_at);
        let origin = Origin { epoch: opening.epoch.clone(), known_from: opening.known_from };
        // A view is opened once, by its follower.
        let _ = self.origin.set(origin);
    }

    pub async fn opened(&self) -> &Origin {
        self.origin.wait().await
    }

    pub fn epoch(&self) -> Option<&Epoch> {
        self.origin.get().map(|origin| &origin.epoch)
    }

    pub fn confirmed(&self) -> Option<Tick> {
        self.confirmed.get()
    }

    pub fn confirm(&self, asked_at: Tick) {
        self.confirmed.advance(asked_at);
    }

    pub fn learn(&self, changes: &[Change]) {
        // In pieces, so that a bulk import does not hold up fills.
        for piece in changes.chunks(256) {
            let mut pending = self.pending.lock();
            for Change { account, revision, position } in piece {
                pending.recent_changes.raise(account, *position);
                self.memory.drop_older(account, *revision);
                if let Some(load) = pending.loads.get_mut(account) {
                    load.known_revision = load.known_revision.max(*revision);
                }
            }
        }
    }

    /// Joins the account's load, or starts one. A caller whose handle `is_first` must queue the
    /// read.
    pub fn join_load(
        &self,
        account: &str,
        min_revision: u64,
    ) -> Result<LoadHandle<T::Entry>, Error> {
        let mut pending = self.pending.lock();
        let is_first = !pending.loads.contains_key(account);
        if is_first && pending.loads.len() >= MAX_LOADS {
            return Err(Error::Overloaded);
        }
        let load = pending.loads.entry(account.into()).or_insert_with(|| Load {
            known_revision: 0,
            wanted_revision: 0,
            result: watch::Sender::new(LoadResult::Again),
        });
        load.wanted_revision = load.wanted_revision.max(min_revision);
        let result = load.result.subscribe();
        Ok(LoadHandle { is_first, known_revision: load.known_revision, result })
    }

    /// Whether a read that no caller needs yet can be afforded.
    pub fn has_room_to_spare(&self) -> bool {
        self.pending.lock().loads.len() < MAX_LOADS / 64
    }

    /// Ends the load if every caller has stopped waiting, and says whether it did.
    pub fn end_if_abandoned(&self, account: &str) -> bool {
        let mut pending = self.pending.lock();
        let abandoned = pending.loads.get(account).is_none_or(|load| load.result.is_closed());
        if abandoned {
            pending.loads.remove(account);
        }
        abandoned
    }

    pub fn end(&self, account: &str, result: LoadResult<T::Entry>) {
        if let Some(load) = self.pending.lock().loads.remove(account) {
            load.result.send_replace(result);
        }
    }

    pub fn finish_from_database(&self, account: &Id, record: Record<T>, read_at: Tick) {
        self.finish(&mut self.pending.lock(), account, record, Some(read_at));
    }

    /// Redis is never trusted to have been invalidated. Its copy is taken only if this view knows
    /// of every change since the copy was read, and none of them was to this account.
    pub fn finish_from_redis(&self, account: &Id, record: Record<T>, complete_below: u64) -> bool {
        let mut pending = self.pending.lock();
        let provable = self.origin.get().is_some_and(|origin| origin.known_from <= complete_below)
            && pending.recent_changes.all_seen(account, complete_below)
            && pending
                .loads
                .get(account)
                .is_some_and(|load| load.wanted_revision <= record.revision);
        if provable {
            self.finish(&mut pending, account, record, None);
        }
        provable
    }

    fn finish(
        &self,
        pending: &mut Pending<T::Entry>,
        account: &Id,
        record: Record<T>,
        read_at: Option<Tick>,
    ) {
        let Some(load) = pending.loads.remove(account) else { return };
        let (revision, position) = (record.revision, record.position);
        let entry = T::entry(account, record, read_at);
        // The entry may be newer than the feed has announced. Recording its position keeps an older
        // Redis entry from being served after it.
        pending.recent_changes.raise(account, position);
        self.memory.drop_older(account, revision);
        if revision >= load.known_revision {
            self.memory.insert(account, entry.clone());
        }
        load.result.send_replace(LoadResult::Read(entry));
    }
}
