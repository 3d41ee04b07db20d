//! What is denied, to whom, and whether they then upgrade.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use chrono::{NaiveTime, Utc};
use entitled_core::{
    Id, Time,
    account::Facts,
    catalog::Catalog,
    decide::{Code, Effect, Question, decide},
    input::value,
    limits,
};
use strum::VariantArray;

use super::History;
use crate::{
    service::{Error, Result, retention::ago},
    store::{
        self, Record,
        denials::{Denial, Denied},
    },
};

/// Each is its default when 0.
pub struct Options {
    pub days: u32,
    pub min_denials: u32,
    pub limit: u32,
}

#[derive(Default)]
pub struct Report {
    pub since: Time,
    /// Most denied first.
    pub features: Vec<DeniedFeature>,
    pub accounts: Vec<PaywalledAccount>,
    /// Of all accounts with enough denials, listed or not.
    pub paywalled_accounts: u64,
    pub upgraded_accounts: u64,
}

pub struct MostDenied {
    pub features: Vec<DeniedFeature>,
    pub accounts: Vec<PaywalledAccount>,
}

pub struct DeniedFeature {
    pub feature: String,
    pub denials: u64,
    pub accounts: u64,
}

pub struct PaywalledAccount {
    pub account: String,
    pub denials: u64,
    /// The one most often denied.
    pub feature: String,
    pub upgraded: bool,
}

impl History {
    pub async fn report(&self, options: Options) -> Result<Report> {
        let or = |given: u32, usual: u32| u64::from(if given == 0 { usual } else { given });
        let since = self.start_of_last(or(limits::days("days", options.days)?, 30));
        let length = limits::MAX_BATCH.min(or(options.limit, 20) as usize);
        let features = self.denied_features(since, length).await?;
        let mut report = Report { features, since, ..Default::default() };
        let (catalog, mut after) = (self.catalog.get(), Id::default());
        loop {
            let page = self.store.denials_after(&after, since).await?;
            let Some(last) = page.last().and_then(|it| it.0.first()) else { return Ok(report) };
            after = last.account.clone();
            for account in self.paywalled(&catalog, page, or(options.min_denials, 3)).await? {
                report.paywalled_accounts += 1;
                report.upgraded_accounts += u64::from(account.upgraded);
                report.accounts.push(account);
            }
            report.accounts.sort_by_key(|it| Reverse(it.denials));
            report.accounts.truncate(length);
        }
    }

    /// The report's two lists. Its totals would take a look at every account that was denied.
    pub async fn most_denied(&self, days: u64, length: usize) -> Result<MostDenied> {
        let since = self.start_of_last(days);
        let codes = Code::VARIANTS.iter().filter(|it| it.effect() == Effect::Paywall);
        let reasons = Vec::from_iter(codes.map(<&str>::from));
        let denied = self.store.most_denied(since, &reasons, length).await?;
        let mut accounts = self.paywalled(&self.catalog.get(), denied, 1).await?;
        accounts.sort_by_key(|it| Reverse(it.denials));
        Ok(MostDenied { features: self.denied_features(since, length).await?, accounts })
    }

    /// Today is one of the days.
    fn start_of_last(&self, days: u64) -> Time {
        let before_today = Duration::from_secs(days.saturating_sub(1) * 86_400);
        ago(before_today.min(self.denial_retention)).date_naive().and_time(NaiveTime::MIN).and_utc()
    }

    async fn denied_features(&self, since: Time, length: usize) -> Result<Vec<DeniedFeature>> {
        let feature = |(feature, denials, accounts)| DeniedFeature { feature, denials, accounts };
        Ok(self.store.denials_by_feature(since, length).await?.into_iter().map(feature).collect())
    }

    async fn paywalled(
        &self,
        catalog: &Catalog,
        all: Vec<Denied>,
        min_denials: u64,
    ) -> Result<Vec<PaywalledAccount>> {
        let mut accounts = Vec::new();
        for (denials, record) in all {
            let denials = at_a_paywall(denials);
            if let Some(mut account) = summary(&denials).filter(|it| it.denials >= min_denials) {
                account.upgraded = match self.has_upgraded(catalog, &denials, record).await {
                    Err(Error::Store(error @ store::Error::Unreadable(_))) => {
                        let account = &account.account;
                        tracing::warn!(?account, %error, "cannot tell whether an account has upgraded");
                        false
                    }
                    known => known?,
                };
                accounts.push(account);
            }
        }
        Ok(accounts)
    }

    /// `denials` are one account's, oldest first.
    async fn has_upgraded(
        &self,
        catalog: &Catalog,
        denials: &[Denial],
        record: store::Result<Record>,
    ) -> Result<bool> {
        // More time that was given is nothing bought.
        let mut facts = record?.facts;
        facts.iter_mut().for_each(Facts::remove_extensions);
        let Some(first) = denials.first() else { return Ok(false) };
        let judge = |facts: Option<&Facts>, feature: &str, at| {
            let it = decide(catalog, facts, &Question { feature, ..Question::default() }, at);
            let by_addons = (
                it.budget.map_or(0, |it| it.by_addons),
                it.reason.code == Code::AddonIncludesFeature,
            );
            (it.effective_plan.rank, by_addons)
        };
        for feature in BTreeSet::from_iter(denials.iter().map(|it| it.feature.as_str())) {
            let (rank, by_addons) = judge(facts.as_ref(), feature, Utc::now());
            if catalog.plan(&first.plan).is_some_and(|then| rank > then.rank) {
                return Ok(true);
            }
            if by_addons > (0, false) {
                let then = self.store.account_as_of(&first.account, first.first_at).await?;
                if by_addons > judge(then.facts.as_ref(), feature, first.first_at).1 {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

fn at_a_paywall(mut denials: Vec<Denial>) -> Vec<Denial> {
    denials.retain(|it| {
        value::find_word::<Code>(&it.reason, &[])
            .is_some_and(|code| code.effect() == Effect::Paywall)
    });
    denials
}

fn summary(denials: &[Denial]) -> Option<PaywalledAccount> {
    let mut by_feature: BTreeMap<&str, u64> = BTreeMap::new();
    denials.iter().for_each(|it| *by_feature.entry(&it.feature).or_default() += it.count);
    Some(PaywalledAccount {
        account: denials.first()?.account.to_string(),
        denials: by_feature.values().sum(),
        feature: by_feature.iter().min_by_key(|it| Reverse(it.1))?.0.to_string(),
        upgraded: false,
    })
}
