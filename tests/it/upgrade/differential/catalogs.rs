//! Random catalogs. All have the same ids and prices, so that any account fits any of them.

use serde_json::{Value, json};

use super::dice::{Dates, chance, maybe, pick, some_of, without_nulls};

pub const SWITCHES: [&str; 4] = ["export", "view", "billing", "token"];
pub const COUNTED: [&str; 5] = ["seats", "calls", "credits", "bursts", "uploads"];
pub const PLANS: [&str; 4] = ["free", "basic", "pro", "team"];

pub fn catalog(dates: Dates) -> String {
    let packs = ["small", "large"].map(|id| {
        json!({
            "id": id, "prices": [format!("pack_{id}")], "retired": maybe(10, true),
            "grants": { "credits": pick(&[5, 50, 500]), "calls": maybe(50, 20) },
            "expires_days": maybe(50, pick(&[1, 10, 30])),
        })
    });
    let tables = without_nulls(json!({
        "policy": policy(), "features": features(), "pack": packs,
        "plan": Vec::from_iter((0..PLANS.len()).map(|rank| plan(rank, dates))),
        "addon": [addon("extra", None), addon("bonus", Some("extra"))],
    }));
    let line = |(name, table): (&String, &Value)| format!("{name} = {}\n", toml(table));
    tables.as_object().unwrap().iter().map(line).collect()
}

fn toml(value: &Value) -> String {
    match value {
        Value::Object(fields) => {
            let fields = fields.iter().map(|(name, field)| format!("{name} = {}", toml(field)));
            format!("{{ {} }}", Vec::from_iter(fields).join(", "))
        }
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(toml)).join(", ")),
        plain => plain.to_string(),
    }
}

fn policy() -> Value {
    let reversal = || maybe(70, pick(&["deny", "deny", "allow", "flag"]));
    json!({
        "default_plan": maybe(10, "basic"),
        "default_plan_adds": maybe(30, false),
        "on_lapse": pick(&["downgrade", "read_only", "block"]),
        "sign_up_trial": maybe(60, json!({ "plan": "pro", "days": pick(&[3, 14]) })),
        "grace_days": maybe(60, pick(&[1, 3, 7])),
        "warning_days": maybe(50, pick(&[0, 3, 10])),
        "past_due_days": maybe(60, pick(&[0, 3, 7])),
        "trial_past_due_days": maybe(40, pick(&[0, 1, 20])),
        "renewal_leeway_hours": maybe(50, pick(&[0, 12, 72])),
        "refill_when_past_due": maybe(40, false),
        "downgrades": maybe(50, "period_end"),
        "pause_collection": maybe(50, pick(&["deny", "allow"])),
        "on_refund": maybe(25, "allow"),
        "on_dispute": maybe(25, "allow"),
        "on_subscription_refund": reversal(),
        "on_subscription_dispute": reversal(),
        "bypass_roles": ["support"],
        "unknown_accounts": maybe(30, "default_plan"),
        "enforce": maybe(10, false),
        "upgrade_url": maybe(70, "https://app.example.com/buy/{plan}/{feature}"),
        "payment_url": maybe(50, "https://app.example.com/pay/{account}"),
    })
}

fn rollover() -> Value {
    json!({ "periods": pick(&[0, 1, 2, 6]), "max": maybe(40, pick(&[10, 150])) })
}

