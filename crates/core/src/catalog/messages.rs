//! The sentences shown to customers, and the catalog's replacements for them.

use serde::Deserialize;
use strum::VariantArray;

use super::template::{Slot, Template};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum Notice {
    TrialEndsToday,
    TrialEndsTomorrow,
    TrialEndsInDays,
    PlanEndsToday,
    PlanEndsTomorrow,
    PlanEndsInDays,
    TrialGrace,
    PlanGrace,
    PastDue,
    TrialExpired,
    PlanExpired,
    Canceled,
    Paused,
    PaymentRequired,
}

impl Notice {
    fn wording(self) -> &'static str {
        match self {
            Self::TrialEndsToday => "Your {plan} trial ends today.",
            Self::TrialEndsTomorrow => "Your {plan} trial ends tomorrow.",
            Self::TrialEndsInDays => "Your {plan} trial ends in {days} days.",
            Self::PlanEndsToday => "Your {plan} plan ends today.",
            Self::PlanEndsTomorrow => "Your {plan} plan ends tomorrow.",
            Self::PlanEndsInDays => "Your {plan} plan ends in {days} days.",
            Self::TrialGrace => "Your {plan} trial has ended. Subscribe by {date} to keep access.",
            Self::PlanGrace => "Your {plan} plan has expired. Renew by {date} to keep access.",
            Self::PastDue => {
                "Your last payment failed. Update your payment method by {date} to keep {plan}."
            }
            Self::TrialExpired => "Your {plan} trial has ended.",
            Self::PlanExpired => "Your {plan} plan has expired.",
            Self::Canceled => "Your {plan} plan was canceled.",
            Self::Paused => "Your {plan} plan is paused.",
            Self::PaymentRequired => "Your {plan} plan needs a payment.",
        }
    }
}

#[derive(Debug)]
pub struct Messages(Vec<Template>);

impl Default for Messages {
    fn default() -> Self {
        let slots = [Slot::Plan, Slot::Days, Slot::Date];
        let parse = |notice: &Notice| Template::parse(notice.wording(), &slots).unwrap_or_default();
        Self(Notice::VARIANTS.iter().map(parse).collect())
    }
}

impl Messages {
    pub fn replace(&mut self, notice: Notice, template: Template) {
        if let Some(slot) = self.0.get_mut(notice as usize) {
            *slot = template;
        }
    }

    pub fn render(&self, notice: Notice, fill: impl FnMut(Slot, &mut String)) -> String {
        self.0.get(notice as usize).map(|template| template.render(fill)).unwrap_or_default()
    }
}
