//! Giving status entries to wallets.

use std::ops::Range;

use jiff::Timestamp;
use tokio_postgres::types::Type;
use wb_pki::PublicKey;
use wb_protocol::id::{ClientInstanceId, ListId, WalletId};
use wb_protocol::permutation::Permutation;
use wb_protocol::status_list::StatusEntry;

use crate::pool::Parameters;
use crate::{Store, StoreError, unexpected};

/// Unused entries that belong to one replica. Those that it never gives out stay unused for ever.
pub struct Block {
    list: ListId,
    permutation: Permutation,
    positions: Range<u32>,
}

/// An unused entry, from a [`Block`].
#[derive(Debug, PartialEq, Eq)]
pub struct Offer {
    /// The list that it is in.
    pub list: ListId,
    index: u32,
}

/// A wallet's request for the entry of one WIA.
pub struct EntryRequest<'a> {
    /// The account.
    pub wallet: WalletId,
    /// The key that the account must have.
    pub key: &'a PublicKey,
    /// The id of the entry to keep, if it is still there.
    pub renewed: Option<ClientInstanceId>,
    /// The id for a new entry.
    pub new: ClientInstanceId,
    /// `client_status.exp`.
    pub until: Timestamp,
    /// The most live entries that the account may have.
    pub max_entries: u32,
}

/// What became of an [`EntryRequest`].
#[derive(Debug, PartialEq, Eq)]
pub enum Assigned {
    /// The offered entry is now the wallet's.
    New(ClientInstanceId, StatusEntry),
    /// The wallet keeps an entry that it had.
    Existing(ClientInstanceId, StatusEntry),
    /// No account has this id and key.
    Unknown,
    /// The account is revoked.
    Revoked,
    /// The account has its fill of entries.
    TooMany,
    /// A new entry is needed, and none was offered that can still be used.
    Unusable,
}

impl Store {
    /// Reserves up to `length` entries of a list that is in the bucket and in the aggregation.
    pub async fn reserve_block(&self, length: u16, now: Timestamp) -> Result<Option<Block>, StoreError> {
        let parameters: Parameters = &[(&i32::from(length), Type::INT4), (&now, Type::TIMESTAMPTZ)];
        let rows = self.pool.call("SELECT * FROM release.reserve_block($1, $2)", parameters).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        let number = |name| row.try_get(name).map(i32::cast_unsigned);
        Ok(Some(Block {
            list: ListId(row.try_get("list_id")?),
            permutation: Permutation::new(row.try_get("key")?, number("list_size")?),
            positions: number("first")?..number("past")?,
        }))
    }

    /// Whether a list has ever been published, without which a new backend is of no use yet.
    pub async fn has_published(&self) -> Result<bool, StoreError> {
        let sql =
            "SELECT EXISTS (SELECT FROM status_lists WHERE state IN ('spare', 'open', 'full', 'closed'))";
        Ok(self.pool.call_one(sql, &[]).await?.try_get(0)?)
    }

    /// Finds the entry for a WIA, and commits it.
    pub async fn assign_entry(
        &self,
        request: &EntryRequest<'_>,
        offer: Option<&Offer>,
        now: Timestamp,
    ) -> Result<Assigned, StoreError> {
        let parameters: Parameters = &[
            (&request.wallet.0, Type::UUID),
            (&&request.key.thumbprint().0[..], Type::BYTEA),
            (&request.renewed.map(|id| id.0), Type::UUID),
            (&request.new.0, Type::UUID),
            (&offer.map(|offer| offer.list.0), Type::UUID),
            (&offer.map(|offer| offer.index.cast_signed()), Type::INT4),
            (&request.until, Type::TIMESTAMPTZ),
            (&request.max_entries.cast_signed(), Type::INT4),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT * FROM release.assign_entry($1, $2, $3, $4, $5, $6, $7, $8, $9)";
        let row = self.pool.call_one(sql, parameters).await?;
        let assigned = match row.try_get("outcome")? {
            "new" => Assigned::New,
            "existing" => Assigned::Existing,
            "unknown" => return Ok(Assigned::Unknown),
            "revoked" => return Ok(Assigned::Revoked),
            "too_many" => return Ok(Assigned::TooMany),
            "unusable" => return Ok(Assigned::Unusable),
            other => return Err(unexpected(other)),
        };
        let idx = row.try_get::<_, i32>("list_idx")?.cast_unsigned();
        Ok(assigned(
            ClientInstanceId(row.try_get("instance")?),
            StatusEntry { uri: row.try_get("list_uri")?, idx },
        ))
    }
}

impl Iterator for Block {
    type Item = Offer;

    fn next(&mut self) -> Option<Offer> {
        self.positions
            .next()
            .map(|position| Offer { list: self.list, index: self.permutation.index(position) })
    }
}
