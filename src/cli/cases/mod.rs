//! `test`: decisions written down as data, and checked with no server.

mod expect;
mod given;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;
use entitled_core::{
    Time,
    catalog::{Action, Catalog},
    decide::{self, Question},
    input::toml_file::{Moment, TomlFile},
};
use serde::Deserialize;
use toml::Spanned;

use self::{
    expect::Expect,
    given::{Account, Entry},
};
use super::{Outcome, output::say};
use crate::files;

#[derive(Args)]
pub struct Test {
    /// Case files; each names its catalog
    #[arg(required = true)]
    files: Vec<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CaseFile {
    catalog: PathBuf,
    now: Option<Moment>,
    #[serde(default)]
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: Spanned<String>,
    now: Option<Moment>,
    #[serde(default)]
    account: Account,
    #[serde(default)]
    subscriptions: Vec<Entry>,
    #[serde(default)]
    overrides: Vec<Entry>,
    #[serde(default)]
    top_ups: Vec<Entry>,
    #[serde(default)]
    usage: Vec<Entry>,
    check: Check,
    expect: Expect,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Check {
    feature: String,
    action: Option<Action>,
    #[serde(default)]
    roles: Vec<String>,
    at: Option<Moment>,
    grace_days: Option<u32>,
    warning_days: Option<u32>,
    quantity: Option<u64>,
    #[serde(default)]
    member: String,
}

impl Test {
    pub fn run(self) -> Outcome {
        let (mut passed, mut failed) = (0, 0);
        for path in &self.files {
            for (line, name, faults) in
                run_file(path).with_context(|| path.display().to_string())?
            {
                if faults.is_empty() {
                    passed += 1;
                    continue;
                }
                failed += 1;
                say!("FAILED {}:{line}: {name}", path.display())?;
                faults.iter().try_for_each(|fault| say!("  {fault}"))?;
            }
        }
        say!("{passed} passed, {failed} failed")?;
        Ok((failed == 0).into())
    }
}

/// Each case's line, name and unmet expectations.
fn run_file(path: &Path) -> anyhow::Result<Vec<(usize, String, Vec<String>)>> {
    let source = TomlFile::decode(&files::read(path)?)?;
    let file: CaseFile = source.parse()?;
    ensure!(!file.case.is_empty(), "the file has no [[case]]");
    let catalog = files::load_catalog(&path.parent().unwrap_or(path).join(&file.catalog))?;
    let now = file.now.map_or_else(chrono::Utc::now, |it| it.0);
    let outcome = |case: Case| {
        let line = source.line(case.name.span());
        let faults = case.run(&catalog, now).with_context(|| format!("line {line}"))?;
        Ok((line, case.name.into_inner(), faults))
    };
    file.case.into_iter().map(outcome).collect()
}

impl Case {
    fn run(&self, catalog: &Catalog, now: Time) -> anyhow::Result<Vec<String>> {
        let (check, now) = (&self.check, self.now.map_or(now, |it| it.0));
        let (facts, usage) = self.given(catalog, now)?;
        let question = Question {
            account: self.account.id.as_deref().unwrap_or("account"),
            feature: &check.feature,
            action: check.action,
            roles: &check.roles,
            grace_days: check.grace_days,
            warning_days: check.warning_days,
            quantity: check.quantity,
            usage: Some(&usage),
            member: &check.member,
            // A case has one member, whose counts are among the others.
            member_usage: Some(&usage).filter(|_| !check.member.is_empty()),
            already_used: false,
        };
        question.validate_general()?;
        let at = check.at.map_or(now, |it| it.0);
        let values = decide::overview(catalog, facts.as_ref(), &question, at).values;
        Ok(self.expect.faults(&decide::decide(catalog, facts.as_ref(), &question, at), &values))
    }
}
