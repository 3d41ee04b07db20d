//! Lines that the last release dropped, which support may have made good by hand.

use serde_json::json;

use super::{orders::CATALOG, released};
use crate::{
    payments::{advice::follow, baskets::Basket, lines::left, provider_api::keyed},
    support::{
        DAY,
        events::Moment,
        mock::{Mock, reply},
        now,
        server::{BINARY, Setup, on_each_store},
    },
};

#[tokio::test]
async fn a_sync_lists_them_and_only_a_replay_gives_them() {
    for provider in ["stripe", "paddle"] {
        let moments =
            ["dismissed", "replayed"].map(|it| Moment { at: now() - 60 * DAY, ..Moment::of(it) });
        let lines = [("price_pro", 1), ("price_pack", 5)];
        let baskets = moments.each_ref().map(|moment| Basket::new(provider, moment, &lines));
        let listed = baskets.each_ref().map(Basket::object);
        let api = Mock::start(move |request| {
            let has_them = ["/v1/invoices", "/transactions"].contains(&request.path.as_str());
            reply(200, json!({ "data": if has_them { &listed[..] } else { &[] } }))
        });
        let (servers, _postgres) =
            on_each_store(|| keyed(released(Setup::new().catalog(CATALOG)), provider, &api));
        for mut server in servers {
            for basket in &baskets {
                for event in basket.paid().iter().chain([&basket.of.event(provider, None)]) {
                    server.deliver(provider, event).await;
                }
            }
            server.restart_as(BINARY);
            let sync = format!("sync {provider}");
            server.cli(&sync).await.expect(0, "may need attention");
            assert_eq!(server.problems().await, ["late_line"; 2]);
            assert_eq!(left(&server, "replayed").await, 0);

            let events = server.call("ListPaymentEvents", json!({})).await["events"].take();
            server.call("DismissPaymentEvent", json!({ "id": events[0]["id"] })).await;
            follow(&server, events[1]["advice"].as_str().unwrap()).await;
            server.cli(&sync).await.expect(0, "0 accounts changed");
            assert_eq!(server.problems().await, [""; 0]);
            // The pack lasts for 30 days from the replay.
            assert_eq!(
                (left(&server, "dismissed").await, left(&server, "replayed").await),
                (0, 500)
            );

            let later =
                Basket { at: now(), ..Basket::new(provider, &moments[0], &[("price_pack", 1)]) };
            server.deliver(provider, &later.paid()[0]).await;
            assert_eq!(left(&server, "dismissed").await, 100);

            // The release keeps what was given, and goes on following the subscription.
            server.restart_as(super::released_binary());
            server
                .deliver(provider, &moments[1].then(60 * DAY, "canceled").event(provider, None))
                .await;
            assert!(!server.allows("replayed", "export").await);
            assert_eq!(left(&server, "replayed").await, 500);
        }
    }
}
