//! Why a file or a certificate is of no use.

/// The most certificates in one `x5c`.
pub const MAX_CHAIN: usize = 5;
/// The most certificates in the file of one chain.
pub(crate) const MAX_BUNDLE: usize = 32;

/// Why a file does not hold what it should.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FileError {
    /// Nothing of the expected kind. The second part names what it holds instead.
    #[error("it holds no {0}, in PEM or DER{1}")]
    None(&'static str, String),
    /// PEM or DER that cannot be parsed.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// Something that is understood, and must not be used.
    #[error("{0}")]
    Refused(String),
    /// Not one line from a leaf towards a root.
    #[error("its certificates do not form one chain: {0} does not lead on from the others")]
    Unrelated(String),
    /// HAIP §4.4.1.
    #[error("the signing certificate is self-signed; have a CA certify the key")]
    SelfSigned,
    /// The leaf is of no use for ES256.
    #[error("the certificate of {0} is not for a P-256 key with the key usage digitalSignature")]
    CannotSign(String),
    /// More than [`MAX_CHAIN`], or more in the file than any chain and its twins need.
    #[error(
        "the chain has more than {MAX_CHAIN} certificates below its root, or its file more than {MAX_BUNDLE}"
    )]
    TooLong,
}

/// Why a certificate cannot stand where it does in a path.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the certificate of {subject} {reason}")]
pub struct CertificateError {
    pub(crate) subject: String,
    pub(crate) reason: Reason,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Reason {
    #[error("is issued by {0}, which is not trusted")]
    UnknownIssuer(String),
    #[error(
        "has an authority key identifier that does not fit its issuer, or either has a malformed extension"
    )]
    AuthorityId,
    #[error("does not bear the signature of {0}")]
    Signature(String),
    #[error("is signed with {0}, which is not supported")]
    Algorithm(String),
    #[error("has a key that is {0}, which is not supported")]
    Key(String),
    #[error("has a critical extension that is not supported, among these: {0}")]
    CriticalExtension(String),
    #[error("is not a CA's with the key usage keyCertSign")]
    NotCa,
    #[error("lacks the key usage cRLSign, so no CRL of its CA can be accepted")]
    NotForCrls,
    #[error("is neither a CA's nor for a P-256 key that may sign")]
    Useless,
    #[error("has a path length constraint that allows fewer CAs below it")]
    PathLength,
    #[error("has a name that the name constraints of a CA above it rule out")]
    NameConstraint,
    #[error("has no policy that holds along its path, though a CA's policyConstraints require one")]
    Policy,
    /// In OpenSSL's words.
    #[error("is not valid: {0}")]
    Invalid(String),
}
