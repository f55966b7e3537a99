//! The records of the phones that the backend checks itself.

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_devices::Facts;
use wb_pki::PublicKey;
use wb_protocol::id::MdvmId;

use crate::batcher::Batcher;
use crate::pool::{Parameters, Pool};
use crate::{Actor, Registered, Store, StoreError, public_key, unexpected};

const FIND: &str = "SELECT * FROM release.find_devices($1)";
const RENEW: &str = "SELECT * FROM release.renew_devices($1, $2, $3, $4)";

pub(crate) type Lookups = Batcher<MdvmId, Option<Device>>;
/// The answer is `None` for one that must be asked for alone.
pub(crate) type Renewals = Batcher<Renewal, Option<Renewed>>;

/// A device's record.
pub struct Device {
    /// Its possession key.
    pub key: PublicKey,
    /// What its last check found.
    pub facts: Facts,
    /// Of an iPhone's last assertion.
    pub counter: u32,
    /// Whether it or its wallet is revoked.
    pub is_revoked: bool,
}

/// What a check has found.
pub struct Check {
    /// For the record.
    pub facts: Facts,
    /// Of an iPhone's assertion.
    pub counter: Option<u32>,
}

/// What became of a renewal.
#[derive(Debug, PartialEq, Eq)]
pub enum Renewed {
    /// The record is up to date.
    Updated,
    /// The device has been deleted.
    Unknown,
    /// It has been revoked.
    Revoked,
    /// An assertion with this counter or a higher one came first.
    StaleCounter,
}

/// A device on a page of a review.
pub struct DeviceToReview {
    /// Its id.
    pub id: MdvmId,
    /// `None` if it is revoked.
    pub facts: Option<Facts>,
}

#[derive(Clone)]
pub(crate) struct Renewal {
    id: MdvmId,
    facts: String,
    counter: Option<i64>,
}

impl Store {
    /// Creates a device's record.
    pub async fn create_device(
        &self,
        id: MdvmId,
        key: &PublicKey,
        check: &Check,
        now: Timestamp,
    ) -> Result<Registered<MdvmId>, StoreError> {
        let parameters: Parameters = &[
            (&id.0, Type::UUID),
            (&&key.thumbprint().0[..], Type::BYTEA),
            (&&key.point()[..], Type::BYTEA),
            (&to_json(&check.facts), Type::TEXT),
            (&i64::from(check.counter.unwrap_or(0)), Type::INT8),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT release.create_device($1, $2, $3, $4, $5, $6)";
        match self.pool.call_one(sql, parameters).await?.try_get(0)? {
            "created" => Ok(Registered::Accepted(id)),
            "taken" => Ok(Registered::Taken),
            "barred" => Ok(Registered::Barred),
            other => Err(unexpected(other)),
        }
    }

    /// Reads a device's record. Under load, calls share a round trip.
    pub async fn find_device(&self, id: MdvmId) -> Result<Option<Device>, StoreError> {
        let pool = self.pool.clone();
        let find = async move |ids: Vec<MdvmId>| {
            let ids = Vec::from_iter(ids.iter().map(|id| id.0));
            pool.call(FIND, &[(&ids, Type::UUID_ARRAY)]).await?.iter().map(device).collect()
        };
        self.batchers.lookups.query(id, FIND, find).await
    }

    /// Stores what a renewal has found, unless the record no longer allows that. Under load, calls share a transaction.
    pub async fn renew_device(
        &self,
        id: MdvmId,
        check: &Check,
        now: Timestamp,
    ) -> Result<Renewed, StoreError> {
        let renewal = Renewal { id, facts: to_json(&check.facts), counter: check.counter.map(i64::from) };
        let pool = self.pool.clone();
        let together = async move |all: Vec<Renewal>| renew(&pool, &all, now).await;
        if let Some(renewed) = self.batchers.renewals.query(renewal.clone(), RENEW, together).await? {
            return Ok(renewed);
        }
        renew(&self.pool, &[renewal], now).await?.pop().flatten().ok_or_else(|| unexpected("alone"))
    }

    /// Erases the device that has this id and key, and its wallet. `false` if there is none.
    pub async fn delete_device(
        &self,
        id: MdvmId,
        key: &PublicKey,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let parameters: Parameters =
            &[(&id.0, Type::UUID), (&&key.thumbprint().0[..], Type::BYTEA), (&now, Type::TIMESTAMPTZ)];
        Ok(self.pool.call_one("SELECT release.delete_device($1, $2, $3)", parameters).await?.try_get(0)?)
    }

    /// Up to `limit` devices in the order of their ids. The reading is written to the audit log.
    pub async fn read_devices(
        &self,
        actor: Actor<'_>,
        after: Option<MdvmId>,
        limit: u16,
        now: Timestamp,
    ) -> Result<Vec<DeviceToReview>, StoreError> {
        let parameters: Parameters = &[
            (&after.map(|id| id.0), Type::UUID),
            (&i32::from(limit), Type::INT4),
            (&actor.name, Type::TEXT),
            (&actor.case(), Type::TEXT),
            (&now, Type::TIMESTAMPTZ),
        ];
        let listed = |row: &Row| {
            let facts = row.try_get::<_, Option<&str>>("facts")?.map(from_json).transpose()?;
            Ok(DeviceToReview { id: MdvmId(row.try_get("id")?), facts })
        };
        let rows =
            self.pool.call_bulk("SELECT * FROM release.read_devices($1, $2, $3, $4, $5)", parameters).await?;
        rows.iter().map(listed).collect()
    }
}

async fn renew(pool: &Pool, all: &[Renewal], now: Timestamp) -> Result<Vec<Option<Renewed>>, StoreError> {
    let parameters: Parameters = &[
        (&Vec::from_iter(all.iter().map(|one| one.id.0)), Type::UUID_ARRAY),
        (&Vec::from_iter(all.iter().map(|one| &one.facts)), Type::TEXT_ARRAY),
        (&Vec::from_iter(all.iter().map(|one| one.counter)), Type::INT8_ARRAY),
        (&now, Type::TIMESTAMPTZ),
    ];
    let outcome = |row: &Row| match row.try_get(0)? {
        "renewed" => Ok(Some(Renewed::Updated)),
        "unknown" => Ok(Some(Renewed::Unknown)),
        "revoked" => Ok(Some(Renewed::Revoked)),
        "stale_counter" => Ok(Some(Renewed::StaleCounter)),
        "alone" => Ok(None),
        other => Err(unexpected(other)),
    };
    pool.call(RENEW, parameters).await?.iter().map(outcome).collect()
}

pub(crate) fn device(row: &Row) -> Result<Option<Device>, StoreError> {
    let Some(point) = row.try_get("public_key")? else { return Ok(None) };
    Ok(Some(Device {
        key: public_key(point)?,
        facts: from_json(row.try_get("facts")?)?,
        counter: row.try_get::<_, i64>("counter")?.try_into().unwrap_or(u32::MAX),
        is_revoked: row.try_get("is_revoked")?,
    }))
}

pub(crate) fn to_json(facts: &Facts) -> String {
    serde_json::to_string(facts).expect("facts have string keys")
}

/// The parser's message may quote the row, which must stay out of the log.
fn from_json(text: &str) -> Result<Facts, StoreError> {
    serde_json::from_str(text).map_err(|_| unexpected("of damaged facts"))
}
