//! An account's facts and the ways they change. The serde names are a released format.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};

use super::{
    Id, Time,
    amount::Amount,
    catalog::Catalog,
    decide::passes,
    import_placeholder, limits,
    limits::Invalid,
    snapshot::Term,
    subscription::{Provider, Status, Subscription, is_false},
    term::Goods,
    usage::Usage,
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

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Facts {
    pub state: State,
    #[serde(default, skip_serializing_if = "is_false")]
    pub beta: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub in_setup: bool,
    /// Sorted by id.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subscriptions: Vec<Subscription>,
    /// Sorted by feature.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overrides: Vec<Override>,
    /// Sorted by id.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub top_ups: Vec<TopUp>,
    /// Everything that it has had on trial, sorted. Derived.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trialed: Vec<Goods>,
}

/// More of a metered feature, used once the plan's allowance is gone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TopUp {
    pub id: Id,
    pub feature: Id,
    pub amount: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Time>,
}

impl TopUp {
    pub fn validate(&self) -> Result<(), Invalid> {
        limits::id("id", &self.id)?;
        limits::id("feature", &self.feature)?;
        limits::quantity("amount", self.amount).map(drop)
    }

    pub fn holds(&self, at: Time) -> bool {
        self.expires_at.is_none_or(|end| at <= end)
    }
}

/// One that has left the account's facts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PastTopUp {
    pub top_up: TopUp,
    pub drawn: Amount,
    /// Deleted or refunded, so that no Release brings it back.
    #[serde(default)]
    pub withdrawn: bool,
}

impl PastTopUp {
    pub fn new(top_up: &TopUp, usage: &Usage) -> Self {
        let drawn = usage.get(&top_up.feature).and_then(|meter| meter.drawn.get(&top_up.id));
        Self { top_up: top_up.clone(), drawn: drawn.copied().unwrap_or_default(), withdrawn: false }
    }

