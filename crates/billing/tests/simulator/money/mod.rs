//! Random baskets through every carrier, with their refunds and disputes, held to books of money.

mod books;
mod events;
mod sale;

use std::fmt::Write;

use chrono::TimeDelta;
use entitled_billing::problem::Problem;
use entitled_core::{catalog::Catalog, catalog_file};
use fastrand::Rng;

use self::{
    books::{ALLOWANCE, Access, Books, Rules},
    events::{Report, Sender},
    sale::{Carrier, Line, News, ONE_OFF, Price, Sale},
};
use crate::{
    life::{SOURCES, Source, Time},
    random::{QUICK_LIVES, pick, play},
    service::Service,
};

const STEPS: usize = 16;

#[derive(Debug, Default)]
struct Totals {
    lines: usize,
    deliveries: usize,
    comparisons: usize,
    /// Comparisons with each of these.
    debt: usize,
    overage: usize,
    forgiven: usize,
    expired: usize,
    partly_refunded: usize,
}

#[test]
fn every_paid_line_is_given_once_or_ignored_or_listed() {
    let mut totals = Totals::default();
    let lives = play(|seed| live(seed, &mut totals));
    println!("{lives} lives: {totals:?}");
    let Totals { debt, overage, forgiven, expired, partly_refunded, .. } = totals;
    let rarest = [debt, overage, forgiven, expired, partly_refunded].into_iter().min();
    assert!(rarest > Some(0) || lives < QUICK_LIVES, "something never happened");
}

/// Too rare for the quick lives: a dispute that is won before the payment's date is known, and a line
/// that is refunded from both a payment and its duplicate.
#[test]
fn rare_lives_agree_with_the_books() {
    for seed in [87973, 65691, 43176] {
        live(seed, &mut Totals::default()).unwrap_or_else(|story| panic!("{story}"));
    }
}

fn live(seed: u64, totals: &mut Totals) -> Result<(), String> {
    let rng = &mut Rng::with_seed(seed);
    let source = match SOURCES[seed as usize % SOURCES.len()] {
        // Nothing is sold by hand, and Stripe has the most carriers.
        Source::ByHand => Source::Stripe,
        source => source,
    };
    let (sender, rules) = (Sender { source, is_basil: rng.bool() }, rules(source, rng));
    let catalog = catalog(&rules);
    let (mut service, mut books) = (Service::new(&catalog), Books::new(rules));
    let (mut events, mut delivered) = (Vec::new(), 0);
    let mut story = format!("{sender:?}, {rules:?}\n");
    let mut now = Time::from_timestamp(1_800_000_000, 0).unwrap();
    for step in 1..=STEPS {
        // No two packs expire at the same time.
        now += TimeDelta::hours(rng.i64(2..48)) + TimeDelta::seconds(1);
        if let Some((number, news)) = act(source, &mut books, (step, now), rng) {
            let sale = &books.sales[number];
            writeln!(story, "{now} {news:?} {sale:?}").unwrap();
            events.extend(sender.events(&Report {
                at: now,
                news,
                sale,
                first: books.sale(Carrier::Subscribe),
            }));
        }
        if rng.bool() && step < STEPS {
            continue;
        }
        let mut order = Vec::from_iter(delivered..events.len());
        order.extend((0..events.len()).filter(|_| rng.u8(0..12) == 0));
        rng.shuffle(&mut order);
        (delivered, now) = (events.len(), now + TimeDelta::minutes(20));
        for index in &order {
            service.receive(
                source.provider().unwrap(),
                &format!("evt_{index}"),
                &events[*index],
                now,
            );
        }
        totals.deliveries += order.len();
        writeln!(story, "{now} delivered {order:?}").unwrap();

        let left =
            compare(&service, &books, now, totals).map_err(|error| format!("{story}{error}"))?;
        let (quantity, already_used) =
            (pick(rng, [30, left / 2, left, left + 40]).max(1), rng.bool());
        writeln!(story, "{now} uses {quantity}, already used: {already_used}").unwrap();
        let is_allowed = service.consume(quantity, already_used, now);
        if is_allowed != (quantity <= left || already_used || rules.soft) {
            return Err(format!("{story}wrongly allowed: {is_allowed}"));
        }
        books.spend(quantity * u64::from(is_allowed), now);
        compare(&service, &books, now, totals).map_err(|error| format!("{story}{error}"))?;
    }
    totals.lines += books.sales.iter().map(|sale| sale.lines.len()).sum::<usize>();
    Ok(())
}

