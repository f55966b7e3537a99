//! The HSM, through PKCS#11. Private keys never leave it, and there is no other way to sign.

mod error;
mod keys;
mod login;
pub mod selftest;
mod signer;
mod token;
mod worker;

use std::os::unix::process::CommandExt;
use std::process::Command;

use wb_config::{ConfigError, Hsm};

pub use self::error::HsmError;
pub use self::keys::{KeyInfo, Keys};
pub use self::signer::Signer;
pub use self::token::{Token, is_logging_in, leave};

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
