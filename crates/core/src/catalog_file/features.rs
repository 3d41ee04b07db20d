//! Features, and what each plan gives of them.

use chrono_tz::{TZ_VARIANTS, Tz};
use foldhash::HashMap;

use super::{
    Builder,
    drafts::Draft,
    entries::{FeatureEntry, KindName, Name, Per},
    limit::LimitEntry,
};
use crate::{
    catalog::{Cost, Feature, Inclusion, Indexes, Kind, Role, policy::Verdict},
    input::toml_file::LineError,
    period::Reset,
    text::{quoted, suggest},
};

const MAX_DRAWS: usize = 16;
/// Stripe's limit on a meter's event name.
const MAX_STRIPE_METER_CHARS: usize = 100;

impl Builder<'_> {
    pub(super) fn features(&self, names: &Indexes) -> Result<HashMap<String, Feature>, LineError> {
        let declared = self
            .file
            .features
            .iter()
            .map(|(name, entry)| Ok((name.get_ref().clone(), self.feature(name, entry)?)));
        let mut features: HashMap<String, Feature> = declared.collect::<Result<_, LineError>>()?;
        for draft in &self.drafts {
            let mut listed = foldhash::HashSet::default();
            if let Some(again) = draft.features.iter().find(|name| !listed.insert(name.get_ref())) {
                return Err(self.duplicate("feature", again.get_ref(), again.span()));
            }
            let lineage = self.lineage(names, draft)?;
            let on_trial = draft.plan.role == Role::Trial;
            let tables = lineage.iter().flat_map(|ancestor| {
                ancestor.trial_limits.iter().filter(|_| on_trial).chain(&ancestor.limits)
            });
            let limited = tables.copied().flatten().map(|(name, limit)| (name, Some(limit)));
            let listed =
                lineage.iter().flat_map(|ancestor| ancestor.features).map(|name| (name, None));
            for (name, limit) in limited.chain(listed) {
                let feature =
                    features.get_mut(name.get_ref()).ok_or_else(|| self.undeclared(name))?;
                let inclusion = match (limit, feature.kind) {
                    (None, Kind::Switch) => Ok(Inclusion::default()),
                    (Some(_), Kind::Switch) => {
                        Err("needs kind = \"limit\" or \"metered\" in [features]")
                    }
                    (None, _) if feature.is_in(&draft.plan) => continue,
                    (None, _) => Err("needs a number, or \"unlimited\", in limits"),
                    (Some(limit), _) => inclusion(limit, feature, draft),
                };
                let inclusion = inclusion.map_err(|why| self.refuse(name, why))?;
                feature.longest_rollover = feature
                    .longest_rollover
                    .max(inclusion.rollover.map_or(0, |rollover| rollover.periods));
                feature
                    .inclusions
                    .get_mut(draft.plan.index)
                    .map(|slot| slot.get_or_insert(inclusion));
            }
        }
        Ok(features)
    }

    pub(super) fn refuse(&self, name: &Name, why: &str) -> LineError {
        self.source.error(name.span(), format!("{} {why}", quoted(name.get_ref())))
    }

    fn feature(&self, name: &Name, entry: &FeatureEntry) -> Result<Feature, LineError> {
        self.well_formed("feature", name.get_ref(), name.span())?;
        let zone = entry.calendar.as_ref().map(|zone| self.zone(zone)).transpose()?;
        let kind = kind(entry, zone).map_err(|why| self.source.error(name.span(), why))?;
        if let Some(event) = &entry.stripe_meter {
            self.well_formed("stripe_meter", event.get_ref(), event.span())?;
            if event.get_ref().chars().count() > MAX_STRIPE_METER_CHARS {
                return Err(self.refuse(
                    event,
                    &format!("is longer than {MAX_STRIPE_METER_CHARS} characters"),
                ));
            }
        }
        if entry.draws.len() > MAX_DRAWS {
            return Err(self.refuse(name, &format!("draws on more than {MAX_DRAWS} meters")));
        }
        let cost =
            |(pool, cost): (&Name, &super::limit::CostEntry)| match self.file.features.get(pool) {
                None => Err(self.undeclared(pool)),
                Some(pool_entry) if pool_entry.kind != KindName::Metered => {
                    Err(self.refuse(pool, "is not metered, so it cannot be drawn on"))
                }
                Some(pool_entry) if !pool_entry.draws.is_empty() => Err(self.refuse(
                    pool,
                    "has draws of its own, so drawing on it would make a chain or a cycle",
                )),
                Some(_) => Ok(Cost { pool: pool.get_ref().into(), amount: cost.0 }),
            };
        let rollover = entry.rollover.map(|entry| entry.0);
        Ok(Feature {
            name: name.get_ref().into(),
            kind,
            action: entry.action,
            always_allowed: entry.always_allowed,
            fails_open: entry.on_error == Verdict::Allow,
            soft: entry.soft,
            inclusions: vec![None; self.drafts.len()],
            draws: entry.draws.iter().map(cost).collect::<Result<_, _>>()?,
            per_member: entry.per == Per::Member,
            rollover,
            longest_rollover: rollover.map_or(0, |rollover| rollover.periods),
            stripe_meter: entry.stripe_meter.as_ref().map(|event| event.get_ref().into()),
            debt: entry.debt,
            spend: entry.spend.unwrap_or_default(),
        })
    }

    fn zone(&self, name: &Name) -> Result<Tz, LineError> {
        Tz::from_str_insensitive(name.get_ref()).map_err(|_| {
            let hint = suggest::hint(name.get_ref(), TZ_VARIANTS.iter().map(|zone| zone.name()));
            self.refuse(name, &format!("is not a time zone such as \"Europe/Berlin\"{hint}"))
        })
    }
}

