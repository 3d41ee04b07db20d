use proptest::prelude::*;

use super::*;

fn read(rules: Rules, text: &str) -> Result<String, String> {
    rules
        .parse(text, Edge::End)
        .map(|time| time.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true))
}

#[test]
fn one_instant_in_many_spellings() {
    for text in [
        "2027-01-31T13:05:00Z",
        " 2027-01-31 13:05 ",
        "2027-01-31 14:05:00+01",
        "2027-01-31 08:05:00.000000 -0500",
        "2027-01-31 13:05:00 UTC",
        "2027-01-31 23:05 GMT +10",
        "Sun Jan 31 2027 14:05:00 GMT+0100 (Central European Time)",
        "1/31/2027 1:05 PM",
        "31.01.2027 13:05:00",
        "Sun, 31 Jan 2027 13:05:00 GMT",
        "1801400700",
        "1801400700000",
    ] {
        assert_eq!(read(Rules::default(), text).as_deref(), Ok("2027-01-31T13:05:00Z"), "{text}");
    }
}

#[test]
fn a_packed_date_and_time_is_not_taken_for_milliseconds() {
    assert!(read(Rules::default(), "202701311200").unwrap_err().contains("is not a date"));
}

#[test]
fn a_zone_that_is_only_named_is_not_taken_for_utc() {
    for text in ["2027-01-31 12:00 (CET)", "2027-01-31 12:00 CET"] {
        assert!(read(Rules::default(), text).unwrap_err().contains("is not a date"), "{text}");
    }
    let named = read(Rules::default(), "2027-01-31 12:00 GMT (Greenwich Mean Time)");
    assert_eq!(named.as_deref(), Ok("2027-01-31T12:00:00Z"));
}

#[test]
fn a_bare_date_is_the_end_of_that_day_in_the_zone() {
    for text in ["2027-01-31", "2027/1/31", "20270131", "January 31st, 2027", "31-Jan-27"] {
        assert_eq!(read(Rules::default(), text).as_deref(), Ok("2027-01-31T23:59:59Z"), "{text}");
    }
    let berlin = Rules { zone: Tz::Europe__Berlin, ..Rules::default() };
    assert_eq!(read(berlin, "2027-07-31").as_deref(), Ok("2027-07-31T21:59:59Z"));
}

#[test]
fn an_ambiguous_date_needs_an_order() {
    let with = |order| read(Rules { orders: order, ..Rules::default() }, "02/03/2027");
    assert!(
        with(Orders::default())
            .unwrap_err()
            .contains("\"02/03/2027\" could be day-first or month-first")
    );
    assert_eq!(with(Order::DayFirst.into()).as_deref(), Ok("2027-03-02T23:59:59Z"));
    assert_eq!(with(Order::MonthFirst.into()).as_deref(), Ok("2027-02-03T23:59:59Z"));
}

#[test]
fn a_short_year_may_be_at_either_end() {
    for text in ["25/03/31", "25-03-31", "25.03.31 12:00"] {
        let error = read(Rules::default(), text).unwrap_err();
        assert!(error.contains("pass --day-first or --year-first"), "{error}");
    }
    let with = |order: Order| read(Rules { orders: order.into(), ..Rules::default() }, "25/03/31");
    assert_eq!(with(Order::YearFirst).as_deref(), Ok("2025-03-31T23:59:59Z"));
    assert_eq!(with(Order::DayFirst).as_deref(), Ok("2031-03-25T23:59:59Z"));
    assert_eq!(read(Rules::default(), "1/31/27").as_deref(), Ok("2027-01-31T23:59:59Z"));
}

#[test]
fn what_might_be_misread_is_refused() {
    for text in [
        "",
        "never",
        "0",
        "46418",
        "2027-02-30",
        "0000-00-00",
        "1.8E+09",
        "2027-01-31 13:05 CST",
        "2027",
    ] {
        assert!(read(Rules::default(), text).is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(crate::seeded::cases(5000))]

    #[test]
    fn any_text_is_an_error_or_a_time_in_range(text in "[-0-9/.:+ TZampé]{0,28}|\\PC{0,20}") {
        if let Ok(time) = Rules::default().parse(&text, Edge::End) {
            prop_assert!(limits::instant("", time).is_ok());
        }
    }
}
