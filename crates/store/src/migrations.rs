//! Bringing the schema up to date.

use std::time::Duration;

use tokio::time::{sleep, timeout};
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use crate::{Store, StoreError};

/// In order. A released one is never edited, and each must suit the release before it as well.
const MIGRATIONS: &[&str] = &[include_str!("../migrations/0001_initial.sql")];
const DEADLINE: Duration = Duration::from_secs(60);

impl Store {
    /// Applies the migrations that are missing. Any number of replicas may do so at once.
    pub async fn migrate(&self) -> Result<(), StoreError> {
        let mut connection = self.pool.connector().connect(None).await?;
        let migrated = timeout(DEADLINE, migrate(&mut connection.client)).await;
        migrated.map_err(|_| StoreError::Timeout(DEADLINE.as_secs()))??;
        connection.is_busy = false;
        Ok(())
    }

    /// Tries [`Self::migrate`] until it succeeds, and logs why it has not.
    pub async fn migrate_when_reachable(&self) {
        while let Err(error) = self.migrate().await {
            tracing::warn!(%error, "waiting for the database");
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// Connects, and sees that the schema exists or may be made. It changes nothing.
    pub async fn check(&self) -> Result<(), StoreError> {
        let sql = "SELECT CASE WHEN to_regclass('accounts') IS NULL THEN has_schema_privilege(current_schema, 'CREATE')
                               ELSE has_table_privilege('accounts', 'UPDATE') END IS TRUE";
        match self.pool.call_one(sql, &[]).await?.try_get(0)? {
            true => Ok(()),
            false => Err(StoreError::Failed(
                "this user may not create or change the tables; make it their owner".into(),
            )),
        }
    }
}

async fn migrate(client: &mut Client) -> Result<(), tokio_postgres::Error> {
    const APPLIED: &str = "SELECT count(*) FROM schema_migrations";
    match client.query_typed_one(APPLIED, &[]).await {
        // More than we know is a newer release, in the middle of a rolling update.
        Ok(row) if row.try_get::<_, i64>(0)? >= MIGRATIONS.len() as i64 => return Ok(()),
        Err(error) if error.code() != Some(&SqlState::UNDEFINED_TABLE) => return Err(error),
        _ => {}
    }
    let transaction = client.transaction().await?;
    let prepare = "SET LOCAL idle_in_transaction_session_timeout = '10s';
        SELECT pg_advisory_xact_lock(x'77625f6d69677261'::bigint);
        CREATE TABLE IF NOT EXISTS schema_migrations (version integer PRIMARY KEY, applied_at timestamptz DEFAULT now())";
    transaction.batch_execute(prepare).await?;
    let applied: i64 = transaction.query_typed_one(APPLIED, &[]).await?.try_get(0)?;
    for (version, sql) in (1..).zip(MIGRATIONS).skip(applied as usize) {
        transaction
            .batch_execute(&format!("{sql}; INSERT INTO schema_migrations VALUES ({version})"))
            .await?;
        tracing::info!(version, "applied a migration");
    }
    transaction.commit().await
}
