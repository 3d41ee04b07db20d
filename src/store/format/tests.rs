use super::*;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sample {
    old: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    derived: Option<u32>,
}

impl Versioned for Sample {
    fn derive_after(&mut self, earlier: Self) {
        self.derived = Some(earlier.old);
    }
}

fn columns(v1: &str, document: Option<&str>) -> Columns {
    Columns { v1: Some(v1.into()), document: document.map(String::from) }
}

const ENVELOPE: &str =
    r#"{"format":2,"min_format":2,"revision":7,"content":{"old":1,"derived":5}}"#;

const SAMPLE: Sample = Sample { old: 1, derived: Some(5) };

#[test]
fn a_document_is_written_once_beside_a_marker() {
    let stored = Columns::encode(Some(&SAMPLE), 7).unwrap();
    assert_eq!(stored, columns(r#"{"format":2}"#, Some(ENVELOPE)));
    assert_eq!(stored.decode(7).unwrap(), Some(SAMPLE));
    assert_eq!(Columns::encode(None::<&Sample>, 7).unwrap(), Columns::default());
}

#[test]
fn what_format_1_wrote_opens_and_what_it_dropped_is_derived_again() {
    let read = |envelope| columns(r#"{"old":2}"#, envelope).decode(8).unwrap();
    assert_eq!(read(None), Some(Sample { old: 2, derived: None }));
    assert_eq!(read(Some(ENVELOPE)), Some(Sample { old: 2, derived: Some(1) }));
}

#[test]
fn a_later_format_is_read_unless_it_says_not_to_or_has_an_unknown_fact() {
    let read = |from, to| columns("{}", Some(&ENVELOPE.replace(from, to))).decode::<Sample>(7);
    assert!(read(r#"{"format":2"#, r#"{"added":0,"format":3"#).is_ok());
    assert!(read(r#""min_format":2"#, r#""min_format":3"#).is_err());
    assert!(read("derived", "banned").is_err());
}

#[test]
fn an_event_opens_from_either_column() {
    let in_envelope_alone = Columns { v1: None, document: Some(ENVELOPE.into()) };
    let written_now = Columns::encode(Some(&SAMPLE), 0).unwrap();
    for stored in [in_envelope_alone, written_now, columns(r#"{"old":1,"derived":5}"#, None)] {
        assert_eq!(stored.decode_event().unwrap(), Some(SAMPLE));
    }
    assert_eq!(Columns::default().decode_event::<Sample>().unwrap(), None);
}
