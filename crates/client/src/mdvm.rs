//! An MDVM that vouches for any key.

use jiff::Timestamp;
use serde_json::json;
use wb_pki::{Chain, PublicKey};
use wb_protocol::id::MdvmId;
use wb_protocol::jws::Envelope;

use crate::key::SoftwareKey;

/// Issues MDVM tokens with an `x5c`.
pub struct StandInMdvm {
    issuer: String,
    key: SoftwareKey,
    envelope: Envelope,
}

impl StandInMdvm {
    /// The MDVM called `issuer`, whose key `chain` certifies.
    pub fn new(issuer: String, key: SoftwareKey, chain: &Chain) -> Self {
        Self { issuer, key, envelope: Envelope::new(wb_protocol::mdvm::TYPE, chain) }
    }

    /// A token for a phone's key, good for some hours.
    pub fn token(&self, key: &PublicKey, id: MdvmId, now: Timestamp) -> String {
        let iat = now.as_second();
        let claims = json!({"iss": self.issuer, "iat": iat, "exp": iat + 6 * 3600, "cnf": {"jwk": key}, "mdvm_wi_id": id});
        let unsigned = self.envelope.enclose(iat, &claims);
        let signature = self.key.sign(unsigned.signing_input());
        unsigned.signed(&signature)
    }
}
