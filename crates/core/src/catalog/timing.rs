//! The parts of a catalog that decide when outgoing events are due.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::{
    Catalog, Indexes,
    policy::{PauseCollection, Policy, Verdict},
};

impl Catalog {
    /// Whether the same facts lapse, or change plan, at the same times under both.
    pub fn has_timing_of(&self, other: &Self) -> bool {
        let later_keys = |policy: &Policy| {
            let on_reversal = (policy.on_subscription_refund, policy.on_subscription_dispute);
            (policy.trial_past_due_days, policy.downgrades, policy.pause_collection, on_reversal)
        };
        let waits =
            |catalog: &Self| Vec::from_iter(catalog.plans().iter().map(|plan| plan.passes_wait));
        self.timing_digest() == other.timing_digest()
            && later_keys(&self.policy) == later_keys(&other.policy)
            && self.passes == other.passes
            && waits(self) == waits(other)
            && self.by_pack_price == other.by_pack_price
    }

    /// A format 1 release makes no events unless this is stored beside its catalog. So the encoding
    /// is fixed for good, and is spelled out here instead of following any type.
    pub fn timing_digest(&self) -> String {
        let Policy { grace_days, past_due_days, renewal_leeway_hours, .. } = self.policy;
        let reminders = list(self.policy.reminder_days.iter().map(|days| format!("Days({days})")));
        let allows = [
            self.policy.pause_collection == PauseCollection::Allow,
            self.policy.on_refund == Verdict::Allow,
            self.policy.on_dispute == Verdict::Allow,
        ];
        let verdicts = allows.map(|allows| if allows { "Allow" } else { "Deny" }).join(", ");
        let names = [&self.by_name, &self.by_price, &self.by_lifetime_price].map(map).join(", ");
        let ranks = list(self.all.iter().map(|plan| plan.rank.to_string()));
        let text = format!(
            "((({grace_days}, {past_due_days}, {renewal_leeway_hours}, [{reminders}]), {verdicts}), \
             [{names}], [{ranks}], {})",
            self.default_plan.rank
        );
        hex::encode(Sha256::digest(text.as_bytes()))
    }
}

fn list(entries: impl Iterator<Item = String>) -> String {
    entries.collect::<Vec<_>>().join(", ")
}

fn map(indexes: &Indexes) -> String {
    let entry = |(name, index): (&String, &usize)| {
        // A double quote is escaped, and a single one is not.
        let escape = |letter: char| {
            if letter == '\'' { letter.to_string() } else { letter.escape_debug().collect() }
        };
        format!("\"{}\": {index}", name.chars().map(escape).collect::<String>())
    };
    format!("{{{}}}", list(BTreeMap::from_iter(indexes).into_iter().map(entry)))
}
