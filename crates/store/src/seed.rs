//! Filler for benchmarks: accounts by the million, and the statement that pgbench runs among them.

use jiff::Timestamp;
use tokio_postgres::types::Type;

use crate::pool::only;
use crate::{Store, StoreError};

/// A first WIA's statement, for one of the `:accounts` seeded accounts. pgbench also needs `:list`, an open
/// list's id, and `:count`, above that of any earlier run.
///
/// Its indexes are negative, so they meet none that a server gives.
pub const PGBENCH_SCRIPT: &str = "\\set n random(1, :accounts)
\\set count :count + 1
\\set idx -1 * (:count * 256 + :client_id)
SELECT * FROM assign_entry(md5('account' || :n::text)::uuid, sha256(int8send(:n)), NULL, gen_random_uuid(), :list, :idx,
    date_trunc('day', now() + interval '62 days'), 10000, now());
";

impl Store {
    /// How many accounts [`Self::seed_accounts`] has added, give or take the others.
    pub async fn count_accounts(&self) -> Result<u64, StoreError> {
        let row = only(self.pool.call_bulk("SELECT count(*) FROM accounts", &[]).await?)?;
        Ok(row.try_get::<_, i64>(0)?.cast_unsigned())
    }

    /// Adds the accounts numbered `first` to `last`, each with one entry in a list that does not exist.
    /// No one has their keys. Never use it on a real backend.
    pub async fn seed_accounts(&self, first: u32, last: u32, now: Timestamp) -> Result<(), StoreError> {
        let sql = "WITH added AS (
                INSERT INTO accounts (id, registered_at, mdvm_id, key_thumbprint, public_key, code_hash)
                SELECT md5('account' || n)::uuid, $3, md5('mdvm' || n)::uuid, sha256(int8send(n)),
                       '\\x04'::bytea || sha512(int8send(n)), sha256(int8send(-n))
                FROM generate_series($1, $2) n ON CONFLICT DO NOTHING)
            INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
            SELECT md5('account' || n)::uuid, md5('instance' || n)::uuid, $3 + interval '62 days', -1 - (n >> 20),
                   n * 40503 % 1048576
            FROM generate_series($1, $2) n ON CONFLICT DO NOTHING";
        let (first, last) = (i64::from(first), i64::from(last));
        self.pool
            .call_bulk(sql, &[(&first, Type::INT8), (&last, Type::INT8), (&now, Type::TIMESTAMPTZ)])
            .await
            .map(drop)
    }
}
