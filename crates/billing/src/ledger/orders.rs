//! Gives what each order bought. Every line ends in one way: it is given, ignored or listed.

use compact_str::format_compact;
use entitled_core::{
    Id, Time,
    catalog::{
        Line, Mapping,
        policy::{OnPartialRefund, Verdict},
    },
    source::Author,
    subscription::{Item, Status, Subscription},
    term::RefundedPass,
};

use super::{Fulfilment, Key, Ledger, Need, Result, Write, notices::notice_id, packs::Packs};
use crate::{
    event::Reading,
    history::{
        Outcome, Share,
        orders::{self, Order},
    },
    problem::{Notice, Problem, Trouble},
};

/// One order, as the catalog reads it.
pub(super) struct Sale {
    /// The subject that its fulfilment, its top-ups and its source are named for.
    pub key: Key,
    /// That of its payment, which its notices go by.
    id: Id,
    /// As it is stored, with its account.
    pub before: Option<(Id, Fulfilment)>,
    pub packs: Packs,
    /// What its account should hold beside the top-ups.
    source: Subscription,
    /// It is its root's own state, which is put as any subscription is.
    is_state: bool,
    replayed_at: Option<Time>,
    /// What it bought, in words, if any of that is still paid for and grants something.
    goods: Option<String>,
    troubles: Vec<Trouble>,
}

