//! How many wallets there are.

use std::time::Duration;

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_protocol::id::WalletId;

use crate::pool::Parameters;
use crate::{Store, StoreError};

const PAGE: i32 = 2000;

/// Registered wallets, each of which counts once.
#[derive(Clone, Copy, Debug, Default)]
pub struct WalletCounts {
    /// Valid, with a status entry that has not lapsed.
    pub active: i64,
    /// Valid, with none.
    pub idle: i64,
    /// Revoked.
    pub revoked: i64,
}

impl Store {
    /// Counts a page of the wallets after `after`, and tells where the next one begins.
    pub async fn count_wallets(
        &self,
        after: Option<WalletId>,
        now: Timestamp,
    ) -> Result<(WalletCounts, Option<WalletId>), StoreError> {
        let parameters: Parameters =
            &[(&after.map(|id| id.0), Type::UUID), (&PAGE, Type::INT4), (&now, Type::TIMESTAMPTZ)];
        let row = self.pool.call_one("SELECT * FROM release.count_wallets($1, $2, $3)", parameters).await?;
        Ok((WalletCounts::read(&row)?, row.try_get::<_, Option<_>>("next_after")?.map(WalletId)))
    }

    /// Leaves the sum of the pages for every publisher to report.
    pub async fn store_wallet_counts(&self, counts: WalletCounts) -> Result<(), StoreError> {
        let parameters: Parameters =
            &[(&counts.active, Type::INT8), (&counts.idle, Type::INT8), (&counts.revoked, Type::INT8)];
        self.pool.call("SELECT release.store_wallet_counts($1, $2, $3)", parameters).await.map(drop)
    }

    /// Those that were last stored, and how long ago.
    pub async fn wallet_counts(&self) -> Result<Option<(WalletCounts, Duration)>, StoreError> {
        let Some(row) = self.pool.call("SELECT * FROM release.wallet_counts()", &[]).await?.pop() else {
            return Ok(None);
        };
        let age = Duration::from_secs(row.try_get::<_, i64>("age_seconds")?.cast_unsigned());
        Ok(Some((WalletCounts::read(&row)?, age)))
    }
}

impl WalletCounts {
    /// All three together.
    pub fn registered(&self) -> i64 {
        self.active + self.idle + self.revoked
    }

    fn read(row: &Row) -> Result<Self, tokio_postgres::Error> {
        Ok(Self {
            active: row.try_get("active")?,
            idle: row.try_get("idle")?,
            revoked: row.try_get("revoked")?,
        })
    }
}

impl std::ops::AddAssign for WalletCounts {
    fn add_assign(&mut self, other: Self) {
        self.active += other.active;
        self.idle += other.idle;
        self.revoked += other.revoked;
    }
}
