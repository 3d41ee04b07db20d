//! The random writes that make an account, and the random questions that it is asked.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    super::orders::Order,
    catalogs::{COUNTED, SWITCHES},
    dice::{Dates, chance, maybe, pick, without_nulls},
};
use crate::{
    message,
    support::{
        DAY,
        events::{Moment, PROVIDERS, with},
        iso, pb,
    },
};

/// Stands for the account's id in a write, so that a story can be played again on another.
pub const ACCOUNT: &str = "@ACCOUNT";

const PLANS: &[&str] =
    &["free", "basic", "pro", "pro", "team", "team", "pro@v1", "old_team", "extra", "bonus"];
const PRICES: &[&str] = &[
    "price_free",
    "price_basic",
    "price_pro",
    "price_pro",
    "price_team",
    "price_team",
    "price_v1",
    "price_extra",
    "price_bonus",
    "price_unmapped",
];
const ONE_TIME: &[&str] =
    &["pass_pro", "pass_pro", "pass_pro", "pass_team", "pass_v1", "life_pro", "life_extra"];
const ENDED: &[&str] = &["unpaid", "incomplete", "paused", "canceled", "expired", "unknown"];

/// `Service/Method` or a provider's name, and the body to send there.
pub type Write = (&'static str, Value);

pub struct Story {
    dates: Dates,
    pub writes: Vec<Write>,
    pub has_webhooks: bool,
    /// The last state of each subscription that is kept by hand.
    by_hand: BTreeMap<&'static str, Value>,
}

fn status() -> &'static str {
    let live = ["active", "active", "active", "trialing", "past_due"];
    if chance(75) { pick(&live) } else { pick(ENDED) }
}

fn quantity() -> Value {
    maybe(40, pick(&[0, 1, 2, 3, 7]))
}

fn top_up_id() -> &'static str {
    pick(&["first", "second", "third"])
}

impl Story {
    pub fn new(dates: Dates) -> Self {
        let (writes, by_hand) = (Vec::new(), BTreeMap::new());
        let mut story = Self { dates, writes, has_webhooks: chance(45), by_hand };
        for _ in 0..pick(&[0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 8, 12]) {
            // Most other writes need an account, which the first few kinds make.
            match fastrand::u8(..if story.writes.is_empty() { 11 } else { 23 }) {
                0..=2 if story.has_webhooks => story.reported_life(),
                3..=5 if story.has_webhooks => story.order(),
                0..=6 => story.subscription_by_hand(),
                7 => story.purchase_by_hand(),
                8 => story.placeholder(),
                9 => story.top_up(),
                10 => story.account_state(),
                11 | 12 => story.extension(),
                13 | 14 => story.r#override(),
                15 => story.imported_count(),
                16 => story.deletion(),
                17 => story.top_up(),
                _ => story.usage(),
            }
        }
        if chance(5) {
            story.account_state();
        }
        story
    }

    fn call(&mut self, method: &'static str, request: Value) {
        self.writes.push((method, without_nulls(with(request, json!({ "account": ACCOUNT })))));
    }

    fn import(&mut self, row: Value) {
        let rows = [without_nulls(with(row, json!({ "account": ACCOUNT })))];
        self.writes.push(("AdminService/ImportAccounts", json!({ "rows": rows })));
    }

    /// The fields that the API and the standard event share.
    fn terms(&self) -> Value {
        let dates = self.dates;
        json!({
            "quantity": quantity(), "auto_renew": chance(50),
            "starts_at": maybe(35, if chance(80) { dates.past() } else { dates.end() }),
            "period_start": maybe(55, dates.past()), "period_end": maybe(80, dates.end()),
            "trial_end": maybe(35, dates.end()), "past_due_since": maybe(30, dates.past()),
            "cancel_at": maybe(15, dates.end()), "pause_at": maybe(7, dates.end()),
            "subscribed_at": maybe(35, dates.past()), "anchor": maybe(25, dates.past()),
            "refunded": maybe(5, true), "disputed": maybe(5, true),
        })
    }

    fn subscription(&self, id: &str) -> Value {
        let item = || {
            let period_end = maybe(20, self.dates.end());
            json!({ "prices": [pick(PRICES)], "quantity": quantity(), "period_end": period_end })
        };
        let items = chance(30).then(|| Vec::from_iter((0..pick(&[1, 2, 3])).map(|_| item())));
        let own = json!({
            "id": id, "status": format!("SUBSCRIPTION_STATUS_{}", status().to_uppercase()),
            "plan": items.is_none().then(|| pick(PLANS)), "items": items,
            "collection_paused": maybe(10, true),
        });
        with(self.terms(), own)
    }

