//! Key attestations (OpenID4VCI 1.0 appendix D, EUDI TS3 §2.3.2), and the two routes that ask for one.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;
use uuid::{Builder, Version};
use wb_pki::PublicKey;

use crate::attestation::{KeptStatus, preferred_period};
use crate::id::{ClientInstanceId, WalletId};
use crate::jws::Jwk;
use crate::revocation::Selector;

/// The token's `typ`.
pub const TYPE: &str = "key-attestation+jwt";
/// The path for keys on the phone.
pub const PATH: &str = "/v1/wpb/keyAttestation";
/// The path, in the admin API, for keys in a remote signing service.
pub const REMOTE_PATH: &str = "/admin/v1/key-attestations";

/// The most keys in one attestation.
pub const MAX_KEYS: usize = 64;
/// The longest nonce.
pub const MAX_NONCE_BYTES: usize = 1024;
/// The largest body from a phone, which has a chain for each key.
pub const MAX_BODY_BYTES: usize = 512 << 10;

/// The key store in an Android phone's trusted execution environment.
pub const ANDROID_TEE: &str = "android-tee";
/// The one in its secure element.
pub const ANDROID_STRONGBOX: &str = "android-strongbox";
/// An iPhone's.
pub const IOS_SECURE_ENCLAVE: &str = "ios-secure-enclave";
/// All three.
pub const ON_THE_PHONE: [&str; 3] = [ANDROID_TEE, ANDROID_STRONGBOX, IOS_SECURE_ENCLAVE];

/// The claims. Only the keys, the status and the nonce differ between the wallets of one key store.
#[derive(Debug, Serialize, Deserialize)]
pub struct Claims {
    /// When it was issued.
    pub iat: i64,
    /// When it expires.
    pub exp: i64,
    /// In the order of the request.
    pub attested_keys: Vec<Jwk>,
    /// How well the store protects its keys.
    pub key_storage: Vec<String>,
    /// How well it makes sure of the user before it signs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub user_authentication: Vec<String>,
    /// Where to read how the store is certified.
    pub certification: String,
    /// Where revocation will show.
    pub key_storage_status: KeptStatus,
    /// The Credential Issuer's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nonce: Option<String>,
}

/// A phone's request.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct KeyAttestationRequest {
    /// They must all be in one key store.
    #[schema(min_items = 1, max_items = 64)]
    pub keys: Vec<KeyEvidence>,
    /// The Credential Issuer's `c_nonce`, of up to 1,024 bytes.
    pub nonce: Option<String>,
    /// For how many seconds the Credential Issuer wants the status kept up.
    #[serde(default, deserialize_with = "preferred_period")]
    pub preferred_key_storage_status_period: Option<u64>,
}

/// One key on the phone: Android's member, or both of iOS's.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct KeyEvidence {
    /// The key's chain, leaf first, for the SHA-256 of this request's challenge. Each is DER in standard base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub android_key_attestation: Option<Vec<String>>,
    /// A P-256 SubjectPublicKeyInfo in standard base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub public_key: Option<String>,
    /// App Attest's assertion over that key and this request's challenge, in standard base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ios_assertion: Option<String>,
}

/// A remote signing service's request.
#[derive(Deserialize, ToSchema)]
pub struct RemoteKeyAttestationRequest {
    /// Whose keys they are, by `mdvm_wi_id` or `key_thumbprint`.
    pub wallet: Selector,
    /// The name of the key store that holds them.
    pub key_store: String,
    /// Public JWKs on P-256.
    #[schema(value_type = Vec<Jwk>, min_items = 1, max_items = 64)]
    pub keys: Vec<PublicKey>,
    /// The Credential Issuer's `c_nonce`, of up to 1,024 bytes.
    pub nonce: Option<String>,
    /// For how many seconds the Credential Issuer wants the status kept up.
    #[serde(default, deserialize_with = "preferred_period")]
    pub preferred_key_storage_status_period: Option<u64>,
}

/// The answer to both.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct KeyAttestationAnswer {
    /// The key attestation.
    pub wpb_key_attestation: String,
}

/// The ids of the status entries of one key store's attestations. No wallet is told them.
///
/// Each is a UUID of version 8, where a WIA's is of version 4, and its first half stands for the store. So an entry
/// tells its store with no column of its own, to every release and in an export. Stored ids depend on this layout.
pub struct EntryIds(u64);

impl EntryIds {
    /// Those of the store with this name.
    pub fn of(key_store: &str) -> Self {
        Self(first_half(&Sha256::digest(key_store)))
    }

    /// The id for one attestation. A replay derives the same, and so finds the entry that the first attempt made.
    pub fn of_request(
        &self,
        wallet: WalletId,
        keys: &[PublicKey],
        nonce: Option<&str>,
        challenge: Option<&str>,
    ) -> ClientInstanceId {
        let texts = serde_json::to_vec(&(nonce, challenge)).expect("they are strings");
        let mut digest = Sha256::new().chain_update(wallet.0).chain_update(texts);
        for key in keys {
            digest.update(key.point());
        }
        self.with(first_half(&digest.finalize()))
    }

    /// From the lowest to the highest.
    pub fn range(&self) -> RangeInclusive<ClientInstanceId> {
        self.with(u64::MIN)..=self.with(u64::MAX)
    }

    fn with(&self, second_half: u64) -> ClientInstanceId {
        let bytes = uuid::Uuid::from_u64_pair(self.0, second_half).into_bytes();
        ClientInstanceId(Builder::from_custom_bytes(bytes).into_uuid())
    }
}

/// Whether the id is among the [`EntryIds`] of any store.
pub fn is_of_key_attestation(id: ClientInstanceId) -> bool {
    id.0.get_version() == Some(Version::Custom)
}

/// Whether the name is that of a store on the phone. Any other is a remote signing service's.
pub fn is_on_the_phone(key_store: &str) -> bool {
    ON_THE_PHONE.contains(&key_store)
}

fn first_half(digest: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|position| digest[position]))
}

#[cfg(test)]
mod tests {
    use wb_pki::fixture::Key;

    use super::*;

    #[test]
    fn an_entry_s_id_is_in_the_range_of_its_own_store_alone_and_the_ranges_never_change() {
        let (tee, strongbox) = (EntryIds::of(ANDROID_TEE), EntryIds::of(ANDROID_STRONGBOX));
        let id = tee.of_request(WalletId::random(), &[Key::new().public()], None, None);
        assert!(tee.range().contains(&id) && !strongbox.range().contains(&id));
        assert!(is_of_key_attestation(id) && !is_of_key_attestation(ClientInstanceId::random()));
        assert_eq!(tee.range().start().to_string(), "1601bae6-cbd6-8290-8000-000000000000");
    }
}
