//! A top-up that has left its account's facts. The serde names are a stored format.

use serde::{Deserialize, Serialize};

use super::{account::TopUp, amount::Amount, usage::Usage};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PastTopUp {
    pub top_up: TopUp,
    pub drawn: Amount,
    /// Deleted or refunded, so that no Release brings it back.
    #[serde(default)]
    pub withdrawn: bool,
}

impl PastTopUp {
    pub fn new(top_up: &TopUp, usage: &Usage) -> Self {
        let drawn = usage.get(&top_up.feature).and_then(|meter| meter.drawn.get(&top_up.id));
        Self { top_up: top_up.clone(), drawn: drawn.copied().unwrap_or_default(), withdrawn: false }
    }

    pub fn is_spent(&self) -> bool {
        self.drawn >= Amount::whole(self.top_up.amount)
    }
}
