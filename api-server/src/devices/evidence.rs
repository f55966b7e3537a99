//! Decoding what a phone sends in base64.

use base64::prelude::*;
use wb_devices::Violation;
use wb_pki::PublicKey;

use crate::error::Refusal;
use crate::operations::public_key;

pub(crate) fn decode_evidence(member: &'static str, text: &str) -> Result<Vec<u8>, Violation> {
    BASE64_STANDARD
        .decode(text)
        .map_err(|_| Violation::Unreadable(member, "it is not standard base64".into()))
}

pub(crate) fn decode_chain(member: &'static str, chain: &[String]) -> Result<Vec<Vec<u8>>, Violation> {
    chain.iter().map(|certificate| decode_evidence(member, certificate)).collect()
}

pub(super) fn possession_key(text: &str) -> Result<PublicKey, Refusal> {
    public_key(text).map_err(|cause| Refusal::Key("wi_mdvm_auth_pubk", cause))
}