fn features() -> Value {
    let metered = |resets: &[&str]| {
        let reset = pick(resets);
        let is_calendar = ["day", "week", "month", "year"].contains(&reset);
        let rolls = is_calendar || reset == "billing_period";
        json!({
            "kind": "metered", "reset": reset, "soft": maybe(25, true),
            "calendar": maybe(if is_calendar { 25 } else { 0 }, "America/New_York"),
            "rollover": maybe(if rolls { 45 } else { 0 }, rollover()),
        })
    };
    let mut features = json!({
        "export": {}, "view": { "action": "read" }, "billing": { "always_allowed": chance(70) },
        "token": { "draws": { "credits": pick(&[0.002, 0.3, 5.0]), "calls": maybe(30, 1) } },
        "seats": { "kind": "limit", "soft": maybe(20, true) },
        "calls": metered(&["billing_period", "billing_period", "month", "year", "never"]),
        "credits": metered(&["day", "week", "month", "billing_period"]),
        "bursts": metered(&["5h", "7d", "day"]),
        "uploads": metered(&["week", "month", "billing_period", "5h"]),
    });
    features["uploads"]["per"] = "member".into();
    for name in ["bursts", "uploads"] {
        features[name]["draws"] = maybe(40, json!({ "credits": 1 }));
    }
    features
}

/// `scale` makes higher plans give more, as a rule.
fn limits(percent: u8, scale: usize, is_addon: bool) -> Value {
    let limit = |feature: &str| {
        let amount = pick(&[0, 1, 5, 20, 20, 100, 100]) * scale;
        let (is_soft, sets_period) = (chance(20), !is_addon && feature != "seats" && chance(15));
        match fastrand::u8(..10) {
            0 => json!("unlimited"),
            1 | 2 if is_addon => json!({ "at_least": amount * 3 }),
            _ => json!({
                "amount": amount, "per_unit": maybe(30, true), "soft": is_soft.then_some(true),
                "cap": maybe(if is_soft { 50 } else { 0 }, amount * 2),
                "reset": sets_period.then(|| pick(&["day", "month", "billing_period"])),
                "rollover": maybe(if sets_period { 50 } else { 0 }, rollover()),
            }),
        }
    };
    some_of(percent, &COUNTED).into_iter().map(|feature| (feature, limit(feature))).collect()
}

fn terms(id: &str, scale: usize, is_addon: bool) -> Value {
    json!({
        "id": id, "prices": [format!("price_{id}")], "lifetime_prices": [format!("life_{id}")],
        "features": some_of(if is_addon { 30 } else { 50 }, &SWITCHES),
        "limits": limits(if is_addon { 40 } else { 65 }, scale, is_addon),
        "values": { "days": maybe(50, scale), "tier": maybe(50, id), "models": maybe(20, json!([id])) },
    })
}

fn plan(rank: usize, dates: Dates) -> Value {
    let id = PLANS[rank];
    let mut plan = terms(id, rank + 1, false);
    plan["name"] = maybe(50, id.to_uppercase());
    plan["aliases"] = json!([format!("old_{id}")]);
    if rank > 0 {
        plan["extends"] = maybe(60, pick(&PLANS[..rank]));
        plan["retired"] = maybe(10, true);
        plan["stacks"] = maybe(30, true);
        plan["trial_limits"] = maybe(40, limits(50, 1, false));
    }
    if rank > 1 {
        let lengths = ["24h", "3d", "1w", "30d"];
        plan["passes"] = json!({ format!("pass_{id}"): pick(&lengths) });
    }
    if id == "pro" {
        let mut version = terms("v1", 2, false);
        version["before"] = maybe(60, dates.past());
        version["features"] = maybe(50, version["features"].take());
        version["trial_limits"] = maybe(20, limits(50, 1, false));
        version["passes"] = json!({ "pass_v1": "7d" });
        plan["version"] = json!([version]);
    }
    plan
}

fn addon(id: &str, other: Option<&str>) -> Value {
    let mut addon = terms(id, 1, true);
    addon["retired"] = maybe(10, true);
    match fastrand::u8(..4) {
        0 => addon["requires"] = pick(&PLANS[1..]).into(),
        1 => addon["plans"] = json!([pick(&PLANS[..2]), pick(&PLANS[2..])]),
        _ => {}
    }
    addon[pick(&["needs", "excludes"])] = maybe(50, other.map(|id| vec![id]));
    addon
}
