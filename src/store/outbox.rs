//! Outgoing events, and the state of their delivery.

use entitled_core::{Id, Time};

use super::{
    Result, Store, Transaction, jsonb, micros,
    sql::{Arg, Sql, args, signed, unsigned},
    time,
    watermarks::Watermark,
};

/// An event is queued for delivery if a replica with a webhook receiver configured was running this
/// recently.
const RECEIVER_MEMORY_MICROS: i64 = 3_600_000_000;

/// The events that warn of an end to come. They are withdrawn if that end no longer holds.
pub const REMINDER_KINDS: [&str; 2] = ["trial.ending", "plan.ending"];

pub struct Event {
    pub id: String,
    pub account: Id,
    pub kind: Id,
    pub made_at: Time,
    pub body: String,
}

pub struct Stored {
    pub sequence: u64,
    pub event: Event,
    pub send_at: Option<Time>,
    pub attempts: u32,
    pub last_error: Option<String>,
}

#[derive(serde::Deserialize)]
struct OutboxRow {
    sequence: i64,
    id: String,
    account: String,
    kind: String,
    made_at: i64,
    body: String,
    send_at: Option<i64>,
    attempts: i64,
    last_error: Option<String>,
}

fn stored(rows: Vec<OutboxRow>) -> Vec<Stored> {
    let stored = |row: OutboxRow| Stored {
        sequence: unsigned(row.sequence),
        event: Event {
            id: row.id,
            account: row.account.into(),
            kind: row.kind.into(),
            made_at: time(row.made_at),
            body: row.body,
        },
        send_at: row.send_at.map(time),
        attempts: row.attempts.try_into().unwrap_or(u32::MAX),
        last_error: row.last_error,
    };
    rows.into_iter().map(stored).collect()
}

macro_rules! rows {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            " sequence, id, account, kind, made_at, body, send_at, attempts, last_error ",
            $after
        )
    };
}

/// Reserves sequence numbers. The counter's row stays locked until the commit, so events become
/// visible in the order of their numbers.
const TAKE_SEQUENCES: Sql =
    Sql::both("UPDATE entitled_marks SET number = number + $1 WHERE name = $2");

/// Each row's `back` is how far its number is behind the last one reserved.
macro_rules! append {
    ($rows:literal) => {
        concat!(
            "INSERT INTO entitled_outbox (sequence, id, account, kind, made_at, body, send_at)
            SELECT (SELECT number FROM entitled_marks WHERE name = $7) - back, id, account, kind, made_at, body,
                (SELECT $8 FROM entitled_marks WHERE name = $9 AND number > $10) FROM ",
            $rows
        )
    };
}

const APPEND: Sql = Sql {
    postgres: append!(
        "unnest($1::BIGINT[], $2::TEXT[], $3::TEXT[], $4::TEXT[], $5::BIGINT[], $6::TEXT[])
            AS events (back, id, account, kind, made_at, body)"
    ),
    sqlite: append!(
        "(SELECT $1 AS back, $2 AS id, $3 AS account, $4 AS kind, $5 AS made_at, $6 AS body)"
    ),
};

const WITHDRAW: Sql = Sql {
    postgres: "UPDATE entitled_outbox SET send_at = NULL, last_error = NULL WHERE account = ANY($1)
        AND kind = ANY($2) AND (send_at IS NOT NULL OR last_error IS NOT NULL)",
    sqlite: "UPDATE entitled_outbox SET send_at = NULL, last_error = NULL
        WHERE account IN (SELECT value FROM json_each($1)) AND kind IN (SELECT value FROM json_each($2))",
};

const CLAIM: Sql = Sql {
    postgres: rows!(
        "UPDATE entitled_outbox SET send_at = $2, attempts = attempts + 1 WHERE sequence = ANY(ARRAY(
            SELECT sequence FROM entitled_outbox WHERE send_at <= $1 ORDER BY send_at LIMIT $3
            FOR UPDATE SKIP LOCKED)) RETURNING",
        ""
    ),
    sqlite: rows!(
        "UPDATE entitled_outbox SET send_at = $2, attempts = attempts + 1 WHERE sequence IN (
            SELECT sequence FROM entitled_outbox WHERE send_at <= $1 ORDER BY send_at LIMIT $3) RETURNING",
        ""
    ),
};

const REPLAY: Sql = Sql {
    postgres: "UPDATE entitled_outbox SET send_at = $2, attempts = 0 WHERE last_error IS NOT NULL AND id = ANY($1)",
    sqlite: "UPDATE entitled_outbox SET send_at = $2, attempts = 0
        WHERE last_error IS NOT NULL AND id IN (SELECT value FROM json_each($1))",
};

const FORGET_MEMBER: Sql = Sql {
    postgres: concat!(
        "DELETE FROM entitled_outbox WHERE account = $1 AND ",
        jsonb!("body"),
        " #> '{data,member}' = ",
        jsonb!("$2")
    ),
    sqlite: "DELETE FROM entitled_outbox WHERE account = $1 AND body -> '$.data.member' = $2",
};

impl Transaction {
    pub async fn forget_events_of_member(&mut self, account: &str, member: &str) -> Result<()> {
        let member_json = serde_json::to_string(member)?;
        self.db.write(FORGET_MEMBER, args![account, &member_json]).await
    }