    pub fn is_spent(&self) -> bool {
        self.drawn >= Amount::whole(self.top_up.amount)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Override {
    pub feature: Id,
    /// `None` if it only adds to, or caps, what the plans give.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allow: Option<bool>,
    /// In place of what plans and add-ons give. A grant without one has no limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Time>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub note: String,
    /// Added to what the plans give, for as long as one includes the feature.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extra: Option<u64>,
    /// The total at which the customer wants a soft limit to turn hard.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cap: Option<u64>,
}

impl Override {
    pub fn validate(&self) -> Result<(), Invalid> {
        limits::id("feature", &self.feature)?;
        if self.limit.is_some_and(|limit| self.allow != Some(true) || limit > limits::MAX_QUANTITY)
        {
            return Err(Invalid::new("limit", "goes only with a grant, and must fit in 63 bits"));
        }
        if self.allow.is_none() && self.extra.or(self.cap).is_none() {
            return Err(Invalid::new("allow", "is required"));
        }
        if self.extra.is_some_and(|extra| self.allow.is_some() || extra > limits::MAX_QUANTITY) {
            return Err(Invalid::new(
                "extra",
                "adds to what plans give, so it goes without allow or limit, and must fit in 63 bits",
            ));
        }
        if self.cap.is_some_and(|cap| self.allow == Some(false) || cap > limits::MAX_QUANTITY) {
            return Err(Invalid::new("cap", "does not go with a denial, and must fit in 63 bits"));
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
    /// How many subscriptions, overrides and top-ups there are.
    pub fn count(&self) -> usize {
        self.subscriptions.len() + self.overrides.len() + self.top_ups.len()
    }

    pub fn subscription(&self, id: &str) -> Option<&Subscription> {
        self.subscriptions.iter().find(|subscription| subscription.id == id)
    }

    /// Creates or replaces, on an operator's word.
    pub fn put_subscription(
        &mut self,
        mut new: Subscription,
        catalog: &Catalog,
        now: Time,
    ) -> Result<(), Invalid> {
        passes::date(&mut new, &self.subscriptions, catalog, now);
        self.derive(&mut new, now);
        new.note_payment(self.subscription(&new.id), Some(catalog), now);
        self.store(new, catalog, now)
    }

    /// Like [`Self::put_subscription`], but keeps a state that the provider dated later.
    /// Says whether the new one was taken.
    pub fn put_unless_newer(
        &mut self,
        mut new: Subscription,
        catalog: &Catalog,
        now: Time,
    ) -> Result<bool, Invalid> {
        self.derive(&mut new, now);
        self.put_folded(new, catalog, now)
    }

    /// The same, for a state from an export, which may say what was derived for it.
    pub fn put_exported(
        &mut self,
        new: Subscription,
        term: Option<Term>,
        catalog: &Catalog,
        now: Time,
    ) -> Result<bool, Invalid> {
        let Some(term) = term else { return self.put_unless_newer(new, catalog, now) };

        if self.subscription(&new.id).is_some_and(|old| old.stated() == new) {
            return Ok(true);
        }
        let (id, count) = (new.id.clone(), self.subscriptions.len());
        let taken = self.put_unless_newer(new, catalog, now)?;
        let is_new = self.subscriptions.len() > count;
        if let Some(stored) = self.subscriptions.iter_mut().find(|it| taken && it.id == id) {
            term.restore(stored, is_new);
        }
        Ok(taken)
    }

    /// Like [`Self::put_unless_newer`], for a state whose derived facts come from the provider's events.
    pub fn put_folded(
        &mut self,
        mut new: Subscription,
        catalog: &Catalog,
        now: Time,
    ) -> Result<bool, Invalid> {
        if self.subscription(&new.id).is_some_and(|old| old.as_of > new.as_of)
            || import_placeholder::comes_late(&new, &self.subscriptions, catalog)
        {
            return Ok(false);
        }
        self.date_failure(&mut new, now);
        passes::date(&mut new, &self.subscriptions, catalog, now);
        let placeholders = self.subscriptions.iter().filter(|it| import_placeholder::is_id(&it.id));
        let replaced =
            self.subscription(&new.id).is_none().then(|| Vec::from_iter(placeholders.cloned()));
        new.note_payment(self.subscription(&new.id), Some(catalog), now);
        import_placeholder::make_way(&new, &mut self.subscriptions, catalog);
        if let Some(mut replaced) = replaced {
            replaced.retain(|old| self.subscription(&old.id).is_none());
            new.continue_term_of(&replaced);
            // Its first report may be of an upgrade that was declined.
            let plan = replaced.iter().find(|old| !import_placeholder::is_addon(old, catalog));
            if let Some(plan) =
                plan.filter(|_| new.is_failing() && new.derived().paid_for.is_empty())
            {
                new.derive_paid_for_after(plan);
                new.drop_empty_derived();
            }
        }
        self.store(new, catalog, now).map(|()| true)
    }

    /// Derives again what an older release dropped when it wrote these in place of `earlier`.
    pub fn derive_after(&mut self, earlier: Self) {
        self.trialed.clone_from(&earlier.trialed);
        for mut new in std::mem::take(&mut self.subscriptions) {
            let old = earlier.subscription(&new.id);
            match old.filter(|old| old.stated() == new) {
                Some(unchanged) => new.clone_from(unchanged),
                None => {
                    // When it was written is not known, and every node must come to the same result.
                    let latest =
                        earlier.subscriptions.iter().filter_map(Subscription::paid_since).max();
                    let after_latest = latest.unwrap_or_default() + TimeDelta::microseconds(1);
                    let at = after_latest.max(new.as_of.or(new.period_start).unwrap_or_default());
                    new.derive_after(old, at);
                    new.note_payment(old, None, at);
                }
            }
            self.take_trials(&mut new);
            self.subscriptions.push(new);
        }
    }

    fn derive(&self, new: &mut Subscription, now: Time) {
        self.date_failure(new, now);
        let old = self.subscription(&new.id);
        // One that comes from another account brings its own.
        if old.is_some() || new.derived.is_none() {
            new.derive_after(old, new.as_of.unwrap_or(now));
        }
    }

    /// A past-due write with no start continues the stretch, or begins one.
    fn date_failure(&self, new: &mut Subscription, now: Time) {
        if new.is_failing() && new.past_due_since.is_none() {
            let running = self
                .subscription(&new.id)
                .filter(|old| old.is_failing())
                .and_then(|old| old.past_due_since);
            new.past_due_since = running.or((new.status == Status::PastDue).then_some(now));
        }
    }

    fn store(
        &mut self,
        mut new: Subscription,
        catalog: &Catalog,
        now: Time,
    ) -> Result<(), Invalid> {
        if self.subscriptions.len() >= limits::MAX_SUBSCRIPTIONS {
            passes::drop_old(&mut self.subscriptions, catalog, now);
        }
        // A provider's state must not depend on what came before it.
        if let Some(old) = self.subscription(&new.id).filter(|_| new.as_of.is_none()) {
            new.keep_anchor_of(old.usage_anchor());
        }
        new.rank_among(&self.subscriptions);
        self.take_trials(&mut new);
        put(&mut self.subscriptions, new, |it| &it.id, "subscription", limits::MAX_SUBSCRIPTIONS)?;
        passes::drop_old(&mut self.subscriptions, catalog, now);
        Ok(())
    }

    fn take_trials(&mut self, subscription: &mut Subscription) {
        self.note_trials(
            subscription.derived.iter_mut().flat_map(|it| std::mem::take(&mut it.trialed)),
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
        let taken =
            self.subscription(id).and_then(|it| it.provider).is_some_and(|it| it != provider);
        if taken || self.subscription(&qualified).is_some() { qualified } else { id.into() }
    }

    pub fn put_override(&mut self, new: Override) -> Result<(), Invalid> {
        put(&mut self.overrides, new, |it| &it.feature, "override", limits::MAX_OVERRIDES)
    }

    pub fn put_top_up(&mut self, new: TopUp, now: Time) -> Result<(), Invalid> {
        if self.top_ups.len() >= limits::MAX_TOP_UPS {
            self.top_ups.retain(|it| it.holds(now));
        }
        put(&mut self.top_ups, new, |it| &it.id, "top_up", limits::MAX_TOP_UPS)
    }

    /// Takes back one that was set aside, even past the limit.
    pub fn restore_top_up(&mut self, top_up: TopUp) {
        if let Err(index) = self.top_ups.binary_search_by(|it| it.id.cmp(&top_up.id)) {
            self.top_ups.insert(index, top_up);
        }
    }

    pub fn top_up(&self, id: &str) -> Option<&TopUp> {
        self.top_ups.get(self.top_ups.binary_search_by(|it| it.id.as_str().cmp(id)).ok()?)
    }

    pub fn top_ups_for<'a>(&'a self, feature: &str, at: Time) -> impl Iterator<Item = &'a TopUp> {
        self.top_ups.iter().filter(move |it| it.feature == feature && it.holds(at))
    }

    pub fn remove_top_up(&mut self, id: &str) {
        self.top_ups.retain(|it| it.id != id);
    }

    pub fn remove_subscription(&mut self, id: &str) {
        self.subscriptions.retain(|it| it.id != id);
    }

    pub fn put_extension(&mut self, extension: Vec<Subscription>) -> Result<(), Invalid> {
        self.remove_extension();
        let max = limits::MAX_SUBSCRIPTIONS;
        extension
            .into_iter()
            .try_for_each(|new| put(&mut self.subscriptions, new, |it| &it.id, "subscription", max))
    }

    pub fn remove_extension(&mut self) {
        self.subscriptions.retain(|it| !it.is_extension());
    }

    pub fn remove_override(&mut self, feature: &str) {
        self.overrides.retain(|it| it.feature != feature);
    }
}

fn put<T>(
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
