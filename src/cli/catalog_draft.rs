//! A commented catalog, made from what a provider sells.

use std::collections::{BTreeMap, BTreeSet};

use entitled_billing::products::{Price, Product};
use entitled_core::provider::Provider;

/// Currencies that have no hundredths.
const WHOLE_CURRENCIES: [&str; 6] = ["CLP", "JPY", "KRW", "PYG", "VND", "XOF"];

pub fn write(provider: Provider, mut products: Vec<Product>) -> String {
    let mut seen = BTreeSet::new();
    products.iter_mut().for_each(|it| it.prices.retain(|price| seen.insert(price.id.clone())));
    let (mut plans, one_time): (Vec<_>, Vec<_>) =
        products.iter().partition(|it| it.prices.iter().any(|price| price.interval.is_some()));
    plans.sort_by_key(|it| (monthly_cost(it), &it.name));

    let mut text = format!(
        "# Drafted from the products and prices at {provider}. Before you use it:\n\
         # - List what your code checks under [features], and give each plan its own.\n\
         # - Check the order of the plans, lowest first. It follows their cheapest prices.\n\
         # - Make [[addon]] of whatever is bought beside a plan, such as seats or overage.\n\
         # `entitled validate` checks the file, and `entitled init` shows more keys.\n\n\
         [policy]\n\
         # upgrade_url = \"https://app.example.com/billing?plan={{plan}}\"\n\n\
         # A feature that is not listed here is always denied.\n[features]\n"
    );
    let features =
        products.iter().flat_map(|it| &it.features).map(|(key, name)| (key.trim(), name));
    let features = BTreeMap::from_iter(features.filter(|it| !it.0.is_empty()));
    for (key, name) in &features {
        text += format!("{} = {{}} # {}", key_of(key), one_line(name)).trim_end_matches([' ', '#']);
        text += "\n";
    }
    if features.is_empty() {
        text += "# export = {}\n";
    }
    // A product that costs nothing may still be by invitation, so none is made the default.
    text += "\n# What an account has with no live subscription.\n[[plan]]\nid = \"free\"\nfeatures = []\n";
    let mut ids = BTreeSet::from(["free".to_owned()]);
    for product in plans {
        text += &plan(product, &new_id(&product.name, &mut ids));
    }
    for product in one_time.into_iter().filter(|it| !it.prices.is_empty()) {
        text += &format!(
            "\n# {} is paid for once, and grants nothing as yet.\n",
            one_line(&product.name)
        );
        text +=
            "# Put its prices into a plan's `lifetime_prices` or `passes`, or into a [[pack]]:\n";
        text.extend(product.prices.iter().map(|it| format!("# {}\n", entry(it))));
    }
    text
}

fn plan(product: &Product, id: &str) -> String {
    let (recurring, once): (Vec<_>, Vec<_>) =
        product.prices.iter().partition(|it| it.interval.is_some());
    let mut text = format!("\n[[plan]]\nid = {}\n", string(id));
    if !product.name.trim().is_empty() {
        text += &format!("name = {}\n", string(&one_line(&product.name)));
    }
    if product.is_archived || recurring.iter().all(|it| it.is_archived) {
        text += "retired = true # no longer on sale; its subscribers keep it\n";
    }
    let features = product.features.iter().map(|it| it.0.trim()).filter(|it| !it.is_empty());
    let features = Vec::from_iter(BTreeSet::from_iter(features).into_iter().map(string));
    text += &format!("features = [{}]\nprices = [\n", features.join(", "));
    text.extend(recurring.iter().map(|it| format!("{}\n", entry(it))));
    text += "]\n";
    if !once.is_empty() {
        text += "# Paid once. Uncomment only those that buy the plan for ever, and no set-up fee.\n# lifetime_prices = [\n";
        text.extend(once.iter().map(|it| format!("# {}\n", entry(it))));
        text += "# ]\n";
    }
    text
}

fn entry(price: &Price) -> String {
    let currency = price.currency.to_uppercase();
    let amount = match price.amount {
        None => "by use or by tiers".into(),
        Some(whole) if WHOLE_CURRENCIES.contains(&currency.as_str()) => {
            format!("{whole} {currency}")
        }
        Some(cents) => format!("{}.{:02} {currency}", cents / 100, cents % 100),
    };
    let often = match &price.interval {
        None => "once".into(),
        Some((1, unit)) => format!("a {unit}"),
        Some((count, unit)) => format!("every {count} {unit}s"),
    };
    let archived = if price.is_archived { ", archived" } else { "" };
    format!(
        "  {}, # {}",
        string(&price.id),
        one_line(&format!("{}, {often}{archived}", amount.trim()))
    )
}

/// In dollars if it has a price in them, so that currencies are not compared. Unknown is lowest.
fn monthly_cost(product: &Product) -> Option<i64> {
    let cost = |price: &Price| {
        let (count, unit) = price.interval.as_ref()?;
        let days = match unit.as_str() {
            "day" => 1,
            "week" => 7,
            "year" => 365,
            _ => 30,
        };
        let cost = price.amount?.saturating_mul(30).checked_div(count.saturating_mul(days))?;
        Some((price.is_archived, !price.currency.eq_ignore_ascii_case("usd"), cost))
    };
    product.prices.iter().filter_map(cost).min().map(|it| it.2)
}

fn new_id(name: &str, taken: &mut BTreeSet<String>) -> String {
    let name = String::from_iter(name.to_lowercase().replace('+', " plus").chars().take(48));
    let words =
        Vec::from_iter(name.split(|it: char| !it.is_alphanumeric()).filter(|it| !it.is_empty()));
    let base = if words.is_empty() { "plan".into() } else { words.join("_") };
    let numbered = (2..).map(|number| format!("{base}_{number}"));
    std::iter::once(base.clone())
        .chain(numbered)
        .find(|id| taken.insert(id.clone()))
        .unwrap_or_default()
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ").trim().into()
}

/// JSON's strings are TOML's too, but for one character.
fn string(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace('\u{7f}', "\\u007f")
}

fn key_of(name: &str) -> String {
    let is_bare = name.bytes().all(|it| it.is_ascii_alphanumeric() || b"_-".contains(&it));
    if is_bare { name.into() } else { string(name) }
}
