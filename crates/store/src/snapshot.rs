//! One long transaction that sees the database as it was at one moment, and changes none of it.

use tokio_postgres::Client;

use crate::connect::Connection;
use crate::{Store, StoreError};

/// All of it is local to the transaction, so that it suits a pooler and overrules the role's own settings.
const BEGIN: &str = "
    BEGIN ISOLATION LEVEL REPEATABLE READ;
    SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL bytea_output = 'hex';
    SET LOCAL work_mem = '24MB'; SET LOCAL jit = off;
    SELECT set_config(name, '0', true) FROM pg_settings
    WHERE name IN ('statement_timeout', 'idle_in_transaction_session_timeout', 'transaction_timeout')";

/// On a connection of its own. Dropping it rolls it back.
pub(crate) struct Snapshot(Connection);

impl Snapshot {
    pub(crate) async fn begin(store: &Store) -> Result<Self, StoreError> {
        let connection = store.pool.connector().connect(None).await?;
        connection.client.batch_execute(BEGIN).await?;
        Ok(Self(connection))
    }

    pub(crate) fn client(&self) -> &Client {
        &self.0.client
    }

    /// Ends it without an error in the server's log.
    pub(crate) async fn end(mut self) -> Result<(), StoreError> {
        self.0.client.batch_execute("ROLLBACK").await?;
        self.0.may_hang = false;
        Ok(())
    }
}
