//! The embedded migrations. A released one is never edited.

use std::time::{Duration, Instant};

use ring::digest::{SHA384, digest};

use super::{
    Error, Result, Target,
    sql::{Connection, End, Sql, args},
};

macro_rules! migrations {
    ($($name:literal),* $(,)?) => {
        &[$(($name, Sql {
            postgres: include_str!(concat!("../../migrations/postgres/", $name, ".sql")),
            sqlite: include_str!(concat!("../../migrations/sqlite/", $name, ".sql")),
        })),*]
    };
}

const MIGRATIONS: &[(&str, Sql)] = migrations![
    "0001_accounts",
    "0002_billing",
    "0003_history",
    "0004_usage",
    "0005_formats",
    "0006_ledger",
    "0007_metering",
    "0008_reports",
    "0009_packs",
    "0010_census",
    "0011_billed",
    "0012_lines"
];

const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// A statement that waits for a lock holds up all that come after it, so each wait is short. The
/// work itself may take long, and may need to scan a table.
const SETTINGS: Sql = Sql {
    postgres: "SET LOCAL lock_timeout = '2s'; SET LOCAL statement_timeout = 0;
        SET LOCAL enable_seqscan = on",
    sqlite: "SELECT 1",
};

const HAS_TABLE: Sql = Sql {
    postgres: "SELECT to_regclass('entitled_migrations') IS NOT NULL",
    sqlite: "SELECT count(*) FROM sqlite_schema WHERE name = 'entitled_migrations'",
};

/// The table and the lock are those of sqlx's migrator, which the first release uses.
const CREATE_TABLE: Sql = Sql {
    postgres: "CREATE TABLE IF NOT EXISTS entitled_migrations (version BIGINT PRIMARY KEY,
        description TEXT NOT NULL, installed_on TIMESTAMPTZ NOT NULL DEFAULT now(),
        success BOOLEAN NOT NULL, checksum BYTEA NOT NULL, execution_time BIGINT NOT NULL)",
    sqlite: "CREATE TABLE IF NOT EXISTS entitled_migrations (version BIGINT PRIMARY KEY,
        description TEXT NOT NULL, installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
        success BOOLEAN NOT NULL, checksum BLOB NOT NULL, execution_time BIGINT NOT NULL)",
};

const RECORD: Sql = Sql::both(
    "INSERT INTO entitled_migrations (version, description, success, checksum, execution_time)
    VALUES ($1, $2, TRUE, $3, $4)",
);

#[derive(Clone, Copy)]
struct Migration {
    version: i64,
    name: &'static str,
    sql: Sql,
}

impl Migration {
    fn checksum(&self, db: &Connection) -> Vec<u8> {
        let text = if db.is_sqlite() { self.sql.sqlite } else { self.sql.postgres };
        digest(&SHA384, text.as_bytes()).as_ref().into()
    }
}

/// Returns the names of those that it applied. On a schema that is current it only reads, and so
/// needs no lock and no right to create.
pub async fn migrate(target: &Target) -> Result<Vec<&'static str>> {
    let mut db = target.first_connection().await?;
    let (mut applied, mut waiting_since) = (Vec::new(), Instant::now());
    while let Some(next) = first_missing(&mut db).await? {
        match apply_next(&mut db).await {
            Ok(name) => {
                applied.extend(name);
                waiting_since = Instant::now();
            }
            Err(error) if error.is_lock_timeout() && waiting_since.elapsed() < LONGEST_WAIT => {
                tracing::warn!(
                    migration = next.name,
                    "waiting for a lock that another session holds"
                );
                db.end(End::RollBack).await?;
            }
            Err(error) => return Err(explained(next.name, &error)),
        }
    }
    db.close().await?;
    Ok(applied)
}

fn explained(name: &str, error: &Error) -> Error {
    let advice = if error.is_lock_timeout() {
        "; another session has held the migration lock or a table for 30s, and pg_locks names it"
    } else if error.is_not_permitted() {
        "; run `entitled migrate` first, as a role that owns the tables and may create more"
    } else {
        ""
    };
    Error::Setup(format!("cannot apply migration {name}: {error}{advice}"))
}

/// Later ones that this release lacks are no error, since it must start during a rollout.
async fn first_missing(db: &mut Connection) -> Result<Option<Migration>> {
    let mut applied: Vec<(i64, Vec<u8>)> = Vec::new();
    if db.fetch::<(bool,)>(HAS_TABLE, &[]).await? == [(true,)] {
        let sql = Sql::both("SELECT version, checksum FROM entitled_migrations WHERE success");
        applied = db.fetch(sql, &[]).await?;
    }
    for (&(name, sql), version) in MIGRATIONS.iter().zip(1..) {
        let migration = Migration { version, name, sql };
        match applied.iter().find(|it| it.0 == version) {
            None => return Ok(Some(migration)),
            Some((_, checksum)) if *checksum == migration.checksum(db) => {}
            Some(_) => {
                return Err(Error::Setup(format!(
                    "another migration was applied in place of {name}"
                )));
            }
        }
    }
    Ok(None)
}

/// Replicas that start together take turns. `None` if another has left nothing to do.
async fn apply_next(db: &mut Connection) -> Result<Option<&'static str>> {
    db.begin().await?;
    db.script(SETTINGS).await?;
    take_turn(db).await?;
    db.script(CREATE_TABLE).await?;
    let next = first_missing(db).await?;
    if let Some(migration) = next {
        let began = Instant::now();
        db.script(migration.sql).await?;
        let nanos = i64::try_from(began.elapsed().as_nanos()).unwrap_or(i64::MAX);
        let checksum = migration.checksum(db);
        db.execute(RECORD, args![migration.version, migration.name, Some(&*checksum), nanos])
            .await?;
    }
    db.end(End::Commit).await?;
    Ok(next.map(|it| it.name))
}

/// The lock ends with the transaction, so that it cannot stay behind in a pooler's connection.
async fn take_turn(db: &mut Connection) -> Result<()> {
    if db.is_sqlite() {
        return Ok(());
    }
    let mut crc = flate2::Crc::new();
    for (name,) in db.fetch::<(String,)>(Sql::both("SELECT current_database()::TEXT"), &[]).await? {
        crc.update(name.as_bytes());
    }
    let key = 0x3d32_ad9e * i64::from(crc.sum());
    db.execute(Sql::both("SELECT pg_advisory_xact_lock($1)"), args![key]).await.map(drop)
}

#[cfg(test)]
#[test]
fn every_migration_file_is_listed() {
    for database in ["postgres", "sqlite"] {
        let folder = format!("{}/migrations/{database}", env!("CARGO_MANIFEST_DIR"));
        let files = std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().file_name());
        let mut files = Vec::from_iter(files.map(|name| name.into_string().unwrap()));
        files.sort();
        assert_eq!(files, Vec::from_iter(MIGRATIONS.iter().map(|it| format!("{}.sql", it.0))));
    }
}
