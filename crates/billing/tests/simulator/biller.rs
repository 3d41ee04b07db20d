//! The billing system's side: what each act does to a subscription, and what it then reports.

use chrono::{Months, TimeDelta};

use super::{
    books::{Entry, What},
    life::{Act, Goods, Plan, Source, Time},
};

#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Status {
    Trialing,
    Active,
    PastDue,
    Paused,
    Canceled,
}

/// A subscription as its provider knows it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Contract {
    pub number: usize,
    pub goods: Goods,
    pub annual: bool,
    pub status: Status,
    pub bought_at: Time,
    pub first_billed_at: Option<Time>,
    pub anchor: Time,
    pub period: (Time, Time),
    pub trial_end: Option<Time>,
    pub collection_paused: bool,
    pub cancels: bool,
    pub ended_at: Option<Time>,
    pub card_expired: bool,
    /// The payment for the latest period that was paid.
    pub payment: Option<Payment>,
    /// `Refunded` or `Disputed`, with the payment.
    pub reversal: Option<(What, Payment)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Payment {
    pub at: Time,
    pub period: (Time, Time),
}

/// Something that the service is to be told.
#[derive(Debug, Clone, Copy)]
pub struct Report {
    pub at: Time,
    pub contract: Contract,
    pub news: News,
}

#[derive(Debug, Clone, Copy)]
pub enum News {
    Created,
    /// From this.
    Changed(Contract),
    /// `Paid`, `Refunded`, `Disputed` or `DisputeWon`.
    Money(What, Payment),
}

pub struct Biller {
    pub source: Source,
    pub now: Time,
    pub contracts: Vec<Contract>,
    pub reports: Vec<Report>,
    pub entries: Vec<Entry>,
}

impl Contract {
    /// Begins the period that follows `start`.
    fn roll(&mut self, start: Time) {
        let length = if self.annual { 12 } else { 1 };
        let mut ends = (1..).map(|count| self.anchor + Months::new(count * length));
        self.period = (start, ends.find(|end| *end > start).unwrap());
    }

    fn restart(&mut self, at: Time) {
        self.anchor = at;
        self.first_billed_at.get_or_insert(at);
        self.roll(at);
    }

    pub fn price(&self) -> String {
        format!("{}_{}", self.goods.0, if self.annual { "yearly" } else { "monthly" })
    }
}

impl Biller {
    pub fn new(source: Source, now: Time) -> Self {
        Self { source, now, contracts: Vec::new(), reports: Vec::new(), entries: Vec::new() }
    }

    /// Oldest first. Acts apply to the last.
    pub fn open(&self) -> Vec<Contract> {
        self.contracts.iter().copied().filter(|it| it.status != Status::Canceled).collect()
    }

    /// Renews what falls due. It may stop a little late, to see a renewal's payment through.
    pub fn run_until(&mut self, until: Time) {
        let next = |biller: &Self| biller.open().into_iter().min_by_key(|it| it.period.1);
        while let Some(due) = next(self).filter(|it| it.period.1 <= until.max(self.now)) {
            let now = self.now;
            self.now = due.period.1;
            self.renew(due);
            self.now = self.now.max(now);
        }
        self.now = until.max(self.now + TimeDelta::seconds(1));
    }

