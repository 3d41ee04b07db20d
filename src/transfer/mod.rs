//! Accounts as rows of text: the files of `import` and `export`, case files, and the command line.

pub mod biller;
mod cell;
pub mod column;
pub mod columns;
mod duplicates;
mod endless;
pub mod export;
pub mod field;
pub mod import;
mod json;
mod problems;
pub mod row;
pub mod spool;
mod stated;
mod table;
#[cfg(test)]
mod tests;

/// A row's cells, in the order of the headings. Null for one that is empty.
type Record = Vec<serde_json::Value>;

/// A line's number, and its cells or what is wrong with it.
type Entry = (u64, Result<Record, String>);

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Csv,
    #[value(alias = "ndjson")]
    Jsonl,
}
