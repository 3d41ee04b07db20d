//! The receipt of each change to usage. Whoever adds one holds the account's lock.

use std::collections::BTreeMap;

use entitled_core::{
    Id, Time,
    usage::{Meter, MeterChange, Receipt},
};

use super::{
    Result, Store, Transaction, format, jsonb, micros,
    sql::{Arg, Sql, args, unsigned},
    time,
    watermarks::Watermark,
};

/// One Consume, or the Release of one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReceiptKey {
    pub account: Id,
    pub key: Id,
    pub released: bool,
}

/// A receipt that is ready to be stored.
pub struct NewReceipt {
    pub key: ReceiptKey,
    feature: Id,
    at: Time,
    json: String,
}

impl NewReceipt {
    pub fn new(key: ReceiptKey, feature: Id, at: Time, receipt: Receipt) -> Result<Self> {
        Ok(Self { key, feature, at, json: format::receipt::encode(receipt)? })
    }

    /// For a change that no call made, so that the meter's past stays known.
    pub fn of_change(
        account: &Id,
        feature: &Id,
        replaced: Option<Meter>,
        cause: &str,
        at: Time,
    ) -> Result<Self> {
        let key = format!("{cause} {feature} {at}").into();
        let key = ReceiptKey { account: account.clone(), key, released: true };
        let change =
            MeterChange { feature: feature.clone(), per_member: false, draw: None, replaced };
        Self::new(key, feature.clone(), at, Receipt { meters: vec![change], ..Receipt::default() })
    }
}

/// The inner query is kept apart, so that a busy account's receipts are never scanned for one key.
const FIND: Sql = Sql {
    postgres:
        "SELECT found.* FROM unnest($1::TEXT[], $2::TEXT[]) AS wanted (account, key), LATERAL (
        SELECT account, key, released, feature, receipt FROM entitled_uses
        WHERE account = wanted.account AND key = wanted.key OFFSET 0) AS found",
    sqlite:
        "SELECT account, uses.key AS key, released, feature, receipt FROM json_each($1) AS wanted
        CROSS JOIN entitled_uses AS uses ON account = wanted.value AND uses.key = $2 ->> wanted.key",
};

/// The first receipt that is stored under the feature, or that has it among its `meters`.
const FIRST_AFTER: Sql = Sql {
    postgres: concat!(
        "SELECT feature, receipt FROM entitled_uses WHERE account = $1 AND at > $3 AND (feature = $2 OR ",
        jsonb!("receipt"),
        " -> 'meters' @> jsonb_build_array(jsonb_build_object('meter', ",
        jsonb!("$4"),
        "))) ORDER BY at LIMIT 1"
    ),
    sqlite:
        "SELECT feature, receipt FROM entitled_uses WHERE account = $1 AND at > $3 AND (feature = $2
        OR EXISTS (SELECT 1 FROM json_each(receipt, '$.meters') WHERE value -> '$.meter' = $4))
        ORDER BY at LIMIT 1",
};

const ADD: Sql = Sql {
    postgres: "INSERT INTO entitled_uses
        SELECT * FROM unnest($1::TEXT[], $2::TEXT[], $3::BIGINT[], $4::TEXT[], $5::BIGINT[], $6::TEXT[])",
    sqlite: "INSERT INTO entitled_uses VALUES ($1, $2, $3, $4, $5, $6)",
};

impl Transaction {
    /// The receipts under these accounts and idempotency keys, of Consume and Release alike.
    pub async fn receipts(
        &mut self,
        keys: &[(&str, &str)],
    ) -> Result<BTreeMap<ReceiptKey, Receipt>> {
        let wanted = [
            Arg::texts(keys.iter().map(|(account, _)| *account)),
            Arg::texts(keys.iter().map(|(_, key)| *key)),
        ];
        let rows: Vec<(Id, Id, bool, Id, String)> = self.db.fetch(FIND, &wanted).await?;
        rows.into_iter()
            .map(|(account, key, released, feature, json)| {
                Ok((
                    ReceiptKey { account, key, released },
                    format::receipt::decode(feature, &json)?,
                ))
            })
            .collect()
    }

    pub async fn add_receipts(&mut self, receipts: &[NewReceipt]) -> Result<()> {
        let columns = [
            Arg::texts(receipts.iter().map(|receipt| receipt.key.account.as_str())),
            Arg::texts(receipts.iter().map(|receipt| receipt.key.key.as_str())),
            Arg::ints(receipts.iter().map(|receipt| receipt.key.released.into())),
            Arg::texts(receipts.iter().map(|receipt| receipt.feature.as_str())),
            Arg::ints(receipts.iter().map(|receipt| unsigned(micros(receipt.at)))),
            Arg::texts(receipts.iter().map(|receipt| receipt.json.as_str())),
        ];
        self.db.execute_rows(ADD, &columns).await
    }
}

impl Store {
    /// The first change to the feature's meter after `at`. `None` if the receipts since then are no
    /// longer all kept.
    pub async fn first_change_after(
        &self,
        account: &str,
        feature: &str,
        at: Time,
    ) -> Result<Option<MeterChange>> {
        let feature_json = serde_json::to_string(feature)?;
        let values = args![account, feature, micros(at), &feature_json];
        let first = self.jobs.fetch::<(Id, String)>(FIRST_AFTER, values).await?.pop();
        let are_kept = at >= time(self.watermark(Watermark::UsesFrom).await?);
        let Some((stored_under, json)) = first.filter(|_| are_kept) else { return Ok(None) };
        let changes = format::receipt::decode(stored_under, &json)?.meters;
        Ok(changes.into_iter().find(|change| change.feature == feature))
    }

    pub async fn prune_uses(&self, before: Time) -> Result<()> {
        self.raise(Watermark::UsesFrom, micros(before)).await?;
        let sql = Sql {
            postgres: "DELETE FROM entitled_uses WHERE ctid = ANY(ARRAY(
                SELECT ctid FROM entitled_uses WHERE at < $1 LIMIT 5000 FOR UPDATE SKIP LOCKED))",
            sqlite: "DELETE FROM entitled_uses WHERE rowid IN (SELECT rowid FROM entitled_uses WHERE at < $1 LIMIT 2000)",
        };
        self.jobs.drain(sql, args![micros(before)]).await
    }
}
