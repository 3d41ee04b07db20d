//! How all of a file's columns are read, from their headings and from what they hold.

use entitled_core::{
    input::{
        date::{self, Edge, Orders, Rules},
        value::{self, squash},
    },
    text::quoted,
};
use serde_json::Value;

use super::{
    Record,
    biller::Biller,
    column::{self, Column, Headings, Meaning},
    field::{Field, Kind, Part},
    row::{Cells, Dates},
};
use crate::wire::pb;

/// What a first pass finds in one column.
#[derive(Clone, Default)]
pub struct Survey {
    is_filled: bool,
    orders: Orders,
    has_dates: bool,
    /// Whether it has numbers that may be dates, and cells that are none.
    has_timestamps: bool,
    has_other_numbers: bool,
    has_subscription_ids: bool,
    hides_an_end: bool,
}

impl Survey {
    pub fn add(&mut self, cell: &Value, column: Column) {
        match cell {
            Value::Null => {}
            Value::String(text) => self.add_text(text, column),
            Value::Array(cells) => cells.iter().for_each(|it| self.add(it, column)),
            Value::Object(fields) => {
                for (key, cell) in fields {
                    let is_end =
                        Field::find(key).is_some_and(|it| it.kind() == Kind::Date(Edge::End));
                    self.hides_an_end |=
                        is_end || (Field::find(key).is_none() && column::suspicion(key).is_some());
                    self.add(cell, column);
                }
            }
            other => self.add_text(&other.to_string(), column),
        }
    }

    fn add_text(&mut self, text: &str, column: Column) {
        self.is_filled = true;
        match column.meaning {
            Meaning::Unknown if !self.has_dates => {
                self.has_subscription_ids |= text.starts_with("sub_");
                match date::is_meant_as_date(text) {
                    Some(true) => self.has_dates = true,
                    Some(false) => {
                        self.has_other_numbers |= text.parse().is_ok_and(|it: f64| it > 0.0)
                    }
                    None => self.has_timestamps = true,
                }
            }
            Meaning::Field(field) | Meaning::Spare(field)
                if !matches!(field.kind(), Kind::Date(_)) => {}
            _ => self.orders = date::narrow(self.orders, text),
        }
    }
}

pub struct Columns {
    pub biller: Option<Biller>,
    headings: Vec<String>,
    columns: Vec<Column>,
    surveys: Vec<Survey>,
    /// The provider's customer id serves as the account's too.
    customer_is_account: bool,
    /// Its `ends_at` may be Lemon Squeezy's, where a cancelled subscription runs on until then.
    pub has_ends_at: bool,
    pub problems: Vec<String>,
}

impl Columns {
    pub fn new(
        headings: Vec<String>,
        surveys: Vec<Survey>,
        known: &Headings,
        biller: Option<Biller>,
        customer_is_account: bool,
    ) -> Self {
        let columns = headings.iter().map(|it| known.column(it, biller)).collect();
        let mut all = Self {
            biller,
            headings,
            columns,
            surveys,
            customer_is_account: false,
            has_ends_at: false,
            problems: Vec::new(),
        };
        all.settle_meanings();
        // A heading that the user reads as the account still links its customer.
        let is_customer = |heading: &str| {
            Headings::default().column(heading, biller).field() == Some(Field::Customer)
        };
        let renamed = all.each().position(|(heading, column, _)| {
            column.field() == Some(Field::Account) && is_customer(heading)
        });
        if let Some(column) = renamed
            .filter(|_| biller.is_some() && !all.has(Field::Customer))
            .and_then(|it| all.columns.get_mut(it))
        {
            column.meaning = Meaning::Field(Field::Customer);
        }
        all.customer_is_account = (customer_is_account || renamed.is_some())
            && !all.has(Field::Account)
            && all.has(Field::Customer);
        all.find_problems();
        all
    }

    fn each(&self) -> impl Iterator<Item = (&str, Column, &Survey)> {
        let both = self.columns.iter().zip(&self.surveys);
        self.headings
            .iter()
            .zip(both)
            .map(|(heading, (column, survey))| (heading.as_str(), *column, survey))
    }

    pub fn has(&self, field: Field) -> bool {
        self.columns.iter().any(|it| it.field() == Some(field))
    }

    fn fills(&self, fields: &[Field]) -> bool {
        self.each().any(|(_, column, survey)| {
            survey.is_filled && column.field().is_some_and(|it| fields.contains(&it))
        })
    }

    fn settle_meanings(&mut self) {
        let ends = [
            (Part::Subscription, Field::PeriodEnd),
            (Part::Override, Field::OverrideExpiresAt),
            (Part::TopUp, Field::TopUpExpiresAt),
        ];
        let lack_an_end = ends.iter().filter(|(part, end)| {
            self.fills(part.own_fields()) && (*part == Part::Subscription || !self.has(*end))
        });
        let lack_an_end = Vec::from_iter(lack_an_end.map(|it| it.1));
        let meanings = self.each().map(|(heading, column, survey)| match column.meaning {
            Meaning::VagueEnd if survey.is_filled && lack_an_end.len() > 1 => column.meaning,
            Meaning::VagueEnd if squash(heading) == "endsat" && self.has(Field::PeriodEnd) => {
                Meaning::Field(Field::CancelAt)
            }
            Meaning::VagueEnd => {
                Meaning::Field(lack_an_end.first().copied().unwrap_or(Field::PeriodEnd))
            }
            Meaning::Spare(field) if self.has(field) => Meaning::Nothing,
            Meaning::Spare(field) => Meaning::Field(field),
            settled => settled,
        });
        let meanings = Vec::from_iter(meanings);
        let has_ends_at = self
            .each()
            .any(|(heading, it, _)| it.meaning == Meaning::VagueEnd && squash(heading) == "endsat");
        self.has_ends_at = has_ends_at;
        self.columns
            .iter_mut()
            .zip(meanings)
            .for_each(|(column, meaning)| column.meaning = meaning);
        let vague = self.each().filter(|it| it.1.meaning == Meaning::VagueEnd);
        for heading in Vec::from_iter(vague.map(|it| quoted(it.0))) {
            let flags =
                Vec::from_iter(lack_an_end.iter().map(|end| format!("--column {heading}={end}")));
            self.problems.push(format!(
                "column {heading} is ambiguous, as the file has more than one kind of thing that can end; \
                 pass {}, or give each its own column",
                flags.join(" or ")
            ));
        }
    }

