//! Apple's App Attest. It attests the app, and not where the app keeps its possession key.

mod objects;

use base64::prelude::*;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use wb_pki::{Anchors, PublicKey};

pub use self::objects::{Assertion, AttestationObject, Environment};
use crate::{Label, Refusal, Rules, Version, Violation};

/// Which iPhones are admitted.
pub struct Policy {
    /// Apple's root.
    pub roots: Anchors,
    /// Each is an App ID prefix, a dot and a bundle id.
    pub app_ids: Vec<String>,
    /// Whether [`Environment::Development`] is admitted.
    pub allows_development: bool,
    /// The oldest iOS.
    pub min_os_version: Version,
}

/// What the app has Apple sign: Apple's `clientDataHash`.
pub struct ClientDataHash(pub [u8; 32]);

/// A key that Apple has certified for an app.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AppKey {
    /// It signs the assertions.
    pub key: PublicKey,
    /// The app.
    pub app_id: String,
    /// Where it was certified.
    pub environment: Environment,
}

/// What a genuine attestation says, in answer to a request's challenge.
pub struct Attestation {
    /// The key.
    pub app_key: AppKey,
    /// The version of iOS, where Apple attests one.
    pub os_version: Option<Label>,
}

/// What kind of phone the app says it is on.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, rename_all = "camelCase")]
#[schema(as = IosDeviceClass)]
pub struct DeviceClass {
    /// Such as `iPhone`.
    #[serde(deserialize_with = "Label::optional")]
    pub model: Option<Label>,
    /// Such as `iPhone15,3`.
    #[serde(deserialize_with = "Label::optional")]
    pub hardware_model: Option<Label>,
    /// Such as `18.5`.
    #[serde(deserialize_with = "Label::optional")]
    pub system_version: Option<Label>,
}

/// What a record keeps: that which the rules and a renewal compare.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Facts {
    /// The key that signs the assertions.
    pub app_key: AppKey,
    /// The app's word.
    pub model: Option<Label>,
    /// The app's word.
    pub hardware_model: Option<Label>,
    /// Apple's word at the registration, and the app's since.
    pub os_version: Version,
}

impl ClientDataHash {
    /// Both sides build the client data, which never travels.
    pub fn new(key: &PublicKey, challenge: &str) -> Self {
        let key = BASE64_URL_SAFE_NO_PAD.encode(key.point());
        let challenge = BASE64_URL_SAFE_NO_PAD.encode(crate::challenge_digest(challenge));
        let purpose = "ios app-attest: secure enclave protected key";
        let client_data =
            format!(r#"{{"purpose":"{purpose}","publicKey":"{key}","challenge":"{challenge}"}}"#);
        Self(Sha256::digest(client_data).into())
    }

    /// What an attestation's leaf holds, and what an assertion signs.
    pub fn nonce(&self, authenticator_data: &[u8]) -> [u8; 32] {
        Sha256::new().chain_update(authenticator_data).chain_update(self.0).finalize().into()
    }
}

impl Policy {
    /// The steps of Apple's "Validating apps that connect to your server", for an attestation.
    pub fn verify(
        &self,
        cbor: &[u8],
        client: &ClientDataHash,
        now: Timestamp,
    ) -> Result<Attestation, Violation> {
        let object = AttestationObject::read(cbor)?;
        let key = object.verify_chain(&self.roots, now)?;
        object.check_nonce(client)?;
        object.check_key_id(&key)?;
        let app_id = self.app_ids.iter().find(|id| Sha256::digest(id)[..] == object.app_id_hash);
        let app_id = app_id.ok_or(Violation::OtherAppId("attestation"))?.clone();
        if object.counter != 0 {
            return Err(Violation::UsedKey);
        }
        if object.is_from_a_mac {
            return Err(Violation::Mac);
        }
        let environment = object.environment.ok_or(Violation::OtherEnvironment)?;
        let app_key = AppKey { key, app_id, environment };
        self.check_app(&app_key)?;
        Ok(Attestation { app_key, os_version: object.os_version })
    }

    /// The steps for an assertion. It returns the counter, which must be above `last_counter`.
    pub fn verify_assertion(
        &self,
        cbor: &[u8],
        app_key: &AppKey,
        client: &ClientDataHash,
        last_counter: u32,
    ) -> Result<u32, Violation> {
        let assertion = Assertion::read(cbor)?;
        assertion.check_signature(&app_key.key, client)?;
        if Sha256::digest(&app_key.app_id)[..] != assertion.app_id_hash {
            return Err(Violation::OtherAppId("assertion"));
        }
        self.check_app(app_key)?;
        if assertion.counter <= last_counter {
            return Err(Violation::StaleCounter);
        }
        Ok(assertion.counter)
    }

    /// Holds a phone that registers against the policy.
    pub fn admit(
        &self,
        attestation: Attestation,
        claimed: DeviceClass,
        rules: &Rules,
    ) -> Result<Facts, Refusal> {
        let system_version = attestation.os_version.or(claimed.system_version);
        let facts = self.facts(attestation.app_key, DeviceClass { system_version, ..claimed })?;
        rules.check_ios(&facts)?;
        Ok(facts)
    }

    /// Holds a phone that renews against the policy and its `earlier` facts.
    pub fn admit_again(
        &self,
        earlier: &Facts,
        claimed: DeviceClass,
        rules: &Rules,
    ) -> Result<Facts, Refusal> {
        let facts = self.facts(earlier.app_key.clone(), claimed)?;
        facts.check_follows(earlier)?;
        rules.check_ios(&facts)?;
        Ok(facts)
    }

    pub(crate) fn check_os_version(&self, found: Version) -> Result<(), Refusal> {
        let minimum = self.min_os_version;
        if found < minimum { Err(Refusal::OutdatedOs { found: Some(found), minimum }) } else { Ok(()) }
    }

    /// The configuration may have changed since the key was attested.
    pub(crate) fn check_app(&self, app_key: &AppKey) -> Result<(), Violation> {
        if !self.app_ids.contains(&app_key.app_id) {
            return Err(Violation::OtherAppId("attestation"));
        }
        if app_key.environment == Environment::Development && !self.allows_development {
            return Err(Violation::OtherEnvironment);
        }
        Ok(())
    }

    fn facts(&self, app_key: AppKey, class: DeviceClass) -> Result<Facts, Refusal> {
        let text = class.system_version.ok_or_else(|| Refusal::UnreadableVersion("missing".into()))?;
        let unreadable = |_| Refusal::UnreadableVersion(wb_display::quote(text.as_str()));
        let os_version = text.as_str().parse().map_err(unreadable)?;
        self.check_os_version(os_version)?;
        Ok(Facts { app_key, model: class.model, hardware_model: class.hardware_model, os_version })
    }
}

impl Facts {
    fn check_follows(&self, earlier: &Self) -> Result<(), Violation> {
        if earlier.model.is_some() && self.model != earlier.model {
            Err(Violation::Changed("model"))
        } else if earlier.hardware_model.is_some() && self.hardware_model != earlier.hardware_model {
            Err(Violation::Changed("hardwareModel"))
        } else if self.os_version < earlier.os_version {
            Err(Violation::Downgraded("the OS version"))
        } else {
            Ok(())
        }
    }
}