impl Ledger<'_> {
    /// Settles the subject, and gives the late lines that are listed under this id, if any are.
    pub fn replay(&mut self, subject: &Key, event: &Id) -> Result<()> {
        let problem = self.stored.event(subject, event).and_then(|row| row.trouble.as_ref());
        self.replayed = problem.filter(|it| it.0 == Problem::LateLine).map(|_| event.clone());
        self.settle(std::slice::from_ref(subject))
    }

    /// Leaves a purchase's state in the outcome without its packs.
    pub(super) fn sales(
        &self,
        root: &Key,
        outcome: &mut Outcome,
        events: &[(Id, Reading)],
    ) -> Vec<Sale> {
        let key = |id: &Id| Key::new(root.provider, id);
        let carriers = events.iter().filter_map(|(_, reading)| orders::carrier(reading));
        let mut fulfilled = Vec::from_iter(carriers.map(|payment| key(&payment.id)));
        fulfilled.retain(|key| self.stored.fulfilments.contains_key(key));
        fulfilled.sort();
        fulfilled.dedup();

        let mut sales = Vec::new();
        if let Some((_, state)) = outcome.subscription.as_mut().filter(|(_, state)| state.one_time)
            && let Some(order) = self.best_told(root, &outcome.orders)
        {
            let states = events.iter().filter(|(_, reading)| reading.state().is_some());
            let first_seen = states.map(|(_, reading)| reading.at).min();
            // Its invoice may have come first, and given it under its own name.
            let given = fulfilled.first().filter(|_| !self.stored.fulfilments.contains_key(root));
            let sale = self.sale(root, given.unwrap_or(root).clone(), &order, first_seen);
            *state = Subscription { as_of: state.as_of, ..sale.source.clone() };
            sales.push(sale);
        } else {
            for order in &outcome.orders {
                let given =
                    order.carriers.iter().find(|id| fulfilled.binary_search(&key(id)).is_ok());
                let key = key(given.or(order.carriers.first()).unwrap_or(&order.id));
                sales.push(self.sale(root, key, order, None));
            }
        }
        // Two carriers that were taken for two orders have turned out to be one.
        fulfilled.retain(|key| sales.iter().all(|sale| sale.key != *key));
        sales.extend(fulfilled.into_iter().map(|key| self.void_sale(key)));
        sales
    }

    /// A purchase's own order, unless its invoice or payment says more of what was bought.
    fn best_told(&self, root: &Key, orders: &[Order]) -> Option<Order> {
        let (own, others) = orders.split_first()?;
        let worth = |order: &&Order| {
            let purchase = Subscription { provider: Some(root.provider), ..order.purchase.clone() };
            let is_known = self.catalog.map(&purchase).any(|line| grants(&line));
            (is_known, is_known && purchase.items.iter().any(|item| item.quantity.is_some()))
        };
        let other = others.iter().max_by_key(worth).filter(|other| worth(other) > worth(&own));
        let mut order = own.clone();
        if let Some(other) = other.filter(|_| own.purchase.plan.is_none()) {
            (order.purchase.items, order.refunds) =
                (other.purchase.items.clone(), other.refunds.clone());
        }
        Some(order)
    }

    fn void_sale(&self, key: Key) -> Sale {
        let before = self.stored.fulfilments.get(&key).cloned();
        Sale {
            id: key.id.clone(),
            key,
            packs: Packs::none(before.as_ref().map(|(_, before)| before)),
            before,
            source: Subscription::default(),
            is_state: false,
            replayed_at: None,
            goods: None,
            troubles: Vec::new(),
        }
    }

    fn sale(&self, root: &Key, key: Key, order: &Order, first_seen: Option<Time>) -> Sale {
        let (catalog, is_state) = (self.catalog, order.carriers.is_empty());
        let before = self.stored.fulfilments.get(&key).cloned();
        let done = before.as_ref().map(|(_, done)| done);
        let is_replayed = self.replayed == Some(notice_id(root, &order.id, Problem::LateLine));
        let replayed_at = done.map_or(is_replayed.then_some(self.now), |done| done.replayed_at);
        let mut source = Subscription { provider: Some(root.provider), ..order.purchase.clone() };
        let bought_at = source.bought_at().or(first_seen).unwrap_or(self.now);
        let delayed_to = replayed_at.or(order.paid_at);

        let policy = &catalog.policy;
        let is_reversed = (source.refunded && policy.on_refund == Verdict::Deny)
            || (source.disputed && policy.on_dispute == Verdict::Deny);
        let is_paid = source.status == Status::Active && !is_reversed;
        let mut packs = Packs::none(done);
        let (mut kept, mut goods, mut troubles) = (Vec::new(), Vec::new(), Vec::new());
        for item in std::mem::take(&mut source.items) {
            let alone = Subscription { items: [item.clone()].into(), plan: None, ..source.clone() };
            let Some(line) = catalog.map(&alone).next() else { continue };
            let (pack, quantity) =
                (packs.sell(&item, &line), item.quantity.or(source.quantity).unwrap_or(1));
            let mut refund = if is_paid { order.refund_of(&item) } else { Some(Share::All) };
            if let Some(Share::Part { refunded, paid }) = refund {
                let rule = Some(policy.on_partial_refund)
                    .filter(|_| pack.is_some() || line.pass.is_some());
                match (rule, paid) {
                    (Some(OnPartialRefund::ProRata), Some(paid)) if pack.is_none() => {
                        let pass = RefundedPass { price: line.name.into(), refunded, paid };
                        source.derived_mut().refunded_passes.push(pass);
                    }
                    (Some(OnPartialRefund::ProRata), Some(_)) => {}
                    (None | Some(OnPartialRefund::Allow), _) => refund = None,
                    _ => {
                        troubles.push((
                            Problem::PartlyRefunded,
                            share_in_words(refunded, paid, line.name),
                        ));
                        refund = None;
                    }
                }
            }
            let gives = pack.is_some()
                || (line.plan().is_some() && (is_state || self.is_sold_once(&item, &line)));
            if refund != Some(Share::All) && quantity > 0 {
                let is_ignored = item.prices.iter().any(|key| catalog.billing.ignores(key));
                match line.mapping {
                    _ if gives => goods.push(format!("{quantity} of {}", line.name)),
                    Mapping::Ignored if is_ignored || catalog.begins_subscription(&alone) => {}
                    // The state's own flag tells of it.
                    Mapping::Unmapped if is_state => {}
                    _ => troubles.push((Problem::UnmappedPrice, line.name.into())),
                }
            }
            match pack {
                Some(pack) => {
                    packs.add(&key, &pack, quantity, refund, delayed_to.unwrap_or(bought_at))
                }
                None if (gives || is_state) && order.refund_of(&item) != Some(Share::All) => {
                    kept.push(item)
                }
                None => {}
            }
        }
        source.items = kept.into();
        if catalog.map(&source).any(|line| line.pass.is_some()) {
            source.subscribed_at = Some(bought_at);
            source.starts_at = source.starts_at.or(delayed_to);
        }
        if packs.are_any() && catalog.map(&source).all(|line| line.mapping == Mapping::Ignored) {
            source.items = Box::default();
        }
        let goods = (!goods.is_empty()).then(|| goods.join(", "));
        Sale {
            key,
            id: order.id.clone(),
            before,
            packs,
            source,
            is_state,
            replayed_at,
            goods,
            troubles,
        }
    }

    /// A payment's line may name a subscription's price, which must not buy its plan for ever.
    fn is_sold_once(&self, item: &Item, line: &Line<'_>) -> bool {
        let lifetime = &self.catalog.by_lifetime_price;
        line.pass.is_some() || item.prices.iter().any(|key| lifetime.contains_key(key.as_str()))
    }

    /// Brings the account in line with the sale, and returns what is to be listed.
    pub(super) fn fulfil(&mut self, root: &Key, sale: &Sale, account: &Id) -> Result<Vec<Notice>> {
        let mut troubles = sale.troubles.clone();
        let mut done = sale.before.as_ref().map(|(_, done)| done.clone()).unwrap_or_default();
        if self.is_late(sale)? {
            troubles.extend(sale.goods.clone().map(|goods| (Problem::LateLine, goods)));
        } else {
            let former = sale.before.as_ref().map_or(account, |(former, _)| former);
            done.replayed_at = sale.replayed_at;
            troubles.extend(self.give_packs(&sale.packs, [former, account], &mut done)?);
            troubles.extend(self.put_source(root, sale, [former, account], &mut done));
            let is_same =
                sale.before.as_ref().map_or(done == Fulfilment::default(), |(former, before)| {
                    former == account && *before == done
                });
            if !is_same {
                self.write(Write::Fulfilment(sale.key.clone(), account.clone(), done));
            }
        }
        Ok(troubles
            .into_iter()
            .map(|trouble| Notice { payment: sale.id.clone(), trouble })
            .collect())
    }

    /// Whether it was paid while a release ran that dropped such lines, and nobody has replayed it.
    fn is_late(&self, sale: &Sale) -> Result<bool> {
        let is_new = !sale.is_state && sale.before.is_none() && sale.replayed_at.is_none();
        if !is_new || !(sale.packs.are_any() || sale.has_source()) {
            return Ok(false);
        }
        let read_from = self.stored.lines_read_from.ok_or(Need::LinesReadFrom)?;
        // Providers give whole seconds.
        Ok(sale
            .source
            .subscribed_at
            .is_some_and(|paid_at| paid_at.timestamp() < read_from.timestamp()))
    }

    /// Only a difference is written, so a pass that an operator deleted stays deleted.
    fn put_source(
        &mut self,
        root: &Key,
        sale: &Sale,
        [former, account]: [&Id; 2],
        done: &mut Fulfilment,
    ) -> Option<Trouble> {
        let (Key { provider, id }, catalog, now) = (&sale.key, self.catalog, self.now);
        let source = sale.has_source().then(|| sale.source.clone());
        let is_replaced = sale.is_state && sale.key == *root;
        if former == account && done.source == source {
            return None;
        }
        if done.source.take().is_some() && !is_replaced && (former != account || source.is_none()) {
            let facts = self.facts(former).get_or_insert_default();
            facts.remove_source(&facts.id_for(*provider, id));
        }
        let (source, facts) = (source?, self.facts(account).get_or_insert_default());
        let id = facts.id_for(*provider, id);
        let held = facts.subscription(&id);
        let (is_new, as_of) =
            (held.is_none(), held.and_then(|held| held.as_of).or(source.subscribed_at));
        // A term is dated by its payment, and not by the event's arrival.
        let paid_at = source
            .starts_at
            .or(source.subscribed_at)
            .filter(|_| is_new)
            .map_or(now, |at| at.min(now));
        // It must not replace a subscription that was imported without an id.
        let author = Author::Events { on_buyers_word: true };
        match facts.put(Subscription { id, as_of, ..source.clone() }, author, catalog, paid_at) {
            Ok(_) => done.source = Some(source),
            Err(invalid) => return Some((Problem::AccountFull, invalid.to_string())),
        }
        None
    }
}

impl Sale {
    pub(super) fn has_source(&self) -> bool {
        !self.is_state && !self.source.items.is_empty()
    }

    /// What to list while it has no account, unless nothing would come of one.
    pub(super) fn unlinked(&self) -> Option<Notice> {
        let matters = !self.is_state && (self.goods.is_some() || !self.troubles.is_empty());
        matters.then(|| Notice::new(&self.id, Problem::Unlinked, ""))
    }
}

fn grants(line: &Line<'_>) -> bool {
    matches!(line.mapping, Mapping::Plan(_) | Mapping::Pack(_))
}

fn share_in_words(refunded: u64, paid: Option<u64>, price: &str) -> String {
    let percent = paid.and_then(|paid| (u128::from(refunded) * 100).checked_div(paid.into()));
    format!("{} of {price}", percent.map_or("some".into(), |percent| format_compact!("{percent}%")))
}
