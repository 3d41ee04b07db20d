//! The flags for payment providers.

use std::time::Duration;

use clap::Args;
use entitled_core::{input::value::http_url, subscription::Provider};
use url::Url;

use super::{
    period,
    secret::{Secret, secret},
};
use crate::{
    billing::{Mode, Pin, client::Client, signature::Verifier},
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
    stripe_secret: StripeSecret,
    /// Ignore Stripe events of the other mode
    #[arg(long, env = "ENTITLED_STRIPE_MODE", value_name = "MODE", ignore_case = true)]
    stripe_mode: Option<Mode>,

    #[command(flatten)]
    paddle_secret: PaddleSecret,

    #[command(flatten)]
    lemonsqueezy_secret: LemonSqueezySecret,
    /// Ignore Lemon Squeezy events of the other mode
    #[arg(long, env = "ENTITLED_LEMONSQUEEZY_MODE", value_name = "MODE", ignore_case = true)]
    lemonsqueezy_mode: Option<Mode>,

    #[command(flatten)]
    standard_secret: StandardSecret,
    #[command(flatten)]
    apis: Apis,
}

/// How the providers' APIs are reached.
#[derive(Args)]
#[command(next_help_heading = "Providers' APIs")]
pub struct Apis {
    #[command(flatten)]
    stripe_key: StripeKey,
    /// Where Stripe's API is
    #[arg(long, env = "ENTITLED_STRIPE_API_URL", value_name = "URL", value_parser = http_url)]
    #[arg(default_value = "https://api.stripe.com")]
    stripe_api_url: Url,
    /// Use this connected account, and its events, instead of the platform
    #[arg(long, env = "ENTITLED_STRIPE_ACCOUNT", value_name = "ID")]
    stripe_account: Option<String>,
    #[command(flatten)]
    paddle_key: PaddleKey,
    /// Where Paddle's API is; its sandbox is https://sandbox-api.paddle.com
    #[arg(long, env = "ENTITLED_PADDLE_API_URL", value_name = "URL", value_parser = http_url)]
    #[arg(default_value = "https://api.paddle.com")]
    paddle_api_url: Url,
    #[command(flatten)]
    lemonsqueezy_key: LemonSqueezyKey,
    /// Where Lemon Squeezy's API is
    #[arg(long, env = "ENTITLED_LEMONSQUEEZY_API_URL", value_name = "URL", value_parser = http_url)]
    #[arg(default_value = "https://api.lemonsqueezy.com")]
    lemonsqueezy_api_url: Url,
}

impl Apis {
    /// `None` without a key.
    pub fn client(&self, provider: Provider) -> anyhow::Result<Option<Client>> {
        let (key, url, account) = match provider {
            Provider::Stripe => {
                (self.stripe_key.read()?, &self.stripe_api_url, self.stripe_account.as_deref())
            }
            Provider::Paddle => (self.paddle_key.read()?, &self.paddle_api_url, None),
            Provider::LemonSqueezy => {
                (self.lemonsqueezy_key.read()?, &self.lemonsqueezy_api_url, None)
            }
            Provider::Standard => return Ok(None),
        };
        let client = key.map(|key| Client::new(provider, url.clone(), &key, account));
        client.transpose().map_err(anyhow::Error::msg)
    }
}

secret!(
    StripeSecret,
    "stripe-webhook-secret",
    "ENTITLED_STRIPE_WEBHOOK_SECRET",
    "SECRETS",
    "Opens /webhooks/stripe; comma-separated, for rotation"
);
secret!(
    StripeKey,
    "stripe-api-key",
    "ENTITLED_STRIPE_API_KEY",
    "KEY",
    "For sync, thin events, meters and init"
);
secret!(
    PaddleSecret,
    "paddle-webhook-secret",
    "ENTITLED_PADDLE_WEBHOOK_SECRET",
    "SECRETS",
    "Opens /webhooks/paddle"
);
secret!(PaddleKey, "paddle-api-key", "ENTITLED_PADDLE_API_KEY", "KEY", "For sync and init");
secret!(
    LemonSqueezySecret,
    "lemonsqueezy-webhook-secret",
    "ENTITLED_LEMONSQUEEZY_WEBHOOK_SECRET",
    "SECRETS",
    "Opens /webhooks/lemonsqueezy"
);
secret!(
    LemonSqueezyKey,
    "lemonsqueezy-api-key",
    "ENTITLED_LEMONSQUEEZY_API_KEY",
    "KEY",
    "For sync and init"
);
secret!(
    StandardSecret,
    "standard-webhook-secret",
    "ENTITLED_STANDARD_WEBHOOK_SECRET",
    "SECRETS",
    "Opens /webhooks/standard"
);

impl Payments {
    pub fn providers(&self) -> anyhow::Result<Providers> {
        let setup = |provider, secret: &dyn Secret, pin: Pin| {
            let secrets = secret.list()?;
            let mut setup = Setup { pin, ..Setup::default() };
            if !secrets.is_empty() {
                setup.verifier = Some(Verifier::new(provider, &secrets, self.webhook_tolerance)?);
            }
            setup.client = self.apis.client(provider)?;
            setup.pin.has_api_key = setup.client.is_some();
            anyhow::Ok((provider, setup))
        };
        let stripe = Pin {
            mode: self.stripe_mode,
            connected_account: self.apis.stripe_account.clone(),
            ..Pin::default()
        };
        let lemon = Pin { mode: self.lemonsqueezy_mode, ..Pin::default() };
        let providers = Providers::from([
            setup(Provider::Stripe, &self.stripe_secret, stripe)?,
            setup(Provider::Paddle, &self.paddle_secret, Pin::default())?,
            setup(Provider::LemonSqueezy, &self.lemonsqueezy_secret, lemon)?,
            setup(Provider::Standard, &self.standard_secret, Pin::default())?,
        ]);
        let has_key = providers.values().any(|setup| setup.client.is_some());
        anyhow::ensure!(has_key || self.sync_every.is_none(), "--sync-every needs an API key");
        Ok(providers)
    }
}
