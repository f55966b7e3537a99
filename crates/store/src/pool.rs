//! Calls on pooled connections: each one round trip, within a deadline.

use std::sync::Arc;
use std::time::{Duration, Instant};

use deadpool::managed::{self, Metrics, PoolError, RecycleError, RecycleResult};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::time::timeout;
use tokio_postgres::Row;
use tokio_postgres::types::{ToSql, Type};

use crate::StoreError;
use crate::connect::{Connection, Connector};

/// For a call about one wallet or one list, the wait for a connection included.
const DEADLINE: Duration = Duration::from_secs(3);
/// For a call about thousands.
const BULK_DEADLINE: Duration = Duration::from_secs(30);
/// Lets a renewed client certificate, or a moved host name, take effect.
const MAX_AGE: Duration = Duration::from_secs(30 * 60);

pub(crate) type Parameters<'a> = &'a [(&'a (dyn ToSql + Sync), Type)];

pub(crate) struct Pool {
    connections: managed::Pool<Source>,
    seconds: Histogram,
    failures: Counter,
}

struct Source(Arc<Connector>);

impl Pool {
    pub(crate) fn new(connector: Arc<Connector>, size: u32) -> Self {
        let connections = managed::Pool::builder(Source(connector)).max_size(size as usize).build();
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
        &self.connections.manager().0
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

    /// Runs a statement that may take long.
    pub(crate) async fn call_bulk(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.call_within(BULK_DEADLINE, sql, parameters).await
    }

    async fn call_within(
        &self,
        deadline: Duration,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        let started = Instant::now();
        let attempts = async {
            match self.attempt(sql, parameters).await {
                // Nothing was written, so the new primary may be asked.
                Err(StoreError::ReadOnly) => {
                    self.drop_idle();
                    self.attempt(sql, parameters).await
                }
                result => result,
            }
        };
        let result = timeout(deadline, attempts).await.unwrap_or_else(|_| {
            // If one connection has gone silent, the others probably have too.
            self.drop_idle();
            Err(StoreError::Timeout(deadline.as_secs()))
        });
        self.seconds.observe(started.elapsed().as_secs_f64());
        self.failures.inc_by(result.is_err().into());
        result
    }

    /// A connection whose call failed or was abandoned stays busy, and so is never used again.
    async fn attempt(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>, StoreError> {
        let mut connection = self.connections.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => StoreError::Connect(other.to_string()),
        })?;
        connection.is_busy = true;
        let rows = connection.client.query_typed(sql, parameters).await?;
        connection.is_busy = false;
        Ok(rows)
    }

    fn drop_idle(&self) {
        self.connections
            .retain(|_, _| false)
            .removed
            .iter_mut()
            .for_each(|connection| connection.is_busy = true);
    }
}

pub(crate) fn only(mut rows: Vec<Row>) -> Result<Row, StoreError> {
    rows.pop().ok_or_else(|| crate::unexpected("of no row"))
}

impl managed::Manager for Source {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection, StoreError> {
        self.0.connect(None).await
    }

    async fn recycle(&self, connection: &mut Connection, metrics: &Metrics) -> RecycleResult<StoreError> {
        match connection.is_busy || connection.client.is_closed() || metrics.age() > MAX_AGE {
            true => Err(RecycleError::message("spent")),
            false => Ok(()),
        }
    }
}
