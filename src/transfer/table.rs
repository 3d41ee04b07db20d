//! Reads CSV: finds the separator and the heading row, and skips what is not data.

use std::{
    cmp::Reverse,
    io::{self, BufRead, Read},
};

use csv::{Reader, ReaderBuilder, StringRecord, Terminator};
use entitled_core::input::{toml_file::LineError, value};
use serde_json::Value;

use super::{
    Entry, Record,
    biller::Biller,
    cell,
    column::{Column, Headings, Meaning},
    field::{Field, Kind},
    import::Error,
    spool::{MAX_LINE_BYTES, Spool},
};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_TITLE_LINES: usize = 50;
/// Appended to the input. If it comes back inside a cell, a quote was never closed.
const END: &str = "\u{4}end\u{4}";

pub struct Layout {
    separator: u8,
    heading_line: u64,
    pub headings: Vec<String>,
    columns: Vec<Column>,
    /// Whether `export` wrote it. Every row then has every cell, and its quotes are in order.
    pub is_export: bool,
}

impl Layout {
    /// The headings are the first line that names the account and more; or else, for the sake of a
    /// useful error, the line with the most known names.
    pub fn find(spool: &Spool, known: &Headings, biller: Option<Biller>) -> Result<Self, Error> {
        let lines: Vec<String> =
            spool.open()?.lines().take(MAX_TITLE_LINES).collect::<Result<_, _>>()?;
        let readings = lines.iter().zip(1..).filter_map(|(line, heading_line)| {
            let reading = |separator| {
                let headings = Vec::from_iter(
                    split(separator, line).iter().map(|it| value::trim(it).to_owned()),
                );
                let biller = biller.or(Biller::of(&headings));
                let columns = headings.iter().map(|it| known.column(it, biller)).collect();
                let is_export =
                    ["meter", "in_setup"].iter().all(|own| headings.iter().any(|it| it == own));
                Self { separator, heading_line, headings, columns, is_export }
            };
            SEPARATORS.map(reading).into_iter().max_by_key(Self::known).filter(|it| it.known() >= 2)
        });
        let rank =
            |it: &Self| if it.names(Field::Account).is_some() { usize::MAX } else { it.known() };
        let layout = readings.min_by_key(|it| Reverse(rank(it))).ok_or(Error::NoHeadings)?;
        let mut above = lines.iter().zip(1..layout.heading_line);
        match above.find(|(line, _)| layout.is_data(&split(layout.separator, line))) {
            None => Ok(layout),
            Some((_, line)) => {
                let message = format!(
                    "a row of data stands above the headings on line {}, as after sorting; move them to the top",
                    layout.heading_line
                );
                Err(LineError { line: line as usize, message }.into())
            }
        }
    }

    fn known(&self) -> usize {
        self.columns.iter().filter(|it| it.is_read()).count()
    }

    fn names(&self, field: Field) -> Option<usize> {
        self.columns
            .iter()
            .position(|it| [Meaning::Field(field), Meaning::Spare(field)].contains(&it.meaning))
    }

    /// Tells a row from a title: it has a word of ours in its column, or fills every column.
    fn is_data(&self, record: &StringRecord) -> bool {
        let cells = || record.iter().map(cell::read).zip(&self.columns);
        let is_word = |(text, column): (Option<&str>, &Column)| match column.field().zip(text) {
            Some((Field::Status, text)) => value::status(text).is_ok(),
            Some((Field::State, text)) => value::state(text).is_ok(),
            Some((field, text)) => field.kind() == Kind::Flag && value::flag(text).is_ok(),
            None => false,
        };
        let is_id = |text: Option<&str>| text.is_some_and(|it| !it.contains([' ', ':']));
        let is_full = record.len() == self.headings.len()
            && cells().next().is_some_and(|it| is_id(it.0))
            && cells().all(|(text, column)| text.is_some() || !column.is_read());
        !self.is_decoration(record) && (cells().any(is_word) || is_full)
    }

