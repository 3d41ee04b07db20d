//! Payment events: taking them in, mending those that are stuck, and syncing with providers.

pub mod advice;
mod attention;
pub mod jobs;
pub(super) mod ledger;
mod overage;
mod receive;
mod reread;
mod sync;

use std::collections::BTreeMap;

use chrono::Utc;
use entitled_billing::{
    adapter::{Context, Pin},
    ledger::{Delivery, Recorded},
    providers::has_api,
    signature::Verifier,
};
use entitled_core::{catalog::Catalog, provider::Provider};

pub use self::{receive::Reception, sync::SyncedPage};
use super::{Error, Result, writer::Writer};
use crate::{billing::client::Client, store::history::Actor};

pub type Providers = BTreeMap<Provider, Setup>;

pub struct Payments {
    pub writer: Writer,
    pub providers: Providers,
}

/// What the operator has given us for one provider.
#[derive(Default)]
pub struct Setup {
    pub verifier: Option<Verifier>,
    pub client: Option<Client>,
    pub pin: Pin,
}

impl Payments {
    fn client(&self, provider: Provider) -> Result<&Client> {
        self.providers.get(&provider).and_then(|setup| setup.client.as_ref()).ok_or_else(|| {
            Error::Precondition(match has_api(provider) {
                false => format!("the {provider} provider has no API to read from"),
                true => format!("start the server with {}", key_variable(provider)),
            })
        })
    }

    fn context<'a>(&'a self, provider: Provider, catalog: &'a Catalog, id: &'a str) -> Context<'a> {
        static UNPINNED: Pin = Pin { mode: None, connected_account: None, has_api_key: false };
        let pin = self.providers.get(&provider).map_or(&UNPINNED, |setup| &setup.pin);
        Context { catalog, pin, delivery_id: id, received_at: Utc::now() }
    }

    async fn record(&self, catalog: &Catalog, delivery: Delivery<'_>) -> Result<Recorded> {
        let (mut tx, actor) =
            (self.writer.begin().await?, Actor::Event(delivery.provider, &delivery.event.id));
        let recorded = ledger::run(&mut tx, catalog, |ledger| ledger.record(delivery)).await?;
        self.writer.commit(tx, actor).await?;
        Ok(recorded)
    }
}

fn key_variable(provider: Provider) -> String {
    format!("ENTITLED_{}_API_KEY", provider.name().to_uppercase())
}
