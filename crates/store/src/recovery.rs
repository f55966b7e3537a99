//! The steps that reconcile a database that has gone back with the bucket. Each may be repeated.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use wb_protocol::id::{ListId, WalletId};
use wb_protocol::status_list::Bits;

use crate::pool::{Parameters, only};
use crate::{Actor, Entries, Store, StoreError};

/// So that no registration waits for long.
const REVOCATION_BATCH: usize = 10_000;
const LOOKUP_BATCH: usize = 1 << 16;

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
pub enum RollbackSign {
    /// Its tables were made anew, as from a dump.
    Reloaded,
    /// The bucket has a mark that the database does not know.
    UnknownMark,
    /// The database may have gone back, and the bucket has lost the mark that would tell.
    LostMark,
    /// Both the database and the bucket lack a mark that a running publisher has seen.
    ForgottenMark,
    /// The bucket has INVALID entries that the database lacks.
    UnknownEntries,
    /// The bucket has a list of ours that the database lacks.
    UnknownList,
}

impl RollbackSign {
    /// The reason in the audit log.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reloaded => "RELOADED",
            Self::UnknownMark => "UNKNOWN_MARK",
            Self::LostMark => "LOST_MARK",
            Self::ForgottenMark => "FORGOTTEN_MARK",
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
        cause: RollbackSign,
        keep_until: Timestamp,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        let parameters: Parameters =
            &[(&cause.name(), Type::TEXT), (&keep_until, Type::TIMESTAMPTZ), (&now, Type::TIMESTAMPTZ)];
        self.pool.call("SELECT release.note_going_back($1, $2, $3)", parameters).await.map(drop)
    }

    /// The [name of the cause](RollbackSign::name) that was noted at that time, if it is among the audit log's last records.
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

    /// The entries of a list that belong to an account.
    pub async fn owned_entries(&self, list: ListId, size: u32) -> Result<Bits, StoreError> {
        let sql = "SELECT ARRAY(SELECT idx FROM status_entries
                                WHERE list = (SELECT number FROM status_lists WHERE id = $1)
                                  AND idx >= $2 AND idx < $3)";
        let mut owned = Bits::valid(size);
        for first in (0..size.cast_signed()).step_by(LOOKUP_BATCH) {
            let past = first + LOOKUP_BATCH as i32;
            let parameters: Parameters = &[(&list.0, Type::UUID), (&first, Type::INT4), (&past, Type::INT4)];
            let indexes: Vec<i32> = only(self.pool.call_bulk(sql, parameters).await?)?.try_get(0)?;
            for index in indexes {
                owned.invalidate(index.cast_unsigned());
            }
        }
        Ok(owned)
    }

    /// The valid accounts that own any of these entries of a list, each with such an entry.
    pub async fn valid_owners(
        &self,
        list: ListId,
        entries: &Bits,
    ) -> Result<Vec<(WalletId, i32)>, StoreError> {
        let sql = "SELECT account, idx FROM status_entries
                   WHERE list = (SELECT number FROM status_lists WHERE id = $1) AND idx = ANY ($2)
                     AND (SELECT revoked_at IS NULL FROM accounts WHERE id = account)";
        let mut indexes = entries.invalid().map(u32::cast_signed).peekable();
        let mut owners = Vec::new();
        while indexes.peek().is_some() {
            let batch: Vec<_> = indexes.by_ref().take(LOOKUP_BATCH).collect();
            for row in self.pool.call_bulk(sql, &[(&list.0, Type::UUID), (&batch, Type::INT4_ARRAY)]).await? {
                owners.push((WalletId(row.try_get(0)?), row.try_get(1)?));
            }
        }
        Ok(owners)
    }

    /// Revokes the valid accounts that own any of these entries of a list, and counts them.
    pub async fn revoke_owners(
        &self,
        list: ListId,
        entries: &Bits,
        actor: &str,
        now: Timestamp,
    ) -> Result<u64, StoreError> {
        let mut revoked = 0;
        for batch in self.valid_owners(list, entries).await?.chunks(REVOCATION_BATCH) {
            let indexes = Vec::from_iter(batch.iter().map(|&(_, index)| index));
            let parameters: Parameters = &[
                (&list.0, Type::UUID),
                (&indexes, Type::INT4_ARRAY),
                (&actor, Type::TEXT),
                (&self.announces, Type::BOOL),
                (&self.window, Type::INT4),
                (&now, Type::TIMESTAMPTZ),
            ];
            let sql = "SELECT release.revoke_owners($1, $2, $3, $4, $5, $6)";
            let row = only(self.pool.call_bulk(sql, parameters).await?)?;
            revoked += row.try_get::<_, i64>(0)?.cast_unsigned();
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
        self.audit(Actor::named(actor), "recover", None, now).await
    }
}
