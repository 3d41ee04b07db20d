use crate::catalog_file;

const GOOD: &str = r#"[policy]
grace_days = 3

[features]
export = {}
sso = {}

[[plan]]
id = "free"
name = "Café"

[[plan]]
id = "pro"
aliases = ["Premium"]
extends = "free"
features = ["export"]
prices = ["price_1", 42]

[[plan]]
id = "team"
extends = "pro"
features = ["sso"]
"#;

#[test]
fn plans_inherit_and_answer_to_any_spelling() {
    let catalog = catalog_file::parse(GOOD.as_bytes()).unwrap();
    let has = |plan, feature| catalog.feature(feature).unwrap().is_in(catalog.plan(plan).unwrap());
    assert!(has("TEAM", "export") && has("premium", "export"));
    assert!(!has("pro", "sso") && !has("free", "export"));
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let crlf = GOOD.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 6] = [
        crlf.clone().into(),
        marked.clone().into(),
        GOOD.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
    ];
    for file in files {
        let catalog = catalog_file::parse(&file).unwrap();
        assert_eq!((catalog.text.as_str(), catalog.default_plan().name.as_str()), (GOOD, "Café"));
    }
}

#[test]
fn wrong_meters_draws_and_packs_are_refused_with_their_line() {
    let head = "[features]\nsso = {}\npool = { kind = 'metered', reset = 'day' }\n";
    let metered = |keys: &str| format!("a = {{ kind = 'metered', {keys} }}");
    let limit = |keys: &str| format!("[[plan]]\nid = 'b'\nlimits.pool = {{ {keys} }}");
    let addons = |a: &str, b: &str| format!("[[addon]]\nid = 'a'\n{a}\n[[addon]]\nid = 'b'\n{b}");
    for (tail, expected) in [
        ("a.draws.pool = 0".into(), "line 4: a cost must be more than 0"),
        ("a.draws.pool = -1".into(), "line 4: a cost must be a number from 0"),
        ("a.draws.pool = nan".into(), "line 4: a cost must be a number from 0"),
        ("a.draws.pool = 0.0000001".into(), "line 4: a cost can have at most 6 decimals"),
        ("a.draws.pool = 1e30".into(), "line 4: a cost must be at most"),
        ("a.draws.sso = 1".into(), "line 4: \"sso\" is not metered"),
        ("a.draws.pol = 1".into(), "line 4: feature \"pol\" is not in [features]; did you mean"),
        (metered("reset = 'day', draws.a = 1"), "line 4: \"a\" has draws of its own"),
        (
            metered("reset = 'day', calendar = 'Europe/Berln'"),
            "line 4: \"Europe/Berln\" is not a time zone",
        ),
        (metered("reset = '5h', calendar = 'UTC'"), "line 4: a calendar goes only with"),
        (metered("reset = '0h'"), "line 4: \"0h\" is not a length"),
        (metered("reset = 'monthly'"), "line 4: \"monthly\" is not one of"),
        (
            metered("reset = 'never', rollover.periods = 1"),
            "line 4: only a feature whose periods follow",
        ),
        ("a.debt = true".into(), "line 4: only a metered feature has debt"),
        ("a.spend = 'allowance_first'".into(), "line 4: only a metered feature has debt or spend"),
        (metered("reset = 'day', spend = 'oldest'"), "line 4: unknown value"),
        ("a.per = 'member'".into(), "line 4: only a metered feature has"),
        (limit("amount = 5, soft = true, cap = 4"), "line 6: \"pool\" has a cap below its amount"),
        (limit("amount = 5, cap = 9"), "line 6: \"pool\" has a cap, which only a soft limit"),
        (limit("amount = 5, max_overage = 9"), "line 6: \"pool\" has max_overage, which only"),
        (limit("at_least = 5"), "line 6: \"pool\" has at_least, which only an add-on"),
        (addons("needs = ['b']", "needs = ['a']"), "line 9: add-ons need each other in a cycle"),
        (addons("excludes = ['c']", ""), "line 6: unknown add-on \"c\""),
        (addons("plans = ['b']", ""), "line 6: \"b\" is an add-on, not a plan"),
        ("[[pack]]\nid = 'p'\ngrants.sso = 1".into(), "line 6: \"sso\" is not metered"),
        ("[[pack]]\nid = 'p'\ngrants.pool = 0".into(), "line 6: grants: must be between"),
    ] {
        let text: String = [head, &tail, "\n[[plan]]\nid = 'free'"].concat();
        let error = catalog_file::parse(text.as_bytes()).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{tail}: {error}");
    }
}

