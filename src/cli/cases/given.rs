//! The account that a case describes.

use entitled_core::{
    Time,
    account::{Facts, State},
    catalog::Catalog,
    input::{date::Rules, toml_file::text},
    limits::Invalid,
    source::Author,
    usage::Usage,
};
use serde::Deserialize;

use super::Case;
use crate::{
    transfer::{
        field::{Field, Part},
        row::{Cells, Dates},
    },
    wire::fact::FactMessage,
};

/// A part of an account, with the keys that `import` has as columns.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct Entry(toml::Table);

impl Entry {
    /// `own` are the keys that mean something else here than in a row.
    fn cells(&self, part: Part, own: &[(&str, Field)]) -> Result<Cells, Invalid> {
        let mut cells = Cells::default();
        for (key, value) in &self.0 {
            let field =
                own.iter().find(|it| it.0 == key).map_or_else(|| Field::named(key), |it| Ok(it.1));
            let field = field.map_err(|why| Invalid::new(key, why))?;
            if !part.reads(field) {
                return Err(Invalid::new(key, format!("unknown key for this {part}")));
            }
            cells.fill(field, &text(value.clone())).map_err(|why| Invalid::new(key, why))?;
        }
        Ok(cells)
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Account {
    pub id: Option<String>,
    /// The service has never heard of it.
    unknown: bool,
    state: State,
    beta: bool,
    in_setup: bool,
}

impl Case {
    pub(super) fn given(
        &self,
        catalog: &Catalog,
        now: Time,
    ) -> Result<(Option<Facts>, Usage), Invalid> {
        let (dates, &Account { state, beta, in_setup, unknown, .. }) =
            (Dates::from(Rules::default()), &self.account);
        let (mut facts, mut usage) =
            (Facts { state, beta, in_setup, ..Facts::default() }, Usage::new());
        let numbered = |mut cells: Cells, id: Field, number: usize| {
            cells.set(id, cells.get(id).is_none().then_some(number));
            cells
        };
        for (entry, number) in self.subscriptions.iter().zip(1..) {
            let cells = numbered(
                entry.cells(Part::Subscription, &[("id", Field::Subscription)])?,
                Field::Subscription,
                number,
            );
            facts.put(
                cells.subscription(&dates)?.vet(Some(catalog))?,
                Author::Operator,
                catalog,
                now,
            )?;
        }
        for entry in &self.overrides {
            let cells = entry.cells(
                Part::Override,
                &[
                    ("expires_at", Field::OverrideExpiresAt),
                    ("extra", Field::OverrideExtra),
                    ("cap", Field::OverrideCap),
                    ("max_overage", Field::OverrideMaxOverage),
                ],
            )?;
            facts.put_override(cells.exception(&dates)?.vet(Some(catalog))?)?;
        }
        for (entry, number) in self.top_ups.iter().zip(1..) {
            let own = [
                ("id", Field::TopUp),
                ("amount", Field::TopUpAmount),
                ("expires_at", Field::TopUpExpiresAt),
            ];
            let cells = numbered(entry.cells(Part::TopUp, &own)?, Field::TopUp, number);
            facts.put_top_up(cells.top_up(&dates)?.vet(Some(catalog))?, now)?;
        }
        if unknown && facts != Facts::default() {
            return Err(Invalid::new("account.unknown", "such an account has no facts"));
        }
        let facts = Some(facts).filter(|_| !unknown);
        for entry in &self.usage {
            let mut meter =
                entry.cells(Part::Count, &[("member", Field::UsageMember)])?.meter(&dates)?;
            let per_member = catalog.feature(&meter.feature).is_some_and(|it| it.per_member);
            if per_member && meter.member.is_empty() {
                meter.member.clone_from(&self.check.member);
            }
            let count = meter.vet(Some(catalog))?;
            if !per_member || count.member == self.check.member {
                count.restore(catalog, facts.as_ref(), &mut usage, now);
            }
        }
        Ok((facts, usage))
    }
}
