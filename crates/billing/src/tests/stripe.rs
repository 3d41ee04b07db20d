use entitled_core::subscription::{Status, Subscription};
use serde_json::{Value, json};

use super::story::{self, day, fold, read, readings, reversed, time, with};
use crate::{adapter::Pin, event::Content, problem::Problem, providers::stripe};

fn state(events: &[&Value]) -> Subscription {
    story::state(stripe::NAME, events)
}

fn event(kind: &str, at: i64, object: Value) -> Value {
    json!({ "type": kind, "created": day(at), "data": { "object": object } })
}

fn subscription(at: i64, status: &str, (start, end): (i64, i64), more: Value) -> Value {
    let item = json!({ "price": "pro", "current_period_start": day(start), "current_period_end": day(end) });
    let object = json!({ "id": "sub_1", "status": status, "items": { "data": [item] } });
    event("customer.subscription.updated", at, with(object, more))
}

fn active(start: i64, end: i64) -> Value {
    subscription(start, "active", (start, end), json!({}))
}

/// In the shape from before Basil. Its payment is `pi_` and the day.
fn invoice(at: i64, end: i64, more: Value) -> Value {
    let object = json!({
        "id": format!("in_{at}"), "payment_intent": format!("pi_{at}"), "subscription": "sub_1",
        "created": day(at), "total": 100, "lines": { "data": [{ "period": { "end": day(end) } }] },
    });
    event("invoice.paid", at, with(object, more))
}

fn charge(at: i64, refunded: bool) -> Value {
    let object =
        json!({ "id": "ch_0", "payment_intent": "pi_0", "amount": 100, "refunded": refunded });
    event("charge.refunded", at, object)
}

fn refund(at: i64, id: &str, amount: i64, status: &str) -> Value {
    let object = json!({ "id": id, "payment_intent": "pi_0", "amount": amount, "status": status });
    event("refund.updated", at, object)
}

fn dispute(at: i64, status: &str, case_type: &str) -> Value {
    let details = json!({ "card": { "case_type": case_type } });
    let object = json!({ "id": "dp_0", "payment_intent": "pi_0", "status": status, "payment_method_details": details });
    event("charge.dispute.updated", at, object)
}

fn purchase(more: Value) -> Value {
    let object = json!({ "mode": "payment", "payment_intent": "pi_0", "payment_link": "plink_1" });
    event("checkout.session.completed", 0, with(object, more))
}

#[test]
fn a_reversal_is_for_the_period_of_its_invoice_in_either_shape() {
    let parent = json!({ "subscription_details": { "subscription": "sub_1" } });
    let basil =
        invoice(0, 30, json!({ "payment_intent": null, "subscription": null, "parent": parent }));
    let paid = json!({ "invoice": "in_0", "payment": { "payment_intent": "pi_0" } });
    let (join, old) = (event("invoice_payment.paid", 0, paid), invoice(0, 30, json!({})));
    for (payload, subject, whole) in
        [(&old, "pi_0", "sub_1"), (&basil, "in_0", "sub_1"), (&join, "pi_0", "in_0")]
    {
        let event = read(stripe::NAME, payload, &Pin::default()).unwrap();
        assert_eq!(
            (event.subject, event.reading.unwrap().part_of),
            (subject.into(), Some(whole.into()))
        );
    }
    for paid in [&[&old][..], &[&basil, &join]] {
        let after =
            |more: &[&Value]| state(&[&[&active(0, 30), &active(30, 60)], paid, more].concat());
        let refunded = after(&[&charge(31, true)]);
        assert_eq!(
            (&refunded.derived().refunded, refunded.refunded),
            (&reversed("ch_0", 30), false)
        );
        assert_eq!(after(&[&charge(31, false)]).derived().refunded, None);
        assert_eq!(
            after(&[&charge(31, true), &refund(32, "re_1", 100, "failed")]).derived().refunded,
            None
        );

        let open = dispute(31, "needs_response", "chargeback");
        assert_eq!(after(&[&open]).derived().disputed, reversed("dp_0", 30));
        assert_eq!(
            after(&[&open, &dispute(32, "lost", "chargeback")]).derived().disputed,
            reversed("dp_0", 30)
        );
        assert_eq!(after(&[&open, &dispute(32, "won", "chargeback")]).derived().disputed, None);
    }
}

#[test]
fn a_refund_stands_until_a_later_period_is_known_to_be_paid() {
    let stands = |more: &[&Value]| {
        let first = [&active(0, 30), &invoice(0, 30, json!({})), &charge(5, true)];
        state(&[&first, more].concat()).derived().refunded.is_some()
    };
    let second = |at, status| subscription(at, status, (30, 60), json!({}));
    let upgrade = invoice(10, 30, json!({ "billing_reason": "subscription_update" }));
    assert!(stands(&[&upgrade]), "an upgrade within the period");
    assert!(stands(&[&active(30, 60)]), "the renewal has not been tried yet");
    assert!(stands(&[&active(30, 60), &second(31, "past_due")]));
    assert!(!stands(&[&invoice(30, 60, json!({}))]));
    assert!(!stands(&[&second(31, "past_due"), &second(32, "active")]));
    assert!(!stands(&[&second(40, "active")]));
    assert!(!stands(&[&active(30, 60), &subscription(60, "past_due", (60, 90), json!({}))]));
    assert!(!stands(&[&active(10, 17), &invoice(10, 17, json!({}))]), "a shorter cycle was bought");
}

