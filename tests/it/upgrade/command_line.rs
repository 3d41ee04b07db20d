//! Each release's command line against the other's server.

use std::{path::Path, process::Command};

use serde_json::json;

use super::{RELEASED_CATALOG, flags::commands, priced, released, released_binary};
use crate::{
    eventually,
    support::{
        events::{Moment, SECRET},
        mock::{Mock, reply},
        process::{Process, Signal, run},
        server::{BINARY, Server, Setup},
    },
};

/// In order: the words, the exit code, and data that must be printed. `EVENT` is a listed payment event.
const SCRIPT: &[(&str, i32, &str)] = &[
    ("account put acme --state active", 0, ""),
    ("subscription put acme pro --id main --period-end 2090-01-31", 0, ""),
    ("subscription put acme no_such_plan", 2, ""),
    ("account get acme --json", 0, "\"plan\":\"pro\""),
    ("account set acme --in-setup", 0, ""),
    ("extend acme 7d", 0, ""),
    ("check acme export --at 2090-02-05", 0, ""),
    ("extend acme --withdraw", 0, ""),
    ("check acme export --at 2090-02-05", 1, ""),
    ("override put acme projects --extra 2", 0, ""),
    ("check acme projects --quantity 5", 0, ""),
    ("account get nobody", 2, ""),
    ("account list", 0, "acme"),
    ("check acme export --json", 0, "\"allowed\":true"),
    ("check acme audit_log --json", 1, "\"allowed\":false"),
    ("check acme audit_log --role support", 0, ""),
    ("check acme seats --quantity 6", 1, ""),
    ("check acme export --at 2091-01-01", 1, ""),
    ("check acme export --key wrong", 2, ""),
    ("entitlements acme --json", 0, "\"effectivePlan\":\"pro\""),
    ("override allow acme audit_log --note pilot", 0, ""),
    ("check acme audit_log", 0, ""),
    ("override deny acme export", 0, ""),
    ("check acme export", 1, ""),
    ("override delete acme export --json", 0, "\"deleted\":true"),
    ("top-up put acme api_calls 50 --id extra", 0, ""),
    ("consume acme api_calls first --quantity 10050", 0, ""),
    ("consume acme api_calls second", 1, ""),
    ("usage acme api_calls --json", 0, "\"used\":\"10050\""),
    ("release acme first --json", 0, "\"quantity\":\"10050\""),
    ("release acme never", 2, ""),
    ("top-up delete acme extra --json", 0, "\"deleted\":true"),
    ("token issue acme --audience web", 0, "eyJ"),
    ("explain acme export --json", 0, "\"timeline\":[{"),
    ("report --json", 0, "\"features\":"),
    ("diff catalog.toml", 0, ""),
    ("diff smaller.toml", 1, "acme"),
    ("import accounts.csv --dry-run", 0, ""),
    ("check globex export", 1, ""),
    ("import accounts.csv", 0, ""),
    ("check globex export", 0, ""),
    ("export", 0, "globex"),
    ("export backup.jsonl", 0, ""),
    ("account erase globex", 0, ""),
    ("check globex export", 1, ""),
    ("import backup.jsonl", 0, ""),
    ("check globex export", 0, ""),
    ("events --json", 0, "cus_stray"),
    ("events list --problem unlinked --json", 0, "cus_unnamed"),
    ("events replay", 1, ""),
    ("link initech stripe cus_unnamed", 0, ""),
    ("check initech export", 0, ""),
    ("events dismiss EVENT", 0, ""),
    ("events replay", 0, ""),
    ("sync stripe --dry-run", 0, ""),
    ("sync paddle", 2, ""),
    ("deliveries --json", 0, "plan.changed"),
    ("deliveries list --json", 0, "plan.changed"),
    ("deliveries replay", 0, ""),
    // Before the flush, after which a server is not ready until it has joined the new epoch.
    ("health", 0, ""),
    ("flush-caches", 0, ""),
    ("subscription move acme main heir", 0, ""),
    ("subscription delete heir main --json", 0, "\"deleted\":true"),
];

/// Commands that print until they are stopped, and what they must print.
const STREAMS: [(&str, &str); 2] =
    [("watch initech --json", "\"effectivePlan\":\"pro\""), ("tail --all --json", "plan.changed")];

