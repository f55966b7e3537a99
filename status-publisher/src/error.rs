//! Why a publisher's step failed. Each is tried again.

use std::time::Duration;

use wb_task::Retryable;

use crate::permission::Blocker;

/// Why a step failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// PostgreSQL.
    #[error(transparent)]
    Database(#[from] wb_store::StoreError),
    /// The object store.
    #[error(transparent)]
    Bucket(#[from] wb_bucket::BucketError),
    /// The HSM.
    #[error(transparent)]
    Hsm(#[from] wb_hsm::HsmError),
    /// No token could be valid.
    #[error("the certificate in status_key.certificate_file is not valid at this time")]
    Certificate,
    /// What was signed is not what was meant.
    #[error("a list that was just signed does not verify, and is not published")]
    Unverified,
    /// This publisher may not write at present.
    #[error("this publisher stands by: {0}")]
    Blocker(#[from] Blocker),
    /// It might be a rival's, and revoking for it cannot be undone.
    #[error("the bucket has more than the database, and lacks the mark that would show whose it is")]
    UnknownOrigin,
    /// The work on one list failed.
    #[error("list {0}: {1}")]
    List(wb_protocol::id::ListId, Box<Error>),
    /// The bucket knows more than the database, and still does.
    #[error("cannot take back what the database has lost: {0}")]
    Healing(Box<Error>),
}

impl Error {
    pub(crate) fn healing(self) -> Self {
        Self::Healing(self.into())
    }
}

impl Retryable for Error {
    fn longest_pause(&self) -> Duration {
        match self {
            Self::Database(error) => error.longest_pause(),
            _ => Duration::MAX,
        }
    }
}

impl From<wb_lists::Error> for Error {
    fn from(error: wb_lists::Error) -> Self {
        match error {
            wb_lists::Error::Database(error) => error.into(),
            wb_lists::Error::Bucket(error) => error.into(),
            wb_lists::Error::NotOurs(error) => Blocker::from(error).into(),
        }
    }
}
