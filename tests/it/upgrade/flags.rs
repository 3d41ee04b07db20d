//! Every released command, flag, variable and default is still there, going by `--help`.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    process::Command,
};

use super::released_binary;
use crate::support::{process::run, server::BINARY};

/// What scripts can rely on in one command.
#[derive(Default)]
pub struct Interface {
    /// Such as `--catalog`, `--catalog env ENTITLED_CATALOG` and `--catalog default catalog.toml`.
    pub facts: BTreeSet<String>,
    /// How many values the usage line demands.
    required: usize,
    pub has_subcommands: bool,
}

/// Every command and subcommand, by its words.
pub fn commands(binary: &Path) -> BTreeMap<String, Interface> {
    let (mut found, mut waiting) = (BTreeMap::new(), vec![String::new()]);
    while let Some(words) = waiting.pop() {
        // The long help, since `-h` leaves some flags out.
        let help =
            run(Command::new(binary).args(words.split_whitespace()).arg("--help").env_clear());
        let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap();
        let mut interface = Interface { required: demands(usage), ..Interface::default() };
        let mut position = 0;
        for (section, head, text) in entries(&help) {
            if section == "Commands:" {
                interface.has_subcommands = true;
                waiting
                    .extend((head != "help").then(|| format!("{words} {head}").trim().to_owned()));
                continue;
            }
            let mut names = Vec::from_iter(
                head.split([' ', ',']).filter(|word| word.starts_with('-')).map(str::to_owned),
            );
            if names.is_empty() {
                position += 1;
                names.push(format!("argument {position}"));
            }
            for name in names {
                let traits = traits(head, &text).into_iter().map(|fact| format!("{name} {fact}"));
                interface.facts.extend(traits.chain([name.clone()]));
            }
        }
        found.insert(words, interface);
    }
    found
}

/// A choice of flags, such as `<--a <N>|--b <N>>`, is one demand.
fn demands(usage: &str) -> usize {
    let is_outermost = |before: &str| before.matches('<').count() == before.matches('>').count();
    usage.match_indices(" <").filter(|(place, _)| is_outermost(usage.split_at(*place).0)).count()
}

/// Each entry of a help page: its section, the flag or name, and its description unwrapped.
fn entries(help: &str) -> Vec<(&str, &str, String)> {
    let (mut entries, mut section) = (Vec::<(_, _, String)>::new(), "");
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        let text = line.trim_start();
        match line.len() - text.len() {
            0 => section = line,
            1..=6 => {
                let (head, description) = text.split_once("  ").unwrap_or((text, ""));
                entries.push((section, head, description.into()));
            }
            _ => entries.last_mut().unwrap().2 += &format!(" {text}"),
        }
    }
    entries
}

fn traits(head: &str, description: &str) -> Vec<String> {
    let note =
        |label: &str| Some(description.split_once(&format!("[{label}: "))?.1.split_once(']')?.0);
    let mut traits =
        vec![if head.contains(['<', '[']) { "takes a value" } else { "is a switch" }.to_owned()];
    traits.extend(head.ends_with("...").then(|| "repeats".into()));
    traits.extend(note("env").map(|name| format!("env {}", name.trim_end_matches('='))));
    // A default may go on, after a comma, in words. One that is all words is not compared.
    let default = note("default").and_then(|text| text.split(", ").next());
    traits.extend(
        default.filter(|value| !value.contains(' ')).map(|value| format!("default {value}")),
    );
    let values = note("possible values").into_iter().flat_map(|list| list.split(", "));
    traits.extend(values.map(|value| format!("accepts {value}")));
    traits
}

#[test]
fn every_released_command_flag_variable_and_default_is_kept() {
    let (released, current) = (commands(released_binary()), commands(BINARY.as_ref()));
    // One of each kind, so that help that is misread cannot pass as help with nothing in it.
    for (command, fact) in [
        ("", "-V is a switch"),
        ("serve", "--max-stale default 5m"),
        ("serve", "--log-format accepts json"),
        ("serve", "--database-url-file env ENTITLED_DATABASE_URL_FILE"),
        ("sidecar", "--upstream-key env ENTITLED_UPSTREAM_KEY"),
        ("subscription put", "--client-cert takes a value"),
        ("init", "argument 1 default catalog.toml"),
        ("events dismiss", "argument 1 repeats"),
    ] {
        assert!(
            released[command].facts.contains(fact),
            "{command}: {:#?}",
            released[command].facts
        );
    }

    let mut lost = Vec::new();
    for (command, old) in &released {
        let Some(new) = current.get(command) else {
            lost.push(format!("{command}: the whole command"));
            continue;
        };
        lost.extend(old.facts.difference(&new.facts).map(|fact| format!("{command}: {fact}")));
        lost.extend((new.required > old.required).then(|| format!("{command}: demands more")));
    }
    assert!(lost.is_empty(), "no longer as released: {lost:#?}");
}
