use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use async_trait::async_trait;
use entitled_core::{Id, account::Facts};
use futures_util::future::join_all;
use proptest::prelude::*;

use super::{redis::entry, *};
use crate::store::{self, Record, Snapshot, feed::Opening};

/// A database in which nothing changes, and whose reads take a while or never end.
#[derive(Default)]
struct Still {
    hangs: bool,
    accounts_read: AtomicUsize,
}

#[async_trait]
impl Source<Facts> for Still {
    async fn read(&self, accounts: &[Id]) -> store::Result<Snapshot<Facts>> {
        self.accounts_read.fetch_add(accounts.len(), SeqCst);
        tokio::time::sleep(if self.hangs { Duration::MAX } else { Duration::from_millis(5) }).await;
        let records = accounts.iter().map(|_| Ok(record(1, 1))).collect();
        Ok(Snapshot { epoch: Some("e".into()), complete_below: 2, records })
    }

    async fn open_feed(&self) -> store::Result<(Opening, Tick)> {
        Ok((opening(0), Tick::now()))
    }

    async fn poll_feed(&self, _: &Epoch, since: &Cursor) -> store::Result<Option<Progress>> {
        Ok(Some(Progress { changes: Vec::new(), cursor: since.clone(), confirmed: Tick::now() }))
    }

    async fn present_epoch(&self) -> store::Result<Option<Epoch>> {
        Ok(self.read(&[]).await?.epoch)
    }

    fn reconnect(&self) {}

    fn pace(&self) -> Pace {
        Pace { shortest: Duration::from_millis(50), longest: Duration::ZERO }
    }
}

fn record(revision: u64, position: u64) -> Record {
    Record { revision, position, facts: Some(Facts::default()) }
}

fn opening(known_from: u64) -> Opening {
    Opening {
        epoch: "e".into(),
        cursor: Cursor { next: 2, open: vec![] },
        known_from,
        changes: vec![],
    }
}

fn start(source: &Arc<Still>) -> Cache<Facts> {
    Cache::start(
        source.clone(),
        None,
        Settings { max_stale: Duration::from_secs(60), max_bytes: 1 << 20 },
        Watchers::default(),
    )
}

#[tokio::test]
async fn concurrent_misses_share_one_read() {
    let source = Arc::new(Still::default());
    let cache = start(&source);
    cache.opened().await;
    assert!(join_all((0..50).map(|_| cache.get("acme", 0))).await.iter().all(Result::is_ok));
    assert_eq!(source.accounts_read.load(SeqCst), 1);
}

#[tokio::test]
async fn past_its_limit_the_queue_refuses_instead_of_growing() {
    let cache = start(&Arc::new(Still { hangs: true, ..Still::default() }));
    cache.opened().await;
    let accounts: Vec<String> = (0..view::MAX_LOADS + 7).map(|n| n.to_string()).collect();
    let outcomes = join_all(accounts.iter().map(|it| cache.get(it, 0))).await;
    let count =
        |error: Error| outcomes.iter().filter(|it| it.as_ref().err() == Some(&error)).count();
    assert_eq!((count(Error::Overloaded), count(Error::Unavailable)), (7, view::MAX_LOADS));
}

#[test]
fn a_read_that_a_write_overtook_is_not_kept() {
    let (view, account) = (View::new(1 << 20, true), Id::from("acme"));
    let _handle = view.join_load(&account, 0).unwrap();
    view.learn(&[Change { account: account.clone(), revision: 2, position: 9 }]);
    view.finish_from_database(&account, record(1, 5), Tick::now());
    assert!(view.memory.get(&account).is_none());
}

#[test]
fn a_copy_from_redis_is_taken_only_if_every_change_since_is_known_and_none_is_its_own() {
    let taken = |known_from, changed_at, complete_below| {
        let (view, account) = (View::new(1 << 20, true), Id::from("acme"));
        view.open(&opening(known_from), Tick::now());
        view.learn(&[Change { account: account.clone(), revision: 1, position: changed_at }]);
        let _handle = view.join_load(&account, 0).unwrap();
        view.finish_from_redis(&account, record(1, 5), complete_below)
    };
    assert!(taken(10, 9, 10));
    assert!(!taken(11, 9, 10) && !taken(10, 10, 10));
}

#[test]
fn the_format_in_redis_stays_readable() {
    let key = "entitled:v1:e:acme";
    let stored =
        [&hex::decode("220ecffbe8026a77").unwrap()[..], br#"[7,2,5,{"state":"active"}]"#].concat();
    assert_eq!(entry::key(&"e".into(), "acme"), "entitled:v1:format2:e:acme");
    assert_eq!(
        entry::decode(key, &stored),
        Some(entry::Copy { record: record(2, 5), complete_below: 7 })
    );
}

proptest! {
    #![proptest_config(crate::seeded::cases(2000))]

    #[test]
    fn a_damaged_or_misplaced_entry_is_a_miss(junk: Vec<u8>, at: prop::sample::Index, flip in 1..=255u8) {
        let mut value = entry::encode("key", &record(2, 5), 7).unwrap();
        prop_assert!(entry::decode::<Facts>("other key", &value).is_none());
        *at.get_mut(&mut value) ^= flip;
        prop_assert!(entry::decode::<Facts>("key", &value).is_none() && entry::decode::<Facts>("key", &junk).is_none());
    }
}
