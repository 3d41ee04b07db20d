mod billers;
mod guesses;
mod round_trip;

use entitled_core::catalog::Catalog;
use proptest::prelude::*;

use super::{
    cell,
    column::{Column, Headings},
    import::{Import, Options},
    row::Row,
    spool::Spool,
};
use crate::wire::pb;

const CLEAN: &str =
    "account,plan,status,period_end\nzoë,pro,past_due,2027-01-31\nb,free,canceled,\n";

fn catalog() -> Catalog {
    let text = r#"
        features = { sso = {}, api_calls = { kind = "metered", reset = "month" } }
        addon = [{ id = "seat", prices = ["price_seat"] }]
        plan = [
            { id = "free" },
            { id = "pro", name = "Professional", prices = ["price_pro", "prod_pro", "pro-USD", "77"] },
        ]"#;
    entitled_core::catalog_file::parse(text.as_bytes()).unwrap()
}

fn read_with(file: impl AsRef<[u8]>, options: Options) -> Result<Vec<Row>, String> {
    let catalog = catalog();
    let spool = Spool::new(file.as_ref(), None).map_err(|error| error.to_string())?;
    let import = Import::open(spool, options, &catalog).and_then(Import::check);
    let import = import.map_err(|error| error.to_string())?;
    Ok(import.rows().unwrap().map(|row| row.unwrap().1).collect())
}

fn read(file: impl AsRef<[u8]>) -> Result<Vec<Row>, String> {
    read_with(file, Options::default())
}

fn renaming(heading: &str, column: &str) -> Options {
    let renamed = vec![(heading.into(), Column::named(column).unwrap())];
    Options { headings: Headings { renamed, ..Headings::default() }, ..Options::default() }
}

fn ignoring(heading: &str) -> Options {
    let headings = Headings { ignored: vec![heading.into()], ..Headings::default() };
    Options { headings, ..Options::default() }
}

#[track_caller]
fn refused(file: &str, expected: &str) {
    let error = read(file).unwrap_err();
    assert!(error.contains(expected), "{file}\n{error}");
}

fn subscription(rows: &[Row], index: usize) -> &pb::Subscription {
    rows[index].subscription.as_ref().unwrap()
}

fn end(row: &Row) -> Option<i64> {
    Some(row.subscription.as_ref()?.period_end?.seconds)
}

