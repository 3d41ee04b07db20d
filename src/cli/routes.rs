//! `routes check`: which of an API's paths the catalog leaves uncovered.

use std::{fs::File, io::Read, path::PathBuf};

use anyhow::{Context, anyhow, ensure};
use clap::{Args, Subcommand};
use entitled_core::{
    input::{encoding, value},
    routes::Target,
    text::quoted,
};
use serde_json::Value;
use yaml_rust2::parser::{Event, Parser};

use super::{
    Outcome, Verdict,
    output::{count, say},
};
use crate::files;

const MAX_BYTES: u64 = 64 << 20;
const METHODS: [&str; 8] = ["get", "put", "post", "delete", "options", "head", "patch", "trace"];

#[derive(Args)]
pub struct Routes {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Name the operations that no route covers; exits 1 if there are any
    Check {
        /// OpenAPI as JSON or YAML, or lines of [METHOD] PATH; - for standard input
        file: PathBuf,
        /// The catalog file
        #[arg(long, env = "ENTITLED_CATALOG", value_name = "FILE", default_value = "catalog.toml")]
        catalog: PathBuf,
        /// The host that the API is served on
        #[arg(long, default_value = "", hide_default_value = true)]
        host: String,
        /// What goes before each path, instead of what the file's servers or basePath say
        #[arg(long, value_name = "PATH")]
        prefix: Option<String>,
    },
}

#[derive(Default)]
struct Api {
    prefix: Option<String>,
    /// A path with no method is covered by a route for any method.
    operations: Vec<(Option<String>, String)>,
}

impl Routes {
    pub fn run(self) -> Outcome {
        let Action::Check { file, catalog, host, prefix } = self.action;
        let catalog = files::load_catalog(&catalog)?;
        let api = read(&file).with_context(|| file.display().to_string())?;
        let prefix = prefix.or(api.prefix).unwrap_or_default();
        let mut uncovered = 0;
        for (method, path) in &api.operations {
            let path = [prefix.trim_end_matches('/'), path].concat();
            let covers = |method: &str| {
                let target = Target { method, method_override: None, host: &host, path: &path };
                catalog.routes.find(&target).is_ok_and(|found| found.matched)
            };
            if !method.as_deref().map_or_else(|| METHODS.into_iter().any(covers), covers) {
                say!(
                    "{}",
                    format!("{} {path}", method.as_deref().unwrap_or_default().to_uppercase())
                        .trim()
                )?;
                uncovered += 1;
            }
        }
        say!("{uncovered} of {} not covered", count(api.operations.len() as u64, "operation"))?;
        Ok(if uncovered == 0 { Verdict::Yes } else { Verdict::No })
    }
}

fn read(file: &PathBuf) -> anyhow::Result<Api> {
    let input: Box<dyn Read> =
        if file == "-" { Box::new(std::io::stdin()) } else { Box::new(File::open(file)?) };
    let mut bytes = Vec::new();
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "the file is larger than 64 MiB");
    let text =
        encoding::decode(&bytes).map_err(|line| anyhow!("line {line} is not UTF-8 or UTF-16"))?;

    let mut api = Api::default();
    if text.trim_start().starts_with('{') {
        walk_json(&serde_json::from_str(&text)?, &mut Vec::new(), &mut api);
    } else if text.lines().any(|line| line.trim_start_matches(['"', '\'']).starts_with("paths")) {
        walk_yaml(&text, &mut api)?;
    } else {
        api.operations = list(&text)?;
    }
    ensure!(!api.operations.is_empty(), "it names no paths");
    Ok(api)
}

fn list(text: &str) -> anyhow::Result<Vec<(Option<String>, String)>> {
    let lines = text
        .lines()
        .map(value::trim)
        .zip(1..)
        .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    let operation = |(line, number): (&str, usize)| match line
        .split_whitespace()
        .collect::<Vec<_>>()[..]
    {
        [path] if path.starts_with('/') => Ok((None, path.into())),
        [method, path] if path.starts_with('/') => Ok((Some(method.into()), path.into())),
        _ => Err(anyhow!("line {number}: expected /PATH or METHOD /PATH, not {}", quoted(line))),
    };
    lines.map(operation).collect()
}

impl Api {
    /// Takes each value of an OpenAPI document, with the keys that lead to it.
    fn visit(&mut self, keys: &[String], text: Option<&str>) {
        let key = |index: usize| keys.get(index).map_or("", String::as_str);
        match (keys.len(), key(0), key(2), text) {
            (3, "paths", method, _) if METHODS.contains(&method) => {
                self.operations.push((Some(method.into()), key(1).into()));
            }
            // The operations are described elsewhere.
            (3, "paths", "$ref" | "<<", _) | (2, "paths", _, Some(_)) => {
                self.operations.push((None, key(1).into()))
            }
            (1, "basePath", _, Some(url)) | (3, "servers", "url", Some(url))
                if self.prefix.is_none() =>
            {
                let after_scheme = url.split_once("//").map_or(url, |(_, rest)| rest);
                self.prefix = Some(
                    after_scheme
                        .split_once('/')
                        .map(|(_, path)| format!("/{path}"))
                        .unwrap_or_default(),
                );
            }
            _ => {}
        }
    }
}

fn walk_json(value: &Value, keys: &mut Vec<String>, api: &mut Api) {
    api.visit(keys, value.as_str());
    let fields = value.as_object().into_iter().flatten().map(|(key, child)| (key.as_str(), child));
    for (key, child) in
        fields.chain(value.as_array().into_iter().flatten().map(|child| ("", child)))
    {
        keys.push(key.into());
        walk_json(child, keys, api);
        keys.pop();
    }
}

/// Walks the parser's events instead of a tree, so that aliases are never expanded and deep nesting
/// cannot overflow the stack.
fn walk_yaml(text: &str, api: &mut Api) -> anyhow::Result<()> {
    let mut parser = Parser::new_from_str(text);
    // For each open collection: its current key, and for a mapping whether a key comes next.
    let (mut keys, mut wants_key): (Vec<String>, Vec<Option<bool>>) = Default::default();
    loop {
        let (event, _) = parser.next_token()?;
        let (scalar, opens) = match event {
            Event::StreamEnd => return Ok(()),
            Event::Scalar(text, ..) => (Some(text), None),
            Event::Alias(_) => (Some(String::new()), None),
            Event::MappingStart(..) => (None, Some(Some(true))),
            Event::SequenceStart(..) => (None, Some(None)),
            Event::MappingEnd | Event::SequenceEnd => {
                keys.pop();
                wants_key.pop();
                continue;
            }
            _ => continue,
        };
        let is_key = wants_key
            .last_mut()
            .and_then(Option::as_mut)
            .is_some_and(|wanted| std::mem::replace(wanted, !*wanted));
        match keys.last_mut().filter(|_| is_key) {
            Some(key) => *key = scalar.unwrap_or_default(),
            None => api.visit(&keys, scalar.as_deref()),
        }
        if let Some(state) = opens {
            keys.push(String::new());
            wants_key.push(state);
        }
    }
}
