//! The last word on each refund and dispute.

use std::collections::BTreeMap;

use entitled_core::{Id, Time};

use crate::{
    event::{Content, Reading, Reversal},
    payment::Detail,
};

/// One refund or dispute.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub kind: Reversal,
    id: &'a Id,
    pub holds: bool,
    pub first_seen: Time,
    /// How many items it covers in full, if it may not be the whole payment.
    pub items: Option<usize>,
    /// `None` if only a format 1 release has read its events.
    pub detail: Option<&'a Detail>,
}

pub fn of(events: &[(Id, Reading)]) -> Vec<Case<'_>> {
    let mut words = Vec::new();
    for (event, reading) in events {
        if let Content::Reversal { kind, id, holds, settled, items, detail } = &reading.content {
            let (kind, holds, items, detail) = (*kind, *holds, *items, detail.as_deref());
            let word = Case { kind, id, holds, first_seen: reading.at, items, detail };
            words.push(((reading.at, *settled, holds, items.unwrap_or(usize::MAX), event), word));
        }
    }
    words.sort_by_key(|(order, _)| *order);

    let mut cases: BTreeMap<(Reversal, &Id), Case<'_>> = BTreeMap::new();
    for (_, mut word) in words {
        // Stripe reports each refund, and also their sum. A failure undoes the sum, but only once:
        // the charge may have been refunded anew before the failure is repeated.
        if let Some(part) = word.detail.filter(|part| part.part.is_some() && part.id != word.id) {
            let key = (word.kind, &part.id);
            if cases.get(&key).is_some_and(|known| !known.holds) {
                continue;
            }
            cases.insert(key, word);
            if word.holds {
                continue;
            }
            word.detail = None;
        }
        let case = cases.entry((word.kind, word.id)).or_insert(word);
        *case = Case { first_seen: case.first_seen, detail: word.detail.or(case.detail), ..word };
    }
    cases.into_values().collect()
}

impl<'a> Case<'a> {
    pub fn own_id(&self) -> &'a Id {
        self.detail.map_or(self.id, |detail| &detail.id)
    }

    /// Format 1 knew a Stripe refund by its payment.
    pub fn payment_id(&self) -> &'a Id {
        self.detail.map_or(self.id, |detail| &detail.payment.id)
    }

    /// Or one that was lost.
    pub fn is_open_dispute(&self) -> bool {
        self.kind == Reversal::Dispute && self.holds
    }

    pub fn is_refund(&self) -> bool {
        match self.kind {
            Reversal::Refund => self.holds,
            Reversal::Dispute => self.detail.is_some_and(|detail| detail.ends_in_refund),
        }
    }

    /// What a refund that has failed was for.
    pub fn failed_amount(&self) -> Option<i64> {
        let part = self.detail?.part.as_ref().filter(|_| !self.holds)?;
        Some(part.amount.unwrap_or(i64::MAX))
    }

    pub fn needs_format_2(&self) -> bool {
        self.detail.is_some_and(|detail| detail.needs_format_2)
    }
}
