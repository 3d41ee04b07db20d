//! A report in each provider's own JSON.

mod lemonsqueezy;
mod paddle;
mod standard;
mod stripe;

use serde_json::Value;

pub use self::standard::by_hand;
use super::{biller::Report, life::Source};

/// Without an id, for which the delivery's stands in.
pub fn of(source: Source, report: &Report) -> Option<Value> {
    match source {
        Source::Stripe => Some(stripe::event(report)),
        Source::Paddle => Some(paddle::event(report)),
        Source::LemonSqueezy => Some(lemonsqueezy::event(report)),
        Source::Standard | Source::ByHand => standard::event(report),
    }
}
