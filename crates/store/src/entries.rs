//! Giving status entries to wallets.

use std::ops::Range;

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use uuid::Uuid;
use wb_pki::PublicKey;
use wb_protocol::id::{ClientInstanceId, ListId, WalletId};
use wb_protocol::permutation::Permutation;
use wb_protocol::status_list::StatusEntry;

use crate::batcher::Batcher;
use crate::pool::{Parameters, Pool};
use crate::{Store, StoreError, unexpected};

const ASSIGN_TOGETHER: &str = "SELECT * FROM release.assign_entries($1, $2, $3, $4, $5, $6, $7, $8, $9)";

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

/// A wallet's request for the entry of one attestation.
pub struct EntryRequest<'a> {
    /// The account.
    pub wallet: WalletId,
    /// The key that the account must have.
    pub key: &'a PublicKey,
    /// The id of the entry to keep, if it is still there.
    pub renewed: Option<ClientInstanceId>,
    /// The id for a new entry.
    pub new: ClientInstanceId,
    /// The status's `exp`.
    pub until: Timestamp,
    /// The most live entries that the account may have.
    pub max_entries: u32,
}

/// An entry that a wallet has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeldEntry {
    /// Its id among the wallet's entries.
    pub instance: ClientInstanceId,
    /// Where it is.
    pub entry: StatusEntry,
    /// The time that was asked for, or a later one that was asked for before.
    pub kept_until: Timestamp,
}

/// What became of an [`EntryRequest`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Assigned {
    /// The offered entry is now the wallet's.
    New(HeldEntry),
    /// The wallet keeps an entry that it had.
    Existing(HeldEntry),
    /// No account has this id and key.
    Unknown,
    /// The account is revoked.
    Revoked,
    /// The account has its fill of entries.
    TooMany,
    /// A new entry is needed, and none was offered that can still be used.
    Unusable,
}

pub(crate) type Assignments = Batcher<Wanted, Option<Assigned>>;

/// The arguments of the function `assign_entry`.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    wallet: Uuid,
    thumbprint: [u8; 32],
    renewed: Option<Uuid>,
    new: Uuid,
    list: Option<Uuid>,
    index: Option<i32>,
    until: Timestamp,
    max_entries: i32,
    now: Timestamp,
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

    /// Finds the entry for an attestation, and commits it. Under load, calls share a transaction.
    pub async fn assign_entry(
        &self,
        request: &EntryRequest<'_>,
        offer: Option<&Offer>,
        now: Timestamp,
    ) -> Result<Assigned, StoreError> {
        let wanted = Wanted {
            wallet: request.wallet.0,
            thumbprint: request.key.thumbprint().0,
            renewed: request.renewed.map(|id| id.0),
            new: request.new.0,
            list: offer.map(|offer| offer.list.0),
            index: offer.map(|offer| offer.index.cast_signed()),
            until: request.until,
            max_entries: request.max_entries.cast_signed(),
            now,
        };
        let pool = self.pool.clone();
        let send = async move |all: Vec<Wanted>| match &all[..] {
            [one] => assign_alone(&pool, one).await.map(|assigned| vec![Some(assigned)]),
            _ => assign_together(&pool, &all).await,
        };
        match self.batchers.assignments.query(wanted, ASSIGN_TOGETHER, send).await? {
            Some(assigned) => Ok(assigned),
            None => assign_alone(&self.pool, &wanted).await,
        }
    }
}

async fn assign_alone(pool: &Pool, wanted: &Wanted) -> Result<Assigned, StoreError> {
    let parameters: Parameters = &[
        (&wanted.wallet, Type::UUID),
        (&&wanted.thumbprint[..], Type::BYTEA),
        (&wanted.renewed, Type::UUID),
        (&wanted.new, Type::UUID),
        (&wanted.list, Type::UUID),
        (&wanted.index, Type::INT4),
        (&wanted.until, Type::TIMESTAMPTZ),
        (&wanted.max_entries, Type::INT4),
        (&wanted.now, Type::TIMESTAMPTZ),
    ];
    let sql = "SELECT * FROM release.assign_entry($1, $2, $3, $4, $5, $6, $7, $8, $9)";
    assigned(&pool.call_one(sql, parameters).await?)?.ok_or_else(|| unexpected("alone"))
}

/// `None` for each that must be asked for alone.
async fn assign_together(pool: &Pool, all: &[Wanted]) -> Result<Vec<Option<Assigned>>, StoreError> {
    fn column<'a, T>(all: &'a [Wanted], field: impl Fn(&'a Wanted) -> T) -> Vec<T> {
        all.iter().map(field).collect()
    }
    let parameters: Parameters = &[
        (&column(all, |one| one.wallet), Type::UUID_ARRAY),
        (&column(all, |one| &one.thumbprint[..]), Type::BYTEA_ARRAY),
        (&column(all, |one| one.renewed), Type::UUID_ARRAY),
        (&column(all, |one| one.new), Type::UUID_ARRAY),
        (&column(all, |one| one.list), Type::UUID_ARRAY),
        (&column(all, |one| one.index), Type::INT4_ARRAY),
        (&column(all, |one| one.until), Type::TIMESTAMPTZ_ARRAY),
        (&column(all, |one| one.max_entries), Type::INT4_ARRAY),
        (&column(all, |one| one.now), Type::TIMESTAMPTZ_ARRAY),
    ];
    pool.call(ASSIGN_TOGETHER, parameters).await?.iter().map(assigned).collect()
}

fn assigned(row: &Row) -> Result<Option<Assigned>, StoreError> {
    Ok(Some(match row.try_get("outcome")? {
        "new" => Assigned::New(held(row)?),
        "existing" => Assigned::Existing(held(row)?),
        "unknown" => Assigned::Unknown,
        "revoked" => Assigned::Revoked,
        "too_many" => Assigned::TooMany,
        "unusable" => Assigned::Unusable,
        "alone" => return Ok(None),
        other => return Err(unexpected(other)),
    }))
}

fn held(row: &Row) -> Result<HeldEntry, StoreError> {
    let uri = row.try_get("list_uri")?;
    let idx = row.try_get::<_, i32>("list_idx")?.cast_unsigned();
    Ok(HeldEntry {
        instance: ClientInstanceId(row.try_get("instance")?),
        entry: StatusEntry { uri, idx },
        kept_until: row.try_get("kept_until")?,
    })
}

impl Iterator for Block {
    type Item = Offer;

    fn next(&mut self) -> Option<Offer> {
        self.positions
            .next()
            .map(|position| Offer { list: self.list, index: self.permutation.index(position) })
    }
}
