//! Reading an object in the bucket as a list.

use jiff::Timestamp;
use wb_pki::{PublicKey, certificate};
use wb_protocol::clock;
use wb_protocol::id::ListId;
use wb_protocol::jws::Jws;
use wb_protocol::status_list::{self, Bits, Claims};
use wb_store::ForgottenList;

/// A list whose signature holds under the key that it names. Whether that key is ours is another question.
pub struct SignedList {
    /// The last segment of its `sub`.
    pub id: ListId,
    /// The key in its `x5c`.
    pub key: PublicKey,
    /// Its `sub`.
    pub uri: String,
    /// Its entries.
    pub bits: Bits,
    /// Its `exp`.
    pub expires_at: Timestamp,
}

impl SignedList {
    /// Reads the token of list `id`. Its age does not matter: what was INVALID once still is.
    pub fn read(id: ListId, token: &[u8]) -> Option<Self> {
        let jws = Jws::parse_as(str::from_utf8(token).ok()?, status_list::TYPE, "ES256").ok()?;
        let key = certificate::key_of(jws.header.certificates().ok()?.first()?)
            .filter(|key| jws.is_signed_by(key))?;
        let claims =
            jws.claims::<Claims>().ok().filter(|claims| status_list::id_of(&claims.sub) == Some(id))?;
        let bits = claims.status_list.inflate().ok()?;
        let expires_at = clock::from_unix(claims.exp);
        Some(Self { id, key, bits, uri: claims.sub, expires_at })
    }

    /// Whether it is a token of the list with this URI and size.
    pub fn is_of(&self, uri: &str, size: u32) -> bool {
        self.uri == uri && self.bits.size() == size.next_multiple_of(8)
    }

    /// What a database that has forgotten it needs, given its name in the bucket.
    pub(crate) fn stored_as<'a>(&'a self, object: &'a str) -> ForgottenList<'a> {
        ForgottenList { id: self.id, object, uri: &self.uri, bits: &self.bits, expires_at: self.expires_at }
    }
}
