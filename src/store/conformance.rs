//! One suite for both databases.

#![allow(clippy::unwrap_used, clippy::panic, clippy::indexing_slicing)]

#[allow(dead_code)]
#[path = "../../tests/support/postgres.rs"]
mod postgres;
#[allow(dead_code)]
#[path = "../../tests/support/process.rs"]
mod process;

use entitled_core::account::Facts;

use super::{
    feed::{Change, Cursor, Opening, Poll},
    *,
};

macro_rules! on_both {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            async fn on_sqlite() {
                let folder = tempfile::tempdir().unwrap();
                $test(open(&format!("sqlite://{}/test.db", folder.path().display())).await).await;
            }

            #[tokio::test]
            async fn on_postgres() {
                let server = postgres::Postgres::start();
                $test(open(&server.url()).await).await;
            }
        }
    )*};
}

on_both!(
    a_commit_is_read_back_and_logged_once,
    a_transaction_that_is_dropped_leaves_nothing,
    a_statement_that_fails_undoes_those_around_it,
    a_follower_that_missed_pruned_changes_is_told,
    a_new_epoch_is_noticed,
    a_lease_has_one_holder,
    facts_from_a_newer_release_fail_only_their_account,
);

async fn open(url: &str) -> Store {
    Store::open(&Target::parse(url).unwrap(), 4).await.unwrap()
}

async fn begin_toggle(store: &Store, account: &str) -> Transaction {
    let mut tx = store.begin().await.unwrap();
    tx.facts(account).await.unwrap().get_or_insert_default().beta ^= true;
    tx
}

async fn toggle(store: &Store, account: &str) -> Change {
    begin_toggle(store, account).await.commit(history::Actor::Key("test")).await.unwrap().remove(0)
}

/// `None` if the feed was lost.
async fn poll(store: &Store, opening: &mut Opening) -> Option<Vec<Change>> {
    let Poll::Changes(changes, cursor) =
        store.poll_feed::<Facts>(&opening.epoch, &opening.cursor).await.unwrap()
    else {
        return None;
    };
    opening.cursor = cursor;
    Some(changes)
}

async fn a_commit_is_read_back_and_logged_once(store: Store) {
    let mut feed = store.open_feed::<Facts>().await.unwrap();
    let change = toggle(&store, "a").await;
    assert_eq!(poll(&store, &mut feed).await, Some(vec![change.clone()]));

    let mut unchanged = store.begin().await.unwrap();
    unchanged.facts("a").await.unwrap();
    assert_eq!(
        unchanged.commit(history::Actor::Key("test")).await.unwrap(),
        std::slice::from_ref(&change)
    );
    assert_eq!(poll(&store, &mut feed).await, Some(vec![]));

    let snapshot = store.read::<Facts>(&["unknown".into(), "a".into()]).await.unwrap();
    assert!(snapshot.epoch == Some(feed.epoch) && snapshot.complete_below > change.position);
    let facts = Some(Facts { beta: true, ..Facts::default() });
    let records: Vec<Record> = snapshot.records.into_iter().map(Result::unwrap).collect();
    assert_eq!(
        records,
        [Record::default(), Record { revision: 1, position: change.position, facts }]
    );
}

async fn a_transaction_that_is_dropped_leaves_nothing(store: Store) {
    drop(begin_toggle(&store, "a").await);
    begin_toggle(&store, "a").await.roll_back().await.unwrap();
    assert_eq!(store.account::<Facts>("a").await.unwrap(), Record::default());
    assert_eq!(toggle(&store, "a").await.revision, 1);
}

async fn a_statement_that_fails_undoes_those_around_it(store: Store) {
    let mut tx = begin_toggle(&store, "a").await;
    let taken = sql::Sql::both("INSERT INTO entitled_accounts (id) VALUES ('a')");
    let writing = async move {
        tx.db.write(taken, &[]).await?;
        tx.commit(history::Actor::Key("test")).await
    };
    let error = writing.await.unwrap_err().to_string();
    assert!(error.to_lowercase().contains("unique"), "{error}");
    assert_eq!(toggle(&store, "a").await.revision, 1);
}

