//! The steps that reconcile a database that has gone back with the bucket. Each may be repeated.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use wb_protocol::id::{ListId, WalletId};
use wb_protocol::status_list::Bits;

use crate::pool::{Parameters, only};
use crate::{Entries, Store, StoreError};

/// So that no registration waits for long.
const BATCH: usize = 10_000;

/// A list that only the bucket knows.
pub struct ForgottenList<'a> {
    /// Its id.
    pub id: ListId,
    /// Its name in the bucket.
    pub object: &'a str,
    /// Its URI.
    pub uri: &'a str,
    /// Its entries.
    pub bits: &'a Bits,
    /// When its token in the bucket expires.
    pub expires_at: Timestamp,
}

/// The first sign that the database has gone back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Its tables were made anew, as from a dump.
    Reloaded,
    /// The bucket has a mark that the database does not know.
    UnknownMark,
    /// The database may have gone back, and the bucket has lost the mark that would tell.
    LostMark,
    /// The bucket has INVALID entries that the database lacks.
    UnknownEntries,
    /// The bucket has a list of ours that the database lacks.
    UnknownList,
}

impl Cause {
    /// The reason in the audit log.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reloaded => "RELOADED",
            Self::UnknownMark => "UNKNOWN_MARK",
            Self::LostMark => "LOST_MARK",
            Self::UnknownEntries => "UNKNOWN_ENTRIES",
            Self::UnknownList => "UNKNOWN_LIST",
        }
    }
}

impl Store {
    /// Closes every live list, and keeps lists and entries until a time that covers the promises that were lost.
    pub async fn close_lists(&self, keep_until: Timestamp, now: Timestamp) -> Result<(), StoreError> {
        let parameters: Parameters = &[(&keep_until, Type::TIMESTAMPTZ), (&now, Type::TIMESTAMPTZ)];
        self.pool.call_bulk("SELECT release.close_lists($1, $2)", parameters).await.map(drop)
    }

    /// [Closes the lists](Self::close_lists) and writes the audit log, unless that has just been done.
    pub async fn note_going_back(
        &self,
        cause: Cause,
        keep_until: Timestamp,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let parameters: Parameters =
            &[(&cause.name(), Type::TEXT), (&keep_until, Type::TIMESTAMPTZ), (&now, Type::TIMESTAMPTZ)];
        self.pool.call("SELECT release.note_going_back($1, $2, $3)", parameters).await.map(drop)
    }

    /// The [name of the cause](Cause::name) that was noted at that time, if it is among the audit log's last records.
    pub async fn cause_noted(&self, at: Timestamp) -> Result<Option<String>, StoreError> {
        let sql = "SELECT max(reason) FROM (SELECT at, action, reason FROM audit_log ORDER BY id DESC LIMIT 10000) last
                   WHERE action = 'recover' AND at = $1";
        Ok(self.pool.call_one(sql, &[(&at, Type::TIMESTAMPTZ)]).await?.try_get(0)?)
    }

    /// Adds it as closed.
    pub async fn adopt_list(
        &self,
        ForgottenList { id, object, uri, bits, expires_at }: ForgottenList<'_>,
        keep_until: Timestamp,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let parameters: Parameters = &[
            (&id.0, Type::UUID),
            (&uri, Type::TEXT),
            (&object, Type::TEXT),
            (&bits.as_bytes(), Type::BYTEA),
            (&expires_at, Type::TIMESTAMPTZ),
            (&keep_until, Type::TIMESTAMPTZ),
            (&now, Type::TIMESTAMPTZ),
        ];
        self.pool
            .call_bulk("SELECT release.adopt_list($1, $2, $3, $4, $5, $6, $7)", parameters)
            .await
            .map(drop)
    }

    /// A list's entries, with every committed revocation.
    pub async fn list_entries(&self, list: ListId) -> Result<Bits, StoreError> {
        let sql = "SELECT size, bits, ARRAY(SELECT idx FROM invalidations
                                            WHERE list = (SELECT number FROM status_lists WHERE id = $1))
                   FROM status_lists WHERE id = $1";
        Ok(Entries::read(&only(self.pool.call_bulk(sql, &[(&list.0, Type::UUID)]).await?)?)?.bits)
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

    /// Those of a list's entries that are INVALID in `bits` and belong to a valid account.
    pub(crate) async fn with_valid_owners(&self, list: ListId, bits: &Bits) -> Result<Vec<u32>, StoreError> {
        let sql = "SELECT given FROM unnest($2) given WHERE (
                       SELECT revoked_at IS NULL FROM accounts WHERE id = (
                           SELECT account FROM status_entries
                           WHERE list = (SELECT number FROM status_lists WHERE id = $1) AND idx = given))";
        let (mut invalid, mut found) = (bits.invalid().map(u32::cast_signed).peekable(), Vec::new());
        while invalid.peek().is_some() {
            let batch: Vec<_> = invalid.by_ref().take(BATCH).collect();
            for row in self.pool.call_bulk(sql, &[(&list.0, Type::UUID), (&batch, Type::INT4_ARRAY)]).await? {
                found.push(row.try_get::<_, i32>(0)?.cast_unsigned());
            }
        }
        Ok(found)
    }

    /// Makes entries INVALID, revokes the accounts that own them, and counts those.
    pub async fn recover_entries(
        &self,
        list: ListId,
        indexes: &[u32],
        actor: &str,
        now: Timestamp,
    ) -> Result<u64, StoreError> {
        let mut revoked = 0;
        for batch in indexes.chunks(BATCH) {
            let batch: Vec<i32> = batch.iter().map(|index| index.cast_signed()).collect();
            let parameters: Parameters = &[
                (&list.0, Type::UUID),
                (&batch, Type::INT4_ARRAY),
                (&actor, Type::TEXT),
                (&self.announces, Type::BOOL),
                (&self.window, Type::INT4),
                (&now, Type::TIMESTAMPTZ),
            ];
            let rows = self
                .pool
                .call_bulk("SELECT release.recover_entries($1, $2, $3, $4, $5, $6)", parameters)
                .await?;
            revoked += only(rows)?.try_get::<_, i64>(0)?.cast_unsigned();
        }
        Ok(revoked)
    }

    /// Makes a great many entries INVALID at once, and revokes nobody.
    pub async fn merge_entries(&self, list: ListId, invalid: &Bits) -> Result<(), StoreError> {
        let parameters: Parameters = &[(&list.0, Type::UUID), (&invalid.as_bytes(), Type::BYTEA)];
        self.pool.call_bulk("SELECT release.merge_entries($1, $2)", parameters).await.map(drop)
    }

    /// Ends the report that a list [was behind](crate::List::was_behind).
    pub async fn mark_recovered(&self, list: ListId) -> Result<(), StoreError> {
        self.pool.call("SELECT release.mark_recovered($1)", &[(&list.0, Type::UUID)]).await.map(drop)
    }

    /// Writes to the audit log that `actor` has finished a recovery.
    pub async fn record_recovery(&self, actor: &str, now: Timestamp) -> Result<(), StoreError> {
        self.audit(actor, "recover", None, now).await
    }
}
