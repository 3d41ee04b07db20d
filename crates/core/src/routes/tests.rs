use super::*;

const CATALOG: &str = r#"plan = [{ id = "free" }]
gateway = { account_header = "x-account" }
features = { cheap = {}, dear = {}, admin = {} }
route = [
    { path = "/api/{name}", feature = "cheap" },
    { path = "/api/export", feature = "dear" },
    { path = "/api/export", methods = ["get"], feature = "cheap" },
    { path = "/api/team/{*rest}", feature = "dear" },
    { path = "/files/{name}", feature = "dear" },
    { path = "/files/readme", public = true },
    { path = "/{*rest}", host = "Admin.example.com", feature = "admin" },
    { path = "/shop.v1.Orders/List", feature = "cheap", action = "read" },
]
"#;

/// What the request needs under any reading, after `!` if the plain one has no route.
fn needs(request: &str) -> String {
    let catalog = crate::catalog_file::parse(CATALOG.as_bytes()).unwrap();
    let (methods, url) = request.split_once(' ').unwrap();
    let (method, method_override) =
        methods.split_once('>').map_or((methods, None), |(sent, meant)| (sent, Some(meant)));
    let (host, path) = url.split_at(url.find('/').unwrap_or(0));
    let Ok(found) = catalog.routes.find(&Target { method, method_override, host, path }) else {
        return "odd".into();
    };
    let need = |(route, action): &(&Route, Action)| {
        format!("{}:{action:?}", route.feature.as_deref().unwrap_or("public"))
    };
    let needs =
        (!found.matched).then(|| "!".to_owned()).into_iter().chain(found.routes.iter().map(need));
    needs.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_most_specific_route_wins_by_whole_segments() {
    for (request, expected) in [
        ("POST /api/export?x=/../y", "dear:Write"),
        ("POST /api/export/", "dear:Write"),
        ("GET /api/export", "cheap:Read"),
        ("HEAD /api/export", "cheap:Read"),
        ("POST /api/export-summary", "cheap:Write"),
        ("POST /api/export/more", "!"),
        ("OPTIONS /api/team/a/b", "dear:Read"),
        ("GET /api/teams/a", "!"),
        ("GET admin.EXAMPLE.com.:8443/files/readme", "admin:Read"),
        ("GET admin.example.com/", "admin:Read"),
        ("POST /shop.v1.Orders/List", "cheap:Read"),
        ("GET /files/a%20b%25", "dear:Read"),
    ] {
        assert_eq!(needs(request), expected, "{request}");
    }
}

#[test]
fn no_spelling_reaches_a_cheaper_route_alone() {
    for (request, expected) in [
        ("POST /api/%65xport", "dear:Write cheap:Write"),
        ("POST /api/EXPORT", "cheap:Write dear:Write"),
        ("POST /api/export%20", "cheap:Write dear:Write"),
        ("GET /api/team", "cheap:Read dear:Read"),
        ("GET /files/%72eadme", "public:Read dear:Read"),
        ("POST admin.example.com/api/export", "admin:Write dear:Write"),
        ("POST /API/export", "! dear:Write"),
        ("GET>DELETE /api/export", "cheap:Read dear:Write"),
    ] {
        assert_eq!(needs(request), expected, "{request}");
    }
    let odd = [
        "*",
        "//api/x",
        "/api//",
        "/api/./x",
        "/api/%2e%2E",
        "/api/a%2Fb",
        "/api/a\\b",
        "/api/x;y",
        "/api/x#",
        "/api/%00",
    ];
    for path in odd.into_iter().chain(["/api/%2565xport", "/api/%u0065", "/api/%c0%af", "/api/x%"])
    {
        assert_eq!(needs(&format!("GET {path}")), "odd", "{path}");
    }
}

#[test]
fn a_conflict_or_a_mistake_is_refused_with_its_line() {
    for (route, expected) in [
        (r#"path = "/api/{other}/", feature = "dear""#, "conflicts with the one on line 5"),
        (
            r#"path = "/api/export", methods = ["PUT", "GET"], public = true"#,
            "conflicts with the one on line 7",
        ),
        (r#"path = "/x", feature = "deer""#, "did you mean \"dear\"?"),
        (r#"path = "/x""#, "either a feature or public = true"),
        (r#"path = "/x", feature = "dear", public = true"#, "either a feature or public = true"),
        (r#"path = "/x/*", public = true"#, "must be plain text"),
        (r#"path = "/x/{id}.json", public = true"#, "must be plain text"),
        (r#"path = "/{*rest}/x", public = true"#, "nothing can follow"),
        (r#"path = "/x", methods = ["GTE"], public = true"#, "did you mean \"GET\"?"),
        (r#"path = "/x", host = "*.example.com", public = true"#, "one name, with no port"),
        (r#"path = "/x", feature = "dear", page = true"#, "needs upgrade_url"),
    ] {
        let error = crate::catalog_file::parse(
            CATALOG.replace("\n]", &format!("\n{{ {route} }}]")).as_bytes(),
        )
        .unwrap_err();
        assert!(error.line == 13 && error.message.contains(expected), "{route}: {error}");
    }
}

proptest::proptest! {
    #![proptest_config(crate::seeded::cases(2000))]

    #[test]
    fn the_tree_leaves_out_no_route_that_any_reading_matches(
        patterns in proptest::collection::vec(r"(/(a|A|a\.|É|%20a|\{x\})){0,3}(/\{\*rest\}|/)", 1..12),
        path in r"(/(a|A|%61|a\.|é|É|a%20|b)){0,4}",
    ) {
        let route = |path: &String| Route {
            pattern: Pattern::parse(path).unwrap(), host: None, methods: vec![], feature: None, action: None, page: false, shadow: false,
        };
        let routes = Routes::new(patterns.iter().map(route).collect());
        let raw = Vec::from_iter(path.split('/').skip(1));
        let decoded = Vec::from_iter(raw.iter().map(|segment| decode(segment).unwrap()));
        let decoded = Vec::from_iter(decoded.iter().map(AsRef::as_ref));
        let (candidates, loosest) = (routes.candidates("", &decoded), Leniency { empty_rest: true, loose_text: true });
        let matching = routes.iter().filter(|route| [&raw, &decoded].iter().any(|reading| route.pattern.matches(reading, loosest)));
        assert_eq!(Vec::from_iter(matching), candidates.as_slice());
    }
}
