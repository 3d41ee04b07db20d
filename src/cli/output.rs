//! Writing to the terminal.

use std::{
    fmt,
    io::{self, Write},
};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::wire::{ProtoEnum, pb};

/// Prints a line. Control characters in it are escaped, since they can only have come from data.
macro_rules! say {
    ($($text:tt)*) => { $crate::cli::output::line(format_args!($($text)*)) };
}
pub(super) use say;

pub fn line(text: fmt::Arguments<'_>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", escape_controls(&text.to_string()))
}

pub fn warn(text: fmt::Arguments<'_>) {
    for line in text.to_string().lines() {
        // With standard error gone there is nobody left to tell.
        let _ = writeln!(io::stderr(), "{}", escape_controls(line));
    }
}

fn escape_controls(text: &str) -> String {
    let escaped = |letter: char| {
        if letter.is_control() { letter.escape_default().collect() } else { letter.to_string() }
    };
    text.chars().map(escaped).collect()
}

/// The chain of causes, without those that only repeat what was said.
pub fn causes(error: &anyhow::Error) -> String {
    error.chain().map(ToString::to_string).fold(String::new(), |said, cause| match said.as_str() {
        "" => cause,
        _ if said.contains(&cause) => said,
        _ => format!("{said}: {cause}"),
    })
}

#[derive(Args, Clone, Copy)]
pub struct Style {
    /// Print the server's answer as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Style {
    pub fn show<T: Serialize>(
        self,
        answer: &T,
        in_words: impl FnOnce(&T) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.json {
            writeln!(io::stdout(), "{}", serde_json::to_string(answer)?)
        } else {
            in_words(answer)
        }
    }
}

/// The name of an enum's value, as case files and metrics spell it.
pub fn name<T: ProtoEnum + fmt::Display>(number: i32) -> String {
    T::from_wire("", number).ok().flatten().map_or_else(|| "unknown".into(), |it| it.to_string())
}

pub fn time(time: Option<pbjson_types::Timestamp>) -> Option<String> {
    crate::wire::date(time.map(|time| pbjson_types::Timestamp { nanos: 0, ..time }))
}

pub fn count(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn standing(standing: Option<&pb::Standing>) -> io::Result<()> {
    use entitled_core::{decide::Phase, subscription::Status};
    let Some(standing) = standing.filter(|standing| !standing.plan.is_empty()) else {
        return Ok(());
    };
    let end = time(standing.expires_at).map(|end| format!(", end {end}")).unwrap_or_default();
    let (status, phase) = (name::<Status>(standing.status), name::<Phase>(standing.phase));
    say!("  subscription: {}, status {status}, phase {phase}{end}", standing.plan)?;
    if standing.message.is_empty() {
        Ok(())
    } else {
        say!("  tell the customer: {}", standing.message)
    }
}

/// Drawn on standard error, and only if that is a terminal.
pub fn progress(total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{wide_bar} {human_pos}/{human_len} {eta}"),
        None => (ProgressBar::new_spinner(), "{spinner} {human_pos} read {msg}"),
    };
    bar.with_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
    )
}
