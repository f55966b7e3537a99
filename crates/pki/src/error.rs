//! Why a file is of no use.

/// The most certificates in one `x5c`.
pub const MAX_CHAIN: usize = 5;

/// Why a file does not hold what it should.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FileError {
    /// Nothing of the expected kind.
    #[error("it holds no {0}, in PEM or DER")]
    None(&'static str),
    /// PEM or DER that cannot be parsed.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// Not one line from a leaf towards a root.
    #[error("its certificates do not form one chain: {0} does not lead on from the others")]
    Unrelated(String),
    /// HAIP §4.4.1.
    #[error("the signing certificate is self-signed; have a CA certify the key")]
    SelfSigned,
    /// The leaf is of no use for ES256.
    #[error("the certificate of {0} is not for a P-256 key with the key usage digitalSignature")]
    CannotSign(String),
    /// More than [`MAX_CHAIN`].
    #[error("the chain has more than {MAX_CHAIN} certificates below its root")]
    TooLong,
}
