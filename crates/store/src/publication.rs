//! The database's side of publishing one list: lease it, read it, record the upload.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use wb_pki::PublicKey;
use wb_protocol::id::ListId;
use wb_protocol::status_list::Bits;

use crate::pool::Parameters;
use crate::{Store, StoreError};

/// Longer than any one step of a publication may take, and short enough that a dead publisher is soon replaced.
const LEASE_SECONDS: i32 = 6;

/// The right to publish one list for a few seconds.
#[derive(Debug)]
pub struct Lease {
    /// The list.
    pub id: ListId,
    /// Its `sub`.
    pub uri: String,
    /// How many entries it has.
    pub size: u32,
    /// The number of the key that last signed it.
    pub signed_by: i32,
    /// Whether the bucket should have it.
    pub was_published: bool,
    number: i32,
    fence: i64,
}

/// A list's entries, as the database has them.
pub struct StoredEntries {
    /// With every committed revocation.
    pub bits: Bits,
    stored_invalid: u32,
    waiting: Vec<i32>,
}

/// A token that is in the bucket.
pub struct Publication {
    /// The number of the key that signed it.
    pub key: i32,
    /// Its SHA-256.
    pub digest: [u8; 32],
    /// Its `exp`.
    pub expires_at: Timestamp,
    /// When to sign the list again.
    pub due_at: Timestamp,
}

impl Store {
    /// Notes that a key signs lists, and returns its number. A newer key has a higher one.
    pub async fn register_status_key(&self, key: &PublicKey) -> Result<i32, StoreError> {
        let sql = "INSERT INTO status_keys (public_key) VALUES ($1)
                   ON CONFLICT (public_key) DO UPDATE SET public_key = excluded.public_key RETURNING number";
        Ok(self.pool.call_one(sql, &[(&&key.point()[..], Type::BYTEA)]).await?.try_get(0)?)
    }

    /// The number of a key that has signed lists.
    pub async fn status_key_number(&self, key: &PublicKey) -> Result<Option<i32>, StoreError> {
        let sql = "SELECT (SELECT number FROM status_keys WHERE public_key = $1)";
        Ok(self.pool.call_one(sql, &[(&&key.point()[..], Type::BYTEA)]).await?.try_get(0)?)
    }

    /// Leases a list that has changed, is due, or was signed by a key older than `key`.
    pub async fn lease_list(&self, key: i32, now: Timestamp) -> Result<Option<Lease>, StoreError> {
        let parameters: Parameters =
            &[(&key, Type::INT4), (&LEASE_SECONDS, Type::INT4), (&now, Type::TIMESTAMPTZ)];
        let rows = self.pool.call("SELECT * FROM release.lease_list($1, $2, $3)", parameters).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        Ok(Some(Lease {
            id: ListId(row.try_get("list_id")?),
            uri: row.try_get("list_uri")?,
            size: row.try_get::<_, i32>("list_size")?.cast_unsigned(),
            signed_by: row.try_get("last_key")?,
            was_published: row.try_get("was_published")?,
            number: row.try_get("list_number")?,
            fence: row.try_get("list_fence")?,
        }))
    }

    /// Renews the lease and reads the entries. `None` if the lease has passed to another.
    pub async fn read_leased_list(&self, lease: &Lease) -> Result<Option<StoredEntries>, StoreError> {
        let parameters: Parameters =
            &[(&lease.number, Type::INT4), (&lease.fence, Type::INT8), (&LEASE_SECONDS, Type::INT4)];
        let renew = "UPDATE status_lists SET leased_until = now() + $3 * interval '1 second'
                     WHERE number = $1 AND fence = $2";
        self.pool.call(renew, parameters).await?;
        // Apart, or a publisher that froze while the bits were on their way would keep the row locked.
        let read = "SELECT bits, ARRAY(SELECT idx FROM invalidations WHERE list = $1) FROM status_lists
                    WHERE number = $1 AND fence = $2 AND live";
        let rows = self.pool.call(read, &parameters[..2]).await?;
        let stored =
            |row: &tokio_postgres::Row| Ok(StoredEntries::new(lease.size, row.try_get(0)?, row.try_get(1)?));
        rows.first().map(stored).transpose()
    }

    /// Records that `entries` were uploaded. `false` if the lease had passed to another, and the list is due again.
    pub async fn record_publication(
        &self,
        lease: &Lease,
        entries: &StoredEntries,
        token: &Publication,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let has_changed = entries.bits.count_invalid() != entries.stored_invalid;
        let parameters: Parameters = &[
            (&lease.number, Type::INT4),
            (&lease.fence, Type::INT8),
            (&has_changed.then(|| entries.bits.as_bytes()), Type::BYTEA),
            (&entries.waiting, Type::INT4_ARRAY),
            (&token.key, Type::INT4),
            (&&token.digest[..], Type::BYTEA),
            (&token.expires_at, Type::TIMESTAMPTZ),
            (&token.due_at, Type::TIMESTAMPTZ),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT release.record_publication($1, $2, $3, $4, $5, $6, $7, $8, $9)";
        Ok(self.pool.call_one(sql, parameters).await?.try_get(0)?)
    }

    /// Ends a lease whose publication failed, so that any publisher may try again.
    pub async fn release_lease(&self, lease: &Lease) -> Result<(), StoreError> {
        let sql = "UPDATE status_lists SET leased_until = now() WHERE number = $1 AND fence = $2";
        self.pool.call(sql, &[(&lease.number, Type::INT4), (&lease.fence, Type::INT8)]).await.map(drop)
    }

    /// Notes that the bucket knew more than the database. The list's counter is behind too, so it closes.
    pub async fn mark_behind(&self, list: ListId) -> Result<(), StoreError> {
        let sql = "UPDATE status_lists SET was_behind = true, state = 'closed' WHERE id = $1 AND live";
        self.pool.call(sql, &[(&list.0, Type::UUID)]).await.map(drop)
    }
}

impl StoredEntries {
    pub(crate) fn new(size: u32, stored: Option<Vec<u8>>, waiting: Vec<i32>) -> Self {
        let mut bits = stored.map_or_else(|| Bits::valid(size), Bits::from_bytes);
        let stored_invalid = bits.count_invalid();
        waiting.iter().for_each(|index| bits.invalidate(index.cast_unsigned()));
        Self { bits, stored_invalid, waiting }
    }
}
