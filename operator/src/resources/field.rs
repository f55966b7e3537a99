//! What a field of the spec becomes in the servers' configuration: a value, or a file's path.

use std::fmt::Display;
use std::str::FromStr;

use wb_config::ConfigError;
use wb_crd::File;

/// A file that a field of the spec names, and its path in the pod's configuration folder.
pub(crate) struct NamedFile {
    pub(crate) field: &'static str,
    pub(crate) file: File,
    pub(crate) path: String,
}

/// `key` is the configuration's name for it.
pub(super) fn parse<T: FromStr<Err: Display>>(key: &str, text: &str) -> Result<T, ConfigError> {
    text.parse().map_err(|error| ConfigError::new(key, format!("{error}: {}", wb_display::quote(text))))
}
