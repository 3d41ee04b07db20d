//! A short run of the comparison with the release. `benches/released.rs` is the long one.

use super::{differential, released_binary};
use crate::support::server::BINARY;

#[tokio::test]
async fn random_accounts_get_the_answers_that_the_release_gives() {
    let plan = differential::Plan {
        released: released_binary().into(),
        current: BINARY.into(),
        seed: 1,
        rounds: 1,
        accounts: 25,
        instants: 10,
    };
    let report = differential::run(&plan).await;
    assert!(report.differences.is_empty(), "{report}");
    assert!(report.reasons.len() >= 20, "{report}");
}
