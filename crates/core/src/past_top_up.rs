//! A top-up that has left its account's facts. The serde names are a stored format.

use serde::{Deserialize, Serialize};

use super::{Id, account::TopUp, amount::Amount, usage::Usage};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PastTopUp {
    pub top_up: TopUp,
    pub drawn: Amount,
    /// Deleted or refunded, so that no Release brings it back.
    #[serde(default)]
    pub withdrawn: bool,
    /// The account that it was moved to, by hand or with its order.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heir: Option<Id>,
}

impl PastTopUp {
    pub fn new(top_up: &TopUp, usage: &Usage) -> Self {
        let drawn = usage.get(&top_up.feature).and_then(|meter| meter.drawn.get(&top_up.id));
        let drawn = drawn.copied().unwrap_or_default();
        Self { top_up: top_up.clone(), drawn, withdrawn: false, heir: None }
    }

    pub fn is_spent(&self) -> bool {
        self.drawn >= Amount::whole(self.top_up.amount)
    }
}
