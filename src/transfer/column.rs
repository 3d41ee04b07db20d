//! What one heading means.

use std::fmt;

use chrono_tz::Tz;
use entitled_billing::providers;
use entitled_core::{
    input::value::{self, squash},
    provider::Provider,
    text::{quoted, suggest},
};
use strum::VariantArray;

use super::{
    biller::Biller,
    field::{Field, VAGUE_ENDS},
};

/// A column that we do not know, with one of these in its name, may be what ends access.
const HINTS_OF_AN_END: [&str; 12] = [
    "end", "ends", "ended", "exp", "due", "expir", "until", "thru", "through", "cancel", "renew",
    "valid",
];
/// Like [`HINTS_OF_AN_END`], for words that suggest an end only when they come together.
const PHRASES_FOR_AN_END: [&str; 6] =
    ["paidto", "nextbill", "nextpay", "nextcharge", "nextinvoice", "duedate"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Meaning {
    Field(Field),
    /// Only if no other column has that field.
    Spare(Field),
    /// An end, of whichever part the file has.
    VagueEnd,
    /// A key that the catalog may list in place of the price.
    Product,
    /// The price or the quantity of one of several items.
    Item(u8, Field),
    /// Known to be safe to leave out.
    Nothing,
    /// Left out, unless its cells show that it matters.
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Column {
    pub meaning: Meaning,
    /// `stripe_customer_id` names its provider too.
    pub provider: Option<Provider>,
    /// As in `Period End (UTC)`.
    pub zone: Option<Tz>,
}

impl From<Meaning> for Column {
    fn from(meaning: Meaning) -> Self {
        Self { meaning, provider: None, zone: None }
    }
}

impl Column {
    pub fn field(&self) -> Option<Field> {
        if let Meaning::Field(field) = self.meaning { Some(field) } else { None }
    }

    pub fn is_read(&self) -> bool {
        !matches!(self.meaning, Meaning::Nothing | Meaning::Unknown)
    }

    /// By any name that a file's own heading may have.
    pub fn named(name: &str) -> Result<Self, String> {
        let (bare, zone) = without_zone(name);
        let known = usual(bare)
            .map_or_else(|| Field::named(bare).map(|it| Meaning::Field(it).into()), Ok)?;
        let is_vague = known.meaning == Meaning::VagueEnd;
        Ok(Self { zone, ..if is_vague { Meaning::Field(Field::PeriodEnd).into() } else { known } })
    }
}

impl fmt::Display for Column {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.provider.map_or(Ok(()), |provider| write!(out, "{provider}_"))?;
        match self.meaning {
            Meaning::Field(field) | Meaning::Spare(field) => write!(out, "{field}"),
            Meaning::Item(number, field) => write!(out, "{field} of item {number}"),
            Meaning::Product => write!(out, "the price's product"),
            Meaning::VagueEnd | Meaning::Nothing | Meaning::Unknown => write!(out, "nothing"),
        }
    }
}

fn usual(heading: &str) -> Option<Column> {
    let name = squash(heading);
    if VAGUE_ENDS.iter().any(|end| squash(end) == name) {
        return Some(Meaning::VagueEnd.into());
    }
    let prefixed = providers::all().find_map(|provider| {
        let field = Field::find(name.strip_prefix(provider.name())?)?;
        let column = Column { provider: Some(provider), ..Meaning::Field(field).into() };
        matches!(field, Field::Customer | Field::Subscription | Field::Price).then_some(column)
    });
    Field::find(&name).map(|field| Meaning::Field(field).into()).or(prefixed)
}

fn without_zone(heading: &str) -> (&str, Option<Tz>) {
    let bracketed = heading.strip_suffix([')', ']']).and_then(|it| it.rsplit_once(['(', '[']));
    let named = bracketed
        .and_then(|(bare, zone)| Some((bare, Tz::from_str_insensitive(zone.trim()).ok()?)));
    let ending = heading.split_at_checked(heading.len().saturating_sub(3));
    let utc = ending.filter(|it| it.1.eq_ignore_ascii_case("utc")).map(|it| (it.0, Tz::UTC));
    named.or(utc).map_or((heading, None), |(bare, zone)| (value::trim(bare), Some(zone)))
}

/// What the user and the catalog say of headings.
#[derive(Debug, Clone, Default)]
pub struct Headings {
    pub renamed: Vec<(String, Column)>,
    pub ignored: Vec<String>,
    /// The key in a provider's metadata that holds the account's id.
    pub account_key: String,
}

impl Headings {
    pub fn column(&self, heading: &str, biller: Option<Biller>) -> Column {
        let (name, (bare, zone)) = (squash(heading), without_zone(heading));
        let metadata = heading.rsplit_once('(').filter(|it| squash(it.1) == "metadata");
        let column = if self.ignored.iter().any(|it| squash(it) == name) {
            Meaning::Nothing.into()
        } else if let Some((_, column)) = self.renamed.iter().find(|it| squash(&it.0) == name) {
            *column
        } else if let Some((key, _)) = metadata {
            let is_ours = squash(key) == squash(&self.account_key);
            if is_ours { Meaning::Spare(Field::Account) } else { Meaning::Unknown }.into()
        } else {
            let own = biller.and_then(|it| it.meaning(bare)).map(Column::from);
            own.or_else(|| usual(bare)).unwrap_or(Meaning::Unknown.into())
        };
        Column { zone: zone.or(column.zone), ..column }
    }
}

/// Why an unknown heading is not left out, if its name alone suggests that it matters.
pub fn suspicion(heading: &str) -> Option<String> {
    let (name, lowered) = (squash(without_zone(heading).0), heading.to_lowercase());
    // That is when a cancellation was asked for. Paid time runs on after it.
    let is_request = ["canceledat", "cancelledat", "canceledon", "cancelledon"]
        .iter()
        .any(|it| name.ends_with(it));
    if is_request || name.ends_with("metadata") {
        return None;
    }
    let mut words = lowered.split(|it: char| !it.is_alphabetic());
    let hints = |word: &str| {
        HINTS_OF_AN_END.iter().any(|hint| word == *hint || (hint.len() > 4 && word.contains(hint)))
    };
    // A heading near one of these was left out before they came, and still is.
    let later = [
        Field::OverrideExtra,
        Field::OverrideCap,
        Field::OverrideMaxOverage,
        Field::UsageMember,
        Field::EntitledOpaque,
    ];
    // A file without its account is refused anyway.
    let may_be_missed = |it: &&Field| **it != Field::Account && !later.contains(it);
    let names = Field::VARIANTS.iter().filter(may_be_missed).map(<&str>::from);
    let is_past = name.contains("canceled") || name.contains("cancelled");
    let hint = suggest::hint(&lowered, names.filter(|name| name.len() > 5 && !is_past));
    let is_phrase = PHRASES_FOR_AN_END.iter().any(|phrase| name.contains(phrase));
    (!hint.is_empty() || words.any(hints) || is_phrase || heading.contains("End")).then(|| {
        let heading = quoted(heading);
        format!(
            "column {heading} is not known, and may matter{hint} \
             (pass --column {heading}=COLUMN to read it, or --ignore {heading})"
        )
    })
}
