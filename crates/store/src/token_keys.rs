//! The keys with which api-servers sign, so that each knows the others' through a rotation.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_pki::PublicKey;

use crate::pool::Parameters;
use crate::{Store, StoreError, public_key};

/// A key that this process signs with.
pub struct OwnKey<'a> {
    /// Which tokens it signs. Each kind has its own keys.
    pub kind: &'static str,
    /// Its public half.
    pub key: &'a PublicKey,
    /// How long a token lasts.
    pub token_lifetime: SignedDuration,
    /// Whether anybody has taken this kind's keys from this process.
    pub has_readers: bool,
}

/// A key whose tokens may be in force.
pub struct SharedKey {
    /// Its public half.
    pub key: PublicKey,
    /// Whether anybody has taken the keys from a process that signs with it.
    pub has_readers: bool,
    /// For how long it has been shared.
    pub age: Duration,
}

impl Store {
    /// Notes this process's key, and returns all of its kind.
    pub async fn share_token_key(
        &self,
        own: OwnKey<'_>,
        now: Timestamp,
    ) -> Result<Vec<SharedKey>, StoreError> {
        let parameters: Parameters = &[
            (&own.kind, Type::TEXT),
            (&&own.key.point()[..], Type::BYTEA),
            (&own.has_readers, Type::BOOL),
            (&own.token_lifetime.as_secs(), Type::INT8),
            (&now, Type::TIMESTAMPTZ),
        ];
        let shared = |row: &Row| {
            Ok(SharedKey {
                key: public_key(row.try_get("public_key")?)?,
                has_readers: row.try_get("has_readers")?,
                age: Duration::try_from_secs_f64(row.try_get("seconds_shared")?).unwrap_or_default(),
            })
        };
        let sql = "SELECT * FROM release.share_token_key($1, $2, $3, $4, $5)";
        self.pool.call(sql, parameters).await?.iter().map(shared).collect()
    }
}