    /// Whether the provider has such an act, and the subscription is in a state for it.
    pub fn can(&self, act: Act) -> bool {
        use Source::{ByHand, LemonSqueezy, Paddle, Standard, Stripe};
        let (source, open) = (self.source, self.open());
        let Some(it) = open.last() else { return matches!(act, Act::Trial(..) | Act::Buy(_)) };
        let is_plain = !it.cancels && !it.collection_paused;
        let (is_active, on_trial) =
            (is_plain && it.status == Status::Active, is_plain && it.status == Status::Trialing);
        let is_paying = is_active && it.goods.0 > Plan::Free;
        let may_reverse = is_paying
            && it.reversal.is_none()
            && it.payment.is_some_and(|payment| payment.period == it.period);
        match act {
            Act::Trial(..) | Act::Buy(_) | Act::Touch => true,
            Act::PayEarly => on_trial,
            Act::Change(goods) => (is_active || on_trial) && goods != it.goods,
            Act::DeclinedUpgrade(goods) => is_active && goods.exceeds(it.goods),
            Act::GoAnnual | Act::DeclinedAnnual => is_paying && !it.annual,
            Act::CardExpires => is_paying || on_trial,
            Act::LateInvoice => is_paying,
            Act::Recover => it.status == Status::PastDue,
            Act::PauseCollection => is_paying && source == Stripe && it.reversal.is_none(),
            Act::Pause => is_paying && source != Stripe && it.reversal.is_none(),
            Act::Resume if it.collection_paused => true,
            // Paddle goes on with a period only while it lasts.
            Act::Resume => {
                let is_same = it.payment.is_some_and(|payment| payment.period == it.period);
                it.status == Status::Paused && (source != Paddle || is_same)
            }
            Act::ResumeAfresh => it.status == Status::Paused && source != LemonSqueezy,
            Act::Refund => may_reverse && source != ByHand,
            Act::Dispute => may_reverse && matches!(source, Stripe | Paddle | Standard),
            Act::WinDispute => it.reversal.is_some_and(|(what, _)| what == What::Disputed),
            Act::Cancel => source != LemonSqueezy || it.status == Status::PastDue,
            Act::CancelAtEnd => is_active || on_trial,
        }
    }

    pub fn act(&mut self, act: Act) {
        assert!(self.can(act), "{act:?} cannot happen now on {:?}", self.source);
        let (now, last) = (self.now, self.open().pop());
        let mut it = match (act, last) {
            (Act::Trial(goods, days), _) => return self.create(goods, Some(days)),
            (Act::Buy(goods), _) => return self.create(goods, None),
            (_, last) => last.unwrap(),
        };
        let leaves_free = it.goods.0 == Plan::Free;
        match act {
            Act::Trial(..) | Act::Buy(_) => {}
            Act::PayEarly => {
                it.trial_end = Some(now);
                self.charge_afresh(it, true);
            }
            Act::Change(goods) | Act::DeclinedUpgrade(goods) => {
                it.goods = goods;
                match (act, it.status) {
                    _ if leaves_free => self.charge_afresh(it, act == Act::Change(goods)),
                    (Act::Change(_), Status::Trialing) => self.change(it, What::OnTrial, false),
                    (Act::Change(_), _) => self.change(it, What::Paid, false),
                    _ => self.decline(it, false, now.timestamp() % 3),
                }
            }
            Act::GoAnnual | Act::DeclinedAnnual => {
                it.annual = true;
                self.charge_afresh(it, act == Act::GoAnnual);
            }
            Act::ResumeAfresh => self.charge_afresh(it, true),
            Act::CardExpires => self.contracts[it.number].card_expired = true,
            Act::LateInvoice => self.decline(it, false, 0),
            Act::Recover => self.pay(it, false),
            Act::PauseCollection => self.change(
                Contract { collection_paused: true, ..it },
                What::CollectionPaused,
                false,
            ),
            Act::Pause => {
                self.change(Contract { status: Status::Paused, ..it }, What::Paused, false)
            }
            Act::Resume => {
                (it.status, it.collection_paused) = (Status::Active, false);
                self.change(it, What::Resumed, false);
            }
            Act::Refund => self.reverse(it, What::Refunded),
            Act::Dispute => self.reverse(it, What::Disputed),
            Act::WinDispute => self.reverse(it, What::DisputeWon),
            Act::Cancel => self.end(it),
            Act::CancelAtEnd => {
                self.change(Contract { cancels: true, ..it }, What::SetToEnd, false)
            }
            Act::Touch => self.report(it),
        }
    }