async fn run_every_command(client: &Path, setup: Setup) {
    // Stands in for Stripe, which has no subscriptions, and for a receiver that refuses events.
    let mock = Mock::start(|request| match request.path.as_str() {
        "/hook" => reply(410, json!({})),
        _ => reply(200, json!({ "object": "list", "data": [], "has_more": false })),
    });
    let key = run(Command::new(client).args(["token", "keygen"]));
    setup.write("keys.pem", key);
    setup.write("accounts.csv", "account,plan,status\nglobex,pro,active\n");
    setup.write("smaller.toml", RELEASED_CATALOG.replace("seats = 5", "seats = 4"));
    let server = setup
        .set("TOKEN_KEYS", "keys.pem")
        .set("STRIPE_API_URL", mock.url())
        .set("STRIPE_API_KEY", "sk_test_word")
        .set("EVENT_URL", format!("{}/hook", mock.url()))
        .set("EVENT_SECRET", SECRET)
        .start();
    let event = leave_things_to_list(&server).await;

    for (words, code, data) in SCRIPT {
        let said = server.cli_of(client, &words.replace("EVENT", &event)).await;
        assert!(said.code == *code && said.out.contains(data), "{words}: {said:#?}");
    }
    for (number, (words, data)) in STREAMS.iter().enumerate() {
        let log = server.setup.path(&format!("stream{number}.log"));
        let mut process =
            Process::spawn(&mut server.cli_command(client, words), &log, Signal::KILL);
        process.wait_until(|process| process.log().contains(data));
    }
}

/// A failed delivery and two unlinked payment events. Returns the id of `cus_stray`'s.
async fn leave_things_to_list(server: &Server) -> String {
    server.put_on("undelivered", "pro").await;
    eventually!(server.call("ListFailedDeliveries", json!({})).await["deliveries"] != json!([]));
    let events = ["stray", "unnamed"]
        .map(|name| Moment { account: None, ..Moment::of(name) }.event("stripe", None));
    for event in &events {
        server.deliver("stripe", event).await;
    }
    events[0]["id"].as_str().unwrap().into()
}

/// This shows that the script asks for nothing that the release did not do.
#[tokio::test]
async fn the_released_commands_work_against_a_released_server() {
    run_every_command(released_binary(), released(priced())).await;
}

#[tokio::test]
async fn the_released_commands_work_against_a_current_server() {
    run_every_command(released_binary(), priced()).await;
}

#[tokio::test]
async fn the_current_commands_work_against_a_released_server() {
    run_every_command(BINARY.as_ref(), released(priced())).await;
}

#[test]
fn the_script_has_every_released_command_that_calls_a_server() {
    let lines = Vec::from_iter(SCRIPT.iter().map(|line| line.0).chain(STREAMS.map(|line| line.0)));
    let mut clients = commands(released_binary());
    clients.retain(|_, command| command.facts.contains("--server") && !command.has_subcommands);
    assert!(clients.len() > 25, "{:?}", clients.keys());
    for command in clients.keys() {
        assert!(lines.iter().any(|words| words.starts_with(command)), "{command} is never run");
    }
}

#[tokio::test]
async fn files_that_suit_the_release_suit_the_current_commands() {
    let server = priced().start();
    server.cli_of(released_binary(), "init starter.toml").await.expect(0, "");
    for (name, allowed) in [("right.toml", false), ("wrong.toml", true)] {
        let case = format!(
            "catalog = \"catalog.toml\"\n[[case]]\nname = \"n\"\n\
             check = {{ feature = \"export\" }}\nexpect = {{ allowed = {allowed} }}"
        );
        server.setup.write(name, case);
    }
    server.setup.write("covered", "GET /export\n");
    server.setup.write("uncovered", "GET /other\n");
    for (words, code) in [
        ("validate starter.toml", 0),
        ("validate covered", 2),
        ("init starter.toml", 2),
        ("test right.toml", 0),
        ("test wrong.toml", 1),
        ("routes check covered", 0),
        ("routes check uncovered", 1),
    ] {
        for binary in [released_binary(), BINARY.as_ref()] {
            let said = server.cli_of(binary, words).await;
            assert_eq!(said.code, code, "{binary:?} {words}: {said:#?}");
        }
    }
}
