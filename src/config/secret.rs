//! Settings that may be given directly or in a file, and that are never shown.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::{Arg, value_parser};
use entitled_core::input::{encoding, value};

use crate::files;

pub trait Secret {
    /// `None` if it is not set. An empty file is an error, since someone meant it to hold something.
    fn read(&self) -> anyhow::Result<Option<String>>;

    /// Separated by commas or line ends.
    fn list(&self) -> anyhow::Result<Vec<String>> {
        let text = self.read()?.unwrap_or_default();
        let entries = text.split([',', '\n']).map(value::trim).filter(|it| !it.is_empty());
        Ok(entries.map(String::from).collect())
    }
}

pub fn read(
    flag: &str,
    given: Option<&str>,
    file: Option<&Path>,
) -> anyhow::Result<Option<String>> {
    let given = given.map(value::trim).filter(|it| !it.is_empty());
    let Some(path) = file else {
        // A variable of several lines was most likely filled from a file.
        return Ok(given.map(|it| if it.contains('\n') { without_comments(it) } else { it.into() }));
    };
    ensure!(given.is_none(), "give --{flag} or --{flag}-file, not both");
    let name = format!("--{flag}-file {}", path.display());
    let bytes = files::read(path).with_context(|| format!("cannot read {name}"))?;
    let text = encoding::decode(&bytes).ok().with_context(|| format!("{name} is not text"))?;
    let text = without_comments(&text);
    let is_filled = text.split(',').any(|it| !value::trim(it).is_empty());
    ensure!(is_filled, "{name} is empty, apart from any comments after a #");
    Ok(Some(text))
}

/// A comment begins with a `#` that does not stand within a word.
fn without_comments(text: &str) -> String {
    let uncommented = |line| {
        let line = value::trim(line);
        let starts_word = |at: &usize| {
            let before = line.get(..*at).unwrap_or_default();
            before.is_empty() || before.ends_with([' ', '\t', ','])
        };
        let comment = line.match_indices('#').map(|it| it.0).find(starts_word);
        value::trim(comment.and_then(|at| line.get(..at)).unwrap_or(line))
    };
    Vec::from_iter(text.lines().map(uncommented).filter(|it| !it.is_empty())).join("\n")
}

#[cfg(test)]
#[test]
fn comments_are_no_secrets() {
    let file = "#production\n #old:RETIRED\nops:a#b # since May\nci:c,#gone:d\n";
    assert_eq!(without_comments(file), "ops:a#b\nci:c,");
}

/// A flag with a value, and its variable.
pub fn flag(name: &str, value: &'static str) -> Arg {
    let variable = format!("ENTITLED_{}", name.to_uppercase().replace('-', "_"));
    Arg::new(name.to_owned()).long(name.to_owned()).env(variable).value_name(value)
}

/// As [`secret`] declares them, for a name that is not a literal.
pub fn flags(name: &str, value: &'static str, help: String) -> Vec<Arg> {
    let given = flag(name, value).help(help).hide_env_values(true).allow_hyphen_values(true);
    let file = flag(&format!("{name}-file"), "FILE").value_parser(value_parser!(PathBuf));
    let file = file.help(format!("Read --{name} from a file")).hide_short_help(true);
    vec![given.global(true), file.global(true)]
}

/// What was given to [`flags`].
pub struct Named {
    pub flag: String,
    pub given: Option<String>,
    pub file: Option<PathBuf>,
}

impl Secret for Named {
    fn read(&self) -> anyhow::Result<Option<String>> {
        read(&self.flag, self.given.as_deref(), self.file.as_deref())
    }
}

/// Declares `--FLAG` and `--FLAG-file`, each with its variable.
macro_rules! secret {
    ($name:ident, $flag:literal, $variable:literal, $value:literal, $help:literal) => {
        #[derive(clap::Args, Clone)]
        pub struct $name {
            #[arg(id = $flag, long = $flag, env = $variable, value_name = $value, help = $help)]
            #[arg(hide_env_values = true, allow_hyphen_values = true, global = true)]
            given: Option<String>,
            #[arg(id = concat!($flag, "-file"), long = concat!($flag, "-file"))]
            #[arg(env = concat!($variable, "_FILE"), value_name = "FILE", hide_short_help = true)]
            #[arg(help = concat!("Read --", $flag, " from a file"), global = true)]
            file: Option<std::path::PathBuf>,
        }

        impl $crate::config::secret::Secret for $name {
            fn read(&self) -> anyhow::Result<Option<String>> {
                $crate::config::secret::read($flag, self.given.as_deref(), self.file.as_deref())
            }
        }
    };
}
pub(crate) use secret;
