//! Reads a catalog file: checks it, and resolves its names into the domain's [`Catalog`].

mod addons;
mod drafts;
mod entries;
mod features;
mod gateway;
mod limit;
mod packs;
mod passes;
mod policy;
#[cfg(test)]
mod tests;

use std::ops::Range;

use sha2::{Digest, Sha256};
use toml::Spanned;

use self::{
    drafts::{Draft, drafts},
    entries::{CatalogFile, Per, PriceKey},
};
use crate::{
    catalog::{
        Catalog, Indexes, Plan, Role,
        messages::Messages,
        template::{Slot, Template},
    },
    input::toml_file::{LineError, TomlFile},
    limits,
    provider::Provider,
    text::{quoted, suggest},
};

const MAX_PLANS: usize = 1000;

/// What a sidecar has until the real one arrives. It grants nothing.
pub fn placeholder() -> Result<Catalog, LineError> {
    Ok(Catalog { text: String::new(), ..parse(b"plan = [{ id = 'none' }]")? })
}

/// Takes any provider's name, as a catalog that a server has already accepted needs.
pub fn parse(bytes: &[u8]) -> Result<Catalog, LineError> {
    parse_with(bytes, |_| Ok(()))
}

/// `vet` says what is wrong with a provider that the catalog names.
pub fn parse_with(
    bytes: &[u8],
    vet: fn(Provider) -> Result<(), String>,
) -> Result<Catalog, LineError> {
    let source = TomlFile::decode(bytes)?;
    let file: CatalogFile = source.parse()?;
    for provider in &file.billing.trust_checkout_data {
        vet(*provider.get_ref()).map_err(|why| source.error(provider.span(), why))?;
    }
    let builder = Builder { source: &source, file: &file, drafts: drafts(&file) };
    if let Some(excess) =
        builder.drafts.get(MAX_PLANS).filter(|draft| draft.plan.role != Role::Trial)
    {
        let message = format!("more than {MAX_PLANS} plans, versions and add-ons");
        return Err(source.error(excess.id.span(), message));
    }

    let by_name = builder.names()?;
    let all = builder.drafts.iter().map(|draft| builder.plan(&by_name, draft));
    let all: Vec<Plan> = all.collect::<Result<_, _>>()?;
    let default_rank = match &file.policy.default_plan {
        Some(name) => builder.named_plan(&by_name, name)?.plan.rank,
        None => 0,
    };
    let default_plan = all.get(default_rank).filter(|plan| !plan.is_addon()).cloned();
    let url = |text: &Option<Spanned<String>>| {
        text.as_ref()
            .map(|text| builder.template(text, &[Slot::Account, Slot::Plan, Slot::Feature]))
            .transpose()
    };
    let trial = |entry: &policy::TrialEntry| {
        let plan = &builder.named_plan(&by_name, &entry.plan)?.plan;
        match entry.days.0 {
            0 => Err(source.error(entry.plan.span(), "a trial lasts at least a day")),
            days => Ok((plan.id.clone(), chrono::TimeDelta::days(days.into()))),
        }
    };
    let sign_up_trial = file.policy.sign_up_trial.as_ref().map(trial).transpose()?;
    let by_price = builder.prices(|draft| draft.prices)?;
    let by_lifetime_price = builder.prices(|draft| draft.lifetime_prices)?;
    let (packs, by_pack_price) = builder.packs(&[&by_price, &by_lifetime_price])?;
    let passes = builder.passes(default_rank, &[&by_price, &by_lifetime_price, &by_pack_price])?;
    Ok(Catalog {
        default_plan: default_plan
            .ok_or_else(|| source.error(0..0, "the catalog needs at least one [[plan]]"))?,
        features: builder.features(&by_name)?,
        sign_up_trial,
        by_price,
        by_lifetime_price,
        packs,
        by_pack_price,
        passes,
        upgrade_url: url(&file.policy.upgrade_url)?,
        payment_url: url(&file.policy.payment_url)?,
        messages: builder.messages()?,
        gateway: builder.gateway()?,
        routes: builder.routes()?,
        digest: hex::encode(Sha256::digest(source.text.as_bytes())),
        plan_count: file.plan.len(),
        meters: file.features.values().any(|feature| feature.reset.is_some()),
        meters_members: file.features.values().any(|feature| feature.per == Per::Member),
        all,
        by_name,
        policy: file.policy.into(),
        billing: file.billing.into(),
        text: source.text,
    })
}

