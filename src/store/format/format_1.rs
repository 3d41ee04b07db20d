//! Opens documents that a format 1 release wrote over those of format 2.

use entitled_core::{
    account::Facts,
    usage::{Meter, Tally, Usage},
};

use super::Versioned;

impl Versioned for Facts {
    fn derive_after(&mut self, earlier: Self) {
        Facts::derive_after(self, earlier);
    }
}

impl Versioned for Usage {
    fn derive_after(&mut self, earlier: Self) {
        for (feature, old) in earlier {
            match self.get_mut(&feature) {
                Some(new) if *new == as_format_1_read(&old) => *new = old,
                Some(new) if new.tally.round == old.tally.round => {
                    (new.carried, new.overage) = (old.carried, old.overage);
                }
                _ => {}
            }
        }
    }
}

/// Format 1 had whole numbers alone, and got fractions rounded against the account.
fn as_format_1_read(meter: &Meter) -> Meter {
    let Meter { tally, start, end, used_at, changed_at, .. } = *meter;
    let (used, topped_up) = (tally.used.ceil().into(), tally.topped_up.floor().into());
    let drawn = meter.drawn.iter().map(|(id, drawn)| (id.clone(), drawn.ceil().into())).collect();
    let tally = Tally { used, topped_up, ..tally };
    Meter { tally, start, end, used_at, changed_at, drawn, ..Meter::default() }
}
