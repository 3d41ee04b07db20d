//! What is for sale at Lemon Squeezy.

use serde_json::Value;

use crate::{
    api::{Api, FetchError, optional},
    json::Pick,
    products::{Price, Product, Products, every, interval, of, text},
};

/// Words in a Lemon Squeezy variant's name that say how often it is billed, not what it is.
const INTERVALS: [&str; 13] = [
    "default",
    "daily",
    "weekly",
    "monthly",
    "quarterly",
    "yearly",
    "annual",
    "annually",
    "month",
    "year",
    "billed",
    "per",
    "lifetime",
];

/// A product's variants may be tiers or billing intervals. Those named alike but for the interval are one.
pub async fn list(api: &dyn Api) -> Result<Products, FetchError> {
    let variants = all(api, &["v1", "variants"], &[]).await?;
    let newest_first = optional(all(api, &["v1", "prices"], &[]).await)?.unwrap_or_default();
    let mut products: Vec<Product> = Vec::new();
    for product in all(api, &["v1", "products"], &[]).await? {
        let own = Vec::from_iter(of(&variants, "attributes.product_id", &product));
        let first = products.len();
        // Once a product has variants, the one that stood for it is no longer sold.
        let is_sold = |variant: &Value| match variant.text("attributes.status") {
            Some("pending") => own.len() == 1,
            status => status != Some("draft"),
        };
        for variant in &own {
            let Some(id) = variant.id("id") else { continue };
            let (amount, interval) =
                match of(&newest_first, "attributes.variant_id", variant).next() {
                    Some(price) => (
                        price.amount("attributes.unit_price"),
                        interval(
                            price,
                            "attributes.renewal_interval_quantity",
                            "attributes.renewal_interval_unit",
                        )
                        .filter(|_| price.text("attributes.category") == Some("subscription")),
                    ),
                    None => (
                        variant.amount("attributes.price"),
                        interval(variant, "attributes.interval_count", "attributes.interval")
                            .filter(|_| variant.is("attributes.is_subscription")),
                    ),
                };
            let label = text(variant, "attributes.name");
            let words = label.split(|letter: char| !letter.is_alphanumeric() && letter != '+');
            let tier = words.filter(|word| {
                !word.is_empty() && !INTERVALS.contains(&word.to_lowercase().as_str())
            });
            let whole = text(&product, "attributes.name");
            let name = Vec::from_iter(std::iter::once(whole.as_str()).chain(tier)).join(" ");
            let is_archived =
                !is_sold(variant) || product.text("attributes.status") == Some("draft");
            let price = Price { id, amount, currency: String::new(), interval, is_archived };
            match products.iter_mut().skip(first).find(|product| product.name == name) {
                Some(same) => same.prices.push(price),
                None => products.push(Product {
                    name,
                    is_archived: false,
                    prices: vec![price],
                    features: Vec::new(),
                }),
            }
        }
    }
    Ok(Products { all: products, warning: None })
}

async fn all(
    api: &dyn Api,
    path: &[&str],
    filter: &[(&str, &str)],
) -> Result<Vec<Value>, FetchError> {
    every(|number, _| async move {
        let paging = [("page[size]", "100"), ("page[number]", &number.to_string())];
        let mut fetched = api.get(path, &[filter, &paging].concat()).await?;
        Ok((fetched.objects()?, fetched.body.at("meta.page.lastPage").as_u64() > Some(number)))
    })
    .await
}
