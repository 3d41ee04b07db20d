//! The two things kept for each account, which are read and followed alike: facts and usage.

use entitled_core::{account::Facts, usage::Usage};

use super::{format::Versioned, sql::Sql};

pub trait Document: Versioned + Send + Sync + 'static {
    const IS_USAGE: bool;
    /// Some accounts' rows, each beside the feed's head.
    const READ: Sql;
    /// The feed's head, and the newest changes that a cursor has not seen.
    const UNSEEN: Sql;
}

macro_rules! read {
    ($table:literal) => {
        Sql {
            postgres: concat!(
                "SELECT epoch, snapshot, id, revision, position, facts, document FROM entitled_head
                LEFT JOIN ",
                $table,
                " ON id = ANY($1)"
            ),
            sqlite: concat!(
                "SELECT epoch, snapshot, id, revision, position, facts, document FROM entitled_head
                LEFT JOIN ",
                $table,
                " ON id IN (SELECT value FROM json_each($1))"
            ),
        }
    };
}

/// Positions from the future can only have come with a dump from another cluster.
macro_rules! unseen {
    ($changes:literal) => {
        Sql {
            postgres: concat!(
                "SELECT epoch, pruned, snapshot, (
                    SELECT json_agg(json_build_array(account, revision, position))::TEXT FROM (
                        (",
                $changes,
                " WHERE position >= $1
                            AND position < pg_snapshot_xmax(pg_current_snapshot())::TEXT::BIGINT
                            ORDER BY position DESC LIMIT $3)
                        UNION ALL (",
                $changes,
                " WHERE position = ANY($2) LIMIT $3)
                    ) AS unseen
                ) AS changes FROM entitled_head"
            ),
            sqlite: concat!(
                "SELECT epoch, pruned, snapshot, (
                    SELECT json_group_array(json_array(account, revision, position)) FROM (
                        ",
                $changes,
                " WHERE position >= $1 AND $2 IS NOT NULL ORDER BY position DESC LIMIT $3)
                ) AS changes FROM entitled_head"
            ),
        }
    };
}

impl Document for Facts {
    const IS_USAGE: bool = false;
    const READ: Sql = read!("entitled_accounts");
    const UNSEEN: Sql = unseen!("SELECT account, revision, position FROM entitled_changes");
}

impl Document for Usage {
    const IS_USAGE: bool = true;
    const READ: Sql = read!("entitled_usage");
    const UNSEEN: Sql = unseen!("SELECT id AS account, revision, position FROM entitled_usage");
}