struct Builder<'a> {
    pub source: &'a TomlFile,
    pub file: &'a CatalogFile,
    pub drafts: Vec<Draft<'a>>,
}

impl<'a> Builder<'a> {
    fn names(&self) -> Result<Indexes, LineError> {
        let mut indexes = Indexes::default();
        for (index, draft) in
            self.drafts.iter().enumerate().filter(|(_, draft)| draft.plan.role != Role::Trial)
        {
            let aliases = draft.aliases.iter().map(|alias| (alias.get_ref(), alias.span()));
            for (name, span) in std::iter::once((&draft.plan.key, draft.id.span())).chain(aliases) {
                self.well_formed("plan", name, span.clone())?;
                if indexes.insert(name.to_lowercase(), index).is_some() {
                    return Err(self.duplicate("plan id or alias", name, span));
                }
            }
        }
        Ok(indexes)
    }

    fn prices(
        &self,
        list: fn(&Draft<'a>) -> &'a [Spanned<PriceKey>],
    ) -> Result<Indexes, LineError> {
        let mut indexes = Indexes::default();
        for (index, draft) in self.drafts.iter().enumerate() {
            for price in list(draft) {
                let key = &price.get_ref().0;
                self.well_formed("price", key, price.span())?;
                if indexes.insert(key.clone(), index).is_some() {
                    return Err(self.duplicate("price", key, price.span()));
                }
            }
        }
        Ok(indexes)
    }

    fn messages(&self) -> Result<Messages, LineError> {
        let mut messages = Messages::default();
        for (notice, text) in &self.file.messages {
            messages.replace(*notice, self.template(text, &[Slot::Plan, Slot::Days, Slot::Date])?);
        }
        Ok(messages)
    }

    fn template(&self, text: &Spanned<String>, slots: &[Slot]) -> Result<Template, LineError> {
        Template::parse(text.get_ref(), slots).map_err(|why| self.source.error(text.span(), why))
    }

    pub fn named_plan(
        &self,
        names: &Indexes,
        name: &Spanned<String>,
    ) -> Result<&Draft<'a>, LineError> {
        let (span, name) = (name.span(), name.get_ref());
        match names.get(&name.to_lowercase()).and_then(|index| self.drafts.get(*index)) {
            Some(draft) if !draft.plan.is_addon() => Ok(draft),
            Some(_) => {
                Err(self.source.error(span, format!("{} is an add-on, not a plan", quoted(name))))
            }
            None => {
                let hint = suggest::hint(name, names.keys().map(String::as_str));
                Err(self.source.error(span, format!("unknown plan {}{hint}", quoted(name))))
            }
        }
    }

    pub fn well_formed(&self, what: &str, name: &str, span: Range<usize>) -> Result<(), LineError> {
        limits::id(what, name).map_err(|why| self.source.error(span.clone(), why.to_string()))?;
        if name.trim() != name {
            let message = format!("{what} {} begins or ends with a space", quoted(name));
            return Err(self.source.error(span, message));
        }
        Ok(())
    }

    pub fn duplicate(&self, what: &str, name: &str, span: Range<usize>) -> LineError {
        self.source.error(span, format!("duplicate {what} {}", quoted(name)))
    }

    pub fn undeclared(&self, name: &Spanned<String>) -> LineError {
        let declared = self.file.features.keys().map(|name| name.get_ref().as_str());
        let hint = suggest::hint(name.get_ref(), declared);
        let message = format!("feature {} is not in [features]{hint}", quoted(name.get_ref()));
        self.source.error(name.span(), message)
    }
}
