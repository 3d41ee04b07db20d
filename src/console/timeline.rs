//! An account's life, drawn.

use chrono::TimeDelta;
use entitled_core::{
    Time,
    decide::stretches::{Condition, Stretch},
};
use maud::{Markup, html};

use super::html;
use crate::service::history::explain::Explanation;

const LONGEST_PAST: TimeDelta = TimeDelta::days(400);
const LONGEST_FUTURE: TimeDelta = TimeDelta::days(400);
const MAX_LISTED: usize = 8;

pub fn name(story: &Explanation, stretch: &Stretch) -> String {
    let plan = html::plan_name(&story.catalog, &stretch.plan);
    match stretch.condition {
        Condition::Free => plan.into(),
        condition => format!("{}: {plan}", html::label(condition.into())),
    }
}

pub fn draw(story: &Explanation, now: Time) -> Markup {
    let stretches =
        Vec::from_iter(story.stretches.iter().filter(|it| it.from < now + LONGEST_FUTURE));
    let (first, last) =
        (stretches.first().map_or(now, |it| it.from), stretches.last().map_or(now, |it| it.from));
    let from = first.clamp(now - LONGEST_PAST, now);
    // The last stretch has no end, and gets some room to show.
    let to = last.max(now) + ((last.max(now) - from) / 7).max(TimeDelta::days(2));
    let share =
        |span: TimeDelta| html::percent(span.as_seconds_f64(), (to - from).as_seconds_f64());
    let ends = stretches.iter().skip(1).map(|it| Some(it.from)).chain([None]);
    let spans: Vec<(&Stretch, Option<Time>)> = stretches
        .iter()
        .copied()
        .zip(ends)
        .filter(|it| it.1.is_none_or(|end| end > from))
        .collect();
    let name = |it: &Stretch| name(story, it);
    let renews = story.entitlements.billing.plan.renews_at.is_some();
    let present = spans.iter().rposition(|it| it.0.from <= now).unwrap_or(0);
    let listed =
        spans.iter().enumerate().skip(present.saturating_sub(MAX_LISTED - 3)).take(MAX_LISTED);
    html! {
        svg.timeline role="img" aria-label={ "From " (html::day(from)) " to " (html::day(to)) ". The list below says the same." } {
            @for (it, end) in &spans {
                @let start = it.from.max(from);
                rect class=(<&str>::from(it.condition)) x=(share(start - from)) y="22" width=(share(end.unwrap_or(to) - start)) height="30" rx="5" {
                    title { (name(it)) ", from " (html::day(it.from)) }
                }
            }
            rect.ahead x=(share(now - from)) y="21" width=(share(to - now)) height="32" {}
            line.now x1=(share(now - from)) x2=(share(now - from)) y1="16" y2="58" {}
            text.now x=(share(now - from)) y="11" text-anchor=(if (now - from) * 12 < to - from { "start" } else { "middle" }) { (html::day(now)) }
            text x="0" y="72" { (html::day(from)) }
            text x="100%" y="72" text-anchor="end" { (html::day(to)) }
        }
        ol.legend {
            @for (index, (it, end)) in listed {
                li aria-current=[(index == present).then_some("step")] {
                    span.badge { span class={ "dot " (<&str>::from(it.condition)) } {} (name(it)) }
                    span.muted {
                        @if it.from > now { (if renews { "Unless renewed, " } else { "Next, from " }) } @else if end.is_none() { "Since " }
                        (html::date(it.from))
                        @if let Some(end) = end.filter(|_| it.from <= now) { " to " (html::date(end)) }
                    }
                }
            }
        }
        @if let Some(next) = story.outlook.iter().find(|it| !it.lost.is_empty() || !it.gained.is_empty()) {
            p.hint {
                (if renews { "Unless it renews, on " } else { "If nothing changes, on " }) (html::moment(next.at)) " it "
                @if next.lost.is_empty() { "gains " (next.gained.join(", ")) } @else { "loses " (next.lost.join(", ")) } "."
            }
        }
    }
}
