//! The release's wrong answers, each put right only where its fault shows.

use serde_json::{Value, json};

use super::catalogs::PLANS;

const OFFER: [&str; 4] = ["remedy", "requiredPlan", "requiredAddon", "upgradeUrl"];
const CONSUMABLE: [&str; 5] = ["token", "calls", "credits", "bursts", "uploads"];

pub fn correct(released: &mut Value, current: &Value) {
    correct_field(released, current, "", &Value::Null);
}

/// `answer` is the innermost object around the field `name` that has a standing.
fn correct_field(released: &mut Value, current: &Value, name: &str, answer: &Value) {
    let answer = if current.get("standing").is_some() { current } else { answer };
    add_up(released);
    let has_new_offer = offers_to_pay_for_trial(current, name, answer)
        || offers_useless_top_up(released, current, name, answer);
    match released {
        Value::Object(fields) => {
            for part in OFFER.into_iter().filter(|_| has_new_offer) {
                fields.remove(part);
                fields.extend(current.get(part).map(|new| (part.into(), new.clone())));
            }
            for (name, field) in fields {
                correct_field(field, &current[name], name, answer);
            }
        }
        Value::Array(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                correct_field(item, &current[index], name, answer);
            }
        }
        _ => {}
    }
}

/// A quota of which something remains has the limit that its two other numbers add up to. No catalog
/// of the release has debt.
fn add_up(quota: &mut Value) {
    if quota.get("rolledOver").is_some() {
        quota["debt"] = "0".into();
    }
    let number = |name: &str| quota.get(name)?.as_str()?.parse::<u64>().ok();
    if let Some(remaining @ 1..) = number("remaining").filter(|_| quota.get("limit").is_some()) {
        quota["limit"] = (number("used").unwrap_or(0) + remaining).to_string().into();
    }
}

/// The release did not know that paying for a trial's plan, or a higher one, refills its meters.
fn offers_to_pay_for_trial(offer: &Value, name: &str, answer: &Value) -> bool {
    let rank = |plan: &Value| PLANS.iter().position(|id| plan == id);
    let has_meter = CONSUMABLE.contains(&name)
        || [&offer["limitedBy"], &offer["pools"], &offer["quota"]["used"]]
            .iter()
            .any(|field| !is_unset(field));
    answer["standing"]["status"] == "SUBSCRIPTION_STATUS_TRIALING"
        && has_live_plan(answer)
        && has_meter
        && ["REMEDY_UPGRADE", "REMEDY_RENEW"].iter().any(|remedy| offer["remedy"] == *remedy)
        && rank(&offer["requiredPlan"]) >= rank(&answer["effectivePlan"])
}

/// With no plan to use a top-up beside, or with a member's own meter short as well as its pool.
fn offers_useless_top_up(released: &Value, current: &Value, name: &str, answer: &Value) -> bool {
    let is_short_of_two = name == "uploads" && current["quota"]["remaining"] == "0"
        || current["limitedBy"] == "credits"
            && !is_unset(&current["pools"])
            && current["quota"].is_object();
    let lacks_plan = !has_live_plan(answer)
        && is_unset(&current["limitedBy"])
        && current["reason"] != "REASON_CODE_LIMIT_EXCEEDED";
    released["remedy"] == "REMEDY_TOP_UP"
        && OFFER.iter().all(|part| is_unset(&current[part]))
        && (lacks_plan || is_short_of_two)
}

fn has_live_plan(answer: &Value) -> bool {
    !["PHASE_UNSUBSCRIBED", "PHASE_LAPSED"]
        .iter()
        .any(|phase| answer["standing"]["phase"] == *phase)
}

fn is_unset(field: &Value) -> bool {
    [json!(null), json!({}), json!(""), json!("0"), json!("REMEDY_UNSPECIFIED")].contains(field)
}
