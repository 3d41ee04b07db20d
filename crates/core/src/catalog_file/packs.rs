//! Packs, and the prices that buy them.

use super::{
    Builder,
    entries::{KindName, PackEntry, Per},
};
use crate::{
    catalog::{Indexes, Pack},
    input::toml_file::LineError,
    limits,
};

impl Builder<'_> {
    /// `taken` are the prices that buy something else.
    pub(super) fn packs(&self, taken: &[&Indexes]) -> Result<(Vec<Pack>, Indexes), LineError> {
        let (mut packs, mut by_price) = (Vec::<Pack>::new(), Indexes::default());
        for entry in &self.file.pack {
            let id = entry.id.get_ref();
            self.well_formed("pack", id, entry.id.span())?;
            if packs.iter().any(|pack| pack.id.eq_ignore_ascii_case(id)) {
                return Err(self.duplicate("pack", id, entry.id.span()));
            }
            for price in &entry.prices {
                let key = &price.get_ref().0;
                self.well_formed("price", key, price.span())?;
                if by_price.insert(key.clone(), packs.len()).is_some()
                    || taken.iter().any(|prices| prices.contains_key(key))
                {
                    return Err(self.duplicate("price", key, price.span()));
                }
            }
            packs.push(self.pack(entry)?);
        }
        Ok((packs, by_price))
    }

    fn pack(&self, entry: &PackEntry) -> Result<Pack, LineError> {
        if entry.grants.is_empty() {
            return Err(self.refuse(&entry.id, "grants nothing"));
        }
        for (name, amount) in &entry.grants {
            let feature = self.file.features.get(name).ok_or_else(|| self.undeclared(name))?;
            if feature.kind != KindName::Metered || feature.per == Per::Member {
                return Err(self.refuse(
                    name,
                    "is not metered for the whole account, so a pack cannot grant it",
                ));
            }
            limits::quantity("grants", *amount)
                .map_err(|why| self.source.error(name.span(), why.to_string()))?;
        }
        if let Some(days) = entry
            .expires_days
            .as_ref()
            .filter(|days| !(1..=limits::MAX_DAYS).contains(days.get_ref()))
        {
            return Err(self.source.error(
                days.span(),
                format!("expires_days must be from 1 to {}", limits::MAX_DAYS),
            ));
        }
        Ok(Pack {
            id: entry.id.get_ref().clone(),
            retired: entry.retired,
            grants: entry
                .grants
                .iter()
                .map(|(name, amount)| (name.get_ref().into(), *amount))
                .collect(),
            expires_days: entry.expires_days.as_ref().map(|days| *days.get_ref()),
        })
    }
}
