//! Every error, by who is at fault, and the one table from error to code.

pub(crate) mod code;

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use wb_devices::{Classification, Violation};
use wb_hsm::HsmError;
use wb_protocol::challenge::ChallengeError;
use wb_protocol::content_digest::DigestError;
use wb_protocol::http_signature::SignatureError;
use wb_protocol::mdvm::MdvmError;
use wb_protocol::revocation::Selector;
use wb_protocol::revocation_code::Mistyped;
use wb_store::StoreError;

use self::code::Code;

/// `Display` is the `description`, which the caller sees.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Refusal(#[from] Refusal),
    #[error("{0}; try again shortly")]
    Outage(#[from] Outage),
    #[error("the server has a bug; please report this trace id")]
    Bug,
}

/// The caller's fault.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Malformed(String),
    #[error("the body is longer than {0} bytes")]
    TooLarge(usize),
    #[error("the challenge is refused: {0}")]
    Challenge(#[from] ChallengeError),
    #[error("the MDVM token is refused: {0}")]
    Mdvm(#[from] MdvmError),
    #[error("the signature {0} is refused: {1}")]
    Signature(&'static str, SignatureError),
    #[error("{0}")]
    Digest(#[from] DigestError),
    #[error("wi_wia_pubk is refused: {0}")]
    WiaKey(String),
    #[error("{0} is refused: {1}")]
    Key(&'static str, String),
    #[error("wallet_version {0} is not among the versions that this backend attests")]
    UnknownVersion(String),
    #[error("this backend attests no keys in the key store {0}")]
    UnsupportedKeyStore(String),
    #[error("the device is refused: {0}")]
    Device(#[from] wb_devices::Refusal),
    #[error("this backend lets no app skip the integrity checks")]
    SkipNotAllowed,
    #[error("no device of this platform has this id")]
    NoDevice,
    #[error("the MDVM token is refused: its device has been deleted, and must register again")]
    TokenOfDeletedDevice,
    #[error("this key has a device's record already")]
    DeviceRegistered,
    #[error("this call revoked nothing: the rules or serials are not those of policy_version; count again")]
    PolicyChanged,
    #[error("this call reviewed nothing, since the policy is not that of its files: {0}")]
    PolicyUnusable(String),
    #[error("the wallet is revoked")]
    Revoked,
    #[error("no account has this id and key")]
    NoAccount,
    #[error("this key or mdvm_wi_id has an account already")]
    AlreadyRegistered,
    #[error("the account has {0} live status entries; renew one by its wpb_client_instance_id")]
    TooManyEntries(u32),
    #[error("the revocation code is mistyped: {0}")]
    MistypedCode(#[from] Mistyped),
    #[error("the revocation code is well formed, and no wallet has it")]
    UnknownCode,
    #[error("no wallet matches the selector")]
    NoWallet,
    #[error("{0}")]
    Forbidden(String),
    #[error(
        "this client's daily_limit is {limit} wallets, of which {left} are left until midnight UTC; \
         this call revoked none"
    )]
    PastDailyLimit { limit: u32, left: u64 },
    #[error("there is no such path")]
    NoPath,
    #[error("the path does not take this method")]
    Method,
}

/// A dependency's fault. The source is for the log alone.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Outage {
    #[error("the database is unavailable")]
    Database(#[from] StoreError),
    #[error("the HSM is unavailable")]
    Hsm(#[from] HsmError),
    #[error("the signing certificate is not valid at this time")]
    Certificate,
    #[error("no status list has a free entry")]
    NoList,
    #[error("there is no copy of Android's attestation status list from the last 24 hours")]
    AndroidStatusList,
    #[error("the other replicas do not know this one's key for MDVM tokens yet")]
    KeyNotShared,
    #[error("the server is overloaded")]
    Overloaded,
}

impl Refusal {
    pub(crate) fn misplaced_user_revoke() -> Self {
        Self::Malformed(
            "the reason USER_REVOKE is for the roles admin and support, and for one wallet".into(),
        )
    }

    pub(crate) fn selector(selector: &Selector) -> Self {
        Self::Forbidden(format!("this client's role may not select wallets by {}", selector.kind()))
    }
}

impl Error {
    pub(crate) fn code(&self) -> Code {
        use Refusal::*;
        match self {
            Self::Refusal(refusal) => match refusal {
                Malformed(_) => code::BAD_REQUEST,
                TooLarge(_) => code::CONTENT_LENGTH_EXCEEDED,
                Challenge(ChallengeError::Expired) => code::CHALLENGE_EXPIRED,
                Challenge(_) => code::CHALLENGE_VERIFICATION_FAILURE,
                WiaKey(_) => code::MALFORMED_WIA_PUB_KEY,
                Key(..) => code::MALFORMED_KEY,
                UnknownVersion(_) => code::OUTDATED_APP_VERSION,
                UnsupportedKeyStore(_) => code::KEY_STORE_NOT_SUPPORTED,
                SkipNotAllowed => code::SKIP_INTEGRITY_CHECKS_NOT_ALLOWED,
                Device(refusal) => device_code(refusal),
                Mdvm(MdvmError::Expired | MdvmError::Stale) => code::MDVM_TOKEN_EXPIRED,
                Mdvm(_) | TokenOfDeletedDevice => code::MDVM_TOKEN_VERIFICATION_FAILURE,
                Signature(..) => code::SIGNATURE_VERIFICATION_FAILURE,
                Digest(_) => code::WRONG_CONTENT_DIGEST,
                Revoked => code::ACCOUNT_REVOKED,
                Forbidden(_) => code::FORBIDDEN,
                NoAccount | NoWallet | NoDevice => code::ACCOUNT_NOT_FOUND,
                MistypedCode(_) | UnknownCode => code::REVOCATION_CODE_NOT_FOUND,
                NoPath => code::NOT_FOUND,
                Method => code::METHOD_NOT_ALLOWED,
                AlreadyRegistered | DeviceRegistered => code::KEY_ALREADY_REGISTERED,
                PolicyChanged => code::POLICY_CHANGED,
                PolicyUnusable(_) => code::POLICY_UNUSABLE,
                TooManyEntries(_) => code::TOO_MANY_STATUS_ENTRIES,
                PastDailyLimit { .. } => code::DAILY_LIMIT_EXCEEDED,
            },
            Self::Bug => code::INTERNAL_SERVER_ERROR,
            Self::Outage(outage) => match outage {
                Outage::Database(_) | Outage::KeyNotShared => code::DB_UNAVAILABLE,
                Outage::Overloaded | Outage::Hsm(HsmError::Busy) => code::OVERLOADED,
                Outage::Hsm(_) | Outage::Certificate => code::HSM_UNAVAILABLE,
                Outage::NoList | Outage::AndroidStatusList => code::STATUS_LIST_UNAVAILABLE,
            },
        }
    }
}

/// Never `ACCOUNT_REVOKED`, at which an app wipes itself.
fn device_code(refusal: &wb_devices::Refusal) -> Code {
    use wb_devices::Refusal::*;
    match refusal {
        UnreadableVersion(_) => code::BAD_REQUEST,
        Violation(_) => code::SECURITY_VIOLATION,
        UnlockedBootloader => code::INVALID_BOOTLOADER_STATE,
        OutdatedOs { .. } => code::OUTDATED_OS_VERSION,
        OutdatedPatchLevel { .. } => code::OUTDATED_PATCH_LEVEL,
        OutdatedApp { .. } => code::OUTDATED_APP_VERSION,
        Vulnerable { classification: Classification::Fixable, .. } => code::DEVICE_VULNERABLE_FIXABLE,
        Vulnerable { classification: Classification::Unfixable, .. } => code::DEVICE_VULNERABLE_UNFIXABLE,
    }
}

impl From<wb_devices::Refusal> for Error {
    fn from(refusal: wb_devices::Refusal) -> Self {
        Refusal::from(refusal).into()
    }
}

impl From<Violation> for Error {
    fn from(violation: Violation) -> Self {
        wb_devices::Refusal::from(violation).into()
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Outage::from(error).into()
    }
}

/// The edge finds the error on the response, and gives it its body.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (self.code().status, axum::Extension(Arc::new(self))).into_response()
    }
}
