//! The HSM, through PKCS#11. Private keys never leave it, and there is no other way to sign.

mod keys;
mod signer;
mod token;
mod worker;

use std::os::unix::process::CommandExt;
use std::process::Command;

use wb_config::{ConfigError, Hsm};

pub use self::keys::{KeyInfo, Keys};
pub use self::signer::Signer;
pub use self::token::Token;

/// Why the HSM did not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HsmError {
    /// The vendor's library cannot be loaded.
    #[error("cannot load the PKCS#11 library in hsm.module: {0}")]
    Library(String),
    /// No token has the label, or several do.
    #[error("{1} tokens have the label {0:?}; check hsm.token_label and the connection to the HSM")]
    Token(String, usize),
    /// The PIN is wrong, expired or locked.
    #[error("the HSM refused the PIN ({0}), which is not tried again; correct it and restart")]
    PinRefused(String),
    /// No key has the label, or several do.
    #[error("{1} keys have the label {0:?}, and there must be exactly one")]
    Key(String, usize),
    /// The key cannot be used.
    #[error("the key {0:?} {1}")]
    Unfit(String, &'static str),
    /// The token allows no more sessions.
    #[error("the HSM has no session to spare; lower hsm.sessions")]
    NoSession,
    /// The token could not read its own state, and did not look at the PIN.
    #[error("the HSM is not ready for a login ({0}); check that the token and its user PIN are initialised")]
    NotReady(String),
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

/// Starts this program again with `hsm.environment`, unless it has that already.
///
/// Vendors' libraries read the environment directly, and a running Rust program cannot safely change its own.
pub fn enter_environment(config: &Hsm) -> Result<(), ConfigError> {
    if config.environment.iter().all(|(name, value)| std::env::var(name).as_ref() == Ok(value)) {
        return Ok(());
    }
    let restart =
        |program| Command::new(program).args(std::env::args_os().skip(1)).envs(&config.environment).exec();
    let error = std::env::current_exe().map_or_else(|error| error, restart);
    Err(ConfigError::new("hsm.environment", format!("cannot restart with it: {error}")))
}

impl From<cryptoki::error::Error> for HsmError {
    fn from(error: cryptoki::error::Error) -> Self {
        use cryptoki::error::{Error, RvError};
        match error {
            Error::Pkcs11(RvError::SessionCount, _) => Self::NoSession,
            // Its Display is a paragraph of the standard.
            Error::Pkcs11(code, function) => Self::Failed(format!("C_{function:?} returned {code:?}")),
            other => Self::Failed(other.to_string()),
        }
    }
}