#[test]
fn a_subscription_whose_delayed_payment_failed_is_unpaid_until_one_succeeds() {
    let session = json!({ "mode": "subscription", "subscription": "sub_1", "invoice": "in_0", "payment_status": "unpaid", "client_reference_id": "acme" });
    let settled =
        |how, at| event(&format!("checkout.session.async_payment_{how}"), at, session.clone());
    let (began, failed) =
        (event("checkout.session.completed", 0, session.clone()), settled("failed", 4));
    let status = |more: &[&Value]| state(&[&[&active(0, 365), &began], more].concat()).status;
    assert_eq!(status(&[]), Status::Active);
    assert_eq!(status(&[&failed, &active(365, 730)]), Status::Unpaid);
    assert_eq!(status(&[&failed, &invoice(9, 365, json!({ "total": 0 }))]), Status::Unpaid);
    assert_eq!(status(&[&failed, &invoice(9, 365, json!({}))]), Status::Active);
    assert_eq!(status(&[&failed, &settled("succeeded", 4)]), Status::Active);
}

#[test]
fn a_subscription_whose_first_debit_fails_is_unpaid_with_no_checkout() {
    let unpaid = |kind: &str, more| {
        let first = json!({ "billing_reason": "subscription_create", "status": "open" });
        let failed = invoice(0, 365, with(first, more));
        with(failed, json!({ "type": format!("invoice.{kind}"), "created": day(4) }))
    };
    let status = |more: &[&Value]| state(&[&[&active(0, 365)], more].concat()).status;
    let failed = unpaid("payment_failed", json!({}));
    assert_eq!(status(&[&failed]), Status::Unpaid);
    assert_eq!(status(&[&unpaid("voided", json!({ "status": "void" }))]), Status::Unpaid);
    assert_eq!(status(&[&failed, &invoice(9, 365, json!({}))]), Status::Active);
    for harmless in [
        json!({ "collection_method": "send_invoice" }),
        json!({ "billing_reason": "subscription_update" }),
        json!({ "status": "void", "attempt_count": 0 }),
    ] {
        assert_eq!(status(&[&unpaid("payment_failed", harmless)]), Status::Active);
    }
    let [declined, retried] = [(4, "incomplete"), (5, "active")]
        .map(|(at, it)| subscription(at, it, (4, 369), json!({})));
    assert_eq!(state(&[&declined, &failed, &retried]).status, Status::Active);
}

#[test]
fn each_refund_of_a_purchase_goes_by_its_own_id() {
    let refunded = |more: &[&Value]| state(&[&[&purchase(json!({}))], more].concat()).refunded;
    let (first, failed) = (charge(1, true), refund(2, "re_1", 100, "failed"));
    assert!(!refunded(&[&first, &refund(1, "re_1", 100, "succeeded"), &failed]));
    assert!(refunded(&[&first, &failed, &charge(3, true), &refund(4, "re_1", 100, "failed")]));
    assert!(refunded(&[&first, &refund(1, "re_2", 100, "pending"), &failed]));
    let (partly, part) = (charge(1, false), refund(1, "re_1", 60, "succeeded"));
    assert!(!refunded(&[&partly, &part, &refund(2, "re_1", 60, "succeeded")]));
    assert!(refunded(&[&partly, &part, &refund(2, "re_2", 40, "succeeded")]));
}

#[test]
fn a_dispute_that_was_prevented_by_paying_back_is_a_refund() {
    for (case_type, is_refund) in [("resolution", true), ("block", false)] {
        let (open, closed) = (dispute(1, "needs_response", ""), dispute(2, "prevented", case_type));
        let bought = state(&[&purchase(json!({})), &open, &closed]);
        assert_eq!((bought.refunded, bought.disputed), (is_refund, false));
        let subscribed = state(&[&active(0, 30), &invoice(0, 30, json!({})), &open, &closed]);
        assert_eq!(subscribed.derived().refunded, reversed("dp_0", 30).filter(|_| is_refund));
        assert_eq!(subscribed.derived().disputed, None);
    }
}

#[test]
fn what_names_a_purchase_takes_the_quantity_of_its_line() {
    let bought = |price: &str, metadata: Value| {
        let lines = json!({ "data": [{ "price": price, "quantity": 5 }] });
        let bare = with(purchase(json!({ "metadata": metadata })), json!({ "created": day(1) }));
        let it = state(&[&bare, &purchase(json!({ "metadata": metadata, "line_items": lines }))]);
        json!([it.plan, it.quantity, it.items])
    };
    let item = |prices: Value| json!([null, null, [{ "prices": prices, "quantity": 5 }]]);
    assert_eq!(bought("inline", json!({})), item(json!(["plink_1", "inline"])));
    assert_eq!(
        bought("inline", json!({ "price": "pro" })),
        item(json!(["pro", "plink_1", "inline"]))
    );
    assert_eq!(bought("inline", json!({ "plan": "team" })), json!(["team", 5, []]));
    assert_eq!(bought("lifetime", json!({ "plan": "pro" })), item(json!(["lifetime"])));
}

