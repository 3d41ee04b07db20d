//! Every metric. No label ever holds an account's id, or anything else that a caller chooses.

use std::{
    sync::{LazyLock, OnceLock},
    time::Duration,
};

use entitled_core::decide::Code;
use opentelemetry::KeyValue;
use prometheus::{
    Gauge, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge,
    IntGaugeVec, Opts, Registry, Result, TextEncoder, core::Collector,
};
use strum::{IntoStaticStr, VariantArray};

pub const DURATION: (&str, &str) = ("entitled_call_duration_seconds", "Time taken to answer");
pub const DURATION_BUCKETS: [f64; 12] =
    [0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5];

#[derive(Clone, Copy, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Tier {
    Memory,
    Redis,
    Database,
}

pub struct Metrics {
    registry: Registry,
    /// Looked up once, so that the warm path only adds.
    decisions: Vec<IntCounter>,
    cache_hits: Vec<IntCounter>,
    durations: HistogramVec,
    errors: IntCounterVec,
    pub cache_entries: IntGauge,
    pub cache_bytes: IntGauge,
    pub cache_resets: IntCounter,
    pub feed_lag: Gauge,
    pub redis_up: IntGauge,
    pub catalog_valid: IntGauge,
    pub webhooks: IntCounterVec,
    pub payment_problems: IntGaugeVec,
    pub syncs: IntCounterVec,
    pub gateway_denials: IntCounterVec,
    pub audit_dropped: IntCounter,
    pub denials_unsaved: IntCounter,
    pub watches: IntGauge,
    pub accounts_reviewed: IntCounter,
    pub events_made: IntCounterVec,
    pub deliveries: IntCounterVec,
    /// The counters and gauges again, for export over OTLP.
    pub(super) exported: Vec<Box<dyn Collector>>,
    pub(super) exported_durations: OnceLock<opentelemetry::metrics::Histogram<f64>>,
}

#[expect(clippy::expect_used, reason = "the names are constants, and every test reaches this")]
pub fn metrics() -> &'static Metrics {
    static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics::new().expect("valid metrics"));
    &METRICS
}

#[derive(Default)]
struct Builder {
    registry: Registry,
    exported: Vec<Box<dyn Collector>>,
}

impl Builder {
    fn add<C: Collector + Clone + 'static>(&mut self, collector: Result<C>) -> Result<C> {
        let collector = collector?;
        self.registry.register(Box::new(collector.clone()))?;
        self.exported.push(Box::new(collector.clone()));
        Ok(collector)
    }

    fn counters(&mut self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        self.add(IntCounterVec::new(options(name, help), labels))
    }

    fn counter(&mut self, name: &str, help: &str) -> Result<IntCounter> {
        self.add(IntCounter::with_opts(options(name, help)))
    }

    fn gauge(&mut self, name: &str, help: &str) -> Result<IntGauge> {
        self.add(IntGauge::with_opts(options(name, help)))
    }
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("entitled")
}

impl Metrics {
    fn new() -> Result<Self> {
        let mut it = Builder::default();
        let decisions = it.counters("decisions_total", "Decisions made", &["allowed", "reason"])?;
        let decision = |code: &Code| {
            decisions.with_label_values(&[code.allows().to_string().as_str(), code.into()])
        };
        let hits = it.counters("cache_hits_total", "Where accounts were found", &["tier"])?;
        let hit = |tier: &Tier| hits.with_label_values(&[<&str>::from(tier)]);
        let buckets = HistogramOpts::new(DURATION.0, DURATION.1).buckets(DURATION_BUCKETS.into());
        let durations = HistogramVec::new(buckets, &["method"])?;
        it.registry.register(Box::new(durations.clone()))?;
        let problems = options("payment_events_waiting", "Payment events that need attention");
        let lag = options("feed_lag_seconds", "Time since the change feed was last confirmed");

        Ok(Self {
            decisions: Code::VARIANTS.iter().filter(|it| it.decides()).map(decision).collect(),
            cache_hits: Tier::VARIANTS.iter().map(hit).collect(),
            durations,
            errors: it.counters("call_errors_total", "Calls that failed", &["method", "code"])?,
            cache_entries: it.gauge("cache_entries", "Accounts in memory")?,
            cache_bytes: it.gauge("cache_bytes", "Estimated size of the accounts in memory")?,
            cache_resets: it.counter("cache_resets_total", "Times the whole cache was dropped")?,
            feed_lag: it.add(Gauge::with_opts(lag))?,
            redis_up: it.gauge("redis_up", "Whether Redis is in use")?,
            catalog_valid: it
                .gauge("catalog_valid", "Whether the latest catalog could be loaded")?,
            webhooks: it.counters(
                "webhooks_total",
                "Webhooks received",
                &["provider", "outcome"],
            )?,
            payment_problems: it.add(IntGaugeVec::new(problems, &["problem"]))?,
            syncs: it.counters("syncs_total", "Scheduled syncs", &["provider", "outcome"])?,
            gateway_denials: it.counters(
                "gateway_denials_total",
                "Requests that a proxy was told to refuse, or would have been",
                &["outcome", "reason"],
            )?,
            audit_dropped: it
                .counter("audit_dropped_total", "Incidents that the audit trail had no room for")?,
            denials_unsaved: it.counter(
                "denials_unsaved_total",
                "Denials that were logged but are missing from the report",
            )?,
            watches: it.gauge("watches", "Open Watch streams")?,
            accounts_reviewed: it.counter(
                "accounts_reviewed_total",
                "Times an account was looked at for outgoing events",
            )?,
            events_made: it.counters("events_made_total", "Outgoing events made", &["type"])?,
            deliveries: it.counters(
                "deliveries_total",
                "Attempts to deliver an event",
                &["outcome"],
            )?,
            exported_durations: OnceLock::new(),
            exported: it.exported,
            registry: it.registry,
        })
    }

    pub fn decided(&self, code: Code) {
        self.decisions.get(code as usize).inspect(|counter| counter.inc());
    }

    pub fn cache_hit(&self, tier: Tier) {
        self.cache_hits.get(tier as usize).inspect(|counter| counter.inc());
    }

    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}

/// Prometheus sees no increase in a series that first appears at 1, so an alert would miss it.
pub fn start_at_zero<'a, const N: usize>(
    counters: &IntCounterVec,
    series: impl IntoIterator<Item = [&'a str; N]>,
) {
    series.into_iter().for_each(|labels| drop(counters.with_label_values(&labels)));
}

/// The timings and failures of one kind of call.
pub struct CallMetrics {
    pub method: &'static str,
    durations: OnceLock<Histogram>,
}

impl CallMetrics {
    pub const fn new(method: &'static str) -> Self {
        Self { method, durations: OnceLock::new() }
    }

    pub fn record(&self, taken: Duration, error: Option<&str>) {
        let all = metrics();
        let own = self.durations.get_or_init(|| {
            start_at_zero(
                &all.errors,
                ["unavailable", "internal", "deadline_exceeded", "canceled"]
                    .map(|code| [self.method, code]),
            );
            all.durations.with_label_values(&[self.method])
        });
        own.observe(taken.as_secs_f64());
        if let Some(exported) = all.exported_durations.get() {
            exported.record(taken.as_secs_f64(), &[KeyValue::new("method", self.method)]);
        }
        if let Some(code) = error {
            all.errors.with_label_values(&[self.method, code]).inc();
        }
    }
}
