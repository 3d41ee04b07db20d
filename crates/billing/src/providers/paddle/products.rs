//! What is for sale at Paddle.

use serde_json::Value;

use crate::{
    api::{Api, FetchError},
    json::Pick,
    products::{Price, Product, Products, every, interval, of, text},
};

pub async fn list(api: &dyn Api) -> Result<Products, FetchError> {
    let filter = [("status", "active,archived"), ("order_by", "id[ASC]")];
    let prices = all(api, &["prices"], &filter).await?;
    let price = |object: &Value| {
        Some(Price {
            id: object.id("id")?,
            amount: object.amount("unit_price.amount"),
            currency: text(object, "unit_price.currency_code"),
            interval: interval(object, "billing_cycle.frequency", "billing_cycle.interval"),
            is_archived: object.text("status") == Some("archived"),
        })
    };
    let product = |object: &Value| Product {
        name: text(object, "name"),
        is_archived: object.text("status") == Some("archived"),
        prices: of(&prices, "product_id", object).filter_map(price).collect(),
        features: Vec::new(),
    };
    let all = all(api, &["products"], &filter).await?.iter().map(product).collect();
    Ok(Products { all, warning: None })
}

async fn all(
    api: &dyn Api,
    path: &[&str],
    filter: &[(&str, &str)],
) -> Result<Vec<Value>, FetchError> {
    every(|_, after| async move {
        let paging = [("per_page", "200"), ("after", &after)];
        let mut fetched = api.get(path, &[filter, &paging].concat()).await?;
        Ok((fetched.objects()?, fetched.body.is("meta.pagination.has_more")))
    })
    .await
}
