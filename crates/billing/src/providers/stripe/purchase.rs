//! What a Checkout Session sold once. It goes by its payment intent, as its refunds do.

use entitled_core::{
    Id, Time,
    catalog::{Catalog, Mapping},
    subscription::{Item, Status, Subscription},
};
use serde_json::Value;

use super::{Finding, price_keys};
use crate::{
    adapter::Context,
    event::{Claim, Content, Reading, State},
    json::Pick,
    payment::{Line, Payment},
};

pub fn read(
    session: &Value,
    (at, paid_at): (Result<Time, String>, Option<Time>),
    claim: Option<Claim>,
    context: Context<'_>,
) -> Finding {
    let purchase = purchase(session, context.catalog);
    let is_known = purchase.as_ref().is_ok_and(|purchase| {
        context.catalog.map(purchase).any(|line| line.mapping != Mapping::Unmapped)
    });
    // Only the line items have quantities. A reading with them outranks one without, however late.
    let has_lines = !session.at("line_items").is_null();
    let version = has_lines.then_some(1);
    let subject = session.id("payment_intent").or_else(|| session.id("id"));
    let payment = Some(payment(subject.clone().unwrap_or_default(), session, paid_at).into());
    let content = |subscription: Subscription| match subscription.validate_goods() {
        Ok(()) => State { subscription, version, payment, ..State::default() }.into(),
        Err(_) => Content::Checkout,
    };
    let lacks_lines = !has_lines && (context.pin.has_api_key || !is_known);
    let reading = at.and_then(|at| Ok(Reading::new(at, claim, content(purchase?))));
    Finding {
        subject,
        reading: reading.map(|reading| Reading { part_of: session.id("invoice"), ..reading }),
        lacks: lacks_lines.then_some("a Checkout event does not say what was bought"),
    }
}

fn payment(id: Id, session: &Value, paid_at: Option<Time>) -> Payment {
    let line = |line: &Value| Line {
        id: line.id("id").unwrap_or_default(),
        price: line.id("price"),
        amount: line.amount("amount_total"),
        ..Line::default()
    };
    Payment {
        id,
        invoice: session.id("invoice"),
        paid_at,
        total: session.amount("amount_total"),
        currency: session.id("currency"),
        lines: session.list("line_items.data").iter().map(line).collect(),
        ..Payment::default()
    }
}

/// The session's metadata or its payment link may name the product. That name stands for the first
/// line that the catalog does not know, and so takes its quantity.
fn purchase(session: &Value, catalog: &Catalog) -> Result<Subscription, String> {
    let mut items = Vec::new();
    for line in session.list("line_items.data") {
        let quantity = line.number("quantity")?;
        items.push(Item { prices: price_keys(line), quantity, period_end: None });
    }
    items.retain(|item| !item.prices.is_empty());
    let mut plan = session.id("metadata.plan");
    let price = session.id("metadata.price");
    let price = price.filter(|key| !items.iter().any(|item| item.prices.contains(key)));
    let link = session.id("payment_link").filter(|_| plan.is_none());
    let named = Item { prices: price.into_iter().chain(link).collect(), ..Item::default() };

    let is_bought = |name: &str| {
        let mut plans = items.iter().filter_map(|item| plan_of(item, catalog));
        catalog.plan(name).is_some_and(|plan| plans.any(|bought| bought == plan.id))
    };
    let has_named_plan = plan.take_if(|name| is_bought(name)).is_some();
    let named_plan = plan_of(&named, catalog);
    let named_pack = pack_of(&named, catalog);
    let is_covered = has_named_plan
        || named_plan.is_some_and(is_bought)
        || (named_pack.is_some() && items.iter().any(|item| pack_of(item, catalog) == named_pack));
    let is_named_known = named_plan.is_some() || named_pack.is_some();
    // The plan's name beside its pass must not buy it for ever.
    let is_pass = catalog.map(&bought(vec![named.clone()])).any(|line| line.pass.is_some());
    plan.take_if(|name| is_pass && catalog.plan(name).map(|plan| plan.id.as_str()) == named_plan);
    let unknown = items.iter().position(|item| is_unmapped(item, catalog));

    let mut quantity = None;
    match unknown.filter(|_| !is_covered) {
        Some(index) => {
            let line = items.remove(index);
            if !is_named_known && plan.is_some() {
                quantity = line.quantity;
            } else {
                plan.take_if(|name| catalog.plan(name).map(|plan| plan.id.as_str()) == named_plan);
                // The key that the catalog knows goes first, since only the first can be exact.
                let mut keys = [line.prices, named.prices];
                keys.rotate_left(is_named_known.into());
                items.insert(index, Item { prices: keys.concat().into(), ..line });
            }
        }
        None if is_covered || named.prices.is_empty() => {}
        None if items.is_empty() || is_named_known => items.push(named),
        None => {}
    }
    Ok(Subscription { plan, quantity, subscribed_at: session.time("created")?, ..bought(items) })
}

fn bought(items: Vec<Item>) -> Subscription {
    Subscription {
        status: Status::Active,
        items: items.into(),
        one_time: true,
        provider: Some(super::NAME),
        ..Subscription::default()
    }
}

fn mapping<'a>(item: &Item, catalog: &'a Catalog) -> Mapping<'a> {
    let purchase = bought(vec![item.clone()]);
    match catalog.map(&purchase).next().map(|line| line.mapping) {
        Some(Mapping::Plan(plan)) => catalog.plan(&plan.id).map_or(Mapping::Ignored, Mapping::Plan),
        Some(Mapping::Ignored | Mapping::Pack(_)) => Mapping::Ignored,
        _ => Mapping::Unmapped,
    }
}

pub fn is_unmapped(item: &Item, catalog: &Catalog) -> bool {
    mapping(item, catalog) == Mapping::Unmapped
}

fn plan_of<'a>(item: &Item, catalog: &'a Catalog) -> Option<&'a str> {
    match mapping(item, catalog) {
        Mapping::Plan(plan) => Some(&plan.id),
        _ => None,
    }
}

fn pack_of<'a>(item: &Item, catalog: &'a Catalog) -> Option<&'a str> {
    catalog.pack_bought(&bought(Vec::new()), item).map(|pack| pack.id.as_str())
}
