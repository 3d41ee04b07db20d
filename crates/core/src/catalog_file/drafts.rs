//! Plans, versions and add-ons in one shape, and what each inherits.

use std::collections::BTreeMap;

use toml::Spanned;

use super::{
    Builder,
    entries::{AddonEntry, CatalogFile, Name, Named, PriceKey},
    limit::LimitEntry,
};
use crate::{
    catalog::{Beside, Indexes, Plan, Role, Setting},
    input::toml_file::LineError,
};

#[derive(Clone)]
pub struct Draft<'a> {
    /// Without its values, or an add-on's rules.
    pub plan: Plan,
    pub id: &'a Name,
    pub aliases: &'a [Name],
    pub prices: &'a [Spanned<PriceKey>],
    pub lifetime_prices: &'a [Spanned<PriceKey>],
    pub passes: Option<&'a Named<Name>>,
    extends: Option<&'a Name>,
    pub addon: Option<&'a AddonEntry>,
    pub features: &'a [Name],
    /// The first to name a key has its way.
    pub limits: Vec<&'a Named<LimitEntry>>,
    pub trial_limits: Vec<&'a Named<LimitEntry>>,
    values: Vec<&'a Named<Setting>>,
}

/// The plans in their order, then their versions, then the add-ons, then the terms on trial.
pub fn drafts(file: &CatalogFile) -> Vec<Draft<'_>> {
    let plan = |index, id: &Name, name: &Option<String>, retired, role| {
        let id = id.get_ref().clone();
        let name = name.clone().unwrap_or_else(|| id.clone());
        Plan {
            index,
            rank: index,
            key: id.clone(),
            id,
            name,
            retired,
            role,
            values: BTreeMap::new(),
            stacks: false,
            passes_wait: false,
            on_trial: None,
            beside: Beside::default(),
        }
    };
    let present = file.plan.iter().enumerate().map(|(index, entry)| Draft {
        plan: Plan {
            stacks: entry.stacks,
            passes_wait: entry.passes_wait,
            ..plan(index, &entry.id, &entry.name, entry.retired, Role::Present)
        },
        id: &entry.id,
        aliases: &entry.aliases,
        prices: &entry.prices,
        lifetime_prices: &entry.lifetime_prices,
        passes: Some(&entry.passes),
        extends: entry.extends.as_ref(),
        addon: None,
        features: &entry.features,
        trial_limits: vec![&entry.trial_limits],
        limits: vec![&entry.limits],
        values: vec![&entry.values],
    });
    let mut drafts: Vec<Draft<'_>> = present.clone().collect();
    for (base, entry) in present.zip(&file.plan) {
        for version in &entry.version {
            let (key, role) = (
                format!("{}@{}", base.plan.id, version.id),
                Role::Version(version.before.map(|moment| moment.0)),
            );
            drafts.push(Draft {
                plan: Plan { index: drafts.len(), key, role, ..base.plan.clone() },
                id: &version.id,
                aliases: &[],
                prices: &version.prices,
                lifetime_prices: &version.lifetime_prices,
                passes: Some(&version.passes),
                extends: version.extends.as_ref().or(base.extends),
                addon: None,
                trial_limits: vec![&version.trial_limits, &entry.trial_limits],
                features: version.features.as_deref().unwrap_or(base.features),
                limits: vec![&version.limits, &entry.limits],
                values: vec![&version.values, &entry.values],
            });
        }
    }
    for addon in &file.addon {
        drafts.push(Draft {
            plan: plan(drafts.len(), &addon.id, &addon.name, addon.retired, Role::Addon(None)),
            id: &addon.id,
            aliases: &addon.aliases,
            prices: &addon.prices,
            lifetime_prices: &addon.lifetime_prices,
            passes: None,
            extends: None,
            addon: Some(addon),
            trial_limits: Vec::new(),
            features: &addon.features,
            limits: vec![&addon.limits],
            values: vec![&addon.values],
        });
    }
    // A plan can inherit trial limits, so each has terms on trial once any has.
    if drafts.iter().flat_map(|draft| &draft.trial_limits).any(|limits| !limits.is_empty()) {
        let (first, mut trials) = (drafts.len(), Vec::new());
        for draft in drafts.iter_mut().filter(|draft| !draft.plan.is_addon()) {
            let (index, key) = (first + trials.len(), format!("{} on trial", draft.plan.key));
            let plan = Plan { index, key, role: Role::Trial, ..draft.plan.clone() };
            trials.push(Draft {
                plan,
                aliases: &[],
                prices: &[],
                lifetime_prices: &[],
                passes: None,
                ..draft.clone()
            });
            draft.plan.on_trial = Some(index);
        }
        drafts.extend(trials);
    }
    drafts
}

impl Builder<'_> {
    pub(super) fn plan(&self, names: &Indexes, draft: &Draft<'_>) -> Result<Plan, LineError> {
        let mut plan = draft.plan.clone();
        if let Some(addon) = draft.addon {
            let requires = addon.requires.as_ref().map(|name| self.named_plan(names, name));
            plan.role = Role::Addon(requires.transpose()?.map(|base| base.plan.rank));
            plan.beside = self.beside(names, draft)?;
        }
        let same_date =
            |other: &&Draft<'_>| (other.plan.rank, other.plan.role) == (plan.rank, plan.role);
        if matches!(plan.role, Role::Version(Some(_)))
            && self.drafts.iter().filter(same_date).count() > 1
        {
            return Err(self
                .source
                .error(draft.id.span(), "two versions of this plan have the same date"));
        }
        for (name, value) in self
            .lineage(names, draft)?
            .iter()
            .flat_map(|ancestor| &ancestor.values)
            .copied()
            .flatten()
        {
            self.well_formed("value", name.get_ref(), name.span())?;
            if self.file.features.contains_key(name) {
                return Err(self.source.error(name.span(), "a value cannot have a feature's name"));
            }
            let plain = if let Setting::List(list) = value {
                list.as_slice()
            } else {
                std::slice::from_ref(value)
            };
            if plain.iter().any(|value| matches!(value, Setting::List(_))) {
                return Err(self.source.error(name.span(), "a list cannot hold a list"));
            }
            if plain
                .iter()
                .any(|value| matches!(value, Setting::Number(number) if !number.is_finite()))
            {
                return Err(self.source.error(name.span(), "a value must be a finite number"));
            }
            plan.values.entry(name.get_ref().clone()).or_insert_with(|| value.clone());
        }
        Ok(plan)
    }

    /// The plan and every plan that it extends, nearest first.
    pub(super) fn lineage<'d>(
        &'d self,
        names: &Indexes,
        draft: &'d Draft<'d>,
    ) -> Result<Vec<&'d Draft<'d>>, LineError> {
        let mut lineage = vec![draft];
        while let Some(name) = lineage.last().and_then(|last| last.extends) {
            let parent = self.named_plan(names, name)?;
            let cycle = lineage.iter().any(|seen| seen.plan.index == parent.plan.index);
            lineage.push(parent);
            if cycle {
                let path: Vec<&str> =
                    lineage.iter().map(|ancestor| ancestor.plan.key.as_str()).collect();
                let message = format!("plans extend each other in a cycle: {}", path.join(" -> "));
                return Err(self.source.error(name.span(), message));
            }
        }
        Ok(lineage)
    }
}
