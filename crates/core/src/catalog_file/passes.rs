//! The one-time prices that buy a plan for a time.

use foldhash::HashMap;

use super::{Builder, limit::length};
use crate::{
    catalog::{Indexes, Pass},
    input::toml_file::LineError,
};

impl Builder<'_> {
    /// `taken` are the prices that buy something else.
    pub(super) fn passes(
        &self,
        default_rank: usize,
        taken: &[&Indexes],
    ) -> Result<HashMap<String, Pass>, LineError> {
        let mut passes = HashMap::default();
        for draft in &self.drafts {
            for (price, text) in draft.passes.into_iter().flatten() {
                let key = price.get_ref();
                self.well_formed("price", key, price.span())?;
                if draft.plan.rank == default_rank {
                    let message = "the default plan never ends, so it cannot have passes";
                    return Err(self.source.error(price.span(), message));
                }
                let length =
                    length(text.get_ref()).map_err(|why| self.source.error(text.span(), why))?;
                if passes.insert(key.clone(), Pass { plan: draft.plan.index, length }).is_some()
                    || taken.iter().any(|prices| prices.contains_key(key))
                {
                    return Err(self.duplicate("price", key, price.span()));
                }
            }
        }
        Ok(passes)
    }
}
