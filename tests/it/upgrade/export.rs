//! Each release's export, read by both.

use super::{accounts::fill, compare::assert_kept, priced, records::answers, released};
use crate::support::in_days;

#[tokio::test]
async fn an_export_of_either_release_gives_the_same_answers_on_both() {
    for source in [released(priced()), priced()] {
        let source = source.start();
        let (accounts, at) = (fill(&source, "some").await, in_days(0));
        for format in ["csv", "jsonl"] {
            let export = source.cli(&format!("export --format {format}")).await.expect(0, "");
            let [old, new] = [released(priced()).start(), priced().start()];
            for copy in [&old, &new] {
                copy.setup.write("export", &export);
                copy.cli("import export --allow-unknown").await.expect(0, " 0 older");
                for (account, feature) in [
                    ("some-metered", "api_calls"),
                    ("some-top-ups", "api_calls"),
                    ("some-stripe-pack", "api_calls"),
                    ("some-rollover", "credits"),
                    ("some-overage", "emails"),
                    ("some-declined", "seats"),
                ] {
                    let expected = source.check(account, feature).await.quota.unwrap();
                    assert_eq!(
                        copy.check(account, feature).await.quota,
                        Some(expected),
                        "{account}"
                    );
                }
            }
            assert_kept(&answers(&old, &accounts, &at).await, &answers(&new, &accounts, &at).await);
        }
    }
}
