//! One life: the biller tells the books at once, and the service late and out of order.

use std::fmt::Write;

use chrono::TimeDelta;
use entitled_billing::problem::Problem;
use entitled_core::catalog::Catalog;
use serde_json::Value;

use super::{
    biller::Biller,
    books::Books,
    events,
    life::{Act, Position, Rules, Source, Time},
    service::Service,
};

pub struct Run<'a> {
    pub biller: Biller,
    pub books: Books,
    pub service: Service<'a>,
    /// Every event so far. Its index is its id.
    pub events: Vec<Value>,
    /// Those that have never been delivered.
    pub pending: Vec<usize>,
    pub deliveries: u64,
    pub comparisons: u64,
    story: String,
}

impl<'a> Run<'a> {
    pub fn new(source: Source, rules: Rules, catalog: &'a Catalog, start: Time) -> Self {
        Self {
            biller: Biller::new(source, start),
            books: Books::new(rules, source != Source::LemonSqueezy),
            service: Service::new(catalog),
            events: Vec::new(),
            pending: Vec::new(),
            deliveries: 0,
            comparisons: 0,
            story: format!("{source:?}, {rules:?}\n"),
        }
    }

    pub fn wait_until(&mut self, at: Time) {
        self.biller.run_until(at);
        self.collect();
    }

    pub fn act(&mut self, act: Act) {
        self.tell(format_args!("{act:?}"));
        self.biller.act(act);
        self.collect();
    }

    pub fn deliver(&mut self, order: &[usize]) {
        let Some(provider) = self.biller.source.provider() else { return };
        self.tell(format_args!("delivered {order:?}"));
        for index in order {
            self.deliveries += 1;
            let now = self.biller.now + TimeDelta::microseconds(self.deliveries as i64 * 10);
            self.service.receive(provider, &format!("evt_{index}"), &self.events[*index], now);
        }
        self.pending.retain(|index| !order.contains(index));
    }

    /// Only a service that has had every event is held to the books. An error tells the life.
    pub fn compare(&mut self) -> Result<Position, String> {
        assert_eq!(self.pending, [0; 0]);
        self.comparisons += 1;
        let now = self.biller.now;
        if let Some(trouble) = self
            .service
            .database
            .listed()
            .find(|it| !it.0.is_reversal() && it.0 != Problem::AmbiguousOrder)
        {
            return Err(self.failure(format_args!("{trouble:?} is listed")));
        }
        let (given, due) = (self.service.position(now), self.books.position(now));
        if given == due {
            return Ok(given);
        }
        Err(self.failure(format_args!("the service gives {given:?}\nthe books allow   {due:?}")))
    }

    pub fn spend(&mut self, quantity: u64) -> Result<(), String> {
        let now = self.biller.now;
        self.tell(format_args!("uses {quantity}"));
        match (self.service.spend(quantity, now), self.books.spend(quantity, now)) {
            (allowed, fits) if allowed == fits => self.compare().map(drop),
            (allowed, _) => Err(self.failure(format_args!("wrongly allowed: {allowed}"))),
        }
    }

    pub fn failure(&self, what: std::fmt::Arguments<'_>) -> String {
        let terms = self.service.facts().subscriptions().map(|held| (&held.id, held.paid_since()));
        let terms = Vec::from_iter(terms);
        format!("{}{} {what}\nits terms are {terms:?}", self.story, self.biller.now)
    }

    fn collect(&mut self) {
        for entry in self.biller.entries.drain(..) {
            let (at, number, end) = (entry.at, entry.subscription, entry.period.1);
            writeln!(self.story, "{at}   #{number} {:?}, period ends {end}", entry.what).unwrap();
            self.books.enter(entry);
        }
        for report in self.biller.reports.drain(..) {
            if self.biller.source == Source::ByHand {
                // The last write wins, so these come in order. Each is made twice.
                for written in events::by_hand(&report).iter().flat_map(|it| [it, it]) {
                    self.deliveries += 1;
                    self.service.write(written.clone(), report.at);
                }
            } else if let Some(event) = events::of(self.biller.source, &report) {
                writeln!(self.story, "{}     event {}", report.at, self.events.len()).unwrap();
                self.pending.push(self.events.len());
                self.events.push(event);
            }
        }
    }

    fn tell(&mut self, what: std::fmt::Arguments<'_>) {
        writeln!(self.story, "{} {what}", self.biller.now).unwrap();
    }
}
