//! Whose a subject is.
//!
//! A buyer's word can give a subscription its first account. It never moves one.

use entitled_core::{Id, catalog::policy::Billing, provider::Provider};

use super::{Claimant, Customer, Subject};
use crate::{
    event::{Claim, Content, Reading},
    history::Outcome,
};

/// Everything that bears on whose a subject is.
pub(super) struct Leads<'a> {
    pub billing: &'a Billing,
    pub provider: Provider,
    pub events: &'a [(Id, Reading)],
    pub outcome: &'a Outcome,
    pub customer: &'a Customer,
    pub subject: &'a Subject,
}

pub(super) fn claimant(billing: &Billing, provider: Provider, claim: &Claim) -> Claimant {
    match claim {
        Claim::Buyer(_) if !billing.trust_checkout_data.contains(&provider) => Claimant::Buyer,
        _ => Claimant::Merchant,
    }
}

impl<'a> Leads<'a> {
    /// The account, and whether only a buyer says so. `docs/payments.md` gives the order.
    pub(super) fn holder(&self) -> Option<(&'a Id, bool)> {
        let Self { billing, outcome, customer, subject, .. } = *self;
        let is_trusted = billing.trust_checkout_data.contains(&self.provider);
        let link = |by| customer.account.as_ref().filter(|_| customer.claimed_by == by);
        let own_id = outcome.customer.as_ref().filter(|_| billing.customer_is_account);
        let held = subject.account.as_ref();
        // The customer's own id only fills in until the event of the purchase itself arrives.
        let buyer_may_place = held.is_none() || self.was_claimed_when_bought();

        let vouched = |account: Option<&'a Id>| account.map(|account| (account, false));
        let claimed = |account: Option<&'a Id>| account.map(|account| (account, true));
        let stays = held.map(|account| (account, subject.claimed_for.as_ref() == held));
        let leads = [
            vouched(subject.pinned_to.as_ref()),
            vouched(outcome.merchant_claim.as_ref()),
            vouched(outcome.buyer_claim.as_ref().filter(|_| is_trusted)),
            vouched(link(None)),
            stays.filter(|_| held != own_id),
            vouched(link(Some(Claimant::Merchant))),
            claimed(link(Some(Claimant::Buyer)).filter(|_| held.is_none())),
            claimed(outcome.buyer_claim.as_ref().filter(|_| buyer_may_place)),
            vouched(own_id),
        ];
        let (account, _) = leads.into_iter().flatten().next()?;
        Some((account, !leads.contains(&Some((account, false)))))
    }

    fn was_claimed_when_bought(&self) -> bool {
        let readings = || self.events.iter().map(|(_, reading)| reading);
        let began = readings().filter_map(|reading| reading.state().map(|_| reading.at)).min();
        readings()
            .filter(|reading| matches!(reading.claim, Some(Claim::Buyer(_))))
            .any(|reading| reading.content == Content::Checkout || Some(reading.at) == began)
    }
}
