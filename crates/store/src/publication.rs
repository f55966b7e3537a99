//! The database's side of publishing: lease lists, read one, record its upload.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_pki::PublicKey;
use wb_protocol::id::ListId;
use wb_protocol::status_list::Bits;

use crate::pool::Parameters;
use crate::{Store, StoreError};

/// Longer than any one step of a publication may take, and short enough that a dead publisher is soon replaced.
const LEASE_SECONDS: i32 = 6;
/// A lease that is younger than this is as good as new.
const RENEW_AFTER: Duration = Duration::from_millis(500);
/// A huge backlog leaves `invalidations` in parts, to keep within the deadline. The rest is published once more.
const MOST_RECORDED: usize = 100_000;

/// The right to publish one list for a few seconds.
#[derive(Debug)]
pub struct Lease {
    /// The list.
    pub id: ListId,
    /// Its `sub`.
    pub uri: String,
    /// Its name in the bucket.
    pub object: String,
    /// How many entries it has.
    pub size: u32,
    /// The number of the key that last signed it.
    pub last_key_number: i32,
    /// The number of the key that is to sign it now.
    pub own_key_number: i32,
    /// Whether the bucket should have it.
    pub was_published: bool,
    /// SHA-256 of the token that the bucket should have.
    pub digest: Option<Vec<u8>>,
    amendments: Option<Vec<i32>>,
    /// The end of the latest window. What turned INVALID since is held back.
    cutoff: Option<Timestamp>,
    number: i32,
    /// Rises whenever the list is leased, so that a holder whose lease has passed on can record nothing.
    fence: i64,
    incarnation: String,
    taken_at: Instant,
}

/// The entries for a list's next token.
pub struct Entries {
    /// With every committed revocation that no window holds back.
    pub bits: Bits,
    /// Those of them that are in `invalidations`.
    indexes: Vec<i32>,
    /// How many are INVALID in the database's `bits`. `None` for an amendment, which neither reads nor writes those.
    stored_invalid: Option<u32>,
}

/// A token that is in the bucket.
pub struct Publication {
    /// Its SHA-256.
    pub digest: [u8; 32],
    /// Its `exp`.
    pub expires_at: Timestamp,
    /// When to sign the list again. An amendment can only bring that forward.
    pub due_at: Timestamp,
    /// For how long the store takes no other upload of it.
    pub write_interval: Duration,
}

impl Store {
    /// Leases up to `count` lists, other than those in `except`, that have changed, are due, or were signed by a key
    /// older than `key`. With a window, a change counts once that has [ended](Self::end_window).
    pub async fn lease_lists(
        &self,
        key: &PublicKey,
        count: usize,
        except: &[ListId],
        now: Timestamp,
    ) -> Result<Vec<Lease>, StoreError> {
        let except = Vec::from_iter(except.iter().map(|list| list.0));
        let taken_at = Instant::now();
        let parameters: Parameters = &[
            (&&key.point()[..], Type::BYTEA),
            (&(count as i32), Type::INT4),
            (&except, Type::UUID_ARRAY),
            (&self.window, Type::INT4),
            (&LEASE_SECONDS, Type::INT4),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT * FROM release.lease_lists($1, $2, $3, $4, $5, $6)";
        self.pool.call(sql, parameters).await?.iter().map(|row| Lease::read(row, taken_at)).collect()
    }

    /// Sees that the lease lasts for an upload. `false` if it has passed to another.
    pub async fn renew_lease(&self, lease: &Lease) -> Result<bool, StoreError> {
        Ok(lease.taken_at.elapsed() < RENEW_AFTER || self.extend_lease(lease, LEASE_SECONDS).await?)
    }

    /// Reads a list whole. `None` if the lease has passed to another.
    pub async fn read_leased_list(&self, lease: &Lease) -> Result<Option<Entries>, StoreError> {
        // Not with the lease, or a publisher that froze while the bits were on their way would keep the row locked.
        // It leaves out what a window holds back: rows from the cutoff on, unless they are already published, which
        // a `created_at` of infinity says. Without a window the cutoff is NULL, and no row is left out.
        let read = "SELECT size, bits, ARRAY(SELECT idx FROM invalidations WHERE list = $1
                                             AND (created_at >= $5 AND isfinite(created_at)) IS NOT TRUE)
                    FROM status_lists
                    WHERE number = $1 AND id = $2 AND fence = $3 AND live AND release.incarnation() = $4";
        let parameters: Parameters = &[
            (&lease.number, Type::INT4),
            (&lease.id.0, Type::UUID),
            (&lease.fence, Type::INT8),
            (&lease.incarnation, Type::TEXT),
            (&lease.cutoff, Type::TIMESTAMPTZ),
        ];
        self.pool.call(read, parameters).await?.first().map(Entries::read).transpose()
    }

