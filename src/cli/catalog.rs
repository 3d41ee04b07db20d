//! `init` and `validate`.

use std::{
    collections::BTreeSet,
    fs::File,
    io::{ErrorKind, Write},
    path::PathBuf,
};

use anyhow::{Context, bail, ensure};
use clap::Args;
use entitled_billing::{
    products::Products,
    providers::{self, has_api},
};
use entitled_core::{
    catalog::Feature,
    catalog_file,
    provider::Provider,
    text::{or_list, quoted},
};

use super::{
    Outcome, Verdict, catalog_draft,
    output::{count, say, warn},
};
use crate::{config::payments::Apis, files};

/// What `init` writes, and what `demo` serves.
pub const STARTER: &str = include_str!("starter.toml");

#[derive(Args)]
pub struct Init {
    /// An existing file is never replaced
    #[arg(default_value = "catalog.toml")]
    file: PathBuf,
    /// Draft it from the products and prices at a provider, such as stripe; needs its API key
    #[arg(long, value_name = "PROVIDER", value_parser = providers::parse)]
    from: Option<Provider>,
    #[command(flatten)]
    apis: Apis,
}

impl Init {
    async fn draft(&self, provider: Provider) -> anyhow::Result<String> {
        let adapter =
            providers::adapter(provider).filter(|_| has_api(provider)).with_context(|| {
                let names = Vec::from_iter(
                    providers::all().filter(|known| has_api(*known)).map(|known| known.to_string()),
                );
                format!("--from takes {}", or_list(&names))
            })?;
        let client = self.apis.client(adapter)?.with_context(|| {
            let variable = provider.name().to_uppercase();
            format!("set ENTITLED_{variable}_API_KEY, or pass --{provider}-api-key")
        })?;
        let Products { all: products, warning } = adapter.products(&client).await?;
        let none = products
            .is_empty()
            .then_some("the provider lists no products; is the key of the right mode?");
        warning.or(none).inspect(|warning| warn(format_args!("warning: {warning}")));
        let text = catalog_draft::write(provider, products);
        catalog_file::parse(text.as_bytes()).context("these products make no valid catalog")?;
        Ok(text)
    }

    pub async fn run(self) -> Outcome {
        let name = self.file.display();
        ensure!(!self.file.exists(), "{name} already exists");
        let text = match self.from {
            Some(provider) => self.draft(provider).await?,
            None => STARTER.into(),
        };
        match File::create_new(&self.file).and_then(|mut file| file.write_all(text.as_bytes())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("{name} already exists")
            }
            outcome => outcome.with_context(|| format!("cannot write {name}"))?,
        }
        say!("wrote {name}; edit it, then run `entitled serve --catalog {name}`")?;
        Ok(Verdict::Yes)
    }
}

#[derive(Args)]
pub struct Validate {
    /// [default: the value of --catalog]
    file: Option<PathBuf>,
    /// The catalog file
    #[arg(long, env = "ENTITLED_CATALOG", value_name = "FILE", default_value = "catalog.toml")]
    catalog: PathBuf,
}

impl Validate {
    pub fn run(self) -> Outcome {
        let path = self.file.unwrap_or(self.catalog);
        let catalog = files::load_catalog(&path)?;
        for (addon, feature) in catalog.endless_refills() {
            warn(format_args!(
                "warning: add-on {} is paid for once, but refills {} at every reset, for ever; \
                to sell an amount once, use [[pack]]",
                quoted(&addon.id),
                quoted(&feature.name)
            ));
        }
        let plans = count(catalog.plans().len() as u64, "plan");
        let features = count(catalog.features().len() as u64, "feature");
        let features_with =
            |has: fn(&Feature) -> bool| catalog.features().filter(|it| has(it.1)).count();
        let draws = catalog.features().flat_map(|it| &it.1.draws);
        let pools = BTreeSet::from_iter(draws.map(|cost| &cost.pool));
        let extras = [
            (catalog.addons().count(), "add-on"),
            (catalog.packs.len(), "pack"),
            (pools.len(), "pool"),
            (features_with(|it| it.per_member), "per-member meter"),
            (features_with(|it| it.longest_rollover > 0), "rollover"),
            (features_with(|it| it.stripe_meter.is_some()), "Stripe meter"),
        ];
        let extras = extras.iter().filter(|it| it.0 > 0);
        let extras: String = extras.map(|it| format!(", {}", count(it.0 as u64, it.1))).collect();
        say!("{} is valid: {plans}, {features}{extras}", path.display())?;
        Ok(Verdict::Yes)
    }
}
