//! A fact's stated fields as cells, and back. Each field has the column of its own name.

use entitled_core::{input::value, limits::Invalid, subscription::Status};
use pbjson_types::Timestamp;

use super::{
    field::Field,
    row::{Cells, Dates, json},
};
use crate::wire::{ProtoEnum, date, pb, required};

/// The message of a fact.
pub trait Stated: Sized {
    fn read(cells: &Cells, dates: &Dates) -> Result<Self, Invalid>;
    fn write(&self, cells: &mut Cells);
}

macro_rules! stated {
    ($type:ident { $($name:ident)* } $derived:tt) => {
        impl Stated for pb::$type {
            fn read(cells: &Cells, dates: &Dates) -> Result<Self, Invalid> {
                Ok(Self { $($name: Cell::read(cells, column!($type, $name), dates)?,)* })
            }

            fn write(&self, cells: &mut Cells) {
                $(cells.set(column!($type, $name), self.$name.text());)*
            }
        }
    };
}

/// The fact's name goes before the field's where a column is called so, and stands for its id.
macro_rules! column {
    ($type:ident, id) => {
        const { Field::first_of(&[stringify!($type)]) }
    };
    ($type:ident, $name:ident) => {
const { Field::first_of(&[stringify!($type $name), stringify!($name)]) }
    };
}

entitled_core::subscription_fields!(stated);
entitled_core::override_fields!(stated);
entitled_core::top_up_fields!(stated);

trait Cell: Sized {
    fn read(cells: &Cells, field: Field, dates: &Dates) -> Result<Self, Invalid>;
    /// `None` for an empty cell.
    fn text(&self) -> Option<String>;
}

macro_rules! cells {
    ($($type:ty: |$cells:ident, $field:ident, $dates:pat_param| $read:expr, |$value:ident| $text:expr;)*) => {$(
        impl Cell for $type {
            fn read($cells: &Cells, $field: Field, $dates: &Dates) -> Result<Self, Invalid> {
                $read
            }

            fn text(&self) -> Option<String> {
                let $value = self;
                $text
            }
        }
    )*};
}

cells! {
    String: |cells, field, _| Ok(cells.text(field)),
        |text| (!text.is_empty()).then(|| text.clone());
    bool: |cells, field, _| Ok(cells.read(field, value::flag)?.unwrap_or(false)),
        |flag| flag.then(|| flag.to_string());
    Option<bool>: |cells, field, _| cells.read(field, value::flag),
        |flag| flag.map(|flag| flag.to_string());
    Option<u32>: |cells, field, _| cells.read(field, value::count),
        |count| count.map(|count| count.to_string());
    Option<u64>: |cells, field, _| cells.read(field, value::count),
        |count| count.map(|count| count.to_string());
    u64: |cells, field, _| required(field.into(), cells.read(field, value::count)?),
        |count| Some(count.to_string());
    Option<Timestamp>: |cells, field, dates| cells.date(field, dates),
        |time| date(*time);
    Vec<pb::Item>: |cells, field, _| Ok(cells.read(field, json)?.unwrap_or_default()),
        |items| items.first().and_then(|_| serde_json::to_string(items).ok());
    i32: |cells, field, _| Ok(required("status", cells.read(field, status)?)?.to_wire()),
        |number| Some(Status::from_wire("", *number).unwrap_or(Some(Status::Unknown))?.to_string());
}

/// A subscription that will not renew is active for as long as it was paid for.
fn status(text: &str) -> Result<Status, String> {
    if value::squash(text) == "nonrenewing" { Ok(Status::Active) } else { value::status(text) }
}
