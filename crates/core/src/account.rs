//! An account's facts and the ways they change. The serde names are a released format.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

pub use super::past_top_up::PastTopUp;
use super::{
    Id, Time,
    limits::{self, Invalid},
    provider::Provider,
    source::{Extension, Source},
    subscription::Subscription,
    term::Goods,
};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[derive(Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum State {
    #[default]
    Active,
    Pending,
    Suspended,
    Closed,
}

crate::fact! {
    #[serde(deny_unknown_fields)]
    pub struct Facts {
        required {
            state: State,
        }
        optional {
            beta: bool,
            in_setup: bool,
            /// Sorted by id.
            #[serde(rename = "subscriptions")]
            sources: Vec<Source>,
            /// Sorted by feature.
            overrides: Vec<Override>,
            /// Sorted by id.
            top_ups: Vec<TopUp>,
        }
        derived {
            /// Everything that it has had on trial, sorted.
            trialed: Vec<Goods>,
            /// Sorted by feature. Empty unless upgrades are prorated.
            prorations: Vec<Proration>,
        }
    }
}

crate::fact! {
    /// What changes of plan or quantity have made of one feature's allowance in one period.
    #[serde(deny_unknown_fields)]
    pub struct Proration {
        required {
            feature: Id,
            /// When the term was first paid for.
            term: Time,
            start: Time,
            end: Time,
            /// What the plans and add-ons included after the last change.
            bought: u64,
            /// Each amount that was held, by its share of the period.
            earned: u64,
            /// The lowest of those amounts, which rounding must not take the allowance below.
            least: u64,
        }
        optional {}
    }
}

crate::fact! {
    /// More of a metered feature, used once the plan's allowance is gone.
    #[serde(deny_unknown_fields)]
    pub struct TopUp as top_up_fields {
        required {
            id: Id,
            feature: Id,
            amount: u64,
        }
        optional {
            expires_at: Option<Time>,
        }
    }
}

impl TopUp {
    pub fn validate(&self) -> Result<(), Invalid> {
        limits::id("id", &self.id)?;
        limits::id("feature", &self.feature)?;
        // A pack that was reversed has an amount of 0.
        limits::quantity("amount", self.amount.max(1)).map(drop)
    }

    pub fn holds(&self, at: Time) -> bool {
        self.expires_at.is_none_or(|end| at <= end)
    }
}

crate::fact! {
    #[serde(deny_unknown_fields)]
    pub struct Override as override_fields {
        required {
            feature: Id,
        }
        optional {
            /// `None` if it only adds to, or caps, what the plans give.
            allow: Option<bool>,
            /// In place of what plans and add-ons give. A grant without one has no limit.
            limit: Option<u64>,
            expires_at: Option<Time>,
            note: String,
            /// Added to what the plans give, for as long as one includes the feature.
            extra: Option<u64>,
            /// The total at which the customer wants a soft limit to turn hard.
            cap: Option<u64>,
            /// The most overage that the customer wants in a period.
            max_overage: Option<u64>,
        }
    }
}

impl Override {
    pub fn validate(&self) -> Result<(), Invalid> {
        limits::id("feature", &self.feature)?;
        if self.limit.is_some_and(|limit| self.allow != Some(true) || limit > limits::MAX_QUANTITY)
        {
            return Err(Invalid::new("limit", "goes only with a grant, and must fit in 63 bits"));
        }
        if self.allow.is_none() && self.extra.or(self.cap).or(self.max_overage).is_none() {
            return Err(Invalid::new("allow", "is required"));
        }
        if self.extra.is_some_and(|extra| self.allow.is_some() || extra > limits::MAX_QUANTITY) {
            return Err(Invalid::new(
                "extra",
                "adds to what plans give, so it goes without allow or limit, and must fit in 63 bits",
            ));
        }
        for (field, most) in [("cap", self.cap), ("max_overage", self.max_overage)] {
            if most.is_some_and(|most| self.allow == Some(false) || most > limits::MAX_QUANTITY) {
                return Err(Invalid::new(
                    field,
                    "does not go with a denial, and must fit in 63 bits",
                ));
            }
        }
        if self.max_overage.is_some() && self.allow.is_some() && self.limit.is_none() {
            return Err(Invalid::new("max_overage", "does not go with a grant that has no limit"));
        }
        if self.cap.is_some()
            && self.allow.is_some()
            && self.limit.is_none_or(|limit| self.cap < Some(limit))
        {
            return Err(Invalid::new("cap", "must not be below the grant's limit"));
        }
        limits::text("note", &self.note, limits::MAX_NOTE_BYTES)
    }
}

impl Facts {
    /// How many sources, overrides and top-ups there are.
    pub fn count(&self) -> usize {
        self.sources.len() + self.overrides.len() + self.top_ups.len()
    }

    pub fn source(&self, id: &str) -> Option<&Source> {
        self.sources.iter().find(|source| source.id() == id)
    }

    /// The states of the sources that are paid for.
    pub fn subscriptions(&self) -> impl Iterator<Item = &Subscription> + Clone {
        self.sources.iter().filter_map(Source::state)
    }

    pub fn subscription(&self, id: &str) -> Option<&Subscription> {
        self.source(id)?.state()
    }

    pub fn extensions(&self) -> impl Iterator<Item = &Extension> {
        self.sources.iter().filter_map(Source::extension)
    }

    /// Whether a placeholder waits for this provider to report the real subscription.
    pub fn awaits_report(&self, provider: Provider) -> bool {
        let mut placeholders = self.sources.iter().filter_map(Source::placeholder);
        placeholders.any(|placeholder| placeholder.awaited() == Some(provider))
    }

    /// Derives again what an older release dropped when it wrote these in place of `earlier`.
    pub fn derive_after(&mut self, earlier: Self) {
        self.trialed.clone_from(&earlier.trialed);
        for mut new in std::mem::take(&mut self.sources).into_iter().map(Subscription::from) {
            let old = earlier.subscription(&new.id);
            match old.filter(|old| old.stated() == new) {
                Some(unchanged) => new.clone_from(unchanged),
                None => {
                    // When it was written is not known, and every node must come to the same result.
                    let latest = earlier.subscriptions().filter_map(Subscription::paid_since).max();
                    let after_latest = latest.unwrap_or_default() + TimeDelta::microseconds(1);
                    let at = after_latest.max(new.as_of.or(new.period_start).unwrap_or_default());
                    new.derive_after(old, at);
                    new.note_payment(old, None, at);
                }
            }
            self.take_trials(&mut new);
            self.sources.push(new.into());
        }
    }

    pub(crate) fn take_trials(&mut self, subscription: &mut Subscription) {
        self.note_trials(
            subscription
                .derived
                .iter_mut()
                .flat_map(|derived| std::mem::take(&mut derived.trialed)),
        );
        subscription.drop_empty_derived();
    }

    pub fn note_trials(&mut self, trials: impl IntoIterator<Item = Goods>) {
        self.trialed.extend(trials);
        self.trialed.sort();
        self.trialed.dedup();
        self.trialed.truncate(limits::MAX_ITEMS);
    }

    /// The id under which a provider's subscription is kept: its own, so that it takes the place
    /// of an imported one, unless another provider has a subscription with that id here.
    pub fn id_for(&self, provider: Provider, id: &str) -> Id {
        let qualified = compact_str::format_compact!("{provider}:{id}");
        let taken = self
            .subscription(id)
            .and_then(|held| held.provider)
            .is_some_and(|other| other != provider);
        if taken || self.subscription(&qualified).is_some() { qualified } else { id.into() }
    }

    pub fn put_override(&mut self, new: Override) -> Result<(), Invalid> {
        put_sorted(
            &mut self.overrides,
            new,
            |exception| &exception.feature,
            "override",
            limits::MAX_OVERRIDES,
        )
    }

    pub fn put_top_up(&mut self, new: TopUp, now: Time) -> Result<(), Invalid> {
        if self.top_ups.len() >= limits::MAX_TOP_UPS {
            self.top_ups.retain(|top_up| top_up.holds(now));
        }
        put_sorted(&mut self.top_ups, new, |top_up| &top_up.id, "top_up", limits::MAX_TOP_UPS)
    }

    /// Takes back one that was set aside, even past the limit.
    pub fn restore_top_up(&mut self, top_up: TopUp) {
        if let Err(index) = self.top_ups.binary_search_by(|held| held.id.cmp(&top_up.id)) {
            self.top_ups.insert(index, top_up);
        }
    }

    pub fn top_up(&self, id: &str) -> Option<&TopUp> {
        self.top_ups.get(self.top_ups.binary_search_by(|top_up| top_up.id.as_str().cmp(id)).ok()?)
    }

    pub fn top_ups_for<'a>(&'a self, feature: &str, at: Time) -> impl Iterator<Item = &'a TopUp> {
        self.all_top_ups_for(feature).filter(move |top_up| top_up.holds(at))
    }

    /// Those that have expired too.
    pub fn all_top_ups_for<'a>(&'a self, feature: &str) -> impl Iterator<Item = &'a TopUp> + Clone {
        self.top_ups.iter().filter(move |top_up| top_up.feature == feature)
    }

    pub fn remove_top_up(&mut self, id: &str) {
        self.top_ups.retain(|top_up| top_up.id != id);
    }

    pub fn remove_source(&mut self, id: &str) {
        self.sources.retain(|source| source.id() != id);
    }

    pub fn remove_extensions(&mut self) {
        self.sources.retain(|source| source.extension().is_none());
    }

    /// In place of those that it has.
    pub fn set_extensions(&mut self, extensions: Vec<Extension>) -> Result<(), Invalid> {
        self.remove_extensions();
        extensions.into_iter().try_for_each(|extension| self.insert(Source::Extension(extension)))
    }

    pub fn remove_override(&mut self, feature: &str) {
        self.overrides.retain(|exception| exception.feature != feature);
    }
}

pub(crate) fn put_sorted<T>(
    sorted: &mut Vec<T>,
    new: T,
    key: fn(&T) -> &Id,
    field: &str,
    max: usize,
) -> Result<(), Invalid> {
    let index = sorted.partition_point(|old| key(old) < key(&new));
    if let Some(old) = sorted.get_mut(index).filter(|old| key(old) == key(&new)) {
        *old = new;
    } else if sorted.len() < max {
        sorted.insert(index, new);
    } else {
        return Err(Invalid::new(field, format!("an account holds at most {max}")));
    }
    Ok(())
}
