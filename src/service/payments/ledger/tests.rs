//! Families of subjects, in shapes that no provider's events should make.

use entitled_billing::{
    event::{Claim, Event, Reading, Reversal, State},
    ledger::{Delivery, Key, Need},
    providers::stripe,
};
use entitled_core::{
    Id, Time,
    subscription::{Status, Subscription},
};

use super::*;
use crate::store::{Store, Target, history::Actor};

/// A refund of `subject`, or with no `part_of` the purchase itself.
fn event(subject: &str, part_of: Option<&str>) -> Event {
    let subscription = Subscription {
        status: Status::Active,
        plan: Some("free".into()),
        one_time: true,
        ..Subscription::default()
    };
    let refund = serde_json::json!({ "reversal": {
        "kind": Reversal::Refund, "id": subject, "holds": true, "settled": true,
    } });
    let (claim, content) = match part_of {
        None => (
            Some(Claim::Merchant(subject.into())),
            State { subscription, ..State::default() }.into(),
        ),
        Some(_) => (None, serde_json::from_value(refund).unwrap()),
    };
    let reading = Reading {
        part_of: part_of.map(Id::from),
        ..Reading::new(Time::UNIX_EPOCH, claim, content)
    };
    Event::new((&format!("{subject} {part_of:?}"), ""), Some(subject.into()), None, Ok(reading))
}

/// The rows that a provider sent, without the notices that an early refund adds.
async fn family_events(tx: &mut Transaction, root: &str) -> usize {
    let (subjects, mut stored) = ([Key::new(stripe::NAME, root)].into(), Stored::default());
    tx.load(&Need::Locks { customers: [].into(), subjects }, &mut stored).await.unwrap();
    let rows = stored.events.values().flat_map(|events| events.values());
    rows.filter(|row| row.reading.is_some()).count()
}

#[tokio::test]
async fn parts_reach_their_root_in_any_order_and_are_erased_with_it() {
    let folder = tempfile::tempdir().unwrap();
    let target = Target::parse(&format!("sqlite://{}/test.db", folder.path().display())).unwrap();
    let store = Store::open(&target, 1).await.unwrap();
    let catalog = entitled_core::catalog_file::parse(b"plan = [{ id = \"free\" }]").unwrap();
    for seed in 0..40 {
        let [root, middle, leaf] = ["root", "middle", "leaf"].map(|name| format!("{name}{seed}"));
        let mut events =
            vec![event(&root, None), event(&middle, Some(&root)), event(&leaf, Some(&middle))];
        // A cycle, a subject that is its own part, and a purchase that is said to be a part.
        events
            .extend([(&root, &leaf), (&leaf, &leaf)].map(|(part, whole)| event(part, Some(whole))));
        fastrand::Rng::with_seed(seed).shuffle(&mut events);
        for event in &events {
            let mut tx = store.begin().await.unwrap();
            let (provider, received_at) = (stripe::NAME, Time::UNIX_EPOCH);
            let delivery =
                Delivery { provider, event, received_at, payload: Some(b"{}"), replaces: None };
            run(&mut tx, &catalog, |ledger| ledger.record(delivery)).await.unwrap();
            tx.commit(Actor::Key("test")).await.unwrap();
        }

        let mut tx = store.begin().await.unwrap();
        assert_eq!(family_events(&mut tx, &root).await, events.len(), "seed {seed}");
        let facts = tx.facts(&root).await.unwrap().as_ref().unwrap();
        assert!(facts.subscription(&root).unwrap().refunded);
        run(&mut tx, &catalog, |ledger| ledger.erase(&root.as_str().into())).await.unwrap();
        assert_eq!(family_events(&mut tx, &root).await, 0);
        tx.roll_back().await.unwrap();
    }
}
