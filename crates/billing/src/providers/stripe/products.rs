//! What is for sale at Stripe.

use serde_json::Value;

use crate::{
    api::{Api, FetchError, optional},
    json::Pick,
    products::{Price, Product, Products, every, interval, of, text},
};

pub async fn list(api: &dyn Api) -> Result<Products, FetchError> {
    let mut prices = all(api, &["v1", "prices"], &[("active", "true")]).await?;
    // Subscribers stay on prices that are no longer sold.
    prices.extend(all(api, &["v1", "prices"], &[("active", "false")]).await?);
    let price = |object: &Value| {
        Some(Price {
            id: object.id("id")?,
            amount: object
                .amount("unit_amount")
                .filter(|_| object.text("recurring.usage_type") != Some("metered")),
            currency: text(object, "currency"),
            interval: interval(object, "recurring.interval_count", "recurring.interval"),
            is_archived: object.at("active") == false,
        })
    };
    let feature = |object: &Value| {
        Some((
            object.id("entitlement_feature.lookup_key")?,
            text(object, "entitlement_feature.name"),
        ))
    };
    let (mut products, mut warning) = (Vec::new(), None);
    for product in all(api, &["v1", "products"], &[]).await? {
        let path = ["v1", "products", &product.id("id").unwrap_or_default(), "features"];
        let features = optional(all(api, &path, &[]).await)?;
        warning = warning
            .or(features.is_none().then_some("the key may not read every product's features"));
        products.push(Product {
            name: text(&product, "name"),
            is_archived: product.at("active") == false,
            prices: of(&prices, "product", &product).filter_map(price).collect(),
            features: features.iter().flatten().filter_map(feature).collect(),
        });
    }
    Ok(Products { all: products, warning })
}

async fn all(
    api: &dyn Api,
    path: &[&str],
    filter: &[(&str, &str)],
) -> Result<Vec<Value>, FetchError> {
    every(|_, after| async move {
        let (objects, next, _) = super::api::page(api, path, filter, &after).await?;
        Ok((objects, next.is_some()))
    })
    .await
}
