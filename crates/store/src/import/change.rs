//! A row of `wallets.sql`: what the database lacks of one wallet, with at most one of its entries.

use jiff::Timestamp;
use tokio_postgres::Row;
use uuid::Uuid;

use crate::{StoreError, unexpected};

pub(super) struct Change<'a> {
    pub(super) wallet: Uuid,
    pub(super) fate: Fate,
    /// Whether writing it would revoke the account. Only a dry run is told of bars.
    pub(super) is_revoked: bool,
    // These are missing where the folder has only entries of the wallet.
    pub(super) key_thumbprint: Option<&'a [u8]>,
    pub(super) public_key: Option<&'a [u8]>,
    pub(super) code_hash: Option<&'a [u8]>,
    pub(super) mdvm_id: Option<Uuid>,
    pub(super) registered_at: Option<Timestamp>,
    pub(super) revoked_at: Option<Timestamp>,
    pub(super) reason: Option<&'a str>,
    pub(super) entry: Option<Entry>,
}

/// What becomes of the account.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    New,
    Changed,
    Unchanged,
    /// It was deleted here, and is not brought back.
    Skipped,
    /// Neither the folder nor the database has it.
    Absent,
}

pub(super) struct Entry {
    pub(super) list: Uuid,
    pub(super) idx: i32,
    pub(super) expires_at: Timestamp,
    pub(super) is_new: bool,
    pub(super) client_instance: Uuid,
}

impl<'a> Change<'a> {
    /// Columns go by number, which spares a search by name for each of millions of cells.
    pub(super) fn read(row: &'a Row) -> Result<Self, StoreError> {
        let entry = |list| {
            Ok::<_, StoreError>(Entry {
                list,
                idx: row.try_get(11)?,
                expires_at: row.try_get(12)?,
                is_new: row.try_get(13)?,
                client_instance: row.try_get(14)?,
            })
        };
        Ok(Self {
            wallet: row.try_get(0)?,
            fate: match row.try_get(1)? {
                "new" => Fate::New,
                "changed" => Fate::Changed,
                "unchanged" => Fate::Unchanged,
                "skipped" => Fate::Skipped,
                "absent" => Fate::Absent,
                other => return Err(unexpected(other)),
            },
            is_revoked: row.try_get::<_, Option<bool>>(2)?.unwrap_or_default(),
            key_thumbprint: row.try_get(3)?,
            public_key: row.try_get(4)?,
            code_hash: row.try_get(5)?,
            mdvm_id: row.try_get(6)?,
            registered_at: row.try_get(7)?,
            revoked_at: row.try_get(8)?,
            reason: row.try_get(9)?,
            entry: row.try_get::<_, Option<Uuid>>(10)?.map(entry).transpose()?,
        })
    }

    pub(super) fn is_written(&self) -> bool {
        matches!(self.fate, Fate::New | Fate::Changed | Fate::Unchanged)
    }
}
