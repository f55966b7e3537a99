//! What goes wrong, in the words of the standard where a module said it.

use cryptoki::error::{Error, RvError};

/// Why the HSM did not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HsmError {
    /// The vendor's library cannot be loaded.
    #[error("cannot load the PKCS#11 library in hsm.module: {0}")]
    Library(String),
    /// No token has the label, or several do.
    #[error(
        "{1} tokens have the label {0:?}; check hsm.token_label, the connection to the HSM and the module's files"
    )]
    Token(String, usize),
    /// The PIN is wrong, expired or locked.
    #[error("the HSM refused the PIN ({0}), which this process does not try again")]
    PinRefused(String),
    /// The module was asked to log in, and did not say that the PIN was at fault.
    ///
    /// An operator of release 0.2.0 looks for the first words.
    #[error("the login to the HSM failed ({0}); some modules answer so to a wrong PIN")]
    Login(String),
    /// No key has the label, or several do.
    #[error("{1} keys have the label {0:?}, and there must be exactly one{hint}", hint = hint(*.1))]
    Key(String, usize),
    /// The key cannot be used.
    #[error("the key {0:?} {1}")]
    Unfit(String, &'static str),
    /// The module refused each template, with these codes.
    #[error(
        "the HSM generates no key (C_GenerateKeyPair returned {0}); make one with its own tools, and adopt it"
    )]
    NotGenerated(String),
    /// The token allows no more sessions.
    #[error("the HSM has no session to spare (CKR_SESSION_COUNT); lower hsm.sessions")]
    NoSession,
    /// A PKCS#11 call failed.
    #[error("the HSM failed: {0}")]
    Failed(String),
    /// The deadline passed.
    #[error("the HSM did not answer in time")]
    Timeout,
    /// The queue is full.
    #[error("the HSM has too much to sign")]
    Busy,
}

impl From<Error> for HsmError {
    fn from(error: Error) -> Self {
        match error {
            Error::Pkcs11(RvError::SessionCount, _) => Self::NoSession,
            // A login with an expired or initial PIN succeeds, and the calls after it say so.
            Error::Pkcs11(code @ RvError::PinExpired, _) => Self::PinRefused(name(&code)),
            other => Self::Failed(words(&other)),
        }
    }
}

/// cryptoki's own are a paragraph of the standard.
pub(crate) fn words(error: &Error) -> String {
    match error {
        Error::Pkcs11(code, function) => format!("C_{function:?} returned {}", name(code)),
        other => other.to_string(),
    }
}

/// A return value as vendors' manuals spell it.
pub(crate) fn name(code: &RvError) -> String {
    match code {
        RvError::VendorDefined(number) | RvError::UnknownErrorCode(number) => format!("{number:#010x}"),
        known => format!("{known:?}").chars().fold("CKR".into(), |name: String, letter| {
            format!("{name}{}{}", if letter.is_uppercase() { "_" } else { "" }, letter.to_ascii_uppercase())
        }),
    }
}

fn hint(count: usize) -> &'static str {
    if count == 0 { "; if the module keeps keys in files, all its users need the same folder" } else { "" }
}
