//! The lists as a whole: their states, and the one publisher that moves them along.

use jiff::{SignedDuration, Timestamp};
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use uuid::Uuid;
use wb_protocol::id::ListId;
use wb_protocol::random;

use crate::pool::{Parameters, only};
use crate::{Store, StoreError, unexpected};

/// Where a list is in its life. It only moves forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ListState {
    /// Not yet in both the bucket and the aggregation.
    New,
    /// Ready, and untouched.
    Spare,
    /// Replicas are reserving its entries.
    Open,
    /// All of its entries are reserved.
    Full,
    /// It gives no more entries, not even reserved ones: the configuration changed, or the database was restored.
    Closed,
    /// No WIA relies on it any more. It is no longer signed, and leaves the aggregation.
    Retired,
    /// Gone from the bucket.
    Removed,
}

/// A list, without its entries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct List {
    /// A list that was added later has a higher number.
    pub number: i32,
    /// The last segment of its URI.
    pub id: ListId,
    /// Its `sub`.
    pub uri: String,
    /// Its name in the bucket: its id, unless it was imported.
    pub object: String,
    /// Where it is in its life.
    pub state: ListState,
    /// How many entries it has.
    pub size: u32,
    /// How many of them replicas have reserved.
    pub reserved: u32,
    /// The latest `client_status.exp` that names it.
    pub promised_until: Timestamp,
    /// When it was last uploaded.
    pub published_at: Option<Timestamp>,
    /// `exp` of that upload.
    pub token_expires_at: Option<Timestamp>,
    /// SHA-256 of that upload.
    pub token_digest: Option<Vec<u8>>,
    /// The number of the key that signed it.
    pub last_key_number: i32,
    /// Whether a publisher is at work on it.
    pub is_leased: bool,
    /// Whether it was found to lack commits, and the owners of its INVALID entries may still have to be revoked.
    pub was_behind: bool,
    /// Rises each time that a publisher leases it.
    pub fence: i64,
}

/// A list to add.
#[derive(Debug, PartialEq, Eq)]
pub struct NewList {
    /// The last segment of its URI.
    pub id: ListId,
    /// Its `sub`.
    pub uri: String,
    /// How many entries it has.
    pub size: u32,
}

/// The name under which a publisher holds the housekeeping lease.
#[derive(Clone, Copy)]
pub struct Holder(Uuid);

impl Holder {
    /// A UUID of version 8, since the functions of 0.2.0 take one of version 4 for a publisher that writes no marks.
    pub fn random() -> Self {
        Self(uuid::Builder::from_custom_bytes(random::bytes()).into_uuid())
    }
}

impl Store {
    /// Takes or keeps the housekeeping lease. Each step of housekeeping is safe even if two hold it.
    pub async fn lease_housekeeping(&self, holder: Holder) -> Result<bool, StoreError> {
        let sql = "SELECT release.lease_housekeeping($1, 5)";
        Ok(self.pool.call_one(sql, &[(&holder.0, Type::UUID)]).await?.try_get(0)?)
    }

    /// Lets another publisher take over at once.
    pub async fn release_housekeeping(&self, holder: Holder) -> Result<(), StoreError> {
        self.pool.call("SELECT release.lease_housekeeping($1, 0)", &[(&holder.0, Type::UUID)]).await.map(drop)
    }

    /// Every list that is not removed, oldest first.
    pub async fn lists(&self) -> Result<Vec<List>, StoreError> {
        let sql =
            "SELECT number, id, uri, state, size, reserved, promised_until, published_at, token_expires_at,
                          token_digest, signed_by, leased_until > now() AS is_leased, was_behind, fence,
                          coalesce(object, id::text) AS object
                   FROM status_lists LEFT JOIN wb_list_objects ON list = id
                   WHERE state IN ('new', 'spare', 'open', 'full', 'closed', 'retired') ORDER BY number";
        self.pool.call(sql, &[]).await?.iter().map(list).collect()
    }

    /// The state of a list, if the database has ever known it.
    pub async fn list_state(&self, list: ListId) -> Result<Option<ListState>, StoreError> {
        let rows =
            self.pool.call("SELECT state FROM status_lists WHERE id = $1", &[(&list.0, Type::UUID)]).await?;
        rows.first().map(|row| ListState::named(row.try_get(0)?)).transpose()
    }