fn kind(entry: &FeatureEntry, zone: Option<Tz>) -> Result<Kind, &'static str> {
    let counts = zone.is_some()
        || entry.rollover.is_some()
        || entry.stripe_meter.is_some()
        || entry.per == Per::Member;
    match (entry.kind, entry.reset) {
        (KindName::Metered, None) => {
            Err("a metered feature needs a reset, such as \"month\" or \"never\"")
        }
        (KindName::Metered, Some(reset)) => match (reset.0, zone) {
            (reset, _) if entry.rollover.is_some() && !has_next_period(reset) => {
                Err("only a feature whose periods follow each other can have a rollover")
            }
            (reset, None) => Ok(Kind::Metered(reset)),
            (Reset::Anchored(unit), Some(zone)) => Ok(Kind::Metered(Reset::Calendar(unit, zone))),
            _ => Err("a calendar goes only with a reset from \"minute\" to \"year\""),
        },
        (_, Some(_)) => Err("only a metered feature has a reset"),
        _ if counts => Err("only a metered feature has a calendar, rollover, per or stripe_meter"),
        _ if entry.debt || entry.spend.is_some() => Err("only a metered feature has debt or spend"),
        (KindName::Switch, _) if entry.soft => Err("only a limit or a metered feature can be soft"),
        (KindName::Switch, _) => Ok(Kind::Switch),
        (KindName::Limit, _) if !entry.draws.is_empty() => {
            Err("only a switch or a metered feature has draws")
        }
        (KindName::Limit, _) => Ok(Kind::Limit),
    }
}

fn inclusion(
    limit: &LimitEntry,
    feature: &Feature,
    draft: &Draft<'_>,
) -> Result<Inclusion, &'static str> {
    let (is_addon, soft) = (draft.plan.is_addon(), limit.soft.unwrap_or(feature.soft));
    let rollover = limit.rollover.map(|entry| entry.0);
    let reset = match (limit.reset.map(|entry| entry.0), feature.kind) {
        (Some(Reset::Anchored(unit)), Kind::Metered(Reset::Calendar(_, zone))) => {
            Some(Reset::Calendar(unit, zone))
        }
        (reset, _) => reset,
    };
    let (sets_period, in_force) = (
        reset.is_some() || rollover.is_some(),
        match feature.kind {
            Kind::Metered(own) => reset.or(Some(own)),
            _ => None,
        },
    );
    Err(match limit.cap {
        Some(_) if !soft => "has a cap, which only a soft limit can have",
        Some(cap) if limit.amount.is_none_or(|amount| cap < amount) => "has a cap below its amount",
        _ if limit.max_overage.is_some() && !soft => {
            "has max_overage, which only a soft limit can have"
        }
        _ if limit.at_least && !is_addon => "has at_least, which only an add-on can have",
        _ if sets_period && in_force.is_none() => "is not metered, so it has no reset or rollover",
        _ if sets_period && is_addon => {
            "follows the plan's reset and rollover, so an add-on cannot set them"
        }
        _ if rollover.is_some_and(|rollover| rollover.periods > 0)
            && !in_force.is_some_and(has_next_period) =>
        {
            "can have a rollover only if its periods follow each other"
        }
        cap => {
            let LimitEntry { amount, at_least, max_overage, .. } = *limit;
            let per_unit = limit.per_unit || (is_addon && !at_least);
            return Ok(Inclusion {
                amount,
                per_unit,
                at_least,
                soft,
                cap,
                max_overage,
                reset,
                rollover,
            });
        }
    })
}

fn has_next_period(reset: Reset) -> bool {
    !matches!(reset, Reset::Window(_) | Reset::Never)
}
