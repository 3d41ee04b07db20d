//! One row's cells, and what they mean.

use entitled_billing::providers;
use entitled_core::{
    input::{date::Rules, value},
    limits::{self, Invalid},
    source::placeholder,
    subscription::Status,
};
use pbjson_types::Timestamp;
use serde::de::DeserializeOwned;
use strum::{EnumCount, VariantArray};

use super::{
    field::{Field, Kind, Part},
    stated::Stated,
};
use crate::wire::{ProtoEnum, pb, required, timestamp};

pub type Row = pb::import_accounts_request::Row;

#[derive(Debug, Clone, PartialEq)]
pub struct Cells {
    texts: [Option<String>; Field::COUNT],
    /// The product that the price belongs to.
    pub product: Option<String>,
}

/// How each field's dates are read.
#[derive(Debug, Clone)]
pub struct Dates(pub [Rules; Field::COUNT]);

impl From<Rules> for Dates {
    fn from(rules: Rules) -> Self {
        Self([rules; Field::COUNT])
    }
}

impl Default for Cells {
    fn default() -> Self {
        Self { texts: [const { None }; Field::COUNT], product: None }
    }
}

impl Cells {
    pub fn get(&self, field: Field) -> Option<&str> {
        self.texts.get(field as usize)?.as_deref()
    }

    pub fn set(&mut self, field: Field, text: Option<impl ToString>) {
        if let (Some(cell), Some(text)) = (self.texts.get_mut(field as usize), text) {
            *cell = Some(text.to_string());
        }
    }

    pub fn take(&mut self, field: Field) -> Option<String> {
        self.texts.get_mut(field as usize)?.take()
    }

    /// Refuses to let two columns say different things.
    pub fn fill(&mut self, field: Field, text: &str) -> Result<(), String> {
        if self.get(field).is_some_and(|old| !old.eq_ignore_ascii_case(text)) {
            return Err(format!("{field}: two columns give it different values"));
        }
        self.set(field, Some(text));
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = (Field, &str)> {
        Field::VARIANTS.iter().filter_map(|field| Some((*field, self.get(*field)?)))
    }

    pub fn row(&self, dates: &Dates) -> Result<Row, Invalid> {
        let account = self.text(Field::Account);
        limits::id("account", &account)?;
        let provider = self.read(Field::Provider, providers::parse)?;
        let customer = self.get(Field::Customer).map(|id| {
            limits::id("customer", id)?;
            let provider =
                provider.ok_or_else(|| Invalid::new("provider", "a customer needs one"))?;
            Ok(pb::Customer { provider: provider.name().into(), id: id.into() })
        });
        let has = |part: Part| part.own_fields().iter().any(|field| self.get(*field).is_some());
        let [subscribes, tops_up, counts] = [Part::Subscription, Part::TopUp, Part::Count].map(has);
        let overrides =
            has(Part::Override) || (self.get(Field::Feature).is_some() && !tops_up && !counts);
        Ok(Row {
            account,
            state: self.read(Field::State, value::state)?.map_or(0, ProtoEnum::to_wire),
            beta: self.read(Field::Beta, value::flag)?,
            in_setup: self.read(Field::InSetup, value::flag)?,
            subscription: subscribes.then(|| self.subscription(dates)).transpose()?,
            r#override: overrides.then(|| self.exception(dates)).transpose()?,
            top_up: tops_up.then(|| self.top_up(dates)).transpose()?,
            meter: counts.then(|| self.meter(dates)).transpose()?,
            customer: customer.transpose()?,
            opaque: self.text(Field::EntitledOpaque),
        })
    }

    pub fn subscription(&self, dates: &Dates) -> Result<pb::Subscription, Invalid> {
        let mut stated = pb::Subscription::read(self, dates)?;
        if stated.id.is_empty() {
            stated.id = placeholder::SOLE.into();
        }
        let provider = self.read(Field::Provider, providers::parse)?;
        stated.provider = provider.map(|provider| provider.to_string()).unwrap_or_default();
        let profile = provider.and_then(providers::adapter).map(|adapter| adapter.profile());
        let prefix = profile.map_or("", |profile| profile.product_prefix);
        let product = self.product.iter().map(|id| format!("{prefix}{id}"));
        stated.items.extend(self.get(Field::Price).map(|key| pb::Item {
            prices: std::iter::once(key.into()).chain(product).collect(),
            quantity: stated.quantity,
            period_end: None,
        }));

        // Both words say that it will not renew, while what was paid for still runs.
        let word = self.get(Field::Status).map(value::squash).unwrap_or_default();
        let end = stated.cancel_at.or(stated.period_end);
        let is_own_word = profile.is_some_and(|profile| profile.non_renewing_status == Some(&word));
        let runs_out = word == "nonrenewing" || (is_own_word && end.is_some());
        if runs_out {
            (stated.status, stated.period_end) = (Status::Active.to_wire(), end);
        }
        if runs_out || self.read(Field::CancelAtPeriodEnd, value::flag)? == Some(true) {
            stated.cancel_at = Some(required("period_end", end)?);
        }
        Ok(stated)
    }

    pub fn exception(&self, dates: &Dates) -> Result<pb::Override, Invalid> {
        Stated::read(self, dates)
    }

    pub fn top_up(&self, dates: &Dates) -> Result<pb::TopUp, Invalid> {
        required("top_up", self.get(Field::TopUp))?;
        Stated::read(self, dates)
    }

    pub fn meter(&self, dates: &Dates) -> Result<pb::Meter, Invalid> {
        Ok(pb::Meter {
            feature: self.text(Field::Feature),
            used: required("used", self.read(Field::Used, value::count)?)?,
            used_at: self.date(Field::UsedAt, dates)?,
            member: self.text(Field::UsageMember),
            ..self.read(Field::Meter, json)?.unwrap_or_default()
        })
    }

    pub(super) fn text(&self, field: Field) -> String {
        self.get(field).unwrap_or_default().into()
    }

    pub(super) fn read<T>(
        &self,
        field: Field,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Invalid> {
        self.get(field).map(parse).transpose().map_err(invalid(field))
    }

    pub(super) fn date(&self, field: Field, dates: &Dates) -> Result<Option<Timestamp>, Invalid> {
        let Kind::Date(edge) = field.kind() else { return Ok(None) };
        let rules = dates.0.get(field as usize).copied().unwrap_or_default();
        Ok(self.read(field, |text| rules.parse(text, edge))?.map(timestamp))
    }
}

pub(super) fn json<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_str(text).map_err(|error| error.to_string())
}

fn invalid(field: Field) -> impl Fn(String) -> Invalid {
    move |problem| Invalid::new(field.to_string(), problem)
}

impl<const N: usize> From<[(Field, Option<String>); N]> for Cells {
    fn from(given: [(Field, Option<String>); N]) -> Self {
        let mut cells = Self::default();
        given.into_iter().for_each(|(field, text)| cells.set(field, text));
        cells
    }
}
