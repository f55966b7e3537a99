//! What every request shares.

use wb_config::{Config, ConfigError, file};
use wb_hsm::{Signer, Token};
use wb_protocol::challenge::{ChallengeKey, Challenges};
use wb_protocol::clock::Clock;
use wb_protocol::jws::Envelope;
use wb_protocol::wia;
use wb_store::Store;

use crate::admission::Lanes;
use crate::mdvm::Issuers;
use crate::offers::Offers;

const REVOCATION_CONNECTIONS: u32 = 4;

pub(crate) struct Backend {
    pub(crate) config: Config,
    pub(crate) clock: Clock,
    pub(crate) lanes: Lanes,
    pub(crate) challenges: Challenges,
    pub(crate) mdvm: Issuers,
    pub(crate) store: Store,
    /// Connections that no flood of other requests can take.
    pub(crate) revocation_store: Store,
    pub(crate) offers: Offers,
    pub(crate) signer: Signer,
    pub(crate) envelope: Envelope,
}

impl Backend {
    pub(crate) fn new(config: Config) -> Result<Self, ConfigError> {
        let (challenges, mdvm) = (challenges(&config)?, Issuers::new(&config.mdvm)?);
        let store = Store::new(&config.database, config.database.connections)?;
        let signer = Signer::new(&Token::new(&config.hsm)?, "wia_key", &config.wia_key)?;
        Ok(Self {
            clock: Clock::default(),
            lanes: Lanes::new(&config),
            challenges,
            mdvm,
            revocation_store: store.lane(REVOCATION_CONNECTIONS),
            store,
            offers: Offers::new(),
            envelope: Envelope::new(wia::TYPE, signer.chain()),
            signer,
            config,
        })
    }
}

pub(crate) fn challenges(config: &Config) -> Result<Challenges, ConfigError> {
    let read = |(position, path): (usize, &std::path::PathBuf)| {
        let key = format!("challenge.key_files[{position}]");
        ChallengeKey::new(&file::secret(&key, path)?).map_err(|error| ConfigError::new(key, error))
    };
    let mut keys = config.challenge.key_files.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>()?;
    Ok(Challenges::new(config.provider.issuer.clone(), config.lifetimes.challenge.0, keys.remove(0), keys))
}
