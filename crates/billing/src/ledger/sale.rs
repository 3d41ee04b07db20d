//! What the catalog makes of an order. Each line ends in one way: it is given, ignored or listed.

use entitled_core::{
    Id, Time,
    catalog::{
        Catalog, Line, Mapping,
        policy::{OnPartialRefund, Verdict},
    },
    subscription::{Item, Status, Subscription},
    term::RefundedPass,
};

use super::{Fulfilment, Key, packs::Packs};
use crate::{
    history::{Share, orders::Order},
    problem::{Notice, Problem, Trouble},
};

pub(super) struct Sale {
    /// The subject that its fulfilment, its top-ups and its source are named for.
    pub key: Key,
    /// The payment that its notices go by.
    pub payment: Id,
    /// As it is stored, with its account.
    pub before: Option<(Id, Fulfilment)>,
    pub packs: Packs,
    /// What its account should hold beside the top-ups.
    pub source: Subscription,
    /// It is its root's own state, which is put as any subscription is.
    pub is_state: bool,
    pub replayed_at: Option<Time>,
    /// In words, each line that is still paid for and grants something.
    pub goods: Vec<String>,
    pub troubles: Vec<Trouble>,
}

impl Sale {
    /// One that gives nothing, and so takes back whatever was given under this key.
    pub fn empty(key: Key, before: Option<(Id, Fulfilment)>) -> Self {
        let done = before.as_ref().map(|(_, done)| done);
        Self {
            payment: key.id.clone(),
            key,
            packs: Packs::none(done),
            replayed_at: done.and_then(|done| done.replayed_at),
            before,
            source: Subscription::default(),
            is_state: false,
            goods: Vec::new(),
            troubles: Vec::new(),
        }
    }

    /// `first_seen` dates an order that has no date of its own.
    pub fn of(mut self, order: &Order, catalog: &Catalog, first_seen: Time) -> Self {
        (self.payment, self.is_state) = (order.id.clone(), order.carriers.is_empty());
        let provider = Some(self.key.provider);
        self.source = Subscription { provider, items: [].into(), ..order.purchase.clone() };
        let (bought_at, delayed_to) =
            (self.source.bought_at().unwrap_or(first_seen), self.replayed_at.or(order.paid_at));
        let from = delayed_to.unwrap_or(bought_at);
        let items = order.purchase.items.iter().filter(|item| self.add(item, order, catalog, from));
        self.source.items = items.cloned().collect();

        let source = &mut self.source;
        if catalog.map(source).any(|line| line.pass.is_some()) {
            (source.subscribed_at, source.starts_at) =
                (Some(bought_at), source.starts_at.or(delayed_to));
        }
        if self.packs.are_any() && catalog.map(source).all(|line| line.mapping == Mapping::Ignored)
        {
            source.items = Box::default();
        }
        self
    }

    /// Returns whether the item belongs in the source. A pack lasts `from` that time.
    fn add(&mut self, item: &Item, order: &Order, catalog: &Catalog, from: Time) -> bool {
        let alone =
            Subscription { items: [item.clone()].into(), plan: None, ..self.source.clone() };
        let Some(line) = catalog.map(&alone).next() else { return false };
        let (pack, quantity) =
            (self.packs.sell(item, &line), item.quantity.or(alone.quantity).unwrap_or(1));
        let refund = order.refund_of(item);
        let taken = self.taken_back(refund, &line, pack.is_some(), catalog);

        // A payment's line may name a subscription's price, which must not buy its plan for ever.
        let is_for_life =
            item.prices.iter().any(|key| catalog.by_lifetime_price.contains_key(key.as_str()));
        let is_plan =
            line.plan().is_some() && (self.is_state || is_for_life || line.pass.is_some());
        let is_ignored = item.prices.iter().any(|key| catalog.billing.ignores(key))
            || catalog.begins_subscription(&alone);
        match line.mapping {
            _ if taken == Some(Share::All) || quantity == 0 => {}
            _ if is_plan || pack.is_some() => {
                self.goods.push(format!("{quantity} of {}", line.name))
            }
            Mapping::Ignored if is_ignored => {}
            // The state is flagged for it, as a subscription is.
            Mapping::Unmapped if self.is_state => {}
            _ => self.troubles.push((Problem::UnmappedPrice, line.name.into())),
        }
        if let Some(pack) = &pack {
            self.packs.add(&self.key, pack, quantity, taken, from);
        }
        pack.is_none() && (is_plan || self.is_state) && refund != Some(Share::All)
    }

    /// The share of a line that the policy takes back. A partial refund may be listed instead.
    fn taken_back(
        &mut self,
        refund: Option<Share>,
        line: &Line<'_>,
        is_pack: bool,
        catalog: &Catalog,
    ) -> Option<Share> {
        let (policy, source) = (&catalog.policy, &mut self.source);
        let is_reversed = (source.refunded && policy.on_refund == Verdict::Deny)
            || (source.disputed && policy.on_dispute == Verdict::Deny);
        if is_reversed || source.status != Status::Active {
            return Some(Share::All);
        }
        let Some(Share::Part { refunded, paid }) = refund else { return refund };
        match (policy.on_partial_refund, paid) {
            (OnPartialRefund::ProRata, Some(_)) if is_pack => return refund,
            _ if !is_pack && line.pass.is_none() => {}
            (OnPartialRefund::ProRata, Some(paid)) => {
                let pass = RefundedPass { price: line.name.into(), refunded, paid };
                source.derived_mut().refunded_passes.push(pass);
            }
            (OnPartialRefund::Allow, _) => {}
            (OnPartialRefund::Flag | OnPartialRefund::ProRata, _) => {
                let percent =
                    paid.and_then(|paid| (u128::from(refunded) * 100).checked_div(paid.into()));
                let share = percent.map_or("some".into(), |percent| format!("{percent}%"));
                self.troubles.push((Problem::PartlyRefunded, format!("{share} of {}", line.name)));
            }
        }
        None
    }

    /// Whether it has passes or lifetime prices that no state puts on the account.
    pub fn has_source(&self) -> bool {
        !self.is_state && !self.source.items.is_empty()
    }

    /// What to list while it has no account, unless nothing would come of one.
    pub fn unlinked(&self) -> Option<Notice> {
        let matters = !self.is_state && (!self.goods.is_empty() || !self.troubles.is_empty());
        matters.then(|| Notice::new(&self.payment, Problem::Unlinked, ""))
    }
}
