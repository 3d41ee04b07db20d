//! Gives each of a family's orders once, however many events and subjects tell of it.

use entitled_core::{Id, catalog::Mapping, source::Author, subscription::Subscription};

use super::{Fulfilment, Key, Ledger, Need, Result, Write, notices::notice_id, sale::Sale};
use crate::{
    event::{Content, Reading},
    history::{
        Outcome,
        orders::{self, Order},
    },
    problem::{Notice, Problem, Trouble},
};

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

        let empty = |key: Key| {
            let before = self.stored.fulfilments.get(&key).cloned();
            Sale::empty(key, before)
        };
        let mut sales = Vec::new();
        if let Some((_, state)) = outcome.subscription.as_mut().filter(|(_, state)| state.one_time)
            && let Some(order) = self.best_told(root, &outcome.orders)
        {
            let states = events.iter().filter(|(_, reading)| reading.state().is_some());
            let first_seen = states.map(|(_, reading)| reading.at).min().unwrap_or(self.now);
            // Its invoice may have come first, and given it under its own name.
            let given = fulfilled.first().filter(|_| !self.stored.fulfilments.contains_key(root));
            let sale = empty(given.unwrap_or(root).clone()).of(&order, self.catalog, first_seen);
            *state = Subscription { as_of: state.as_of, ..sale.source.clone() };
            sales.push(sale);
        } else {
            for order in &outcome.orders {
                let given =
                    order.carriers.iter().find(|id| fulfilled.binary_search(&key(id)).is_ok());
                let mut sale = empty(key(given.or(order.carriers.first()).unwrap_or(&order.id)));
                if self.replayed == Some(notice_id(root, &order.id, Problem::LateLine)) {
                    sale.replayed_at.get_or_insert(self.now);
                }
                sales.push(sale.of(order, self.catalog, self.now));
            }
        }
        // Two carriers that were taken for two orders have turned out to be one.
        fulfilled.retain(|key| sales.iter().all(|sale| sale.key != *key));
        sales.extend(fulfilled.into_iter().map(empty));
        sales
    }

    /// A purchase's own order. If that only names what was bought, its invoice's lines fill it in,
    /// or else what its payment names.
    fn best_told(&self, root: &Key, orders: &[Order]) -> Option<Order> {
        let (own, others) = orders.split_first()?;
        let bought = |purchase: &Subscription| {
            let purchase = Subscription { provider: Some(root.provider), ..purchase.clone() };
            Vec::from_iter(self.catalog.map(&purchase).map(|line| match line.mapping {
                Mapping::Plan(plan) => Some(Some(plan.id.clone())),
                Mapping::Pack(pack) => Some(Some(pack.id.clone())),
                Mapping::Ignored => Some(None),
                Mapping::Unmapped => None,
            }))
        };
        let named = Vec::from_iter(bought(&own.purchase).into_iter().flatten().flatten());
        let other = others
            .iter()
            .find(|it| it.has_quantities())
            .or(others.first().filter(|_| named.is_empty()));
        let Some(other) = other.filter(|_| !own.has_quantities()) else { return Some(own.clone()) };

        let (mut order, lines) = (own.clone(), bought(&other.purchase));
        let mut items = other.purchase.items.to_vec();
        if named.into_iter().all(|name| lines.contains(&Some(Some(name)))) {
            order.purchase.plan = None;
        } else {
            // The name stands for the first line that the catalog does not know.
            let unknown = lines.iter().position(Option::is_none).map(|index| items.remove(index));
            order.purchase.quantity = unknown.and_then(|item| item.quantity);
            items.extend(own.purchase.items.iter().cloned());
        }
        order.purchase.items = items.into();
        order.refunds.extend(other.refunds.clone());
        Some(order)
    }

    /// A checkout need not be fetched once its invoice has told what it sold.
    pub(super) fn clear_checkouts(&mut self, root: &Key) {
        let is_checkout = |reading: &Reading| {
            reading.content == Content::Checkout
                || reading.state().is_some_and(|it| it.subscription.one_time)
        };
        let waiting = self
            .stored
            .events_of(root)
            .filter(|(.., row)| row.needs_api() && row.reading.as_ref().is_some_and(is_checkout));
        for (subject, id) in
            Vec::from_iter(waiting.map(|(subject, id, _)| (subject.clone(), id.clone())))
        {
            self.set_problem(&subject, &id, None);
        }
    }

    /// Brings the account in line with the sale, and returns what is to be listed.
    pub(super) fn fulfil(&mut self, root: &Key, sale: &Sale, account: &Id) -> Result<Vec<Notice>> {
        let mut troubles = sale.troubles.clone();
        let mut done = sale.before.as_ref().map(|(_, done)| done.clone()).unwrap_or_default();
        if self.is_late(sale)? {
            troubles.extend(
                (!sale.goods.is_empty()).then(|| (Problem::LateLine, sale.goods.join(", "))),
            );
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
            .map(|trouble| Notice { payment: sale.payment.clone(), trouble })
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
