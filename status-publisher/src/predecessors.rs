//! Which earlier status keys this publisher's key replaces. Those sign nothing more, whoever still holds them.
//!
//! A backend that serves from two sites may have a key at each, and one must not put the other out of work.

use wb_config::{ConfigError, SigningKey};
use wb_jobs::{REPLACED_KEYS_VARIABLE, numbered};
use wb_pki::Thumbprint;
use wb_store::{StatusKey, Store, StoreError};

pub(crate) enum Predecessors {
    /// Every key that came before, unless an earlier release has already used this one.
    All,
    Named(Vec<Thumbprint>),
}

impl Predecessors {
    /// The operator names them for a key that has any. A key that it has not made replaces all, unless told otherwise.
    pub(crate) fn of(key: &SigningKey) -> Result<Self, ConfigError> {
        let Some(named) = std::env::var_os(REPLACED_KEYS_VARIABLE) else {
            return Ok(if numbered(&key.label).is_some() { Self::Named(Vec::new()) } else { Self::All });
        };
        let thumbprints =
            named.to_string_lossy().split_whitespace().map(str::parse).collect::<Result<_, _>>();
        thumbprints.map(Self::Named).map_err(|error| ConfigError::new(REPLACED_KEYS_VARIABLE, error))
    }

    /// For when the key with this number has shown that it works, by publishing a list.
    pub(crate) async fn retire(&self, own_key_number: i32, store: &Store) -> Result<(), StoreError> {
        let keys = store.status_keys().await?;
        let is_new = keys.iter().any(|known| known.number == own_key_number && !known.is_inherited);
        let is_replaced = |known: &StatusKey| match self {
            Self::All => is_new && known.number < own_key_number,
            Self::Named(named) => known.number != own_key_number && named.contains(&known.key.thumbprint()),
        };
        let replaced = keys.into_iter().filter(is_replaced);
        store.replace_keys(&Vec::from_iter(replaced.map(|known| known.key))).await
    }
}