#[test]
fn wrong_limits_versions_and_addons_are_refused_with_their_line() {
    let head = "[features]\nsso = {}\nseats = { kind = 'limit' }\n[[plan]]\nid = 'pro'\n";
    for (tail, expected) in [
        ("limits = { seats = -1 }", "line 6: a limit is a whole number from 0"),
        ("limits = { seats = 'many' }", "line 6: a limit is a whole number from 0"),
        ("limits = { seat = 1 }", "line 6: feature \"seat\" is not in [features]; did you mean"),
        ("limits = { sso = 1 }", "line 6: \"sso\" needs kind"),
        ("features = ['seats']", "line 6: \"seats\" needs a number"),
        ("values = { sso = 1 }", "line 6: a value cannot have a feature's name"),
        ("values = { days = nan }", "line 6: a value must be a finite number"),
        ("[features.calls]\nkind = 'metered'", "line 6: a metered feature needs a reset"),
        ("version = [{ id = 'a' }, { id = 'A' }]", "line 6: duplicate plan id or alias \"pro@A\""),
        ("passes = { a = '7d' }", "line 6: the default plan never ends"),
        ("[[plan]]\nid = 'x'\npasses = { a = '0d' }", "line 8: \"0d\" is not a length"),
        ("prices = ['a']\n[[plan]]\nid = 'x'\npasses = { a = '1d' }", "line 9: duplicate price"),
        ("[[addon]]\nid = 'x'\nrequires = 'x'", "line 8: \"x\" is an add-on, not a plan"),
    ] {
        let error = catalog_file::parse([head, tail].concat().as_bytes()).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn a_wrong_file_is_refused_with_its_line() {
    let edits = [
        (
            "grace_days",
            "grace_day",
            "line 2: unknown key \"grace_day\"; did you mean \"grace_days\"?",
        ),
        ("= 3", "= -1", "line 2: -1 is not between 0 and 36500"),
        (
            "grace_days = 3",
            "on_lapse = \"blok\"",
            "line 2: unknown value \"blok\"; did you mean \"block\"?",
        ),
        (
            "grace_days = 3",
            "default_plan = \"fre\"",
            "line 2: unknown plan \"fre\"; did you mean \"free\"?",
        ),
        (
            "grace_days = 3",
            "upgrade_url = \"/{acount}\"",
            "line 2: unknown placeholder \"acount\"; did you",
        ),
        ("sso = {}", "export = {}", "line 6: duplicate key \"export\""),
        (
            "[\"sso\"]",
            "[\"soo\"]",
            "line 22: feature \"soo\" is not in [features]; did you mean \"sso\"?",
        ),
        ("\"team\"", "\"PREMIUM\"", "line 20: duplicate plan id or alias \"PREMIUM\""),
        ("42]", "\"price_1\"]", "line 17: duplicate price \"price_1\""),
        (
            "extends = \"free\"",
            "extends = \"team\"",
            "line 21: plans extend each other in a cycle: pro -> team -> pro",
        ),
    ];
    for (old, new, expected) in edits {
        let error = catalog_file::parse(GOOD.replace(old, new).as_bytes()).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
    assert!(catalog_file::parse(b"").unwrap_err().message.contains("at least one [[plan]]"));
    assert_eq!(catalog_file::parse(b"[policy]\n# caf\xe9\n").unwrap_err().line, 2);
}

/// The expected values are those that the first release stores for this file.
#[test]
fn the_stored_digests_never_change() {
    let text = r#"policy = { grace_days = 2, on_refund = "allow", default_plan = "pro" }
plan = [
    { id = "free", aliases = ["Café \"l'ami\"\t\u0301"] },
    { id = "pro", prices = ["b", "a"], lifetime_prices = [7], version = [{ id = "old" }] },
]
addon = [{ id = "seat" }]
"#;
    let catalog = catalog_file::parse(text.as_bytes()).unwrap();
    assert_eq!(catalog.digest, "54b6014f77544140fccbc919c87ecbc506eab07a570adb9485d553c40f8b1dfd");
    assert_eq!(
        catalog.timing_digest(),
        "9814c0ef87024c2ccbed890febd452ff49ff17ebe0dfe521f4ab180a8dc8f9f0"
    );
}