    /// A later state keeps most of the one before, as in a renewal or a change of plan.
    fn subscription_by_hand(&mut self) {
        let id = pick(&["main", "main", "main", "second", "third"]);
        let mut subscription = self.subscription(id);
        if let Some(before) = self.by_hand.get(id) {
            let keeps_goods = chance(50);
            for (name, field) in before.as_object().unwrap() {
                let is_kept = match name.as_str() {
                    "plan" | "items" => keeps_goods,
                    "status" => chance(30),
                    _ => chance(80),
                };
                if is_kept {
                    subscription[name] = field.clone();
                }
            }
        }
        self.by_hand.insert(id, subscription.clone());
        if chance(20) {
            self.import(json!({ "subscription": subscription }));
        } else {
            self.call("AdminService/PutSubscription", json!({ "subscription": subscription }));
        }
    }

    fn purchase_by_hand(&mut self) {
        for _ in 0..pick(&[1, 2, 3]) {
            let purchase = json!({
                "id": format!("bought{}", fastrand::u8(..4)), "one_time": true,
                "status": pick(&[2, 2, 2, 2, 2, 7]),
                "items": [{ "prices": [pick(ONE_TIME)], "quantity": quantity() }],
                pick(&["starts_at", "subscribed_at"]): maybe(80, self.dates.past()),
                "period_end": maybe(10, self.dates.end()),
                "refunded": maybe(12, true), "disputed": maybe(8, true),
            });
            self.call("AdminService/PutSubscription", json!({ "subscription": purchase }));
        }
    }

    fn placeholder(&mut self) {
        let provider = chance(70).then(|| pick(&PROVIDERS));
        let id = pick(&["imported", "imported", "imported:extra", "imported:team"]);
        let customer =
            provider.map(|name| json!({ "provider": name, "id": format!("cus_{ACCOUNT}") }));
        let subscription = with(self.subscription(id), json!({ "provider": provider }));
        self.import(json!({ "subscription": subscription, "customer": customer }));
        if let Some(provider) = provider.filter(|_| self.has_webhooks && chance(60)) {
            self.life_at(provider);
        }
    }

    fn account_state(&mut self) {
        if chance(35) {
            return self.call("EntitlementService/CreateAccount", json!({}));
        }
        let account = json!({
            "id": ACCOUNT, "state": pick(&[1, 1, 1, 1, 2, 3, 4]), "beta": chance(20), "in_setup": chance(50),
        });
        self.writes.push(("AdminService/PutAccount", json!({ "account": account })));
    }

    fn extension(&mut self) {
        let duration = format!("{}s", DAY * pick(&[1, 3, 7, 30]));
        self.call("AdminService/ExtendAccess", json!({ "duration": duration }));
    }

