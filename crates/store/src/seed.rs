//! Filler for benchmarks: accounts by the million, and the statement that pgbench runs among them.

use std::ops::Range;

use jiff::Timestamp;
use tokio_postgres::types::Type;

use crate::{Store, StoreError};

/// A first WIA's statement, for one of the first `:accounts` that were seeded. pgbench also needs `:list`, an open
/// list's id, and `:count` set to 0.
///
/// Its indexes are negative, so they meet none that a server gives.
pub const PGBENCH_SCRIPT: &str = r"\set n random(0, :accounts - 1)
\set key (((:n << 32) / :accounts) << 32) | :n
\set count :count + 1
\set idx -1 * (:count * 256 + :client_id)
SELECT * FROM release.assign_entry(encode(int8send(:key) || int8send(:key), 'hex')::uuid, int8send(:key) || '\x000000000000000000000000000000000000000000000000',
    NULL, gen_random_uuid(), :list, :idx, date_trunc('day', now() + interval '62 days'), 10000, now());
";

impl Store {
    /// Adds the accounts with these `numbers`, out of a `round` of them, each with one entry in a list that does not
    /// exist. No one has their keys. Never use it on a real backend.
    ///
    /// A round's ids rise evenly through the whole range of ids. So it is quick to index, and real ids fall among them.
    pub async fn seed_accounts(
        &self,
        numbers: Range<u32>,
        round: Range<u32>,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let sql = r"WITH made AS (
                SELECT n, encode(key || key, 'hex')::uuid AS id, key || '\x000000000000000000000000000000000000000000000000' AS hash
                FROM generate_series($1, $2 - 1) n, int8send(((n - $3) << 32) / ($4 - $3) << 32 | n) key),
            added AS (
                INSERT INTO accounts (id, registered_at, mdvm_id, key_thumbprint, public_key, code_hash)
                SELECT id, $5, id, hash, '\x04' || hash || hash, hash FROM made)
            INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
            SELECT id, id, $5 + interval '62 days', -1000 + (n >> 20), n % 1048576 FROM made";
        let [first, past, from, to] = [numbers.start, numbers.end, round.start, round.end].map(i64::from);
        let numbers = [
            (&first as _, Type::INT8),
            (&past as _, Type::INT8),
            (&from as _, Type::INT8),
            (&to as _, Type::INT8),
            (&now as _, Type::TIMESTAMPTZ),
        ];
        self.pool.call_bulk(sql, &numbers).await.map(drop)
    }

    /// Vacuums what was seeded, so that this does not happen in a measurement, and returns its size in bytes.
    pub async fn settle_seeded(&self) -> Result<u64, StoreError> {
        let client = &self.pool.connector().connect(None).await?.client;
        client.batch_execute("VACUUM (ANALYZE) accounts, status_entries").await?;
        self.checkpoint().await?;
        let size = "SELECT pg_total_relation_size('accounts') + pg_total_relation_size('status_entries')";
        Ok(client.query_typed_one(size, &[]).await?.try_get::<_, i64>(0)?.cast_unsigned())
    }

    /// Writes every changed page to disk, however long that takes.
    pub async fn checkpoint(&self) -> Result<(), StoreError> {
        Ok(self.pool.connector().connect(None).await?.client.batch_execute("CHECKPOINT").await?)
    }
}
