//! Wakes those who are watching an account when it changes.

use std::sync::Arc;

use entitled_core::Id;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch::{Receiver, Sender};

use crate::store::feed::Change;

#[derive(Clone, Default)]
pub struct Watchers(Arc<Mutex<HashMap<Id, Sender<()>>>>);

/// Any number of changes between two waits count as one.
pub struct Watch {
    account: Id,
    receiver: Receiver<()>,
    watchers: Watchers,
}

impl Watchers {
    pub fn add(&self, account: &str) -> Watch {
        let receiver =
            self.0.lock().entry(account.into()).or_insert_with(|| Sender::new(())).subscribe();
        Watch { account: account.into(), receiver, watchers: self.clone() }
    }

    pub(super) fn wake(&self, changes: &[Change]) {
        let watched = self.0.lock();
        let senders = changes.iter().filter_map(|change| watched.get(&change.account));
        senders.for_each(|sender| sender.send_replace(()));
    }

    pub fn wake_all(&self) {
        self.0.lock().values().for_each(|sender| sender.send_replace(()));
    }
}

impl Watch {
    pub async fn changed(&mut self) {
        // The sender lives for as long as this does.
        let _ = self.receiver.changed().await;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watched = self.watchers.0.lock();
        // The receiver is dropped under the lock. Otherwise two watches that end together could
        // each see the other as open, and leave the sender in the map.
        self.receiver = Sender::new(()).subscribe();
        if watched.get(&self.account).is_some_and(Sender::is_closed) {
            watched.remove(&self.account);
        }
    }
}