    pub fn entries<'a>(
        &'a self,
        spool: &'a Spool,
    ) -> io::Result<impl Iterator<Item = io::Result<Entry>>> {
        let mut input = spool.open()?;
        for _ in 0..self.heading_line {
            input.skip_until(b'\n')?;
        }
        let mut reader = reader(self.separator, input.chain(END.as_bytes()));
        let mut record = StringRecord::new();
        Ok(std::iter::from_fn(move || {
            loop {
                match reader.read_record(&mut record) {
                    Ok(true) if record.as_slice() != END => {}
                    Ok(_) => return None,
                    Err(error) => return Some(Err(error.into())),
                }
                // The line number is counted back from the record's end, since the start that the
                // reader reports includes the empty lines before the record.
                let breaks = record.as_slice().matches('\n').count() as u64;
                let open = record.as_slice().ends_with(END);
                let line = self.heading_line + reader.position().line() - breaks - u64::from(!open);
                if open || record.as_slice().len() > MAX_LINE_BYTES {
                    return Some(Ok((line, Err("a quote is never closed".into()))));
                }
                if !self.is_decoration(&record) {
                    return Some(Ok((line, self.cells(&record))));
                }
            }
        }))
    }

    /// Empty rows, repeated headings, and the rules and row count that `psql` prints.
    fn is_decoration(&self, record: &StringRecord) -> bool {
        let text = value::trim(record.as_slice());
        let is_count =
            text.starts_with('(') && (text.ends_with(" rows)") || text.ends_with(" row)"));
        text.chars().all(|it| matches!(it, '-' | '+' | '=') || it.is_whitespace())
            || (is_count && record.len() == 1)
            || record.iter().map(value::trim).eq(self.headings.iter().map(String::as_str))
    }

    fn cells(&self, record: &StringRecord) -> Result<Record, String> {
        let account = self.names(Field::Account);
        let mut cells = Record::new();
        for (index, text) in record.iter().enumerate() {
            let text = cell::read(text);
            let has_heading =
                self.headings.get(index).is_some_and(|it| !it.is_empty() || index == 0);
            if text.is_some() && !has_heading {
                return Err(format!("cell {} has no heading; is a quote missing?", index + 1));
            }
            let is_escaped = self.is_export && Some(index) != account;
            cells.push(
                text.map(|it| if is_escaped { cell::unescape_inside(it) } else { it.into() })
                    .into(),
            );
        }
        // A note or a total below the table would otherwise become an account.
        if record.len() == 1 {
            return Err("the row has only one cell".into());
        }
        let mut filled = cells
            .iter()
            .zip(&self.columns)
            .enumerate()
            .filter(|(_, (cell, column))| column.is_read() && !cell.is_null());
        if let (Some((index, (Value::String(text), _))), None) = (filled.next(), filled.next())
            && Some(index) == account
            && (text.contains(' ') || value::squash(text) == "total")
        {
            return Err("the row reads like a note; if it is an account, give it a state".into());
        }
        let mut inner_lines = record.iter().flat_map(|text| text.lines().skip(1));
        if !self.is_export && inner_lines.any(|line| self.reads_as_row(line)) {
            return Err("a quote is not closed until a later row".into());
        }
        Ok(cells)
    }

    fn reads_as_row(&self, line: &str) -> bool {
        let status =
            self.names(Field::Status).and_then(|at| line.split(char::from(self.separator)).nth(at));
        status.is_some_and(|text| value::status(text).is_ok())
    }
}

fn split(separator: u8, line: &str) -> StringRecord {
    reader(separator, line.as_bytes()).records().next().and_then(Result::ok).unwrap_or_default()
}

fn reader<R: Read>(separator: u8, input: R) -> Reader<R> {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .terminator(Terminator::Any(b'\n'));
    builder.from_reader(input)
}