    fn find_problems(&mut self) {
        let mut problems = Vec::new();
        for (heading, _, survey) in self.each().filter(|it| it.1.meaning == Meaning::Unknown) {
            let name = quoted(heading);
            problems.extend(column::suspicion(heading).or(survey.hides_an_end.then(|| {
                format!("{name} may hold an end date; move that up, or pass --ignore {name}")
            })));
        }
        if !self.has(Field::Account) && !self.customer_is_account {
            problems.push("no column names the account; pass --column HEADING=account".into());
        }
        let names_provider =
            self.has(Field::Provider) || self.columns.iter().any(|it| it.provider.is_some());
        if self.fills(&[Field::Customer])
            && !names_provider
            && self.biller.and_then(Biller::provider).is_none()
        {
            problems.push(
                "the customers' provider is not named; pass --provider, or --ignore their column"
                    .into(),
            );
        }
        if self.fills(&[Field::Plan, Field::Price]) && !self.has(Field::Status) {
            problems.push(
                "no column gives the subscriptions' status; pass --column HEADING=status".into(),
            );
        }
        self.problems.extend(problems);
    }

    /// Those that are read, each with what it is read as unless that is its heading.
    pub fn as_read(&self) -> Vec<String> {
        let describe = |(heading, column, _): (&str, Column, _)| {
            let both = self.customer_is_account && column.field() == Some(Field::Customer);
            match format!("{column}{}", if both { " and account" } else { "" }) {
                name if name == heading => name,
                name => format!("{} as {name}", quoted(heading)),
            }
        };
        self.each().filter(|it| it.1.is_read()).map(describe).collect()
    }

    pub fn left_out(&self) -> Vec<&str> {
        self.each().filter(|it| !it.1.is_read() && !it.0.is_empty()).map(|it| it.0).collect()
    }

    fn unknown(&self, holds: impl Fn(&Survey) -> bool) -> Vec<String> {
        let unknown = self.each().filter(|it| it.1.meaning == Meaning::Unknown && holds(it.2));
        unknown.map(|it| quoted(it.0)).collect()
    }

    /// Quoted.
    pub fn unknown_with_dates(&self) -> Vec<String> {
        self.unknown(|it| it.has_dates || (it.has_timestamps && !it.has_other_numbers))
    }

    /// Quoted.
    pub fn unknown_with_subscription_ids(&self) -> Vec<String> {
        self.unknown(|it| it.has_subscription_ids)
    }

    /// A heading's own zone goes before the user's, and the user's order before a column's.
    pub fn dates(&self, rules: Rules) -> Dates {
        let mut dates = Dates::from(rules);
        for (_, column, survey) in self.each() {
            if let Some(own) = column.field().and_then(|field| dates.0.get_mut(field as usize)) {
                own.zone = column.zone.unwrap_or(own.zone);
                if own.orders == Orders::default() {
                    own.orders = survey.orders;
                }
            }
        }
        dates
    }

    /// The fields that a record has no cell for, not even an empty one.
    pub fn cut_off(&self, record: &Record) -> Vec<Field> {
        self.columns.iter().skip(record.len()).filter_map(Column::field).collect()
    }

    pub fn cells(&self, record: &Record) -> Result<Cells, String> {
        let mut cells = Cells::default();
        let mut items = std::collections::BTreeMap::<u8, pb::Item>::new();
        for (cell, column) in record.iter().zip(&self.columns).filter(|it| it.1.is_read()) {
            let is_text = column.field().is_none_or(|it| it.kind() == Kind::Text);
            let text = match cell {
                Value::Null => continue,
                Value::String(text) if text.is_empty() || (!is_text && value::is_blank(text)) => {
                    continue;
                }
                Value::String(text) => text.clone(),
                Value::Array(_) | Value::Object(_) | Value::Bool(_) if is_text => {
                    return Err(format!("{column}: must be a string"));
                }
                other => other.to_string(),
            };
            match column.meaning {
                Meaning::Field(field) => cells.fill(field, &text)?,
                Meaning::Product => cells.product = Some(text),
                Meaning::Item(number, Field::Price) => {
                    items.entry(number).or_default().prices.push(text)
                }
                Meaning::Item(number, _) => {
                    items.entry(number).or_default().quantity = Some(value::count(&text)?)
                }
                _ => {}
            }
            column.provider.map(|it| cells.fill(Field::Provider, it.name())).transpose()?;
        }
        if !items.is_empty() {
            cells.set(Field::Items, serde_json::to_string(&Vec::from_iter(items.values())).ok());
        }
        if self.customer_is_account {
            cells.set(Field::Account, cells.get(Field::Customer).map(String::from));
        }
        if cells.get(Field::Provider).is_none() {
            cells.set(Field::Provider, self.biller.and_then(Biller::provider));
        }
        Ok(cells)
    }
}