    /// Adds a list, for a publisher to upload.
    pub async fn add_list(&self, list: &NewList, now: Timestamp) -> Result<(), StoreError> {
        let parameters: Parameters = &[
            (&list.id.0, Type::UUID),
            (&list.uri, Type::TEXT),
            (&list.size.cast_signed(), Type::INT4),
            (&&random::bytes::<32>()[..], Type::BYTEA),
            (&now, Type::TIMESTAMPTZ),
        ];
        self.pool.call("SELECT release.add_list($1, $2, $3, $4, $5)", parameters).await.map(drop)
    }

    /// Moves a list on to `state`. `false` if it has changed since it was read, or is not ready yet.
    pub async fn advance_list(
        &self,
        list: &List,
        state: ListState,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let parameters: Parameters = &[
            (&list.id.0, Type::UUID),
            (&list.state.name(), Type::TEXT),
            (&list.promised_until, Type::TIMESTAMPTZ),
            (&state.name(), Type::TEXT),
            (&now, Type::TIMESTAMPTZ),
        ];
        Ok(self
            .pool
            .call_one("SELECT release.advance_list($1, $2, $3, $4, $5)", parameters)
            .await?
            .try_get(0)?)
    }

    /// Has a list published again, as if it had been due since `at`. `false` if a publisher has touched it meanwhile.
    pub async fn mark_due(&self, list: &List, at: Timestamp) -> Result<bool, StoreError> {
        let parameters: Parameters =
            &[(&list.id.0, Type::UUID), (&list.fence, Type::INT8), (&at, Type::TIMESTAMPTZ)];
        Ok(self.pool.call_one("SELECT release.mark_due($1, $2, $3)", parameters).await?.try_get(0)?)
    }

    /// Deletes up to `batch` expired bars and as many entries that lapsed more than `grace` ago, and counts them.
    pub async fn purge(&self, grace: SignedDuration, batch: u16, now: Timestamp) -> Result<u64, StoreError> {
        let parameters: Parameters =
            &[(&grace.as_secs(), Type::INT8), (&i32::from(batch), Type::INT4), (&now, Type::TIMESTAMPTZ)];
        let row = only(self.pool.call_bulk("SELECT release.purge($1, $2, $3)", parameters).await?)?;
        Ok(row.try_get::<_, i64>(0)?.cast_unsigned())
    }
}

impl ListState {
    /// Every state, in order.
    pub const ALL: [Self; 7] =
        [Self::New, Self::Spare, Self::Open, Self::Full, Self::Closed, Self::Retired, Self::Removed];

    /// The name in the database, in metrics and in `wbctl lists`.
    pub fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Spare => "spare",
            Self::Open => "open",
            Self::Full => "full",
            Self::Closed => "closed",
            Self::Retired => "retired",
            Self::Removed => "removed",
        }
    }

    /// Whether the list is kept signed.
    pub fn is_live(self) -> bool {
        self < Self::Retired
    }

    fn named(name: &str) -> Result<Self, StoreError> {
        Self::ALL.into_iter().find(|state| state.name() == name).ok_or_else(|| unexpected(name))
    }
}

impl List {
    /// Whether it is kept signed, and the bucket should have it.
    pub fn is_published(&self) -> bool {
        self.state.is_live() && self.published_at.is_some()
    }

    /// The entries that are still to be reserved.
    pub fn free(&self) -> u32 {
        if matches!(self.state, ListState::Spare | ListState::Open) { self.size - self.reserved } else { 0 }
    }
}

fn list(row: &Row) -> Result<List, StoreError> {
    Ok(List {
        number: row.try_get("number")?,
        id: ListId(row.try_get("id")?),
        uri: row.try_get("uri")?,
        object: row.try_get("object")?,
        state: ListState::named(row.try_get("state")?)?,
        size: row.try_get::<_, i32>("size")?.cast_unsigned(),
        reserved: row.try_get::<_, i32>("reserved")?.cast_unsigned(),
        promised_until: row.try_get("promised_until")?,
        published_at: row.try_get("published_at")?,
        token_expires_at: row.try_get("token_expires_at")?,
        token_digest: row.try_get("token_digest")?,
        last_key_number: row.try_get("signed_by")?,
        is_leased: row.try_get("is_leased")?,
        was_behind: row.try_get("was_behind")?,
        fence: row.try_get("fence")?,
    })
}
