//! Deleting old records, a little at each call.

use jiff::{SignedDuration, Timestamp};
use tokio_postgres::types::Type;
use wb_protocol::id::MdvmId;

use crate::pool::Parameters;
use crate::{Store, StoreError};

const RECORDS: i32 = 1000;
/// They hold about 1,000 accounts.
const PAGES: i32 = 32;

impl Store {
    /// Deletes some of the audit log's records that are older than `age`, and counts them.
    pub async fn expire_audit_log(&self, age: SignedDuration, now: Timestamp) -> Result<u64, StoreError> {
        let parameters: Parameters =
            &[(&age.as_secs(), Type::INT8), (&RECORDS, Type::INT4), (&now, Type::TIMESTAMPTZ)];
        self.pool.count("SELECT release.expire_audit_log($1, $2, $3)", parameters).await
    }

    /// Deletes some of the accounts that were revoked more than `age` ago and have no entry left, and counts them.
    pub async fn expire_accounts(&self, age: SignedDuration, now: Timestamp) -> Result<u64, StoreError> {
        let parameters: Parameters =
            &[(&age.as_secs(), Type::INT8), (&PAGES, Type::INT4), (&now, Type::TIMESTAMPTZ)];
        self.pool.count("SELECT release.expire_accounts($1, $2, $3)", parameters).await
    }

    /// Deletes some of the devices after `after` that have no wallet and have been unused for `age`. Returns how many,
    /// and where to go on.
    pub async fn expire_devices(
        &self,
        age: SignedDuration,
        after: Option<MdvmId>,
        now: Timestamp,
    ) -> Result<(u64, Option<MdvmId>), StoreError> {
        let parameters: Parameters = &[
            (&age.as_secs(), Type::INT8),
            (&after.map(|id| id.0), Type::UUID),
            (&RECORDS, Type::INT4),
            (&now, Type::TIMESTAMPTZ),
        ];
        let row =
            self.pool.call_one("SELECT * FROM release.expire_devices($1, $2, $3, $4)", parameters).await?;
        let deleted = row.try_get::<_, i64>("deleted")?.cast_unsigned();
        Ok((deleted, row.try_get::<_, Option<_>>("next_after")?.map(MdvmId)))
    }
}