    fn create(&mut self, goods: Goods, trial_days: Option<i64>) {
        let now = self.now;
        let mut it = Contract {
            number: self.contracts.len(),
            goods,
            annual: false,
            status: Status::Trialing,
            bought_at: now,
            first_billed_at: None,
            anchor: now,
            period: (now, now),
            trial_end: trial_days.map(|days| now + TimeDelta::days(days)),
            collection_paused: false,
            cancels: false,
            ended_at: None,
            card_expired: false,
            payment: None,
            reversal: None,
        };
        let Some(end) = it.trial_end else { return self.charge_afresh(it, true) };
        it.period.1 = end;
        // Only Stripe knows its billing anchor during a trial.
        if self.source == Source::Stripe {
            it.anchor = end;
        }
        self.change(it, What::OnTrial, false);
    }

    fn renew(&mut self, mut it: Contract) {
        let gives_up = matches!(self.source, Source::Paddle | Source::LemonSqueezy);
        if it.cancels || (it.status == Status::PastDue && gives_up) {
            return self.end(it);
        }
        if it.status == Status::Trialing {
            it.restart(self.now);
        }
        it.roll(self.now);
        match it.status {
            // Paddle has no periods while it is paused.
            Status::Paused if self.source == Source::Paddle => self.contracts[it.number] = it,
            Status::Paused | Status::PastDue => self.change(it, What::Unbilled, false),
            _ if it.collection_paused => self.change(it, What::Unbilled, false),
            _ if it.card_expired => self.decline(it, false, 3600),
            _ => self.pay(it, false),
        }
    }

    fn charge_afresh(&mut self, mut it: Contract, succeeds: bool) {
        it.restart(self.now);
        if succeeds { self.pay(it, true) } else { self.decline(it, true, self.now.timestamp() % 3) }
    }

    fn pay(&mut self, mut it: Contract, restarts: bool) {
        (it.status, it.card_expired) = (Status::Active, false);
        let is_new =
            it.goods.0 > Plan::Free && it.payment.is_none_or(|old| old.period != it.period);
        let payment = Payment { at: self.now, period: it.period };
        if is_new {
            it.payment = Some(payment);
        }
        self.change(it, What::Paid, restarts);
        if is_new {
            self.reports.push(Report {
                at: self.now,
                contract: it,
                news: News::Money(What::Paid, payment),
            });
        }
    }

    /// Stripe may report the change first, and its failure so many seconds later.
    fn decline(&mut self, it: Contract, restarts: bool, delay: i64) {
        if self.source == Source::Stripe && delay > 0 {
            self.report(Contract { status: Status::Active, ..it });
            self.now += TimeDelta::seconds(delay - i64::from(delay == 1));
        }
        self.change(Contract { status: Status::PastDue, ..it }, What::Declined, restarts);
    }

    fn reverse(&mut self, mut it: Contract, what: What) {
        let payment = it.reversal.map(|(_, payment)| payment).or(it.payment).unwrap();
        it.reversal = Some((what, payment));
        self.contracts[it.number] = it;
        self.reports.push(Report { at: self.now, contract: it, news: News::Money(what, payment) });
        self.enter(it, what, false);
    }

    fn end(&mut self, it: Contract) {
        let ended = Contract { status: Status::Canceled, ended_at: Some(self.now), ..it };
        self.change(ended, What::Ended, false);
    }

    fn change(&mut self, it: Contract, what: What, restarts: bool) {
        self.report(it);
        self.enter(it, what, restarts);
    }

    fn report(&mut self, it: Contract) {
        let news = match self.contracts.get_mut(it.number) {
            Some(old) => News::Changed(std::mem::replace(old, it)),
            None => {
                self.contracts.push(it);
                News::Created
            }
        };
        self.reports.push(Report { at: self.now, contract: it, news });
    }

    fn enter(&mut self, it: Contract, what: What, restarts: bool) {
        let Contract { number, goods, period, anchor, .. } = it;
        let at = self.now;
        self.entries.push(Entry {
            subscription: number,
            at,
            what,
            goods,
            period,
            anchor,
            restarts,
        });
    }
}
