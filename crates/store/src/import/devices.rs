//! Writing the rows of `devices.sql`.

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, Type};
use uuid::Uuid;

use super::ACTOR;
use crate::pool::{Parameters, only};
use crate::{Store, StoreError};

/// Registrations wait for each batch, so that none gives an account to a device that it revokes.
pub(super) const BATCH: usize = 1000;

/// Returns how many accounts it revoked.
pub(super) async fn write(store: &Store, rows: &[Row], now: Timestamp) -> Result<u64, StoreError> {
    let parameters: Parameters = &[
        (&column::<Uuid>(rows, "id")?, Type::UUID_ARRAY),
        (&column::<&[u8]>(rows, "key_thumbprint")?, Type::BYTEA_ARRAY),
        (&column::<&[u8]>(rows, "public_key")?, Type::BYTEA_ARRAY),
        (&column::<&str>(rows, "facts")?, Type::TEXT_ARRAY),
        (&column::<i64>(rows, "counter")?, Type::INT8_ARRAY),
        (&column::<Timestamp>(rows, "registered_at")?, Type::TIMESTAMPTZ_ARRAY),
        (&column::<Timestamp>(rows, "checked_at")?, Type::TIMESTAMPTZ_ARRAY),
        (&column::<Option<Timestamp>>(rows, "revoked_at")?, Type::TIMESTAMPTZ_ARRAY),
        (&column::<Option<&str>>(rows, "reason")?, Type::TEXT_ARRAY),
        (&ACTOR, Type::TEXT),
        (&now, Type::TIMESTAMPTZ),
    ];
    let sql = "SELECT release.import_devices($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)";
    Ok(only(store.pool.call_bulk(sql, parameters).await?)?.try_get::<_, i64>(0)?.cast_unsigned())
}

fn column<'a, T: FromSql<'a>>(rows: &'a [Row], name: &str) -> Result<Vec<T>, tokio_postgres::Error> {
    rows.iter().map(|row| row.try_get(name)).collect()
}
