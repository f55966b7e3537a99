//! Why a publisher's step failed. Each is tried again.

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
}
