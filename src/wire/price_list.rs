//! What the catalog has on sale.

use entitled_core::{
    catalog::{Catalog, Feature, Inclusion, Indexes, Kind, Pack, Plan},
    period::Reset,
};

use super::pb::{self, list_plans_response as listed};

pub fn on_sale(catalog: &Catalog, account: &str) -> pb::ListPlansResponse {
    let link = |id: &str| {
        catalog.upgrade_url.as_ref().map(|it| it.link(account, "", id)).unwrap_or_default()
    };
    let plans = || catalog.plans().iter().filter(|it| !it.retired);
    let plan = |plan: &Plan| {
        let inclusions =
            || catalog.features().filter_map(|(_, it)| Some((it, catalog.inclusion_in(it, plan)?)));
        let is_given = |it: &Feature| {
            (it.always_allowed && !plan.is_addon()) || catalog.inclusion_in(it, plan).is_some()
        };
        let mut features = Vec::from_iter(
            catalog.features().filter(|it| is_given(it.1)).map(|it| it.0.to_owned()),
        );
        features.sort_unstable();
        let is_default = catalog.is_default(plan);
        listed::Plan {
            id: plan.id.clone(),
            name: plan.name.clone(),
            is_default,
            features,
            limits: inclusions()
                .filter(|it| it.0.kind != Kind::Switch)
                .map(|(it, inclusion)| (it.name.to_string(), limit(it, inclusion)))
                .collect(),
            values: plan
                .values
                .iter()
                .map(|(name, it)| (name.clone(), it.clone().into()))
                .collect(),
            prices: prices(&catalog.by_price, plan.index),
            upgrade_url: if is_default { String::new() } else { link(&plan.id) },
            plans: plans()
                .filter(|it| plan.is_addon() && plan.goes_with(it))
                .map(|it| it.id.clone())
                .collect(),
        }
    };
    let pack = |(index, pack): (usize, &Pack)| listed::Pack {
        id: pack.id.clone(),
        grants: pack.grants.iter().map(|(name, amount)| (name.to_string(), *amount)).collect(),
        expires_days: pack.expires_days,
        prices: prices(&catalog.by_pack_price, index),
        upgrade_url: link(&pack.id),
    };
    pb::ListPlansResponse {
        plans: plans().map(plan).collect(),
        addons: catalog.addons().filter(|it| !it.retired).map(plan).collect(),
        packs: catalog.packs.iter().enumerate().filter(|it| !it.1.retired).map(pack).collect(),
    }
}

fn prices(all: &Indexes, index: usize) -> Vec<String> {
    let mut own = Vec::from_iter(all.iter().filter(|it| *it.1 == index).map(|it| it.0.clone()));
    own.sort_unstable();
    own
}

fn limit(feature: &Feature, inclusion: Inclusion) -> listed::Limit {
    let usual = if let Kind::Metered(reset) = feature.kind { Some(reset) } else { None };
    listed::Limit {
        amount: inclusion.amount,
        per_unit: inclusion.per_unit,
        soft: inclusion.soft,
        reset: inclusion.reset.or(usual).map(reset_name).unwrap_or_default(),
        per_member: feature.per_member,
        at_least: inclusion.at_least,
    }
}

fn reset_name(reset: Reset) -> String {
    match reset {
        Reset::Anchored(unit) | Reset::Calendar(unit, _) => format!("{unit:?}").to_lowercase(),
        Reset::BillingPeriod => "billing_period".into(),
        Reset::Never => "never".into(),
        Reset::Window(length) => {
            let (seconds, units) = (length.num_seconds(), [("d", 86_400), ("h", 3600), ("m", 60)]);
            let (suffix, size) =
                units.into_iter().find(|it| seconds % it.1 == 0).unwrap_or(("s", 1));
            format!("{}{suffix}", seconds / size)
        }
    }
}