    fn r#override(&mut self) {
        let (feature, amount) = (pick(&COUNTED), pick(&[0, 3, 50, 400]));
        let mut exception = match fastrand::u8(..6) {
            0 | 1 => json!({ "feature": pick(&SWITCHES), "allow": chance(50) }),
            2 => json!({ "feature": feature, "allow": chance(50) }),
            3 => json!({ "feature": feature, "limit": amount, "cap": maybe(20, amount * 2) }),
            4 => json!({ "feature": feature, "extra": amount }),
            _ => json!({ "feature": feature, "cap": amount }),
        };
        exception["expires_at"] = maybe(40, self.dates.end());
        self.call("AdminService/PutOverride", json!({ "override": exception }));
    }

    fn top_up(&mut self) {
        let top_up = json!({
            "id": top_up_id(), "feature": pick(&["calls", "credits", "credits"]),
            "amount": pick(&[5, 30, 200]), "expires_at": maybe(50, self.dates.end()),
        });
        self.call("AdminService/PutTopUp", json!({ "top_up": top_up }));
        if chance(60) {
            self.usage();
        }
    }

    fn deletion(&mut self) {
        match fastrand::u8(..3) {
            0 => self.call("AdminService/DeleteTopUp", json!({ "top_up": top_up_id() })),
            1 => self.call("AdminService/DeleteSubscription", json!({ "subscription": "main" })),
            _ => self.call("AdminService/WithdrawExtension", json!({})),
        }
    }

    fn imported_count(&mut self) {
        let feature = pick(&COUNTED[1..]);
        self.import(json!({ "meter": {
            "feature": feature, "used": pick(&[1, 15, 90, 700]), "used_at": maybe(70, self.dates.past()),
            "member": (feature == "uploads").then_some("ann"),
        } }));
    }

    fn usage(&mut self) {
        let key = format!("use{}", self.writes.len());
        let request = json!({
            "feature": pick(&["calls", "calls", "credits", "credits", "token", "bursts", "uploads"]),
            "quantity": pick(&[1, 4, 4, 25, 110]), "idempotency_key": key, "member": "ann",
            "already_used": maybe(25, true),
        });
        self.call("EntitlementService/Consume", request);
        if chance(20) {
            let request = json!({ "idempotency_key": key, "quantity": maybe(50, 1) });
            self.call("EntitlementService/Release", request);
        }
    }

    fn reported_life(&mut self) {
        self.life_at(pick(&PROVIDERS));
    }

    /// A few states of one subscription, now and then delivered out of order.
    fn life_at(&mut self, provider: &'static str) {
        let mut moment = Moment {
            id: format!("sub{}_{ACCOUNT}", self.writes.len()),
            price: pick(PRICES),
            status: status(),
            period_end: self.dates.end_seconds(),
            at: self.dates.past_seconds() - 3 * DAY,
            ..Moment::of(ACCOUNT)
        };
        let (mut events, mut before, terms) = (Vec::new(), None, self.terms());
        let began = moment.at;
        for _ in 0..pick(&[1, 2, 2, 3, 4]) {
            let more = match provider {
                "stripe" => json!({ "object": {
                    "start_date": began, "billing_cycle_anchor": if chance(85) { began } else { moment.at },
                    "trial_end": (moment.status == "trialing").then_some(moment.period_end),
                    "pause_collection": maybe(10, json!({ "behavior": "void" })),
                } }),
                "standard" if chance(60) => terms.clone(),
                _ => json!({}),
            };
            let event = moment.event(provider, before.as_ref());
            events.push((provider, with(event, json!({ "data": without_nulls(more) }))));
            before = Some(moment.clone());
            moment = moment.then(pick(&[0, 3600, DAY, DAY]), status());
            match fastrand::u8(..6) {
                0 | 1 => moment.price = pick(PRICES),
                2 => moment.quantity = pick(&[1, 2, 5]),
                3 => moment.period_end += 30 * DAY,
                4 => moment.cancels = true,
                _ => {}
            }
        }
        self.deliver(events);
    }

    fn order(&mut self) {
        let provider = pick(&PROVIDERS);
        let line = || {
            let price = pick(if chance(50) { ONE_TIME } else { &["pack_small", "pack_large"] });
            (price, pick(&[1, 1, 2, 3]))
        };
        let order = Order {
            id: format!("order{}_{ACCOUNT}", self.writes.len()),
            lines: (0..pick(&[1, 1, 2])).map(|_| line()).collect(),
            at: self.dates.past_seconds().max(self.dates.0 - 14 * DAY),
            ..Order::new(provider, ACCOUNT, "", 0)
        };
        let mut events = vec![order.paid()];
        match fastrand::u8(..8) {
            0 => events.push(order.refunded()),
            1 if provider != "lemonsqueezy" => events.push(order.disputed(false)),
            2 if provider != "lemonsqueezy" => {
                events.extend([false, true].map(|won| order.disputed(won)))
            }
            _ => {}
        }
        self.deliver(events.into_iter().map(|event| (provider, event)).collect());
    }

    fn deliver(&mut self, mut events: Vec<Write>) {
        if chance(25) {
            fastrand::shuffle(&mut events);
        }
        for event in events {
            self.writes.push(event);
            if chance(20) {
                self.usage();
            }
        }
    }
}

/// With no account yet. Its instant is often one at which something ends, or just beside that.
pub fn question(dates: Dates) -> pb::CheckRequest {
    let seconds = match fastrand::u8(..10) {
        0 => dates.past_seconds(),
        1..=3 => dates.0 + 3600 * pick(&[1, 2, 6]),
        4..=7 => dates.end_seconds() + 3600 * pick(&[0, 0, 0, 12, 24, 72, 168, 336, -72, -168]),
        _ => dates.0 + 3600 * fastrand::i64(..).rem_euclid(24 * 100),
    };
    let mut question: pb::CheckRequest = message!(
        "feature": if chance(2) { "nonesuch" } else { pick(&[&SWITCHES[..], &COUNTED].concat()) },
        "action": pick(&[0, 0, 0, 1, 2]), "at": iso(seconds), "member": pick(&["ann", "ann", ""]),
        "roles": if chance(3) { vec!["support"] } else { vec![] },
        "quantity": maybe(50, pick(&[2, 6, 30, 150, 5000])),
        "grace_days": maybe(5, pick(&[0, 10])), "warning_days": maybe(5, pick(&[0, 30])),
    );
    question.at = question.at.map(|at| beside(at, pick(&[0, 0, 1, -1, 1_000_000_000])));
    question
}

pub fn beside(time: pbjson_types::Timestamp, nanos: i64) -> pbjson_types::Timestamp {
    let time = chrono::DateTime::<chrono::Utc>::try_from(time).unwrap();
    (time + chrono::TimeDelta::nanoseconds(nanos)).into()
}
