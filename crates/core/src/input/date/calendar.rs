//! The day in a date.

use chrono::{Month, NaiveDate, Weekday};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
    YearFirst,
}

/// The orders that a date, or a column of them, may be in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Orders([bool; 3]);

impl Default for Orders {
    fn default() -> Self {
        Self([true; 3])
    }
}

impl From<Order> for Orders {
    fn from(order: Order) -> Self {
        Self([Order::DayFirst, Order::MonthFirst, Order::YearFirst].map(|known| known == order))
    }
}

#[derive(Clone, Copy)]
pub enum Day {
    Certain(NaiveDate),
    /// What it is in each [`Order`].
    Either([Option<NaiveDate>; 3]),
}

impl Day {
    /// Takes lower-case text.
    pub fn parse(text: &str) -> Option<Self> {
        let words: Vec<&str> = text
            .split(|letter: char| letter.is_whitespace() || matches!(letter, '-' | '/' | '.' | ','))
            .filter(|word| !word.is_empty() && *word != "at" && word.parse::<Weekday>().is_err())
            .collect();
        let certain = match words[..] {
            [packed] if packed.len() == 8 => {
                date(packed.get(..4)?, packed.get(4..6)?, packed.get(6..)?)
            }
            [year, month, day] if year.len() == 4 && year.parse::<u32>().is_ok() => {
                date(year, month, day)
            }
            [month, day, year] if month_named(month).is_some() => date(year, month, day),
            [day, month, year] if month_named(month).is_some() => date(year, month, day),
            [first, second, last] => {
                let readings = [
                    date(last, second, first),
                    date(last, first, second),
                    date(first, second, last),
                ];
                return readings.iter().any(Option::is_some).then_some(Self::Either(readings));
            }
            _ => None,
        };
        certain.map(Self::Certain)
    }

    /// Each day that it may be, with the name of the order that makes it so.
    pub fn readings(self, Orders(orders): Orders) -> Vec<(NaiveDate, &'static str)> {
        let days = match self {
            Self::Certain(day) => return vec![(day, "")],
            Self::Either(days) => days,
        };
        let named = days.into_iter().zip(["day-first", "month-first", "year-first"]).zip(orders);
        named.filter_map(|((day, name), may_be)| Some((day.filter(|_| may_be)?, name))).collect()
    }

    /// Those of `orders` in which it is a date; or all of them, if it is one in none.
    pub fn narrow(self, orders: Orders) -> Orders {
        let Self::Either(days) = self else { return orders };
        let mut left = orders;
        left.0.iter_mut().zip(days).for_each(|(may_be, day)| *may_be &= day.is_some());
        if left.0.contains(&true) { left } else { orders }
    }
}

fn date(year: &str, month: &str, day: &str) -> Option<NaiveDate> {
    let year = match (year.len(), year.parse::<u16>().ok()?) {
        (4, year) => year,
        (2, year @ 0..70) => 2000 + year,
        _ => return None,
    };
    let month = month_named(month).or_else(|| month.parse().ok())?;
    let day =
        ["st", "nd", "rd", "th"].iter().find_map(|suffix| day.strip_suffix(suffix)).unwrap_or(day);
    NaiveDate::from_ymd_opt(year.into(), month, day.parse().ok()?)
}

fn month_named(word: &str) -> Option<u32> {
    let word = if word == "sept" { "sep" } else { word };
    word.parse::<Month>().ok().map(|month| month.number_from_month())
}