#[test]
fn a_file_as_people_save_it_reads_like_a_clean_one() {
    let clean = read(CLEAN).unwrap();
    assert_eq!(
        (clean[0].account.as_str(), end(&clean[0]), end(&clean[1])),
        ("zoë", Some(1_801_439_999), None)
    );
    let utf16: Vec<u8> = format!("\u{feff}{CLEAN}")
        .replace(',', "\t")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let mut files = vec![utf16, encoding_rs::WINDOWS_1252.encode(CLEAN).0.into()];
    files.extend(
        [
            format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
            CLEAN.replace('\n', "\r"),
            format!("sep=;\n{}", CLEAN.replace(',', ";")),
            format!("Accounts by plan,,,\n\n{}\n,,,\n", CLEAN.replace("\nb", "\n\nb")),
            CLEAN.replace(',', " , ").trim_end().into(),
            CLEAN.replace("canceled,", "Cancelled,NULL").replace("past_due", "Past Due").replace("pro", "PRO"),
            CLEAN.replace("account,plan,status,period_end", "Account ID,PLAN,Status,Current Period End (UTC)"),
            CLEAN.replace("2027-01-31", "31/01/2027").replace("pro", "Professional"),
            CLEAN.replace("period_end", "period_end,email").replace("-31", "-31,\"z, \"\"z\"\"\n@example.com\""),
            " account | plan | status | period_end\n---+---+---+---\n zoë | pro | past_due | 2027-01-31 23:59:59+00\n b | free | canceled |\n(2 rows)\n".into(),
            "{\"account\":\"zoë\",\"plan\":\"pro\",\"status\":\"past_due\",\"periodEnd\":1801439999000}\n\n{\"account\":\"b\",\"plan\":\"free\",\"status\":\"canceled\",\"period_end\":null}".into(),
        ]
        .map(String::into_bytes),
    );
    for file in files {
        assert_eq!(read(&file).as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn another_code_page_is_read_when_named_and_never_guessed() {
    use encoding_rs::{EUC_KR, GBK, SHIFT_JIS, WINDOWS_1251};
    for (encoding, name) in [
        (GBK, "Müller"),
        (GBK, "北京"),
        (WINDOWS_1251, "Ромашка"),
        (SHIFT_JIS, "東京"),
        (EUC_KR, "서울"),
    ] {
        let text = CLEAN.replace("zoë", name);
        let file = encoding.encode(&text).0;
        assert!(read(&file).unwrap_err().contains("line 2 is not UTF-8"), "{name}");
        let spool = Spool::new(&*file, Some(encoding)).unwrap();
        assert_eq!(std::io::read_to_string(spool.open().unwrap()).unwrap(), text);
    }
}

#[test]
fn the_rest_of_its_column_settles_an_ambiguous_date() {
    let file = |other: &str| {
        format!("account,plan,status,period_end\na,pro,active,02/01/2027\nb,pro,active,{other}\n")
    };
    assert_eq!(end(&read(file("31/01/2027")).unwrap()[0]), Some(1_798_934_399));
    assert_eq!(end(&read(file("01/31/2027")).unwrap()[0]), Some(1_801_526_399));
    assert!(
        read(file("2027-01-31"))
            .unwrap_err()
            .contains("line 2: period_end: \"02/01/2027\" could be day-first")
    );
    assert!(
        read(file("31/01/2027\nc,pro,active,01/31/2027"))
            .unwrap_err()
            .contains("line 4: period_end")
    );
}

#[test]
fn a_bad_row_is_reported_with_its_line() {
    let rows = [
        ("c,por,active,", "line 5: plan: the catalog has no plan \"por\"; did you mean \"pro\"?"),
        ("c,pro,activ,", "line 5: status: \"activ\" is not one of"),
        ("c,pro,,", "line 5: status: is required"),
        (",pro,active,", "line 5: account: must not be empty"),
        ("c,pro,active,n/a", "line 5: period_end: \"n/a\" is not a date"),
        ("c,pro,active,,2027-01-31", "line 5: cell 5 has no heading"),
        ("\"c,pro,active,\nd,pro,active,", "line 5: a quote is never closed"),
        ("b,free,active,", "line 5: line 3 has this account and plan too"),
        ("Total: 2", "line 5: the row has only one cell"),
        ("Exported on Monday,,,", "line 5: the row reads like a note"),
        ("Total,,,", "line 5: the row reads like a note"),
        (
            "\"c,pro,active,\nd,pro,active,\n\"e\",pro,active,",
            "line 5: a quote is not closed until",
        ),
    ];
    for (row, expected) in rows {
        let error = read(format!("{CLEAN}\n{row}\n").replace('\n', "\r\n")).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_column_that_may_be_an_end_date_is_never_dropped_silently() {
    for heading in
        ["period_ned", "Paid Until", "licenceExpiration", "Paid To", "nextBillingDate", "EXP_DATE"]
    {
        let file = CLEAN.replace("period_end", heading);
        assert!(read(&file).unwrap_err().contains("is not known, and may matter"), "{heading}");
        assert_eq!(read_with(&file, renaming(heading, "period_end")), read(CLEAN));
    }
}

#[test]
fn a_nested_end_date_or_an_unknown_price_is_refused() {
    let nested = r#"{"account":"a","plan":"pro","status":"active","billing":{"period_end":1}}"#;
    assert!(read(nested).unwrap_err().contains("\"billing\" may hold an end date"));
    assert_eq!(read_with(nested, ignoring("billing")).unwrap().len(), 1);
    let priced = read("account,price,status\na,price_typo,active\n");
    assert!(priced.unwrap_err().contains("line 2: price: no plan has \"price_typo\""));
}

#[test]
fn an_account_may_have_several_plans_without_ids() {
    let rows =
        read("account,plan,status\na,pro,canceled\na,free,active\na,pro,canceled\n").unwrap();
    let ids: Vec<&str> =
        rows.iter().map(|row| row.subscription.as_ref().unwrap().id.as_str()).collect();
    assert_eq!(ids, ["imported:pro", "imported:free", "imported:pro"]);
}

proptest! {
    #![proptest_config(crate::seeded::cases(600))]

    #[test]
    fn any_text_comes_back_from_its_cell(text in "[ '\"=+@\t\r\nNULa\\\\-]{1,6}|\\PC{1,9}") {
        let escaped = cell::escape(&text);
        prop_assert!(!escaped.starts_with(['=', '+', '-', '@', '\t', '\r']));
        prop_assert_eq!(cell::read(&escaped), Some(text.as_str()));
    }

    #[test]
    fn arbitrary_bytes_import_nothing(bytes: Vec<u8>) {
        prop_assert!(read(bytes).unwrap_or_default().is_empty());
    }

    #[test]
    fn a_damaged_date_never_becomes_no_expiry(at in 0..10usize, byte: u8) {
        let mut date = *b"2027-01-31";
        date[at] = byte;
        if let Ok(rows) = read([b"account,plan,status,period_end\na,pro,active,", &date[..]].concat()) {
            prop_assert!(rows.iter().all(|row| end(row).is_some()));
        }
    }
}