/// Returns how many credits remain.
fn compare(
    service: &Service<'_>,
    books: &Books,
    at: Time,
    totals: &mut Totals,
) -> Result<u64, String> {
    let (quota, credits) = (service.check("credits", at).quota.unwrap(), books.credits(at));
    let remaining = quota.remaining.unwrap();
    if credits.granted + quota.overage + credits.forgiven + quota.debt
        != books.used + credits.expired + credits.reversed + remaining
    {
        return Err(format!("{} used and {credits:?} do not add up to {quota:?}", books.used));
    }

    let allows = |feature| service.check(feature, at).allowed();
    let lounge = Some(service.check("lounge", at)).filter(|answer| answer.allowed());
    let given = Access {
        plan: ["team", "pro"].into_iter().find(|plan| allows(plan)).unwrap_or("free"),
        audit: allows("audit"),
        sso: allows("sso"),
        pass_until: lounge.and_then(|answer| answer.standing.expires_at),
    };
    if given != books.access(at) {
        return Err(format!(
            "the service gives {given:?}\nthe books allow   {:?}",
            books.access(at)
        ));
    }

    let listed = Vec::from_iter(service.database.listed().filter(|it| !it.0.is_reversal()));
    let details = |problem| listed.iter().filter(move |it| it.0 == problem).map(|it| &it.1);
    let spent = details(Problem::SpentAndReversed).flat_map(|detail| detail.split(", "));
    let spent: u64 =
        spent.map(|it| it.strip_suffix(" credits").unwrap().parse::<u64>().unwrap()).sum();
    let expected = [Problem::UnmappedPrice, Problem::PartlyRefunded, Problem::SpentAndReversed];
    let is_right = listed.iter().all(|it| expected.contains(&it.0))
        && books.unmapped().contains(&details(Problem::UnmappedPrice).count())
        && books.partly_refunded() == details(Problem::PartlyRefunded).count()
        && (spent == credits.overspent || books.rules.debt);
    if !is_right {
        return Err(format!("{listed:?} is listed, with {credits:?}"));
    }
    totals.comparisons += 1;
    totals.debt += usize::from(quota.debt > 0);
    totals.overage += usize::from(quota.overage > 0);
    totals.forgiven += usize::from(credits.overspent > 0);
    totals.expired += usize::from(credits.expired > 0);
    totals.partly_refunded += usize::from(books.partly_refunded() > 0);
    Ok(remaining)
}

/// Buys something, or reverses something that was bought. Returns the sale's number.
fn act(
    source: Source,
    books: &mut Books,
    (step, now): (usize, Time),
    rng: &mut Rng,
) -> Option<(usize, News)> {
    if books.sales.is_empty() || rng.bool() {
        books.sales.push(buy(source, books, now, rng)?);
        return Some((books.sales.len() - 1, News::Paid));
    }
    let number = rng.usize(..books.sales.len());
    let sale = &mut books.sales[number];
    let rest = sale.total() - sale.refunded();
    let news = match rng.u8(0..6) {
        0 | 1 if source != Source::LemonSqueezy => {
            sale.is_disputed = !sale.is_disputed;
            News::Dispute
        }
        2 if source == Source::Stripe => {
            sale.refunds.pop().map(|(id, amount)| News::RefundFailed(id, amount))?
        }
        _ if rest == 0 => return None,
        3 => News::Refunded(step, rest, None),
        _ if source == Source::Standard => return None,
        _ if source == Source::Paddle => {
            let index = rng.usize(..sale.lines.len());
            let line = &mut sale.lines[index];
            // A plan's line is refunded whole only with all the others.
            let most = line.amount
                - line.refunded
                - u64::from(matches!(line.price, Price::Pro | Price::Team));
            let amount = Some(pick(rng, [most, most / 3])).filter(|amount| *amount > 0)?;
            line.refunded += amount;
            News::Refunded(step, amount, Some(index))
        }
        _ => News::Refunded(step, rng.u64(1..=rest), None),
    };
    if let News::Refunded(id, amount, _) = news {
        sale.refunds.push((id, amount));
    }
    Some((number, news))
}

