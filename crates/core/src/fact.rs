//! The facts that can be written by hand, each held to the catalog in one way wherever it comes from.

use super::{
    account::{Override, TopUp},
    catalog::{Catalog, Kind},
    decide::Count,
    limits::Invalid,
    subscription::Subscription,
};

pub trait Fact {
    /// Its field in a request, which errors name.
    const NAME: &str;

    /// Whether the catalog has what it names.
    fn fits(&self, catalog: &Catalog) -> Result<(), Invalid>;

    /// The same, naming the field by its path in a request.
    fn fits_in_request(&self, catalog: &Catalog) -> Result<(), Invalid> {
        self.fits(catalog).map_err(|invalid| invalid.within(Self::NAME))
    }
}

impl Fact for Subscription {
    const NAME: &str = "subscription";

    fn fits(&self, catalog: &Catalog) -> Result<(), Invalid> {
        if self.items.iter().any(|item| catalog.pack_bought(self, item).is_some()) {
            let problem = "a pack is given only by its provider's events; write a top-up instead";
            return Err(Invalid::new("items.prices", problem));
        }
        self.plan.iter().try_for_each(|plan| catalog.require_plan(plan).map(drop))
    }
}

impl Fact for Override {
    const NAME: &str = "override";

    fn fits(&self, catalog: &Catalog) -> Result<(), Invalid> {
        let is_switch = catalog.require_feature(&self.feature)?.kind == Kind::Switch;
        let numbers = [
            ("limit", self.limit),
            ("extra", self.extra),
            ("cap", self.cap),
            ("max_overage", self.max_overage),
        ];
        match numbers.into_iter().find(|(_, number)| is_switch && number.is_some()) {
            Some((field, _)) => {
                Err(Invalid::new(field, "goes only with a limit or a metered feature"))
            }
            None => Ok(()),
        }
    }
}

impl Fact for TopUp {
    const NAME: &str = "top_up";

    fn fits(&self, catalog: &Catalog) -> Result<(), Invalid> {
        if catalog.require_metered(&self.feature)?.per_member {
            return Err(Invalid::new(
                "feature",
                "is counted for each member; top up a pool that it draws on",
            ));
        }
        Ok(())
    }
}

impl Fact for Count {
    const NAME: &str = "meter";

    fn fits(&self, catalog: &Catalog) -> Result<(), Invalid> {
        catalog.require_metered(&self.feature)?;
        self.fits_its_owner(catalog)
    }
}

impl Count {
    /// Holds even where unknown features are taken, since a count under the wrong owner is never read.
    pub fn fits_its_owner(&self, catalog: &Catalog) -> Result<(), Invalid> {
        let feature = catalog.feature(&self.feature);
        let problem = match feature.map(|feature| (feature.per_member, self.member.is_empty())) {
            Some((true, true)) => "is required, since the feature is counted for each member",
            Some((false, false)) => "goes only with a feature that is counted for each member",
            _ => return Ok(()),
        };
        Err(Invalid::new("member", problem))
    }
}
