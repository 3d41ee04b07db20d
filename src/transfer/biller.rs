//! The billing systems whose own exports are read: their headings, and what their rows mean.

use entitled_billing::providers;
use entitled_core::{
    input::value::squash, provider::Provider, source::placeholder, subscription::Status,
};
use strum::{Display, IntoStaticStr, VariantArray};

use super::{
    column::Meaning,
    field::Field,
    row::{Cells, Row},
};
use crate::wire::{ProtoEnum, pb};

#[derive(Debug, Clone, Copy, PartialEq, Display, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Biller {
    Stripe,
    Paddle,
    LemonSqueezy,
    Chargebee,
    /// Sends standard events, and has no headings of its own.
    Standard,
}

/// A heading, without case or punctuation. `Meaning::Spare` ones yield to any other column for their field.
type Heading = (&'static str, Meaning);

const STRIPE: &[Heading] = &[
    ("id", Meaning::Spare(Field::Subscription)),
    ("productid", Meaning::Product),
    ("startdate", Meaning::Field(Field::SubscribedAt)),
    ("created", Meaning::Spare(Field::SubscribedAt)),
    ("start", Meaning::Nothing),
    ("trialstart", Meaning::Nothing),
    // The status says that it is over.
    ("endedat", Meaning::Nothing),
    ("cancellationreason", Meaning::Nothing),
    ("cancellationfeedback", Meaning::Nothing),
    ("cancellationcomment", Meaning::Nothing),
];

const PADDLE: &[Heading] = &[
    ("id", Meaning::Spare(Field::Subscription)),
    ("productid", Meaning::Product),
    ("activerecurringproductnamelist", Meaning::Spare(Field::Plan)),
    ("startedat", Meaning::Field(Field::SubscribedAt)),
    ("trialendedat", Meaning::Field(Field::TrialEnd)),
    ("pastdueat", Meaning::Field(Field::PastDueSince)),
    ("endsat", Meaning::Field(Field::CancelAt)),
    ("currentbillingperiodstartsat", Meaning::Field(Field::PeriodStart)),
    ("currentbillingperiodendsat", Meaning::Field(Field::PeriodEnd)),
    ("nextbilledat", Meaning::Spare(Field::PeriodEnd)),
    ("createdat", Meaning::Nothing),
    ("trialstartedat", Meaning::Nothing),
    ("cancellationreason", Meaning::Nothing),
];

const LEMON_SQUEEZY: &[Heading] = &[
    ("id", Meaning::Spare(Field::Subscription)),
    ("variantid", Meaning::Field(Field::Price)),
    ("productid", Meaning::Product),
    ("renewsat", Meaning::Field(Field::PeriodEnd)),
    ("endsat", Meaning::Field(Field::CancelAt)),
    ("createdat", Meaning::Spare(Field::SubscribedAt)),
    ("updatedat", Meaning::Nothing),
    ("cancelled", Meaning::Nothing),
    ("billinganchor", Meaning::Nothing),
    ("statusformatted", Meaning::Nothing),
];

const CHARGEBEE: &[Heading] = &[
    ("id", Meaning::Spare(Field::Subscription)),
    // Merchants choose these ids themselves, and no event of Chargebee's needs a link.
    ("customerid", Meaning::Spare(Field::Account)),
    ("customersid", Meaning::Spare(Field::Account)),
    ("itempriceid", Meaning::Field(Field::Plan)),
    ("planname", Meaning::Spare(Field::Plan)),
    ("planquantity", Meaning::Field(Field::Quantity)),
    ("startdate", Meaning::Field(Field::StartsAt)),
    ("startedat", Meaning::Field(Field::SubscribedAt)),
    ("cancelledat", Meaning::Field(Field::CancelAt)),
    ("pausedate", Meaning::Field(Field::PauseAt)),
    ("nextbillingat", Meaning::Spare(Field::PeriodEnd)),
    ("createdat", Meaning::Spare(Field::SubscribedAt)),
    ("activatedat", Meaning::Nothing),
    ("updatedat", Meaning::Nothing),
    ("trialstart", Meaning::Nothing),
    ("trialendaction", Meaning::Nothing),
    ("resumedate", Meaning::Nothing),
    ("duesince", Meaning::Nothing),
    ("dueinvoicescount", Meaning::Nothing),
    ("totaldues", Meaning::Nothing),
    ("cancelreason", Meaning::Nothing),
    ("cancelreasoncode", Meaning::Nothing),
    ("cancelschedulecreatedat", Meaning::Nothing),
];

impl Biller {
    /// By headings that only its export has.
    pub fn of(headings: &[String]) -> Option<Self> {
        let names = Vec::from_iter(headings.iter().map(|it| squash(it)));
        let has = |name: &str| names.iter().any(|it| it == name);
        let any = |test: fn(&str) -> bool| names.iter().any(|it| test(it));
        let is_marked =
            |it: &String| squash(it.rsplit_once('(').unwrap_or_default().1) == "metadata";
        let signs = [
            (
                Self::Stripe,
                has("id")
                    && has("customerid")
                    && (headings.iter().any(is_marked) || has("currentperiodendutc")),
            ),
            (
                Self::Chargebee,
                any(|it| it.ends_with("currenttermend"))
                    && any(|it| it.ends_with("customerid") || it == "customersid"),
            ),
            (
                Self::Paddle,
                has("subscriptionstatus") && any(|it| it.starts_with("activerecurring")),
            ),
            (
                Self::LemonSqueezy,
                has("renewsat") && any(|it| it == "variantid" || it.starts_with("lemonsqueezy")),
            ),
        ];
        signs.into_iter().find(|it| it.1 && !has("provider")).map(|it| it.0)
    }

    pub fn provider(self) -> Option<Provider> {
        providers::named(self.into())
    }

    /// `None` leaves the heading to the usual names.
    pub fn meaning(self, heading: &str) -> Option<Meaning> {
        let (name, own) = (
            squash(heading),
            match self {
                Self::Stripe => STRIPE,
                Self::Paddle => PADDLE,
                Self::LemonSqueezy => LEMON_SQUEEZY,
                Self::Chargebee => CHARGEBEE,
                Self::Standard => return None,
            },
        );
        let numbered = |prefix| name.strip_prefix(prefix)?.parse().ok();
        let item =
            numbered("subscriptionitemsitempriceid").map(|it| Meaning::Item(it, Field::Price));
        let item = item
            .or(numbered("subscriptionitemsquantity").map(|it| Meaning::Item(it, Field::Quantity)));
        // As in `subscriptions.status`, `subscription[status]` and `subscription_status`.
        let bare = ["", "subscription", "subscriptions"].map(|prefix| name.strip_prefix(prefix));
        let find = |name: &str| {
            let known = own.iter().find(|it| it.0 == name).map(|it| it.1);
            known.or_else(|| Field::find(name).map(Meaning::Field))
        };
        // The customer's and the address's own columns.
        let is_foreign = ["customers.", "customer[", "addresses.", "shipping", "billing_address"];
        let is_foreign = is_foreign.iter().any(|it| heading.to_lowercase().starts_with(it));
        item.or_else(|| bare.into_iter().flatten().find_map(find))
            .or(is_foreign.then_some(Meaning::Nothing))
    }

    /// The beginning of each of its subscriptions' ids.
    pub fn id_prefix(self) -> &'static str {
        if matches!(self, Self::Stripe | Self::Paddle) { "sub_" } else { "" }
    }

    /// Restates a row of its export as the provider's own events would be read.
    pub fn restate(self, cells: &mut Cells) {
        let Some(status) = cells.get(Field::Status).map(squash) else { return };
        match (self, status.as_str()) {
            (Self::Standard, _) => return,
            (Self::Chargebee, "future") => cells.set(Field::Status, Some("incomplete")),
            (Self::Chargebee, "transferred") => cells.set(Field::Status, Some("canceled")),
            // Here it is the next retry, not the end of anything.
            (Self::LemonSqueezy, "pastdue") => drop(cells.take(Field::PeriodEnd)),
            _ => {}
        }
        // Each of these stays set for good, but matters only in its own status.
        if !status.contains("trial") {
            cells.take(Field::TrialEnd);
        }
        if status != "pastdue" {
            cells.take(Field::PastDueSince);
        }
    }
}

