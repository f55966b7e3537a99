//! Holding changes back until a window ends, as `status.publish_every` asks. Windows follow the database's clock.

use std::time::Duration;

use jiff::SignedDuration;
use tokio_postgres::types::Type;

use crate::{Store, StoreError};

/// The backlog in whole seconds. `$1` is the window.
pub(crate) const BACKLOG: &str = "
    SELECT floor(extract(epoch FROM
               now() - least(now(), coalesce(date_bin(length, oldest, 'epoch') + length, oldest))))::bigint
    FROM (SELECT min(created_at) AS oldest, $1 * interval '1 second' AS length
          FROM invalidations WHERE created_at < 'infinity') waiting";

/// What a publisher learns when it sets out to end a window.
pub struct WindowEnd {
    /// How many wallets it held. `None` if this call did not end it.
    pub wallets: Option<u64>,
    /// When to try again.
    pub next_in: Duration,
}

impl Store {
    /// Lets the changes of every window that is over be published.
    pub async fn end_window(&self) -> Result<WindowEnd, StoreError> {
        let sql = "SELECT * FROM release.end_window($1)";
        let row = self.pool.call_one(sql, &[(&self.window, Type::INT4)]).await?;
        Ok(WindowEnd {
            wallets: row.try_get::<_, Option<i64>>("wallets")?.map(i64::cast_unsigned),
            next_in: Duration::from_secs_f64(row.try_get("seconds_left")?),
        })
    }

    /// For how long the oldest unpublished revocation has waited, beyond the end of its window. Zero if none has.
    pub async fn revocation_backlog(&self) -> Result<SignedDuration, StoreError> {
        let row = self.pool.call_one(BACKLOG, &[(&self.window, Type::INT4)]).await?;
        Ok(SignedDuration::from_secs(row.try_get(0)?))
    }
}