#[test]
fn a_due_date_that_was_fetched_lasts_and_is_never_put_off() {
    let late = |at| subscription(at, "past_due", (0, 365), json!({}));
    let mut told = readings(stripe::NAME, &[&late(31), &late(32), &late(70)]);
    for (index, due) in [(0, 30), (2, 60)] {
        let Content::State(state) = &mut told[index].content else { panic!() };
        (state.fetched, state.subscription.past_due_since) = (true, Some(time(due)));
    }
    for known in 1..=3 {
        assert_eq!(fold(&told[..known]).past_due_since, Some(time(30)));
    }
}

#[test]
fn a_trial_end_is_kept_only_while_the_first_payment_fails() {
    for (status, start, kept) in
        [("past_due", 14, true), ("past_due", 44, false), ("active", 14, false)]
    {
        let told =
            subscription(start, status, (start, start + 30), json!({ "trial_end": day(14) }));
        assert_eq!(state(&[&told]).trial_end, kept.then_some(time(14)));
    }
}

#[test]
fn a_metered_item_has_no_quantity() {
    let price = json!({ "id": "pro", "recurring": { "usage_type": "metered" } });
    let items =
        json!({ "data": [{ "price": price, "quantity": 0, "current_period_end": day(30) }] });
    let told = subscription(0, "active", (0, 30), json!({ "items": items }));
    assert_eq!(state(&[&told]).items[0].quantity, None);
}

#[test]
fn a_connected_accounts_thin_event_is_ignored_unless_it_is_pinned() {
    let is_read = |context: Option<&str>, pin: &Pin| {
        let thin = json!({ "type": "v1.customer.subscription.updated", "context": context, "related_object": { "id": "sub_1" } });
        read(stripe::NAME, &thin, pin).is_some()
    };
    let keyed = Pin { has_api_key: true, ..Pin::default() };
    let pinned = Pin { connected_account: Some("acct_2".into()), ..Pin::default() };
    for (context, expected) in [
        (None, [true, true, false]),
        (Some("acct_2"), [false, true, true]),
        (Some("acct_1/acct_2"), [false, false, true]),
    ] {
        assert_eq!([&Pin::default(), &keyed, &pinned].map(|pin| is_read(context, pin)), expected);
    }
}

fn line(kind: &str, amount: i64, end: i64) -> Value {
    json!({ "type": kind, "price": { "id": "pro" }, "amount": amount, "period": { "end": day(end) } })
}

#[test]
fn a_refund_ends_no_period_that_cost_nothing() {
    let coupon =
        with(line("subscription", 900, 30), json!({ "discount_amounts": [{ "amount": 900 }] }));
    for (plan, ends) in [
        (line("subscription", 0, 30), false),
        (coupon, false),
        (line("subscription", 900, 30), true),
    ] {
        let paid =
            invoice(0, 30, json!({ "lines": { "data": [line("invoiceitem", 100, 0), plan] } }));
        let refunded = state(&[&active(0, 30), &paid, &charge(5, true)]);
        assert_eq!(refunded.derived().refunded.is_some(), ends);
    }
}

#[test]
fn a_payment_after_the_end_is_listed_unless_the_customer_had_what_it_is_for() {
    let is_listed = |before: &str, ended: i64, made: i64, lines: Value| {
        let over = subscription(ended, "canceled", (0, 30), json!({ "ended_at": day(ended) }));
        let paid = with(
            invoice(made, 30, json!({ "lines": { "data": lines } })),
            json!({ "created": day(40) }),
        );
        let events = [&subscription(1, before, (0, 30), json!({})), &over, &paid];
        story::problems(stripe::NAME, &events) == [Problem::PaidAfterEnd]
    };
    let period = || json!([line("subscription", 900, 30)]);
    assert!(is_listed("past_due", 14, 0, period()) && is_listed("past_due", 30, 0, period()));
    assert!(is_listed("active", 14, 0, period()));
    assert!(!is_listed("active", 30, 0, period()), "an invoice on terms");
    let usage_and_credit = json!([line("subscription", 500, 14), line("subscription", -400, 30)]);
    assert!(!is_listed("active", 14, 14, usage_and_credit));
    assert!(!is_listed("active", 14, 14, json!([line("invoiceitem", 100, 14)])));
}

#[test]
fn a_proration_is_listed_only_for_a_price_that_nothing_knows() {
    for (price, expected) in [("pro", vec![]), ("lost", vec![Problem::UnmappedPrice])] {
        let prorated =
            with(line("invoiceitem", 100, 30), json!({ "price": price, "proration": true }));
        let paid = invoice(9, 30, json!({ "lines": { "data": [prorated] } }));
        assert_eq!(story::problems(stripe::NAME, &[&active(0, 30), &paid]), expected);
    }
}
