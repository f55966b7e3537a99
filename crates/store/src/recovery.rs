//! The steps that reconcile a restored database with the bucket. Each may be repeated.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use wb_protocol::id::{ListId, WalletId};
use wb_protocol::status_list::Bits;

use crate::pool::{Parameters, only};
use crate::{ListState, NewList, Store, StoreError, StoredEntries};

impl Store {
    /// Closes every live list, and keeps lists and entries until a time that covers the promises that were lost.
    pub async fn close_lists_after_restore(&self, keep_until: Timestamp) -> Result<(), StoreError> {
        let sql = "WITH held AS (UPDATE housekeeping SET purge_after = greatest(purge_after, $1))
                   UPDATE status_lists SET state = 'closed', promised_until = greatest(promised_until, $1), due_at = 'epoch'
                   WHERE live";
        self.pool.call_bulk(sql, &[(&keep_until, Type::TIMESTAMPTZ)]).await.map(drop)
    }

    /// Adds a list that only the bucket knows, as closed.
    pub async fn adopt_list(&self, list: &NewList, keep_until: Timestamp) -> Result<(), StoreError> {
        self.insert_list(list, ListState::Closed, keep_until).await
    }

    /// A list's entries, with every committed revocation.
    pub async fn list_entries(&self, list: ListId) -> Result<Bits, StoreError> {
        let sql = "SELECT size, bits, ARRAY(SELECT idx FROM invalidations
                                            WHERE list = (SELECT number FROM status_lists WHERE id = $1))
                   FROM status_lists WHERE id = $1";
        let row = only(self.pool.call_bulk(sql, &[(&list.0, Type::UUID)]).await?)?;
        Ok(StoredEntries::new(row.try_get::<_, i32>(0)?.cast_unsigned(), row.try_get(1)?, row.try_get(2)?)
            .bits)
    }

    /// Each index in a list that belongs to an account, with that account if it is valid.
    pub async fn entry_owners(&self, list: ListId) -> Result<Vec<(u32, Option<WalletId>)>, StoreError> {
        let sql = "SELECT idx, (SELECT id FROM accounts WHERE id = account AND revoked_at IS NULL) FROM status_entries
                   WHERE list = (SELECT number FROM status_lists WHERE id = $1) AND idx >= $2 ORDER BY idx LIMIT 50000";
        let mut owners: Vec<(u32, _)> = Vec::new();
        loop {
            let next = owners.last().map_or(0, |(last, _)| last.cast_signed() + 1);
            let rows = self.pool.call_bulk(sql, &[(&list.0, Type::UUID), (&next, Type::INT4)]).await?;
            if rows.is_empty() {
                return Ok(owners);
            }
            for row in rows {
                owners.push((
                    row.try_get::<_, i32>(0)?.cast_unsigned(),
                    row.try_get::<_, Option<_>>(1)?.map(WalletId),
                ));
            }
        }
    }

    /// Makes entries INVALID, and revokes the accounts that own them.
    pub async fn recover_entries(
        &self,
        list: ListId,
        indexes: &[u32],
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let indexes: Vec<i32> = indexes.iter().map(|index| index.cast_signed()).collect();
        let parameters: Parameters =
            &[(&list.0, Type::UUID), (&indexes, Type::INT4_ARRAY), (&now, Type::TIMESTAMPTZ)];
        self.pool.call_bulk("SELECT release.recover_entries($1, $2, $3)", parameters).await.map(drop)
    }

    /// Makes a great many entries INVALID at once. It ends any lease, whose holder would write the old bits back.
    pub async fn merge_entries(&self, list: ListId, invalid: &Bits) -> Result<(), StoreError> {
        // bytea has no OR. A bit string has, and is sent as its length in four bytes and then the same bytes.
        let sql = "UPDATE status_lists
                   SET bits = coalesce(substr(varbit_send(
                           ('x' || encode(bits, 'hex'))::varbit | ('x' || encode($2, 'hex'))::varbit), 5), $2),
                       fence = fence + 1, leased_until = now(), due_at = 'epoch'
                   WHERE id = $1";
        self.pool.call_bulk(sql, &[(&list.0, Type::UUID), (&invalid.as_bytes(), Type::BYTEA)]).await.map(drop)
    }

    /// Ends the report that the database is behind the bucket.
    pub async fn finish_recovery(&self, now: Timestamp) -> Result<(), StoreError> {
        let sql = "WITH mended AS (UPDATE status_lists SET was_behind = false WHERE was_behind)
                   INSERT INTO audit_log (at, actor, action) VALUES ($1, 'wbctl recover', 'recover')";
        self.pool.call(sql, &[(&now, Type::TIMESTAMPTZ)]).await.map(drop)
    }
}
