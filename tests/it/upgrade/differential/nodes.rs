//! Both releases on each of two databases, and what they say of one account.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    Plan,
    corrected::correct,
    dice::without_nulls,
    difference::{Way, difference},
    stories::{ACCOUNT, Write, beside},
};
use crate::{
    eventually,
    support::{
        events::{PROVIDERS, with},
        pb::{self, batch_check_response::result::Outcome},
        postgres::Postgres,
        server::{Server, Setup},
    },
};

/// Each way's released and current node. The first and the last node are the ones that write.
const WAYS: [(Way, usize, usize); 3] =
    [(Way::Upgrade, 0, 1), (Way::Rollback, 2, 3), (Way::SameWrites, 0, 3)];

pub struct Nodes([Server; 4]);

/// What one account's writes or questions brought to light.
#[derive(Default)]
pub struct Findings {
    /// The first for each way.
    pub differences: BTreeMap<Way, String>,
    pub reasons: BTreeSet<pb::ReasonCode>,
    pub cases: usize,
    pub refused_writes: usize,
}

impl Findings {
    /// Takes each node's answer, in the nodes' order.
    fn compare<T: PartialEq + Serialize>(&mut self, what: &dyn Fn() -> String, answers: &[T]) {
        for (way, released, current) in WAYS {
            self.compare_pair(way, what, [&answers[released], &answers[current]]);
        }
    }

    fn compare_pair<T: PartialEq + Serialize>(
        &mut self,
        way: Way,
        what: &dyn Fn() -> String,
        [released, current]: [&T; 2],
    ) {
        if released == current || self.differences.contains_key(&way) {
            return;
        }
        let (mut released, current) = (json!(released), json!(current));
        correct(&mut released, &current);
        if let Some(found) = difference(way, &released, &current) {
            self.differences.insert(way, format!("{}\n  answer{found}", what()));
        }
    }
}

impl Nodes {
    pub fn start(plan: &Plan, postgres: &Postgres, catalog: &str) -> Self {
        for database in ["released", "current"] {
            postgres.sql(&format!("DROP DATABASE IF EXISTS by_{database} WITH (FORCE)"));
            postgres.sql(&format!("CREATE DATABASE by_{database}"));
        }
        let server = postgres.url();
        let server = server.strip_suffix("postgres").unwrap();
        Self(std::array::from_fn(|node| {
            let binary = [&plan.released, &plan.current][node % 2].clone();
            let url = format!("{server}by_{}", ["released", "current"][node / 2]);
            Setup { binary, ..Setup::new() }.catalog(catalog).set("DATABASE_URL", url).start()
        }))
    }

    pub async fn change_catalog(&self, catalog: &str) {
        for node in &self.0 {
            node.setup.write("catalog.toml", catalog);
        }
        for node in &self.0 {
            eventually!(node.call("GetCatalog", json!({})).await["toml"] == catalog);
        }
    }

    async fn each<T>(&self, ask: impl AsyncFn(&Server) -> T) -> Vec<T> {
        join_all(self.0.iter().map(|node| ask(node))).await
    }

    /// No node has the account in its cache yet, so all see these writes at once.
    pub async fn play(&self, account: &str, writes: &[Write], findings: &mut Findings) {
        for (to, template) in writes {
            // An event's id must be new for each account that the story is played on.
            let body = template.to_string().replace("evt_", &format!("evt_{ACCOUNT}_"));
            let body: Value = serde_json::from_str(&body.replace(ACCOUNT, account)).unwrap();
            let send = async |node: &Server| match PROVIDERS.contains(to) {
                true => (node.try_deliver(to, &body).await, Value::Null),
                false => node.post(to, body.clone()).await,
            };
            let (released, current) = tokio::join!(send(&self.0[0]), send(&self.0[3]));
            assert!((200..500).contains(&released.0), "{to} {body}: {released:?}");
            findings.refused_writes += usize::from(released.0 != 200);
            let what = || format!("{to} {template}");
            findings.compare_pair(Way::SameWrites, &what, [&released, &current]);
        }
    }

