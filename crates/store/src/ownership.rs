//! Whose database this is, which keys may sign its lists, and what it knows of other databases at its bucket.

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_config::Config;
use wb_pki::PublicKey;
use wb_protocol::status_list;

use crate::pool::Parameters;
use crate::{MarkId, Store, StoreError};

/// The names by which a database knows its backend.
pub struct Names {
    pub(crate) issuer: String,
    pub(crate) client_id: String,
    /// What stands before a list's id in its URI.
    pub(crate) status_url: String,
}

/// What a database says to a publisher.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    /// It may sign the lists.
    Accepted,
    /// The database belongs to the backend with this name.
    OtherBackend(String),
    /// Another key has replaced its own.
    KeyReplaced,
}

/// A key that has signed lists.
pub struct StatusKey {
    /// A key that came later has a higher number.
    pub number: i32,
    /// The key.
    pub key: PublicKey,
    /// Whether it was replaced, or every list has moved on to a later key.
    pub is_retired: bool,
    /// Whether an earlier release has used it, under which it may have served beside other keys.
    pub is_inherited: bool,
}

impl Names {
    /// Those in a configuration.
    pub fn of(config: &Config) -> Self {
        Self {
            issuer: config.provider.issuer.clone(),
            client_id: config.provider.client_id.clone(),
            status_url: status_list::url(&config.status.public_url, ""),
        }
    }
}

impl Claim {
    /// From the name of another owner, and whether the key was replaced.
    pub(crate) fn read(row: &Row) -> Result<Self, tokio_postgres::Error> {
        Ok(match row.try_get(0)? {
            Some(name) => Self::OtherBackend(name),
            None if row.try_get(1)? => Self::KeyReplaced,
            None => Self::Accepted,
        })
    }
}

impl Store {
    /// Records a publisher's names and its key, if the database accepts them.
    pub async fn claim(&self, names: &Names, key: &PublicKey, now: Timestamp) -> Result<Claim, StoreError> {
        let parameters: Parameters = &[
            (&names.issuer, Type::TEXT),
            (&names.client_id, Type::TEXT),
            (&names.status_url, Type::TEXT),
            (&&key.point()[..], Type::BYTEA),
            (&now, Type::TIMESTAMPTZ),
        ];
        let row = self
            .pool
            .call_one("SELECT * FROM release.claim_database($1, $2, $3, $4, $5)", parameters)
            .await?;
        Ok(Claim::read(&row)?)
    }

    /// Every key that has signed lists.
    pub async fn status_keys(&self) -> Result<Vec<StatusKey>, StoreError> {
        let sql = "SELECT number, public_key, release.is_replaced(public_key) OR (number < oldest) IS TRUE,
                          number <= (SELECT inherited_keys FROM wb_ownership WHERE singleton)
                   FROM status_keys,
                        (SELECT min(signed_by) AS oldest FROM status_lists WHERE live AND signed_by > 0) used
                   WHERE number > 0 ORDER BY number";
        let mut keys = Vec::new();
        for row in self.pool.call(sql, &[]).await? {
            keys.push(StatusKey {
                number: row.try_get(0)?,
                key: crate::public_key(row.try_get(1)?)?,
                is_retired: row.try_get(2)?,
                is_inherited: row.try_get(3)?,
            });
        }
        Ok(keys)
    }

    /// Keeps these keys from ever signing a list again.
    pub async fn replace_keys(&self, keys: &[PublicKey]) -> Result<(), StoreError> {
        let points = Vec::from_iter(keys.iter().map(|key| &key.point()[..]));
        self.pool.call("SELECT release.replace_keys($1)", &[(&points, Type::BYTEA_ARRAY)]).await.map(drop)
    }

    /// Notes that another database has written a mark to the bucket that this one owns.
    pub async fn note_rival(&self, mark: MarkId) -> Result<(), StoreError> {
        self.pool.call("SELECT release.note_rival($1)", &[(&mark.serial, Type::INT8)]).await.map(drop)
    }

    /// Notes that a publisher that knows the right bucket has failed to reach it.
    pub async fn note_bucket_failure(&self) -> Result<(), StoreError> {
        self.pool.call("SELECT release.note_bucket_failure()", &[]).await.map(drop)
    }

    /// Notes a mark that the bucket's owner has written while this database waits for the bucket.
    pub async fn note_owners_mark(&self, mark: MarkId) -> Result<(), StoreError> {
        self.pool.call("SELECT release.note_owners_mark($1)", &[(&mark.serial, Type::INT8)]).await.map(drop)
    }

    /// Whether this database waits for a bucket whose owner it has seen alive.
    pub async fn runs_beside_owner(&self) -> Result<bool, StoreError> {
        Ok(self.pool.call_one("SELECT release.runs_beside_owner()", &[]).await?.try_get(0)?)
    }

    /// Lets a [copy](crate::Continuity::is_copy) take the bucket over once its owner has gone.
    pub async fn allow_takeover(&self) -> Result<(), StoreError> {
        self.pool.call("SELECT release.allow_takeover()", &[]).await.map(drop)
    }
}
