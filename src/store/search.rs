//! Looking accounts up by something other than their whole id. Each statement follows an index.

use entitled_billing::providers;
use entitled_core::Id;

use super::{
    Result, Store,
    sql::{Arg, Sql, args},
};

const EXISTING: Sql = Sql {
    postgres: "SELECT id FROM entitled_accounts WHERE id = ANY($1) AND facts IS NOT NULL",
    sqlite: "SELECT id FROM entitled_accounts WHERE id IN (SELECT value FROM json_each($1)) AND facts IS NOT NULL",
};

/// The providers are named so that the primary keys, which begin with one, can be used.
const BY_PROVIDER_ID: Sql = Sql {
    postgres: "SELECT account, provider || ' customer' FROM entitled_customers
        WHERE provider = ANY($2) AND id = $1 AND account IS NOT NULL
        UNION ALL SELECT account, provider || ' subscription' FROM entitled_subjects
        WHERE provider = ANY($2) AND id = $1 AND account IS NOT NULL",
    sqlite: "SELECT account, provider || ' customer' FROM entitled_customers
        WHERE provider IN (SELECT value FROM json_each($2)) AND id = $1 AND account IS NOT NULL
        UNION ALL SELECT account, provider || ' subscription' FROM entitled_subjects
        WHERE provider IN (SELECT value FROM json_each($2)) AND id = $1 AND account IS NOT NULL",
};

impl Store {
    pub async fn existing(&self, ids: Vec<&str>) -> Result<Vec<Id>> {
        let rows: Vec<(Id,)> = self.jobs.fetch(EXISTING, &[Arg::texts(ids)]).await?;
        Ok(rows.into_iter().map(|it| it.0).collect())
    }

    /// In byte order, beginning with `first` itself.
    pub async fn ids_from(&self, first: &str, limit: usize) -> Result<Vec<Id>> {
        let sql = Sql::both(
            "SELECT id FROM entitled_accounts WHERE id >= $1 AND facts IS NOT NULL ORDER BY id LIMIT $2",
        );
        let rows: Vec<(Id,)> = self.jobs.fetch(sql, args![first, limit]).await?;
        Ok(rows.into_iter().map(|it| it.0).collect())
    }

    /// Each with what has that id, such as "stripe customer".
    pub async fn accounts_by_provider_id(&self, id: &str) -> Result<Vec<(Id, String)>> {
        self.jobs.fetch(BY_PROVIDER_ID, &[id.into(), Arg::texts(providers::names())]).await
    }
}
