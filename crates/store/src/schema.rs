//! Bringing the schema up to date: migrations for the tables, and then this release's functions.

use std::time::Duration;

use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, GenericClient, Transaction};

use crate::StoreError;
use crate::connect::Connector;
use crate::functions::{self, name_functions};

/// In order. A released one is never edited. A new one changes tables only, and must suit every earlier release.
const MIGRATIONS: &[&str] = &[include_str!("../migrations/0001_initial.sql")];
const DEADLINE: Duration = Duration::from_secs(60);
/// As for the call on whose behalf the functions are restored.
const CALL_LOCK_TIMEOUT: Duration = Duration::from_secs(3);

/// Whether this user may change the tables, and has the functions or may create them.
pub(crate) const PRIVILEGES: &str = "
    SELECT CASE WHEN to_regclass('accounts') IS NULL THEN may_create
                ELSE has_table_privilege('accounts', 'UPDATE') END IS TRUE,
           (to_regproc('release.version') IS NOT NULL OR may_create) IS TRUE
    FROM has_schema_privilege(current_schema, 'CREATE') may_create";

/// Applies the migrations that are missing, and installs the functions unless they are there.
pub(crate) async fn update(connector: &Connector) -> Result<(), StoreError> {
    let mut connection = connector.connect(None).await?;
    let updated = timeout(DEADLINE, migrate(&mut connection.client)).await;
    updated.map_err(|_| StoreError::Timeout(DEADLINE.as_secs()))??;
    connection.is_busy = false;
    Ok(())
}

/// Installs the functions again, after a dump from before this release was restored under a running server.
///
/// It leaves the tables alone, since the restore may still be making them.
pub(crate) async fn restore_functions(client: &mut Client) -> Result<(), tokio_postgres::Error> {
    let transaction = take_turn(client, CALL_LOCK_TIMEOUT).await?;
    if applied_migrations(&transaction).await? >= MIGRATIONS.len() {
        install_functions(&transaction).await?;
    }
    transaction.commit().await
}

async fn migrate(client: &mut Client) -> Result<(), tokio_postgres::Error> {
    match applied_migrations(client).await {
        // More than we know is a newer release, in the middle of a rolling update.
        Ok(applied) if applied >= MIGRATIONS.len() && has_functions(client).await? => return Ok(()),
        Err(error) if error.code() != Some(&SqlState::UNDEFINED_TABLE) => return Err(error),
        _ => {}
    }
    let transaction = take_turn(client, DEADLINE).await?;
    let prepare = "CREATE TABLE IF NOT EXISTS schema_migrations
                   (version integer PRIMARY KEY, applied_at timestamptz DEFAULT now())";
    transaction.batch_execute(prepare).await?;
    for (version, sql) in (1..).zip(MIGRATIONS).skip(applied_migrations(&transaction).await?) {
        transaction
            .batch_execute(&format!("{sql}; INSERT INTO schema_migrations VALUES ({version})"))
            .await?;
        tracing::info!(version, "applied a migration");
    }
    install_functions(&transaction).await?;
    transaction.commit().await
}

/// A transaction in which no other replica, of any release, changes the schema.
async fn take_turn(
    client: &mut Client,
    patience: Duration,
) -> Result<Transaction<'_>, tokio_postgres::Error> {
    let lock = format!(
        "SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = {};
         SELECT pg_advisory_xact_lock(x'77625f6d69677261'::bigint)",
        patience.as_millis()
    );
    let transaction = client.transaction().await?;
    transaction.batch_execute(&lock).await?;
    Ok(transaction)
}

async fn install_functions(transaction: &Transaction<'_>) -> Result<(), tokio_postgres::Error> {
    if !has_functions(transaction).await? {
        transaction.batch_execute(&functions::definitions()).await?;
        tracing::info!(prefix = name_functions("release."), "installed this release's functions");
    }
    Ok(())
}

async fn applied_migrations(client: &impl GenericClient) -> Result<usize, tokio_postgres::Error> {
    let row = client.query_typed_one("SELECT count(*) FROM schema_migrations", &[]).await?;
    Ok(row.try_get::<_, i64>(0)? as usize)
}

/// It reads the catalog itself: the cache behind `to_regproc` may be from before the wait for the lock.
async fn has_functions(client: &impl GenericClient) -> Result<bool, tokio_postgres::Error> {
    let sql = "SELECT EXISTS (SELECT FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
                              WHERE proname = 'release.version' AND nspname = ANY (current_schemas(false)))";
    client.query_typed_one(&name_functions(sql), &[]).await?.try_get(0)
}
