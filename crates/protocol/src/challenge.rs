//! The self-contained challenge that makes a signed request fresh.

use base64::prelude::*;
use jiff::{SignedDuration, Timestamp};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::jws::{Jws, JwsError};
use crate::{clock, random};

const TYPE: &str = "auth-challenge+jwt";

/// Issues challenges, and accepts those of every replica that shares a key.
pub struct Challenges {
    issuer: String,
    lifetime: SignedDuration,
    current: ChallengeKey,
    others: Vec<ChallengeKey>,
}

/// A MAC key: `wb_challenge_symk`.
pub struct ChallengeKey {
    id: String,
    encoding: EncodingKey,
    decoding: DecodingKey,
}

/// A secret that is too short for HMAC-SHA-256 (RFC 7518 §3.2).
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a challenge key needs at least 32 characters; make one with `openssl rand -base64 32`")]
pub struct ShortKey;

/// Why a challenge is refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChallengeError {
    /// Not a challenge at all.
    #[error(transparent)]
    Malformed(#[from] JwsError),
    /// Made with an unknown key, by another issuer or for other routes, or altered.
    #[error("this backend did not issue it, or issued it under another prefix")]
    Foreign,
    /// Issued by a replica whose clock is far ahead.
    #[error("it was issued in the future")]
    Future,
    /// Older than its lifetime.
    #[error("it has expired; fetch a new one")]
    Expired,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    nonce: String,
    iat: i64,
}

impl Challenges {
    /// Signs with `current`, and accepts `others` too, so that a key can be replaced with no failure.
    pub fn new(
        issuer: String,
        lifetime: SignedDuration,
        current: ChallengeKey,
        others: Vec<ChallengeKey>,
    ) -> Self {
        Self { issuer, lifetime, current, others }
    }

    /// The same for the routes under `prefix`. Neither accepts the other's challenges.
    pub fn under(self, prefix: &str) -> Self {
        Self { issuer: self.issuer + prefix, ..self }
    }

    /// A new challenge.
    pub fn issue(&self, now: Timestamp) -> String {
        let mut header = Header::new(Algorithm::HS256);
        header.typ = Some(TYPE.into());
        header.kid = Some(self.current.id.clone());
        let nonce = BASE64_URL_SAFE_NO_PAD.encode(random::bytes::<16>());
        let claims = Claims { iss: self.issuer.clone(), nonce, iat: now.as_second() };
        jsonwebtoken::encode(&header, &claims, &self.current.encoding).expect("an HMAC key signs anything")
    }

    /// Checks a challenge, and returns when it was issued.
    pub fn verify(&self, challenge: &str, now: Timestamp) -> Result<Timestamp, ChallengeError> {
        let jws = Jws::parse_as(challenge, TYPE, "HS256")?;
        let mut keys = std::iter::once(&self.current).chain(&self.others);
        let key = keys.find(|key| jws.header.key_id() == Some(&key.id)).ok_or(ChallengeError::Foreign)?;
        let (message, mac) = challenge.rsplit_once('.').ok_or(JwsError::Shape)?;
        if !jsonwebtoken::crypto::verify(mac, message.as_bytes(), &key.decoding, Algorithm::HS256)
            .unwrap_or(false)
        {
            return Err(ChallengeError::Foreign);
        }
        let claims: Claims = jws.claims()?;
        match clock::from_unix(claims.iat) {
            _ if claims.iss != self.issuer => Err(ChallengeError::Foreign),
            // Twice the skew, for two replicas that err in opposite directions.
            issued if issued > now + 2 * clock::SKEW => Err(ChallengeError::Future),
            issued if issued <= now - self.lifetime => Err(ChallengeError::Expired),
            issued => Ok(issued),
        }
    }
}

impl ChallengeKey {
    /// A key from its secret. The key id is derived from it, so replicas agree without being told.
    pub fn new(secret: &str) -> Result<Self, ShortKey> {
        if secret.len() < 32 {
            return Err(ShortKey);
        }
        let digest = Sha256::new().chain_update("challenge key id\n").chain_update(secret).finalize();
        Ok(Self {
            id: BASE64_URL_SAFE_NO_PAD.encode(&digest[..9]),
            encoding: EncodingKey::from_secret(secret.as_bytes()).map_err(|_| ShortKey)?,
            decoding: DecodingKey::from_secret(secret.as_bytes()).map_err(|_| ShortKey)?,
        })
    }

    /// A new secret.
    pub fn generate_secret() -> String {
        BASE64_STANDARD.encode(random::bytes::<32>())
    }
}

#[cfg(test)]
mod tests {
    use wb_pki::fixture::{after, now};

    use super::*;

    fn replica(current: &str, others: &[&str]) -> Challenges {
        let key = |name: &str| ChallengeKey::new(&name.repeat(32)).unwrap();
        let others = others.iter().map(|name| key(name)).collect();
        Challenges::new("issuer".into(), SignedDuration::from_mins(5), key(current), others)
    }

    #[test]
    fn a_challenge_lives_five_minutes_and_bears_two_minutes_of_skew() {
        let challenges = replica("a", &[]);
        let challenge = challenges.issue(now());
        assert_eq!(challenges.verify(&challenge, after(299)), Ok(now()));
        assert_eq!(challenges.verify(&challenge, after(300)), Err(ChallengeError::Expired));
        assert_eq!(challenges.verify(&challenge, after(-61)), Ok(now()));
        assert_eq!(challenges.verify(&challenge, after(-121)), Err(ChallengeError::Future));
    }

    #[test]
    fn replicas_on_either_side_of_a_rotation_accept_each_other() {
        let old = replica("b", &["a", "c"]);
        let new = replica("c", &["b", "d"]);
        assert_eq!(new.verify(&old.issue(now()), now()), Ok(now()));
        assert_eq!(old.verify(&new.issue(now()), now()), Ok(now()));
        assert_eq!(new.verify(&replica("a", &[]).issue(now()), now()), Err(ChallengeError::Foreign));
    }

    #[test]
    fn a_challenge_has_one_spelling() {
        let challenges = replica("a", &[]);
        let challenge = challenges.issue(now());
        let (start, last) = challenge.split_at(challenge.len() - 1);
        let same_bits = char::from(last.as_bytes()[0] + 1);
        for respelled in [format!("{start}{same_bits}"), format!("{challenge}=")] {
            assert_eq!(challenges.verify(&respelled, now()), Err(JwsError::Shape.into()));
        }
    }
}
