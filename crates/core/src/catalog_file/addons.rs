//! What each add-on goes with.

use super::{Builder, drafts::Draft, entries::Name};
use crate::{
    catalog::{Beside, Indexes},
    input::toml_file::LineError,
    text::{quoted, suggest},
};

impl<'a> Builder<'a> {
    pub(super) fn beside(&self, names: &Indexes, draft: &Draft<'_>) -> Result<Beside, LineError> {
        let (Some(entry), own) = (draft.addon, draft.plan.index) else {
            return Ok(Beside::default());
        };
        let mut beside = Beside::default();
        if let Some(plans) = &entry.plans {
            if plans.get_ref().is_empty() {
                return Err(self
                    .source
                    .error(plans.span(), "name at least one plan, or leave plans out"));
            }
            for name in plans.get_ref() {
                beside.plans.push(self.named_plan(names, name)?.plan.rank);
            }
        }

        let mut unvisited: Vec<&Name> = entry.needs.iter().collect();
        while let Some(name) = unvisited.pop() {
            let needed = self.named_addon(names, name)?;
            if needed.plan.index == own {
                let message = format!(
                    "add-ons need each other in a cycle, through {}",
                    quoted(&draft.plan.id)
                );
                return Err(self.source.error(name.span(), message));
            }
            if !beside.needs.contains(&needed.plan.index) {
                beside.needs.push(needed.plan.index);
                unvisited.extend(needed.addon.iter().flat_map(|addon| &addon.needs));
            }
        }

        for other in &self.drafts {
            for name in other.addon.iter().flat_map(|addon| &addon.excludes) {
                let pair = [other.plan.index, self.named_addon(names, name)?.plan.index];
                let excluded = match pair {
                    [first, second] if first == own => second,
                    [first, second] if second == own => first,
                    _ => continue,
                };
                if excluded == own || beside.needs.contains(&excluded) {
                    let message = "an add-on cannot exclude itself, or one that it needs";
                    return Err(self.source.error(name.span(), message));
                }
                beside.excludes.push(excluded);
            }
        }
        Ok(beside)
    }

    fn named_addon(&self, names: &Indexes, name: &Name) -> Result<&Draft<'a>, LineError> {
        let found =
            names.get(&name.get_ref().to_lowercase()).and_then(|index| self.drafts.get(*index));
        found.filter(|draft| draft.plan.is_addon()).ok_or_else(|| {
            let ids = self.file.addon.iter().map(|addon| addon.id.get_ref().as_str());
            let hint = suggest::hint(name.get_ref(), ids);
            self.source
                .error(name.span(), format!("unknown add-on {}{hint}", quoted(name.get_ref())))
        })
    }
}
