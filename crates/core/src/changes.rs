//! The difference between two states of an account, in words.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Serialize;
use serde_json::Value;

use super::{Id, account::Facts, source::Source};

type Fields = BTreeMap<String, String>;

pub fn between(before: Option<&Facts>, after: Option<&Facts>) -> Vec<String> {
    let (before, after) = (fields_by_fact(before, after), fields_by_fact(after, before));
    let names: BTreeSet<&String> = before.keys().chain(after.keys()).collect();
    let change = |name: &String| match (before.get(name), after.get(name)) {
        (None, Some(new)) => Some(format!("{name} added: {}", differences(None, new))),
        (Some(old), Some(new)) => {
            (old != new).then(|| format!("{name}: {}", differences(Some(old), new)))
        }
        (_, None) => Some(format!("{name} removed")),
    };
    names.into_iter().filter_map(change).collect()
}

/// The fields of each fact, under a label for the fact. They come from its serialized form, so that
/// a new field cannot be forgotten here. Facts may be many, so those that `other` has too are left out.
fn fields_by_fact(facts: Option<&Facts>, other: Option<&Facts>) -> BTreeMap<String, Fields> {
    let Some(facts) = facts else { return BTreeMap::new() };
    let Facts {
        state,
        beta,
        in_setup,
        sources: _,
        overrides: _,
        top_ups: _,
        trialed: _,
        prorations: _,
    } = *facts;
    let own = Facts { state, beta, in_setup, ..Facts::default() };
    let own = ("account".into(), fields(&own, &[]));
    let subscriptions =
        not_in(&facts.sources, other.map(|other| &*other.sources), Source::id).map(|source| {
            (format!("subscription {}", source.id()), fields(source, &["id", "paid_at", "derived"]))
        });
    let overrides = not_in(&facts.overrides, other.map(|other| &*other.overrides), |exception| {
        &exception.feature
    })
    .map(|exception| (format!("override {}", exception.feature), fields(exception, &["feature"])));
    let top_ups = not_in(&facts.top_ups, other.map(|other| &*other.top_ups), |top_up| &top_up.id)
        .map(|top_up| (format!("top-up {}", top_up.id), fields(top_up, &["id"])));
    subscriptions.chain(overrides).chain(top_ups).chain([own]).collect()
}

fn not_in<'a, T: PartialEq>(
    facts: &'a [T],
    others: Option<&'a [T]>,
    key: fn(&T) -> &Id,
) -> impl Iterator<Item = &'a T> {
    let others: HashMap<&Id, &T> =
        others.into_iter().flatten().map(|fact| (key(fact), fact)).collect();
    facts.iter().filter(move |fact| others.get(key(fact)) != Some(fact))
}

fn fields(fact: &impl Serialize, except: &[&str]) -> Fields {
    let Ok(Value::Object(all)) = serde_json::to_value(fact) else { return Fields::new() };
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    all.into_iter()
        .filter(|(name, _)| !except.contains(&name.as_str()))
        .map(|(name, value)| (name, text(value)))
        .collect()
}

fn differences(old: Option<&Fields>, new: &Fields) -> String {
    let names: BTreeSet<&String> =
        old.iter().flat_map(|fields| fields.keys()).chain(new.keys()).collect();
    let difference = |name: &String| {
        let [from, to] = [old, Some(new)]
            .map(|side| side.map(|fields| fields.get(name).map_or("unset", String::as_str)));
        let arrow = from.map(|from| format!("{from} → ")).unwrap_or_default();
        to.filter(|_| from != to).map(|to| format!("{name} {arrow}{to}"))
    };
    names.into_iter().filter_map(difference).collect::<Vec<_>>().join(", ")
}
