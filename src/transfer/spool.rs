//! A private UTF-8 copy of the input, which can be read several times and cannot change meanwhile.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use entitled_core::input::encoding;

pub const MAX_LINE_BYTES: usize = 1 << 20;

/// Where an array is cut into pieces for copying, in place of a line end.
const ROW_END: u8 = b'}';

pub struct Spool {
    file: File,
    /// Nothing said how the input was saved, and it was taken to be Windows-1252.
    pub is_guessed: bool,
    /// One JSON array, whose lines may be of any length.
    pub is_array: bool,
    /// Its last line has no line end.
    pub ends_mid_line: bool,
}

impl Spool {
    /// A byte-order mark takes precedence over the encoding that the user `named`.
    pub fn new(mut input: impl Read, named: Option<&'static Encoding>) -> io::Result<Self> {
        let mut head = Vec::new();
        input.by_ref().take(64 << 10).read_to_end(&mut head)?;
        if head.starts_with(b"PK\x03\x04") || head.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(io::Error::other("this is a workbook or an archive; save it as CSV"));
        }
        let declared = encoding::sniff(&head).or(named);
        // Lines that end in a bare carriage return, as on old Macs.
        let line_end = if head.contains(&b'\n') { b'\n' } else { b'\r' };
        let mut signs = head.iter().filter(|it| it.is_ascii_graphic());
        let is_array =
            matches!((signs.next(), signs.next()), (Some(b'['), None | Some(b'{' | b']')));
        let line_end = if is_array { ROW_END } else { line_end };
        let input = head.chain(input);
        let (copy, survey) = match declared.filter(|encoding| *encoding != UTF_8) {
            Some(encoding) => copy_lines(decoded(input, encoding), line_end)?,
            None => copy_lines(input, line_end)?,
        };
        match survey.not_utf8 {
            None => Ok(copy),
            Some(line) if declared.is_some() || survey.has_utf8 => Err(io::Error::other(format!(
                "line {line} is not UTF-8, unlike the rest of the file"
            ))),
            Some(_) => copy.read_as_western(),
        }
    }

    /// Any bytes are valid Windows-1252, so the result must also look like a Western language.
    fn read_as_western(&self) -> io::Result<Self> {
        let (copy, _) = copy_lines(
            decoded(self.open()?, WINDOWS_1252),
            if self.is_array { ROW_END } else { b'\n' },
        )?;
        for (line, number) in copy.open()?.lines().zip(1..) {
            if !line?.split(|it: char| it.is_ascii()).all(is_western) {
                return Err(io::Error::other(format!(
                    "line {number} is not UTF-8; save the file as that, or name its --encoding"
                )));
            }
        }
        Ok(Self { is_guessed: true, ends_mid_line: self.ends_mid_line, ..copy })
    }

    pub fn open(&self) -> io::Result<BufReader<&File>> {
        (&self.file).rewind()?;
        Ok(BufReader::with_capacity(64 << 10, &self.file))
    }
}

/// Whether a run of non-ASCII characters is plausible in a Western language.
fn is_western(run: &str) -> bool {
    let is_usual = |letter: char| {
        ('À'..='ÿ').contains(&letter) || "ŒœŠšŽžŸ€£‘’“”„«»–—…°©®™ªº¡¿\u{a0}".contains(letter)
    };
    run.chars().count() <= 3 && run.chars().all(is_usual)
}

fn decoded(input: impl Read, encoding: &'static Encoding) -> impl Read {
    DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(input)
}

#[derive(Default)]
struct Survey {
    not_utf8: Option<u64>,
    /// Some line is UTF-8 beyond ASCII, which no other encoding is by chance.
    has_utf8: bool,
}

fn copy_lines(input: impl Read, line_end: u8) -> io::Result<(Spool, Survey)> {
    let (mut input, mut copy) = (BufReader::new(input), BufWriter::new(tempfile::tempfile()?));
    let (mut line, mut survey, mut in_quotes) = (Vec::new(), Survey::default(), false);
    let mut ends_mid_line = false;
    for number in 1.. {
        line.clear();
        if input.by_ref().take(MAX_LINE_BYTES as u64 + 1).read_until(line_end, &mut line)? == 0 {
            break;
        }
        if line.len() > MAX_LINE_BYTES {
            return Err(io::Error::other(format!("line {number} is longer than 1 MiB")));
        }
        ends_mid_line = line.last() != Some(&line_end);
        match str::from_utf8(&line) {
            Ok(text) => survey.has_utf8 |= !text.is_ascii(),
            Err(_) => survey.not_utf8 = survey.not_utf8.or(Some(number)),
        }
        // Concatenated files keep a byte-order mark where each began, and DOS files end in Ctrl-Z.
        let is_start = if line_end == ROW_END { number == 1 } else { !in_quotes };
        let text = line.strip_prefix(b"\xef\xbb\xbf").filter(|_| is_start).unwrap_or(&line);
        if line_end == ROW_END {
            copy.write_all(text)?;
            continue;
        }
        in_quotes ^= text.iter().filter(|it| **it == b'"').count() % 2 == 1;
        copy.write_all(
            text.strip_suffix(&[line_end]).or(text.strip_suffix(b"\x1a")).unwrap_or(text),
        )?;
        copy.write_all(b"\n")?;
    }
    Ok((
        Spool {
            file: copy.into_inner()?,
            is_guessed: false,
            is_array: line_end == ROW_END,
            ends_mid_line,
        },
        survey,
    ))
}
