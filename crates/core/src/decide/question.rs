//! What a caller asks.

use crate::{
    Time,
    catalog::Action,
    limits::{self, Invalid},
    usage::Usage,
};

#[derive(Debug, Clone, Copy, Default)]
pub struct Question<'q> {
    pub account: &'q str,
    pub feature: &'q str,
    pub action: Option<Action>,
    pub roles: &'q [String],
    pub grace_days: Option<u32>,
    pub warning_days: Option<u32>,
    /// Of a limit, the total wanted; of a metered feature, the further amount. 1 if left out.
    pub quantity: Option<u64>,
    /// Only a metered feature needs it.
    pub usage: Option<&'q Usage>,
    /// Empty for one who has used nothing. Only a feature that is counted for each member needs it.
    pub member: &'q str,
    pub member_usage: Option<&'q Usage>,
    /// The work is done, so no limit can stop it.
    pub already_used: bool,
}

/// A question, with the instant and the facts that it is to be answered from.
#[derive(Debug, Clone, Copy, Default)]
pub struct Query<'q> {
    pub question: Question<'q>,
    /// The present if left out.
    pub at: Option<Time>,
    pub min_revision: u64,
}

impl Question<'_> {
    /// For a question about one feature.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.validate_general()?;
        limits::id("feature", self.feature)
    }

    /// Checks everything but the feature.
    pub fn validate_general(&self) -> Result<(), Invalid> {
        limits::id("account", self.account)?;
        limits::text("member", self.member, limits::MAX_ID_BYTES)?;
        limits::count("roles", self.roles.len(), limits::MAX_ROLES)?;
        self.roles.iter().try_for_each(|role| limits::text("roles", role, limits::MAX_ID_BYTES))?;
        self.grace_days.map(|days| limits::days("grace_days", days)).transpose()?;
        self.warning_days.map(|days| limits::days("warning_days", days)).transpose()?;
        self.quantity.map(|quantity| limits::quantity("quantity", quantity)).transpose().map(drop)
    }
}
