//! Bringing the schema up to date: migrations for the tables, and then this release's functions.
//!
//! The catalog tells which migrations are applied. A table of versions could not: another application may have
//! its name, and a dump from before a migration leaves that migration's tables standing.

use std::time::Duration;

use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Error, GenericClient, IsolationLevel, Transaction};

use crate::connect::Connector;
use crate::functions::{self, name_functions};
use crate::{StoreError, describe};

/// In order. A released one is never edited. A new one changes tables only, and must suit the release before.
const MIGRATIONS: &[Migration] = &[
    Migration {
        sql: include_str!("../migrations/0001_initial.sql"),
        proof: ("status_lists", "permutation_key"),
    },
    Migration { sql: include_str!("../migrations/0002_continuity.sql"), proof: ("wb_continuity", "granted") },
    Migration { sql: include_str!("../migrations/0003_events.sql"), proof: ("wb_event_positions", "next") },
    Migration { sql: include_str!("../migrations/0004_progress.sql"), proof: ("wb_progress", "window_end") },
    Migration {
        sql: include_str!("../migrations/0005_list_objects.sql"),
        proof: ("wb_list_objects", "object"),
    },
    Migration { sql: include_str!("../migrations/0006_ownership.sql"), proof: ("wb_ownership", "is_copy") },
    Migration { sql: include_str!("../migrations/0007_devices.sql"), proof: ("wb_devices", "facts") },
    Migration { sql: include_str!("../migrations/0008_help_desk.sql"), proof: ("wb_wallet_counts", "idle") },
];
const DEADLINE: Duration = Duration::from_secs(60);
/// As for the call on whose behalf the schema is repaired.
const CALL_LOCK_TIMEOUT: Duration = Duration::from_secs(3);

struct Migration {
    sql: &'static str,
    /// A table and a column that exist once it is applied.
    proof: (&'static str, &'static str),
}

/// Applies the migrations that are missing, and installs the functions unless they are there.
pub(crate) async fn update(connector: &Connector) -> Result<(), StoreError> {
    on_own_connection(connector, async |client| {
        if !is_current(client).await? {
            complete(begin_with_lock(client, DEADLINE).await?).await?;
        }
        Ok(())
    })
    .await
}

pub(crate) async fn exists(connector: &Connector) -> Result<bool, StoreError> {
    on_own_connection(connector, async |client| is_applied(client, &MIGRATIONS[0]).await).await
}

/// Lets `read` see the database as [`update`] would leave it, and rolls that back.
pub(crate) async fn preview<T>(
    connector: &Connector,
    read: impl AsyncFnOnce(&Transaction<'_>) -> Result<T, Error>,
) -> Result<T, StoreError> {
    on_own_connection(connector, async |client| {
        let needs_update = !is_current(client).await?;
        let transaction = begin_with_lock(client, CALL_LOCK_TIMEOUT).await?;
        if needs_update {
            apply(&transaction).await?;
        }
        let found = read(&transaction).await?;
        transaction.rollback().await?;
        Ok(found)
    })
    .await
}

/// Adds what a dump from an earlier release lacks, after it was restored under a running server.
///
/// Until the restore has got as far as the largest index, it does nothing.
pub(crate) async fn repair(client: &mut Client) -> Result<(), Error> {
    let sql = "SELECT EXISTS (SELECT FROM pg_index WHERE indrelid = to_regclass('status_entries'))";
    if client.query_typed_one(sql, &[]).await?.try_get(0)? {
        complete(begin_with_lock(client, CALL_LOCK_TIMEOUT).await?).await
    } else {
        Ok(())
    }
}

async fn on_own_connection<T>(
    connector: &Connector,
    work: impl AsyncFnOnce(&mut Client) -> Result<T, Error>,
) -> Result<T, StoreError> {
    let mut connection = connector.connect(None).await?;
    let outcome = timeout(DEADLINE, work(&mut connection.client)).await;
    let outcome = outcome.map_err(|_| StoreError::Timeout(DEADLINE.as_secs()))?.map_err(explain)?;
    connection.may_hang = false;
    Ok(outcome)
}

fn explain(error: Error) -> StoreError {
    let remedy = match error.code() {
        Some(
            &(SqlState::DUPLICATE_TABLE
            | SqlState::DUPLICATE_FUNCTION
            | SqlState::DUPLICATE_OBJECT
            | SqlState::AMBIGUOUS_FUNCTION),
        ) => "if it is another application's, create a schema for this user and make that its search_path",
        Some(&(SqlState::INSUFFICIENT_PRIVILEGE | SqlState::INVALID_SCHEMA_NAME)) => {
            "this user may not create this release's functions and tables; \
             grant it CREATE on a schema in its search_path"
        }
        _ => return error.into(),
    };
    StoreError::Failed(format!("{}; {remedy}", describe(&error)))
}

/// A transaction in which no other replica, of any release, changes the schema.
async fn begin_with_lock(client: &mut Client, lock_timeout: Duration) -> Result<Transaction<'_>, Error> {
    let lock = format!(
        "SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = {};
         SELECT pg_advisory_xact_lock(x'77625f6d69677261'::bigint)",
        lock_timeout.as_millis()
    );
    let transaction =
        client.build_transaction().isolation_level(IsolationLevel::ReadCommitted).start().await?;
    transaction.batch_execute(&lock).await?;
    Ok(transaction)
}

async fn complete(transaction: Transaction<'_>) -> Result<(), Error> {
    let (has_migrated, has_installed) = apply(&transaction).await?;
    transaction.commit().await?;
    if has_migrated {
        tracing::info!(version = MIGRATIONS.len(), "applied a migration");
    }
    if has_installed {
        tracing::info!(prefix = name_functions("release."), "installed this release's functions");
    }
    Ok(())
}

/// Returns whether any migration was missing, and whether the functions were.
async fn apply(transaction: &Transaction<'_>) -> Result<(bool, bool), Error> {
    let mut has_migrated = false;
    for migration in MIGRATIONS {
        if !is_applied(transaction, migration).await? {
            transaction.batch_execute(migration.sql).await?;
            has_migrated = true;
        }
    }
    let lacks_functions = !has_functions(transaction).await?;
    if lacks_functions {
        transaction.batch_execute(&functions::definitions()).await?;
    }
    // It undoes all this if a restore is under way, which may be about to create the same things.
    transaction.batch_execute(&name_functions("SELECT release.guard()")).await?;
    Ok((has_migrated, lacks_functions))
}

async fn is_current(client: &Client) -> Result<bool, Error> {
    for migration in MIGRATIONS {
        if !is_applied(client, migration).await? {
            return Ok(false);
        }
    }
    has_functions(client).await
}

/// This and the next read the catalog itself: the cache behind `to_regclass` may be from before the wait for the lock.
async fn is_applied(client: &impl GenericClient, migration: &Migration) -> Result<bool, Error> {
    let sql = "SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                                                     JOIN pg_attribute ON attrelid = c.oid
                              WHERE relname = $1 AND attname = $2 AND nspname = ANY (current_schemas(false)))";
    let (table, column) = migration.proof;
    client.query_typed_one(sql, &[(&table, Type::NAME), (&column, Type::NAME)]).await?.try_get(0)
}

async fn has_functions(client: &impl GenericClient) -> Result<bool, Error> {
    let sql = "SELECT EXISTS (SELECT FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
                              WHERE proname = 'release.version' AND nspname = ANY (current_schemas(false)))";
    client.query_typed_one(&name_functions(sql), &[]).await?.try_get(0)
}
