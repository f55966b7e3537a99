//! Status lists as the bucket holds them: whose the bucket is, and reconciling the database with it.

pub mod announced;
pub mod mark;
pub mod reconciliation;
pub mod recovery;
mod signed;

pub use self::signed::SignedList;

/// Why a step failed. It can be repeated.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// PostgreSQL.
    #[error(transparent)]
    Database(#[from] wb_store::StoreError),
    /// The object store.
    #[error(transparent)]
    Bucket(#[from] wb_bucket::BucketError),
    /// The configuration names what is not this backend's.
    #[error(transparent)]
    NotOurs(#[from] NotOurs),
}

/// What belongs to another backend, with that backend's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotOurs {
    /// The database.
    #[error(
        "the database belongs to {0}; give this backend a database of its own, or if it is the same backend, \
         change its names and its status key one after the other"
    )]
    Database(String),
    /// The prefix in the bucket.
    #[error(
        "the prefix in bucket.url belongs to the backend {}; give this backend a prefix of its own, or if that one \
         is gone for good, delete the object `mark` there",
        wb_display::quote(.0)
    )]
    Bucket(String),
}
