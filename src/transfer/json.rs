//! Reads JSON: an object on each line, or one array of objects, with the columns as their keys.

use std::io::{self, BufRead, BufReader, Bytes, Read};

use serde_json::{Map, Value};

use super::{
    Entry,
    spool::{MAX_LINE_BYTES, Spool},
};

/// Bounds memory. Real files have far fewer.
const MAX_KEYS: usize = 1000;

type Object = (u64, Result<Map<String, Value>, String>);

/// Every key that any row has.
pub fn keys(spool: &Spool) -> io::Result<Vec<String>> {
    let mut keys = std::collections::BTreeSet::new();
    for object in objects(spool)? {
        keys.extend(object?.1.into_iter().flatten().map(|(key, _)| key));
        if keys.len() > MAX_KEYS {
            return Err(io::Error::other(format!("the rows have over {MAX_KEYS} different keys")));
        }
    }
    Ok(keys.into_iter().collect())
}

pub fn entries<'a>(
    spool: &'a Spool,
    keys: &'a [String],
) -> io::Result<impl Iterator<Item = io::Result<Entry>>> {
    let record =
        |mut row: Map<_, _>| keys.iter().map(|key| row.remove(key).unwrap_or_default()).collect();
    Ok(objects(spool)?.map(move |object| object.map(|(line, row)| (line, row.map(record)))))
}

fn objects(spool: &Spool) -> io::Result<Box<dyn Iterator<Item = io::Result<Object>> + '_>> {
    if spool.is_array {
        let mut array = Array { bytes: spool.open()?.bytes(), line: 1, depth: 0, is_over: false };
        return Ok(Box::new(std::iter::from_fn(move || array.next_row().transpose())));
    }
    let lines = spool.open()?.lines().zip(1..);
    Ok(Box::new(lines.filter_map(|(line, number)| {
        let object = |line: String| {
            let text = entitled_core::input::value::trim(&line).trim_end_matches(',');
            let row = serde_json::from_str(text).map_err(|error| {
                format!(
                    "expected one whole JSON object on the line (column {}), or an array of them",
                    error.column()
                )
            });
            (!text.is_empty()).then_some((number, row))
        };
        line.map(object).transpose()
    })))
}

/// Cuts an array into its rows, so that only one of them is in memory.
struct Array<R> {
    bytes: Bytes<BufReader<R>>,
    line: u64,
    depth: usize,
    is_over: bool,
}

impl<R: Read> Array<R> {
    fn next_row(&mut self) -> io::Result<Option<Object>> {
        let (mut row, mut first_line) = (Vec::new(), self.line);
        let (mut in_string, mut is_escaped) = (false, false);
        while let Some(byte) = self.bytes.next().filter(|_| !self.is_over).transpose()? {
            self.line += u64::from(byte == b'\n');
            match (byte, self.depth) {
                (b'[', 0) => self.depth = 1,
                (b']', 1) => self.depth = 0,
                (b',' | b' ' | b'\t' | b'\r' | b'\n', 0 | 1) => {}
                (b'{', 1) => (self.depth, first_line, row) = (2, self.line, vec![byte]),
                (_, 0 | 1) => return Ok(self.stop(self.line, "expected an array of objects")),
                _ if row.len() > MAX_LINE_BYTES => {
                    return Ok(self.stop(first_line, "the row is longer than 1 MiB"));
                }
                _ => {
                    row.push(byte);
                    match byte {
                        b'"' if !is_escaped => in_string = !in_string,
                        b'{' | b'[' if !in_string => self.depth += 1,
                        b'}' | b']' if !in_string => self.depth -= 1,
                        _ => {}
                    }
                    is_escaped = byte == b'\\' && !is_escaped;
                    if self.depth == 1 {
                        let object = serde_json::from_slice(&row)
                            .map_err(|error| format!("in this object: {error}"));
                        return Ok(Some((first_line, object)));
                    }
                }
            }
        }
        let is_open = self.depth > 0 && !self.is_over;
        Ok(if is_open {
            self.stop(first_line, "the array is never closed; was the file cut short?")
        } else {
            None
        })
    }

    fn stop(&mut self, line: u64, why: &str) -> Option<Object> {
        self.is_over = true;
        Some((line, Err(why.into())))
    }
}
