//! Exports in the shapes that billing systems give them.

use entitled_core::subscription::Status;

use super::*;
use crate::{transfer::biller::Biller, wire::ProtoEnum};

const END: i64 = 4_073_544_000;

/// Its id, status, end, cancellation and whether it renews.
fn gist(it: &pb::Subscription) -> (&str, Status, Option<i64>, Option<i64>, bool) {
    let status = Status::from_wire("", it.status).unwrap().unwrap();
    let [end, stop] = [it.period_end, it.cancel_at].map(|time| time.map(|it| it.seconds));
    (&it.id, status, end, stop, it.auto_renew)
}

#[test]
fn stripes_export_keeps_its_ids_and_its_items() {
    let file = "id,Customer ID,Customer Email,Plan,Product ID,Quantity,Amount,Status,Created (UTC),\
        Current Period End (UTC),Trial End (UTC),Canceled At (UTC),Ended At (UTC),Cancel At Period End,\
        Cancellation Reason,account_id (metadata),plan (metadata)
sub_1,cus_1,a@example.com,price_pro,prod_pro,1,9.00,active,2026-01-01 10:00,2099-01-31 12:00,2026-01-15 10:00,,,false,,acme,x
sub_1,cus_1,a@example.com,price_seat,prod_seat,8,2.00,active,2026-01-01 10:00,2099-01-31 12:00,2026-01-15 10:00,,,false,,acme,x
sub_2,cus_2,b@example.com,price_old,prod_pro,1,9.00,active,2026-01-01 10:00,2099-01-31 12:00,,2026-05-01 10:00,,TRUE,,globex,
";
    let berlin =
        entitled_core::input::date::Rules { zone: chrono_tz::Europe::Berlin, ..Default::default() };
    let rows = read_with(file, Options { dates: berlin, ..Options::default() }).unwrap();
    let first = subscription(&rows, 0);
    assert_eq!((rows.len(), rows[0].account.as_str()), (2, "acme"));
    assert_eq!(
        rows[0].customer,
        Some(pb::Customer { provider: "stripe".into(), id: "cus_1".into() })
    );
    assert_eq!(
        (gist(first), first.trial_end),
        (("sub_1", Status::Active, Some(END), None, true), None)
    );
    let items = Vec::from_iter(first.items.iter().map(|it| (it.prices.join(" "), it.quantity)));
    assert_eq!(
        items,
        [("price_pro prod_pro".into(), Some(1)), ("price_seat prod_seat".into(), Some(8))]
    );
    assert_eq!(
        gist(subscription(&rows, 1)),
        ("sub_2", Status::Active, Some(END), Some(END), false)
    );
}

#[test]
fn a_customer_id_can_serve_as_the_account_and_still_be_linked() {
    let file = "id,Customer ID,Plan,Status,Current Period End (UTC)\nsub_1,cus_1,pro,active,2099-01-31 12:00\n";
    refused(file, "no column names the account; pass --column HEADING=account");
    let rows = read_with(file, renaming("Customer ID", "account")).unwrap();
    assert_eq!(
        (rows[0].account.as_str(), rows[0].customer.as_ref().unwrap().id.as_str()),
        ("cus_1", "cus_1")
    );
}

#[test]
fn chargebees_exports_are_read_in_each_of_their_forms() {
    let body = "s1,pro-USD,In Trial,31-Jan-2099 12:00,,,acme
s2,pro-USD,Non Renewing,,31-Jan-2099 12:00,31-Jan-2099 12:00,globex
s3,pro-USD,Cancelled,,31-Jan-2099 12:00,01-Jan-2026 00:00,initech
s4,pro-USD,Future,,,,hooli
";
    let forms = [
        "subscriptions.id,subscriptions.plan_id,subscriptions.status,subscriptions.trial_end,\
         subscriptions.current_term_end,subscriptions.cancelled_at,customers.id",
        "subscription[id],subscription_items[item_price_id][0],subscription[status],subscription[trial_end],\
         subscription[current_term_end],subscription[cancelled_at],customer[id]",
        "Subscription Id,Plan Id,Status,Trial End,Current Term End,Cancelled At,Customer Id",
    ];
    let all = forms.map(|headings| read(format!("{headings}\n{body}")).unwrap());
    let rows = &all[0];
    assert!(all.iter().all(|other| other == rows));
    assert_eq!((rows[0].account.as_str(), &rows[0].customer), ("acme", &None));
    assert_eq!(subscription(rows, 0).trial_end.unwrap().seconds, END);
    assert_eq!(gist(subscription(rows, 0)), ("s1", Status::Trialing, None, None, true));
    assert_eq!(gist(subscription(rows, 1)), ("s2", Status::Active, Some(END), Some(END), false));
    assert_eq!(
        [2, 3].map(|at| gist(subscription(rows, at)).1),
        [Status::Canceled, Status::Incomplete]
    );
}

#[test]
fn a_cancelled_lemon_squeezy_subscription_keeps_its_paid_time() {
    let paid = (Status::Active, Some(END), Some(END), false);
    let short = "account,plan,status,ends_at\nacme,pro,cancelled,2099-01-31 12:00\n";
    refused(short, "pass --provider lemonsqueezy");
    let named = Options { biller: Some(Biller::LemonSqueezy), ..Options::default() };
    for rows in [
        read_with(short, named),
        read(
            "account,plan,status,ends_at,provider\nacme,pro,cancelled,2099-01-31 12:00,lemonsqueezy\n",
        ),
        read(
            "id,account,variant_id,status,renews_at,ends_at\n5,acme,77,cancelled,2098-01-01,2099-01-31 12:00\n",
        ),
    ] {
        let rows = rows.unwrap();
        let (_, status, end, stop, renews) = gist(subscription(&rows, 0));
        assert_eq!((status, end, stop, renews), paid);
    }
    let over = read_with(short, renaming("ends_at", "period_end")).unwrap();
    assert_eq!(gist(subscription(&over, 0)).1, Status::Canceled);
}

#[test]
fn a_billers_running_subscription_needs_an_end_and_the_billers_id() {
    let paddle = "subscription_id,customer_id,subscription_status,active_recurring_product_name_list,account";
    let file = format!("{paddle}\nsub_1,ctm_1,active,Professional,acme\n");
    refused(&file, "use `entitled sync`, or pass --allow-endless");
    let rows = read(format!(
        "{paddle},next_billed_at\nsub_1,ctm_1,active,Professional,acme,2099-01-31 12:00\n"
    ))
    .unwrap();
    assert_eq!(gist(subscription(&rows, 0)), ("sub_1", Status::Active, Some(END), None, true));

    let own_ids = "id,account,plan,status,period_end\n17,acme,pro,active,2099-01-31\n";
    let stripe = Options { biller: Some(Biller::Stripe), ..Options::default() };
    assert!(read_with(own_ids, stripe).unwrap_err().contains("\"17\" is not the provider's id"));
    refused(&own_ids.replace("17", "sub_1"), "pass --column \"id\"=subscription");
}

#[test]
fn every_problem_with_the_headings_is_reported_at_once() {
    let error = read("Org,Customer ID,Plan,Paid Until,Renews\nacme,cus_1,pro,2099-01-31,yes\n")
        .unwrap_err();
    for part in ["\"Paid Until\"", "\"Renews\"", "=account", "pass --provider", "=status"] {
        assert!(error.contains(part), "{part}: {error}");
    }
    let rows = read_with(
        "account,plan,status,Payer\na,pro,active,cus_1\n",
        renaming("Payer", "stripe_customer_id"),
    );
    assert_eq!(rows.unwrap()[0].customer.as_ref().unwrap().provider, "stripe");
}
