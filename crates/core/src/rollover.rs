//! What is carried from one period to the next. The serde names are a stored format.

use serde::{Deserialize, Serialize};

use super::{amount::Amount, catalog::Rollover};

/// What earlier periods left to a meter's period, as it stood when that began.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Carried {
    /// Soonest to expire first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lots: Vec<Lot>,
    /// The period's own allowance as last seen, for when the facts can no longer tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub own: Option<Own>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Lot {
    pub amount: Amount,
    /// How many periods it lasts, the present one included.
    pub periods: u32,
}

/// A period's own allowance, and the terms on which it rolls over.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Own {
    pub amount: u64,
    pub rollover: Rollover,
}

pub fn total(lots: &[Lot]) -> Amount {
    lots.iter().map(|lot| lot.amount).sum()
}

/// From the lots at a period's start to those at the next one's. Returns what expired unused.
pub fn turn(lots: &mut Vec<Lot>, own: Option<Own>, used: Amount) -> Amount {
    lots.extend(
        own.map(|own| Lot { amount: own.amount.into(), periods: own.rollover.periods + 1 }),
    );
    lots.sort_by_key(|lot| lot.periods);
    take(lots, used);
    let unused = total(lots);
    lots.iter_mut().for_each(|lot| lot.periods = lot.periods.saturating_sub(1));
    lots.retain(|lot| lot.periods > 0);
    if let Some(max) = own.and_then(|own| own.rollover.max) {
        let excess = total(lots) - max.into();
        take(lots, excess);
    }
    lots.retain(|lot| !lot.amount.is_zero());
    unused - total(lots)
}

fn take(lots: &mut [Lot], mut wanted: Amount) {
    for lot in lots {
        let taken = wanted.min(lot.amount);
        lot.amount -= taken;
        wanted -= taken;
    }
}
