//! What a provider sells, for a first catalog.

use entitled_core::Id;
use serde_json::Value;

use crate::{api::FetchError, json::Pick};

/// Ends a listing that would never end.
const MAX_PAGES: u64 = 500;
#[derive(Default)]
pub struct Products {
    pub all: Vec<Product>,
    /// About what the key may not read.
    pub warning: Option<&'static str>,
}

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

/// Every object of a listing, once. `page` takes a page's number and the last id of the page before
/// it, and also says whether more follow.
pub(crate) async fn every<F: Future<Output = Result<(Vec<Value>, bool), FetchError>>>(
    page: impl Fn(u64, Id) -> F,
) -> Result<Vec<Value>, FetchError> {
    let (mut objects, mut after) = (Vec::new(), Id::default());
    for number in 1..=MAX_PAGES {
        let (found, has_more) = page(number, after.clone()).await?;
        let last = found.last().and_then(|object| object.id("id"));
        objects.extend(found);
        let Some(last) = last.filter(|last| has_more && *last != after) else { return Ok(objects) };
        after = last;
    }
    Err(FetchError::Malformed("a listing does not end".into()))
}

pub(crate) fn text(object: &Value, path: &str) -> String {
    object.text(path).unwrap_or_default().into()
}

pub(crate) fn interval(object: &Value, count: &str, unit: &str) -> Option<(i64, String)> {
    Some((object.amount(count).unwrap_or(1), object.text(unit)?.into()))
}

/// Those of the objects that name `owner` at `path`.
pub(crate) fn of<'a>(
    objects: &'a [Value],
    path: &'a str,
    owner: &Value,
) -> impl Iterator<Item = &'a Value> + use<'a> {
    let owner = owner.id("id");
    objects.iter().filter(move |object| object.id(path) == owner)
}
