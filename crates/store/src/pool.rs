//! Calls on pooled connections: each one round trip, within a deadline.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use deadpool::managed::{self, Metrics, PoolError, RecycleError, RecycleResult};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row};

use crate::connect::{Connection, Connector};
use crate::functions::{PLACEHOLDER, name_functions};
use crate::{StoreError, schema};

/// For a call about one wallet or one list, the wait for a connection included.
const DEADLINE: Duration = Duration::from_secs(3);
/// For a call about thousands.
const BULK_DEADLINE: Duration = Duration::from_secs(30);
/// For an answer that takes the server no work.
const PING_DEADLINE: Duration = Duration::from_millis(500);
/// Lets a renewed client certificate, or a moved host name, take effect.
const MAX_AGE: Duration = Duration::from_secs(30 * 60);
/// The SQLSTATE with which `functions/guard.sql` refuses a transaction.
const WRONG_ISOLATION: &str = "WB001";

pub(crate) type Parameters<'a> = &'a [(&'a (dyn ToSql + Sync), Type)];

pub(crate) struct Pool {
    connections: managed::Pool<Source>,
    seconds: Histogram,
    failures: Counter,
}

struct Source {
    connector: Arc<Connector>,
    /// A whole pool's handshakes at once, as after a failover, could all be too slow to succeed.
    handshakes: Semaphore,
}

impl Pool {
    pub(crate) fn new(connector: Arc<Connector>, size: u32) -> Self {
        let connections = managed::Pool::builder(Source { connector, handshakes: Semaphore::new(4) })
            .max_size(size as usize)
            .build();
        Self {
            connections: connections.expect("a pool without timeouts needs no runtime"),
            seconds: Histogram::new(exponential_buckets(0.0005, 2.0, 14)),
            failures: Counter::default(),
        }
    }

    pub(crate) fn beside(&self, size: u32) -> Self {
        let pool = Self::new(self.connector().clone(), size);
        Self { seconds: self.seconds.clone(), failures: self.failures.clone(), ..pool }
    }

    pub(crate) fn connector(&self) -> &Arc<Connector> {
        &self.connections.manager().connector
    }

    pub(crate) fn register_metrics(&self, registry: &mut Registry) {
        let help = "Time of database calls, with the wait for a connection";
        registry.register("database_call_seconds", help, self.seconds.clone());
        registry.register("database_failures", "Database calls that failed", self.failures.clone());
    }

    /// Runs one statement. It is unnamed and its types are given, which takes one round trip and suits PgBouncer.
    pub(crate) async fn call(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>, StoreError> {
        self.call_within(DEADLINE, sql, parameters).await
    }

    /// Runs a statement that yields one row.
    pub(crate) async fn call_one(&self, sql: &str, parameters: Parameters<'_>) -> Result<Row, StoreError> {
        only(self.call(sql, parameters).await?)
    }

    /// Runs a statement that yields a count.
    pub(crate) async fn count(&self, sql: &str, parameters: Parameters<'_>) -> Result<u64, StoreError> {
        Ok(self.call_one(sql, parameters).await?.try_get::<_, i64>(0)?.cast_unsigned())
    }

    /// Runs a statement that may take long.
    pub(crate) async fn call_bulk(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.call_within(BULK_DEADLINE, sql, parameters).await
    }

    /// Runs a statement about so many wallets, with time to match.
    pub(crate) async fn call_for(
        &self,
        wallets: usize,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.call_within(
            BULK_DEADLINE.min(DEADLINE + Duration::from_millis(5 * wallets as u64)),
            sql,
            parameters,
        )
        .await
    }

    async fn call_within(
        &self,
        deadline: Duration,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        let started = Instant::now();
        let span = span(sql);
        let mut result = self.attempt(started, deadline, sql, parameters).await;
        // Nothing was written, so the new primary may be asked.
        if matches!(result, Err(StoreError::ReadOnly)) {
            self.connector().distrusted_at.set_now();
            result = self.attempt(started, deadline, sql, parameters).await;
        }
        self.seconds.observe(started.elapsed().as_secs_f64());
        if result.as_ref().is_err_and(|error| !matches!(error, StoreError::PastLimit(_))) {
            self.failures.inc();
            span.record("otel.status_code", "error");
        }
        result
    }

    /// A connection whose call failed or was abandoned stays busy, and so is never used again.
    async fn attempt(
        &self,
        started: Instant,
        deadline: Duration,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        let late = || StoreError::Timeout(deadline.as_secs());
        let mut connection =
            match timeout_at(started + deadline, self.connections.get()).await.map_err(|_| late())? {
                Ok(connection) => connection,
                Err(PoolError::Backend(error)) => return Err(error),
                Err(other) => return Err(StoreError::Connect(other.to_string())),
            };
        connection.may_hang = true;
        let sent = Instant::now();
        let query = query(self.connector(), &mut connection.client, sql, parameters);
        let Ok(rows) = timeout_at(started + deadline, query).await else {
            // If this connection has gone silent, the others may have too.
            self.connector().suspected_at.set_now();
            tokio::spawn(wait_out(connection, sent + deadline));
            return Err(late());
        };
        connection.may_hang = rows.is_err();
        Ok(rows?)
    }
}

/// Keeps the place of a connection whose call was given up, until the server too has given up. Otherwise a table
/// that is locked would collect ever more connections.
async fn wait_out(connection: managed::Object<Source>, lock_timeout_at: Instant) {
    let _ = timeout_at(lock_timeout_at + PING_DEADLINE, connection.client.check_connection()).await;
}

/// For a request's trace: the time until it is dropped, under the name of the function that `sql` calls.
pub(crate) fn span(sql: &str) -> tracing::Span {
    tracing::debug_span!(
        "database",
        otel.kind = "client",
        otel.status_code = tracing::field::Empty,
        db.system.name = "postgresql",
        db.stored_procedure.name = sql.split_once(PLACEHOLDER).and_then(|(_, call)| call.split('(').next()),
    )
}

pub(crate) fn only(mut rows: Vec<Row>) -> Result<Row, StoreError> {
    rows.pop().ok_or_else(|| crate::unexpected("of no row"))
}

/// Runs a statement, and again after each of two failures that can be mended. Neither leaves anything written.
async fn query(
    connector: &Connector,
    client: &mut Client,
    sql: &str,
    parameters: Parameters<'_>,
) -> Result<Vec<Row>, tokio_postgres::Error> {
    // A function sets its own lock_timeout.
    let is_function = ["SELECT release.", "SELECT * FROM release."].iter().any(|call| sql.starts_with(call));
    let sql = name_functions(sql);
    let mut has_repaired = false;
    loop {
        let overrides = connector.overrides_settings.load(Ordering::Relaxed);
        let outcome = if overrides || !is_function {
            query_in_own_transaction(client, &sql, parameters).await
        } else {
            client.query_typed(&sql, parameters).await
        };
        match outcome.as_ref().err().and_then(tokio_postgres::Error::code) {
            Some(&SqlState::UNDEFINED_FUNCTION | &SqlState::UNDEFINED_TABLE) if !has_repaired => {
                schema::repair(client).await?;
                has_repaired = true;
            }
            Some(code) if code.code() == WRONG_ISOLATION && !overrides => {
                if !connector.overrides_settings.swap(true, Ordering::Relaxed) {
                    tracing::warn!(
                        "default_transaction_isolation is not read committed; each transaction now sets that itself"
                    );
                }
            }
            _ => return outcome,
        }
    }
}

/// The three statements are sent together, so it is still one round trip.
async fn query_in_own_transaction(
    client: &Client,
    sql: &str,
    parameters: Parameters<'_>,
) -> Result<Vec<Row>, tokio_postgres::Error> {
    const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = '30s';
         SET LOCAL lock_timeout = '3s'; SET LOCAL idle_in_transaction_session_timeout = '3s'";
    let (begun, rows, committed) = futures::future::join3(
        client.batch_execute(BEGIN),
        client.query_typed(sql, parameters),
        client.batch_execute("COMMIT"),
    )
    .await;
    begun.and(rows).and_then(|rows| committed.map(|()| rows))
}

impl managed::Manager for Source {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection, StoreError> {
        let _permit = self.handshakes.acquire().await;
        self.connector.connect(None).await
    }

    async fn recycle(&self, connection: &mut Connection, metrics: &Metrics) -> RecycleResult<StoreError> {
        let Connector { distrusted_at, suspected_at, .. } = &*self.connector;
        let is_distrusted = distrusted_at.get().is_some_and(|at| metrics.created <= at);
        let last_used = metrics.recycled.unwrap_or(metrics.created);
        let is_suspect = suspected_at.get().is_some_and(|at| last_used <= at);
        connection.may_hang |= is_distrusted;
        if is_suspect && !connection.may_hang {
            let has_gone_silent = timeout(PING_DEADLINE, connection.client.check_connection()).await.is_err();
            if has_gone_silent {
                connection.may_hang = true;
                // Two have gone silent, so the others probably have too.
                distrusted_at.set_now();
            }
        }
        if connection.may_hang || connection.client.is_closed() || metrics.age() > MAX_AGE {
            // A call that was given up can still commit, and its audit record must then be logged.
            connection.linger(BULK_DEADLINE);
            Err(RecycleError::message("spent"))
        } else {
            Ok(())
        }
    }
}
