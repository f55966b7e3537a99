//! What every request shares.

use wb_config::{Config, ConfigError, Database};
use wb_hsm::{Signer, Token};
use wb_languages::Languages;
use wb_mdvm::Issuers;
use wb_protocol::challenge::Challenges;
use wb_protocol::clock::Clock;
use wb_protocol::jws::Envelope;
use wb_protocol::{key_attestation, wia};
use wb_store::Store;

use crate::admission::Queues;
use crate::error::Refusal;
use crate::jwks::Jwks;
use crate::offers::Offers;
use crate::own_mdvm::OwnMdvm;

pub(crate) struct Backend {
    pub(crate) config: Config,
    pub(crate) clock: Clock,
    pub(crate) queues: Queues,
    pub(crate) challenges: Challenges,
    pub(crate) languages: Languages,
    pub(crate) mdvm: Issuers,
    pub(crate) devices: Option<OwnMdvm>,
    pub(crate) store: Store,
    /// For revocations and the admin API: connections that no flood of other requests can take.
    pub(crate) priority_store: Store,
    pub(crate) offers: Offers,
    pub(crate) signer: Signer,
    pub(crate) wia_envelope: Envelope,
    pub(crate) key_attestation_envelope: Envelope,
    pub(crate) jwks: Jwks,
}

impl Backend {
    pub(crate) fn new(config: Config) -> Result<Self, ConfigError> {
        let challenges = config.challenges()?;
        let mdvm = Issuers::new(&config)?;
        let store = Store::for_backend(&config, config.database.connections)?;
        let token = Token::new(&config.hsm)?;
        let signer = Signer::new(&token, "wia_key", &config.wia_key)?;
        Ok(Self {
            clock: Clock::default(),
            queues: Queues::new(&config),
            challenges,
            languages: Languages::read(&config.revocation_page)?,
            mdvm,
            devices: OwnMdvm::new(&config, &token, &store)?,
            priority_store: store.with_own_pool(Database::REVOCATION_CONNECTIONS),
            store,
            offers: Offers::new(),
            wia_envelope: Envelope::new(wia::TYPE, signer.chain()),
            key_attestation_envelope: Envelope::without_key_id(key_attestation::TYPE, signer.chain()),
            jwks: Jwks::new(*signer.chain().key()),
            signer,
            config,
        })
    }

    pub(crate) fn devices(&self) -> Result<&OwnMdvm, Refusal> {
        self.devices.as_ref().ok_or(Refusal::NoPath)
    }

    /// Each with its purpose.
    pub(crate) fn signers(&self) -> impl Iterator<Item = (&'static str, &Signer)> {
        let of_tokens = self.devices.as_ref().map(|devices| ("mdvm", &devices.tokens.signer));
        [("wia", &self.signer)].into_iter().chain(of_tokens)
    }
}
