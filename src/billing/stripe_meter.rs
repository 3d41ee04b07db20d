//! Stripe's meter events.

use chrono::TimeDelta;
use entitled_billing::json::Pick;
use entitled_core::Time;

use crate::{
    billing::client::{Client, Unanswered},
    store::reports::Report,
};

/// Stripe refuses a repeated identifier for at least 24 hours. The margins are for clocks.
pub const REMEMBERED_FOR: TimeDelta = TimeDelta::hours(23);
/// It takes timestamps from the past 35 calendar days.
pub const OLDEST: TimeDelta = TimeDelta::days(34);
/// How long after a period its invoice still takes usage, unless the merchant has set another time.
pub const INVOICE_GRACE: TimeDelta = TimeDelta::hours(1);

const MAX_MESSAGE_CHARS: usize = 300;

pub enum Outcome {
    /// Now, or by an earlier attempt.
    Taken,
    BadKey,
    Refused(String),
    /// This attempt certainly had no effect, and a later one may do.
    Busy(String),
    /// Stripe may or may not have it.
    Unknown(String),
}

/// It has no `Idempotency-Key`: Stripe would answer every repeat with the first attempt's 500, and
/// the identifier already makes repeats safe.
pub async fn send(client: &Client, report: &Report) -> Outcome {
    let value = report.value.to_string();
    let timestamp = second(report.used_at, report.start, report.end).to_string();
    let form = [
        ("event_name", report.stripe_meter.as_str()),
        ("identifier", &report.id),
        ("timestamp", &timestamp),
        ("payload[stripe_customer_id]", report.customer.as_deref().unwrap_or_default()),
        ("payload[value]", &value),
    ];
    let (status, body) = match client.post(&["v1", "billing", "meter_events"], &form).await {
        Ok(answer) => answer,
        Err(Unanswered { was_sent: true, error }) => return Outcome::Unknown(error.to_string()),
        Err(Unanswered { error, .. }) => return Outcome::Busy(error.to_string()),
    };
    let message = body.text("error.message").unwrap_or_default();
    let is_repeat = body.text("error.code") == Some("duplicate_meter_event")
        || (message.contains("already exists") && message.contains(report.id.as_str()));
    let shown = message.chars().filter(|it| !it.is_control()).take(MAX_MESSAGE_CHARS);
    let said = format!("HTTP {status} {}", String::from_iter(shown)).trim_end().to_owned();
    match status {
        200 if body.text("identifier") == Some(&report.id) => Outcome::Taken,
        400 | 409 if is_repeat => Outcome::Taken,
        // Their messages quote part of the key.
        401 | 403 => Outcome::BadKey,
        400 | 402 | 404 => Outcome::Refused(said),
        429 => Outcome::Busy(said),
        _ => Outcome::Unknown(said),
    }
}

/// Stripe takes whole seconds, and rounding down must not leave the period.
fn second(used_at: Time, start: Option<Time>, end: Option<Time>) -> i64 {
    let up = |time: Time| time.timestamp() + i64::from(time.timestamp_subsec_nanos() > 0);
    let first = start.filter(|start| *start <= used_at).map(up);
    let first = first.filter(|first| end.is_none_or(|end| *first < up(end)));
    used_at.timestamp().max(first.unwrap_or(i64::MIN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timestamp_stays_in_its_period() {
        let at = |millis| Time::from_timestamp_millis(millis).unwrap();
        for (used_at, start, end, expected) in [
            (10_700, 10_500, 12_500, 11),
            (12_400, 10_500, 12_500, 12),
            (10_000, 10_000, 11_000, 10),
        ] {
            assert_eq!(second(at(used_at), Some(at(start)), Some(at(end))), expected);
        }
        assert_eq!(second(at(10_700), None, None), 10);
    }
}