    /// Checks each question, and then each edge that the release's answers to them name.
    pub async fn ask(
        &self,
        account: &str,
        questions: &[pb::CheckRequest],
        findings: &mut Findings,
    ) {
        let mut questions = questions.to_vec();
        questions.iter_mut().for_each(|question| question.account = account.into());
        let mut edges = BTreeMap::new();
        for (question, answer) in questions.iter().zip(self.check(&questions, findings).await) {
            let expires_at = answer.standing.and_then(|standing| standing.expires_at);
            let resets_at = answer.quota.and_then(|quota| quota.resets_at);
            for edge in [answer.valid_until, expires_at, resets_at].into_iter().flatten() {
                // Any other edge comes from a server's clock, and so differs between the databases.
                let is_whole_hours_from = |from: i64| (edge.seconds - from) % 3600 == 0;
                if is_whole_hours_from(0) || is_whole_hours_from(question.at.unwrap().seconds) {
                    edges.entry(edge.seconds).or_insert((edge, question));
                }
            }
        }
        let around = edges.into_values().take(2).flat_map(|(edge, question)| {
            [-1, 0, 1]
                .map(|nanos| pb::CheckRequest { at: Some(beside(edge, nanos)), ..question.clone() })
        });
        let around = Vec::from_iter(around);
        self.check(&around, findings).await;

        // Calls of their own cost far more than a batch's checks, so fewer instants get them.
        for question in questions.iter().take(2).chain(around.get(1)) {
            self.ask_alone(question, findings).await;
        }
        self.explain(&questions[0], findings).await;
    }

    /// Returns the release's answers.
    async fn check(
        &self,
        checks: &[pb::CheckRequest],
        findings: &mut Findings,
    ) -> Vec<pb::CheckResponse> {
        if checks.is_empty() {
            return Vec::new();
        }
        let request = pb::BatchCheckRequest { checks: checks.to_vec() };
        let batch = async |node: &Server| node.checks().batch_check(request.clone()).await;
        let batches = self.each(async |node| batch(node).await.unwrap().into_inner().results).await;
        let mut decisions = Vec::new();
        for (index, question) in checks.iter().enumerate() {
            let answers = Vec::from_iter(batches.iter().map(|results| &results[index]));
            findings.compare(&|| format!("BatchCheck {}", json!(question)), &answers);
            let Some(Outcome::Decision(decision)) = &answers[0].outcome else {
                panic!("{question:?}: {:?}", answers[0])
            };
            findings.reasons.extend(decision.reasons.iter().map(pb::Reason::code));
            decisions.push(decision.clone());
        }
        findings.cases += checks.len();
        decisions
    }

    async fn ask_alone(&self, question: &pb::CheckRequest, findings: &mut Findings) {
        let one = async |node: &Server| node.checks().check(question.clone()).await;
        let answers = self.each(async |node| one(node).await.unwrap().into_inner()).await;
        findings.compare(&|| format!("Check {}", json!(question)), &answers);

        let pb::CheckRequest { account, roles, at, member, .. } = question.clone();
        let request = pb::GetEntitlementsRequest { account, roles, at, member, min_revision: 0 };
        let all = async |node: &Server| node.checks().get_entitlements(request.clone()).await;
        let answers = self.each(async |node| all(node).await.unwrap().into_inner()).await;
        findings.compare(&|| format!("GetEntitlements {}", json!(request)), &answers);
    }

    /// The record, the periods and the explanation as they are now, and the last as it was.
    async fn explain(&self, question: &pb::CheckRequest, findings: &mut Findings) {
        let mut compare = async |method: &str, more: Value, ways: &[(Way, usize, usize)]| {
            let request = with(json!({ "account": question.account }), without_nulls(more));
            let mut answers =
                self.each(async |node| node.post(method, request.clone()).await).await;
            for (_, answer) in &mut answers {
                // Outgoing events are made in the background, and which id is nearest depends on
                // the accounts that are being written meanwhile.
                answer.as_object_mut().unwrap().remove("nearest");
                if let Some(Value::Array(timeline)) = answer.get_mut("timeline") {
                    timeline.retain(|happening| happening["revision"] != "0");
                }
            }
            for (way, released, current) in ways {
                let pair = [&answers[*released], &answers[*current]];
                findings.compare_pair(*way, &|| format!("{method} {request}"), pair);
            }
            answers.swap_remove(0).1
        };
        let mut request = json!({ "feature": question.feature, "member": question.member });
        let explained = compare("AdminService/Explain", request.clone(), &WAYS).await;
        let writes = explained["timeline"].as_array().unwrap();
        if let Some(write) = writes.get(writes.len() / 2) {
            request["as_of"] = write["at"].clone();
            // The two databases took that write at different instants.
            compare("AdminService/Explain", request, &WAYS[..2]).await;
            let record = compare("AdminService/GetAccount", json!({}), &WAYS).await;
            if let Some(feature) = record["meters"][0].get("feature") {
                // Where a period ends can depend on when the job that closes it last ran.
                let request = json!({ "feature": feature });
                compare("EntitlementService/GetUsage", request, &WAYS[..2]).await;
            }
        }
    }
}
