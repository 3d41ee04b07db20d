//! What a provider sells, for a first catalog.

use entitled_core::{Id, subscription::Provider};
use serde_json::Value;

use super::{
    client::{Client, FetchError, optional},
    json::Pick,
    stripe,
};

/// Ends a listing that would never end.
const MAX_PAGES: usize = 500;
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

pub struct Product {
    pub name: String,
    pub is_archived: bool,
    pub prices: Vec<Price>,
    /// Each with its key and its name.
    pub features: Vec<(Id, String)>,
}

pub struct Price {
    /// As the provider's events give it.
    pub id: Id,
    /// In the currency's smallest unit. `None` if it depends on use or on tiers.
    pub amount: Option<i64>,
    pub currency: String,
    /// So many of a unit, such as 3 and "month". `None` if it is paid once.
    pub interval: Option<(i64, String)>,
    pub is_archived: bool,
}

/// With a warning for what the key may not read.
pub async fn list(client: &Client) -> Result<(Vec<Product>, Option<&'static str>), FetchError> {
    match client.provider {
        Provider::Stripe => of_stripe(client).await,
        Provider::Paddle => Ok((of_paddle(client).await?, None)),
        Provider::LemonSqueezy => Ok((of_lemon_squeezy(client).await?, None)),
        Provider::Standard => Ok((Vec::new(), None)),
    }
}

/// Every object of a listing, once.
async fn all(
    client: &Client,
    path: &[&str],
    filter: &[(&str, &str)],
) -> Result<Vec<Value>, FetchError> {
    let (mut objects, mut after) = (Vec::new(), Id::default());
    for number in 1..=MAX_PAGES {
        let (page, more) = if client.provider == Provider::Stripe {
            let (page, next, _) = stripe::api::page(client, path, filter, &after).await?;
            (page, next.is_some())
        } else {
            let number_text = number.to_string();
            let paging = match client.provider {
                Provider::Paddle => [("per_page", "200"), ("after", &after)],
                _ => [("page[size]", "100"), ("page[number]", &number_text)],
            };
            let mut fetched = client.get(path, &[filter, &paging].concat()).await?;
            let last = fetched.body.at("meta.page.lastPage").as_u64();
            let more = fetched.body.is("meta.pagination.has_more") || last > Some(number as u64);
            (fetched.objects()?, more)
        };
        let last = page.last().and_then(|it| it.id("id")).filter(|last| more && *last != after);
        objects.extend(page);
        let Some(last) = last else { return Ok(objects) };
        after = last;
    }
    Err(FetchError::Malformed("a listing does not end".into()))
}

fn text(object: &Value, path: &str) -> String {
    object.text(path).unwrap_or_default().into()
}

fn interval(object: &Value, count: &str, unit: &str) -> Option<(i64, String)> {
    Some((object.amount(count).unwrap_or(1), object.text(unit)?.into()))
}

fn of<'a>(
    objects: &'a [Value],
    path: &'a str,
    owner: &Value,
) -> impl Iterator<Item = &'a Value> + use<'a> {
    let owner = owner.id("id");
    objects.iter().filter(move |it| it.id(path) == owner)
}

async fn of_stripe(client: &Client) -> Result<(Vec<Product>, Option<&'static str>), FetchError> {
    let mut prices = all(client, &["v1", "prices"], &[("active", "true")]).await?;
    // Subscribers stay on prices that are no longer sold.
    prices.extend(all(client, &["v1", "prices"], &[("active", "false")]).await?);
    let price = |it: &Value| {
        Some(Price {
            id: it.id("id")?,
            amount: it
                .amount("unit_amount")
                .filter(|_| it.text("recurring.usage_type") != Some("metered")),
            currency: text(it, "currency"),
            interval: interval(it, "recurring.interval_count", "recurring.interval"),
            is_archived: it.at("active") == false,
        })
    };
    let feature = |it: &Value| {
        Some((it.id("entitlement_feature.lookup_key")?, text(it, "entitlement_feature.name")))
    };
    let (mut products, mut warning) = (Vec::new(), None);
    for product in all(client, &["v1", "products"], &[]).await? {
        let path = ["v1", "products", &product.id("id").unwrap_or_default(), "features"];
        let features = optional(all(client, &path, &[]).await)?;
        warning = warning
            .or(features.is_none().then_some("the key may not read every product's features"));
        products.push(Product {
            name: text(&product, "name"),
            is_archived: product.at("active") == false,
            prices: of(&prices, "product", &product).filter_map(price).collect(),
            features: features.iter().flatten().filter_map(feature).collect(),
        });
    }
    Ok((products, warning))
}

async fn of_paddle(client: &Client) -> Result<Vec<Product>, FetchError> {
    let filter = [("status", "active,archived"), ("order_by", "id[ASC]")];
    let prices = all(client, &["prices"], &filter).await?;
    let price = |it: &Value| {
        Some(Price {
            id: it.id("id")?,
            amount: it.amount("unit_price.amount"),
            currency: text(it, "unit_price.currency_code"),
            interval: interval(it, "billing_cycle.frequency", "billing_cycle.interval"),
            is_archived: it.text("status") == Some("archived"),
        })
    };
    let product = |it: &Value| Product {
        name: text(it, "name"),
        is_archived: it.text("status") == Some("archived"),
        prices: of(&prices, "product_id", it).filter_map(price).collect(),
        features: Vec::new(),
    };
    Ok(all(client, &["products"], &filter).await?.iter().map(product).collect())
}

/// A product's variants may be tiers or billing intervals. Those named alike but for the interval are one.
async fn of_lemon_squeezy(client: &Client) -> Result<Vec<Product>, FetchError> {
    let variants = all(client, &["v1", "variants"], &[]).await?;
    let newest_first = optional(all(client, &["v1", "prices"], &[]).await)?.unwrap_or_default();
    let mut products: Vec<Product> = Vec::new();
    for product in all(client, &["v1", "products"], &[]).await? {
        let own = Vec::from_iter(of(&variants, "attributes.product_id", &product));
        let first = products.len();
        // Once a product has variants, the one that stood for it is no longer sold.
        let is_sold = |it: &Value| match it.text("attributes.status") {
            Some("pending") => own.len() == 1,
            status => status != Some("draft"),
        };
        for variant in &own {
            let Some(id) = variant.id("id") else { continue };
            let (amount, interval) =
                match of(&newest_first, "attributes.variant_id", variant).next() {
                    Some(it) => (
                        it.amount("attributes.unit_price"),
                        interval(
                            it,
                            "attributes.renewal_interval_quantity",
                            "attributes.renewal_interval_unit",
                        )
                        .filter(|_| it.text("attributes.category") == Some("subscription")),
                    ),
                    None => (
                        variant.amount("attributes.price"),
                        interval(variant, "attributes.interval_count", "attributes.interval")
                            .filter(|_| variant.is("attributes.is_subscription")),
                    ),
                };
            let label = text(variant, "attributes.name");
            let words = label.split(|it: char| !it.is_alphanumeric() && it != '+');
            let tier = words
                .filter(|it| !it.is_empty() && !INTERVALS.contains(&it.to_lowercase().as_str()));
            let whole = text(&product, "attributes.name");
            let name = Vec::from_iter(std::iter::once(whole.as_str()).chain(tier)).join(" ");
            let is_archived =
                !is_sold(variant) || product.text("attributes.status") == Some("draft");
            let price = Price { id, amount, currency: String::new(), interval, is_archived };
            match products.iter_mut().skip(first).find(|it| it.name == name) {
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
    Ok(products)
}