/// What a biller runs renews, unless it is to be cancelled first.
pub fn settle_renewal(it: &mut pb::Subscription) {
    let seconds = |time: Option<pbjson_types::Timestamp>| time.map(|it| it.seconds);
    let is_running = [Status::Active, Status::Trialing, Status::PastDue]
        .map(Status::to_wire)
        .contains(&it.status);
    // A cancellation or pause before the present period began was undone.
    for stop in [&mut it.cancel_at, &mut it.pause_at] {
        stop.take_if(|at| is_running && Some(at.seconds) <= seconds(it.period_start));
    }
    let end = seconds(it.period_end.or(it.trial_end));
    it.auto_renew =
        is_running && !it.one_time && it.cancel_at.is_none_or(|at| Some(at.seconds) > end);
}

/// Whether `next` differs from `row` only in what was bought, in which case that is added to it.
pub fn add_items(row: &mut Row, next: &Row) -> bool {
    let (Some(own), Some(other)) = (&mut row.subscription, &next.subscription) else {
        return false;
    };
    let without_goods = |it: &pb::Subscription| pb::Subscription {
        items: Vec::new(),
        quantity: None,
        period_start: None,
        period_end: None,
        ..it.clone()
    };
    let is_same = own.id == other.id
        && !placeholder::is_id(&own.id)
        && (&row.account, &row.customer) == (&next.account, &next.customer)
        && next.r#override.is_none()
        && next.top_up.is_none()
        && next.meter.is_none()
        && without_goods(own) == without_goods(other)
        && !other.items.is_empty()
        && other.items.iter().all(|new| own.items.iter().all(|old| old.prices != new.prices));
    if is_same {
        let own_end = other.period_end.filter(|end| Some(*end) != own.period_end);
        own.items
            .extend(other.items.iter().map(|it| pb::Item { period_end: own_end, ..it.clone() }));
    }
    is_same
}
