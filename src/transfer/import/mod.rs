//! Checks a whole file, and only then hands out its rows.

mod record;

use std::{
    collections::BTreeMap,
    io::{self, BufRead},
};

use entitled_core::{
    catalog::Catalog,
    input::{date::Rules, toml_file::LineError, value},
    source::placeholder,
};

use super::{
    Entry,
    biller::{Biller, add_items},
    column::Headings,
    columns::{Columns, Survey},
    duplicates::{self, Duplicates},
    endless::Endless,
    json,
    problems::Problems,
    row::{Dates, Row},
    spool::Spool,
    table::Layout,
};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the file is empty; did the export fail?")]
    Empty,
    #[error(
        "no row of headings names an \"account\" column and another, such as \"plan\"; \
         name them with --column HEADING=COLUMN, or the export's --provider"
    )]
    NoHeadings,
    #[error("nothing was imported, because of the headings\n{}", .0.join("\n"))]
    Headings(Vec<String>),
    #[error(transparent)]
    Line(#[from] LineError),
    #[error("{0}")]
    Rows(Problems),
}

#[derive(Default)]
pub struct Options {
    pub headings: Headings,
    pub dates: Rules,
    /// Whose subscriptions these are, if the headings do not show it.
    pub biller: Option<Biller>,
    pub allow_unknown: bool,
    pub allow_short_rows: bool,
    pub allow_endless: bool,
    pub skip_without_account: bool,
}

/// Rows that are imported, or skipped, but that the user should hear of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Notice {
    Endless,
    MangledId,
    Skipped,
}

enum Source {
    Table(Layout),
    /// With the keys of all rows.
    Json(Vec<String>),
}

impl Source {
    fn entries<'a>(
        &'a self,
        spool: &'a Spool,
    ) -> io::Result<Box<dyn Iterator<Item = io::Result<Entry>> + 'a>> {
        Ok(match self {
            Self::Table(layout) => Box::new(layout.entries(spool)?),
            Self::Json(keys) => Box::new(json::entries(spool, keys)?),
        })
    }
}

/// A row with its line; `None` for one that is skipped.
type Read = (u64, Result<Option<(Row, Vec<Endless>)>, String>);

pub struct Import<'a> {
    spool: Spool,
    source: Source,
    pub columns: Columns,
    /// The headings of unknown columns that hold dates, and of those that hold subscription ids.
    unread: [Vec<String>; 2],
    dates: Dates,
    catalog: &'a Catalog,
    options: Options,
    /// The lines whose subscription has no id and is one of several on its account. Each gets a
    /// placeholder id made from its plan or price.
    needing_ids: Vec<u64>,
    pub row_count: u64,
    /// How many rows each is about, and the line of the first.
    pub notices: BTreeMap<Notice, (u64, u64)>,
}

impl<'a> Import<'a> {
    /// Works out how each column is read.
    pub fn open(spool: Spool, mut options: Options, catalog: &'a Catalog) -> Result<Self, Error> {
        options.headings.account_key.clone_from(&catalog.billing.account_key);
        let is_json = spool.is_array || {
            let first =
                spool.open()?.lines().map_while(Result::ok).find(|line| !value::is_blank(line));
            value::trim(&first.ok_or(Error::Empty)?).starts_with('{')
        };
        let (source, headings) = if is_json {
            let keys = json::keys(&spool)?;
            (Source::Json(keys.clone()), keys)
        } else {
            let layout = Layout::find(&spool, &options.headings, options.biller)?;
            let headings = layout.headings.clone();
            (Source::Table(layout), headings)
        };
        let biller = options.biller.or(Biller::of(&headings));
        let by_heading =
            Vec::from_iter(headings.iter().map(|it| options.headings.column(it, biller)));
        let mut surveys = vec![Survey::default(); headings.len()];
        for entry in source.entries(&spool)? {
            let cells = entry?.1.unwrap_or_default();
            let columns = surveys.iter_mut().zip(&by_heading);
            cells
                .iter()
                .zip(columns)
                .for_each(|(cell, (survey, column))| survey.add(cell, *column));
        }
        let is_empty = headings.is_empty();
        let mut columns = Columns::new(
            headings,
            surveys,
            &options.headings,
            biller,
            catalog.billing.customer_is_account,
        );
        // JSON without a readable row has no headings to find fault with.
        columns.problems.retain(|_| !is_empty);
        Ok(Self {
            unread: [columns.unknown_with_dates(), columns.unknown_with_subscription_ids()],
            dates: columns.dates(options.dates),
            spool,
            source,
            columns,
            catalog,
            options,
            needing_ids: Vec::new(),
            row_count: 0,
            notices: BTreeMap::new(),
        })
    }

    pub fn check(mut self) -> Result<Self, Error> {
        if !self.columns.problems.is_empty() {
            return Err(Error::Headings(self.columns.problems));
        }
        let (mut problems, mut duplicates) = (Problems::default(), Duplicates::new());
        let (mut count, mut notices) = (0, BTreeMap::new());
        for read in self.read()? {
            let (line, row) = read?;
            let mut note = |notice| notices.entry(notice).or_insert((0, line)).0 += 1;
            match row {
                Ok(None) => note(Notice::Skipped),
                Ok(Some((row, endless))) => {
                    if endless.iter().any(Endless::is_subscription) {
                        note(Notice::Endless);
                    }
                    let ids = row
                        .customer
                        .iter()
                        .map(|it| &it.id)
                        .chain(row.subscription.iter().map(|it| &it.id));
                    if ids.chain([&row.account]).any(|id| value::is_mangled(id)) {
                        note(Notice::MangledId);
                    }
                    duplicates.add(line, &row)?;
                    count += 1;
                }
                Err(problem) => problems.add(line, problem),
            }
        }
        self.needing_ids = duplicates.finish(|line, problem| problems.add(line, problem))?;
        (self.row_count, self.notices) = (count, notices);
        if problems.is_empty() { Ok(self) } else { Err(Error::Rows(problems)) }
    }

    /// Each row with its line.
    pub fn rows(&self) -> io::Result<impl Iterator<Item = io::Result<(u64, Row)>>> {
        let with_id = |read: io::Result<Read>| {
            let (line, row) = read?;
            let Some((mut row, _)) = row.map_err(io::Error::other)? else { return Ok(None) };
            if let (Some(subscription), Ok(_)) =
                (&mut row.subscription, self.needing_ids.binary_search(&line))
            {
                subscription.id = placeholder::id_for(&duplicates::goods(subscription));
            }
            Ok(Some((line, row)))
        };
        Ok(self.read()?.filter_map(move |read| with_id(read).transpose()))
    }

    /// A biller's export has a line for each item of a subscription. They become one row.
    fn read(&self) -> io::Result<impl Iterator<Item = io::Result<Read>>> {
        let mut entries = self.source.entries(&self.spool)?.peekable();
        let lines = std::iter::from_fn(move || {
            let (entry, is_last) = (entries.next()?, entries.peek().is_none());
            Some(
                entry.map(|(line, record)| (line, record.and_then(|it| self.accept(&it, is_last)))),
            )
        });
        let mut lines = lines.peekable();
        Ok(std::iter::from_fn(move || {
            let mut first = lines.next()?;
            while let (Ok((_, Ok(Some((row, _))))), Some(Ok((_, Ok(Some((next, _))))))) =
                (&mut first, lines.peek())
                && self.columns.biller.is_some()
                && add_items(row, next)
            {
                lines.next();
            }
            Some(first)
        }))
    }
}