async fn a_follower_that_missed_pruned_changes_is_told(store: Store) {
    let (mut away, mut present) =
        (store.open_feed::<Facts>().await.unwrap(), store.open_feed::<Facts>().await.unwrap());
    let change = toggle(&store, "a").await;
    for _ in 0..2 {
        assert!(poll(&store, &mut present).await.is_some());
        store.prune_feed(Duration::ZERO).await.unwrap();
    }
    assert_eq!(poll(&store, &mut away).await, None);
    let fresh = store.open_feed::<Facts>().await.unwrap();
    assert!(fresh.changes.is_empty() && fresh.known_from > change.position);
}

async fn a_new_epoch_is_noticed(store: Store) {
    let mut old = store.open_feed::<Facts>().await.unwrap();
    store.end_epoch().await.unwrap();
    assert_ne!(store.open_feed::<Facts>().await.unwrap().epoch, old.epoch);
    assert_eq!(poll(&store, &mut old).await, None);
}

async fn a_lease_has_one_holder(store: Store) {
    let take = async |holder, seconds| {
        store.lease("job", holder, Duration::from_secs(seconds)).await.unwrap()
    };
    assert!(take("one", 600).await && !take("other", 600).await);
    assert!(take("one", 0).await && take("other", 600).await);
}

async fn facts_from_a_newer_release_fail_only_their_account(store: Store) {
    toggle(&store, "old").await;
    let newer = r#"INSERT INTO entitled_accounts (id, revision, facts) VALUES ('new', 1, '{"state":"active","banned":true}')"#;
    store.jobs.execute(sql::Sql::both(newer), &[]).await.unwrap();
    let records = store.read::<Facts>(&["new".into(), "old".into()]).await.unwrap().records;
    assert!(matches!(records[..], [Err(Error::Unreadable(_)), Ok(_)]));
}

#[tokio::test]
async fn a_commit_out_of_order_is_not_skipped_and_holds_up_no_other() {
    let server = postgres::Postgres::start();
    let store = open(&server.url()).await;
    let mut feed = store.open_feed::<Facts>().await.unwrap();
    let slow = begin_toggle(&store, "slow").await;
    let quick = toggle(&store, "quick").await;
    assert_eq!(poll(&store, &mut feed).await, Some(vec![quick.clone()]));
    let slow = slow.commit(history::Actor::Key("test")).await.unwrap();
    assert!(slow[0].position < quick.position);
    assert_eq!(poll(&store, &mut feed).await, Some(slow));
}

#[tokio::test]
async fn a_connection_that_died_while_idle_is_replaced_and_one_that_dies_later_is_not() {
    let server = postgres::Postgres::start();
    let store = open(&server.url()).await;
    let end_backends = || {
        server.sql(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
            WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()",
        )
    };
    toggle(&store, "a").await;
    end_backends();
    assert_eq!(toggle(&store, "a").await.revision, 2);

    let tx = begin_toggle(&store, "a").await;
    end_backends();
    assert!(tx.commit(history::Actor::Key("test")).await.is_err());
    assert_eq!(toggle(&store, "a").await.revision, 3);
}

#[tokio::test]
async fn a_statement_that_cannot_be_sent_keeps_the_commit_from_being_sent() {
    let server = postgres::Postgres::start();
    let store = open(&server.url()).await;
    let mut tx = begin_toggle(&store, "a").await;
    let lacks_its_argument = sql::Sql::both("DELETE FROM entitled_accounts WHERE id = $1");
    tx.db.write(lacks_its_argument, &[]).await.unwrap();
    assert!(tx.commit(history::Actor::Key("test")).await.is_err());
    assert_eq!(toggle(&store, "a").await.revision, 1);
}

#[test]
fn a_snapshot_is_read_with_its_open_transactions() {
    assert_eq!("5:9:5,7".parse::<Cursor>().unwrap(), Cursor { next: 9, open: vec![5, 7] });
}
