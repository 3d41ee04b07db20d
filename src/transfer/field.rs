//! The columns, and the other names that people give them.

use entitled_core::{
    input::{date::Edge, value},
    text::{quoted, suggest},
};
use strum::{Display, EnumCount, IntoStaticStr, VariantArray};

/// In the order in which they are exported.
#[derive(Debug, Clone, Copy, PartialEq, Display, EnumCount, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case", const_into_str)]
pub enum Field {
    Account,
    Plan,
    Status,
    Subscription,
    Quantity,
    StartsAt,
    TrialEnd,
    PeriodStart,
    PeriodEnd,
    CancelAt,
    PauseAt,
    PastDueSince,
    SubscribedAt,
    Anchor,
    AutoRenew,
    OneTime,
    CollectionPaused,
    Refunded,
    Disputed,
    Price,
    Items,
    AsOf,
    State,
    Beta,
    InSetup,
    Provider,
    Customer,
    Feature,
    Allow,
    Limit,
    OverrideExpiresAt,
    Note,
    TopUp,
    TopUpAmount,
    TopUpExpiresAt,
    Used,
    UsedAt,
    Meter,
    OverrideExtra,
    OverrideCap,
    UsageMember,
    OverrideMaxOverage,
    /// What only an import is to read.
    EntitledOpaque,
    CancelAtPeriodEnd,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Taken letter for letter.
    Text,
    Word,
    Flag,
    Number,
    Date(Edge),
    Json,
}

const SYNONYMS: &[(&str, Field)] = &[
    ("account_id", Field::Account),
    ("plan_id", Field::Plan),
    ("plan_name", Field::Plan),
    ("tier", Field::Plan),
    ("subscription_status", Field::Status),
    ("subscription_id", Field::Subscription),
    ("seats", Field::Quantity),
    ("qty", Field::Quantity),
    ("start_at", Field::StartsAt),
    ("trial_ends", Field::TrialEnd),
    ("trial_ends_at", Field::TrialEnd),
    ("trial_end_date", Field::TrialEnd),
    ("current_period_start", Field::PeriodStart),
    ("current_period_end", Field::PeriodEnd),
    ("period_end_date", Field::PeriodEnd),
    ("period_ends_at", Field::PeriodEnd),
    ("cancels_at", Field::CancelAt),
    ("billing_cycle_anchor", Field::Anchor),
    ("top_up_id", Field::TopUp),
    ("price_id", Field::Price),
    ("account_state", Field::State),
    ("customer_id", Field::Customer),
    ("current_term_start", Field::PeriodStart),
    ("current_term_end", Field::PeriodEnd),
];

/// These say that something ends, but not what.
pub const VAGUE_ENDS: [&str; 7] =
    ["expires", "expires_at", "expiry", "expiry_date", "expiration_date", "ends_at", "end_date"];

/// One of the facts that a row can hold.
#[derive(Debug, Clone, Copy, PartialEq, Display)]
#[strum(serialize_all = "kebab-case")]
pub enum Part {
    Subscription,
    Override,
    TopUp,
    Count,
}

impl Part {
    /// The fields that show a row to have it.
    pub fn own_fields(self) -> &'static [Field] {
        use Field::*;
        match self {
            Self::Subscription => Field::VARIANTS.get(1..State as usize).unwrap_or_default(),
            Self::Override => {
                &[Allow, Limit, OverrideExpiresAt, OverrideExtra, OverrideCap, OverrideMaxOverage]
            }
            Self::TopUp => &[TopUp, TopUpAmount, TopUpExpiresAt],
            Self::Count => &[Used, UsedAt, Meter, UsageMember],
        }
    }

    pub fn reads(self, field: Field) -> bool {
        let shared: &[Field] = match self {
            Self::Subscription => &[Field::Provider, Field::CancelAtPeriodEnd],
            Self::Override => &[Field::Feature, Field::Note],
            Self::TopUp | Self::Count => &[Field::Feature],
        };
        self.own_fields().contains(&field) || shared.contains(&field)
    }
}

impl Field {
    pub fn kind(self) -> Kind {
        use Field::*;
        match self {
            Account | Plan | Subscription | Price | Customer | Feature | Note | TopUp
            | UsageMember | EntitledOpaque => Kind::Text,
            Status | State | Provider => Kind::Word,
            AutoRenew | OneTime | CollectionPaused | Refunded | Disputed | Beta | InSetup
            | Allow | CancelAtPeriodEnd => Kind::Flag,
            Quantity | Limit | TopUpAmount | Used | OverrideExtra | OverrideCap
            | OverrideMaxOverage => Kind::Number,
            StartsAt | PeriodStart | SubscribedAt | Anchor | AsOf | UsedAt => {
                Kind::Date(Edge::Start)
            }
            TrialEnd | PeriodEnd | CancelAt | PauseAt | PastDueSince | OverrideExpiresAt
            | TopUpExpiresAt => Kind::Date(Edge::End),
            Items | Meter => Kind::Json,
        }
    }

    /// The column of the first of these names that one has. For constants: it fails the build if
    /// there is none.
    pub const fn first_of(mut names: &[&str]) -> Self {
        while let [name, other_names @ ..] = names {
            let mut fields = Self::VARIANTS;
            while let [field, other_fields @ ..] = fields {
                if are_same_letters(field.into_str().as_bytes(), name.as_bytes()) {
                    return *field;
                }
                fields = other_fields;
            }
            names = other_names;
        }
        unreachable!()
    }

    pub fn find(name: &str) -> Option<Self> {
        let is_end = || VAGUE_ENDS.iter().any(|end| value::squash(end) == value::squash(name));
        value::find_word(name, SYNONYMS).or_else(|| is_end().then_some(Self::PeriodEnd))
    }

    pub fn named(name: &str) -> Result<Self, String> {
        Self::find(name).ok_or_else(|| {
            let hint = suggest::hint(name, Self::VARIANTS.iter().map(<&str>::from));
            format!("unknown column {}{hint}", quoted(name))
        })
    }
}

const fn are_same_letters(one: &[u8], other: &[u8]) -> bool {
    match (one, other) {
        ([b'_' | b' ', one @ ..], other) | (one, [b'_' | b' ', other @ ..]) => {
            are_same_letters(one, other)
        }
        ([first, one @ ..], [other_first, other @ ..]) => {
            first.eq_ignore_ascii_case(other_first) && are_same_letters(one, other)
        }
        _ => one.is_empty() && other.is_empty(),
    }
}
