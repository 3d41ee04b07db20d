//! A grant: one plan or add-on that a source gives, and where it stands at any instant.

use chrono::TimeDelta;

use crate::{
    Time,
    catalog::Plan,
    decide::Code,
    period::{Cycle, after},
    source::SourceRef,
    subscription::Status,
};

/// Derived from a source and the catalog, and never stored.
#[derive(Clone)]
pub struct Grant<'a> {
    pub plan: &'a Plan,
    pub quantity: u32,
    pub source: SourceRef<'a>,
    pub basis: Basis,
    /// Answers repeat it. No rule may read it.
    pub status: Status,
    pub starts_at: Option<Time>,
    pub life: Life,
    /// The end of what was paid for, or of the retries of a failed payment.
    pub end: Option<Time>,
    /// A scheduled cancellation or pause, with the reason that follows it.
    pub stop: Option<(Time, Code)>,
    /// For how long after `end` a renewal is awaited.
    pub leeway: TimeDelta,
    pub renews: bool,
    /// Set if the grants of its plan take turns, as passes do.
    pub turn: Option<Turn>,
    /// It gives only the units that no other grant of its plan gives, as an extension does.
    pub is_fallback: bool,
    pub change: Change,
    pub term: Term,
}

/// On what footing a grant is held.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Basis {
    Payment,
    Trial,
    /// A payment has failed, and has not been made good.
    Arrears,
    /// The very first payment has not been made.
    Checkout,
    Unknown,
}

/// How long a grant is live once it has begun. Longer is greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Life {
    Over(Code),
    /// Live at this instant, and lapsed right after it.
    Through(Time),
    Endless,
}

#[derive(Clone, Copy)]
pub struct Turn {
    pub end: Time,
    /// When the next grant takes over.
    pub next_start: Option<Time>,
}

/// Where a grant stands if its source has changed goods within a period that was paid for.
#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    None,
    /// It is of the goods that were paid for earlier.
    Before,
    /// It is of the present goods.
    After,
}

/// What a grant's allowances go by.
#[derive(Clone, Copy, Default)]
pub struct Term {
    pub cycle: Cycle,
    /// When it was first paid for. `None` for a trial, a gift of time or the free plan.
    pub paid_since: Option<Time>,
    pub bought_at: Option<Time>,
    /// When its first period began.
    pub began: Option<Time>,
    /// In arrears, the start of the period that has not been paid for.
    pub owed_from: Option<Time>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stage {
    Running,
    RenewalPending,
    Grace,
    PastDue,
    Lapsed(Code),
}

impl<'a> Grant<'a> {
    /// One that is paid for, and that nothing begins or ends. A source narrows it from there.
    pub fn endless(source: SourceRef<'a>, plan: &'a Plan, quantity: u32) -> Self {
        Self {
            plan,
            quantity,
            source,
            basis: Basis::Payment,
            status: Status::Active,
            starts_at: None,
            life: Life::Endless,
            end: None,
            stop: None,
            leeway: TimeDelta::zero(),
            renews: false,
            turn: None,
            is_fallback: false,
            change: Change::None,
            term: Term::default(),
        }
    }

    /// `None` before it has begun, and once the next turn has taken over.
    pub fn stage(&self, at: Time) -> Option<Stage> {
        let next_start = self.turn.and_then(|turn| turn.next_start);
        if self.starts_at > Some(at) || next_start.is_some_and(|next| at >= next) {
            return None;
        }
        Some(match (self.life, self.stop, self.end) {
            (Life::Over(code), ..) => Stage::Lapsed(code),
            (Life::Endless, ..) => Stage::Running,
            (_, Some((stop, code)), _) if at > stop => Stage::Lapsed(code),
            (Life::Through(last), ..) if at > last => Stage::Lapsed(self.basis.runs_out_as()),
            _ if self.basis == Basis::Arrears => Stage::PastDue,
            (.., Some(end)) if at > end && at <= after(end, self.leeway) => Stage::RenewalPending,
            (.., Some(end)) if at > end => Stage::Grace,
            _ => Stage::Running,
        })
    }

    pub fn is_live(&self, at: Time) -> bool {
        self.stage(at).is_some_and(|stage| !matches!(stage, Stage::Lapsed(_)))
    }

    /// Whether the account is known to have had the use of it.
    pub fn was_held(&self) -> bool {
        !matches!(self.basis, Basis::Checkout | Basis::Unknown)
    }

    /// The start of the period that it is in, if that period has not been paid for.
    pub fn unpaid_from(&self, at: Time) -> Option<Time> {
        match self.stage(at)? {
            Stage::RenewalPending | Stage::Grace => self.end,
            Stage::PastDue => self.term.owed_from,
            _ => None,
        }
    }

    pub fn expires_at(&self) -> Option<Time> {
        self.or_stop(self.end)
    }

    /// The last instant at which it is live, if the clock ends it.
    pub fn last_live(&self) -> Option<Time> {
        if let Life::Through(last) = self.life { Some(last) } else { None }
    }

    /// The last instant of each stage.
    pub fn stage_ends(&self) -> impl Iterator<Item = Time> {
        let last = self.last_live();
        let ends = [self.end, self.end.map(|end| after(end, self.leeway)), last];
        ends.into_iter().flatten().filter(move |end| Some(*end) <= last)
    }

    pub fn will_simply_renew(&self) -> bool {
        self.basis == Basis::Payment && self.is_set_to_renew()
    }

    /// A trial may be too, and its customer is still warned of its end.
    pub fn is_set_to_renew(&self) -> bool {
        let stops_first = self.stop.is_some_and(|(stop, _)| self.end.is_none_or(|end| stop <= end));
        self.renews && !stops_first
    }

    /// The earlier of `time` and its scheduled stop.
    pub fn or_stop(&self, time: Option<Time>) -> Option<Time> {
        time.into_iter().chain(self.stop.map(|(stop, _)| stop)).min()
    }
}

impl Basis {
    /// The reason for a lapse that nobody asked for.
    pub fn runs_out_as(self) -> Code {
        match self {
            Self::Arrears => Code::PaymentRequired,
            Self::Trial => Code::TrialExpired,
            _ => Code::SubscriptionExpired,
        }
    }
}
