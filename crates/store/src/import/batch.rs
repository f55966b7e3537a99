//! The wallets of one transaction, column by column.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use uuid::Uuid;

use super::ACTOR;
use super::change::{Change, Fate};
use crate::pool::{Parameters, only};
use crate::{Store, StoreError};

/// A bulk revocation waits for one batch, and registrations wait behind that.
const ROWS: usize = 2000;
/// More than `api.max_entries_per_wallet` allows. Only a wallet with that many is written in parts.
const MOST_ROWS: usize = 110_000;

#[derive(Default)]
pub(super) struct Batch {
    ids: Vec<Uuid>,
    are_new: Vec<bool>,
    thumbprints: Vec<Option<Vec<u8>>>,
    keys: Vec<Option<Vec<u8>>>,
    code_hashes: Vec<Option<Vec<u8>>>,
    mdvm_ids: Vec<Option<Uuid>>,
    registered: Vec<Option<Timestamp>>,
    revoked: Vec<Option<Timestamp>>,
    reasons: Vec<Option<String>>,

    owners: Vec<Uuid>,
    lists: Vec<Uuid>,
    indexes: Vec<i32>,
    expiries: Vec<Timestamp>,
    instances: Vec<Uuid>,
}

impl Batch {
    pub(super) fn is_full(&self, is_between_wallets: bool) -> bool {
        self.ids.len().max(self.owners.len()) >= if is_between_wallets { ROWS } else { MOST_ROWS }
    }

    pub(super) fn add(&mut self, change: Change<'_>) {
        if self.ids.last() != Some(&change.wallet) {
            self.ids.push(change.wallet);
            self.are_new.push(change.fate == Fate::New);
            self.thumbprints.push(change.key_thumbprint.map(Into::into));
            self.keys.push(change.public_key.map(Into::into));
            self.code_hashes.push(change.code_hash.map(Into::into));
            self.mdvm_ids.push(change.mdvm_id);
            self.registered.push(change.registered_at);
            self.revoked.push(change.revoked_at);
            self.reasons.push(change.reason.map(Into::into));
        }
        if let Some(entry) = change.entry {
            self.owners.push(change.wallet);
            self.lists.push(entry.list);
            self.indexes.push(entry.idx);
            self.expiries.push(entry.expires_at);
            self.instances.push(entry.client_instance);
        }
    }

    /// Returns how many accounts it revoked.
    pub(super) async fn write(&self, store: &Store, now: Timestamp) -> Result<u64, StoreError> {
        let parameters: Parameters = &[
            (&self.ids, Type::UUID_ARRAY),
            (&self.are_new, Type::BOOL_ARRAY),
            (&self.thumbprints, Type::BYTEA_ARRAY),
            (&self.keys, Type::BYTEA_ARRAY),
            (&self.code_hashes, Type::BYTEA_ARRAY),
            (&self.mdvm_ids, Type::UUID_ARRAY),
            (&self.registered, Type::TIMESTAMPTZ_ARRAY),
            (&self.revoked, Type::TIMESTAMPTZ_ARRAY),
            (&self.reasons, Type::TEXT_ARRAY),
            (&self.owners, Type::UUID_ARRAY),
            (&self.instances, Type::UUID_ARRAY),
            (&self.expiries, Type::TIMESTAMPTZ_ARRAY),
            (&self.lists, Type::UUID_ARRAY),
            (&self.indexes, Type::INT4_ARRAY),
            (&ACTOR, Type::TEXT),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT release.import_wallets($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)";
        Ok(only(store.pool.call_bulk(sql, parameters).await?)?.try_get::<_, i64>(0)?.cast_unsigned())
    }
}
