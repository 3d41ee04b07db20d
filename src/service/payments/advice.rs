//! What to do about a listed event, for people.

use entitled_billing::{
    ledger::Whereabouts,
    providers::{has_api, stripe},
};
use entitled_core::text::quoted;

use super::{attention::is_of_subscription, key_variable};
use crate::store::{
    billing::{Flagged, Key, Problem},
    reports::Snag,
};

pub fn advice(flagged: &Flagged) -> String {
    let Flagged { event, about, has_payload } = flagged;
    let (problem, detail) = event.trouble.clone().unwrap_or((Problem::Unreadable, String::new()));
    let (provider, holder) = (event.subject.provider, about.account.as_deref().unwrap_or_default());
    match problem {
        Problem::Unreadable if *has_payload => {
            "Have the sender send it again, mended, and dismiss this one; or upgrade this service \
            and replay it."
                .into()
        }
        Problem::Unreadable => {
            "Its payload is not kept. Have it sent or synced again, then dismiss it.".into()
        }
        Problem::NeedsApi if !has_payload && !is_of_subscription(event) => {
            format!(
                "Its payload is no longer kept. Run `entitled sync {provider}`, then dismiss it."
            )
        }
        Problem::NeedsApi => {
            format!(
                "Start the server with a working {}; it is then fetched.",
                key_variable(provider)
            )
        }
        Problem::Unlinked => match &about.customer {
            Some(customer) => {
                format!(
                    "Run `entitled link ACCOUNT {provider} {}`; it is then applied.",
                    word(customer)
                )
            }
            None => {
                "It names neither an account nor a customer. Grant it by hand, then dismiss it."
                    .into()
            }
        },
        Problem::UnmappedPrice => format!(
            "Add {} to a plan's prices in the catalog (lifetime_prices, passes or a pack if it \
            is bought once), or to ignored_prices.",
            quoted(&detail)
        ),
        Problem::AmbiguousOrder if !has_api(provider) => {
            "Send its present state again, with a later timestamp or version.".into()
        }
        Problem::AmbiguousOrder => {
            format!(
                "Set {} to have it fetched, or wait for its next event.",
                key_variable(provider)
            )
        }
        Problem::OtherAccount => format!(
            "If the buyer is right, run {}; if not, dismiss it.",
            move_command(holder, &event.subject, &detail)
        ),
        Problem::Unconfirmed => format!(
            "If it is the subscription that was imported without an id, run {}; if not, dismiss it.",
            move_command(holder, &event.subject, holder)
        ),
        Problem::AccountFull => {
            "Delete some of the account's subscriptions or top-ups, whichever are too many, then replay it.".into()
        }
        Problem::Refunded | Problem::Disputed => {
            "Cancel the subscription at the provider if it should end. Then dismiss this.".into()
        }
        Problem::PartlyRefunded => {
            "The customer keeps all that the payment bought. If the refund was for some of that, \
            lower or delete it by hand. Then dismiss this."
                .into()
        }
        Problem::SpentAndReversed => {
            "What was unspent is taken back, but the customer had already used this much. A \
            feature with debt = true now owes it; for any other, bill it or suspend the account \
            if you want it back. Then dismiss this."
                .into()
        }
        Problem::PaidAfterEnd => {
            "The customer has paid, and has no access for it. Refund the payment, or give the time \
            with a new subscription or `entitled extend`, and dismiss this."
                .into()
        }
        Problem::Untraced => format!(
            "The customer keeps whatever the payment bought, since no event tells of that payment. \
            Run `entitled sync {provider}` with {} set, or resend the payment's events. If it \
            bought nothing here, or you have dealt with it by hand, dismiss this.",
            key_variable(provider)
        ),
        Problem::LateLine => format!(
            "The customer paid for this before the upgrade, and was given nothing. Run `entitled \
            events replay {}` to give it now; if support has made it good by hand, dismiss it.",
            event.id
        ),
        Problem::UnbilledOverage => {
            for_overage(event.kind.parse().unwrap_or(Snag::Failing), &event.id, holder)
        }
    }
}

fn for_overage(snag: Snag, id: &str, account: &str) -> String {
    const BY_HAND: &str = "bill it by hand and dismiss it";
    let key = key_variable(stripe::NAME);
    match snag {
        Snag::NoApiKey => format!("Start the server with {key}; it is then sent."),
        Snag::BadApiKey => {
            format!("Start the server with a {key} that may write meter events; it is then sent.")
        }
        Snag::NoCustomer => {
            let options_end = if account.starts_with('-') { "-- " } else { "" };
            format!(
                "Run `entitled link {options_end}{} stripe CUSTOMER`; it is then sent. Or {BY_HAND}.",
                word(account)
            )
        }
        Snag::SeveralCustomers => format!(
            "It is sent once just one of these has a running subscription on the account. Cancel \
            or move the others, or {BY_HAND}."
        ),
        Snag::Refused => {
            format!("Mend that in Stripe; it is tried again every minute. Or {BY_HAND}.")
        }
        Snag::Failing => "It is tried again every minute, and cannot count twice.".into(),
        Snag::OutcomeUnknown => format!(
            "Stripe may have it, and would no longer know a repeat. If the meter's events show it, \
            dismiss it; if not, run `entitled events replay --resend {id}`."
        ),
        Snag::TooOld => format!("Stripe takes no usage this old, so {BY_HAND}."),
        Snag::SentLate => "Stripe took it over an hour after its period ended. If that period's \
            invoice lacks it, bill it by hand. Then dismiss it."
            .into(),
        Snag::NoMeteredPrice => format!(
            "The customer used this, and Stripe will not invoice it, because none of their \
            subscriptions has a metered price. Add the meter's price to their subscription. That \
            bills only later use, so {BY_HAND}."
        ),
        Snag::CustomerLeft => format!(
            "The customer used this, and Stripe will not invoice it, because none of their \
            subscriptions is running. If they have a new one, run `entitled sync stripe`. If it \
            is owed, {BY_HAND}."
        ),
        Snag::SharedCustomer => "Stripe adds up the overage of all accounts with this customer, \
            and bills the sum on each subscription that has the meter's price. Give each account \
            a customer of its own, or keep that price on one subscription. Then dismiss it."
            .into(),
    }
}

/// For a subscription that did not follow its customer's link to `account`.
pub fn why_not_moved(found: &Whereabouts, account: &str) -> String {
    let why =
        if found.is_pinned { "It is pinned there" } else { "Its own data names that account" };
    format!("{why}. To move it, run {}.", move_command(&found.now, &found.subject, account))
}

fn move_command(from: &str, subject: &Key, to: &str) -> String {
    // Two providers may use the same id.
    let subscription = word(&format!("{}:{}", subject.provider, subject.id));
    let options_end = if from.starts_with('-') || to.starts_with('-') { "-- " } else { "" };
    format!("`entitled subscription move {options_end}{} {subscription} {}`", word(from), word(to))
}

/// One word of a command that is pasted into a shell. A buyer may have chosen the text.
fn word(text: &str) -> String {
    if text.chars().all(|it| it.is_alphanumeric() || " _-.:@/+=,".contains(it)) {
        return format!("\"{text}\"");
    }
    format!("'{}'", text.replace(char::is_control, "?").replace('\'', r"'\''"))
}
