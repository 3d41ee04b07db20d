//! Turns one record into a row, or says why it is refused.

use chrono::Utc;
use entitled_core::{
    catalog::Mapping,
    limits::Invalid,
    source::placeholder,
    subscription::{Status, Subscription},
    text::quoted,
};

use super::{Import, Source};
use crate::{
    transfer::{
        Record,
        biller::{Biller, settle_renewal},
        duplicates,
        endless::{self, Endless},
        field::Field,
        row::{Cells, Row},
    },
    wire::{fact::FactMessage, snapshot},
};

impl Import<'_> {
    /// Reads a record, and refuses it where a guess would grant or deny access.
    pub(super) fn accept(
        &self,
        record: &Record,
        is_last: bool,
    ) -> Result<Option<(Row, Vec<Endless>)>, String> {
        let (options, mut cut_off) = (&self.options, self.columns.cut_off(record));
        let mut cells = self.columns.cells(record)?;
        let is_export = matches!(&self.source, Source::Table(layout) if layout.is_export);
        if is_export
            && is_last
            && self.spool.ends_mid_line
            && self.columns.has(Field::EntitledOpaque)
        {
            cut_off.extend(
                cells.get(Field::EntitledOpaque).is_none().then_some(Field::EntitledOpaque),
            );
        }
        if is_export && !cut_off.is_empty() && !options.allow_short_rows {
            return Err("the row is cut short; pass --allow-short-rows if it is meant to be".into());
        }
        if cells.get(Field::Account).is_none() {
            let why =
                "account: must not be empty; pass --skip-without-account to leave such rows out";
            return if options.skip_without_account { Ok(None) } else { Err(why.into()) };
        }
        self.columns.biller.inspect(|biller| biller.restate(&mut cells));
        self.take_plan_for_price(&mut cells);
        let (row, subscription) = self.row(&cells).map_err(|invalid| invalid.to_string())?;
        subscription.as_ref().map(|it| self.vet_identity_and_status(it, &cells)).transpose()?;
        let endless = endless::grants(&row, subscription.as_ref(), self.catalog);
        for grant in &endless {
            let what = grant.what;
            let missing = cut_off.iter().find(|field| grant.bounds.contains(field));
            if let Some(field) = missing.filter(|_| !options.allow_short_rows) {
                return Err(format!(
                    "the row has no cell for {field}, so {what}; pass --allow-short-rows if that is meant"
                ));
            }
            if options.allow_endless || !grant.is_in_time() {
                continue;
            }
            if let [[first, ..], _] = self.unread.each_ref().map(Vec::as_slice) {
                let (all, end) =
                    (self.unread[0].join(", "), grant.bounds.first().unwrap_or(&Field::PeriodEnd));
                return Err(format!(
                    "{what}, while there are dates in {all} that are not read; \
                     pass --column {first}={end}, --ignore {first} or --allow-endless"
                ));
            }
            let is_billed = options.biller.is_none() || !self.columns.has(Field::PeriodEnd);
            if grant.is_subscription()
                && is_billed
                && self.columns.biller.is_some_and(|it| it != Biller::Standard)
            {
                return Err(format!(
                    "{what}; export the end of its period too, use `entitled sync`, or pass --allow-endless"
                ));
            }
        }
        Ok(Some((row, endless)))
    }

    /// Billers put their own price ids under "Plan".
    fn take_plan_for_price(&self, cells: &mut Cells) {
        let Some(plan) = cells.get(Field::Plan).filter(|_| cells.get(Field::Price).is_none())
        else {
            return;
        };
        let is_price = self.catalog.by_price.contains_key(plan);
        let is_plan = self.catalog.plan_as_written(plan).is_ok();
        if if self.columns.biller.is_some() { is_price || !is_plan } else { is_price && !is_plan } {
            let price = cells.take(Field::Plan);
            cells.set(Field::Price, price);
        }
    }

    fn vet_identity_and_status(&self, it: &Subscription, cells: &Cells) -> Result<(), String> {
        let has_id = cells.get(Field::Subscription).is_some();
        let prefix = self.columns.biller.map_or("", Biller::id_prefix);
        if has_id
            && !it.id.starts_with(prefix)
            && !it.one_time
            && cells.get(Field::EntitledOpaque).is_none()
        {
            return Err(format!(
                "subscription: {} is not the provider's id, which begins {prefix}; --ignore that column",
                quoted(&it.id)
            ));
        }
        if let Some(heading) = self.unread[1].first().filter(|_| !has_id && it.provider.is_none()) {
            return Err(format!(
                "without its id, the subscription would outlive its cancellation; \
                 pass --column {heading}=subscription and --provider, or --ignore {heading}"
            ));
        }
        let runs_on =
            it.status == Status::Canceled && it.cancel_at.or(it.period_end) > Some(Utc::now());
        if runs_on && self.columns.has_ends_at && it.provider.is_none() {
            return Err(
                "it is cancelled, but its ends_at is still to come; pass --provider lemonsqueezy \
                 if it runs until then, or --column ends_at=period_end if it is over"
                    .into(),
            );
        }
        Ok(())
    }

    /// Holds the row to everything that the server will, and spells its plan as the catalog does.
    /// Returns its subscription too, as the server will read it.
    fn row(&self, cells: &Cells) -> Result<(Row, Option<Subscription>), Invalid> {
        let (mut row, mut as_read) = (cells.row(&self.dates)?, None);
        if let Some(subscription) = &mut row.subscription {
            if self.columns.biller.is_some_and(|it| it != Biller::Standard)
                && cells.get(Field::AutoRenew).is_none()
            {
                settle_renewal(subscription);
            }
            let mut vetted = subscription.clone().vet(None)?;
            match self.catalog.plan_as_written(&subscription.plan) {
                Ok(plan) => {
                    subscription.plan.clone_from(&plan.key);
                    vetted.plan = Some(plan.key.as_str().into());
                }
                Err(_) if self.options.allow_unknown || subscription.plan.is_empty() => {}
                Err(invalid) => return Err(invalid),
            }
            let is_priced = cells.get(Field::Price).is_some() || self.columns.biller.is_some();
            if let Some(line) = self
                .catalog
                .map(&vetted)
                .next()
                .filter(|_| is_priced && !self.options.allow_unknown)
                && self.catalog.map(&vetted).all(|it| it.mapping == Mapping::Unmapped)
            {
                let price = quoted(line.name);
                let why = format!(
                    "no plan has {price}; add it to a plan's prices, or pass --allow-unknown"
                );
                return Err(Invalid::new("price", why));
            }
            if subscription.id == placeholder::SOLE && placeholder::is_addon(&vetted, self.catalog)
            {
                subscription.id = placeholder::id_for(&duplicates::goods(subscription));
            }
            as_read = Some(vetted);
        }
        let catalog = Some(self.catalog).filter(|_| !self.options.allow_unknown);
        row.r#override.clone().map(|it| it.vet(catalog)).transpose()?;
        row.top_up.clone().map(|it| it.vet(catalog)).transpose()?;
        if let Some(meter) = row.meter.clone() {
            let count = meter.vet(catalog);
            count.and_then(|it| it.fits_its_owner(self.catalog)).map_err(
                |invalid| match invalid.field.as_str() {
                    "member" => Invalid::new(Field::UsageMember.to_string(), invalid.problem),
                    _ => invalid,
                },
            )?;
        }
        snapshot::decode(Field::EntitledOpaque.into(), &row.opaque)?;
        Ok((row, as_read))
    }
}