    /// Records that `entries` were uploaded. `false` if the lease had passed to another, and the list is due again.
    pub async fn record_publication(
        &self,
        lease: &Lease,
        entries: &Entries,
        token: &Publication,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let must_write_bits =
            entries.stored_invalid.is_some_and(|stored| stored != entries.bits.count_invalid());
        let parameters: Parameters = &[
            (&lease.id.0, Type::UUID),
            (&lease.fence, Type::INT8),
            (&lease.incarnation, Type::TEXT),
            (&(token.write_interval.as_secs() as i32), Type::INT4),
            (&must_write_bits.then(|| entries.bits.as_bytes()), Type::BYTEA),
            (&entries.indexes, Type::INT4_ARRAY),
            (&lease.own_key_number, Type::INT4),
            (&&token.digest[..], Type::BYTEA),
            (&token.expires_at, Type::TIMESTAMPTZ),
            (&token.due_at, Type::TIMESTAMPTZ),
            (&entries.stored_invalid.is_none(), Type::BOOL),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT release.record_publication($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)";
        Ok(self.pool.call_one(sql, parameters).await?.try_get(0)?)
    }

    /// Ends a lease whose publication failed, so that any publisher may try again.
    pub async fn release_lease(&self, lease: &Lease) -> Result<(), StoreError> {
        self.extend_lease(lease, 0).await.map(drop)
    }

    async fn extend_lease(&self, lease: &Lease, seconds: i32) -> Result<bool, StoreError> {
        let parameters: Parameters = &[
            (&lease.id.0, Type::UUID),
            (&lease.fence, Type::INT8),
            (&lease.incarnation, Type::TEXT),
            (&seconds, Type::INT4),
        ];
        Ok(self.pool.call_one("SELECT release.extend_lease($1, $2, $3, $4)", parameters).await?.try_get(0)?)
    }
}

impl Lease {
    /// Whether the token with [`Self::digest`] lacks only a few entries, which came with the lease.
    pub fn is_amendable(&self) -> bool {
        self.amendments.is_some()
    }

    /// The next entries, given those of the token with [`Self::digest`]. `None` if the list must be read whole.
    pub fn amend(&self, recorded: &Bits) -> Option<Entries> {
        let indexes = self.amendments.clone()?;
        Some(Entries::new(recorded.clone(), indexes, None))
    }

    fn read(row: &Row, taken_at: Instant) -> Result<Self, StoreError> {
        Ok(Self {
            id: ListId(row.try_get("list_id")?),
            uri: row.try_get("list_uri")?,
            object: row.try_get("list_object")?,
            size: row.try_get::<_, i32>("list_size")?.cast_unsigned(),
            last_key_number: row.try_get("last_key")?,
            was_published: row.try_get("was_published")?,
            digest: row.try_get("digest")?,
            amendments: row.try_get("amendments")?,
            cutoff: row.try_get("cutoff")?,
            number: row.try_get("list_number")?,
            own_key_number: row.try_get("own_key")?,
            fence: row.try_get("list_fence")?,
            incarnation: row.try_get("incarnation")?,
            taken_at,
        })
    }
}

impl Entries {
    /// From a list's size, its `bits`, and indexes from `invalidations`.
    pub(crate) fn read(row: &Row) -> Result<Self, StoreError> {
        let size = row.try_get::<_, i32>(0)?.cast_unsigned();
        let stored = row.try_get::<_, Option<_>>(1)?.map_or_else(|| Bits::valid(size), Bits::from_bytes);
        let stored_invalid = stored.count_invalid();
        Ok(Self::new(stored, row.try_get(2)?, Some(stored_invalid)))
    }

    fn new(mut bits: Bits, indexes: Vec<i32>, stored_invalid: Option<u32>) -> Self {
        for index in &indexes {
            bits.invalidate(index.cast_unsigned());
        }
        Self { bits, indexes: indexes[..indexes.len().min(MOST_RECORDED)].into(), stored_invalid }
    }
}
