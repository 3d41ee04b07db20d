use proptest::{prelude::*, sample::select};

use super::*;

fn time(text: &str) -> Time {
    format!("{text}T09:30:00Z").parse().unwrap()
}

fn resets(unit: Unit, anchor: &str, count: usize) -> Vec<String> {
    let reset = Reset::Anchored(unit);
    let cycle = Cycle { anchor: Some(time(anchor)), ..Cycle::default() };
    let ends = std::iter::successors(cycle.anchor, |at| reset.period(cycle, *at).end);
    ends.skip(1).take(count).map(|end| end.date_naive().to_string()).collect()
}

#[test]
fn a_short_month_does_not_move_the_anchor() {
    assert_eq!(resets(Unit::Month, "2027-01-31", 3), ["2027-02-28", "2027-03-31", "2027-04-30"]);
    assert_eq!(resets(Unit::Month, "2028-01-30", 2), ["2028-02-29", "2028-03-30"]);
    assert_eq!(
        resets(Unit::Year, "2028-02-29", 4),
        ["2029-02-28", "2030-02-28", "2031-02-28", "2032-02-29"]
    );
}

#[test]
fn with_no_anchor_periods_follow_the_calendar() {
    let start = |unit: Unit| {
        Reset::Anchored(unit)
            .period(Cycle::default(), time("2027-03-18"))
            .start
            .unwrap()
            .to_string()
    };
    let starts = [Unit::Day, Unit::Week, Unit::Month, Unit::Year].map(start);
    assert_eq!(
        starts,
        ["2027-03-18", "2027-03-15", "2027-03-01", "2027-01-01"]
            .map(|day| format!("{day} 00:00:00 UTC"))
    );
}

#[test]
fn a_late_renewal_does_not_delay_the_reset() {
    let cycle = Cycle {
        began_at: None,
        anchor: None,
        paid_from: Some(time("2026-03-10")),
        paid_until: Some(time("2027-03-10")),
    };
    let period = Reset::BillingPeriod.period(cycle, time("2027-03-11"));
    assert_eq!((period.start, period.end), (cycle.paid_until, Some(time("2028-03-10"))));
}

#[test]
fn a_calendar_day_follows_the_clocks_of_its_zone() {
    let period = |unit, zone: &str, at: &str| {
        let period = Reset::Calendar(unit, zone.parse().unwrap())
            .period(Cycle::default(), at.parse().unwrap());
        let (start, end) = (period.start.unwrap(), period.end.unwrap());
        (start.format("%FT%R").to_string(), (end - start).num_minutes())
    };
    for (unit, zone, at, start, minutes) in [
        (Unit::Day, "Europe/Berlin", "2027-03-28T12:00:00Z", "2027-03-27T23:00", 23 * 60),
        (Unit::Day, "Europe/Berlin", "2027-10-31T12:00:00Z", "2027-10-30T22:00", 25 * 60),
        (Unit::Hour, "Europe/Berlin", "2027-10-31T01:30:00Z", "2027-10-31T01:00", 60),
        (Unit::Hour, "Asia/Kolkata", "2027-01-01T10:00:00Z", "2027-01-01T09:30", 60),
        // There, summer time skips midnight.
        (Unit::Day, "America/Havana", "2027-03-14T12:00:00Z", "2027-03-14T05:00", 23 * 60),
        (Unit::Month, "Asia/Tokyo", "2027-01-31T16:00:00Z", "2027-01-31T15:00", 28 * 24 * 60),
    ] {
        assert_eq!(period(unit, zone, at), (start.into(), minutes), "{zone} {at}");
    }
}

proptest! {
    #![proptest_config(crate::seeded::cases(5000))]

    #[test]
    fn calendar_periods_tile_time_in_every_zone(
        unit in select(&[Unit::Minute, Unit::Day, Unit::Week, Unit::Month][..]),
        zone in select(&chrono_tz::TZ_VARIANTS[..]),
        half_hours in 0..100_000i64,
    ) {
        let (reset, at) = (Reset::Calendar(unit, zone), time("2024-01-01") + TimeDelta::minutes(30 * half_hours));
        let period = |at| reset.period(Cycle::default(), at);
        let (start, end) = (period(at).start.unwrap(), period(at).end.unwrap());
        prop_assert!(start <= at && at < end && Some(end - start) <= reset.longest());
        prop_assert_eq!(period(end).start, Some(end));
    }

    #[test]
    fn periods_tile_time_and_keep_the_anchors_day(
        reset in select(&[Unit::Day, Unit::Week, Unit::Month, Unit::Year][..]),
        (year, month, days_back) in (2023..2101, 1..=12u32, 1..5i64),
        (offset, nanos) in (-200_000_000..200_000_000i64, 0..2i64),
    ) {
        let anchor = time(&format!("{year}-{month:02}-01")) - TimeDelta::days(days_back);
        let at = anchor + TimeDelta::seconds(offset / 43_200 * 43_200) - TimeDelta::nanoseconds(nanos);
        let period = |at| Reset::Anchored(reset).period(Cycle { anchor: Some(anchor), ..Cycle::default() }, at);
        let (start, end) = (period(at).start.unwrap(), period(at).end.unwrap());
        prop_assert!(start <= at && at < end);
        prop_assert_eq!(period(end).start, Some(end));
        prop_assert_eq!(period(start - TimeDelta::nanoseconds(1)).end, Some(start));
        prop_assert_eq!(start.time(), anchor.time());
        if matches!(reset, Unit::Month | Unit::Year) {
            prop_assert_eq!(start.day(), anchor.day().min(start.num_days_in_month().into()));
            prop_assert!(reset == Unit::Month || start.month() == anchor.month());
        }
    }
}