    /// Call it last in a transaction: it takes a lock that every other writer of events waits for.
    ///
    /// The events are queued for delivery if this server `delivers`, or one that does ran lately.
    pub async fn append_events(
        &mut self,
        events: &[Event],
        now: Time,
        delivers: bool,
    ) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        self.db.write(TAKE_SEQUENCES, args![events.len(), Watermark::OutboxLast]).await?;
        let seen_after = if delivers { i64::MIN } else { micros(now) - RECEIVER_MEMORY_MICROS };
        let columns = [
            Arg::ints((0..events.len() as u64).rev()),
            Arg::texts(events.iter().map(|event| event.id.as_str())),
            Arg::texts(events.iter().map(|event| event.account.as_str())),
            Arg::texts(events.iter().map(|event| event.kind.as_str())),
            Arg::ints(events.iter().map(|event| unsigned(micros(event.made_at)))),
            Arg::texts(events.iter().map(|event| event.body.as_str())),
            Watermark::OutboxLast.into(),
            micros(now).into(),
            Watermark::ReceiverSeen.into(),
            seen_after.into(),
        ];
        self.db.execute_rows(APPEND, &columns).await
    }

    /// Stops the delivery of these accounts' reminders.
    pub async fn withdraw_reminders(&mut self, accounts: &[Id]) -> Result<()> {
        if !accounts.is_empty() {
            let accounts = Arg::texts(accounts.iter().map(Id::as_str));
            self.db.write(WITHDRAW, &[accounts, Arg::texts(REMINDER_KINDS)]).await?;
        }
        Ok(())
    }
}

impl Store {
    pub async fn note_receiver(&self, now: Time) -> Result<()> {
        self.raise(Watermark::ReceiverSeen, micros(now)).await
    }

    /// Claims the deliveries that are due. One whose outcome is never reported, as after a crash,
    /// is due again at `retry_at`.
    pub async fn claim_deliveries(
        &self,
        now: Time,
        retry_at: Time,
        limit: usize,
    ) -> Result<Vec<Stored>> {
        let any = Sql::both("SELECT sequence FROM entitled_outbox WHERE send_at <= $1 LIMIT 1");
        if self.jobs.fetch::<(i64,)>(any, args![micros(now)]).await?.is_empty() {
            return Ok(Vec::new());
        }
        Ok(stored(self.writes.fetch(CLAIM, args![micros(now), micros(retry_at), limit]).await?))
    }

    /// Records an attempt's outcome. A reminder that was withdrawn during it is not queued again.
    pub async fn report_delivery(
        &self,
        sequence: u64,
        error: Option<&str>,
        retry_at: Option<Time>,
    ) -> Result<()> {
        let sql = Sql::both(
            "UPDATE entitled_outbox SET last_error = $2, send_at = $3 WHERE sequence = $1 AND send_at IS NOT NULL",
        );
        self.writes.execute(sql, args![sequence, error, retry_at.map(micros)]).await.map(drop)
    }

    pub async fn failed_deliveries(&self, after: u64, limit: usize) -> Result<Vec<Stored>> {
        let sql = rows!(
            "SELECT",
            "FROM entitled_outbox WHERE last_error IS NOT NULL AND sequence > $1 ORDER BY sequence LIMIT $2"
        );
        Ok(stored(self.jobs.fetch(Sql::both(sql), args![after, limit]).await?))
    }

    pub async fn replay_deliveries(&self, ids: &[String], now: Time) -> Result<u64> {
        self.writes
            .execute(REPLAY, &[Arg::texts(ids.iter().map(String::as_str)), micros(now).into()])
            .await
    }

    pub async fn events_after(&self, after: u64, limit: usize) -> Result<Vec<Stored>> {
        let sql =
            rows!("SELECT", "FROM entitled_outbox WHERE sequence > $1 ORDER BY sequence LIMIT $2");
        Ok(stored(self.jobs.fetch(Sql::both(sql), args![after, limit]).await?))
    }

    /// Newest first.
    pub async fn events_of(&self, account: &str, until: Time, limit: usize) -> Result<Vec<Stored>> {
        let sql = rows!(
            "SELECT",
            "FROM entitled_outbox WHERE account = $1 AND made_at <= $2 ORDER BY sequence DESC LIMIT $3"
        );
        Ok(stored(self.jobs.fetch(Sql::both(sql), args![account, micros(until), limit]).await?))
    }

    /// Events up to this sequence number may have been deleted.
    pub async fn last_pruned_event(&self) -> Result<u64> {
        self.watermark(Watermark::OutboxPruned).await.map(unsigned)
    }

    pub async fn last_event(&self) -> Result<u64> {
        self.watermark(Watermark::OutboxLast).await.map(unsigned)
    }

    pub async fn prune_events(&self, before: Time) -> Result<()> {
        let newest = Sql::both(
            "SELECT sequence FROM entitled_outbox WHERE made_at < $1 ORDER BY made_at DESC, sequence DESC LIMIT 1",
        );
        if let Some((sequence,)) =
            self.jobs.fetch::<(i64,)>(newest, args![micros(before)]).await?.pop()
        {
            self.raise(Watermark::OutboxPruned, sequence).await?;
        }
        // An event that still awaits delivery is kept, unless its next attempt was itself due
        // before the cutoff.
        let delete = Sql::both(
            "DELETE FROM entitled_outbox WHERE sequence IN (
                SELECT sequence FROM entitled_outbox WHERE sequence <= $1 AND coalesce(send_at, 0) < $2 LIMIT 2000)",
        );
        self.jobs
            .drain(delete, args![signed(self.last_pruned_event().await?), micros(before)])
            .await
    }
}
