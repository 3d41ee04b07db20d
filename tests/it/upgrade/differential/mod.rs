//! Two binaries' answers compared field for field, on random catalogs, accounts and instants.
//!
//! Each round writes new accounts under one catalog, and asks about them under that catalog and
//! then under another.

mod catalogs;
mod corrected;
mod dice;
mod difference;
mod nodes;
mod paid_time;
mod stories;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    path::PathBuf,
};

use futures_util::{StreamExt, stream};

use self::{
    dice::Dates,
    difference::Way,
    nodes::{Findings, Nodes},
    stories::{Story, Write},
};
use crate::support::{now, pb, postgres::Postgres};

pub struct Plan {
    pub released: PathBuf,
    pub current: PathBuf,
    /// Of the first round. Each later round has the next number, and can be run alone by it.
    pub seed: u64,
    pub rounds: u64,
    /// In each round.
    pub accounts: usize,
    /// For each account under each catalog, besides the edges that its answers name.
    pub instants: usize,
}

#[derive(Default)]
pub struct Report {
    /// By the way of comparing, and whether webhooks had a part in the account.
    pub differences: BTreeMap<(Way, bool), Differences>,
    pub reasons: BTreeSet<pb::ReasonCode>,
    /// Each is one account, under one catalog, at one instant.
    pub cases: usize,
    writes: usize,
    refused_writes: usize,
    /// Accounts that differed after the same writes, but not when those were played again.
    unrepeatable: usize,
    /// Accounts that differed after the same writes, where the dates of terms can explain it.
    differ_by_term_dates: usize,
    /// Accounts that differed where the release is known to be wrong about paid time.
    differ_by_paid_time: usize,
}

#[derive(Default)]
pub struct Differences {
    /// A line for each account and catalog.
    each: Vec<String>,
    /// The first, cut down to the writes that it needs.
    example: String,
}

impl Report {
    /// Failing open is left out, since it takes a database that is down.
    pub fn reasons_not_reached(&self) -> Vec<pb::ReasonCode> {
        let all = (1..1000).filter_map(|number| pb::ReasonCode::try_from(number).ok());
        all.filter(|code| *code != pb::ReasonCode::FailOpen && !self.reasons.contains(code))
            .collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for ((way, has_webhooks), Differences { each, example }) in &self.differences {
            let writers = if *has_webhooks { "with" } else { "without" };
            writeln!(out, "== {way:?}, {writers} webhooks: {} differ\n{example}", each.len())?;
            each.iter().take(20).try_for_each(|line| writeln!(out, "{line}"))?;
        }
        let Self { cases, writes, refused_writes, unrepeatable, .. } = self;
        let differing: usize = self.differences.values().map(|kind| kind.each.len()).sum();
        writeln!(out, "{cases} cases, {differing} differences, {unrepeatable} unrepeatable")?;
        writeln!(out, "{} more where terms are dated otherwise", self.differ_by_term_dates)?;
        writeln!(out, "{} more where paid time is corrected", self.differ_by_paid_time)?;
        writeln!(out, "{writes} writes, of which the release refused {refused_writes}")?;
        write!(out, "reasons not reached: {:?}", self.reasons_not_reached())
    }
}

pub async fn run(plan: &Plan) -> Report {
    let (postgres, mut report) = (Postgres::start(), Report::default());
    for seed in plan.seed..plan.seed + plan.rounds {
        println!("seed {seed}, after {} cases", report.cases);
        round(plan, seed, &postgres, &mut report).await;
    }
    report
}

async fn round(plan: &Plan, seed: u64, postgres: &Postgres, report: &mut Report) {
    // Questions are whole hours from this, and so never between two servers' readings of the clock.
    let dates = Dates(now() - 1800);
    fastrand::seed(seed);
    let catalogs = [(); 2].map(|()| catalogs::catalog(dates));
    let questions = || Vec::from_iter((0..plan.instants).map(|_| stories::question(dates)));
    let accounts = Vec::from_iter(
        (0..plan.accounts).map(|number| (format!("a{number}"), Story::new(dates), questions())),
    );
    report.writes += accounts.iter().map(|(_, story, _)| story.writes.len()).sum::<usize>();

    let nodes = &Nodes::start(plan, postgres, &catalogs[0]);
    let mut unrepeatable = BTreeSet::new();
    for (turn, catalog) in catalogs.iter().enumerate() {
        if turn > 0 {
            nodes.change_catalog(catalog).await;
        }
        let judged = stream::iter(&accounts).map(|(account, story, questions)| {
            judge(nodes, account, if turn == 0 { &story.writes } else { &[] }, questions)
        });
        let judged: Vec<Findings> = judged.buffered(4).collect().await;
        for ((account, story, questions), findings) in accounts.iter().zip(judged) {
            report.cases += findings.cases;
            report.refused_writes += findings.refused_writes;
            report.reasons.extend(findings.reasons);
            // The release dates a provider's term by its arrival, which is a fault that was
            // corrected. That shows in whatever is counted or rolls over.
            let is_counted = story.writes.iter().any(|(to, body)| {
                to.ends_with("Consume") || body.to_string().contains(r#""used""#)
            });
            let rolls_over = catalogs.iter().any(|catalog| catalog.contains("rollover"));
            let shows_term_dates = story.has_webhooks && (is_counted || rolls_over);
            for (way, found) in findings.differences {
                if way == Way::SameWrites && shows_term_dates {
                    report.differ_by_term_dates += 1;
                    continue;
                }
                if paid_time::is_corrected(postgres, account, way, &catalogs[..=turn].concat()) {
                    report.differ_by_paid_time += 1;
                    continue;
                }
                // An extension is dated by the second, which may turn between the two servers.
                if way == Way::SameWrites && turn == 0 {
                    let again =
                        judge(nodes, &format!("{account}-again"), &story.writes, questions).await;
                    unrepeatable.extend((!again.differences.contains_key(&way)).then_some(account));
                }
                if way == Way::SameWrites && unrepeatable.contains(account) {
                    continue;
                }
                let kind = report.differences.entry((way, story.has_webhooks)).or_default();
                let last_line = found.lines().last().unwrap();
                kind.each.push(format!("seed {seed}, catalog {turn}, {account}:{last_line:.300}"));
                if kind.example.is_empty() {
                    let name = format!("{account}-{way:?}");
                    let shrunk = shrink(nodes, &name, way, &story.writes, questions, found).await;
                    kind.example = format!("seed {seed}\n{catalog}{shrunk}\n");
                }
            }
        }
    }
    report.unrepeatable += unrepeatable.len();
}

async fn judge(
    nodes: &Nodes,
    account: &str,
    writes: &[Write],
    questions: &[pb::CheckRequest],
) -> Findings {
    let mut findings = Findings::default();
    nodes.play(account, writes, &mut findings).await;
    nodes.ask(account, questions, &mut findings).await;
    findings
}

/// Leaves out each write in turn, on a new account, for as long as the answers still differ.
async fn shrink(
    nodes: &Nodes,
    name: &str,
    way: Way,
    writes: &[Write],
    questions: &[pb::CheckRequest],
    mut found: String,
) -> String {
    let mut needed = writes.to_vec();
    for index in (0..writes.len()).rev() {
        let mut fewer = needed.clone();
        fewer.remove(index);
        let mut findings = judge(nodes, &format!("{name}-{index}"), &fewer, questions).await;
        if let Some(still) = findings.differences.remove(&way) {
            (needed, found) = (fewer, still);
        }
    }
    let lines = needed.iter().map(|(to, body)| format!("write {to} {body}\n"));
    format!("{}ask {found}", String::from_iter(lines))
}
