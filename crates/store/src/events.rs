//! Revocation events: those that wait to be sent, and applying those that were read.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_protocol::event::{Incoming, Outgoing};
use wb_protocol::id::{EventId, MdvmId};

use crate::pool::{Parameters, only};
use crate::{Store, StoreError};

/// Records that were read from the topic, with no gap.
#[derive(Debug, Default)]
pub struct EventBatch {
    /// For each partition, the offsets that it covers.
    pub offsets: BTreeMap<i32, Range<i64>>,
    /// The events among them.
    pub events: Vec<Incoming>,
}

impl Store {
    /// Leases up to `batch` of the oldest unsent events.
    pub async fn lease_events(&self, batch: u16, lease: Duration) -> Result<Vec<Outgoing>, StoreError> {
        let parameters: Parameters =
            &[(&i32::from(batch), Type::INT4), (&(lease.as_secs() as i32), Type::INT4)];
        let event = |row: &Row| {
            Ok(Outgoing {
                id: EventId(row.try_get("id")?),
                wallet: MdvmId(row.try_get("mdvm_id")?),
                occurred_at: row.try_get("occurred_at")?,
                reason: row.try_get("reason")?,
            })
        };
        self.pool
            .call("SELECT * FROM release.lease_events($1, $2)", parameters)
            .await?
            .iter()
            .map(event)
            .collect()
    }

    /// Deletes the events that were sent, and ends the lease on the others.
    pub async fn settle_events(&self, sent: &[EventId], failed: &[EventId]) -> Result<(), StoreError> {
        let [sent, failed] = [sent, failed].map(|ids| Vec::from_iter(ids.iter().map(|id| id.0)));
        let parameters: Parameters = &[(&sent, Type::UUID_ARRAY), (&failed, Type::UUID_ARRAY)];
        self.pool.call("SELECT release.settle_events($1, $2)", parameters).await.map(drop)
    }

    /// For how long the oldest unsent event has waited. Zero if none does.
    pub async fn event_backlog(&self, now: Timestamp) -> Result<SignedDuration, StoreError> {
        let row = self.pool.call_one("SELECT min(occurred_at) FROM wb_unsent_events", &[]).await?;
        Ok(now.duration_since(row.try_get::<_, Option<Timestamp>>(0)?.unwrap_or(now).min(now)))
    }

    /// The next offset to read in each partition that has been read.
    pub async fn event_positions(&self, stream: &str) -> Result<BTreeMap<i32, i64>, StoreError> {
        let sql = "SELECT partition, next FROM wb_event_positions WHERE stream = $1";
        let rows = self.pool.call(sql, &[(&stream, Type::TEXT)]).await?;
        rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect()
    }

    /// Revokes the wallets and moves the positions, all or nothing, and counts the wallets that were valid.
    ///
    /// `None` if the database stands before the batch's first offsets.
    pub async fn apply_events(
        &self,
        stream: &str,
        EventBatch { offsets, events }: &EventBatch,
        now: Timestamp,
    ) -> Result<Option<u64>, StoreError> {
        let partitions = Vec::from_iter(offsets.keys().copied());
        let (from, next): (Vec<_>, Vec<_>) = offsets.values().map(|range| (range.start, range.end)).unzip();
        let mdvm_ids = Vec::from_iter(events.iter().map(|event| event.mdvm_id.map(|id| id.0)));
        let keys = Vec::from_iter(events.iter().map(|event| event.key.as_ref().map(|key| &key.0[..])));
        let reasons = Vec::from_iter(events.iter().map(|event| event.reason.as_str()));
        let are_recent = Vec::from_iter(events.iter().map(|event| event.is_recent(self.earlier_clock(now))));
        let parameters: Parameters = &[
            (&stream, Type::TEXT),
            (&partitions, Type::INT4_ARRAY),
            (&from, Type::INT8_ARRAY),
            (&next, Type::INT8_ARRAY),
            (&mdvm_ids, Type::UUID_ARRAY),
            (&keys, Type::BYTEA_ARRAY),
            (&reasons, Type::TEXT_ARRAY),
            (&are_recent, Type::BOOL_ARRAY),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT release.apply_events($1, $2, $3, $4, $5, $6, $7, $8, $9)";
        let row = only(self.pool.call_for(events.len(), sql, parameters).await?)?;
        Ok(row.try_get::<_, Option<i64>>(0)?.map(i64::cast_unsigned))
    }
}
