//! What each order with a pack in it gave. Its subject's lock guards it. The serde names are a
//! stored format.

use std::collections::{BTreeMap, BTreeSet};

use entitled_core::{Id, account::TopUp};
use serde::{Deserialize, Serialize};

use super::Key;
use crate::store::{
    Result, Transaction,
    sql::{Sql, args},
};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Order {
    /// By each pack's id.
    pub packs: BTreeMap<Id, SoldPack>,
    /// The top-ups that it has put on its account, and not taken back.
    pub given: BTreeMap<Id, TopUp>,
    /// The ids of those that it has taken back.
    pub taken_back: BTreeSet<Id>,
}

/// A pack as the catalog had it when the order first reached an account.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SoldPack {
    /// The first key of each line that bought it.
    pub prices: BTreeSet<Id>,
    pub grants: BTreeMap<Id, u64>,
    pub expires_days: Option<u32>,
}

impl Transaction {
    /// With the account that has its top-ups.
    pub async fn order(&mut self, key: &Key) -> Result<Option<(Id, Order)>> {
        let sql =
            Sql::both("SELECT account, packs FROM entitled_orders WHERE provider = $1 AND id = $2");
        let row: Option<(String, String)> =
            self.db.fetch(sql, args![key.provider, &key.id]).await?.pop();
        row.map(|(account, json)| Ok((account.into(), serde_json::from_str(&json)?))).transpose()
    }

    pub async fn save_order(&mut self, key: &Key, account: &str, order: &Order) -> Result<()> {
        let sql = Sql::both(
            "INSERT INTO entitled_orders (provider, id, account, packs) VALUES ($1, $2, $3, $4)
            ON CONFLICT (provider, id) DO UPDATE SET account = $3, packs = $4",
        );
        let json = serde_json::to_string(order)?;
        self.db.execute(sql, args![key.provider, &key.id, account, json.as_str()]).await.map(drop)
    }
}
