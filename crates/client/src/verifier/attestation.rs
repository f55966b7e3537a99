//! Reading a WIA or a key attestation, which are then checked alike.

use jiff::Timestamp;
use wb_display::quote;
use wb_protocol::attestation::KeptStatus;
use wb_protocol::jws::Jws;
use wb_protocol::{clock, key_attestation, wia};

use super::{Checks, Reported};

pub(super) struct Attestation {
    /// Its name at the start of a sentence.
    pub(super) what: &'static str,
    /// What it says, in a sentence.
    pub(super) summary: String,
    pub(super) issued: Timestamp,
    pub(super) expires: Timestamp,
    pub(super) status: KeptStatus,
}

impl Attestation {
    pub(super) fn read_wia<'a>(token: &'a str, checks: &mut Checks) -> Result<(Jws<'a>, Self), Reported> {
        let parsed = Jws::parse_as(token, wia::TYPE, "ES256");
        let jws = checks.unless("This is no WIA, key attestation or status list", parsed)?;
        let claims: wia::Claims = checks.unless("The WIA is malformed", jws.claims())?;
        let name = quote(&claims.wallet_name);
        let version = quote(&claims.wallet_version);
        let client = quote(&claims.sub);
        let key = claims.cnf.jwk.key.thumbprint();
        let attestation = Self {
            what: "The WIA",
            summary: format!("It attests {name} {version} of client {client}, with the key {key}."),
            issued: clock::from_unix(claims.iat),
            expires: clock::from_unix(claims.exp),
            status: claims.client_status,
        };
        Ok((jws, attestation))
    }

    pub(super) fn read_key_attestation<'a>(
        token: &'a str,
        checks: &mut Checks,
    ) -> Result<(Jws<'a>, Self), Reported> {
        const MALFORMED: &str = "The key attestation is malformed";
        let jws = checks.unless(MALFORMED, Jws::parse_as(token, key_attestation::TYPE, "ES256"))?;
        let claims: key_attestation::Claims = checks.unless(MALFORMED, jws.claims())?;
        let first = checks.unless(MALFORMED, claims.attested_keys.first().ok_or("it has no key"))?;
        let keys = match claims.attested_keys.len() {
            1 => format!("the key {}", first.key.thumbprint()),
            count => format!("{count} keys, the first {}", first.key.thumbprint()),
        };
        let storage = levels(&claims.key_storage);
        let authentication = levels(&claims.user_authentication);
        let attestation = Self {
            what: "The key attestation",
            summary: format!(
                "It attests {keys}, with key storage {storage} and user authentication {authentication}."
            ),
            issued: clock::from_unix(claims.iat),
            expires: clock::from_unix(claims.exp),
            status: claims.key_storage_status,
        };
        Ok((jws, attestation))
    }
}

fn levels(levels: &[String]) -> String {
    if levels.is_empty() { "not stated".into() } else { quote(&levels.join(", ")) }
}
