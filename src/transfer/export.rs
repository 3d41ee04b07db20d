//! Writes accounts as rows that `import` reads back whole.

use std::io::{self, Write};

use entitled_core::{account::State, snapshot::Snapshot};
use serde_json::{Map, Value};
use strum::VariantArray;

use super::{
    Format, cell,
    field::{Field, Kind},
    row::{Cells, Row},
    stated::Stated,
};
use crate::wire::{ProtoEnum, date, pb, snapshot};

pub enum Exporter<W: Write> {
    Csv(W),
    JsonLines(W),
}

/// Every column but `cancel_at_period_end`, which is an import-only shorthand for `cancel_at`.
fn columns() -> impl Iterator<Item = Field> {
    Field::VARIANTS.iter().copied().filter(|it| *it != Field::CancelAtPeriodEnd)
}

impl<W: Write> Exporter<W> {
    pub fn new(format: Format, mut out: W) -> io::Result<Self> {
        if format == Format::Jsonl {
            return Ok(Self::JsonLines(out));
        }
        writeln!(out, "{}", Vec::from_iter(columns().map(<&str>::from)).join(","))?;
        Ok(Self::Csv(out))
    }

    pub fn write(&mut self, record: &pb::AccountRecord) -> io::Result<()> {
        self.write_rows(rows(record)?)
    }

    /// A member's count, or a past top-up.
    pub fn write_detail(&mut self, row: &Row) -> io::Result<()> {
        let mut cells = Cells::default();
        cells.set(Field::Account, Some(&row.account));
        cells.set(Field::EntitledOpaque, filled(&row.opaque));
        row.meter.iter().try_for_each(|meter| set_meter(&mut cells, meter))?;
        self.write_rows([cells])
    }

    fn write_rows(&mut self, rows: impl IntoIterator<Item = Cells>) -> io::Result<()> {
        for cells in rows {
            match self {
                Self::Csv(out) => {
                    let cells =
                        Vec::from_iter(columns().map(|field| csv_cell(field, cells.get(field))));
                    writeln!(out, "{}", cells.join(","))?;
                }
                Self::JsonLines(out) => {
                    let value = |(field, text): (Field, &str)| match field.kind() {
                        Kind::Text | Kind::Word | Kind::Date(_) => (field.to_string(), text.into()),
                        _ => {
                            (field.to_string(), text.parse().unwrap_or_else(|_| Value::from(text)))
                        }
                    };
                    serde_json::to_writer(
                        &mut *out,
                        &cells.iter().map(value).collect::<Map<_, _>>(),
                    )?;
                    out.write_all(b"\n")?;
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        let (Self::Csv(mut out) | Self::JsonLines(mut out)) = self;
        out.flush()
    }
}

/// Quoted if it holds any separator that a spreadsheet may expect, which the csv crate cannot do.
fn csv_cell(field: Field, text: Option<&str>) -> String {
    let text = match (field, text) {
        // The last cell is never empty, so that a row that was cut short shows.
        (Field::EntitledOpaque, None) => snapshot::NOTHING.into(),
        (Field::Account, Some(text)) => text.into(),
        _ => cell::escape_inside(text.unwrap_or_default()),
    };
    let text = cell::escape(&text);
    match text.contains([',', ';', '\t', '|', '"', '\n', '\r']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text.into(),
    }
}

/// A row for each subscription, override, top-up, count and link; and one for an account that has none.
fn rows(record: &pb::AccountRecord) -> io::Result<Vec<Cells>> {
    let account = record.account.clone().unwrap_or_default();
    let mut base = Cells::default();
    base.set(Field::Account, Some(&account.id));
    base.set(Field::State, State::from_wire("state", account.state).map_err(io::Error::other)?);
    base.set(Field::Beta, Some(account.beta));
    base.set(Field::InSetup, Some(account.in_setup));

    let mut rows = Vec::from_iter(each(&base, &record.subscriptions));
    rows.extend(each(&base, &record.overrides).chain(each(&base, &record.top_ups)));
    for meter in &record.meters {
        let mut cells = base.clone();
        set_meter(&mut cells, meter)?;
        rows.push(cells);
    }
    for customer in &record.customers {
        let mut cells = base.clone();
        cells.set(Field::Provider, Some(&customer.provider));
        cells.set(Field::Customer, Some(&customer.id));
        rows.push(cells);
    }
    if rows.is_empty() {
        rows.push(base);
    }
    let mut whole = snapshot::decode("opaque", &record.opaque).map_err(io::Error::other)?;
    for cells in &mut rows {
        let part = snapshot::encode(&take_part(&mut whole, cells));
        cells.set(Field::EntitledOpaque, filled(&part));
    }
    Ok(rows)
}

/// What goes with one row. The first also takes what is about the account as a whole.
fn take_part(whole: &mut Snapshot, cells: &Cells) -> Snapshot {
    let counted = cells.get(Field::Used).and(cells.get(Field::Feature));
    let term = cells.get(Field::Subscription).and_then(|id| whole.subscriptions.remove_entry(id));
    Snapshot {
        trialed: std::mem::take(&mut whole.trialed),
        prorations: std::mem::take(&mut whole.prorations),
        subscriptions: term.into_iter().collect(),
        meters: counted.and_then(|it| whole.meters.remove_entry(it)).into_iter().collect(),
        past_top_up: None,
    }
}

fn set_meter(cells: &mut Cells, meter: &pb::Meter) -> io::Result<()> {
    let mut rest = serde_json::to_value(meter)?;
    if let Value::Object(rest) = &mut rest {
        rest.retain(|name, _| !["feature", "used", "usedAt"].contains(&name.as_str()));
        // A release without members refuses this key, and so never takes the count for the account's.
        rest.retain(|name, _| name != "member" || !meter.member.is_empty());
    }
    cells.set(Field::Feature, Some(&meter.feature));
    cells.set(Field::Used, Some(meter.used));
    cells.set(Field::UsedAt, date(meter.used_at));
    cells.set(Field::Meter, Some(rest));
    cells.set(Field::UsageMember, filled(&meter.member));
    Ok(())
}

fn each(base: &Cells, facts: &[impl Stated]) -> impl Iterator<Item = Cells> {
    facts.iter().map(|fact| {
        let mut cells = base.clone();
        fact.write(&mut cells);
        cells
    })
}

fn filled(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}
