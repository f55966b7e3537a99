//! The keys that sign challenges.

use wb_protocol::challenge::{ChallengeKey, Challenges};

use crate::{Config, ConfigError, file};

impl Config {
    /// Reads `challenge.key_files`. The first key signs, and all verify.
    pub fn challenges(&self) -> Result<Challenges, ConfigError> {
        let read = |(position, path): (usize, &std::path::PathBuf)| {
            let key = format!("challenge.key_files[{position}]");
            ChallengeKey::new(&file::secret(&key, path)?).map_err(|error| ConfigError::new(key, error))
        };
        let mut keys =
            self.challenge.key_files.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?;
        Ok(Challenges::new(self.provider.issuer.clone(), self.lifetimes.challenge.0, keys.remove(0), keys))
    }
}
