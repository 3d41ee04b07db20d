//! The messages that each carry one fact.

use entitled_core::{
    Id, Time,
    account::{Override, TopUp},
    catalog::Catalog,
    decide::Count,
    fact::Fact,
    limits::Invalid,
    provider::Provider,
    subscription::{Item, Status, Subscription},
};
use pbjson_types::Timestamp;

use super::{ProtoEnum, account::provider, pb, required, time, timestamp};

pub trait FactMessage: Sized {
    type Fact: Fact + TryFrom<Self, Error = Invalid>;

    /// Errors name the field by its path in a request.
    fn parse(self) -> Result<Self::Fact, Invalid> {
        self.vet(None).map_err(|invalid| invalid.within(Self::Fact::NAME))
    }

    /// With no catalog, any plan or feature may be named.
    fn vet(self, catalog: Option<&Catalog>) -> Result<Self::Fact, Invalid> {
        let fact = Self::Fact::try_from(self)?;
        catalog.map_or(Ok(()), |catalog| fact.fits(catalog)).map(|()| fact)
    }
}

impl FactMessage for pb::Subscription {
    type Fact = Subscription;
}

impl FactMessage for pb::Override {
    type Fact = Override;
}

impl FactMessage for pb::TopUp {
    type Fact = TopUp;
}

impl FactMessage for pb::Meter {
    type Fact = Count;
}

impl TryFrom<pb::Subscription> for Subscription {
    type Error = Invalid;

    fn try_from(message: pb::Subscription) -> Result<Self, Invalid> {
        let subscription = Self::decode("", message)?;
        subscription.validate().map(|()| subscription)
    }
}

impl TryFrom<pb::Override> for Override {
    type Error = Invalid;

    fn try_from(message: pb::Override) -> Result<Self, Invalid> {
        let allow = message.allow.or(message.limit.map(|_| true));
        let exception = Self::decode("", pb::Override { allow, ..message })?;
        exception.validate().map(|()| exception)
    }
}

impl TryFrom<pb::TopUp> for TopUp {
    type Error = Invalid;

    fn try_from(message: pb::TopUp) -> Result<Self, Invalid> {
        let top_up = Self::decode("", message)?;
        top_up.validate().map(|()| top_up)
    }
}

/// A value that is `Wire` in a message.
trait Encoded: Sized {
    type Wire;

    fn encode(&self) -> Self::Wire;
    /// An error names the field.
    fn decode(field: &str, wire: Self::Wire) -> Result<Self, Invalid>;
}

/// A fact's message has the fact's own name, and its stated fields under theirs.
macro_rules! message {
    ($type:ident { $($name:ident)* } { $($derived:ident)* }) => {
        impl Encoded for $type {
            type Wire = pb::$type;

            fn encode(&self) -> pb::$type {
                pb::$type { $($name: self.$name.encode(),)* }
            }

            fn decode(_: &str, wire: pb::$type) -> Result<Self, Invalid> {
                Ok(Self {
                    $($name: Encoded::decode(stringify!($name), wire.$name)?,)*
                    $($derived: Default::default(),)*
                })
            }
        }

        impl From<&$type> for pb::$type {
            fn from(fact: &$type) -> Self {
                fact.encode()
            }
        }
    };
}
entitled_core::subscription_fields!(message);
entitled_core::item_fields!(message);
entitled_core::override_fields!(message);
entitled_core::top_up_fields!(message);

macro_rules! encoded {
    ($($type:ty as $wire:ty: |$value:ident| $encode:expr, |$field:pat_param, $read:ident| $decode:expr;)*) => {$(
        impl Encoded for $type {
            type Wire = $wire;

            fn encode(&self) -> $wire {
                let $value = self;
                $encode
            }

            fn decode($field: &str, $read: $wire) -> Result<Self, Invalid> {
                $decode
            }
        }
    )*};
    ($($type:ty),*) => {
        encoded! { $($type as $type: |value| value.to_owned(), |_, value| Ok(value);)* }
    };
}
encoded!(bool, u64, String, Option<bool>, Option<u32>, Option<u64>);
encoded! {
    Id as String: |id| id.to_string(), |_, text| Ok(text.into());
    Option<Id> as String: |id| id.as_deref().unwrap_or_default().into(),
        |_, text| Ok((!text.is_empty()).then(|| text.into()));
    Box<[Id]> as Vec<String>: |ids| ids.iter().map(Id::to_string).collect(),
        |_, texts| Ok(texts.into_iter().map(Id::from).collect());
    Option<Time> as Option<Timestamp>: |at| at.map(timestamp), |field, at| time(field, at);
    Status as i32: |status| status.to_wire(),
        |field, number| required(field, Status::from_wire(field, number)?);
    Option<Provider> as String: |named| named.map(|named| named.to_string()).unwrap_or_default(),
        |_, name| (!name.is_empty()).then(|| provider(&name)).transpose();
    Box<[Item]> as Vec<pb::Item>: |items| items.iter().map(Item::encode).collect(),
        |field, items| {
            let item = |item| Item::decode("", item).map_err(|invalid| invalid.within(field));
            items.into_iter().map(item).collect()
        };
}
