//! Whether overage that Stripe has taken will reach an invoice.
//!
//! Stripe takes a meter event for any customer, and bills it only through a metered price on a
//! running subscription. The stored subscriptions may not be all there are, so nothing is held back.

use std::collections::{BTreeMap, BTreeSet};

use entitled_billing::providers::stripe;
use entitled_core::{
    Id, Time,
    account::Facts,
    subscription::{Status, Subscription},
};

use super::Trouble;
use crate::{
    billing::stripe_meter::INVOICE_GRACE,
    store::{
        Result, Store,
        reports::{Report, Snag},
    },
};

/// The subscriptions of a report's customer, each with the account that holds it.
pub(super) struct Invoicing(Vec<(Id, Subscription)>);

impl Invoicing {
    pub async fn of(store: &Store, report: &Report) -> Result<Self> {
        let subjects =
            store.stripe_subjects(report.customer.as_deref().unwrap_or_default()).await?;
        let holders = Vec::from_iter(BTreeSet::from_iter(
            subjects.iter().map(|(_, account)| account.clone()),
        ));
        let records = holders.iter().zip(store.read_for_admin::<Facts>(&holders).await?);
        // An unreadable account must not hold up the reports of others.
        let facts = BTreeMap::from_iter(
            records.filter_map(|(account, record)| Some((account, record.ok()?.facts?))),
        );
        let held = subjects.iter().filter_map(|(subject, account)| {
            let facts = facts.get(account)?;
            let state = facts.subscription(&facts.id_for(stripe::NAME, subject))?;
            (!state.one_time).then(|| (account.clone(), state.clone()))
        });
        Ok(Self(held.collect()))
    }

    /// What the operator should know of a report that Stripe took at `now`.
    pub fn notice(&self, report: &Report, now: Time) -> Option<Trouble> {
        let running =
            Vec::from_iter(self.0.iter().filter(|(_, state)| is_invoiced(state, report.used_at)));
        if running.is_empty() && !self.0.is_empty() {
            return Some((Snag::CustomerLeft, String::new()));
        }
        let closings =
            Vec::from_iter(running.iter().flat_map(|(_, state)| closings(state, report.used_at)));
        // One that was imported by its plan's name may have any prices.
        let are_all_known =
            running.iter().all(|(_, state)| state.as_of.is_some() && !state.items.is_empty());
        if closings.is_empty() && !running.is_empty() && are_all_known {
            return Some((Snag::NoMeteredPrice, String::new()));
        }
        // A use after the end, while a renewal is awaited, falls into Stripe's next period.
        let own_end = report.end.filter(|end| report.used_at < *end && closings.is_empty());
        if closings.into_iter().flatten().chain(own_end).any(|end| now - end > INVOICE_GRACE) {
            return Some((Snag::SentLate, String::new()));
        }
        let others = running
            .iter()
            .map(|(account, _)| account.as_str())
            .filter(|account| *account != report.account);
        let others = Vec::from_iter(BTreeSet::from_iter(others));
        (!others.is_empty())
            .then(|| (Snag::SharedCustomer, format!("also the customer of {}", others.join(", "))))
    }
}

fn is_invoiced(state: &Subscription, used_at: Time) -> bool {
    matches!(state.status, Status::Active | Status::Trialing | Status::PastDue | Status::Unpaid)
        && state.cancel_at.is_none_or(|end| used_at < end)
}

/// For each metered item, which is one with no quantity: the latest that its period with the use
/// can have ended. `None` if that period is not reported yet.
fn closings(state: &Subscription, used_at: Time) -> impl Iterator<Item = Option<Time>> {
    state.items.iter().filter(|item| item.quantity.is_none()).map(move |item| {
        let end = item.period_end.or(state.period_end);
        // The only start that is stored is that of the item which renews soonest.
        let start = state.period_start.filter(|_| end == state.goods().next_renewal());
        start.into_iter().chain(end).find(|edge| used_at < *edge)
    })
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use entitled_core::subscription::Item;

    use super::*;

    fn day(count: i64) -> Time {
        Time::UNIX_EPOCH + TimeDelta::days(count)
    }

    #[test]
    fn late_goes_by_the_period_of_the_metered_item() {
        let item =
            |quantity, end: i64| Item { quantity, period_end: Some(day(end)), ..Item::default() };
        // The days on which the plan's and the metered item's periods end, and those of the use and its report.
        for (plan, metered, used, sent, is_late) in [
            (365, 60, 29, 31, true),
            (365, 60, 31, 59, false),
            (365, 60, 59, 61, true),
            (365, 60, 61, 63, false),
            (60, 365, 29, 61, false),
        ] {
            let state = Subscription {
                status: Status::Active,
                items: [item(Some(1), plan), item(None, metered)].into(),
                period_start: Some(day(30)),
                period_end: Some(day(365)),
                ..Subscription::default()
            };
            let report = Report {
                account: "acme".into(),
                used_at: day(used),
                end: Some(day(plan)),
                ..Report::default()
            };
            let notice = Invoicing(vec![("acme".into(), state)]).notice(&report, day(sent));
            assert_eq!(
                notice.map(|(snag, _)| snag),
                is_late.then_some(Snag::SentLate),
                "{used} {sent}"
            );
        }
    }
}
