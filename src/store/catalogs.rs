//! Each catalog that has been in force.

use entitled_core::{Time, catalog::Catalog};

use super::{
    Result, Store, Transaction, micros,
    sql::{Sql, args},
};

#[derive(serde::Deserialize)]
pub struct RecordedCatalog {
    /// Of its text.
    pub digest: String,
    pub timing: String,
}

impl Store {
    pub async fn catalog_as_of(&self, at: Time) -> Result<Option<String>> {
        let sql =
            Sql::both("SELECT toml FROM entitled_catalogs WHERE at <= $1 ORDER BY at DESC LIMIT 1");
        Ok(self.jobs.fetch::<(String,)>(sql, args![micros(at)]).await?.pop().map(|row| row.0))
    }

    /// The one that came into force last.
    pub async fn latest_catalog(&self) -> Result<Option<RecordedCatalog>> {
        let sql =
            Sql::both("SELECT digest, timing FROM entitled_catalogs ORDER BY at DESC LIMIT 1");
        Ok(self.jobs.fetch(sql, &[]).await?.pop())
    }
}

impl Transaction {
    pub async fn add_catalog(&mut self, catalog: &Catalog, at: Time) -> Result<()> {
        let sql = Sql::both(
            "INSERT INTO entitled_catalogs VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        );
        let timing = catalog.timing_digest();
        self.db
            .execute(sql, args![micros(at), &catalog.digest, &timing, &catalog.text])
            .await
            .map(drop)
    }

    pub async fn correct_timing(&mut self, catalog: &Catalog) -> Result<()> {
        let sql = Sql::both("UPDATE entitled_catalogs SET timing = $2 WHERE digest = $1");
        self.db.execute(sql, args![&catalog.digest, &catalog.timing_digest()]).await.map(drop)
    }
}
