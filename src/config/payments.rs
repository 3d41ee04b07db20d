//! The flags for payment providers.

use std::time::Duration;

use clap::{
    Arg, ArgMatches, Args, Command, FromArgMatches,
    builder::{PossibleValuesParser, TypedValueParser},
};
use entitled_billing::{
    adapter::{Adapter, Mode, Pin, Profile},
    providers,
    signature::Verifier,
};
use entitled_core::input::value::http_url;
use url::Url;

use super::{
    period,
    secret::{self, Named, Secret, flag},
};
use crate::{
    billing::client::Client,
    net::listen::Address,
    service::payments::{Providers, Setup},
};

#[derive(Args)]
#[command(next_help_heading = "Payments")]
pub struct Payments {
    /// Where to take webhooks; opened once a provider has a secret
    #[arg(long, env = "ENTITLED_WEBHOOK_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = "127.0.0.1:8081")]
    pub webhook_listen: Address,
    /// How far a signature's timestamp may be from the present
    #[arg(long, env = "ENTITLED_WEBHOOK_TOLERANCE", value_name = "TIME", default_value = "5m")]
    #[arg(value_parser = period)]
    webhook_tolerance: Duration,
    /// Sync with every provider that has an API key this often, on one replica at a time
    #[arg(long, env = "ENTITLED_SYNC_EVERY", value_name = "TIME", value_parser = period)]
    pub sync_every: Option<Duration>,
    #[command(flatten)]
    webhooks: Webhooks,
    #[command(flatten)]
    apis: Apis,
}

/// Which webhooks are taken.
type Webhooks = ProviderFlags<false>;
/// How the providers' APIs are reached.
pub type Apis = ProviderFlags<true>;

/// The flags that each provider in the list gets.
pub struct ProviderFlags<const OF_API: bool>(ArgMatches);

impl<const OF_API: bool> FromArgMatches for ProviderFlags<OF_API> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

impl<const OF_API: bool> Args for ProviderFlags<OF_API> {
    fn augment_args(command: Command) -> Command {
        let profiles = providers::ALL.iter().map(|adapter| adapter.profile());
        match OF_API {
            true => command.next_help_heading("Providers' APIs").args(profiles.flat_map(api_flags)),
            false => command.args(profiles.flat_map(webhook_flags)),
        }
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

fn webhook_flags(Profile { provider, title, has_modes, .. }: &Profile) -> Vec<Arg> {
    let help = format!("Opens /webhooks/{provider}; comma-separated, for rotation");
    let mut flags = secret::flags(&format!("{provider}-webhook-secret"), "SECRETS", help);
    if *has_modes {
        let mode =
            |word: String| if word.eq_ignore_ascii_case("live") { Mode::Live } else { Mode::Test };
        let parser = PossibleValuesParser::new(["live", "test"]).map(mode);
        let flag = flag(&format!("{provider}-mode"), "MODE").ignore_case(true).value_parser(parser);
        flags.push(flag.help(format!("Ignore {title} events of the other mode")));
    }
    flags
}

fn api_flags(profile: &Profile) -> Vec<Arg> {
    let Profile { provider, title, api_url: Some(url), .. } = profile else { return Vec::new() };
    let help = "For sync, init and whatever events leave out";
    let mut flags = secret::flags(&format!("{provider}-api-key"), "KEY", help.into());
    let sandbox = profile.sandbox_url.map(|url| format!("; its sandbox is {url}"));
    let help = format!("Where {title}'s API is{}", sandbox.unwrap_or_default());
    flags.push(
        flag(&format!("{provider}-api-url"), "URL")
            .value_parser(http_url)
            .default_value(*url)
            .help(help),
    );
    if profile.connected_account_header.is_some() {
        let help = "Use this connected account, and its events, instead of the platform";
        flags.push(flag(&format!("{provider}-account"), "ID").help(help));
    }
    flags
}

impl<const OF_API: bool> ProviderFlags<OF_API> {
    /// `None` too if the provider has no such flag.
    fn get<T: Clone + Send + Sync + 'static>(&self, profile: &Profile, name: &str) -> Option<T> {
        self.0.try_get_one(&format!("{}-{name}", profile.provider)).ok().flatten().cloned()
    }

    fn secret(&self, profile: &Profile, name: &str) -> Named {
        let (given, file) = (self.get(profile, name), self.get(profile, &format!("{name}-file")));
        Named { flag: format!("{}-{name}", profile.provider), given, file }
    }
}

impl Apis {
    /// `None` without a key.
    pub fn client(&self, adapter: &'static dyn Adapter) -> anyhow::Result<Option<Client>> {
        let profile = adapter.profile();
        let key = self.secret(profile, "api-key").read()?;
        let account: Option<String> = self.get(profile, "account");
        let client =
            |(key, url): (String, Url)| Client::new(adapter, url, &key, account.as_deref());
        key.zip(self.get(profile, "api-url")).map(client).transpose().map_err(anyhow::Error::msg)
    }
}

impl Payments {
    pub fn providers(&self) -> anyhow::Result<Providers> {
        let mut all = Providers::new();
        for &adapter in providers::ALL {
            let profile = adapter.profile();
            let secrets = self.webhooks.secret(profile, "webhook-secret").list()?;
            let verifier = (!secrets.is_empty())
                .then(|| Verifier::new(adapter, &secrets, self.webhook_tolerance))
                .transpose()?;
            let client = self.apis.client(adapter)?;
            let pin = Pin {
                mode: self.webhooks.get(profile, "mode"),
                connected_account: self.apis.get(profile, "account"),
                has_api_key: client.is_some(),
            };
            all.insert(profile.provider, Setup { verifier, client, pin });
        }
        let has_key = all.values().any(|setup| setup.client.is_some());
        anyhow::ensure!(has_key || self.sync_every.is_none(), "--sync-every needs an API key");
        Ok(all)
    }
}
