//! The MDVM token, which vouches for a phone and names its possession key.

mod key_set;
mod trust;

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use wb_pki::{PathError, PublicKey, VerifiedPath};

pub use self::key_set::{KeyFileError, KeySet};
pub use self::trust::Trust;
use crate::clock;
use crate::id::MdvmId;
use crate::jws::{Confirmation, Jws, JwsError};

/// The token's `typ`.
pub const TYPE: &str = "mdvm-token+jwt";
/// The age at which a token counts as expired, whatever it says (EUDI TS3 §2.2.1.1).
pub const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);

/// A token whose form is right, and whose signature and times are still to be checked.
pub struct Unverified<'a> {
    jws: Jws<'a>,
    claims: Claims,
}

/// What a trusted MDVM says about a wallet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MdvmToken {
    /// The possession key: `wi_mdvm_auth_pubk`.
    pub key: PublicKey,
    /// The MDVM's name for the wallet.
    pub id: Option<MdvmId>,
    /// When the phone was last checked.
    pub issued_at: Timestamp,
    /// Whether this backend checked the phone itself, and so has a record of it.
    pub is_own: bool,
}

/// Why a token is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum MdvmError {
    /// Not an MDVM token.
    #[error(transparent)]
    Malformed(#[from] JwsError),
    /// `iss` is not configured.
    #[error("its iss {0} is not a trusted issuer")]
    UnknownIssuer(String),
    /// No configured key of the issuer signed it.
    #[error("no key of its issuer verifies its signature")]
    UnknownKey,
    /// `x5c` is not trusted.
    #[error(transparent)]
    Path(#[from] PathError),
    /// It cannot be told whether this certificate is revoked, for this cause.
    #[error("no current CRL covers the certificate of {0}: {1}")]
    NoCrl(String, String),
    /// The claim is too far ahead.
    #[error("its {0} is more than 60 seconds in the future")]
    Future(&'static str),
    /// Past `exp`.
    #[error("it has expired")]
    Expired,
    /// Older than [`MAX_AGE`].
    #[error("it was issued 24 hours ago or more")]
    Stale,
}

/// The claims of a token that we sign. They say nothing about the phone.
#[derive(Serialize)]
pub struct OwnClaims<'a> {
    /// The MDVM.
    pub iss: &'a str,
    /// When the phone was checked.
    pub iat: i64,
    /// When the token expires.
    pub exp: i64,
    /// The possession key.
    pub cnf: Confirmation,
    /// The device's id.
    pub mdvm_wi_id: MdvmId,
}

/// RFC 7519 §2 allows fractions in times.
#[derive(Deserialize)]
struct Claims {
    iss: String,
    iat: f64,
    exp: f64,
    nbf: Option<f64>,
    cnf: Confirmation,
    mdvm_wi_id: Option<MdvmId>,
}

impl<'a> Unverified<'a> {
    /// Reads a token.
    pub fn parse(token: &'a str) -> Result<Self, MdvmError> {
        let jws = Jws::parse_as(token, TYPE, "ES256")?;
        Ok(Self { claims: jws.claims()?, jws })
    }

    /// The one of `issuers` that the token names, so that no issuer's key counts under another's name.
    pub fn issuer<'i, T>(
        &self,
        issuers: &'i std::collections::HashMap<String, T>,
    ) -> Result<&'i T, MdvmError> {
        issuers
            .get(&self.claims.iss)
            .ok_or_else(|| MdvmError::UnknownIssuer(wb_display::quote(&self.claims.iss)))
    }

    /// Checks the token against what is trusted for its [issuer](Self::issuer).
    ///
    /// It also returns the path that vouched for the token, unless a configured key did.
    pub fn verify(
        &self,
        trust: &Trust,
        now: Timestamp,
    ) -> Result<(MdvmToken, Option<Arc<VerifiedPath>>), MdvmError> {
        let path = trust.check_signature(&self.jws, now)?;
        let Claims { iat, exp, nbf, cnf, mdvm_wi_id, .. } = self.claims;
        let time = |seconds: f64| clock::from_unix(seconds as i64);
        if time(iat) > now + clock::SKEW {
            Err(MdvmError::Future("iat"))
        } else if nbf.is_some_and(|nbf| time(nbf) > now + clock::SKEW) {
            Err(MdvmError::Future("nbf"))
        } else if time(exp) <= now {
            Err(MdvmError::Expired)
        } else if time(iat) <= now - MAX_AGE {
            Err(MdvmError::Stale)
        } else {
            Ok((MdvmToken { key: cnf.jwk, id: mdvm_wi_id, issued_at: time(iat), is_own: false }, path))
        }
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use serde_json::{Value, json};
    use wb_pki::Anchors;
    use wb_pki::fixture::{Key, Party, after, now};

    use super::*;

    fn token(signer: &Key, header: Value, claims: Value) -> String {
        let merge = |mut usual: Value, more: Value| {
            usual.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
            usual
        };
        let iat = now().as_second();
        let exp = after(3600).as_second();
        let usual = json!({"iss": "mdvm", "iat": iat, "exp": exp, "cnf": {"jwk": Key::new().public()}});
        signer.token(&merge(json!({"typ": TYPE, "alg": "ES256"}), header), &merge(usual, claims))
    }

    fn verdict(trust: &Trust, token: &str, at: Timestamp) -> Result<(), MdvmError> {
        Unverified::parse(token)?.verify(trust, at).map(drop)
    }

    fn trusting(key: &Key) -> Trust {
        let keys = KeySet::read(json!({"keys": [key.public()]}).to_string().as_bytes()).unwrap().0;
        Trust::new(Anchors::default(), keys)
    }

    #[test]
    fn exp_has_no_leeway_and_iat_and_nbf_have_a_minute() {
        let key = Key::new();
        for (claim, seconds, expected) in [
            ("exp", 1, Ok(())),
            ("exp", 0, Err(MdvmError::Expired)),
            ("iat", 60, Ok(())),
            ("iat", 61, Err(MdvmError::Future("iat"))),
            ("nbf", 60, Ok(())),
            ("nbf", 61, Err(MdvmError::Future("nbf"))),
            ("iat", -86_399, Ok(())),
            ("iat", -86_400, Err(MdvmError::Stale)),
        ] {
            let token = token(&key, json!({}), json!({claim: after(seconds).as_second()}));
            assert_eq!(verdict(&trusting(&key), &token, now()), expected, "{claim} {seconds}");
        }
    }

    #[test]
    fn the_type_is_a_media_type_in_any_case() {
        let key = Key::new();
        let token = token(&key, json!({"typ": "Application/MDVM-Token+JWT"}), json!({}));
        assert_eq!(verdict(&trusting(&key), &token, now()), Ok(()));
    }

    #[test]
    fn other_members_of_any_type_are_ignored() {
        let key = Key::new();
        let header = json!({"kid": 7, "cty": [], "jku": {}, "x5c": null});
        let token = token(&key, header, json!({"aud": 1, "sub": {}, "mdvm_wi_id": null, "exp": 1e300}));
        assert_eq!(verdict(&trusting(&key), &token, now()), Ok(()));
    }

    #[test]
    fn a_key_that_the_token_names_for_itself_counts_for_nothing() {
        let forger = Key::new();
        let token = token(&forger, json!({"jwk": forger.public()}), json!({}));
        assert_eq!(verdict(&trusting(&Key::new()), &token, now()), Err(MdvmError::UnknownKey));
    }

    #[test]
    fn a_remembered_chain_ends_with_its_certificate_and_vouches_for_no_other_signer() {
        let root = Party::root("root");
        let leaf = root.certify("leaf", Party::SIGNER, 100);
        let mut anchors = Anchors::default();
        anchors.trust(&mut wb_pki::File::new(root.pem()), now()).unwrap();
        let trust = Trust::new(anchors, KeySet::default());
        let header = json!({"x5c": [BASE64_STANDARD.encode(leaf.der())]});
        let genuine = token(&leaf.key, header.clone(), json!({}));

        assert_eq!(verdict(&trust, &genuine, now()), Ok(()));
        assert_eq!(
            verdict(&trust, &token(&Key::new(), header, json!({})), now()),
            Err(MdvmError::UnknownKey)
        );
        assert_eq!(
            verdict(&trust, &genuine, after(101)),
            Err(PathError::OutOfDate(r#""CN=leaf""#.into()).into())
        );
    }
}
