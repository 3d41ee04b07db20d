//! The messages that each carry one fact.

use entitled_core::{
    account::{Override, TopUp},
    catalog::Catalog,
    decide::Count,
    fact::Fact,
    limits::Invalid,
    subscription::Subscription,
};

use super::pb;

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