fn buy(source: Source, books: &Books, at: Time, rng: &mut Rng) -> Option<Sale> {
    use Carrier::*;
    let carriers: &[Carrier] = match source {
        Source::Stripe => &[
            Checkout,
            Transfer,
            InvoicedCheckout,
            Invoice,
            PaymentIntent,
            Subscribe,
            Subscribe,
            Duplicate,
            Upgrade,
            Charge,
        ],
        Source::Paddle => &[Checkout, Transfer, Subscribe, Subscribe, Duplicate, Upgrade, Charge],
        Source::LemonSqueezy => &[Checkout, Transfer, Subscribe, Upgrade],
        Source::Standard | Source::ByHand => &[Checkout, Transfer],
    };
    let (carrier, first) = (*rng.choice(carriers)?, books.sale(Subscribe));
    let mut prices = match carrier {
        Subscribe | Duplicate | Upgrade if books.sale(carrier).is_some() => return None,
        Subscribe => vec![Price::Pro, Price::Audit][..rng.usize(1..=2)].to_vec(),
        Duplicate => {
            first?.lines.iter().map(|line| line.price).filter(|price| price.recurs()).collect()
        }
        Upgrade => first.map(|_| vec![Price::Team])?,
        Charge => first.map(|_| Vec::new())?,
        _ => Vec::new(),
    };
    let count = rng.usize(usize::from(prices.is_empty())..=3);
    let mut one_off = ONE_OFF;
    rng.shuffle(&mut one_off);
    prices.extend(&one_off[..count]);
    if source == Source::LemonSqueezy || carrier == PaymentIntent {
        prices.truncate(1);
    }
    let shared = rng.u32(1..=3);
    let line = |price: Price| {
        let quantity = match source {
            _ if price.recurs() || carrier == PaymentIntent => 1,
            Source::Standard => shared,
            _ => rng.u32(1..=3),
        };
        Line { price, quantity, amount: rng.u64(100..5000), refunded: 0 }
    };
    let (number, lines) = (books.sales.len(), prices.into_iter().map(line).collect());
    Some(Sale { number, at, carrier, lines, refunds: Vec::new(), is_disputed: false })
}

fn rules(source: Source, rng: &mut Rng) -> Rules {
    let debt = rng.u8(0..3) == 0;
    Rules {
        on_partial_refund: pick(rng, ["flag", "pro_rata", "pro_rata", "allow"]),
        // At Paddle a line that is refunded by itself goes whatever the policy.
        on_refund: if source != Source::Paddle && rng.u8(0..4) == 0 { "allow" } else { "deny" },
        on_dispute: pick(rng, ["deny", "deny", "allow"]),
        on_subscription: pick(rng, ["deny", "deny", "flag", "allow"]),
        debt,
        soft: !debt && rng.bool(),
    }
}

fn catalog(rules: &Rules) -> Catalog {
    let Rules { on_partial_refund, on_refund, on_dispute, on_subscription, debt, soft } = rules;
    let limits = format!("limits = {{ credits = {{ amount = {ALLOWANCE}, soft = {soft} }} }}");
    let mut text = format!(
        "billing.ignored_prices = ['fee']
        plan = [
            {{ id = 'free', {limits} }},
            {{ id = 'pro', features = ['pro'], prices = ['pro'], {limits} }},
            {{ id = 'team', features = ['team'], prices = ['team'], {limits} }},
            {{ id = 'vip', features = ['lounge'], passes = {{ pass = '3d' }}, {limits} }},
        ]
        addon = [
            {{ id = 'audit', features = ['audit'], prices = ['audit'] }},
            {{ id = 'sso', features = ['sso'], lifetime_prices = ['sso'] }},
        ]
        [policy]
        on_partial_refund = '{on_partial_refund}'
        on_refund = '{on_refund}'
        on_dispute = '{on_dispute}'
        on_subscription_refund = '{on_subscription}'
        on_subscription_dispute = '{on_subscription}'
        [features]
        credits = {{ kind = 'metered', reset = 'never', debt = {debt} }}\n"
    );
    text.extend(["lounge", "pro", "team", "audit", "sso"].map(|name| format!("{name} = {{}}\n")));
    for (price, (credits, days)) in ONE_OFF.into_iter().filter_map(|it| Some((it, it.pack()?))) {
        let expiry = if *debt { String::new() } else { format!("expires_days = {days}") };
        writeln!(
            text,
            "[[pack]]\nid = '{price}'\nprices = ['{price}']\ngrants.credits = {credits}\n{expiry}"
        )
        .unwrap();
    }
    catalog_file::parse(text.as_bytes()).unwrap()
}
